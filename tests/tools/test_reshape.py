"""Adding, replacing and growing devices keeps the cache. test_reshape_cuts.c cuts the power."""

import os
import shutil

import pytest

from offline import contents, fill, fsck, refused, survivors
from support import run, wait_until

STATE = b"the proxy's index " * 5000


@pytest.fixture
def filled(make_volume):
    def make(sizes, **options):
        volume = make_volume(sizes, **options).mkfs("-c", "32K").mount("mem=1M")
        files = fill(volume.path, 400) | {"swap.state": STATE}
        (volume / "swap.state").write_bytes(STATE)
        volume.umount()
        return volume, files

    return make


def settle(volume):
    """Mounts until the journal has both its copies again, on the new set of devices."""
    volume.mount()
    wait_until(lambda: volume.stats()["compactions"], "the journal to be compacted")
    volume.umount()
    fsck(volume, "-n", status=0)


def check_survives_losing(volume, index, files):
    volume.devices.pop(index)
    shutil.rmtree(volume.state)
    found = survivors(volume.mount("degraded").path, files)
    assert "swap.state" in found and len(os.listdir(volume / "d1")) == 7


@pytest.mark.parametrize("sizes", [["8M"], ["8M", "8M"]], ids=["to-one", "to-two"])
def test_add(filled, sizes):
    volume, files = filled(sizes)
    new, old_source = volume.directory / "new.img", volume.source
    assert f"Device {len(sizes)}:" in run("mkfs.ucfs", "--add-to", old_source, "-s32M", new).stdout
    assert "missing" in run("mount.ucfs", old_source, volume.path, check=False).stderr
    volume.devices.insert(0, new)
    assert "joins empty" in fsck(volume, "-n", status=0)
    settle(volume)

    files |= fill(volume.mount().path, 500, seed=2, largest=80000)  # more than there was room for
    assert contents(volume.remount().path) == files
    assert volume.stats()["devices"][len(sizes)]["live_bytes"] > 8 << 20
    volume.umount()
    check_survives_losing(volume, 1, files)


@pytest.mark.parametrize("size", ["4M", "16M"])
@pytest.mark.parametrize("ran_degraded", [False, True], ids=["at-once", "after-degraded"])
def test_replace(filled, size, ran_degraded):
    volume, files = filled(["8M", "8M", "8M"])
    old, new = volume.devices.pop(1), volume.directory / "new.img"
    if ran_degraded:
        volume.mount("mem=1M", "degraded").umount()
    assert "Device 1:" in run("mkfs.ucfs", "--replace-in", volume.source, "-s", size, new).stdout
    result = run("mount.ucfs", f"{volume.source}:{old}", volume.path, check=False)
    assert "no longer part" in result.stderr
    volume.devices.append(new)
    volume.options = ("mem=1M",)
    settle(volume)

    found = survivors(volume.mount().path, files)
    assert "swap.state" in found and len(files) / 2 < len(found) < len(files)
    assert volume.stats()["devices_offline"] == 0
    volume.umount()
    check_survives_losing(volume, 0, files)


@pytest.mark.parametrize("loop", [False, True], ids=["image", "loop"])
def test_grow(filled, loop):
    volume, files = filled(["8M", "8M"], loop=loop)
    if loop:
        os.truncate(volume.images[1], 32 << 20)
        run("losetup", "--set-capacity", volume.devices[1])
    run("mkfs.ucfs", "--grow", *([] if loop else ["-s", "32M"]), volume.devices[1])
    fsck(volume, "-n", status=0)
    files |= fill(volume.mount().path, 500, seed=2, largest=80000)
    assert contents(volume.remount().path) == files
    stats = volume.stats()
    assert [device["clusters"] for device in stats["devices"]] == [254, 1022]
    assert stats["rebuilds"] == 0


def test_refusals_change_nothing(make_volume):
    volume = make_volume(["8M", "8M", "8M"]).mkfs()
    other = make_volume("8M").mkfs().images[0]
    first, second, _ = volume.images
    new = volume.directory / "new.img"
    for arguments, says in [
        (["--add-to", volume.source, other], "-f"),
        (["--add-to", volume.source, "-f", second], "in the volume already"),
        (["--add-to", volume.source, "-s", "1M", new], "too small"),
        (["--add-to", volume.source, "-s", "8M", "-L", "x", new], "-L"),
        (["--add-to", volume.source, "-s", "8M", *(f"{new}{n}" for n in range(14))], "16"),
        (["--add-to", f"{first}:{second}", "-s", "8M", new], "name all"),
        (["--add-to", f"{first}:{other}", "-s", "8M", new], "different volumes"),
        (["--replace-in", volume.source, "-s", "8M", new], "no device is missing"),
        (["--replace-in", first, "-s", "8M", new], "every device that stays"),
        (["--grow", first], "enlarge it first"),
        (["--grow", "-s", "6M", first], "cannot shrink"),
        (["--grow", "-s", "16M", first, new], new),
        (["--grow", "--add-to", volume.source, first], "in turn"),
    ]:
        refused("mkfs.ucfs", *arguments, says=says, untouched=[volume.directory, other])
    refused("mkfs.ucfs", "--add-to", volume.mount().source, "-s", "8M", new, says="in use")
    assert not new.exists()
