"""Programs written against the released libucfs still compile, link and run."""

import re
import shutil
import sys

import pytest

from interface import INCLUDE, LIBRARY, RELEASED, dump_abi
from support import SOURCE, Unavailable, require, run

# A sanitizer changes the library's symbols, and none of its code is run here.
pytestmark = pytest.mark.unsanitized


def abi_breaks(library, scratch):
    """abidiff's report, or nothing if the library has only gained."""
    require("abidiff")
    if sys.maxsize < 1 << 32:
        raise Unavailable("the released ABI is recorded for 64-bit machines")
    result = run("abidiff", "--no-default-suppression", "--no-added-syms", RELEASED / "libucfs.abi",
                 dump_abi(library, scratch / "libucfs.abi"), check=False)
    assert result.returncode in (0, 4, 12), result.stderr  # same, changed, incompatible
    return result.stdout if result.returncode else ""


def header_breaks(include):
    """The compiler's errors."""
    require("cc")
    result = run("cc", "-fsyntax-only", "-std=c11", "-I", include, RELEASED / "header.c",
                 check=False)
    return result.stderr if result.returncode else ""


def test_the_library_has_the_released_abi(tmp_path):
    assert abi_breaks(LIBRARY, tmp_path) == ""


def test_the_header_has_the_released_names_and_values():
    assert header_breaks(INCLUDE) == ""


class Variant:
    """A copy of the library's source, to be changed."""

    def __init__(self, directory):
        self.root = shutil.copytree(SOURCE / "lib", directory / "lib",
                                    ignore=shutil.ignore_patterns("examples"))

    def edit(self, pattern, replacement):
        edits = 0
        for path in self.root.rglob("*.[ch]"):
            text, count = re.subn(pattern, replacement, path.read_text())
            path.write_text(text)
            edits += count
        assert edits, f"nothing matches {pattern}"
        return self

    def build(self, soname="libucfs.so.0"):
        """Only the files that define public functions, which is all that abidiff looks at."""
        require("cc")
        sources = [path for path in self.root.rglob("*.c")
                   if re.search(r"^\w.*[ *]ucfs_\w+\(", path.read_text(), re.MULTILINE)]
        run("cc", "-g", "-shared", "-fPIC", "-fvisibility=hidden", "-D_GNU_SOURCE",
            "-D_FILE_OFFSET_BITS=64", '-DUCFS_VERSION="0"', "-I", self.root,
            "-I", self.root / "include", f"-Wl,-soname,{soname}", "-o", self.root / "libucfs.so",
            *sources, timeout=300)
        return self.root / "libucfs.so"


@pytest.fixture
def variant(tmp_path):
    return Variant(tmp_path)


def test_additions_and_private_changes_pass(variant, tmp_path):
    variant.edit(r"struct ucfs \{", r"\g<0> long added;")
    variant.edit(r"UCFS_READ_NOWAIT = 1 << 2,", r"\g<0> UCFS_READ_ADDED = 1 << 30,")
    variant.edit(r"\nvoid ucfs_space\(", r"\nUCFS_API int ucfs_added(void) { return 1; }\g<0>")
    assert abi_breaks(variant.build(), tmp_path) == ""
    assert "ucfs_added" in (tmp_path / "libucfs.abi").read_text()
    assert header_breaks(variant.root / "include") == ""


@pytest.mark.parametrize("pattern, replacement, reported", [
    pytest.param(r"UCFS_API (int ucfs_head)", r"\1", "ucfs_head", id="function-removed"),
    pytest.param(r"(ucfs_device_path\(struct ucfs \*\w+,) unsigned", r"\1 uint64_t",
                 "ucfs_device_path", id="parameter-widened"),
    pytest.param(r"uint64_t free_inodes;", r"\g<0> uint64_t added;", "added", id="structure-grown"),
    pytest.param(r"mode, nlink, uid, gid;", "mode, nlink, gid, uid;", "gid", id="members-swapped"),
    pytest.param(r"(\(\*progress\)\(void \*context,) uint64_t", r"\1 uint32_t", "progress",
                 id="hook-changed"),
])
def test_a_broken_abi_is_caught(variant, tmp_path, pattern, replacement, reported):
    assert reported in abi_breaks(variant.edit(pattern, replacement).build(), tmp_path)


def test_a_new_soname_is_caught(variant, tmp_path):
    assert "SONAME" in abi_breaks(variant.build(soname="libucfs.so.1"), tmp_path)


def test_a_library_whose_types_cannot_be_seen_does_not_pass(tmp_path):
    run("objcopy", "--strip-debug", LIBRARY, tmp_path / "libucfs.so")
    with pytest.raises(AssertionError, match="no debug information"):
        abi_breaks(tmp_path / "libucfs.so", tmp_path)


@pytest.mark.parametrize("pattern, replacement, reported", [
    ("UCFS_URL_MAX 8192", "UCFS_URL_MAX 4096", "UCFS_URL_MAX has changed"),
    ("UCFS_SET_UID = 1 << 1", "UCFS_SET_UID = 1 << 9", "UCFS_SET_UID has changed"),
    ("UCFS_READ_KEPT", "UCFS_READ_CACHED", "UCFS_READ_KEPT"),
    ("#define UCFS_ROOT 1", "enum { UCFS_ROOT = 1 };", "released macro"),
    ("stored_bytes", "allocated_bytes", "stored_bytes"),
])
def test_a_broken_header_is_caught(variant, pattern, replacement, reported):
    assert reported in header_breaks(variant.edit(pattern, replacement).root / "include")
