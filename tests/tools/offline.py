"""What the tests of the offline tools share."""

import contextlib
import errno
import hashlib
import os
import random
import stat
import subprocess
import zlib
from pathlib import Path

from support import run, wait_until


def fingerprint(*roots):
    """Every name at or under these paths, with each file's time and content."""
    found = {}
    for root in map(Path, roots):
        for path in [root, *root.rglob("*")]:
            found[path] = path.exists()
            if path.is_file():
                found[path] = path.stat().st_mtime_ns, zlib.crc32(path.read_bytes())
    return found


def refused(*command, says, status=1, untouched=()):
    """Checks for one line on stderr that holds all of `says` and a cure, and for no change."""
    before = fingerprint(*untouched)
    result = run(*command, check=False)
    assert (result.returncode, result.stdout) == (status, ""), result.stderr
    (line,) = result.stderr.splitlines()
    assert line.startswith(f"{command[0]}: ") and "; " in line
    for words in says if isinstance(says, list) else [says]:
        assert str(words) in line
    assert fingerprint(*untouched) == before


def fsck(volume, *options, status, stdin=subprocess.DEVNULL):
    """Checks the exit status, and returns the report."""
    result = run("fsck.ucfs", "--state", volume.state, *options, volume.source,
                 check=False, stdin=stdin)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout


def read_at(image, offset, size):
    with open(image, "rb") as file:
        return os.pread(file.fileno(), size, offset % image.stat().st_size)


def write_at(image, offset, data):
    """A negative offset counts from the end."""
    with open(image, "r+b") as file:
        os.pwrite(file.fileno(), data, offset % image.stat().st_size)
        os.fsync(file.fileno())


def flip(image, offset, bit=0):
    write_at(image, offset, bytes([read_at(image, offset, 1)[0] ^ 1 << bit]))


def fill(root, count, seed=1, largest=12000):
    """Writes files into a few directories, and returns {relative path: content}."""
    generator = random.Random(seed)
    files = {f"d{seed}/{number % 7}/file{number}": generator.randbytes(
        generator.randrange(100, largest)) for number in range(count)}
    for folder in {Path(name).parent for name in files}:
        (root / folder).mkdir(parents=True)
    for name, content in files.items():
        (root / name).write_bytes(content)
    return files


def contents(root):
    """{relative path: content} of every file."""
    return {str(path.relative_to(root)): path.read_bytes()
            for path in root.rglob("*") if path.is_file()}


def survivors(root, files):
    """The names that can be read. Fails on a wrong byte, or if a file gives EIO twice."""
    found = set()
    for name, content in files.items():
        try:
            assert (root / name).read_bytes() == content, name
            found.add(name)
        except FileNotFoundError:
            pass
        except OSError as error:
            assert error.errno == errno.EIO, name
            wait_until(lambda: not (root / name).exists(), f"damaged {name} to go")
    return found


def describe(path):
    """All that a volume keeps about a file, in a form that JSON can hold."""
    status = path.lstat()
    facts = {"ino": status.st_ino, "mode": oct(status.st_mode), "links": status.st_nlink,
             "owner": [status.st_uid, status.st_gid]}
    if not stat.S_ISDIR(status.st_mode):  # recovery stamps a directory when it redoes a delete
        facts["times"] = [status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns]
    if path.is_symlink():
        return facts | {"target": os.readlink(path)}
    if path.is_file():
        facts["sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
    if path.is_file() or path.is_dir():
        for name in [*os.listxattr(path), "user.ucfs.url", "user.ucfs.pin", "user.ucfs.nomem"]:
            with contextlib.suppress(OSError):
                facts[name] = os.getxattr(path, name).decode("latin-1")
    return facts


def manifest(root):
    return {str(path.relative_to(root)): describe(path) for path in [root, *root.rglob("*")]}
