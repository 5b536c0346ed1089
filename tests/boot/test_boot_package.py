"""The package's scripts, with systemd and udev running."""

import pytest

import manual
from machines import OLDER
from steps import MOUNT_UNIT, assert_mounted, files

FILES = 16
INSTALL = "dpkg -i /root/ucfs_*.deb; udevadm settle"
LINK = "/dev/disk/by-label/cache"


@pytest.mark.parametrize("machine", [OLDER], ids=str)
def test_install_and_upgrade_need_no_reboot(blank_guest, machine):
    guest = blank_guest
    guest.run(f"mkfs.ucfs -L cache {machine.storage.path}")
    guest.run(f"dpkg --purge ucfs; udevadm control --reload; "
              f"udevadm trigger --settle {machine.storage.path}; test ! -e {LINK}")

    guest.run(f"{INSTALL}; test -b {LINK}")

    guest.run(manual.add_to_fstab("install.md", "Mounting at boot"))
    guest.run(f"systemctl start {MOUNT_UNIT}; {files('write', 'files', FILES)}")
    guest.run(f"{INSTALL}; test -b {LINK}")
    assert_mounted(guest)
    guest.run(files("check", "files", FILES))
