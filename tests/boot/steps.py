"""What the scenarios do in a guest, and ask of it."""

import json
from typing import Any

from guest import Guest
from manual import MOUNT_POINT

MOUNT_UNIT = "var-cache-ucfs.mount"


def files(command: str, directory: str, *numbers: int) -> str:
    """A command line for root/opt/files.py, on a directory of the volume."""
    words = " ".join(map(str, numbers))
    return f"/usr/bin/python3 /opt/files.py {command} {MOUNT_POINT}/{directory} {words}"


def web(name: str, count: int) -> str:
    """A command line for root/opt/web.py."""
    return f"/usr/bin/python3 /opt/web.py {name} {count}"


def misses(guest: Guest, name: str, count: int) -> int:
    """Fetches and checks that many objects. Squid misses until it has loaded its index."""
    guest.wait_until("[[ $(journalctl -b -u squid) == *'Completed Validation'* ]]")
    return int(guest.run(web(name, count)))


def stats(guest: Guest) -> dict[str, Any]:
    return json.loads(guest.run(f"ucfs stats --json {MOUNT_POINT}"))


def wait_for_other_jobs(guest: Guest, held_up: str) -> None:
    """Until the boot can get no further without the units that match this pattern."""
    guest.wait_until("jobs=$(systemctl list-jobs) && "
                     f"! grep -v '{held_up}' <<<$jobs | grep ' running *$'")


def has_started(guest: Guest, unit: str) -> bool:
    """Whether systemd has tried to start it since the boot, with success or not."""
    return guest.run(f"systemctl show -P InactiveExitTimestampMonotonic {unit}") != "0"


def assert_mounted(guest: Guest) -> None:
    """From the disk itself, not from a path beneath it or a loop device over it."""
    mount_type, source = guest.run(f"findmnt -nro FSTYPE,SOURCE {MOUNT_POINT}").split()
    assert mount_type == guest.machine.mount_type
    guest.run(f"test {source} -ef {guest.machine.storage.path}")


def assert_sound(guest: Guest) -> None:
    """Stops Squid and unmounts, for a full check."""
    counters = stats(guest)
    assert (counters["clients"] > 0) == guest.machine.preload
    for name in ("checksum_errors", "read_errors", "write_errors", "objects_lost"):
        assert counters[name] == 0, name
    guest.run(f"systemctl stop squid {MOUNT_UNIT}; fsck -t ucfs -n {guest.machine.storage.path}")
