"""Guests, each on disks of its own. `run` makes the image that they start from."""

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
def blank_guest(machine, build, workdir, cleanup, request):
    """Running, with the package installed and its storage blank. Parametrize `machine`."""
    console = request.node.console = build / f"{request.node.name}.log"
    guest = cleanup.enter_context(Guest(machine, build / "image", workdir, console))
    guest.boot()
    assert guest.run("uname -r").startswith(f"{machine.kernel}.")
    guest.run(machine.storage.prepare)
    guest.run(f"udevadm wait {machine.storage.path}")
    return guest


@pytest.fixture
def guest(blank_guest, machine):
    """The same, with the volume mounted from fstab, and Squid on it."""
    blank_guest.run(manual.make_volume(machine.storage.path))
    blank_guest.run(manual.add_to_fstab("install.md", "Mounting at boot"))
    # A daemon that a shell has started is stopped with that shell's unit, ahead of Squid.
    blank_guest.run(f"systemctl restart {MOUNT_UNIT}")
    blank_guest.run("echo 'shutdown_lifetime 0 seconds' >/etc/squid/conf.d/prompt.conf")
    if machine.preload:
        blank_guest.run(manual.turn_on_preload())
    blank_guest.run(manual.start_squid())
    return blank_guest
