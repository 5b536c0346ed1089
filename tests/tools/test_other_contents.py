"""Devices and files that hold something else, and devices that are to hold something else."""

import os
import pty
import struct

import pytest

from offline import fingerprint, flip, read_at, refused, write_at
from support import require, run

BLOCK = 4096


@pytest.fixture
def disk(make_volume):
    return make_volume("16M")


def refused_by_mount_and_fsck(volume, says):
    """Returns what they said."""
    require("/dev/fuse")
    before = [path.stat().st_mtime_ns for path in volume.images]
    results = [run(*command, check=False) for command in (
        ["mount.ucfs", volume.source, volume.path, "-o", f"state={volume.state}"],
        ["fsck.ucfs", "-y", "--state", volume.state, volume.source])]
    assert [result.returncode for result in results] == [32, 8]
    for result in results:
        (line,) = result.stderr.splitlines()
        assert all(str(words) in line for words in says), line
    assert [path.stat().st_mtime_ns for path in volume.images] == before
    return "".join(result.stderr for result in results)


# ---- Naming what is there ----

@pytest.mark.parametrize("formerly_ours", [False, True], ids=["new", "formerly ours"])
@pytest.mark.parametrize("command, size, says", [
    ("mkfs.ext4 -qF -E nodiscard -L home", "16M", "(ext4) labelled home"),
    ("mkfs.xfs -qfK", "300M", "(xfs)"),
    ("mkswap", "16M", "(swap)"),
], ids=["ext4", "xfs", "swap"])
def test_another_file_system_is_named(command, size, says, formerly_ours, make_volume):
    require(command.split()[0])
    volume = make_volume(size)
    if formerly_ours:
        volume.mkfs()
    run(*command.split(), volume.source)
    assert "mkfs" not in refused_by_mount_and_fsck(volume, [volume.source, says])


def test_a_partition_table_is_named(disk):
    entry = struct.pack("<B3xB3xII", 0, 0x83, 2048, 8192)
    write_at(disk.images[0], 446, entry.ljust(64, b"\0") + b"\x55\xaa")
    assert "mkfs" not in refused_by_mount_and_fsck(disk, ["partition table (dos)", "name a part"])


def test_an_encrypted_volume_is_named(disk):
    write_at(disk.images[0], 0, b"LUKS\xba\xbe\0\1")
    assert "mkfs" not in refused_by_mount_and_fsck(disk, ["encrypted volume (crypto_LUKS)"])


def test_one_foreign_block_device_among_several_is_named(make_volume):
    require("mkfs.ext4")
    volume = make_volume(["16M", "16M"], loop=True).mkfs()
    run("mkfs.ext4", "-qF", volume.devices[1])
    assert "mkfs" not in refused_by_mount_and_fsck(volume, [volume.devices[1], "(ext4)"])


def test_only_a_blank_device_is_said_to_need_formatting(disk):
    refused_by_mount_and_fsck(disk, ["format it with mkfs.ucfs"])
    write_at(disk.images[0], 0, b"Dear diary")
    assert "format it" not in refused_by_mount_and_fsck(disk, ["holds other data"])


# ---- Asking before overwriting ----

def mkfs_on_a_terminal(*arguments, answer=b"\4"):
    ours, theirs = pty.openpty()
    try:
        os.write(ours, answer)
        return run("mkfs.ucfs", *arguments, stdin=theirs, check=False)
    finally:
        os.close(ours)
        os.close(theirs)


def is_ucfs(path):
    return run("fsck.ucfs", "--probe", path, check=False).returncode == 0


@pytest.mark.parametrize("offset", [0, 9_000_001, -1], ids=["start", "middle", "end"])
def test_a_terminal_is_asked_about_a_file_that_is_not_blank(offset, disk):
    (file,) = disk.images
    os.truncate(file, (16 << 20) + 100)
    write_at(file, offset, b"x")
    before = fingerprint(file)
    for answer in b"n\n", b"\n", b"\4":
        result = mkfs_on_a_terminal("-q", file, answer=answer)
        assert result.returncode == 1
        assert f"{file} is a file of 16 MiB that is not blank. Overwrite it?" in result.stderr
        assert fingerprint(file) == before
    assert mkfs_on_a_terminal(file, answer=b"y\n").returncode == 0
    assert is_ucfs(file)


def test_one_no_changes_no_file(workdir):
    files = [workdir / name for name in ("new.img", "first.txt", "second.txt")]
    for file in files[1:]:
        file.write_text("a short text")
    before = fingerprint(*files)
    result = mkfs_on_a_terminal("-s", "8M", *files, answer=b"yes, that one can certainly go\nn\n")
    assert (result.returncode, result.stderr.count("Overwrite it?")) == (1, 2)
    assert fingerprint(*files) == before


def test_adding_a_file_to_a_volume_asks_too(disk, workdir):
    (workdir / "notes").write_text("a short text")
    before = fingerprint(workdir / "notes", *disk.mkfs().images)
    result = mkfs_on_a_terminal("--add-to", disk.source, "-s", "16M", workdir / "notes")
    assert result.returncode == 1 and "Overwrite it?" in result.stderr
    assert fingerprint(workdir / "notes", *disk.images) == before


def test_nobody_is_asked_without_need(make_volume, workdir):
    sparse, zeros, forced, scripted, small = (make_volume("8M").images[0] for _ in range(5))
    zeros.write_bytes(bytes((8 << 20) + 100))
    device = make_volume("8M", loop=True)
    for file in forced, scripted, small, device.images[0]:
        write_at(file, 0, b"old")
    for arguments in [sparse], [zeros], ["-f", forced], device.devices, ["-s8M", workdir / "new"]:
        result = mkfs_on_a_terminal(*arguments)
        assert (result.returncode, result.stderr) == (0, "")
    assert run("mkfs.ucfs", scripted, input="n\n").stderr == ""
    assert is_ucfs(scripted)
    said = mkfs_on_a_terminal("-c", "1M", small).stderr
    assert "too small" in said and "Overwrite" not in said


# ---- Erasing ----

def assert_no_label(image):
    assert b"UCFS" not in image.read_bytes()


@pytest.mark.parametrize("sectors", [(), (4096, 512)], ids=["images", "disks"])
def test_erase_removes_what_wipefs_cannot_see(sectors, make_volume):
    require("wipefs", "blkid")
    volume = make_volume(["16M", "16M"], sectors=sectors).mkfs()
    for device in volume.devices:
        assert run("wipefs", "--all", device).stdout == ""
        assert run("blkid", "--probe", device, check=False).stdout == ""
        assert is_ucfs(device)
    said = run("mkfs.ucfs", "--erase", *volume.devices).stdout
    for device, image in zip(volume.devices, volume.images):
        assert str(device) in said and not is_ucfs(device)
        assert_no_label(image)
    refused_by_mount_and_fsck(volume, ["not formatted"])
    volume.mkfs()  # without -f


@pytest.mark.parametrize("damage", [
    lambda image: write_at(image, 0, bytes(2 * BLOCK)),
    lambda image: (flip(image, 100), flip(image, 100 - BLOCK)),
    lambda image: os.truncate(image, 20 << 20),
    lambda image: os.truncate(image, 12 << 20),
], ids=["backup only", "both damaged", "enlarged", "shrunk"])
def test_erase_finds_the_labels_of_a_damaged_volume(damage, disk):
    (image,) = disk.mkfs().images
    damage(image)
    for offset in 2 * BLOCK, -3 * BLOCK:
        write_at(image, offset, b"kept")
    assert run("mkfs.ucfs", "-q", "--erase", image).stdout == ""
    assert_no_label(image)
    assert read_at(image, 2 * BLOCK, 4) == read_at(image, -3 * BLOCK, 4) == b"kept"


def test_erase_touches_nothing_unless_all_is_ours_and_idle(disk, make_volume):
    require("mkswap")
    other, former, mounted = make_volume("8M"), make_volume("8M").mkfs(), make_volume("8M")
    write_at(other.images[0], 0, b"Dear diary")
    run("mkswap", former.source)
    (mounted.mkfs().mount() / "file").write_text("kept")
    disk.mkfs()
    for arguments, says in [
        ([other.source], "no UCFS volume"),
        (["-f", other.source], "no UCFS volume"),
        (["-f", former.source], "(swap)"),
        (["-f", mounted.source], "in use"),
        ([disk.source], "twice"),
        ([disk.directory / "absent"], "absent"),
        (["-s", "8M"], "leave out"),
        (["--grow"], "do not go together"),
    ]:
        refused("mkfs.ucfs", "--erase", disk.source, *arguments, says=says,
                untouched=[*disk.images, *other.images, *former.images])
    assert (mounted.remount() / "file").read_text() == "kept"


def test_erase_needs_force_for_half_of_a_mirror(disk):
    """An array with its metadata at the end shows the volume at the start of each member."""
    (image,) = disk.mkfs().images
    os.truncate(image, 17 << 20)
    write_at(image, -65536, struct.pack("<III", 0xa92b4efc, 0, 90))
    refused("mkfs.ucfs", "--erase", image, says=["linux_raid_member", "-f"], untouched=[image])
    run("mkfs.ucfs", "--erase", "-f", image)
    assert_no_label(image)
