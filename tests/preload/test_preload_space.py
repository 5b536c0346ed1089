"""Full volumes, eviction and hints, with the work done through the library."""

import errno
import itertools
import os
import subprocess

import pytest

from calls import (
    SMALL_FILE, WAYS_TO_PUT, begin, data_of, get, make_hot, mkstemp, numbered, put, put_all,
    read_all, wrong_among)
from support import Apache, Nginx, SquidUfs, wait_until
from support.contents import fails_with


def fill(directory, size, way):
    """The files that were stored without an error, and the first error."""
    paths = numbered(directory, 10_000)
    for count, path in enumerate(paths):
        try:
            way(path, data_of(path, size))
        except OSError as error:
            return paths[:count], error.errno


@pytest.mark.parametrize("way, size", [
    *((way, 30_000) for way in WAYS_TO_PUT), (put, 2 * SMALL_FILE)])
def test_a_store_that_does_not_fit_fails(way, size, make_volume, make_client):
    volume = make_volume("16M").mkfs().mount("mem=2M", "full=enospc")
    clients = [make_client(), make_client()]
    for number, client in enumerate(clients):
        client(os.mkdir, volume / str(number))
    for number, client in enumerate(clients):
        client.begin(fill, volume / str(number), size, way)
    (first, error), (second, other_error) = (client.result() for client in clients)

    assert error == other_error == errno.ENOSPC
    assert clients[0](wrong_among, first + second, size) == []
    assert len(first + second) * size > 10 << 20
    stats = volume.stats()
    assert stats["client_calls"] > len(first + second) and stats["client_stores_lost"] == 0

    clients[0](lambda: [os.unlink(path) for path in first + second])
    clients[1](put_all, first + second[:len(second) // 2], size // 2, way)


def test_pin_max_holds(make_volume, make_client):
    volume = make_volume("32M").mkfs().mount("mem=2M", "pin_max=25")
    client = make_client()
    (volume / "pinned").mkdir()
    os.setxattr(volume / "pinned", "user.ucfs.pin", b"1")
    stored, error = client(fill, volume / "pinned", 50_000, put)
    assert error == errno.EDQUOT
    assert 6 << 20 < volume.stats()["pinned_bytes"] <= 8 << 20
    client(put_all, numbered(volume.path, 150), 200_000)
    assert client(wrong_among, stored, 50_000) == []
    stats = volume.stats()
    assert stats["client_stores"] >= 100 and stats["evictions"] and not stats["client_stores_lost"]


def test_eviction_spares_what_a_client_has_open_or_reads_often(make_volume, make_client):
    """The reader's hits never reach the daemon, and another process does the storing."""
    volume = make_volume("32M").mkfs().mount("mem=2M")
    reader, writer = make_client(), make_client()
    hot, held, cold = (numbered(volume.path, 20, first) for first in (0, 20, 40))
    writer(put_all, hot + held + cold, 8000)
    descriptors = reader(lambda: [os.open(path, os.O_RDONLY) for path in held])
    draft = reader(begin, volume / "draft", data_of("draft", 2 * SMALL_FILE))
    for path in hot:
        make_hot(reader, volume, path)

    for lap in range(60):
        writer(put_all, numbered(volume.path, 20, 100 + 20 * lap), 60_000)
        assert reader(wrong_among, hot, 8000) == []

    stats = volume.stats()
    assert stats["evictions"] > 600 and stats["client_stores"] > 1200
    assert stats["enospc"] == stats["client_stores_lost"] == 0
    assert reader(lambda: list(map(read_all, descriptors))) == [data_of(p, 8000) for p in held]
    reader(os.fsync, draft)
    assert wrong_among(hot + held, 8000) == wrong_among([volume / "draft"], 2 * SMALL_FILE) == []


def test_cold_files_are_found_among_open_ones(make_volume, make_client):
    volume = make_volume("32M").mkfs().mount("mem=4M")
    client = make_client()
    held = numbered(volume.path, 560)
    client(lambda: [put_all([path], 40_000) or os.open(path, os.O_RDONLY) for path in held])
    client(put_all, numbered(volume.path, 500, len(held)), 40_000)
    stats = volume.stats()
    assert stats["evictions"] and stats["client_hits"] == len(held)
    assert stats["enospc"] == stats["client_stores_lost"] == 0
    assert wrong_among(held, 40_000) == []


def test_apache_stores_into_directories_that_eviction_took(make_volume, make_client):
    volume = make_volume("32M").mkfs().mount("mem=2M")
    client = make_client()
    cache = str(volume / "cache")
    headers = [f"{cache}/{letter}/{'h' * 21}.header" for letter in "abcdefgh"]

    def store_headers():
        for path in headers:
            fd, temporary = mkstemp(cache)
            os.write(fd, data_of(path, 500))
            os.close(fd)
            try:
                os.rename(temporary, path)
            except FileNotFoundError:
                os.mkdir(os.path.dirname(path), 0o700)
                os.rename(temporary, path)

    client(os.mkdir, cache)
    client(store_headers)
    client(lambda: [os.unlink(path) for path in headers])
    laps = itertools.count()
    wait_until(lambda: client(put_all, numbered(volume.path, 20, 20 * next(laps)), 200_000)
               or client(os.stat, cache).st_nlink == 2, "the directories to be evicted")
    with volume.counting() as rise:
        client(store_headers)
    assert client(wrong_among, headers, 500) == []
    assert rise["client_stores"] == len(headers) and rise["client_stores_lost"] == 0


def test_object_ttl_takes_hot_files_but_not_open_ones(make_volume, make_client):
    volume = make_volume("32M").mkfs().mount("object_ttl=2", "commit=1")
    client = make_client()
    held, hot, cold = paths = numbered(volume.path, 3)
    fd = client(lambda: put_all(paths, 100) or os.open(held, os.O_RDONLY))
    client(lambda: [get(hot) for _ in range(20)])
    wait_until(lambda: client(get, hot) is None and volume.stats()["objects"] == 1, "expiry")
    assert client(read_all, fd) == data_of(held, 100) and client(get, cold) is None
    assert volume.stats()["client_stores"] == 3
    client(os.close, fd)
    wait_until(lambda: volume.stats()["objects"] == 0, "the closed file to expire")


def test_hints_on_a_draft(volume, cache, client):
    page, part, pinned = numbered(cache, 3)
    client(put, page, b"page")
    for path, name, value in (part, "collocate", b"00000000"), (pinned, "pin", b"1"):
        fd = client(begin, path, b"one")
        client(os.setxattr, fd, f"user.ucfs.{name}", value)
        client(lambda: (os.write(fd, b" two"), os.close(fd)))
        assert get(path) == b"one two"
    with fails_with(errno.ENOENT):
        client(os.setxattr, client(begin, f"{cache}/x", b""), "user.ucfs.collocate", b"absent")
    stats = volume.stats()
    assert stats["hints"] == 1 and stats["fallbacks_call"] == 3
    assert os.getxattr(pinned, "user.ucfs.pin") == b"1"


@pytest.mark.parametrize("kind", [SquidUfs, Apache, Nginx])
def test_hints_follow_a_preloaded_proxy(kind, volume, make_proxy, workdir, cleanup):
    """First for files that it stores, then for files that it only reads."""

    def logged():
        return proxy.access_log.read_text().count("GET ")

    squid = {"edits": {"16 256": "2 8"}} if kind is SquidUfs else {}
    proxy = make_proxy(kind, volume / "cache", preload=True, **squid).start()
    cleanup.callback(proxy.kill)
    pages = [[f"http://{site}.test/page.html", *(f"http://{site}.test/{n}.png" for n in range(5))]
             for site in ("new", "old")]
    for url in reversed(pages[1]):
        proxy.check(url)
    wait_until(lambda: logged() == 6, "the log")

    with open(workdir / "messages", "w") as messages:
        follower = subprocess.Popen(["ucfs", "hints", volume.path, "-vf", proxy.access_log],
                                    stdout=messages, stderr=messages)
    cleanup.callback(follower.wait)
    cleanup.callback(follower.terminate)
    wait_until(lambda: "following" in (workdir / "messages").read_text(), "the follower")

    for number, (page, *parts) in enumerate(pages, 1):
        lines = logged()
        proxy.check(page)
        wait_until(lambda: logged() > lines, "the log")
        for part in parts:
            proxy.check(part, {"Referer": page})
        wait_until(lambda: volume.stats()["hints"] == 5 * number, f"hints for {page}")
    assert volume.stats()["client_stores"] >= 6


def test_files_that_a_client_has_just_closed_do_not_fill_the_volume(volume, cache, client):
    client(lambda: [put(f"{cache}/file{number}", bytes(1 << 20)) for number in range(120)])
    stats = volume.stats()
    assert stats["evictions"] and stats["client_stores"] == 120
    assert stats["enospc"] == stats["client_stores_lost"] == 0
    assert len(os.listdir(f"/proc/{volume.pid}/task")) < 50, "waiting for room starts threads"
