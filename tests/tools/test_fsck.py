"""fsck.ucfs: each problem is found by -n, which changes nothing, and repaired by -y for good."""

import os
import pty
import random
import re
import shutil

import pytest

from offline import contents, fill, fingerprint, flip, fsck, read_at, refused, write_at
from support import BUILD, require, run, wait_until

BLOCK = 4096
CLUSTER = 32 << 10
MARKER = b"a run of bytes that is nowhere else on the disk"


@pytest.fixture
def filled(make_volume):
    """An unmounted volume and its files, with a journal of several segments."""
    volume = make_volume("8M").mkfs("-c", "32K", "-L", "a b").mount("mem=4M")
    files = fill(volume.path, 1000, largest=600)
    files["large"] = bytes(20000) + MARKER + bytes(20000)
    files["swap.state"] = MARKER.upper()
    for name in "large", "swap.state":
        (volume / name).write_bytes(files[name])
    volume.umount()
    return volume, files


def places_of(volume, needle):
    image = volume.images[0].read_bytes()
    return [found.start() for found in re.finditer(re.escape(needle), image)]


def journal_blocks(volume):
    """The offsets of both copies of each journal block, oldest first."""
    copies = {}
    for offset in places_of(volume, b"UCFj"):
        header = read_at(volume.images[0], offset - 8, 28)
        position = int.from_bytes(header[16:24], "little"), int.from_bytes(header[24:], "little")
        copies.setdefault(position, []).append(offset - 8)
    return [copies[position] for position in sorted(copies)]


def find_and_repair(volume, says, *options):
    before = fingerprint(*volume.images, volume.state)
    report = fsck(volume, "-n", *options, status=4)
    assert says in report
    assert fingerprint(*volume.images, volume.state) == before
    assert says in fsck(volume, "-y", *options, status=1)
    repaired = fingerprint(*volume.images, volume.state)
    fsck(volume, "-y", *options, status=0)
    assert fingerprint(*volume.images, volume.state) == repaired
    return report


def check_whole(volume, files):
    """From the snapshot and from the device alone, with nothing left for the daemon to mend."""
    for rebuilds in 0, 1:
        assert contents(volume.mount().path) == files
        stats = volume.stats()
        assert (stats["rebuilds"], stats["checksum_errors"], stats["objects_lost"]) == (
            rebuilds, 0, 0)
        volume.umount()
        shutil.rmtree(volume.state)


def test_a_sound_volume_is_left_alone(filled):
    volume, files = filled
    before = fingerprint(*volume.images, volume.state)
    for options in ["-n"], ["-y"], ["-p"], ["-a", "-f", "-C0"], ["-r"], []:
        fsck(volume, *options, status=0)
    assert f"Files and directories: {len(files) + 8}\n" in fsck(volume, "-n", status=0)
    assert fingerprint(*volume.images, volume.state) == before
    assert "100%" in run("fsck.ucfs", "-n", "--progress", volume.source).stderr


def test_a_missing_snapshot_is_no_problem(make_volume):
    volume = make_volume("8M").mkfs()
    fsck(volume, "-y", status=0)
    fill(volume.mount().path, 10)
    volume.umount()
    shutil.rmtree(volume.state)
    assert "no snapshot" in fsck(volume, "-y", status=0)
    assert not volume.state.exists()


def test_a_kill_is_no_problem(filled):
    volume, files = filled
    fill(volume.mount("commit=3600").path, 50, seed=2)
    volume.sync()
    (volume / "large").unlink()
    wait_until(lambda: volume.stats()["delete_flushes"])
    fill(volume.path, 50, seed=3)
    volume.kill()
    run("umount", "-ic", volume.path)
    # Another test's new namespace may hold a copy of the mount for a moment.
    wait_until(lambda: not run("losetup", "-j", volume.source).stdout, "the loop device to detach")
    report = fsck(volume, "-n", status=0)
    assert "not cleanly unmounted" in report
    assert f"Files and directories: {len(files) + 8 + 58 - 1}\n" in report


@pytest.mark.parametrize("offset, says", [
    (0, "superblock is damaged: at the start"), (-BLOCK, "superblock is damaged: at the end"),
    (BLOCK, "anchor is damaged: at the start"), (-2 * BLOCK, "anchor is damaged: at the end")])
def test_labels(make_volume, offset, says):
    volume = make_volume("8M").mkfs().mount()
    volume.umount()
    original = volume.images[0].read_bytes()
    write_at(volume.images[0], offset, bytes(BLOCK))
    find_and_repair(volume, says)
    assert volume.images[0].read_bytes() == original
    flip(volume.images[0], offset + 100)
    fsck(volume, "-p", status=1)
    assert volume.images[0].read_bytes() == original


def test_a_damaged_file_goes_alone(filled):
    volume, files = filled
    flip(volume.images[0], *places_of(volume, MARKER))
    fsck(volume, "-p", status=0)
    assert "/large\n" in find_and_repair(volume, "a file is damaged")
    del files["large"]
    check_whole(volume, files)


def test_a_pinned_file_gets_its_second_copy_back(filled):
    volume, files = filled
    first, second = places_of(volume, MARKER.upper())
    flip(volume.images[0], first)
    find_and_repair(volume, "one copy of a file is damaged")
    assert len(set(places_of(volume, MARKER.upper())) - {second}) >= 1
    check_whole(volume, files)


def test_a_cluster_header_costs_no_file(filled):
    volume, files = filled
    (offset,) = places_of(volume, MARKER)
    flip(volume.images[0], offset - offset % CLUSTER + 20)
    find_and_repair(volume, "header is damaged")
    check_whole(volume, files)


def test_a_wiped_cluster_costs_only_its_files(filled):
    volume, files = filled
    offset = places_of(volume, files["d1/3/file500"])[0] // CLUSTER * CLUSTER
    cluster = read_at(volume.images[0], offset, CLUSTER)
    write_at(volume.images[0], offset, bytes(CLUSTER))
    find_and_repair(volume, "a file is damaged")
    check_whole(volume, {name: data for name, data in files.items() if data not in cluster})


@pytest.mark.parametrize("copy", [0, 1])
def test_one_copy_of_the_journal(filled, copy):
    volume, files = filled
    for offsets in journal_blocks(volume):
        flip(volume.images[0], offsets[copy] + 100)
    find_and_repair(volume, "one copy of the journal")
    check_whole(volume, files)


def test_copies_damaged_in_different_places_lose_nothing(filled):
    volume, files = filled
    for copy, offset in enumerate(journal_blocks(volume)[3]):
        flip(volume.images[0], offset + 100 + copy)
    shutil.rmtree(volume.state)
    assert "both copies" not in find_and_repair(volume, "one copy of the journal")
    check_whole(volume, files)


@pytest.mark.parametrize("blocks", [slice(3, 4), slice(8, 16)], ids=["block", "segment"])
def test_the_snapshot_makes_up_for_both_copies(filled, blocks):
    volume, files = filled
    for offset in sum(journal_blocks(volume)[blocks], []):
        flip(volume.images[0], offset + 100)
    find_and_repair(volume, "both copies of the journal")
    check_whole(volume, files)


def test_both_copies_and_no_snapshot(filled):
    volume, files = filled
    for offset in journal_blocks(volume)[3]:
        flip(volume.images[0], offset + 100)
    shutil.rmtree(volume.state)
    find_and_repair(volume, "both copies of the journal")
    left = contents(volume.mount().path)
    volume.umount()
    assert left.items() < files.items() and len(left) > len(files) - 200
    check_whole(volume, left)


@pytest.mark.parametrize("damage", ["flipped", "truncated", "stale"])
def test_an_unusable_snapshot(filled, make_volume, damage):
    volume, files = filled
    database = volume.state / "snapshot.mdb"
    if damage == "flipped":
        write_at(database, 0, database.read_bytes().replace(b"file123", b"gile123"))
    elif damage == "truncated":
        os.truncate(database, 3 * BLOCK)
    else:
        image = volume.images[0].read_bytes()
        fill(volume.mount().path, 10, seed=2)
        volume.umount()
        volume.images[0].write_bytes(image)
    find_and_repair(volume, "the snapshot is damaged")
    check_whole(volume, files)


@pytest.mark.parametrize("fault, says", [
    ("count", "count of entries is wrong"), ("orphan", "cannot be reached"),
    ("digest", "incomplete"), ("snapshot", "disagrees with the journal")])
def test_contradictions_with_right_checksums(filled, fault, says):
    volume, files = filled
    run(BUILD / "tests/tools/contradict", volume.source, f"state={volume.state}", fault, "large")
    find_and_repair(volume, says)
    if fault == "digest":
        del files["large"]
    check_whole(volume, files)


@pytest.mark.parametrize("seed", [1, 2])
def test_one_repair_mends_scattered_damage(make_volume, seed):
    generator = random.Random(seed)
    volume = make_volume(["8M", "8M"]).mkfs("-c", "32K").mount("mem=1M")
    files = fill(volume.path, 500)
    volume.umount()
    for image in volume.images:
        for size in [1, BLOCK, CLUSTER] * 30:
            write_at(image, generator.randrange(2 * BLOCK, 7 << 20), generator.randbytes(size))
    find_and_repair(volume, "a file is damaged")
    left = contents(volume.mount().path)
    volume.umount()
    assert left.items() < files.items()
    check_whole(volume, left)


def test_a_terminal_is_asked(filled):
    volume, _ = filled
    flip(volume.images[0], 100)
    for answer, status in (b"\n", 4), (b"y\n", 1), (b"", 0):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        fsck(volume, status=status, stdin=theirs)
        os.close(ours)
        os.close(theirs)


def test_names_stay_text(make_volume):
    volume = make_volume("8M").mkfs("-L", "\x1b[2J\n").mount()
    (volume / "\x1b[2J\nx").write_bytes(MARKER)
    number = os.getxattr(volume / "\x1b[2J\nx", "user.ucfs.clusters").decode()
    volume.umount()
    said = fsck(volume, "--dump-cluster", number, status=0)
    flip(volume.images[0], *places_of(volume, MARKER))
    said += fsck(volume, "-n", status=4)
    assert said.count("\\x1b[2J\\x0ax") == 2
    assert "\x1b" not in said + fsck(volume, "--probe", status=0)


def test_several_devices(make_volume):
    volume = make_volume(["8M", "12M", "8M"]).mkfs().mount()
    files = fill(volume.path, 300)
    volume.umount()
    report = run("fsck.ucfs", "-n", "--state", volume.state, *reversed(volume.images)).stdout
    for index, image in enumerate(volume.images):
        assert f"Device {index}: {image}" in report
    for offset in BLOCK, -2 * BLOCK:
        flip(volume.images[1], offset + 100)
    find_and_repair(volume, f"anchor is damaged: at the end of {volume.images[1]}")
    check_whole(volume, files)

    volume.devices.pop()
    refused("fsck.ucfs", "-y", volume.source, says="--degraded", status=8, untouched=volume.images)
    assert "Device 2: not given" in fsck(volume, "-p", status=0)
    find_and_repair(volume, "on a device that is lost", "--degraded")


def test_dumps(filled):
    volume, _ = filled
    labels = fsck(volume, "--dump-super", status=0)
    assert re.search(r"Label: +a b\n.*Cluster size: +32768\n.*State: +clean\n", labels, re.S)
    offset = places_of(volume, MARKER.upper())[0]
    assert "swap.state\n" in fsck(volume, "--dump-cluster", offset // CLUSTER - 1, status=0)
    journal = f"0:{journal_blocks(volume)[0][0] // CLUSTER - 1}"
    assert ", file3\n" in fsck(volume, "-n", "--dump-cluster", journal, status=0)
    for bad in "254", "1:0", "0:254", "-1", "x", "":
        refused("fsck.ucfs", "--dump-cluster", bad, volume.source, says="no cluster", status=8)


def test_probe_works_while_mounted(filled):
    volume, _ = filled
    uuid = volume.mount().stats()["uuid"]
    assert dict(line.split("=") for line in fsck(volume, "--probe", status=0).splitlines()) == {
        "ID_FS_TYPE": "ucfs", "ID_FS_USAGE": "filesystem", "ID_FS_UUID": uuid,
        "ID_FS_UUID_ENC": uuid, "ID_FS_LABEL": "a_b", "ID_FS_LABEL_ENC": "a\\x20b"}
    refused("fsck.ucfs", "-y", volume.source, says="in use", status=8)


def test_fsck_t_ucfs(make_volume):
    require("fsck")
    volume = make_volume("8M").mkfs()
    flip(volume.images[0], 100)
    for option, status in ("-n", 4), ("-a", 1), ("-n", 0):
        assert run("fsck", "-t", "ucfs", option, volume.source, check=False).returncode == status


def test_refusals(make_volume):
    volume = make_volume("8M")
    image = volume.images[0]
    assert fsck(volume, "--probe", status=8) == ""
    for arguments, says, status in [
        ([], "no device", 16),
        (["-n", "-y", image], "only one", 16),
        (["-x", image], "-x", 16),
        (["--state", "a,rw", image], "state directory", 16),
        (["-y", image], "not formatted", 8),
        (["-y", volume / "absent"], "absent", 8),
    ]:
        refused("fsck.ucfs", *arguments, says=says, status=status, untouched=[image])


def test_a_leftover_backup_does_not_overwrite_another_file_system(make_volume):
    require("mkswap")
    volume = make_volume("8M").mkfs()
    write_at(volume.images[0], 0, bytes(2 * BLOCK))
    run("mkswap", volume.source)
    refused("fsck.ucfs", "-y", volume.source, says="another file system", status=8,
            untouched=volume.images)
