"""Files whose contents follow from their names, and ways to look at a running mount."""

import hashlib
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

NOBODY = 65534


def content(name, size):
    return hashlib.shake_128(str(name).encode()).digest(size)


def store(path, size):
    path.write_bytes(content(path.name, size))
    return path


def is_intact(path, size):
    return path.read_bytes() == content(path.name, size)


@contextmanager
def fails_with(*codes):
    with pytest.raises(OSError) as failure:
        yield
    assert failure.value.errno in codes, failure.value


@contextmanager
def descriptor(path, flags, **options):
    fd = os.open(path, flags, 0o644, **options)
    try:
        yield fd
    finally:
        os.close(fd)


@contextmanager
def acting_as(uid, groups=()):
    saved = os.getgroups()
    os.setgroups(groups)
    os.setegid(uid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(saved)


def process_figure(pid, file, name):
    """A number from a "name: number" file of /proc."""
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def assert_refused(result, *words):
    """A failure, and one line that holds these words."""
    assert result.returncode in (1, 32), result
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert str(word) in result.stderr
