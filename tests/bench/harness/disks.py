"""Loop devices, fast or seek-limited, and file systems on them. A stack undoes each step."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Iterable, NamedTuple

from support import LoopDevice, Volume, is_mounted, run, wait_until

from .bench import MIB, PATIENCE

SEEK_MS = 2
STATE_DISK_MIB = 256
MKFS_OPTIONS = {
    # An inode for each 4 KiB, or small objects run out; and no zeroing in the background.
    "ext4": ["-i", "4096", "-m", "0", "-E", "nodiscard,assume_storage_prezeroed=1"],
    "xfs": ["-K"],
}


class Traffic(NamedTuple):
    reads: int
    writes: int
    bytes_read: int
    bytes_written: int

    @property
    def ios(self) -> int:
        return self.reads + self.writes

    def since(self, before: "Traffic") -> "Traffic":
        return Traffic(*(now - then for now, then in zip(self, before)))


def serve(stack: ExitStack, mount_point: Path, *command: object) -> None:
    """Runs one of the FUSE rigs until the stack unwinds."""
    # Out of Ctrl-C's reach, but in our session: the scheduler treats another session differently.
    daemon = subprocess.Popen([str(word) for word in command], preexec_fn=os.setpgrp)
    stack.callback(daemon.wait)
    stack.callback(daemon.terminate)
    wait_until(lambda: is_mounted(mount_point) or daemon.poll() is not None, f"{command[0]}")
    assert daemon.poll() is None, f"{command[0]} has exited"


def unmount(directory: Path) -> None:
    """After an interruption, a program that was just killed may keep it busy for a moment."""
    wait_until(lambda: run("umount", directory, check=False, timeout=PATIENCE).returncode == 0,
               f"{directory} to be unmounted")


class Disk:
    """
    With `seek_ms`, the image is behind bench-seek-disk; otherwise I/O goes straight to the disk
    that holds it. `memory_mib` is the memory of the machine that the disk is meant to be in.
    """

    def __init__(self, stack: ExitStack, image: Path, mib: int, seek_ms: int | None = None,
                 memory_mib: int | None = None):
        self.stack, self.backing = stack, image
        run("fallocate", "--length", mib * MIB, image)
        if seek_ms is not None:
            self.backing = image.with_suffix(".arm")
            self.backing.touch()
            serve(stack, self.backing, "bench-seek-disk", image, self.backing, seek_ms * 1000)
        loop = LoopDevice(self.backing, "--direct-io=on")
        self.path = loop.path
        self.sysfs = Path("/sys/block") / loop.path.name
        stack.callback(lambda: wait_until(self.is_detached, f"{self.path} to be released"))
        stack.callback(loop.close)
        self.tune("queue/scheduler", "mq-deadline", "none")
        # Without this, cgroup v1 lets dirty pages fill a group's memory. It needs Linux 6.2.
        if memory_mib and (self.sysfs / "bdi/max_bytes").exists():
            self.tune("bdi/strict_limit", "1", "0")
            stack.callback((self.sysfs / "bdi/max_ratio").write_text, "100")
            (self.sysfs / "bdi/max_bytes").write_text(str(memory_mib * MIB // 3))

    def is_detached(self) -> bool:
        try:
            return (self.sysfs / "loop/backing_file").read_text().strip() != str(self.backing)
        except OSError:
            return True

    def tune(self, setting: str, value: str, usual: str) -> None:
        (self.sysfs / setting).write_text(value)
        self.stack.callback((self.sysfs / setting).write_text, usual)

    def set_seek(self, seek_ms: int) -> None:
        os.setxattr(self.backing, "user.seek_us", b"%d" % (seek_ms * 1000))

    def mount(self, stack: ExitStack, kind: str, directory: Path) -> None:
        run(f"mkfs.{kind}", "-q", *MKFS_OPTIONS[kind], self.path)
        directory.mkdir(exist_ok=True)
        run("mount", "-o", "noatime", self.path, directory)
        stack.callback(unmount, directory)
        run("sync", "--file-system", directory)


def traffic_of(disks: Iterable[Disk]) -> Traffic:
    rows = [[int(field) for field in (disk.sysfs / "stat").read_text().split()] for disk in disks]
    reads, sectors_read, writes, sectors_written = (
        sum(row[column] for row in rows) for column in (0, 2, 4, 6))
    return Traffic(reads, writes, sectors_read * 512, sectors_written * 512)


def blank_volume(stack: ExitStack, directory: Path, disks: Iterable[Disk]) -> Volume:
    """On these disks. Its state directory exists, and is empty."""
    volume = stack.enter_context(Volume(directory, size=[]))
    volume.devices = [disk.path for disk in disks]
    volume.state.mkdir(exist_ok=True)
    return volume
