"""The model's operations, and a proxy's, for several processes that share a tree."""

import os
import stat
import zlib
from typing import NamedTuple

from calls import EXCLUSIVE, LOG, NEW, begin, get, mkstemp, nginx_temporary, put, read_all
from support.model import CLOSED, OPERATIONS, Side, describe

SIZES = [0, 1, 100, 100, 3000, 3000, 4096, 5000, 20000, 70000, 256 << 10, 300000]


class Identity(NamedTuple):
    device: int
    inode: int


class Process(Side):
    """
    Takes turns with the others. The library leaves a name to the kernel once that holds it, so the
    names in use keep moving on.
    """

    here = None  # in a client, its own

    def __init__(self, root, seed):
        super().__init__(root, seed)
        self.turn = 0
        self.written = set()  # slots

    def take_turn(self, turn, operations):
        """Ends by closing what it wrote, since only then must the others see it."""
        self.turn = turn
        results = [self.attempt(operation) for operation in operations]
        for slot in self.written & self.files.keys():
            os.close(self.files.pop(slot))
        self.written.clear()
        return [zlib.crc32(result) if isinstance(result, bytes) else result for result in results]

    def directory(self):
        newest = self.turn // 24
        return self.random.choice([f"{self.root}/{newest:02X}"] * 6 + [
            f"{self.root}/{newest:02X}/{self.turn // 6:02X}", f"{self.root}/{newest + 1:02X}"])

    def path(self):
        if self.random.random() < 0.04:
            return self.random.choice([self.directory(), f"{self.directory()}/swap.state"])
        path = f"{self.directory()}/{self.turn + self.random.randrange(6):08X}"
        return self.random.choice([path] * 40 + [f"{path}/", f"{path}/x", f"{path}/../00000000"])

    def size(self):
        return max(0, self.random.choice(SIZES) + self.random.choice([0, 0, -1, 1, 777]))

    def file(self):
        return self.files[self.random.choice(sorted(self.files))] if self.files else CLOSED

    def keep(self, fd, written):
        slot = self.random.randrange(4)
        if slot in self.files:
            os.close(self.files[slot])
        self.files[slot] = fd
        (self.written.add if written else self.written.discard)(slot)

    def identity(self, target):
        status = os.stat(target)
        return Identity(status.st_dev, status.st_ino)

    def rename_making_directories(self, old, new):
        try:
            try:
                os.rename(old, new)
            except FileNotFoundError:
                os.mkdir(os.path.dirname(new), 0o700)
                os.rename(old, new)
        except OSError:
            os.unlink(old)
            raise

    def do_open(self):
        flags = self.random.choice([os.O_RDWR, os.O_WRONLY])
        flags |= self.random.choice([0, os.O_CREAT, os.O_CREAT | os.O_EXCL])
        self.keep(os.open(self.path(), flags, 0o644), written=True)

    def do_open_new(self):
        flags = self.random.choice([os.O_RDWR, os.O_WRONLY, os.O_WRONLY | os.O_APPEND])
        self.keep(os.open(self.path(), flags | os.O_CREAT | os.O_TRUNC, 0o640), written=True)

    def do_open_to_read(self):
        fd = os.open(self.path(), os.O_RDONLY)
        if stat.S_ISDIR(os.fstat(fd).st_mode):  # whose size differs between hosts
            os.close(fd)
        else:
            self.keep(fd, written=False)

    def do_read(self):
        return os.read(self.file(), self.size())

    def do_seek(self):
        whence = self.random.choice([os.SEEK_SET, os.SEEK_CUR, os.SEEK_END])
        return os.lseek(self.file(), self.random.choice([0, 1, -1]) * self.size(), whence)

    def do_writev(self):
        return os.writev(self.file(), [self.data()[:5000] for _ in range(3)])

    def do_dup(self):
        self.keep(os.dup(self.file()), written=True)

    def do_get(self):
        return get(self.path())

    def do_get_often(self):
        path = self.path()
        return [zlib.crc32(get(path) or b"absent") for _ in range(6)]

    def do_stat(self):
        return describe(self.random.choice([os.stat, os.lstat])(self.path()))

    def do_identify(self):
        return self.identity(self.random.choice([self.path(), self.file()]))

    def do_mkdir_above(self):
        os.mkdir(self.directory())

    def do_store_as_squid(self):
        path, data = self.path(), self.data()
        put(path, data, NEW | self.random.choice([0, os.O_APPEND]))
        put(f"{os.path.dirname(path)}/swap.state", data[:72], LOG)

    def do_open_log(self):
        self.keep(begin(f"{self.directory()}/swap.state", self.data()[:72], LOG), written=True)

    def do_store_as_apache(self):
        path, data = self.path(), self.data()
        fd, temporary = mkstemp(self.root)
        identity = self.identity(fd)
        os.write(fd, data)
        os.close(fd)
        self.rename_making_directories(temporary, path)
        return identity

    def do_store_as_nginx(self):
        path, data = self.path(), self.data()
        temporary = nginx_temporary(path)
        try:
            fd = begin(temporary, data, EXCLUSIVE, 0o600)
        except FileNotFoundError:
            os.mkdir(os.path.dirname(path), 0o700)
            fd = begin(temporary, data, EXCLUSIVE, 0o600)
        self.keep(fd, written=True)
        os.chmod(temporary, 0o660)
        self.rename_making_directories(temporary, path)
        os.lseek(fd, 0, os.SEEK_SET)
        return self.identity(fd) if read_all(fd) == data else "read back wrong"


class HostProcess(Process):
    """Keeps each inode that it has named alive, so that a number means one file for good."""

    def __init__(self, root, seed, kept):
        super().__init__(root, seed)
        self.kept = kept

    def identity(self, target):
        identity = super().identity(target)
        if identity not in self.kept:
            path = f"/proc/self/fd/{target}" if isinstance(target, int) else target
            self.kept[identity] = os.open(path, os.O_PATH)
        return identity


# Each of the plain model's operations has a weight of 1, unless it is here.
WEIGHTS = dict.fromkeys(OPERATIONS, 1) | {
    "do_store_as_squid": 8, "do_store_as_apache": 8, "do_store_as_nginx": 8, "do_open_new": 6,
    "do_get": 14, "do_get_often": 8, "do_open_to_read": 5, "do_read": 5, "do_pread": 4,
    "do_write": 6, "do_writev": 2, "do_pwrite": 2, "do_seek": 3, "do_fstat": 3, "do_stat": 6,
    "do_identify": 8, "do_unlink": 8, "do_rename": 3, "do_mkdir_above": 3, "do_open_log": 2,
    "do_dup": 1,
}
