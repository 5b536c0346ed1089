"""Bit flips on the device, and every kind of bad state directory, seen through the mount."""

import os
import random
import shutil

import pytest

from offline import contents, fill, flip, survivors, write_at
from support import require, run

PAGE = 4096


def copy_images(source, target):
    for image, copy in zip(source.images, target.images):
        run("cp", "--sparse=always", image, copy)


@pytest.mark.unsanitized
def test_200_bit_flips_lose_at_most_400_of_12000_objects(make_volume):
    volume = make_volume("64M").mkfs().mount("mem=16M")
    files = fill(volume.path, 12000, largest=6000)
    volume.umount()

    # Only blocks that were written, so that no flip is wasted on empty space.
    image = volume.images[0].read_bytes()
    written = [at for at in range(0, len(image), PAGE) if image[at:at + PAGE] != bytes(PAGE)]
    generator = random.Random(200)
    for _ in range(200):
        offset = generator.choice(written) + generator.randrange(PAGE)
        flip(volume.images[0], offset, generator.randrange(8))
    without_snapshot = make_volume("64M")
    copy_images(volume, without_snapshot)

    for damaged, rebuilds in (volume, 0), (without_snapshot, 1):
        found = survivors(damaged.mount("mem=16M").path, files)
        lost = len(files) - len(found)
        print(f"{lost} objects lost with {rebuilds} rebuilds")
        assert 100 <= lost <= 400
        stats = damaged.stats()
        assert (stats["rebuilds"], stats["objects_lost"]) == (rebuilds, lost)
        assert "damaged" in damaged.log()
        listed = damaged.remount().path.glob("*/*/*")
        assert {str(path.relative_to(damaged.path)) for path in listed} == found


# ---- The ways in which LMDB's file can go wrong ----

def database(volume):
    (path,) = volume.state.rglob("snapshot.mdb")
    return path


def pages(path):
    """Offsets of the pages after the two meta pages."""
    return range(2 * PAGE, path.stat().st_size, PAGE)


def zero_the_first_meta_page(path):
    write_at(path, 0, bytes(PAGE))


def truncate(path):
    os.truncate(path, 3 * PAGE)


def empty(path):
    os.truncate(path, 0)


def zero_pages(path):
    for offset in pages(path)[::2]:
        write_at(path, offset, bytes(PAGE))


def fill_pages_with_garbage(path):
    for offset in pages(path)[::2]:
        write_at(path, offset, random.Random(offset).randbytes(PAGE))


def flip_a_bit_in_each_page(path):
    for offset in pages(path):
        flip(path, offset + random.Random(offset).randrange(PAGE // 2, PAGE))


def flip_a_bit_in_a_name(path):
    content = path.read_bytes()
    assert b"file123" in content
    write_at(path, 0, content.replace(b"file123", b"gile123"))


def remove(path):
    shutil.rmtree(path.parent)


DAMAGE = [zero_the_first_meta_page, truncate, empty, zero_pages, fill_pages_with_garbage,
          flip_a_bit_in_each_page, flip_a_bit_in_a_name, remove]


@pytest.fixture
def lmdb_may_leak(workdir, monkeypatch):
    """The library jumps out of an LMDB call that faults, and LMDB's allocation is left behind."""
    (workdir / "leaks").write_text("leak:mdb_txn_begin\n")
    monkeypatch.setenv("LSAN_OPTIONS", f"suppressions={workdir}/leaks:print_suppressions=0")


@pytest.fixture
def filled(lmdb_may_leak, make_volume):
    """A mounted volume and its files. Some were deleted, and must stay so."""
    volume = make_volume("32M").mkfs().mount("mem=4M")
    files = fill(volume.path, 400, largest=2000)
    volume.sync()
    for name in list(files)[:50]:
        (volume / name).unlink()
        del files[name]
    return volume, files


def check_then_healed(volume, files):
    """The tree is whole and takes changes, and the next mount finds a good snapshot."""
    assert contents(volume.path) == files
    files = {**files, **fill(volume.path, 20, seed=9)}
    assert contents(volume.remount().path) == files
    assert contents(volume.remount().path) == files
    stats = volume.stats()
    assert (stats["rebuilds"], stats["snapshot_errors"], stats["objects_lost"]) == (0, 0, 0)


@pytest.mark.parametrize("damage", DAMAGE)
def test_snapshot_damaged_before_mounting(filled, damage):
    volume, files = filled
    volume.umount()
    damage(database(volume))
    assert contents(volume.mount().path) == files
    assert volume.stats()["rebuilds"] == 1
    check_then_healed(volume, files)


@pytest.mark.parametrize("damage", DAMAGE)
def test_snapshot_damaged_while_mounted(filled, damage):
    volume, files = filled
    damage(database(volume.remount()))
    check_then_healed(volume, files)


def test_stale_snapshot(filled, workdir):
    """The disk was mounted elsewhere, and changed there."""
    volume, files = filled
    volume.umount()
    here, volume.state = volume.state, workdir / "elsewhere"
    (volume.mount() / files.popitem()[0]).unlink()
    files |= fill(volume.path, 30, seed=2)
    volume.umount()
    volume.state = here
    check_then_healed(volume.mount(), files)


@pytest.mark.parametrize("diverged", [False, True], ids=["ahead", "diverged"])
def test_snapshot_of_another_history(filled, make_volume, diverged):
    """The disk was restored from a copy, which may have gone its own way meanwhile."""
    volume, files = filled
    volume.umount()
    copy = make_volume("32M")
    copy_images(volume, copy)
    fill(volume.mount().path, 30, seed=2)
    volume.umount()
    if diverged:
        files |= fill(copy.mount("mem=4M").path, 30, seed=3)
        copy.umount()
    copy_images(copy, volume)
    assert volume.mount().stats()["rebuilds"] == 1
    check_then_healed(volume, files)


def test_snapshot_of_another_volume(filled, make_volume):
    volume, files = filled
    other = make_volume("32M").mkfs().mount("mem=4M")
    fill(other.path, 30, seed=2)
    other.umount()
    volume.umount()
    shutil.copyfile(database(other), database(volume))
    assert volume.mount().stats()["rebuilds"] == 1
    check_then_healed(volume, files)


@pytest.fixture
def small_state(make_volume, cleanup):
    """A mounted volume whose state directory is a small file system of its own."""
    require("root")
    volume = make_volume("32M").mkfs()
    volume.state.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=1M", "ucfs-test-state", volume.state)
    cleanup.callback(run, "umount", "--lazy", volume.state)
    files = fill(volume.mount("mem=4M", "commit=1").path, 100, largest=2000)
    return volume, files


def use_up_space(directory):
    space = os.statvfs(directory)
    (directory / "ballast").write_bytes(bytes(space.f_bavail * space.f_frsize))


def check_service_goes_on(volume, files):
    files |= fill(volume.path, 1500, seed=2, largest=500)
    volume.sync()
    assert contents(volume.path) == files
    assert contents(volume.remount().path) == files
    assert volume.stats()["snapshot_errors"] > 0
    assert str(volume.state) in volume.log()


@pytest.mark.parametrize("mounted", [False, True], ids=["before", "while-mounted"])
def test_full_state_directory(small_state, mounted):
    volume, files = small_state
    if not mounted:
        volume.umount()
    use_up_space(volume.state)
    check_service_goes_on(volume if mounted else volume.mount(), files)
    (volume.state / "ballast").unlink()
    check_then_healed(volume, files)


@pytest.mark.parametrize("has_snapshot", [True, False])
def test_read_only_state_directory(small_state, has_snapshot):
    volume, files = small_state
    volume.umount()
    if not has_snapshot:
        database(volume).unlink()
    run("mount", "-o", "remount,ro", volume.state)
    check_service_goes_on(volume.mount(), files)
    run("mount", "-o", "remount,rw", volume.state)
    check_then_healed(volume, files)
