"""A volume of several disks, which do not all appear at once."""

import pytest

import manual
from machines import TWO_DISKS
from steps import MOUNT_UNIT, files, has_started, stats, wait_for_other_jobs

FILES = 16
NAMES = {"FIRST": "wwn-0x5000000000000001", "SECOND": "nvme-QEMU_NVMe_Ctrl_1"}


def add_to_fstab():
    script = manual.add_to_fstab("scaling.md", "At boot")
    for placeholder, name in NAMES.items():
        script = script.replace(placeholder, name)
    return script


@pytest.mark.parametrize("machine", [TWO_DISKS], ids=str)
def test_mount_waits_for_a_late_disk(blank_guest, machine):
    guest = blank_guest
    for name in NAMES.values():
        guest.run(f"ls /dev/disk/by-id; test -b /dev/disk/by-id/{name}")
    guest.run(f"mkfs.ucfs -L cache {machine.storage.path}")
    guest.run(add_to_fstab())
    guest.run(f"systemctl start {MOUNT_UNIT}; {files('write', 'files', FILES)}")
    guest.run("echo blacklist nvme >/etc/modprobe.d/late.conf")
    guest.shut_down()

    guest.power_on()
    wait_for_other_jobs(guest, "nvme")
    assert not has_started(guest, MOUNT_UNIT)
    guest.run("modprobe nvme")
    guest.finish_booting()

    assert [device["online"] for device in stats(guest)["devices"]] == [True, True]
    guest.run(files("check", "files", FILES))
