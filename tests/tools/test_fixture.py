"""Every build must open, whole, the volumes that earlier formats wrote."""

import json
import shutil

import pytest

from offline import fsck, manifest
from support import SOURCE, run


@pytest.mark.parametrize("rebuilds", [0, 1], ids=["from-the-snapshot", "from-the-devices"])
def test_format_1_opens_whole(make_volume, rebuilds):
    volume = make_volume(["2M", "3M"])
    run("tar", "--extract", "--no-same-owner", "--directory", volume.directory,
        "--file", SOURCE / "tests/fixtures/format-1.tar.xz")
    expected = json.loads((volume.directory / "manifest.json").read_text())
    if rebuilds:
        shutil.rmtree(volume.state)
    fsck(volume, "-n", status=0)

    stats = volume.mount().stats()
    assert (stats["label"], stats["rebuilds"], stats["snapshot_errors"]) == ("fixture", rebuilds, 0)
    assert manifest(volume.path) == expected
    assert manifest(volume.remount().path) == expected
    volume.umount()
    fsck(volume, "-n", status=0)
