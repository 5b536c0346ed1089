"""The daemon does not depend on the library's good behaviour."""

import ctypes
import os
import random
import socket
import struct
import time
from errno import EACCES, EINPROGRESS, EPERM, EPROTONOSUPPORT

import pytest

from calls import begin, become, get, libc, numbered, put, put_all, wrong_among
from support import require, wait_until
from support.contents import NOBODY, fails_with

DOOR = ".ucfs-door-5b0a9d3f4e627c1e"
TICKET = "0123456789abcdef" * 2


def mapping(name):
    with open("/proc/self/maps") as maps:
        span = next(line for line in maps if f"memfd:{name}" in line).split()[0]
    start, end = (int(address, 16) for address in span.split("-"))
    return start, end - start


def scribble(seed):
    """Over the positions, the handles, the calls and the start of the ring; then rings the bell."""
    start, _ = mapping("ucfs-client")
    chooser = random.Random(seed)
    ctypes.memmove(start + 16, chooser.randbytes(300_000), 300_000)
    ctypes.memmove(start, struct.pack("QQ", chooser.randrange(1 << 14) * 64, 2**64 - 1), 16)
    for fd in os.listdir("/proc/self/fd"):
        if os.path.exists(link := f"/proc/self/fd/{fd}") and "eventfd" in os.readlink(link):
            os.eventfd_write(int(fd), 1)


@pytest.mark.threads
def test_a_client_that_scribbles_harms_only_itself(volume, cache, client, make_client):
    paths = numbered(cache, 40)
    for seed in range(4):
        vandal = make_client()
        vandal(begin, f"{cache}/unfinished", bytes(300_000))
        vandal(scribble, seed)
        client(put_all, paths[seed::4], 3000)
        assert volume.stats()["clients_refused"] == seed + 1
        vandal.kill()
    assert not client(wrong_among, paths, 3000)
    assert sorted(os.listdir(cache)) == [os.path.basename(path) for path in paths]
    wait_until(lambda: volume.stats()["clients"] == 1, "the others to be let go")


def test_the_board_cannot_be_written(cache, client):
    client(get, f"{cache}/absent")
    start, size = client(mapping, "ucfs-board")
    with fails_with(EACCES):
        client(lambda: libc("mprotect", ctypes.c_void_p(start), ctypes.c_size_t(size), 3))


def test_a_change_of_user_behind_the_librarys_back_ends_the_session(volume, cache, client):
    require("root")
    os.chmod(cache, 0o700)
    fd = client(begin, f"{cache}/late", b"")
    client(lambda: ctypes.CDLL("libc.so.6").setuid(NOBODY))

    def is_refused():
        try:
            client(os.write, fd, bytes(300_000))
        except OSError:
            return True
        return False

    os.getxattr(volume / DOOR, "user.ucfs.writers")  # instead of waiting for a second to pass
    assert is_refused() or is_refused()
    with pytest.raises(OSError):
        client(os.close, fd)
    assert os.listdir(cache) == [] and volume.stats()["clients_refused"] == 1


def stat_until_refused(path):
    ctypes.CDLL("libc.so.6").setfsuid(NOBODY)  # which the library has no way to notice
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        os.stat(path)


def test_a_client_that_never_stops_calling_is_looked_at_again(volume, cache, client):
    require("root")
    os.chmod(cache, 0o700)
    client(put, f"{cache}/file", b"data")
    with fails_with(EACCES):
        client(stat_until_refused, f"{cache}/file")
    stats = volume.stats()
    assert stats["client_calls"] > 10 and stats["clients_refused"] == 1


def knock(mount, listening_as):
    os.seteuid(listening_as)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        ticket = f"{os.getpid():032x}"
        listener.bind(f"\0ucfs-{ticket}")
        listener.listen(0)
        os.seteuid(0)
        try:
            os.mkdir(f"{mount}/{DOOR}/attach.2.{ticket}")
        except OSError as error:
            if error.errno != EINPROGRESS:
                return error.errno
        with listener.accept()[0] as connection:
            connection.send(b"anything")


def test_only_the_listener_may_knock_and_the_daemon_hears_nothing(volume, make_client):
    require("root")
    plain = make_client(preload=False)
    assert plain(knock, volume.path, NOBODY) == EPERM
    with pytest.raises(BrokenPipeError):
        plain(knock, volume.path, 0)
    with fails_with(EPROTONOSUPPORT):
        os.mkdir(volume / f"{DOOR}/attach.0.{TICKET}")


def test_nothing_can_take_the_doors_name(volume, cache):
    with fails_with(EPERM):
        os.rename(cache, volume / DOOR)
    assert os.listdir(volume.path) == ["cache"]


def test_a_reader_keeps_a_file_that_it_may_no_longer_open(volume, cache, client):
    require("root")
    client(put, f"{cache}/file", b"data")
    client(become, NOBODY)
    fd = client(os.open, f"{cache}/file", os.O_RDONLY)
    assert volume.stats()["client_hits"] == 1
    os.chmod(f"{cache}/file", 0o600)
    assert client(os.read, fd, 100) == b"data"


def forbid_reading_files():
    create_ruleset, restrict_self, no_new_privileges, read_file = 444, 446, 38, 4
    ruleset = libc("syscall", create_ruleset, struct.pack("Q", read_file), 8, 0)
    libc("prctl", no_new_privileges, 1, 0, 0, 0)
    libc("syscall", restrict_self, ruleset, 0)


def test_landlock_holds(volume, cache, client):
    client(put, f"{cache}/file", b"data")
    assert volume.stats()["client_stores"] == 1
    try:
        client(forbid_reading_files)
    except OSError:
        pytest.skip("this kernel has no Landlock")
    with fails_with(EACCES):
        client(get, f"{cache}/file")
