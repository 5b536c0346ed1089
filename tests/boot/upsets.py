"""Kills and a restart of the daemon, while the guest writes and Squid serves."""

from dataclasses import dataclass

from guest import Guest
from manual import MOUNT_POINT
from steps import MOUNT_UNIT, files, misses, stats, web

KILLS = 3
ACCESS_LOG = "/var/log/squid/access.log"
COUNT_FILES = f"ls {MOUNT_POINT}/upset | grep -cv part"
COUNT_REPLIES = f"grep -c /upset/ {ACCESS_LOG}"


@dataclass
class Written:
    files: int
    objects: int


def progress(guest: Guest) -> Written:
    """A writer ends at its first failed call or wrong reply."""
    return Written(*map(int, guest.run(
        "systemctl -q is-active files; systemctl -q is-active web; "
        f"{COUNT_FILES}; {COUNT_REPLIES}").split()))


def let_run(guest: Guest) -> None:
    before = progress(guest)
    guest.wait_until(f"[[ $({COUNT_FILES}) -gt {before.files} && "
                     f"$({COUNT_REPLIES}) -gt {before.objects} ]] || "
                     "systemctl -q is-failed files web")


def identity(guest: Guest) -> str:
    """What must not change: the device number, Squid's processes, and the run of the mount unit."""
    return guest.run(f"stat -c %d {MOUNT_POINT}; pgrep squid; "
                     f"systemctl show -p ActiveState,InvocationID {MOUNT_UNIT}")


def start_writers(guest: Guest) -> None:
    """Neither syncs, and both go on for longer than a test waits."""
    guest.run(f"systemd-run -u web {web('upset', 100_000)}")
    guest.wait_until(f"grep -q /upset/ {ACCESS_LOG}")
    guest.run(f"systemd-run -u files {files('write', 'upset', 100_000)}")
    guest.wait_until(f"test -e {MOUNT_POINT}/upset/0")


def kill_and_restart(guest: Guest) -> Written:
    before = identity(guest)
    start_writers(guest)
    for kill in range(KILLS):
        guest.run(f"kill -9 {stats(guest)['daemon_pid']}")
        let_run(guest)
        if kill == 1:
            guest.run(f"ucfs restart {MOUNT_POINT} -o mem=64M")
            let_run(guest)
    written = progress(guest)
    guest.run("systemctl stop files web")

    counters = stats(guest)
    assert (counters["crashes"], counters["restarts"]) == (KILLS, KILLS + 1)
    assert counters["mem_limit_bytes"] == 64 << 20
    assert (counters["client_stores"] > 0) == guest.machine.preload
    assert identity(guest) == before
    # In any other unit, it would be stopped at the wrong moment.
    guest.run(f"grep -F /{MOUNT_UNIT} /proc/{counters['daemon_pid']}/cgroup")
    return written


def assert_kept(guest: Guest, written: Written) -> None:
    guest.run(files("check", "upset", written.files))
    assert misses(guest, "upset", written.objects) == 0
