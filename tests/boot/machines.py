"""The machines that are emulated: a kernel, its parameters, and how the cache is attached."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Storage:
    devices: tuple[str, ...]  # QEMU's, for the drives cache0, cache1...
    path: str  # what the operator formats
    prepare: str = ""  # the script that makes `path` appear
    drives: int = 1


@dataclass(frozen=True)
class Machine:
    name: str
    kernel: str
    storage: Storage
    parameters: str = ""
    mount_type: str = "fuseblk.ucfs"
    preload: bool = False  # Squid has the preload library

    def __str__(self) -> str:
        return self.name


SCSI = ("virtio-scsi-pci", "scsi-hd,drive=cache0,wwn=0x5000000000000001")

PARTITION = Storage(
    SCSI, "/dev/sda1", "udevadm wait /dev/sda; echo type=linux | sfdisk --lock -X gpt /dev/sda")

NVME_4KN = Storage(
    ("nvme,drive=cache0,serial=0,logical_block_size=4096,physical_block_size=4096",),
    "/dev/nvme0n1", "udevadm wait /dev/nvme0n1; test $(blockdev --getss /dev/nvme0n1) = 4096")

MULTIPATH = Storage(
    ("virtio-scsi-pci", *2 * ["scsi-hd,drive=cache0,share-rw=on,wwn=0x5000000000000001"]),
    "/dev/disk/by-id/dm-uuid-mpath-35000000000000001",
    "udevadm wait /dev/sda /dev/sdb; multipath -a /dev/sda; systemctl enable --now multipathd")

SCSI_AND_NVME = Storage((*SCSI, "nvme,drive=cache1,serial=1"), "/dev/sda /dev/nvme0n1", drives=2)

OLDER = Machine("6.1", "6.1", PARTITION)
NEWER_4KN = Machine("6.12-4kn", "6.12", NVME_4KN, preload=True)
HARDENED = Machine("6.12-hardened", "6.12", PARTITION, "bdev_allow_write_mounted=0", "fuse.ucfs",
                   preload=True)
TWO_PATHS = Machine("6.1-multipath", "6.1", MULTIPATH, preload=True)
TWO_DISKS = Machine("6.12-two-disks", "6.12", SCSI_AND_NVME)
