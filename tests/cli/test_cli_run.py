"""How `ucfs run` finds the library and starts a command. tests/preload has the library itself."""

import json
import os
import shutil
from pathlib import Path

import pytest

from support import BUILD
from ucfs_command import ucfs

NAME = "libucfs-preload.so"
LIBRARY = BUILD / "fs/preload" / NAME
OPTIONS = {option["name"]: option["value"] for option in
           json.loads((BUILD / "meson-info/intro-buildoptions.json").read_text())}
INSTALLED = Path(OPTIONS["prefix"], OPTIONS["libdir"], NAME)


def preloaded(before="", **options):
    result = ucfs("run", "printenv", "LD_PRELOAD", env={**os.environ, "LD_PRELOAD": before},
                  **options)
    return result.stdout.removesuffix("\n")


def copy_to(directory, file):
    directory.mkdir(parents=True, exist_ok=True)
    return shutil.copy(file, directory)


def test_it_becomes_the_command_with_the_library_loaded():
    assert str(LIBRARY) in ucfs("run", "cat", "/proc/self/maps").stdout
    assert ucfs("run", "sh", "-c", "echo $PPID; exit 42", status=42).stdout == f"{os.getpid()}\n"


@pytest.mark.parametrize("start", [["run"], ["run", "--"]], ids=" ".join)
def test_options_after_the_command_are_its_own(start):
    assert ucfs(*start, "printf", "[%s]", "-h", "--", "", "--x").stdout == "[-h][--][][--x]"


def test_other_libraries_are_kept_and_ours_is_listed_once(workdir):
    assert preloaded() == str(LIBRARY)
    assert preloaded("libm.so.6") == f"libm.so.6:{LIBRARY}"
    for before in (f"{LIBRARY} libm.so.6", f"libm.so.6:{copy_to(workdir, LIBRARY)}"):
        assert preloaded(before) == before


@pytest.mark.parametrize("programs, libraries", [
    ("fs/cli", "fs/preload"), (OPTIONS["bindir"], OPTIONS["libdir"])], ids=["build", "prefix"])
def test_a_moved_tree_uses_its_own_library(programs, libraries, workdir):
    link = workdir / "link"
    link.symlink_to(copy_to(workdir / "tree" / programs, shutil.which("ucfs")))
    missing = workdir / "tree" / libraries / NAME
    if not INSTALLED.exists():
        assert f"cannot read {missing}: " in ucfs("run", "true", executable=link, status=1).stderr
    copy_to(missing.parent, LIBRARY)
    assert preloaded(executable=link) == str(missing)


def test_a_stray_copy_takes_no_library_from_around_it(workdir):
    program = copy_to(workdir / "stray", shutil.which("ucfs"))
    for directory in ("stray", "preload", OPTIONS["libdir"]):
        copy_to(workdir / directory, LIBRARY)
    result = ucfs("run", "printenv", "LD_PRELOAD", executable=program,
                  status=0 if INSTALLED.exists() else 1)
    assert str(INSTALLED) in result.stdout + result.stderr


@pytest.mark.parametrize("tree", ["a b", "a:b"])
def test_a_path_that_the_loader_would_split_is_refused(tree, workdir):
    program = copy_to(workdir / tree / "fs/cli", shutil.which("ucfs"))
    copy_to(workdir / tree / "fs/preload", LIBRARY)
    assert "no space or colon" in ucfs("run", "true", executable=program, status=1).stderr


def test_a_command_that_cannot_start(workdir):
    assert "cannot run '--help': No such file" in ucfs("run", "--", "--help", status=127).stderr
    (workdir / "text").touch()
    assert "Permission denied" in ucfs("run", workdir / "text", status=126).stderr
