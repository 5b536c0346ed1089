"""Runs the C tests that meson knows of, so that one command and one count cover everything."""

import json
import os

import pytest

from support import BUILD, run

TESTS = json.loads((BUILD / "meson-info/intro-tests.json").read_text())
SKIPPED = 77
# Long simulations that start no thread, so ThreadSanitizer could find nothing in them.
THREADLESS = ("apache", "clients", "collisions", "crash", "damage", "eviction", "pins",
              "reshape_cuts", "restart", "space")


@pytest.mark.parametrize("test", [
    pytest.param(test, id=test["name"],
                 marks=pytest.mark.long if test["name"] in THREADLESS else pytest.mark.threads)
    for test in TESTS])
def test_program(test, workdir):
    result = run(*test["cmd"], check=False, cwd=test["workdir"] or BUILD, errors="replace",
                 env={**os.environ, "TMPDIR": str(workdir), **test["env"]}, timeout=900)
    if result.returncode == SKIPPED:
        pytest.skip(result.stdout + result.stderr)
    assert result.returncode == 0, result.stdout + result.stderr
