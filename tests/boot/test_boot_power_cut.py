"""QEMU is killed while the guest writes."""

import pytest

from machines import NEWER_4KN, OLDER
from manual import MOUNT_POINT
from steps import assert_mounted, assert_sound, files, misses, web

OBJECTS = 50
SYNC_EVERY = 21


def start_writing(guest):
    """Returns how many files are safe by now. Both writers go on for longer than a test waits."""
    guest.run(f"systemd-run -u web {web('load', 100_000)}")
    guest.run(f"systemd-run -u files -p StandardOutput=file:/run/safe "
              f"{files('write', 'load', 100_000, SYNC_EVERY)}")
    guest.wait_until("grep -F /load/10? /var/log/squid/access.log")
    guest.run(f"sync {MOUNT_POINT}")  # so that some of the load's objects are there to check
    guest.wait_until(f"grep -x {3 * SYNC_EVERY} /run/safe")
    return int(guest.run("systemctl -q is-active web; systemctl -q is-active files; "
                         "tail -1 /run/safe"))


@pytest.mark.parametrize("machine", [OLDER, NEWER_4KN], ids=str)
def test_power_cut_tears_nothing(guest):
    assert misses(guest, "page", OBJECTS) == OBJECTS
    guest.run("sync")  # the root disk, which holds the set-up
    safe = start_writing(guest)
    guest.kill_mid_write()

    guest.boot()
    assert_mounted(guest)
    guest.run(files("check", "load", safe))
    assert misses(guest, "page", OBJECTS) == 0
    stored = int(guest.run(f"find {MOUNT_POINT}/squid -mindepth 3 | wc -l")) - OBJECTS
    assert misses(guest, "load", stored) < stored
    assert_sound(guest)
