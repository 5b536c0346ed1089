"""Random operations on a tree, for comparing a volume with the host's file system."""

import mmap
import os
import random
import stat
from pathlib import Path

from .contents import descriptor

CLOSED = 1 << 30  # a descriptor that gives EBADF
NAMES = "abcde"
SIZES = [0, 1, 100, 4096, 5000, 65408, 70000, 300000]


class Side:
    """One of the two trees. Both draw the same random choices."""

    def __init__(self, root: Path, seed: int):
        self.root = root
        self.random = random.Random(seed)
        self.files: dict[int, int] = {}

    def path(self) -> str:
        depth = self.random.choice([1, 1, 1, 2, 2, 3])
        return os.path.join(self.root, *self.random.choices(NAMES, k=depth))

    def size(self) -> int:
        return max(0, self.random.choice(SIZES) + self.random.choice([0, 0, -1, 1, 777]))

    def data(self) -> bytes:
        return self.random.randbytes(self.size())

    def file(self) -> int:
        return self.files.get(self.random.randrange(4), CLOSED)

    def close_all(self) -> None:
        while self.files:
            os.close(self.files.popitem()[1])

    def do_open(self) -> None:
        slot = self.random.randrange(4)
        flags = self.random.choice([os.O_RDWR, os.O_RDWR, os.O_WRONLY])
        flags |= self.random.choice([0, os.O_CREAT, os.O_CREAT, os.O_CREAT | os.O_EXCL])
        flags |= self.random.choice([0, 0, 0, os.O_TRUNC, os.O_APPEND])
        fd = os.open(self.path(), flags, 0o644)
        if slot in self.files:
            os.close(self.files[slot])
        self.files[slot] = fd

    def do_write(self) -> object:
        return os.write(self.file(), self.data())

    def do_pwrite(self) -> object:
        return os.pwrite(self.file(), self.data(), self.size())

    def do_pread(self) -> object:
        return os.pread(self.file(), self.size(), self.size())

    def do_ftruncate(self) -> None:
        os.ftruncate(self.file(), self.size())

    def do_fstat(self) -> object:
        return describe(os.fstat(self.file()))

    def do_fsync(self) -> None:
        if self.random.random() < 0.1:
            os.fsync(self.file())

    def do_write_mapped(self) -> object:
        fd, offset, data = self.file(), self.size(), self.data()
        data = data[:max(0, os.fstat(fd).st_size - offset)]
        if data:
            with mmap.mmap(fd, 0) as mapped:
                mapped[offset:offset + len(data)] = data
                return mapped[:]
        return None

    def do_store(self) -> object:
        data = self.data()
        with descriptor(self.path(), os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as fd:
            return os.write(fd, data)

    def do_load(self) -> object:
        with open(self.path(), "rb") as file:
            return file.read()

    def do_drop_pages(self) -> None:
        os.posix_fadvise(self.file(), 0, 0, os.POSIX_FADV_DONTNEED)

    def do_truncate(self) -> None:
        os.truncate(self.path(), self.size())

    def do_mkdir(self) -> None:
        os.mkdir(self.path())

    def do_rmdir(self) -> None:
        os.rmdir(self.path())

    def do_unlink(self) -> None:
        os.unlink(self.path())

    def do_rename(self) -> None:
        os.rename(self.path(), self.path())

    def do_symlink(self) -> None:
        if self.random.random() < 0.2:
            os.symlink(self.random.choice(NAMES), self.path())

    def do_list(self) -> object:
        return sorted((entry.name, entry.is_symlink()) for entry in os.scandir(self.path()))

    def do_chmod(self) -> None:
        os.chmod(self.path(), 0o700 | self.random.randrange(0o100))

    def do_chown(self) -> None:
        if os.geteuid() == 0:
            os.lchown(self.path(), self.random.randrange(-1, 3), self.random.randrange(-1, 3))

    def do_utime(self) -> object:
        path, times = self.path(), (self.random.randrange(2**60), self.random.randrange(2**60))
        os.utime(path, ns=times)
        return os.stat(path).st_atime_ns, os.stat(path).st_mtime_ns

    def do_setxattr(self) -> None:
        flags = self.random.choice([0, 0, os.XATTR_CREATE, os.XATTR_REPLACE])
        value = self.random.randbytes(self.random.randrange(200))
        os.setxattr(self.path(), f"user.{self.random.choice(NAMES)}", value, flags)

    def do_removexattr(self) -> None:
        os.removexattr(self.path(), f"user.{self.random.choice(NAMES)}")

    def attempt(self, operation: str) -> object:
        try:
            return getattr(self, operation)()
        except OSError as error:
            return error.strerror


OPERATIONS = [name for name in vars(Side) if name.startswith("do_")]


def describe(status: os.stat_result) -> tuple[int, ...]:
    if stat.S_ISDIR(status.st_mode):  # sizes and link counts of directories differ between hosts
        return status.st_mode, status.st_uid, status.st_gid
    return status.st_mode, status.st_uid, status.st_gid, status.st_size, status.st_nlink


def picture_of(directory: Path) -> dict[str, object]:
    picture: dict[str, object] = {}
    inside: object
    for path in directory.iterdir():
        if path.is_symlink():
            inside = os.readlink(path)
        else:
            names = [name for name in os.listxattr(path) if name.startswith("user.")]
            inside = (picture_of(path) if path.is_dir() else hash(path.read_bytes()),
                      {name: os.getxattr(path, name) for name in names})
        picture[path.name] = describe(path.lstat()), inside
    return picture
