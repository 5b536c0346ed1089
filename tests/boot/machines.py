"""The machines that are emulated: a kernel, its parameters, and how the cache disk is attached."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Disk:
    devices: tuple[str, ...]  # QEMU's, for the drive called "cache"
    prepare: str  # the script that makes `path` appear
    path: str  # what the operator formats


@dataclass(frozen=True)
class Machine:
    name: str
    kernel: str
    disk: Disk
    parameters: str = ""
    mount_type: str = "fuseblk.ucfs"

    def __str__(self) -> str:
        return self.name


PARTITION = Disk(
    ("virtio-scsi-pci", "scsi-hd,drive=cache"),
    "echo type=linux | sfdisk --lock --label gpt /dev/sda", "/dev/sda1")

NVME_4KN = Disk(
    ("nvme,drive=cache,serial=cache,logical_block_size=4096,physical_block_size=4096",),
    "test $(blockdev --getss /dev/nvme0n1) = 4096", "/dev/nvme0n1")

MULTIPATH = Disk(
    ("virtio-scsi-pci", *2 * ["scsi-hd,drive=cache,share-rw=on,wwn=0x5000000000000001"]),
    "systemctl enable --now multipathd", "/dev/mapper/35000000000000001")

MACHINES = [
    Machine("6.1", "6.1", PARTITION),
    Machine("6.12-4kn", "6.12", NVME_4KN),
    Machine("6.12-fuse", "6.12", PARTITION, "bdev_allow_write_mounted=0", "fuse.ucfs"),
    Machine("6.1-multipath", "6.1", MULTIPATH),
]
