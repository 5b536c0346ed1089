"""A guest that has been set up as the manual says. `run` makes the image that it starts from."""

import os
from pathlib import Path

import pytest

import manual
from guest import Guest
from steps import MOUNT_UNIT
from support import Unavailable

CONSOLE_LINES = 150


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure shows the end of the console."""
    report = (yield).get_result()
    if report.failed and (console := getattr(item, "console", None)):
        lines = console.read_text(errors="replace").splitlines()[-CONSOLE_LINES:]
        report.sections.append((f"the end of {console}", "\n".join(lines)))


@pytest.fixture
def build():
    if "UCFS_BOOT_BUILD" not in os.environ:
        raise Unavailable("needs an image: use tests/boot/run")
    return Path(os.environ["UCFS_BOOT_BUILD"])


@pytest.fixture
def guest(machine, build, workdir, cleanup, request):
    """Running, with the volume mounted and in fstab, and Squid on it. Parametrize `machine`."""
    console = request.node.console = build / f"{request.node.name}.log"
    guest = cleanup.enter_context(Guest(machine, build / "image", workdir, console))
    guest.boot()
    assert guest.run("uname -r").startswith(f"{machine.kernel}.")
    guest.run(machine.disk.prepare)
    guest.wait_until(f"test -b {machine.disk.path}")
    guest.run(manual.make_volume(machine.disk.path))
    guest.run(manual.add_to_fstab())
    # A daemon that a shell has started is stopped with that shell's unit, ahead of Squid.
    guest.run(f"umount {manual.MOUNT_POINT}; systemctl start {MOUNT_UNIT}")
    guest.run("echo 'shutdown_lifetime 0 seconds' >/etc/squid/conf.d/prompt.conf")
    guest.run(manual.start_squid())
    return guest
