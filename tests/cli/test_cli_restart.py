"""ucfs restart."""

import os

import pytest

from support.contents import descriptor
from ucfs_command import as_nobody, is_text, ucfs


def options_of(volume):
    return set(volume.stats()["options"].split(","))


def test_only_the_given_options_change(volume):
    before, pid = options_of(volume), volume.pid
    with descriptor(volume / "open", os.O_RDWR | os.O_CREAT) as file:
        os.write(file, b"kept")
        result = ucfs("restart", volume.path, "-o", "mem=8M,commit=7")
        assert os.pread(file, 10, 0) == b"kept"

    stats = volume.stats()
    assert result.stdout + result.stderr == ""
    assert options_of(volume) - before == {"mem=8M", "commit=7"}
    assert (stats["mem_limit_bytes"], stats["restarts"], stats["crashes"]) == (8 << 20, 1, 0)
    assert stats["daemon_pid"] != pid and stats["creates"] == 0


def test_without_options_all_stay(volume):
    before = options_of(volume)
    ucfs("restart", volume.path)
    assert options_of(volume) == before and volume.stats()["restarts"] == 1


def test_a_relative_state_starts_at_the_working_directory(volume, workdir):
    ucfs("restart", volume.path, "--options", "commit=7,state=moved,mem=8M", cwd=workdir)
    assert {"commit=7", f"state={workdir}/moved", "mem=8M"} <= options_of(volume)
    assert list((workdir / "moved").iterdir())


def test_a_working_directory_cannot_add_options(volume, workdir):
    (workdir / "a,mem=1M").mkdir()
    result = ucfs("restart", volume.path, "-o", "state=new", cwd=workdir / "a,mem=1M", status=2)
    assert "full path" in result.stderr and volume.stats()["restarts"] == 0


@pytest.mark.parametrize("options, named", [
    ("mem=lots", "mem"),
    ("mem=8M,colour=blue", "colour"),
    ("\x1b[2J", "x1b"),
    ("nopreload", "unmount and mount"),
    ("state=/dev/null/state", "/dev/null/state"),
])
def test_the_daemon_says_what_is_wrong_and_carries_on(volume, options, named):
    before = options_of(volume)
    (volume / "file").write_text("kept")
    error = ucfs("restart", volume.path, "-o", options, status=1).stderr
    assert named in error and error.count("\n") == 1 and is_text(error)
    assert options_of(volume) == before and (volume / "file").read_text() == "kept"


def test_another_user_is_refused(volume, workdir):
    pid = volume.pid
    assert "root" in as_nobody(workdir, "restart", volume.path, status=1).stderr
    assert volume.pid == pid


def test_only_a_live_volumes_root_is_accepted(volume, workdir):
    (volume / "sub").mkdir()
    assert "no UCFS volume" in ucfs("restart", workdir, status=1).stderr
    assert f"mount point, {volume.path}\n" in ucfs("restart", volume / "sub", status=1).stderr
    volume.kill()
    assert "mount the volume again" in ucfs("restart", volume.path, status=1).stderr
