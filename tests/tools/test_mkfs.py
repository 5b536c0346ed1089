"""mkfs.ucfs: what it makes, and what it refuses."""

import os
import struct

import pytest

from offline import fingerprint, read_at, refused, write_at
from support import require, run

UUID = "0f5d6a3c-7b1e-4c52-9a44-2d8e61c0b7f9"


@pytest.fixture
def image(workdir):
    run("truncate", "--size", "16M", workdir / "disk.img")
    return workdir / "disk.img"


def cluster_size(image):
    return struct.unpack("<I", read_at(image, 20, 4))[0]


def make_partition_table(image):
    entry = struct.pack("<B3xB3xII", 0, 0x83, 2048, 8192)
    write_at(image, 446, entry.ljust(64, b"\0") + b"\x55\xaa")


def test_label_uuid_and_cluster_size_reach_the_mount(make_volume):
    volume = make_volume("64M")
    said = run("mkfs.ucfs", "-L", "web cache", "-U", UUID, "-c", "128K", volume.source).stdout
    for words in (UUID, "web cache", "128 KiB", "64 MiB", "510 clusters"):
        assert words in said
    stats = volume.mount().stats()
    assert (stats["uuid"], stats["label"]) == (UUID, "web cache")
    assert stats["devices"][0]["clusters"] == 510
    assert os.listdir(volume.path) == []


@pytest.mark.parametrize("size, expected", [("4M", 64 << 10), ("64M", 256 << 10), ("2T", 1 << 20)])
def test_an_image_of_any_size_takes_few_writes(workdir, size, expected):
    image = workdir / "new.img"
    result = run("mkfs.ucfs", "-q", "-s", size, image)
    assert result.stdout + result.stderr == ""
    assert cluster_size(image) == expected
    assert image.stat().st_blocks * 512 < 8 << 20
    assert image.stat().st_mode & 0o077 == 0, "an image holds every user's files"


def test_mkfs_t_ucfs(image):
    require("mkfs")
    run("mkfs", "-t", "ucfs", "-L", "by mkfs", image)
    assert read_at(image, 92, 8) == b"by mkfs\0"


def test_a_block_device(make_volume):
    volume = make_volume("32M", loop=True)
    refused("mkfs.ucfs", "-s", "16M", volume.source, says="-s", untouched=volume.images)
    (volume.mkfs().mount() / "file").write_text("kept")
    assert (volume.remount() / "file").read_text() == "kept"


@pytest.mark.parametrize("arguments, says", [
    (["-x"], "unknown option -x"),
    (["-qx"], "unknown option -x"),
    (["--sise=1G"], "--sise"),
    (["-L"], "must follow -L"),
    (["-L", "x" * 64], "63"),
    (["-U", "1234"], "bad UUID"),
    (["-c", "48K"], "bad cluster size"),
    (["-c", "16K"], "bad cluster size"),
    (["-c", "4194368K"], "bad cluster size"),
    (["-c", "1M"], "too small"),
    (["-s", "1.5G"], "bad image size"),
    (["-s", "0"], "bad image size"),
    (["-s", "-1"], "bad image size"),
    (["-s", "1G\nB"], "bad image size"),
    (["-s", "99999999999P"], "bad image size"),
    (["-s", "1M"], "too small"),
    (["-s", "900T"], "too large"),
    (["-s", "16M", "16384"], "is a size"),
])
def test_bad_arguments_change_nothing(image, arguments, says):
    refused("mkfs.ucfs", image, *arguments, says=says, untouched=[image.parent])


def test_bad_devices_change_nothing(image, workdir):
    (workdir / "alias").symlink_to(image)
    (workdir / "empty").touch()
    os.mkfifo(workdir / "fifo")
    for paths, says in [
        ([], "no device"),
        ([workdir / "absent"], "-s"),
        ([workdir / "empty"], "too small"),
        ([workdir], "block device"),
        ([workdir / "fifo"], "block device"),
        ([image, workdir / "absent"], "absent"),
        ([image, workdir / "alias"], "twice"),
        ([f"{image}:{image}"], "spaces"),
        (["-s", "8M", *(workdir / f"{number}.img" for number in range(17))], "16"),
    ]:
        refused("mkfs.ucfs", *paths, says=says, untouched=[workdir])


@pytest.mark.parametrize("arguments", [["-s", "1M"], ["-s", "8M", "no/such/folder.img"]])
def test_a_refusal_leaves_no_new_image(workdir, monkeypatch, arguments):
    monkeypatch.chdir(workdir)
    refused("mkfs.ucfs", "new.img", *arguments, says=".img")
    assert os.listdir(workdir) == []


@pytest.mark.parametrize("command, says", [
    ("mkfs.ext4", "ext4"), ("mkswap", "swap"), ("mkfs.ucfs", "UCFS"), (None, "partition table")])
def test_only_force_overwrites(image, command, says):
    require("blkid")
    if command:
        require(command)
        run(command, image)
    else:
        make_partition_table(image)
    refused("mkfs.ucfs", image, says=[says, "-f"], untouched=[image])
    refused("mkfs.ucfs", "-s", "8M", image, says=[says, "-f"], untouched=[image])
    run("mkfs.ucfs", "-f", image)
    assert run("blkid", "--probe", image, check=False).stdout == "", "an old signature is left"


def test_a_volume_is_known_by_its_backup_superblock(image):
    run("mkfs.ucfs", image)
    write_at(image, 0, bytes(4096))
    refused("mkfs.ucfs", image, says="UCFS", untouched=[image])


def test_every_device_is_checked_before_any_is_written(make_volume):
    volume = make_volume(["8M", "8M"])
    make_partition_table(volume.images[1])
    refused("mkfs.ucfs", *volume.images, says=volume.images[1:], untouched=volume.images)


def test_formatting_again_with_the_same_uuid_leaves_nothing(make_volume):
    volume = make_volume("16M").mkfs("-U", UUID).mount()
    (volume / "old").write_text("old")
    volume.umount()
    assert os.listdir(volume.mkfs("-f", "-U", UUID).mount().path) == []


@pytest.mark.parametrize("loop", [False, True], ids=["image", "loop"])
def test_force_does_not_overwrite_a_mounted_volume(make_volume, loop):
    volume = make_volume("16M", loop=loop).mkfs().mount()
    (volume / "file").write_text("kept")
    for path in {*volume.devices, *volume.images}:
        refused("mkfs.ucfs", "-f", path, says="in use")
    assert (volume.remount() / "file").read_text() == "kept"


def test_force_does_not_overwrite_a_device_that_another_holds(make_volume):
    volume = make_volume("16M", loop=True)
    before = fingerprint(*volume.images)
    with os.fdopen(os.open(volume.source, os.O_RDONLY | os.O_EXCL)):
        refused("mkfs.ucfs", "-f", volume.source, says="in use")
        refused("mkfs.ucfs", "-f", volume.images[0], says=["in use", volume.source])
    assert fingerprint(*volume.images) == before
