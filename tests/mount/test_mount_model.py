"""A seeded random sequence of operations must give the same results as on the host."""

import mmap
import os
import random
import stat

import pytest

from contents import descriptor

CLOSED = 1 << 30  # a descriptor that gives EBADF
NAMES = "abcde"
SIZES = [0, 1, 100, 4096, 5000, 65408, 70000, 300000]


class Side:
    """One of the two trees. Both draw the same random choices."""

    def __init__(self, root, seed):
        self.root = root
        self.random = random.Random(seed)
        self.files = {}

    def path(self):
        depth = self.random.choice([1, 1, 1, 2, 2, 3])
        return os.path.join(self.root, *self.random.choices(NAMES, k=depth))

    def size(self):
        return max(0, self.random.choice(SIZES) + self.random.choice([0, 0, -1, 1, 777]))

    def data(self):
        return self.random.randbytes(self.size())

    def file(self):
        return self.files.get(self.random.randrange(4), CLOSED)

    def close_all(self):
        while self.files:
            os.close(self.files.popitem()[1])

    def do_open(self):
        slot = self.random.randrange(4)
        flags = self.random.choice([os.O_RDWR, os.O_RDWR, os.O_WRONLY])
        flags |= self.random.choice([0, os.O_CREAT, os.O_CREAT, os.O_CREAT | os.O_EXCL])
        flags |= self.random.choice([0, 0, 0, os.O_TRUNC, os.O_APPEND])
        fd = os.open(self.path(), flags, 0o644)
        if slot in self.files:
            os.close(self.files[slot])
        self.files[slot] = fd

    def do_write(self):
        return os.write(self.file(), self.data())

    def do_pwrite(self):
        return os.pwrite(self.file(), self.data(), self.size())

    def do_pread(self):
        return os.pread(self.file(), self.size(), self.size())

    def do_ftruncate(self):
        os.ftruncate(self.file(), self.size())

    def do_fstat(self):
        return describe(os.fstat(self.file()))

    def do_fsync(self):
        if self.random.random() < 0.1:
            os.fsync(self.file())

    def do_write_mapped(self):
        fd, offset, data = self.file(), self.size(), self.data()
        data = data[:max(0, os.fstat(fd).st_size - offset)]
        if data:
            with mmap.mmap(fd, 0) as mapped:
                mapped[offset:offset + len(data)] = data
                return mapped[:]

    def do_store(self):
        data = self.data()
        with descriptor(self.path(), os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as fd:
            return os.write(fd, data)

    def do_load(self):
        with open(self.path(), "rb") as file:
            return file.read()

    def do_drop_pages(self):
        os.posix_fadvise(self.file(), 0, 0, os.POSIX_FADV_DONTNEED)

    def do_truncate(self):
        os.truncate(self.path(), self.size())

    def do_mkdir(self):
        os.mkdir(self.path())

    def do_rmdir(self):
        os.rmdir(self.path())

    def do_unlink(self):
        os.unlink(self.path())

    def do_rename(self):
        os.rename(self.path(), self.path())

    def do_symlink(self):
        if self.random.random() < 0.2:
            os.symlink(self.random.choice(NAMES), self.path())

    def do_list(self):
        return sorted((entry.name, entry.is_symlink()) for entry in os.scandir(self.path()))

    def do_chmod(self):
        os.chmod(self.path(), 0o700 | self.random.randrange(0o100))

    def do_chown(self):
        if os.geteuid() == 0:
            os.lchown(self.path(), self.random.randrange(-1, 3), self.random.randrange(-1, 3))

    def do_utime(self):
        path, times = self.path(), (self.random.randrange(2**60), self.random.randrange(2**60))
        os.utime(path, ns=times)
        return os.stat(path).st_atime_ns, os.stat(path).st_mtime_ns

    def do_setxattr(self):
        flags = self.random.choice([0, 0, os.XATTR_CREATE, os.XATTR_REPLACE])
        value = self.random.randbytes(self.random.randrange(200))
        os.setxattr(self.path(), f"user.{self.random.choice(NAMES)}", value, flags)

    def do_removexattr(self):
        os.removexattr(self.path(), f"user.{self.random.choice(NAMES)}")

    def attempt(self, operation):
        try:
            return getattr(self, operation)()
        except OSError as error:
            return error.strerror


OPERATIONS = [name for name in vars(Side) if name.startswith("do_")]


def describe(status):
    if stat.S_ISDIR(status.st_mode):  # sizes and link counts of directories differ between hosts
        return status.st_mode, status.st_uid, status.st_gid
    return status.st_mode, status.st_uid, status.st_gid, status.st_size, status.st_nlink


def picture_of(directory):
    picture = {}
    for path in directory.iterdir():
        if path.is_symlink():
            inside = os.readlink(path)
        else:
            names = [name for name in os.listxattr(path) if name.startswith("user.")]
            inside = (picture_of(path) if path.is_dir() else hash(path.read_bytes()),
                      {name: os.getxattr(path, name) for name in names})
        picture[path.name] = describe(path.lstat()), inside
    return picture


@pytest.mark.threads
@pytest.mark.parametrize("seed", range(int(os.environ.get("UCFS_MODEL_SEEDS", 2))))
def test_same_results_as_the_host(seed, make_volume, workdir, cleanup):
    volume = make_volume(loop=seed % 2 == 1).mkfs().mount("mem=1M")
    (workdir / "host").mkdir()
    host, ours = Side(workdir / "host", seed), Side(volume.path, seed)
    cleanup.callback(host.close_all)
    cleanup.callback(ours.close_all)
    chooser = random.Random(~seed)

    for lap in range(4):
        for step, operation in enumerate(chooser.choices(OPERATIONS, k=1500)):
            same = ours.attempt(operation) == host.attempt(operation)
            assert same, f"{operation} differs at step {step} of lap {lap}"
        host.close_all()
        ours.close_all()
        volume.remount()
        assert picture_of(ours.root) == picture_of(host.root)
