"""Clients and daemons that are killed, and volumes that are unmounted under a client."""

import itertools
import os
import signal

import pytest

from calls import (
    EXCLUSIVE, SMALL_FILE, WAYS_TO_PUT, begin, data_of, get, make_hot, mkstemp,
    nginx_temporary, numbered, open_index, put, put_all, write_all, wrong_among)
from support import run, wait_until


def free_bytes(volume):
    return os.statvfs(volume.path).f_bfree * 512


def wait_until_attached(client, volume):
    wait_until(lambda: client(get, volume / "absent") or volume.stats()["clients"], "the client")


@pytest.mark.parametrize("size", [5000, 20 * SMALL_FILE])
def test_a_killed_client_leaves_its_stores_and_none_of_its_drafts(size, volume, cache, client):
    draft, unlinked, *stored = numbered(cache, 12)
    volume.sync()
    free, objects = free_bytes(volume), volume.stats()["objects"]
    client(put_all, [unlinked], SMALL_FILE)
    client(os.open, unlinked, os.O_RDONLY)
    client(os.unlink, unlinked)
    client(lambda: begin(draft, bytes(size)))
    client(lambda: begin(nginx_temporary(draft), bytes(size), EXCLUSIVE))
    client(lambda: write_all(mkstemp(cache)[0], bytes(size)))
    client(put_all, stored, 1000)
    client.kill()

    assert wrong_among(stored, 1000) == []
    wait_until(lambda: volume.stats()["clients"] == 0, "the client to go")
    assert volume.stats()["client_stores"] == len(stored) + 1
    assert len(os.listdir(cache)) == len(stored)
    wait_until(lambda: volume.sync() or free_bytes(volume) > free - SMALL_FILE, "the space")
    assert volume.stats()["objects"] == objects + len(stored)
    volume.umount()
    volume.fsck()


def size_of(path):
    return [100, 5000, 70_000, 200_000, 600_000][int(path[-8:], 16) % 5]


def store_for_ever(directory, log=None):
    """With a record after each file, as Squid writes."""
    for number in itertools.count():
        [path] = numbered(directory, 1, number)
        WAYS_TO_PUT[number % 3](path, data_of(path, size_of(path)))
        if log:
            os.write(log, path[-8:].encode() * 9)


def whole_files_in(directory):
    names = sorted(name for name in os.listdir(directory) if len(name) == 8)
    for name in names:
        assert get(f"{directory}/{name}") == data_of(name, size_of(name)), name
    return names


def test_clients_killed_in_mid_store(make_volume, make_client):
    volume = make_volume("1G").mkfs().mount("mem=8M")
    for kill in range(4):
        directory, client = volume / str(kill), make_client()
        directory.mkdir()
        goal = volume.stats()["client_stores"] + 10 + kill
        client.begin(store_for_ever, directory)
        wait_until(lambda: volume.stats()["client_stores"] >= goal, "stores")
        client.pause()
        stopped = whole_files_in(directory)
        client.kill()
        assert whole_files_in(directory) == stopped
        assert stopped == [f"{number:08X}" for number in range(len(stopped))]
    wait_until(lambda: volume.stats()["clients"] == 0, "the clients to go")
    volume.umount()
    volume.fsck()


def test_squids_index_is_never_ahead_of_its_files(make_volume, make_client):
    volume = make_volume("1G").mkfs().mount("mem=8M")
    for kill in range(4):
        directory, client = volume / str(kill), make_client()
        directory.mkdir()
        client.begin(store_for_ever, directory, client(open_index, directory))
        wait_until(lambda: volume.stats()["client_stores"] >= 10 + kill, "stores")
        volume.sync()
        volume.kill()
        client.kill()

        volume.mount()
        names, log = whole_files_in(directory), get(directory / "swap.state").decode()
        assert len(log) >= 72 * 9
        assert log in ("".join(name * 9 for name in listed) for listed in (names, names[:-1]))
    volume.umount()
    volume.fsck()


def survives_a_power_cut(volume, make_volume, name):
    """Looks at a copy of the image, and so does not disturb the daemon."""
    with make_volume() as copy:
        run("cp", volume.images[0], copy.images[0])
        return get(copy.mount("ro") / name)


@pytest.mark.parametrize("how", ["own fsync", "another's fsync", "commit=", "umount", "SIGTERM"])
def test_stores_are_committed(how, make_volume, make_client):
    """Nothing but the commit itself may make the daemon look at the client's ring."""
    volume = make_volume("32M").mkfs().mount("commit=1" if how == "commit=" else "commit=3600")
    client = make_client()
    first, *paths = numbered(volume.path, 10)
    client(put_all, [first], 3000)
    volume.sync()
    assert volume.stats()["client_stores"] == 1
    log = client(open_index, volume.path)
    client(put_all, paths, 3000)
    client(os.write, log, b"record")

    if how == "own fsync":
        client(os.fsync, log)
    elif how == "another's fsync":
        volume.sync()
    elif how == "commit=":
        wait_until(lambda: survives_a_power_cut(volume, make_volume, "swap.state"), "a commit")
    if how == "umount":
        client(os.close, log)
        volume.umount()
    elif how == "SIGTERM":
        volume.daemon.terminate()
        volume.wait()
    else:
        volume.kill()
    client.kill()
    volume.mount()
    assert wrong_among(paths, 3000) == [] and get(volume / "swap.state") == b"record"


def test_umount_is_refused_only_while_a_file_is_open(volume, cache, client):
    path = f"{cache}/file"
    for opening in lambda: begin(path, b"data"), lambda: os.open(path, os.O_RDONLY):
        fd = client(opening)
        assert "busy" in run("umount", "-ic", volume.path, check=False).stderr
        client(os.close, fd)
    make_hot(client, volume, path)
    volume.umount()

    assert client(get, path) is None
    client(put, volume / "beneath", b"on the host")
    assert get(volume / "beneath") == b"on the host"
    os.unlink(volume / "beneath")
    wait_until_attached(client, volume.mount())
    assert client(get, path) == b"data"


def test_a_client_outlives_the_daemon(volume, cache, client):
    kept, undone, draft, later = numbered(cache, 4)
    client(put, kept, b"kept")
    volume.sync()
    client(put, undone, b"undone")
    make_hot(client, volume, undone)
    fd = client(begin, draft, b"first half")
    volume.kill()

    with pytest.raises(OSError, match="not connected"):
        client(get, kept)
    wait_until_attached(client, volume.mount())
    with pytest.raises(OSError):
        client(lambda: (os.write(fd, b"second half"), os.close(fd)))
    assert [client(get, path) for path in (kept, undone, draft)] == [b"kept", None, None]
    client(put, later, b"later")
    assert get(later) == b"later" and volume.stats()["client_stores"] == 1


def test_a_call_in_progress_ends_with_the_daemon(volume, cache, client):
    client(put, f"{cache}/file", b"data")
    assert volume.stats()["client_stores"] == 1
    os.kill(volume.pid, signal.SIGSTOP)
    client.begin(lambda: [get(f"{cache}/{number}") for number in range(1 << 20)])
    assert not client.is_done(0.1)
    volume.kill()
    with pytest.raises(OSError):
        client.result()
