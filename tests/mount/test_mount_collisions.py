"""Two names with one hash, such as "~1a" and "~1b": see tests/unit/colliding_hash.c."""

import errno
import os

import pytest

from support import BUILD
from support.contents import descriptor, fails_with, is_intact, store

SIZE = 20000


@pytest.fixture
def volume(make_volume, monkeypatch):
    monkeypatch.setenv("LD_PRELOAD", str(BUILD / "tests/unit/libcolliding_hash.so"))
    return make_volume().mkfs().mount("mem=1M", "warm=off")


def test_the_kernels_pages_are_not_served_under_the_other_name(volume):
    store(volume / "~1a", SIZE)
    assert is_intact(volume.remount() / "~1a", SIZE)
    for number in range(200):  # until the daemon has forgotten the file's head
        store(volume / str(number), SIZE)
        assert is_intact(volume / str(number), SIZE)
    assert not (volume / "~1b").exists()
    assert is_intact(volume / "~1a", SIZE)


def test_other_lookups_do_not_cancel_the_comparison(volume):
    store(volume / "~1a", SIZE)
    others = [store(volume / str(number), 1) for number in range(4200)]
    volume.remount()
    with descriptor(volume / "~1b", os.O_RDONLY) as fd:
        assert all(path.exists() for path in others)
        with fails_with(errno.EIO):
            os.read(fd, SIZE)
    assert is_intact(store(volume / "~1b", SIZE), SIZE)


def test_a_successor_still_compares(volume):
    for name in ["~1a", "~2a", "~3a"]:
        store(volume / name, SIZE)
    volume.remount()
    with descriptor(volume / "~3a", os.O_RDONLY) as first, \
            descriptor(volume / "~1b", os.O_RDONLY) as wrong:
        assert os.read(first, 1)
        volume.crash()
        with descriptor(volume / "~2a", os.O_RDONLY):
            volume.restart()
            assert is_intact(volume / "~2a", SIZE)
        with fails_with(errno.EIO):
            os.read(wrong, SIZE)


def test_storing_the_other_name_leaves_the_first_its_own_bytes_or_none(volume):
    store(volume / "~1a", SIZE)
    with descriptor(volume / "~1a", os.O_RDONLY) as fd:
        before = os.pread(fd, SIZE, 0)
        assert is_intact(store(volume / "~1b", SIZE), SIZE)
        assert os.pread(fd, SIZE, 0) == before
    assert os.listdir(volume.remount().path) == ["~1b"]


@pytest.mark.parametrize("stem", ["~", "~longer-"])
def test_a_directory_is_not_entered_by_the_other_name(stem, volume):
    (volume / f"{stem}a").mkdir()
    store(volume / f"{stem}a/file", SIZE)
    assert not (volume.remount() / f"{stem}b/file").exists()
    assert is_intact(volume / f"{stem}a/file", SIZE)
