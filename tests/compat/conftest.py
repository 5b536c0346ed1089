"""A way to show that a check notices a program that has broken a promise."""

import os
import shutil

import pytest


@pytest.fixture
def alter(workdir, monkeypatch):
    """alter("ucfs", '"$real" "$@" | sed 1d') puts that script on PATH in the program's place."""
    directory = workdir / "altered"
    directory.mkdir()
    monkeypatch.setenv("PATH", str(directory), prepend=os.pathsep)

    def replace(program, script):
        text = f"#!/bin/bash\nreal='{shutil.which(program)}'\n{script}\n"
        (directory / program).write_text(text)
        (directory / program).chmod(0o755)

    return replace
