"""What a proxy does with its files, call for call. Clients run these."""

import ctypes
import hashlib
import os

from support.contents import content

NEW = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
EXCLUSIVE = os.O_RDWR | os.O_CREAT | os.O_EXCL
LOG = os.O_WRONLY | os.O_CREAT | os.O_APPEND

# The limits in fs/protocol/protocol.h.
SMALL_FILE = 256 << 10
RING = 1 << 20
OPEN_FILES = 2048
CALLS_AT_ONCE = 64
RESERVED_INODES = 128
CACHED_DIRECTORIES = 8192


def libc(name, *arguments):
    """For functions that Python lacks."""
    result = getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments)
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def mkstemp(directory):
    name = ctypes.create_string_buffer(os.fsencode(f"{directory}/aptmpXXXXXX"))
    return libc("mkstemp", name), os.fsdecode(name.value)


def nginx_temporary(path, number=1):
    digest = hashlib.md5(os.fsencode(os.path.basename(path))).hexdigest()
    return f"{os.path.dirname(path)}/{digest}.{number:010}"


def write_all(fd, data):
    while data:
        data = data[os.write(fd, data):]


def read_all(fd):
    parts = []
    while part := os.read(fd, 1 << 18):
        parts.append(part)
    return b"".join(parts)


def begin(path, data, flags=NEW, mode=0o644):
    """Leaves the file open."""
    fd = os.open(path, flags, mode)
    try:
        write_all(fd, data)
    except OSError:
        os.close(fd)
        raise
    return fd


def put(path, data, flags=NEW, mode=0o644):
    """As Squid stores a file."""
    os.close(begin(path, data, flags, mode))


def put_as_apache(path, data):
    fd, temporary = mkstemp(os.path.dirname(path))
    try:
        write_all(fd, data)
    finally:
        os.close(fd)
    os.rename(temporary, path)


def put_as_nginx(path, data):
    temporary = nginx_temporary(path, os.getpid())
    fd = begin(temporary, data, EXCLUSIVE, 0o600)
    try:
        os.chmod(temporary, 0o600)
        os.rename(temporary, path)
    finally:
        os.close(fd)


WAYS_TO_PUT = [put, put_as_apache, put_as_nginx]


def open_index(directory):
    """Squid writes a new index at each start, and then opens it to append."""
    put(f"{directory}/swap.state", b"")
    return os.open(f"{directory}/swap.state", LOG)


def get(path):
    """The file's bytes, or None if it is absent."""
    try:
        fd = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return None
    try:
        return read_all(fd)
    finally:
        os.close(fd)


def numbered(directory, count, first=0):
    """Squid's kind of name."""
    return [f"{directory}/{number:08X}" for number in range(first, first + count)]


def data_of(path, size):
    return content(os.path.basename(path), size)


def put_all(paths, size, way=put):
    for path in paths:
        way(path, data_of(path, size))


def wrong_among(paths, size):
    """Those that are absent too."""
    return [path for path in paths if get(path) != data_of(path, size)]


def become(uid, groups=()):
    os.setgroups(groups)
    os.setgid(uid)
    os.setuid(uid)


def make_hot(client, volume, path):
    """Reads the file until that no longer takes the daemon."""
    for _ in range(100):
        with volume.counting() as rise:
            client(get, path)
        if rise["client_hits"] == 1 and rise["client_round_trips"] == 0:
            return
    raise AssertionError(f"{path} is not kept in the client: {rise}")
