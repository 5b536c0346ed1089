"""Files whose contents follow from their names, and ways to look at a running mount."""

import hashlib
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterator, Sequence

NOBODY = 65534


def content(name: object, size: int) -> bytes:
    return hashlib.shake_128(str(name).encode()).digest(size)


def store(path: Path, size: int) -> Path:
    path.write_bytes(content(path.name, size))
    return path


def is_intact(path: Path, size: int) -> bool:
    return path.read_bytes() == content(path.name, size)


@contextmanager
def fails_with(*codes: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        assert error.errno in codes, error
    else:
        raise AssertionError(f"did not fail with {' or '.join(map(os.strerror, codes))}")


@contextmanager
def descriptor(path: Path | str, flags: int, **options: Any) -> Iterator[int]:
    fd = os.open(path, flags, 0o644, **options)
    try:
        yield fd
    finally:
        os.close(fd)


@contextmanager
def acting_as(uid: int, groups: Sequence[int] = ()) -> Iterator[None]:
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


def process_figure(pid: int | str, file: str, name: str) -> int:
    """A number from a "name: number" file of /proc."""
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def assert_refused(result: subprocess.CompletedProcess, *words: object) -> None:
    """A failure, and one line that holds these words."""
    assert result.returncode in (1, 32), result
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert str(word) in result.stderr
