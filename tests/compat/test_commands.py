"""Scripts written against the released programs still work."""

import os
import re

import pytest

import released_commands as released
from support import SOURCE, is_mounted, require, run, wait_until

PRELUDE = r"""
set -euo pipefail
exec 2>&1
page=http://example.com/ part=http://example.com/part.png other=http://example.org/
exits() {
    local status=0
    "${@:2}" || status=$?
    ((status == $1)) || { echo "exited with $status, not $1"; false; }
}
await() { timeout 30 sh -c "until grep -qs $1 $2; do sleep 0.05; done"; }
check() { fsck.ucfs --state state "$@"; }
attach() { mount.ucfs disk0.img mnt -o "state=$PWD/state" "$@"; }
bench() { ucfs-bench -d . -n 50 "$@"; }
attribute() { getfattr --only-values -n "user.ucfs.$1" "$2"; }
"""
OBJECTS = "for url in $page $part $other; do printf body | ucfs put mnt $url; done"
LOG = """\
1700000000.000 5 10.0.0.1 TCP_MISS/200 900 GET http://example.com/ - NONE/- text/html
1700000005.000 5 10.0.0.1 TCP_MISS/200 900 GET http://example.com/part.png - NONE/- image/png
"""


def spellings(script):
    choice = re.search(r"\{(\S+,\S+)\}", script)
    if not choice:
        return [script]
    return [script.replace(choice[0], word) for word in choice[1].split(",")]


def cases(*tables):
    return [pytest.param(spelling, pattern, id=spelling) for table in tables
            for script, pattern in table for spelling in spellings(script)]


def check(volume, script, pattern):
    environment = {**os.environ, "LC_ALL": "C", "samples": str(SOURCE / "tests/fixtures/proxies")}
    result = run("bash", "-c", PRELUDE + script, cwd=volume.directory, env=environment, input="",
                 check=False)
    assert result.returncode == 0, f"the script failed:\n{result.stdout}"
    assert re.search(pattern, result.stdout, re.MULTILINE), f"wrong output:\n{result.stdout}"


@pytest.fixture
def unmounted(make_volume):
    volume = make_volume("8M").mkfs()
    (volume.directory / "log").write_text(LOG)
    return volume


@pytest.fixture
def mounted(unmounted):
    require("getfattr", "setfattr")
    check(unmounted.mount(), OBJECTS, r"\A\Z")
    return unmounted


@pytest.mark.parametrize("script, pattern",
                         cases(released.HELP, released.MKFS, released.FSCK, released.BENCH))
def test_unmounted(unmounted, script, pattern):
    check(unmounted, script, pattern)


@pytest.mark.parametrize("script, pattern", cases(released.MOUNT))
def test_mounting(unmounted, script, pattern):
    require("root", "/dev/fuse")
    try:
        check(unmounted, script, pattern)
    finally:
        if is_mounted(unmounted.path):
            run("umount", "-ic", unmounted.path)
        wait_until(lambda: not run("fsck.ucfs", "--dump-super", unmounted.source,
                                   check=False).returncode, "the daemon to close the volume")


@pytest.mark.parametrize("script, pattern",
                         cases(released.UMOUNT, released.UCFS, released.ATTRIBUTES))
def test_mounted(mounted, script, pattern):
    check(mounted, script, pattern)


@pytest.mark.parametrize("program, change, used_in, complaint", [
    pytest.param("ucfs", '"$real" "${@/--null/--withdrawn}"', "--null", "failed", id="flag"),
    pytest.param("ucfs", '"$real" "${@/collocate/withdrawn}"', "ucfs collocate", "failed",
                 id="subcommand"),
    pytest.param("ucfs", '"$real" "${@/--null/--long}"', "--null", "wrong output", id="meaning"),
    pytest.param("ucfs", '"$real" "$@" || exit 1', "exits 3 ucfs get mnt http",
                 "exited with 1, not 3", id="status"),
    pytest.param("getfattr", '"$real" "${@/ucfs.clusters/ucfs.withdrawn}"', "attribute clusters",
                 "failed", id="attribute"),
])
def test_a_broken_promise_is_caught(mounted, alter, program, change, used_in, complaint):
    [case] = [case for case in cases(released.UCFS, released.ATTRIBUTES) if used_in in case.id]
    alter(program, change)
    with pytest.raises(AssertionError, match=complaint):
        check(mounted, *case.values)
