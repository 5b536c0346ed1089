"""What the package says on an upgrade, and restarting installed daemons."""

import json

import pytest

from support import SOURCE, require

pytestmark = pytest.mark.unsanitized

POSTINST = SOURCE / "fs/system/deb/postinst"
AWKWARD = "a b'$(false)\\\x1b\né"

MOUNT = """
for name in plain "$AWKWARD"; do
    mkdir "$name"
    mkfs.ucfs -q -s 8M "$name.img"
    mount.ucfs "$name.img" "$name"
done
mkdir plain/below part whole
mount --bind plain/below part
mount --bind plain whole
"""

# The sandbox has its own processes, so these are its daemons and their keepers alone.
WHILE_HUNG = """
ours=$(find /proc/[0-9]*/exe -lname '*/mount.ucfs' 2>/dev/null | cut -d/ -f3 || true)
kill -STOP $ours
trap 'kill -CONT $ours' EXIT
timeout -s KILL 20 sh "$POSTINST" configure 0.1.0
"""

USERS_MOUNT = """
as() { setpriv --reuid=$1 --regid=$1 --clear-groups "${@:2}"; }
chmod 666 /dev/fuse
install -d -o 65534 -g 65534 home
cd home
as 65534 mkdir 'my cache'
as 65534 mkfs.ucfs -q -s 8M disk.img
as 65534 mount.ucfs disk.img 'my cache' -o "state=$PWD/state"
ucfs stats 'my cache' 2>../root-was-told && exit 1
as 65533 ucfs restart 'my cache' 2>../other-was-told && exit 1
as 65534 ucfs restart 'my cache' -o commit=7
ucfs restart 'my cache/' -o mem=3M
as 65534 ucfs stats --json 'my cache'
as 65534 fusermount3 -u 'my cache'
"""


def test_an_upgrade_names_each_volume_once_and_touches_none(installed):
    installed.run(MOUNT, AWKWARD=AWKWARD)
    said = installed.run(WHILE_HUNG, POSTINST=POSTINST)
    commands = [line for line in said.splitlines() if line.startswith("    ucfs restart ")]
    ours = [command for command in commands if str(installed.directory) in command]
    assert len(ours) == 2 and ours[0] == f"    ucfs restart {installed.directory}/plain"
    assert "umount and mount" in said and said.isascii() and "\x1b" not in said

    installed.run("\n".join(ours))
    for name in "plain", AWKWARD:
        assert json.loads(installed.run('ucfs stats --json "$NAME"', NAME=name))["restarts"] == 1


def test_only_an_upgrade_with_mounts_gives_advice(installed):
    installed.run("findmnt -nlo TARGET -t fuse.ucfs,fuseblk.ucfs | xargs -r umount -icl || true")
    assert installed.run(f"sh {POSTINST} configure 0.1.0") == ""
    installed.run(MOUNT, AWKWARD=AWKWARD)
    for arguments in "configure ''", "upgrade 0.2.0", "remove", "purge":
        assert installed.run(f"sh {POSTINST} {arguments}") == ""


def test_root_restarts_a_mount_that_only_its_owner_may_enter(installed):
    require("setpriv", "fusermount3")
    stats = json.loads(installed.run(USERS_MOUNT))
    assert stats["restarts"] == 2 and {"mem=3M", "commit=7"} <= set(stats["options"].split(","))
    for who in "root", "other":
        assert "Permission denied" in (installed.directory / f"{who}-was-told").read_text()
