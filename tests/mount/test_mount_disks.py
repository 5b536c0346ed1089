"""Disks as real machines have them: large sectors, no fuseblk, and several paths to one."""

import errno
import os
import uuid

import pytest

from support import BUILD, LoopDevice, require, run
from support.contents import assert_refused, descriptor, fails_with, is_intact, store

NO_WRITE_MOUNTED = ("env", f"LD_PRELOAD={BUILD}/tests/mount/no_write_mounted.so")


@pytest.fixture
def disk(make_volume):
    """Comes before `machine` in a test's arguments, so that it is released after it."""
    return make_volume("32M", loop=True).mkfs()


@pytest.fixture
def image(make_volume):
    return make_volume("32M").mkfs()


# ---- Sector sizes ----

@pytest.mark.parametrize("sectors", [(1024,), (2048,), (4096,), (4096, 512), (512, 4096)], ids=str)
def test_every_sector_size_mounts_as_fuseblk_and_turns_over(sectors, make_volume):
    volume = make_volume("8M").mkfs().mount("mem=1M")
    assert os.stat(volume.path).st_dev == os.stat(volume.devices[0]).st_rdev
    for number in range(1000):  # several times what fits
        store(volume / str(number), 40000 + number)
    kept = list(volume.remount("ro", "rebuild").path.iterdir())
    assert 20 < len(kept) < 1000
    assert all(is_intact(path, 40000 + int(path.name)) for path in kept)
    assert not any(device["errors"] for device in volume.stats()["devices"])
    volume.umount()
    run("fsck.ucfs", "-n", "--state", volume.state, volume.source)


def test_large_sectors_take_over_from_a_lost_first_disk(make_volume):
    volume = make_volume("16M", sectors=(512, 4096)).mkfs().mount()
    (volume / "directory").mkdir()
    volume.umount()
    volume.devices = ["/missing", volume.devices[1]]
    assert (volume.mount("degraded") / "directory").is_dir()
    assert os.stat(volume.path).st_dev == os.stat(volume.devices[1]).st_rdev


def test_a_volume_moves_to_a_disk_with_other_sectors(disk, cleanup):
    store(disk.mount() / "file", 5000)
    disk.umount()
    larger = LoopDevice(disk.images[0], "--sector-size=4096")
    cleanup.callback(larger.close)
    disk.devices = [larger.path]
    assert is_intact(disk.mount() / "file", 5000)
    disk.umount()


# ---- Where fuseblk is refused ----

def mount_without_write_mounted(machine, volume, *options):
    return machine.run(*NO_WRITE_MOUNTED, "mount.ucfs", volume.source, volume.path,
                       "-o", ",".join([f"state={volume.state}", *options]))


def test_a_kernel_that_mounts_no_device_with_a_writer(disk, machine):
    (warning,) = mount_without_write_mounted(machine, disk).stderr.splitlines()
    assert "st_dev" in warning and disk.source in warning and "busy" in warning
    assert machine.volumes()[disk.path][:2] == (disk.source, "fuse.ucfs")
    store(machine.path(disk.path) / "file", 5000)
    with fails_with(errno.EBUSY):  # as mke2fs asks
        os.close(os.open(disk.source, os.O_RDONLY | os.O_EXCL))

    machine.run("umount", "-c", disk.path)
    assert mount_without_write_mounted(machine, disk, "ro").stderr == ""
    assert machine.volumes()[disk.path][1] == "fuseblk.ucfs"
    assert is_intact(machine.path(disk.path) / "file", 5000)


def test_such_a_kernel_still_mounts_an_image_as_fuseblk(image, machine):
    assert mount_without_write_mounted(machine, image).stderr == ""
    assert machine.volumes()[image.path][1] == "fuseblk.ucfs"
    store(machine.path(image.path) / "file", 5000)


def test_a_plain_mount_of_a_disk_ends_at_a_signal_and_is_replaced_when_dead(disk, machine):
    for stop in machine.kill_all, machine.stop_daemon:
        mount_without_write_mounted(machine, disk)
        assert len(run("findmnt", "-nN", machine.holder.pid, disk.path).stdout.splitlines()) == 1
        store(machine.path(disk.path) / "file", 5000)
        stop()
    assert not machine.volumes()
    assert is_intact(disk.mount() / "file", 5000)


def claim(device):
    """As mke2fs, the device mapper and the kernel's file systems do."""
    return descriptor(device, os.O_RDONLY | os.O_EXCL)


def test_a_dead_plain_mount_does_not_excuse_the_claim_of_another(disk, machine):
    mount_without_write_mounted(machine, disk)
    machine.kill_all()
    before = disk.images[0].read_bytes()
    with claim(disk.source):
        assert_refused(machine.mount(disk, check=False), disk.source, "in use")
    assert disk.images[0].read_bytes() == before


@pytest.mark.parametrize("kind", ["disk", "image"])
def test_root_of_a_user_namespace(kind, disk, image, machine):
    volume = disk if kind == "disk" else image
    script = """
        mount.ucfs "$0" "$1" -o "state=$2"
        findmnt -no FSTYPE "$1"
        echo kept >"$1/file"
        umount -c "$1"
    """
    result = machine.run("unshare", "--map-root-user", "--mount", "sh", "-ec", script,
                         volume.source, volume.path, volume.state)
    assert result.stdout == "fuse.ucfs\n"
    (warning,) = result.stderr.splitlines()
    assert "st_dev" in warning and "not permitted" in warning
    assert (volume.mount() / "file").read_text() == "kept\n"


# ---- A dead mount that still holds the first disk ----

@pytest.fixture
def pair(make_volume, cleanup):
    volume = make_volume(["16M", "16M"], loop=True).mkfs().mount()
    cleanup.enter_context(descriptor(volume.path, os.O_RDONLY | os.O_PATH))
    volume.kill()
    return volume


@pytest.mark.parametrize("named", [slice(2), slice(1)], ids=["both", "first"])
def test_the_other_disks_are_claimed_all_the_same(named, pair):
    second = pair.devices[1]
    pair.devices = pair.devices[named]
    pair.mount()
    with fails_with(errno.EBUSY), claim(second):
        pass
    run("umount", pair.path)
    with claim(second):
        pair.wait()


def test_the_other_disks_must_be_free(pair):
    before = pair.images[1].read_bytes()
    with claim(pair.devices[1]):
        result = run("mount.ucfs", pair.source, pair.path, "-o", f"state={pair.state}", check=False)
    assert_refused(result, pair.devices[1], "in use")
    assert pair.images[1].read_bytes() == before


# ---- Several paths to one disk ----

class Multipath:
    """
    Loop devices over one image stand for the paths and for the map, as a kernel need not have the
    device mapper. The paths are claimed as it claims them, and show a holder to `machine`.
    """

    def __init__(self, volume, cleanup, *options):
        self.image, self.cleanup, self.options = volume.images[0], cleanup, options
        self.paths = [self.attach() for _ in range(2)]
        self.map = self.attach()
        self.holders = volume.directory / "holders"
        (self.holders / self.map.name).mkdir(parents=True)

    def attach(self):
        device = LoopDevice(self.image, *self.options)
        self.cleanup.callback(device.close)
        return device.path

    def hold(self, machine, *devices):
        for device in devices:
            self.cleanup.callback(os.close, os.open(device, os.O_RDONLY | os.O_EXCL))
            machine.run("mount", "--bind", self.holders, f"/sys/class/block/{device.name}/holders")


@pytest.fixture
def name():
    """A UUID and a label. mount.ucfs sees every device of the machine, other tests' too."""
    return str(uuid.uuid4())


@pytest.fixture
def multipath(image, name, cleanup):
    return Multipath(image.mkfs("-f", "-L", name, "-U", name), cleanup)


def devices_in_use(machine, volume):
    return [device["path"] for device in machine.stats(volume.path)["devices"]]


def test_the_paths_give_way_to_the_map(image, name, multipath, machine):
    multipath.hold(machine, *multipath.paths)
    for source in f"LABEL={name}", f"UUID={name}", multipath.paths[1]:
        assert machine.mount(image, source=source).stderr == ""
        assert devices_in_use(machine, image) == [str(multipath.map)]
        machine.run("umount", image.path)


def test_one_disk_finds_the_map_of_another(make_volume, cleanup, request):
    volume = make_volume(["16M", "16M"]).mkfs()
    other = LoopDevice(volume.images[1])
    cleanup.callback(other.close)
    multipath = Multipath(volume, cleanup)
    machine = request.getfixturevalue("machine")
    multipath.hold(machine, *multipath.paths)
    machine.mount(volume, source=other.path)
    assert devices_in_use(machine, volume) == [str(multipath.map), str(other.path)]


def test_a_partition_of_a_path_gives_way_too(image, name, cleanup, request):
    require("sfdisk", "partx")
    run("sfdisk", image.source, input="start=2048,size=32768\n")
    multipath = Multipath(image, cleanup, "--partscan")
    for device in *multipath.paths, multipath.map:
        run("partx", "--update", device)  # in case the kernel reads no partition tables
    run("mkfs.ucfs", "-q", "-L", name, f"{multipath.map}p1")
    machine = request.getfixturevalue("machine")
    multipath.hold(machine, *multipath.paths)
    machine.mount(image, source=f"LABEL={name}")
    assert devices_in_use(machine, image) == [f"{multipath.map}p1"]


def test_the_loop_device_of_a_dead_mount_is_not_a_second_disk(disk, name, cleanup):
    store(disk.mkfs("-f", "-L", name).mount() / "file", 5000)
    disk.sync()
    disk.devices = [f"LABEL={name}"]
    for _ in range(2):  # the first dead mount holds the disk, so the second is on a loop device
        cleanup.enter_context(descriptor(disk / "file", os.O_RDONLY | os.O_PATH))
        disk.kill()
        assert is_intact(disk.mount() / "file", 5000)


def test_a_disk_that_is_held_does_not_give_way_to_a_copy(image, multipath, machine):
    (multipath.holders / multipath.map.name).rename(multipath.holders / "dm-7")
    multipath.hold(machine, *multipath.paths)  # so the map is not built on them
    held = multipath.paths[0]
    assert_refused(machine.mount(image, source=held, check=False), held, "in use")


def test_the_holder_is_named_if_it_does_not_show_the_volume(image, name, multipath, machine):
    (multipath.holders / multipath.map.name).rename(multipath.holders / "dm-7")
    multipath.hold(machine, *multipath.paths, multipath.map)
    assert_refused(machine.mount(image, source=f"LABEL={name}", check=False), name, "/dev/dm-7")
