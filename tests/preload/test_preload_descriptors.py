"""Calls on the library's descriptors give what they give on the host, handled or not."""

import ctypes
import fcntl
import mmap
import os
import select
import socket
import subprocess
import termios

import pytest

from calls import (
    NEW, SMALL_FILE, begin, get, libc, make_hot, mkstemp, numbered, put, read_all, write_all)
from support.contents import content

DATA = content("data", 10_000)
DRAFT = os.O_RDWR | os.O_CREAT | os.O_TRUNC


def in_child(action):
    """The child's exit status."""
    pid = os.fork()
    if pid == 0:
        try:
            action()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(pid, 0)[1]


def by_copy(copy):
    """Shares the offset."""
    try:
        return os.read(copy, 10)
    finally:
        os.close(copy)


def by_mapping(fd, **options):
    with mmap.mmap(fd, 0, **options) as mapped:
        return mapped[:]


def by_writing_a_mapping(fd):
    with mmap.mmap(fd, 0) as mapped:
        mapped[:3] = b"new"


def by_socket(fd):
    here, there = socket.socketpair()
    with here, there:
        socket.send_fds(here, [b"."], [fd])
        return by_copy(socket.recv_fds(there, 1, 1)[1][0])


def by_sendfile(fd, offset):
    here, there = socket.socketpair()
    with here, there:
        return there.recv(os.sendfile(here.fileno(), fd, offset, 3000))


def by_splice(fd):
    out, into = os.pipe()
    os.splice(fd, into, 10)
    os.close(into)
    return by_copy(out)


def by_copy_file_range(fd, path):
    copy = os.open(f"{path}.copy", DRAFT)
    done = os.copy_file_range(fd, copy, 500)
    os.close(copy)
    return done, get(f"{path}.copy")


def by_stdio(fd):
    library, buffer = ctypes.CDLL(None), ctypes.create_string_buffer(len(DATA))
    library.fdopen.restype = ctypes.c_void_p
    stream = ctypes.c_void_p(library.fdopen(fd, b"r"))
    return library.fread(buffer, 1, len(DATA), stream), buffer.raw


def by_readv(fd):
    buffers = [bytearray(7), bytearray(0), bytearray(5000)]
    return os.readv(fd, buffers), os.preadv(fd, buffers[:1], 9997), buffers


def by_statx(fd):
    at_empty_path, basic_stats, status = 0x1000, 0x7ff, ctypes.create_string_buffer(256)
    libc("statx", fd, b"", at_empty_path, basic_stats, status)
    return status[28:30], status[40:48]  # mode and size


def by_spawning(fd):
    os.set_inheritable(fd, True)
    out, into = os.pipe()
    pid = os.posix_spawnp("head", ["head", "-c10"], {}, file_actions=[
        (os.POSIX_SPAWN_DUP2, fd, 0), (os.POSIX_SPAWN_DUP2, into, 1)])
    os.close(into)
    return os.waitpid(pid, 0)[1], by_copy(out)


def with_flags(fd, flags):
    fcntl.fcntl(fd, fcntl.F_SETFL, flags)
    return fcntl.fcntl(fd, fcntl.F_GETFL) & (os.O_ACCMODE | flags), os.write(fd, b"end")


CALLS = {
    "nothing": lambda fd, path: None,
    "read": lambda fd, path: (os.read(fd, 10), os.pread(fd, 100, 9990), os.pread(fd, 1, 20000)),
    "pread before the start": lambda fd, path: os.pread(fd, 1, -1),
    "readv": lambda fd, path: by_readv(fd),
    "write": lambda fd, path: (os.write(fd, b"new"), os.writev(fd, [b"a", b"", b"bc"])),
    "pwrite past a hole": lambda fd, path: os.pwritev(fd, [b"new", b"er"], 20000),
    "write past the buffer": lambda fd, path: write_all(fd, content("more", SMALL_FILE)),
    "pwrite far away": lambda fd, path: os.pwrite(fd, b"far", 3 * SMALL_FILE),
    "lseek": lambda fd, path: [os.lseek(fd, 5, whence) for whence in (1, 2, os.SEEK_DATA)],
    "lseek before the start": lambda fd, path: os.lseek(fd, -5000, os.SEEK_CUR),
    "statx": lambda fd, path: by_statx(fd),
    "F_GETFD": lambda fd, path: fcntl.fcntl(fd, fcntl.F_GETFD),
    "F_SETFL": lambda fd, path: with_flags(fd, os.O_APPEND | os.O_NONBLOCK),
    "FIONREAD": lambda fd, path: fcntl.ioctl(fd, termios.FIONREAD, bytes(4)),
    "poll": lambda fd, path: [len(ready) for ready in select.select([fd], [fd], [], 0)],
    "dup": lambda fd, path: by_copy(libc("dup", fd)),
    "dup2": lambda fd, path: by_copy(os.dup2(fd, 700)),
    "dup3": lambda fd, path: by_copy(os.dup2(fd, 700, inheritable=False)),
    "F_DUPFD": lambda fd, path: by_copy(fcntl.fcntl(fd, fcntl.F_DUPFD, 100)),
    "fork": lambda fd, path: in_child(lambda: os.read(fd, 10)),
    "exec": lambda fd, path: subprocess.check_output(["head", "-c10"], stdin=fd),
    "posix_spawn": lambda fd, path: by_spawning(fd),
    "SCM_RIGHTS": lambda fd, path: by_socket(fd),
    "mmap": lambda fd, path: by_mapping(fd, prot=mmap.PROT_READ),
    "private mmap": lambda fd, path: by_mapping(fd, flags=mmap.MAP_PRIVATE),
    "writable mmap": lambda fd, path: by_writing_a_mapping(fd),
    "sendfile": lambda fd, path: (by_sendfile(fd, 9000), by_sendfile(fd, None)),
    "splice": lambda fd, path: by_splice(fd),
    "copy_file_range": by_copy_file_range,
    "fdopen": lambda fd, path: by_stdio(fd),
    "flock": lambda fd, path: fcntl.flock(fd, fcntl.LOCK_EX),
    "F_SETLK": lambda fd, path: fcntl.lockf(fd, fcntl.LOCK_SH),
    "ftruncate": lambda fd, path: os.ftruncate(fd, 5000),
    "posix_fallocate": lambda fd, path: os.posix_fallocate(fd, 0, 12000),
    "posix_fadvise": lambda fd, path: os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_SEQUENTIAL),
    "fsync": lambda fd, path: os.fsync(fd),
    "fdatasync": lambda fd, path: os.fdatasync(fd),
    "fchmod": lambda fd, path: os.fchmod(fd, 0o604),
    "fchown": lambda fd, path: os.fchown(fd, 1, 2),
    "futimens": lambda fd, path: (os.utime(fd, ns=(1, 2)), os.fstat(fd).st_mtime_ns),
    "fsetxattr": lambda fd, path: (os.setxattr(fd, "user.a", b"b"), os.getxattr(fd, "user.a")),
    "flistxattr": lambda fd, path: os.listxattr(fd),
    "fstatvfs": lambda fd, path: (os.fstatvfs(fd).f_blocks
                                  == os.statvfs(os.path.dirname(path)).f_blocks),
    "fchdir": lambda fd, path: os.fchdir(fd),
    "openat": lambda fd, path: os.open("name", os.O_RDONLY, dir_fd=fd),
    "/proc/self/fd": lambda fd, path: get(f"/proc/self/fd/{fd}"),
}


def opened(state, path):
    if state == "draft":
        return begin(path, DATA, DRAFT)
    put(path, DATA)
    for _ in range(10 * (state == "hot")):
        get(path)
    return os.open(path, os.O_RDONLY)


def observe(call, state, fate, path):
    """All that can be seen of a call, and of its descriptor and its file afterwards."""
    fd = opened(state, path)
    before = os.fstat(fd)
    os.lseek(fd, 100, os.SEEK_SET)
    if fate == "renamed":
        os.rename(path, f"{path}.new")
    elif fate == "unlinked":
        os.unlink(path)
    try:
        result = call(fd, path)
    except OSError as error:
        result = error.strerror
    after = os.fstat(fd)
    seen = (result, os.path.samestat(before, after), after.st_mode, after.st_uid, after.st_size,
            after.st_nlink, os.lseek(fd, 0, os.SEEK_CUR), read_all(fd), os.get_inheritable(fd))
    os.close(fd)
    return seen, get(path), get(f"{path}.new")


@pytest.mark.parametrize("fate", ["named", "renamed", "unlinked"])
@pytest.mark.parametrize("state", ["draft", "read", "hot"])
def test_every_call_works_as_on_the_host(state, fate, volume, cache, client, workdir):
    different = {}
    for (name, call), path in zip(CALLS.items(), numbered(cache, len(CALLS))):
        expected = client(observe, call, state, fate, f"{workdir}/{os.path.basename(path)}")
        seen = client(observe, call, state, fate, path)
        if seen != expected or (get(path), get(f"{path}.new")) != expected[1:]:
            different[name] = [repr(value)[:60] for pair in zip(seen[0], expected[0])
                               if pair[0] != pair[1] for value in pair]
    assert not different, "\n".join(map(str, different.items()))
    stats = volume.stats()
    assert stats["fallbacks_call"] >= 15
    assert state == "draft" or stats["client_hits"] >= len(CALLS)


def test_descriptors_get_the_lowest_free_numbers(volume, cache, client):
    def numbers():
        get(f"{cache}/absent")
        lowest = os.open("/dev/null", os.O_RDONLY)
        os.close(lowest)
        draft = begin(f"{cache}/file", b"data")
        os.close(draft)
        return lowest, draft, os.open(f"{cache}/file", os.O_RDONLY)

    assert len(set(client(numbers))) == 1
    assert volume.stats()["client_hits"] == 1


@pytest.mark.parametrize("close", [
    lambda fd: os.closerange(3, 1 << 16),
    lambda fd: libc("closefrom", 3) and None,
    lambda fd: os.dup2(os.open("/dev/null", os.O_RDONLY), fd),
], ids=["close_range", "closefrom", "dup2"])
def test_other_ways_to_close(close, volume, cache, client, workdir):
    """Closing everything must not leave the library using numbers that the program now has."""
    first, second = numbered(cache, 2)
    fd = client(begin, first, DATA)
    client(close, fd)
    assert get(first) == DATA

    others = client(lambda: [os.open(f"{workdir}/other", NEW | os.O_APPEND) for _ in range(20)])
    client(put, second, DATA)
    client(lambda: [os.write(other, b".") for other in others])
    assert get(second) == DATA and get(f"{workdir}/other") == b"." * 20
    assert volume.stats()["client_calls"]


@pytest.mark.parametrize("size", [5000, 2 * SMALL_FILE])
def test_a_draft_appears_when_its_process_ends_or_forks(size, volume, cache, make_client):
    endings = {
        "exit": lambda: libc("exit", 0),
        "_exit": lambda: os._exit(0),
        "exec": lambda: os.execv("/bin/true", ["true"]),
        "fork": lambda: (in_child(os.getpid), os.kill(os.getpid(), 9)),
        "fsync": lambda: (os.fsync(fd), os.kill(os.getpid(), 9)),
    }
    for name, end in endings.items():
        client, path = make_client(), f"{cache}/{name}"
        fd = client(begin, path, content(name, size))
        assert name not in os.listdir(cache)
        client.begin(end)
        client.process.wait(60)
        assert get(path) == content(name, size), name
    assert volume.stats()["client_calls"] >= len(endings)


def test_a_process_sees_its_own_draft_by_any_call(volume, cache, client):
    looks = {
        "open": lambda path: get(path) == DATA,
        "stat": lambda path: os.stat(path).st_size == len(DATA),
        "access": lambda path: os.access(path, os.R_OK),
        "opendir": lambda path: os.path.basename(path) in os.listdir(cache),
        "fopen": lambda path: libc("fopen", os.fsencode(path), b"r") != 0,
        "realpath": lambda path: libc("realpath", os.fsencode(path), None) != 0,
        "dirfd": lambda path: os.stat(os.path.basename(path), dir_fd=directory).st_size,
        "fdopendir": lambda path: os.path.basename(path) in os.listdir(directory),
        "dots": lambda path: get(f"{cache}/../cache/{os.path.basename(path)}") == DATA,
        "symlink": lambda path: get(f"{link}/{os.path.basename(path)}") == DATA,
        "getxattr": lambda path: os.listxattr(path) == [],
        "utime": lambda path: os.utime(path) is None,
        "chown": lambda path: os.chown(path, 1, 1) is None,
        "truncate": lambda path: os.truncate(path, 1) is None,
        "system": lambda path: os.system(f"test -s {path}") == 0,
    }
    link = volume.directory / "link"
    link.symlink_to(cache)
    directory = client(os.open, cache, os.O_RDONLY | os.O_DIRECTORY)

    def sees(look, path, closed):
        fd = begin(path, DATA)
        if closed:
            os.close(fd)
        try:
            return look(path)
        except FileNotFoundError:
            return False
        finally:
            if not closed:
                os.close(fd)

    paths = iter(numbered(cache, 100))
    assert [(name, closed) for name, look in looks.items() for closed in (False, True)
            if not client(sees, look, next(paths), closed)] == []
    assert volume.stats()["client_stores"] >= len(looks)


def test_a_draft_is_not_a_directory(volume, cache, client):
    calls = get, os.stat, os.mkdir, os.unlink, lambda path: put(path, b"")
    for call, path in zip(calls, numbered(cache, len(calls))):
        client(begin, path, DATA)
        with pytest.raises(NotADirectoryError):
            client(call, f"{path}/below")
    assert volume.stats()["client_calls"]


def test_a_directory_with_a_draft_is_not_empty(volume, cache, client):
    client(os.mkdir, f"{cache}/00")
    client(begin, f"{cache}/00/file", DATA)
    with pytest.raises(OSError, match="not empty"):
        client(os.rmdir, f"{cache}/00")
    assert volume.stats()["client_calls"]


def test_inode_numbers_are_the_mounts(volume, cache, client):
    def store(path, size):
        fd, temporary = mkstemp(cache)
        status = os.fstat(fd)
        write_all(fd, bytes(size))
        os.close(fd)
        os.rename(temporary, path)
        return status

    paths = numbered(cache, 3)
    promised = [client(store, *file) for file in zip(paths, (0, 100, 2 * SMALL_FILE))]
    make_hot(client, volume, paths[1])
    for path, status in zip(paths, promised):
        assert os.path.samestat(client(os.fstat, client(os.open, path, os.O_RDONLY)), status)
        inside, outside = client(os.stat, path), os.stat(path)
        assert os.path.samestat(inside, status)
        for field in filter(lambda name: name.startswith("st_"), dir(inside)):
            assert getattr(inside, field) == getattr(outside, field), field
    assert volume.stats()["client_stores"] >= 2


def test_a_lock_outlasts_the_move_of_another_descriptor(volume, cache, client):
    client(put, f"{cache}/file", b"data")
    reader = client(os.open, f"{cache}/file", os.O_RDONLY)
    assert volume.stats()["client_hits"] == 1
    client(fcntl.lockf, client(os.open, f"{cache}/file", os.O_RDWR), fcntl.LOCK_EX)
    assert client(os.read, reader, 100) == b"data"
    with open(f"{cache}/file", "r+") as file, pytest.raises(BlockingIOError):
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_draft_is_listed_through_a_link_from_outside(volume, cache, client):
    (volume.directory / "link").symlink_to(cache)
    client(begin, f"{cache}/draft", b"data")
    assert os.listdir(cache) == []
    assert client(os.listdir, volume.directory / "link") == ["draft"]


def test_a_child_of_a_fork_without_handlers_attaches_by_itself(volume, cache, client):
    def store_in_child():
        if not (pid := libc("_Fork")):
            put(f"{cache}/child", b"data")
            os._exit(0)
        return os.waitpid(pid, 0)[1]

    client(put, f"{cache}/parent", b"data")
    assert client(store_in_child) == 0
    assert volume.stats()["client_stores"] == 2
