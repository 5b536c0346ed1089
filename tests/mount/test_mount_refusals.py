"""A mistake gets one line with its cause and cure and a non-zero exit, and changes nothing."""

import ctypes
import os
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import LoopDevice, is_mounted, require, run
from support.contents import assert_refused, is_intact, store


def picture_of(directory):
    return {path: path.is_file() and hash(path.read_bytes()) for path in directory.rglob("*")}


def refuse(volume, *arguments):
    before = picture_of(volume.directory)
    result = run("mount.ucfs", "-o", f"state={volume.state}", *arguments, check=False)
    assert not is_mounted(volume.path)
    assert picture_of(volume.directory) == before
    return result


@pytest.fixture
def unmounted(make_volume):
    require("/dev/fuse")
    return make_volume("8M").mkfs()


@pytest.mark.parametrize("option, cause, cure", [
    ("colour=red", "colour", "mount.ucfs(8)"),
    ("mem=lots", "mem=lots", "256M"),
    ("mem=1K", "mem=1K", "at least 1M"),
    ("mem=", "mem=", "256M"),
    ("mem=99999999999999999999G", "mem=9", "256M"),
    ("commit=-1", "commit=-1", "seconds"),
    ("full=panic", "panic", "evict|enospc"),
    ("foreground=yes", "foreground", "mount.ucfs(8)"),
    ("two\nlines\033[2J", "two", "mount.ucfs(8)"),
    ("state=" + "x" * 9000, "longer", "shorten"),
], ids=lambda value: repr(value[:20]))
def test_wrong_option(option, cause, cure, unmounted):
    result = refuse(unmounted, unmounted.source, unmounted.path, "-o", option)
    assert_refused(result, cause, cure)
    assert "\033" not in result.stderr


def test_wrong_command_lines(unmounted):
    source, path = unmounted.source, unmounted.path
    assert_refused(refuse(unmounted, source), "DEVICE DIR")
    assert_refused(refuse(unmounted, source, source, path), "colons")
    assert_refused(refuse(unmounted, source, path, "--fast"), "--fast")
    assert_refused(refuse(unmounted, source, path, "-o"), "-o needs a value")
    assert_refused(refuse(unmounted, path, source), "not a directory")
    assert_refused(refuse(unmounted, f"{source}:", path), "empty")


def test_missing_mount_point(unmounted):
    missing = unmounted.directory / "missing"
    assert_refused(refuse(unmounted, unmounted.source, missing), missing, "mkdir")


def test_state_directory_inside_the_mount(unmounted):
    option = f"state={unmounted.path}/../mnt/state"
    assert_refused(refuse(unmounted, unmounted.source, unmounted.path, "-o", option), "state")


@pytest.mark.parametrize("source", ["/no/such/disk", "UUID=not-there", "LABEL=not there"])
def test_missing_device(source, unmounted):
    assert_refused(refuse(unmounted, source, unmounted.path), source)


@pytest.mark.parametrize("loop", [False, True])
def test_unformatted_device(loop, make_volume):
    blank = make_volume("8M", loop=loop)
    assert_refused(refuse(blank, blank.source, blank.path), blank.source, "mkfs.ucfs")


@pytest.mark.parametrize("size", [0, 512, 1 << 20, 7 << 20])
def test_device_too_small(size, unmounted):
    os.truncate(unmounted.images[0], size)
    assert_refused(refuse(unmounted, unmounted.source, unmounted.path), unmounted.source)


def test_newer_format(unmounted):
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.argtypes, xxh3.restype = [ctypes.c_char_p, ctypes.c_size_t], ctypes.c_uint64
    with open(unmounted.images[0], "r+b") as image:
        sealed = bytearray(image.read(4096)[8:])
        struct.pack_into("<I", sealed, 8, 99)  # the version, after the magic
        for offset, whence in (0, os.SEEK_SET), (-4096, os.SEEK_END):
            image.seek(offset, whence)
            image.write(struct.pack("<Q", xxh3(bytes(sealed), len(sealed))) + sealed)
    assert_refused(refuse(unmounted, unmounted.source, unmounted.path), "99")


@pytest.mark.parametrize("loop", [False, True])
def test_second_mount_by_any_name(loop, make_volume, workdir, cleanup):
    volume = make_volume("8M", loop=loop).mkfs().mount()
    store(volume / "file", 1000)
    another = LoopDevice(volume.images[0])
    cleanup.callback(another.close)
    in_table = run("findmnt", "-no", "SOURCE", volume.path).stdout.strip()
    (workdir / "second").mkdir()

    def mount(source):
        return run("mount.ucfs", source, workdir / "second", "-o", f"state={workdir}/state",
                   check=False)

    with ThreadPoolExecutor() as pool:  # each waits a while for the first to go
        for result in pool.map(mount, [volume.images[0], in_table, another.path]):
            assert_refused(result, "in use", "unmount")
    assert is_intact(volume.remount() / "file", 1000)


def test_fake_mount_touches_nothing(unmounted):
    assert refuse(unmounted, unmounted.source, unmounted.path, "-fnv").returncode == 0


@pytest.mark.parametrize("program", ["mount.ucfs", "umount.fuse.ucfs"])
def test_help_and_version(program):
    assert run(program, "--help").stdout.startswith(f"Usage: {program} ")
    assert run(program, "--version").stdout.startswith(f"{program} 0.")
