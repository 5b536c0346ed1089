"""Every build must open, whole, the volumes and state directories that format 1 wrote."""

import hashlib
import json
import re
import shutil

import pytest

from support import SOURCE, run
from tools.offline import flip, fsck, manifest

FIXTURES = SOURCE / "tests/fixtures"
DIGESTS = {
    "format-1": "e7560cdbce2a908404af437a5b1772e8f959c7f12b17f83f109defb4b752c49a",
    "format-1-closed": "d4926e05cbb5c46828a87d70cdea8130f45344c47b3fabbd36fb2cd29fd3ef7c",
    "format-1-closed-1M": "58d0ef68acbbcca0abc1045c11887656f09e2e9e30c84e6f5a9407971dea1cad",
}


@pytest.fixture
def unpack(make_volume):
    def unpacked(name):
        archive = FIXTURES / f"{name}.tar.xz"
        assert hashlib.sha256(archive.read_bytes()).hexdigest() == DIGESTS[name], "it was replaced"
        volume = make_volume(["0", "0"])
        run("tar", "--extract", "--no-same-owner", "--directory", volume.directory,
            "--file", archive)
        return volume

    return unpacked


def check_opens_whole(volume, rebuilds):
    expected = json.loads((volume.directory / "manifest.json").read_text())
    stats = volume.mount().stats()
    assert stats["label"] == "fixture"
    assert (stats["rebuilds"], stats["snapshot_errors"]) == (rebuilds, 0), "snapshot not used"
    assert manifest(volume.path) == expected, "files differ"
    return expected


@pytest.mark.parametrize("rebuilds", [0, 1], ids=["from-the-snapshot", "from-the-devices"])
@pytest.mark.parametrize("name", DIGESTS)
def test_it_opens_whole_and_goes_on(unpack, name, rebuilds):
    volume = unpack(name)
    if rebuilds:
        shutil.rmtree(volume.state)
    assert ("not cleanly unmounted" in fsck(volume, "-n", status=0)) == ("closed" not in name)
    expected = check_opens_whole(volume, rebuilds)

    (volume / "files/new").write_bytes(b"new" * 30000)
    assert (volume.remount() / "files/new").read_bytes() == b"new" * 30000
    found = manifest(volume.path)
    del found["files/new"]
    assert found == expected
    volume.umount()
    fsck(volume, "-n", status=0)


@pytest.mark.parametrize("place, command", [
    ("lib", "unshare -rm sh -c 'mount --bind lib /var/lib && exec \"$@\"' sh fsck.ucfs"),
    ("xdg", "XDG_STATE_HOME=$PWD/xdg unshare --map-user=1 fsck.ucfs"),
    (".local/state", "XDG_STATE_HOME= HOME=$PWD unshare --map-user=1 fsck.ucfs"),
    ("given", "fsck.ucfs --state given/ucfs/*"),
], ids=["root", "xdg", "home", "given"])
def test_the_state_directory_is_found_where_it_was_left(unpack, place, command):
    volume = unpack("format-1-closed")
    uuid = re.search("ID_FS_UUID=(.*)", run("fsck.ucfs", "--probe", volume.images[0]).stdout)[1]
    state = volume.directory / place / "ucfs" / uuid
    state.mkdir(parents=True)
    script = f"{command} -n disk0.img disk1.img"
    assert "no snapshot" in run("sh", "-c", script, cwd=volume.directory).stdout
    volume.state.replace(state)
    assert "no snapshot" not in run("sh", "-c", script, cwd=volume.directory).stdout


def test_a_state_directory_that_is_not_understood_is_caught(unpack):
    volume = unpack("format-1-closed")
    (volume.state / "snapshot.mdb").write_bytes(bytes(1 << 18))
    with pytest.raises(AssertionError, match="snapshot not used"):
        check_opens_whole(volume, rebuilds=0)


def test_a_lost_file_is_caught(unpack):
    volume = unpack("format-1-closed")
    (volume.mount() / "files/small").unlink()
    volume.umount()
    with pytest.raises(AssertionError, match="files differ"):
        check_opens_whole(volume, rebuilds=0)


def test_a_record_that_is_not_understood_is_caught(unpack):
    volume = unpack("format-1-closed")
    for image in volume.images:
        for found in re.finditer(b"many pieces 1000 ", image.read_bytes()):
            flip(image, found.start())
    with pytest.raises((OSError, AssertionError), match="Input.output error|files differ"):
        check_opens_whole(volume, rebuilds=0)
