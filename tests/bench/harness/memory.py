"""One memory limit for a group of programs and the kernel's caches that they fill."""

import itertools
import os
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator

from support import Unavailable, Volume, wait_until
from support.contents import process_figure

CGROUPS = Path("/sys/fs/cgroup")
NUMBERS = itertools.count()


class OutOfMemory(Exception):
    """Something did not fit under its limit."""


def own_group() -> Path:
    """In the memory controller's hierarchy (cgroup v1), or else the unified one."""
    lines = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    paths = {controllers: path.lstrip("/") for _, controllers, path in lines}
    return CGROUPS / "memory" / paths["memory"] if "memory" in paths else CGROUPS / paths[""]


def parent_for_limit(home: Path) -> Path:
    """Under cgroup v2, a group that holds processes cannot have limited children."""
    if (home / "memory.limit_in_bytes").exists():
        return home
    for group in (home, *home.parents):
        control = group / "cgroup.subtree_control"
        if control.exists() and "memory" in control.read_text().split():
            return group
    raise Unavailable("needs the memory cgroup controller")


class MemoryLimit:
    def __init__(self, mib: int):
        self.home = own_group()
        self.group = parent_for_limit(self.home) / f"ucfs-suite-{os.getpid()}-{next(NUMBERS)}"
        self.group.mkdir()
        settings = {"memory.limit_in_bytes": f"{mib}M", "memory.swappiness": "0",
                    "memory.max": f"{mib}M", "memory.swap.max": "0"}
        for name, value in settings.items():
            if (self.group / name).exists():
                (self.group / name).write_text(value)

    def __enter__(self) -> "MemoryLimit":
        return self

    def __exit__(self, *exception: object) -> None:
        kills = self.kills()
        wait_until(self.is_empty, "the group to empty")
        self.group.rmdir()
        if kills:
            raise OutOfMemory(f"the kernel killed {kills} programs for lack of memory")

    def is_empty(self) -> bool:
        return not (self.group / "cgroup.procs").read_text()

    def join(self) -> None:
        """Moves the calling process under the limit. What it already has stays where it was."""
        (self.group / "cgroup.procs").write_text("0")

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Programs started in this block stay under the limit."""
        self.join()
        try:
            yield
        finally:
            (self.home / "cgroup.procs").write_text("0")

    def kills(self) -> int:
        """How many programs the kernel has killed for lack of memory."""
        files = (self.group / name for name in ("memory.oom_control", "memory.events"))
        words = next(file for file in files if file.exists()).read_text().split()
        return int(words[words.index("oom_kill") + 1])


def resident_bytes(volume: Volume) -> int:
    """Of the daemon and its keeper, but for mapped files. What they share counts once."""
    parts = (volume.pid, "RssAnon"), (volume.pid, "RssShmem"), (volume.keeper_pid, "RssAnon")
    return sum(process_figure(pid, "status", kind) for pid, kind in parts) * 1024
