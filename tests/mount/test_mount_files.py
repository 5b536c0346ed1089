"""What docs/files.md promises, beyond what the comparison with the host covers."""

import ctypes
import errno
import mmap
import multiprocessing
import os
import socket
import stat
import struct

import pytest

from support import require, run, wait_until
from support.contents import NOBODY, acting_as, content, descriptor, fails_with, is_intact, store


def test_inode_numbers_survive_renames_and_remounts(volume):
    (volume / "directory").mkdir()
    number = store(volume / "old", 100).stat().st_ino
    (volume / "old").rename(volume / "directory/new")
    volume.remount()
    assert (volume / "directory/new").stat().st_ino == number
    assert [entry.inode() for entry in os.scandir(volume / "directory")] == [number]


def test_a_block_device_gives_its_own_number(make_volume):
    volume = make_volume("8M", loop=True).mkfs().mount()
    assert volume.path.stat().st_dev == volume.devices[0].stat().st_rdev


def test_listings_start_with_the_dots_and_hold_each_name_once(volume):
    names = [f"{number}-{'x' * (number % 200)}" for number in range(2000)]
    for name in names:
        (volume / name).touch()
    listed = run("ls", "-f", volume.path).stdout.split()
    assert listed[:2] == [".", ".."] and sorted(listed[2:]) == sorted(names)

    for entry in os.scandir(volume.path):  # deleting as it goes, like a cache manager
        os.unlink(entry)
    assert os.listdir(volume.path) == []


def test_limits_and_refusals(volume):
    longest = store(volume / ("n" * 1024), 10)
    odd = store(volume / "caf\u00e9 \n%2F", 10)
    with fails_with(errno.ENAMETOOLONG):
        store(volume / ("n" * 1025), 10)
    with fails_with(errno.EPERM):
        os.link(longest, volume / "link")
    with fails_with(errno.EPERM):
        os.mknod(volume / "null", stat.S_IFCHR, os.makedev(1, 3))
    with fails_with(errno.EOPNOTSUPP):
        os.setxattr(longest, "trusted.name", b"value")
    assert "not supported" in run("fallocate", "-l", "1M", odd, check=False).stderr
    assert sorted(os.listdir(volume.remount().path)) == sorted([longest.name, odd.name])


def test_fifos_sockets_and_long_links(volume):
    os.mkfifo(volume / "fifo")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(volume / "socket"))
    os.symlink("t" * 4095, volume / "link")
    volume.remount()
    assert (volume / "fifo").is_fifo() and (volume / "socket").is_socket()
    assert os.readlink(volume / "link") == "t" * 4095


def test_statfs_follows_the_contents(volume):
    def used():
        space = os.statvfs(volume.path)
        assert space.f_frsize == 512 and space.f_namemax == 1024
        return (space.f_blocks - space.f_bavail) * space.f_frsize

    empty = used()
    assert store(volume / "file", 10_000_000).stat().st_blocks == -(-10_000_000 // 512)
    assert 10_000_000 <= used() - empty < 11_000_000
    (volume / "file").unlink()
    wait_until(lambda: used() - empty < 1_000_000, "the space to come back")


def test_shared_mapping_and_sendfile_of_a_creating_descriptor(volume):
    with descriptor(volume / "file", os.O_RDWR | os.O_CREAT) as fd:
        os.write(fd, b"a" * 5000)
        with mmap.mmap(fd, 5000) as mapped:
            mapped[10:20] = b"b" * 10
            os.pwrite(fd, b"c" * 10, 15)
            assert mapped[:30] == os.pread(fd, 30, 0) == b"a" * 10 + b"b" * 5 + b"c" * 10 + b"a" * 5
            mapped[4990:] = b"d" * 10
        os.write(fd, b"e" * 10)
        near, far = socket.socketpair()
        with near, far:
            os.sendfile(near.fileno(), fd, 4990, 20)
            assert far.recv(20) == b"d" * 10 + b"e" * 10
    assert (volume.remount() / "file").read_bytes()[4980:] == b"a" * 10 + b"d" * 10 + b"e" * 10


def follow(path, expected):
    """Reads the end of a file again and again, until it is complete."""
    with descriptor(path, os.O_RDONLY) as fd:
        seen = 0
        while seen < len(expected):
            start = max(0, seen - 100)
            data = os.pread(fd, 4096, start)
            seen = start + len(data)
            assert data == expected[start:seen], f"wrong bytes after {start}"


def watch_size(path, size):
    """Asks the daemon each time, so that the kernel hears of a new size by two ways at once."""
    force_sync, statx_size, size_offset = 0x2000, 0x200, 40
    libc, status = ctypes.CDLL(None), ctypes.create_string_buffer(256)
    while struct.unpack_from("=Q", status, size_offset)[0] < size:
        assert libc.statx(-1, bytes(path), force_sync, statx_size, status) == 0


@pytest.mark.threads
def test_reading_a_file_while_it_grows(volume):
    """Writes that bypassed the kernel's pages would let readers see the last page's padding."""
    path, expected = volume / "growing", content("growing", 4_000_000)
    with multiprocessing.Pool(4) as pool, descriptor(path, os.O_WRONLY | os.O_CREAT) as fd:
        readers = [pool.apply_async(follow, (path, expected)) for _ in range(3)]
        readers.append(pool.apply_async(watch_size, (path, len(expected))))
        for offset in range(0, len(expected), 200):
            os.write(fd, expected[offset:offset + 200])
        for reader in readers:
            reader.get(60)


def test_a_creator_writes_through_the_kernel_s_pages(volume):
    """The sure sign of what the test above can only catch by chance."""
    assert is_intact(store(volume / "file", 1 << 16), 1 << 16)
    assert volume.stats()["bytes_served"] == 0


def test_read_only_mount_changes_nothing(make_volume):
    volume = make_volume("8M").mkfs().mount()
    store(volume / "file", 5000)
    volume.umount()
    before = [hash(image.read_bytes()) for image in volume.images]
    assert is_intact(volume.mount("ro") / "file", 5000)
    with fails_with(errno.EROFS):
        store(volume / "file", 1)
    volume.umount()
    assert [hash(image.read_bytes()) for image in volume.images] == before


def test_other_users_meet_the_usual_checks(volume):
    require("root")
    secret, public = store(volume / "secret", 100), store(volume / "public", 100)
    secret.chmod(0o600)
    (volume / "shared").mkdir()
    (volume / "shared").chmod(0o1777)
    roots = store(volume / "shared/roots", 100)
    assert is_intact(secret, 100)  # the kernel now has its pages

    with acting_as(NOBODY):
        assert is_intact(public, 100)
        assert store(volume / "shared/own", 10).stat().st_uid == NOBODY
        for forbidden in (secret.read_bytes, public.unlink, roots.unlink,
                          lambda: os.getxattr(secret, "user.ucfs.clusters"),
                          lambda: os.setxattr(public, "user.ucfs.pin", b"1")):
            with fails_with(errno.EACCES, errno.EPERM):
                forbidden()


def test_a_hint_needs_a_readable_target(volume):
    require("root")
    os.chown(store(volume / "page", 100), 0, 4242)
    (volume / "page").chmod(0o640)
    os.chown(store(volume / "part", 100), NOBODY, NOBODY)
    with acting_as(NOBODY), fails_with(errno.EACCES, errno.ENOENT):
        os.setxattr(volume / "part", "user.ucfs.collocate", b"page")
    with acting_as(NOBODY, groups=[7, 4242]):
        os.setxattr(volume / "part", "user.ucfs.collocate", b"page")
    assert volume.stats()["hints"] == 1


@pytest.mark.parametrize("reopen", [False, True])
def test_another_user_s_write_clears_set_id_bits(reopen, volume):
    require("root")
    path = volume / "program"
    with descriptor(path, os.O_WRONLY | os.O_CREAT) as fd:
        path.chmod(0o6777)
        os.write(fd, b"by root")
        assert stat.S_IMODE(path.stat().st_mode) == 0o6777
        with acting_as(NOBODY):
            if reopen:
                with open(path, "ab") as file:
                    file.write(b"by another")
            else:
                os.write(fd, b"by another")
    assert stat.S_IMODE(path.stat().st_mode) == 0o777


def test_set_id_bits_from_an_earlier_mount_go_as_they_do_on_the_host(volume, workdir):
    def as_nobody(change):
        def changed(path):
            with acting_as(NOBODY):
                change(path)
        return changed

    def append(path):
        with open(path, "ab") as file:
            file.write(b"more")

    def chown(path):
        os.chown(path, 4242, -1)

    def without_fsetid(*command):
        return lambda path: run("setpriv", "--bounding-set=-fsetid", *command, path)

    require("root")
    unprivileged = [append, lambda path: os.truncate(path, 1), lambda path: path.write_bytes(b"")]
    changes = [chown, *unprivileged, *map(as_nobody, unprivileged),
               without_fsetid("truncate", "--size=1"), without_fsetid("sh", "-c", 'echo >>"$0"')]
    (workdir / "host").mkdir(mode=0o755)
    files = [[store(top / str(number), 100) for number in range(len(changes))]
             for top in (volume.path, workdir / "host")]
    for path in sum(files, []):
        path.chmod(0o6777)
    volume.remount()
    for paths in files:
        for change, path in zip(changes, paths):
            change(path)
    ours, hosts = ([stat.S_IMODE(path.stat().st_mode) for path in paths] for paths in files)
    assert ours == hosts and set(ours) == {0o777, 0o6777}

    (volume / "directory").mkdir()
    (volume / "directory").chmod(0o2775)
    chown(volume / "directory")
    assert stat.S_IMODE((volume / "directory").stat().st_mode) == 0o2775


def test_copies_take_only_the_user_s_attributes(volume):
    os.setxattr(store(volume / "file", 100), "user.note", b"kept")
    assert os.listxattr(volume.path) == []
    assert run("cp", "-a", volume / "file", volume / "copy").stderr == ""
    assert os.listxattr(volume / "copy") == ["user.note"]
