"""The guest's check of its files can fail. This needs no guest."""

import os
import sys
from pathlib import Path

import pytest

from support import run

FILES = Path(__file__).parent / "root/opt/files.py"


def flip_last_bit(path):
    data = bytearray(path.read_bytes())
    data[-1] ^= 1
    path.write_bytes(data)


def unfinish(path):
    os.truncate(path, 1000)
    return path.rename(path.with_suffix(".part"))


@pytest.mark.parametrize("harm, name, safe, report", [
    (Path.touch, "7", 8, ""),
    (unfinish, "7", 7, ""),
    (Path.unlink, "7", 7, ""),
    (Path.unlink, "7", 8, "lost: 7"),
    (Path.unlink, "5", 2, "lost: 5"),
    (flip_last_bit, "7", 2, "torn: 7"),
    (lambda path: os.truncate(path, 4096), "6", 2, "torn: 6"),
    (lambda path: flip_last_bit(unfinish(path)), "7", 7, "torn: 7.part"),
    (Path.touch, "3.part", 8, "stray: 3.part"),
])
def test_check(harm, name, safe, report, workdir):
    run(sys.executable, FILES, "write", workdir / "files", 8)
    harm(workdir / "files" / name)

    result = run(sys.executable, FILES, "check", workdir / "files", safe, check=False)

    assert (result.returncode, result.stderr.strip()) == (1 if report else 0, report)
