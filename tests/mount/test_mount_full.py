"""A full volume, where the kernel holds every inode and serves the hot files by itself."""

import errno
import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import wait_until
from support.contents import content, descriptor, fails_with, is_intact, store

DEVICE = 32 << 20


def size_of(name):
    return random.Random(name).choice([2000, 6000, 20000, 50000, 150000])


def flood(directories, prefix, total, between=lambda: None):
    written = number = 0
    while written < total:
        name = f"{prefix}{number}"
        written += size_of(name)
        store(directories[number % len(directories)] / name, size_of(name))
        number += 1
        if number % 10 == 0:
            between()


def intact_bytes(directories):
    """Eviction may still be going on, so a listed file may be gone; none may be wrong."""
    total = 0
    for path in (path for directory in directories for path in directory.iterdir()):
        try:
            assert is_intact(path, size_of(path.name)), path
            total += size_of(path.name)
        except FileNotFoundError:
            continue
    return total


@pytest.mark.parametrize("directory_count", [1, 16])
def test_ten_times_the_device(directory_count, make_volume):
    volume = make_volume(str(DEVICE)).mkfs().mount("mem=2M")
    directories = [volume / f"{number:02X}" for number in range(directory_count)]
    for directory in *directories, volume / "pinned", volume / "empty":
        directory.mkdir()
    os.setxattr(volume / "pinned", "user.ucfs.pin", b"1")
    kept = [store(volume / name, 20000) for name in ("swap.state", "pinned/child", "open")]
    hot = [store(volume / f"hot{number}", 20000) for number in range(20)]

    def read_hot_files():
        assert all(is_intact(path, 20000) for path in hot)

    with descriptor(volume / "open", os.O_RDONLY) as fd:
        flood(directories, "file", 10 * DEVICE, read_hot_files)
        assert os.read(fd, 30000) == content("open", 20000)
        assert is_intact(volume / "open", 20000)

    assert volume.stats()["enospc"] == 0
    volume.remount()
    assert all(is_intact(path, 20000) for path in kept + hot)
    assert (volume / "empty").is_dir()
    assert intact_bytes(directories) + 20000 * len(kept + hot) >= 0.75 * DEVICE


def test_hot_files_stay_though_no_hit_ever_reached_the_daemon(make_volume):
    volume = make_volume("16M").mkfs().mount("mem=2M")
    sizes = {store(volume / f"whole-pages{number}", 1 << 16): 1 << 16 for number in range(5)}
    for path in (volume / f"read-back{number}" for number in range(5)):  # as nginx does
        with descriptor(path, os.O_RDWR | os.O_CREAT) as fd:
            os.write(fd, content(path.name, 20000))
            sizes[path] = len(os.pread(fd, 20000, 0))
    heads = [store(volume / f"head{number}", 20000) for number in range(5)]

    def read_hot_files():
        assert all(is_intact(path, size) for path, size in sizes.items())
        for path in heads:  # as for a reply of 304
            with descriptor(path, os.O_RDONLY) as fd:
                assert os.read(fd, 500) == content(path.name, 500)

    flood([volume.path], "file", 48 << 20, read_hot_files)
    assert volume.stats()["evictions"] > 0
    volume.remount()
    read_hot_files()


@pytest.mark.threads
def test_writers_and_readers_on_a_full_volume(make_volume):
    volume = make_volume("16M").mkfs().mount("mem=1M")
    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(flood, [volume.path], prefix, 12 << 20) for prefix in "abcd"]
        while not all(writer.done() for writer in writers):
            for name in os.listdir(volume.path)[::20]:
                try:
                    data = (volume / name).read_bytes()
                except FileNotFoundError:
                    continue
                assert data == content(name, len(data))
        for writer in writers:
            writer.result()
    assert volume.stats()["evictions"] > 0
    assert intact_bytes([volume.remount().path]) > 8 << 20


def test_enospc_is_clean_and_deleting_recovers(make_volume):
    volume = make_volume(str(DEVICE)).mkfs().mount("mem=2M", "full=enospc")
    for lap in range(3):
        stored = []
        with fails_with(errno.ENOSPC):
            while True:
                stored.append(store(volume / f"{lap}-{len(stored)}", 30000))
        assert len(stored) * 30000 >= 0.75 * DEVICE
        assert volume.stats()["evictions"] == 0
        if lap == 1:
            volume.remount()
        assert all(is_intact(path, 30000) for path in stored)
        for path in volume.path.iterdir():
            path.unlink()
        wait_until(lambda: os.statvfs(volume.path).f_bavail * 512 > 0.75 * DEVICE, "free space")


def test_a_file_larger_than_the_volume_gets_enospc(make_volume):
    volume = make_volume("8M").mkfs().mount("mem=1M")
    with fails_with(errno.ENOSPC):
        store(volume / "huge", 16 << 20)
    (volume / "huge").unlink(missing_ok=True)  # once closed, it may be evicted
    wait_until(lambda: os.statvfs(volume.path).f_bavail * 512 > 2 << 20, "free space")
    assert is_intact(store(volume / "small", 1 << 20), 1 << 20)
