"""A machine under QEMU, with no network device. Its disks last from one boot to the next."""

import json
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, Iterator

from machines import Machine
from support import require, run

PATIENCE = 600.0  # seconds; emulation on a busy host is slow, and only a failing test waits so long
CACHE_SIZE = "100G"  # what the recipes assume
WRITE_RATE = 8 << 20  # bytes a second: so that a shutdown or a kill finds writes under way

DEVICES = ["virtio-blk-pci,drive=root", "virtio-rng-pci", "virtio-serial-pci",
           "virtserialport,chardev=agent,name=agent"]
PARAMETERS = [
    "root=/dev/vda rw panic=-1",
    "no_timer_check",  # it can fail on a busy host
    "console=ttyS0 systemd.show_status=no systemd.journald.forward_to_console=1",
    # For speed. With fixed addresses, QEMU need not translate libc again for each process.
    "norandmaps mitigations=off init_on_alloc=0 cryptomgr.notests",
]


class Guest:
    """
    The disks are qcow2 files. QEMU keeps their newest block maps in RAM until the guest flushes,
    so killing it loses unflushed writes, as a power cut does.
    """

    def __init__(self, machine: Machine, image: Path, directory: Path, console: Path):
        require("qemu-system-x86_64", "qemu-img")
        self.machine = machine
        self.kernel, = image.glob(f"vmlinuz-{machine.kernel}.*")
        self.initrd, = image.glob(f"initrd.img-{machine.kernel}.*")
        self.root = directory / "root.qcow2"
        self.caches = [directory / f"cache{n}.qcow2" for n in range(machine.storage.drives)]
        self.console = console
        self.qemu: subprocess.Popen | None = None
        console.write_text("")
        run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", image / "root.img", self.root)
        for cache in self.caches:
            run("qemu-img", "create", "-f", "qcow2", cache, CACHE_SIZE)

    def __enter__(self) -> "Guest":
        return self

    def __exit__(self, *exception: object) -> None:
        if self.qemu:
            self.kill()

    def _hardware(self) -> Iterator[str]:
        yield from ("-blockdev", f"qcow2,node-name=root,file.driver=file,file.filename={self.root}")
        yield from ("-object", f"throttle-group,id=slow,x-bps-write={WRITE_RATE}")
        for cache in self.caches:
            yield "-blockdev"
            yield (f"throttle,node-name={cache.stem},throttle-group=slow,file.driver=qcow2,"
                   f"file.file.driver=file,file.file.filename={cache}")
        for device in (*DEVICES, *self.machine.storage.devices):
            yield from ("-device", device)

    def _command(self, agent: int) -> list[str]:
        return [
            "qemu-system-x86_64", "-accel", "tcg", "-m", "2G", "-nodefaults", "-nic", "none",
            "-display", "none", "-serial", "stdio", "-no-reboot",
            "-kernel", str(self.kernel), "-initrd", str(self.initrd),
            "-append", " ".join([*PARAMETERS, self.machine.parameters]),
            "-chardev", f"socket,id=agent,fd={agent}", *self._hardware(),
        ]

    def power_on(self) -> None:
        """Returns as soon as run() works, while services may still be starting."""
        assert not self.qemu, "already running"
        ours, theirs = socket.socketpair()
        with ours, theirs, open(self.console, "ab") as console:
            self.qemu = subprocess.Popen(
                self._command(theirs.fileno()), pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL, stdout=console, stderr=console)
            ours.settimeout(PATIENCE)
            self.agent = ours.makefile("rw")
        assert self._receive() == "ready"

    def finish_booting(self) -> None:
        """Fails if any unit did."""
        self.run("systemctl is-system-running --wait || { systemctl --failed; exit 1; }")

    def boot(self) -> None:
        self.power_on()
        self.finish_booting()

    def _send(self, script: str) -> None:
        print(json.dumps(script), file=self.agent, flush=True)

    def _receive(self) -> Any:
        line = self.agent.readline()
        assert line, "QEMU has exited"
        return json.loads(line)

    def run(self, script: str) -> str:
        """Returns what the script prints. Any command that fails, fails the test."""
        self._send(script)
        status, output, errors = self._receive()
        assert status == 0, f"{script}\nexited with {status}:\n{output}{errors}"
        return output.strip()

    def wait_until(self, condition: str) -> None:
        self.run(f"until {condition}; do sleep 0.5; done")

    def shut_down(self) -> None:
        assert self.qemu, "not running"
        start = self.console.stat().st_size
        self._send("systemctl poweroff")
        self._reap()
        assert b"reboot: Power down" in self.console.read_bytes()[start:]

    def kill(self) -> None:
        assert self.qemu, "not running"
        self.qemu.kill()
        self._reap()

    def kill_mid_write(self) -> None:
        """Kills QEMU the moment that the first cache disk takes new data."""
        disk = self.caches[0]
        size, deadline = disk.stat().st_size, time.monotonic() + PATIENCE
        while disk.stat().st_size == size:
            assert time.monotonic() < deadline, "nothing writes to the cache disk"
            time.sleep(0.001)
        self.kill()

    def _reap(self) -> None:
        assert self.qemu
        self.qemu.wait(PATIENCE)
        self.qemu = None
        self.agent.close()
