"""An orderly shutdown, perhaps of a daemon that is not the first, and the boot after it."""

import pytest

from machines import HARDENED, NEWER_4KN, OLDER, TWO_PATHS
from manual import MOUNT_POINT
from steps import (MOUNT_UNIT, assert_mounted, assert_sound, files, has_started, misses, stats,
                   wait_for_other_jobs)
from upsets import assert_kept, kill_and_restart

OBJECTS = 50
FILES = 64
UPSET = (OLDER, TWO_PATHS)  # Linux 6.1 cannot send a request again; the second has the library


def run_just_before_unmounting(guest, command):
    guest.run(f"systemd-run --remain-after-exit -p After={MOUNT_UNIT} -p Before=squid.service "
              f"-p ExecStop='{command}' true")


def delay_the_next_mount(guest):
    """As a slow disk would. Without this, Squid could come second by luck."""
    guest.run(f"""
        cd /etc/systemd/system
        printf '%s\\n' [Unit] DefaultDependencies=no Before={MOUNT_UNIT} \\
            [Service] Type=oneshot 'ExecStart=sh -c "until test -e /run/go; do sleep 1; done"' \\
            [Install] WantedBy={MOUNT_UNIT} >delay.service
        systemctl enable --no-reload delay.service
    """)


@pytest.mark.parametrize("machine", [OLDER, NEWER_4KN, HARDENED, TWO_PATHS], ids=str)
def test_reboot_loses_nothing(guest, machine):
    assert misses(guest, "page", OBJECTS) == OBJECTS
    written = kill_and_restart(guest) if machine in UPSET else None
    # Written so late that only the unmount can commit them.
    run_just_before_unmounting(guest, files("write", "late", FILES))
    delay_the_next_mount(guest)
    guest.shut_down()

    guest.power_on()
    wait_for_other_jobs(guest, "delay.service")
    assert not has_started(guest, "squid")
    guest.run("touch /run/go")
    guest.finish_booting()

    assert_mounted(guest)
    assert stats(guest)["rebuilds"] == 0
    guest.run(files("check", "late", FILES))
    assert misses(guest, "page", OBJECTS) == 0
    if written:
        assert_kept(guest, written)
    assert_sound(guest)

    # mount(8) follows udev's link. Given the label itself, mount.ucfs searches all devices.
    guest.run(f"mount.ucfs LABEL=cache {MOUNT_POINT}")
    assert_mounted(guest)
