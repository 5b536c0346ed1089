"""What a real proxy is measured on: new disks, a file system, and a memory limit."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Callable

from support import run

from .bench import PATIENCE, Bench, Figures
from .disks import STATE_DISK_MIB, Disk, Traffic, blank_volume, traffic_of
from .memory import MemoryLimit


class Storage:
    """
    `base` is "ext4", "mount", "preload", or "raw" to leave the first disk blank. `mem` is UCFS's
    option. With `seek_ms` the disks are seek-limited, but only within timed(). Dirty pages are
    held to a third of `dirty_share_of`, which by default is the memory. Sizes are in MiB.
    """

    def __init__(self, outer: ExitStack, bench: Bench, base: str, disk: int, memory: int, mem: str,
                 seek_ms: int | None = None, dirty_share_of: int | None = None):
        self.work, self.stack = outer.enter_context(bench.workspace())
        self.path, self.seek_ms = self.work / "mnt", seek_ms
        self.disks = [Disk(self.stack, self.work / f"disk{index}", mib,
                           None if seek_ms is None else 0, dirty_share_of or memory)
                      for index, mib in enumerate((disk, STATE_DISK_MIB))]
        self.limit = self.stack.enter_context(MemoryLimit(memory))
        self.disks[1].mount(self.stack, "ext4", self.work / "state")
        if base == "ext4":
            self.disks[0].mount(self.stack, "ext4", self.path)
        elif base != "raw":
            self.volume = blank_volume(self.stack, self.work, self.disks[:1]).mkfs()
            with self.limit.applied():
                self.volume.mount(mem)

    def settle(self) -> float:
        """Writes out what the file systems hold, and returns the seconds that it took."""
        start = time.monotonic()
        for directory in filter(Path.is_mount, (self.path, self.work / "state")):
            run("sync", directory, timeout=PATIENCE)
            run("sync", "--file-system", directory, timeout=PATIENCE)
        return time.monotonic() - start

    def set_delays(self, on: bool) -> None:
        if self.seek_ms is not None:
            for disk in self.disks:
                disk.set_seek(self.seek_ms if on else 0)

    def timed(self, play: Callable[[], Figures]) -> tuple[Figures, Traffic]:
        """The final sync counts, in the figures' "seconds" and in the traffic."""
        self.set_delays(True)
        before = traffic_of(self.disks)
        figures = play()
        figures["seconds"] += self.settle()
        traffic = traffic_of(self.disks).since(before)
        self.set_delays(False)
        return figures, traffic
