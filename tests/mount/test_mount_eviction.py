"""Eviction among many files that the kernel holds: hot, open, pinned, or just unlinked."""

import errno
import itertools
import os
import resource
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from support import wait_until
from support.contents import content, descriptor, fails_with, is_intact, store


@pytest.fixture
def many_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def free_bytes(volume):
    return os.statvfs(volume.path).f_bfree * 512


@pytest.mark.unsanitized
def test_hot_files_stay_when_the_kernel_is_asked_about_very_many_at_once(make_volume):
    volume = make_volume("256M").mkfs().mount("mem=16M")
    hot = []
    for number in range(80000):
        with descriptor(volume / str(number), os.O_WRONLY | os.O_CREAT) as fd:
            os.write(fd, bytes(4096))
        if number % 20 == 0:
            hot.append(volume / str(number))
        for path in hot if number % 2000 == 0 else ():
            with descriptor(path, os.O_RDONLY) as fd:  # with no fstat, as in Squid
                assert len(os.read(fd, 4096)) == 4096
    assert volume.stats()["evictions"] > 20000


@pytest.mark.unsanitized
def test_every_file_expires_though_all_do_so_at_once(make_volume):
    volume = make_volume("256M").mkfs().mount("mem=64M", "once_ttl=3", "commit=1")
    for number in range(8000):
        (volume / f"{number:0500}").touch()
    wait_until(lambda: volume.stats()["objects"] == 0, "the files to expire")


def hold_open_until(free, volume, held):
    paths = []
    while free_bytes(volume) > free:
        paths.append(volume / f"held{len(paths)}")
        fd = held.enter_context(descriptor(paths[-1], os.O_RDWR | os.O_CREAT))
        os.write(fd, content(paths[-1].name, 40000))
        os.close(os.open(paths[-1], os.O_RDONLY))
    return paths


@pytest.mark.threads
def test_cold_files_are_found_among_open_ones(make_volume, many_descriptors):
    volume = make_volume("96M").mkfs().mount("mem=8M")
    with ExitStack() as held:
        paths = hold_open_until(5 << 20, volume, held)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda number: store(volume / f"new{number}", 40000), range(1000)))
        assert volume.stats()["enospc"] == 0
        assert all(is_intact(path, 40000) for path in paths)


@pytest.mark.parametrize("looked_up", [False, True])
def test_a_volume_full_of_open_files_refuses_until_they_are_closed(looked_up, make_volume,
                                                                   many_descriptors):
    volume = make_volume("32M").mkfs().mount("mem=2M")
    with ExitStack() as held:
        with fails_with(errno.ENOSPC):
            hold_open_until(-1, volume, held)
        before = volume.stats()["device_bytes_read"]
        for number in range(5):
            with fails_with(errno.ENOSPC):
                store(volume / f"refused{number}", 1 << 20)
            for path in volume.path.glob("held*") if looked_up else ():
                path.stat()  # as nginx does, to see if its descriptor is still good
        assert volume.stats()["device_bytes_read"] - before < 4 << 20
    store(volume / "after", 8 << 20)
    assert volume.stats()["objects"] > 300, "closing a file is no reason to evict it"


def fill(directory, size):
    stored = []
    with fails_with(errno.ENOSPC):
        for number in itertools.count():
            stored.append(store(directory / f"{number:05}", size))
    return stored


def test_a_volume_full_of_pinned_files_refuses_without_reading_them(make_volume):
    volume = make_volume("64M").mkfs().mount("mem=4M", "warm=off")
    os.setxattr(volume.path, "user.ucfs.pin", b"1")
    fill(volume.path, 1 << 20)
    os.removexattr(volume.remount().path, "user.ucfs.pin")
    for number in range(400):
        with fails_with(errno.ENOSPC):
            store(volume / f"refused{number % 20}", 1 << 20)
    stats = volume.stats()
    # The cleaner may try the few clusters that have gaps. Eviction would read all, over and over.
    assert stats["device_reads"] < stats["clusters"] / 2 and stats["pinned_bytes"] > 50 << 20


def test_pin_max_leaves_the_rest_to_everybody(make_volume):
    volume = make_volume("32M").mkfs().mount("mem=2M", "pin_max=25")
    with fails_with(errno.EDQUOT):
        for number in itertools.count():
            os.setxattr(store(volume / f"pinned{number}", 200000), "user.ucfs.pin", b"1")
    assert "pin_max=25" in volume.log()
    for number in range(300):
        store(volume / f"other{number}", 200000)
    assert volume.stats()["pinned_bytes"] <= 8 << 20
    assert len(list(volume.path.glob("other*"))) * 200000 > 16 << 20


@pytest.mark.threads
@pytest.mark.parametrize("full", ["enospc", "evict"])
@pytest.mark.parametrize("still_open", [False, True])
def test_a_write_straight_after_an_unlink_gets_its_space(full, still_open, make_volume):
    volume = make_volume("16M").mkfs().mount("mem=2M", f"full={full}")
    os.setxattr(volume.path, "user.ucfs.pin", b"1" if full == "evict" else b"0")
    stored = fill(volume.path, 30000)
    data = bytes(30000)
    for number, path in enumerate(stored[-300:]):
        with descriptor(volume / f"x{number:04}", os.O_WRONLY | os.O_CREAT) as new:
            with descriptor(path, os.O_RDONLY) if still_open else suppress():
                path.unlink()
            assert os.write(new, data) == len(data)
