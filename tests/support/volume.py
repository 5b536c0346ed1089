"""UCFS volumes on image files and loop devices."""

import fcntl
import itertools
import json
import os
import select
import signal
import struct
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Iterator, Sequence

from .host import PATIENCE, require, run, wait_until


def is_mounted(path: Path) -> bool:
    """Asks the mount table, so it also sees the dead mount that a killed daemon leaves."""
    escaped = str(path).replace("\\", "\\134").replace(" ", "\\040")
    with open("/proc/self/mountinfo", errors="surrogateescape") as table:
        return any(line.split(" ")[4] == escaped for line in table)


class LoopDevice:
    """A block device over an existing image file."""

    def __init__(self, image: Path, *losetup_options: str):
        require("root", "/dev/loop-control")
        self.image = image
        self.path = Path(run("losetup", "--find", "--show", *losetup_options, image).stdout.strip())

    def fail(self) -> None:
        """Shrinks the device to one sector: reads and writes fail, and the image is untouched."""
        loop_get_status64, loop_set_status64, sizelimit_offset = 0x4C05, 0x4C04, 32
        status = bytearray(232)
        with open(self.path, "rb", buffering=0) as device:
            fcntl.ioctl(device, loop_get_status64, status)
            struct.pack_into("=Q", status, sizelimit_offset, 512)
            fcntl.ioctl(device, loop_set_status64, status)

    def close(self) -> None:
        run("losetup", "--detach", self.path)


class Volume:
    """
    Devices, a state directory and a mount point, all inside `directory`.

    `size` is as for truncate(1); a list of sizes makes one device of each. `sectors` asks for loop
    devices with these sector sizes in turn, and at least one of each. The keeper runs in the
    foreground as our child, so its exit status is checked and all messages are in log().
    """

    def __init__(self, directory: Path, size: str | Sequence[str] = "256M", loop: bool = False,
                 sectors: Sequence[int] = ()):
        sizes = [size] * max(len(sectors), 1) if isinstance(size, str) else size
        sector_sizes = itertools.cycle(sectors or [512])
        self.directory = directory
        self.path = directory / "mnt"
        self.state = directory / "state"
        self.images = [directory / f"disk{index}.img" for index in range(len(sizes))]
        self.loops: list[LoopDevice] = []
        self.daemon: subprocess.Popen | None = None
        self._pid = 0
        self.options: tuple[str, ...] = ()
        self._log = directory / "daemon.log"

        self.path.mkdir(parents=True)
        self._log.touch()
        with ExitStack() as undo:
            for image, image_size in zip(self.images, sizes):
                run("truncate", "--size", image_size, image)
                if loop or sectors:
                    self.loops.append(LoopDevice(image, f"--sector-size={next(sector_sizes)}"))
                    undo.callback(self.loops[-1].close)
            self._undo = undo.pop_all()
        self.devices = [device.path for device in self.loops] or list(self.images)

    def __enter__(self) -> "Volume":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def source(self) -> str:
        """DEV or DEV:DEV:..., as mount.ucfs takes it."""
        return ":".join(map(str, self.devices))

    @property
    def pid(self) -> int:
        """The daemon's, as last seen. Sends it no request."""
        assert self.daemon, "not mounted"
        return self._pid

    @property
    def keeper_pid(self) -> int:
        assert self.daemon, "not mounted"
        return self.daemon.pid

    def mkfs(self, *options: str) -> "Volume":
        run("mkfs.ucfs", "-q", *options, *self.devices)
        return self

    def mount(self, *options: str) -> "Volume":
        """Mounts with these options, such as "mem=16M"; with none, as it was mounted last."""
        require("/dev/fuse")
        assert not self.daemon, "already mounted"
        self.options = options or self.options
        all_options = ",".join(["foreground", f"state={self.state}", *self.options])
        with open(self._log, "ab") as log:
            self.daemon = subprocess.Popen(
                ["mount.ucfs", self.source, str(self.path), "-o", all_options],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(self._is_serving, f"the mount on {self.path}")
        return self

    def _is_serving(self) -> bool:
        assert self.daemon
        if self.daemon.poll() is not None:
            status, self.daemon = self.daemon.returncode, None
            raise AssertionError(f"mount.ucfs exited with {status}:\n{self.log()}")
        try:
            return bool(self.stats())
        except OSError:
            return False

    def umount(self) -> None:
        """Returns once the daemon has exited, and fails unless it did so cleanly."""
        run(*self._umount_command(), self.path)
        self.wait()

    def wait(self) -> None:
        """Waits for a daemon that has been told to stop, and checks its exit status."""
        if self.daemon:
            status, self.daemon = self.daemon.wait(PATIENCE), None
            assert status == 0, f"mount.ucfs exited with {status}:\n{self.log()}"

    def remount(self, *options: str) -> "Volume":
        self.umount()
        return self.mount(*options)

    def kill(self) -> None:
        """kill -9 of the keeper, which the daemon does not outlive. The dead mount stays."""
        assert self.daemon, "not mounted"
        daemon = os.pidfd_open(self.pid)
        try:
            self.daemon.kill()
            status, self.daemon = self.daemon.wait(PATIENCE), None
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(daemon, signal.SIGCONT)  # a test may have stopped it
            assert select.select([daemon], [], [], PATIENCE)[0], "the daemon lives on"
        finally:
            os.close(daemon)
        assert status == -signal.SIGKILL, f"mount.ucfs had exited with {status}:\n{self.log()}"

    def crash(self, by: int = signal.SIGKILL) -> None:
        """Kills the daemon alone. Returns once the next one serves."""
        victim = self.stats()["daemon_pid"]
        os.kill(victim, by)
        wait_until(lambda: self.stats()["daemon_pid"] != victim, "the next daemon")

    def restart(self, *options: str) -> None:
        run("ucfs", "restart", self.path, *(["-o", ",".join(options)] if options else []))
        self.stats()

    def sync(self) -> None:
        """Commits."""
        run("sync", self.path)

    def stats(self) -> dict[str, Any]:
        stats = json.loads(os.getxattr(self.path, "user.ucfs.stats"))
        self._pid = stats.get("daemon_pid", self.daemon.pid if self.daemon else 0)
        return stats

    @contextmanager
    def counting(self) -> Iterator[dict[str, int]]:
        """Fills in how far each counter rose during the block. "fallbacks" sums all reasons."""
        before = self.stats()
        rise: dict[str, int] = {}
        yield rise
        rise.update((name, value - before[name]) for name, value in self.stats().items()
                    if isinstance(value, int))
        rise["fallbacks"] = sum(rise[name] for name in rise if name.startswith("fallbacks_"))

    def fsck(self) -> None:
        """Fails unless the unmounted volume is sound."""
        run("fsck.ucfs", "-n", *self.devices)

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def close(self) -> None:
        """Unmounts and detaches whatever is left, even if that shows a failure."""
        with self._undo:
            try:
                if self.daemon and is_mounted(self.path):
                    run(*self._umount_command(lazy=True), self.path)
                self.wait()
            finally:
                if self.daemon:
                    self.daemon.kill()
                    self.daemon.wait()
                while is_mounted(self.path):
                    run(*self._umount_command(lazy=True), self.path)

    @staticmethod
    def _umount_command(lazy: bool = False) -> list[str]:
        if os.geteuid() == 0:
            return ["umount", "-icl" if lazy else "-ic"]
        return ["fusermount3", "-uz" if lazy else "-u"]
