"""The daemon as an operator meets it: in the background, through mount(8), and as other users."""

import errno
import os
import shutil
import socket
import uuid

import pytest

from support import run, wait_until
from support.contents import NOBODY, assert_refused, fails_with, is_intact, store


@pytest.fixture
def disk(make_volume):
    """Comes before `machine` in a test's arguments, so that it is released after it."""
    return make_volume("64M").mkfs()


@pytest.fixture
def two_disks(make_volume):
    return make_volume(["32M", "32M"], loop=True)


def assert_umount_waits(machine, disk, make_volume, uid=0, umount="umount"):
    """The image as it stands when umount returns must hold everything."""
    copy = make_volume()
    machine.run("sh", "-c", "head -c 20000000 /dev/urandom | tee ../expected >file",
                cwd=disk.path, uid=uid)
    machine.run("sh", "-c", f'{umount} "$0" && cp "$1" copy', disk.path, disk.source,
                cwd=disk.directory, uid=uid)
    shutil.move(disk.directory / "copy", copy.images[0])
    assert not machine.volumes()
    assert (copy.mount() / "file").read_bytes() == (disk.directory / "expected").read_bytes()


def test_defaults_for_root(disk, machine, make_volume):
    result = machine.mount(disk)
    assert (result.stdout, result.stderr) == ("", "")
    source, kind, options = machine.volumes()[disk.path]
    assert kind == "fuseblk.ucfs"
    assert {"rw", "nosuid", "nodev", "noatime", "allow_other", "default_permissions"} <= {*options}
    assert run("losetup", "-nO", "NAME", "-j", disk.source).stdout.split() == [source]
    assert os.readlink(f"/proc/{machine.daemons()[0]}/cwd") == "/"

    assert_umount_waits(machine, disk, make_volume)
    wait_until(lambda: not run("losetup", "-j", disk.source).stdout, "the loop device to detach")


def test_an_image_keeps_its_device_number(disk, machine, make_volume):
    def device_number():
        said = machine.run("/sbin/mount.ucfs", "-v", disk.source, disk.path,
                           "-o", f"state={disk.state}").stderr
        if "is not available" in said:
            pytest.skip("another image has this one's usual loop device")
        return os.stat(machine.path(disk.path)).st_dev

    before = device_number()
    machine.run("umount", disk.path)
    make_volume("8M").mkfs().mount()
    make_volume("8M", loop=True)
    assert device_number() == before


def test_root_without_loop_devices(disk, machine, make_volume):
    machine.replace_dev()
    assert "st_dev" in machine.mount(disk).stderr
    assert machine.volumes()[disk.path][:2] == (disk.source, "fuse.ucfs")
    # Without -c, root's umount takes the type for plain "fuse", and skips the helper.
    assert_umount_waits(machine, disk, make_volume, umount="umount -c")


def test_umount_waits_for_a_daemon_that_is_slow_to_notice(disk, machine, make_volume):
    machine.replace_dev()
    machine.mount(disk)
    machine.run("sh", "-c", "echo kept >file", cwd=disk.path)
    copy = make_volume()
    # Another namespace keeps the mount alive for a while after the umount.
    script = """unshare -m sh -c 'sleep 5 >/dev/null 2>&1 &' && umount -c "$0" && cp "$1" copy"""
    machine.run("sh", "-c", script, disk.path, disk.source, cwd=disk.directory)
    shutil.move(disk.directory / "copy", copy.images[0])
    assert (copy.mount() / "file").read_text() == "kept\n"


def test_user_with_an_image(disk, machine, make_volume):
    machine.replace_dev()
    os.chown(disk.images[0], NOBODY, NOBODY)
    assert_refused(machine.mount(disk, uid=NOBODY, check=False), "cannot write to mount point")

    run("chown", "-R", f"{NOBODY}:{NOBODY}", disk.directory)
    mkfs = shutil.copy(shutil.which("mkfs.ucfs"), disk.directory)
    machine.run(mkfs, "-qf", disk.source, uid=NOBODY)
    machine.mount(disk, uid=NOBODY)
    machine.kill_all()
    machine.mount(disk, uid=NOBODY)
    assert "allow_other" not in machine.volumes()[disk.path][2]
    assert_umount_waits(machine, disk, make_volume, uid=NOBODY)


def test_relative_and_awkward_paths(disk, machine):
    disk.images[0].rename(disk.directory / "a:b, c.img")
    point = disk.directory / "d:e, f"
    point.mkdir()
    machine.replace_dev()
    machine.run("mount.ucfs", "a:b, c.img", "d:e, f/", "-o", "state=here", cwd=disk.directory)
    store(machine.path(point) / "file", 100)
    assert machine.volumes()[point][0] == str(disk.directory / "a:b, c.img")
    assert machine.run("umount", "d:e, f", cwd=disk.directory).stderr == ""

    machine.run("mount.ucfs", "./a:b, c.img", point, "-o", "state=here", cwd=disk.directory)
    assert is_intact(machine.path(point) / "file", 100)
    assert machine.stats(point)["rebuilds"] == 0


def test_closed_standard_descriptors_do_no_harm(disk, machine):
    machine.run("sh", "-c", 'mount.ucfs -v "$@" <&- >&- 2>&-', "sh", disk.source, disk.path,
                "-o", f"state={disk.state}")
    store(machine.path(disk.path) / "file", 100)
    machine.run("umount", disk.path)
    assert run("fsck.ucfs", "-n", disk.source).returncode == 0


@pytest.mark.parametrize("kind", ["ucfs", "fuse.ucfs"])
def test_fstab(kind, disk, machine):
    fstab = disk.directory / "fstab"
    fstab.write_text(f"{disk.source} {disk.path} {kind} defaults,nofail,_netdev,relatime,lazytime,"
                     f"nodiratime,noexec,x-systemd.before=squid.service,mem=2M,state={disk.state}"
                     " 0 2\n")
    for _ in range(2):  # the second must see that it is mounted
        machine.run("mount", "-n", "--all", "--fstab", fstab)
    assert "noexec" in machine.volumes()[disk.path][2]
    assert machine.stats(disk.path)["mem_limit_bytes"] == 2 << 20


def test_sloppy_leaves_out_wrong_options(disk, machine):
    result = machine.run("mount", "-s", "-t", "ucfs", disk.source, disk.path,
                         "-o", f"colour=red,mem=2M,state={disk.state}")
    assert "colour" in result.stderr
    assert machine.stats(disk.path)["mem_limit_bytes"] == 2 << 20


def test_uuid_and_label_find_every_device(two_disks, machine):
    name = str(uuid.uuid4())
    two_disks.mkfs("-U", name, "-L", f"cache {name[:8]}")
    for source, option in [(f"UUID={name}", "rw"), (f"UUID={name.upper()}", "ro"),
                           (f"LABEL=cache {name[:8]}", "rw"), (two_disks.devices[1], "rw"),
                           (two_disks.devices[0], "degraded")]:
        machine.run("mount.ucfs", source, two_disks.path, "-o", f"{option},state={two_disks.state}")
        found = [device["path"] for device in machine.stats(two_disks.path)["devices"]]
        assert found == [str(device) for device in two_disks.devices]
        machine.run("umount", two_disks.path)

    machine.run("mount.ucfs", f"{two_disks.devices[0]}:/missing", two_disks.path,
                "-o", f"degraded,state={two_disks.state}")
    assert machine.stats(two_disks.path)["devices_offline"] == 1


def test_a_label_on_two_volumes_is_refused(two_disks):
    label = str(uuid.uuid4())
    for device in two_disks.devices:
        run("mkfs.ucfs", "-q", "-L", label, device)
    result = run("mount.ucfs", f"LABEL={label}", two_disks.path, check=False)
    assert_refused(result, "UUID=")


def test_remount(disk, machine):
    def remount(options, **how):
        return machine.run("mount", "-t", "ucfs", "-o", f"remount,{options}", disk.source,
                           disk.path, **how)

    assert_refused(remount("ro", check=False), "without remount")
    machine.mount(disk, "mem=2M")
    file = store(machine.path(disk.path) / "file", 100)
    assert remount("ro").stderr == ""
    assert machine.stats(disk.path)["dirty_bytes"] == 0
    with fails_with(errno.EROFS):
        file.unlink()
    assert "mem=4M" in remount("rw,mem=4M").stderr
    file.unlink()

    machine.run("umount", disk.path)
    machine.mount(disk, "ro")
    assert_refused(remount("rw", check=False), "read-only")
    assert "ro" in machine.volumes()[disk.path][2]


def test_the_daemon_logs_to_syslog(disk, machine):
    machine.replace_dev()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as syslog:
        syslog.bind(str(machine.path("/dev/log")))
        syslog.settimeout(60)
        machine.mount(disk)
        daemon = machine.daemons()[0]
        for message in f"mounted {disk.source} on {disk.path}", f"unmounted {disk.path}":
            while not syslog.recv(4096).decode().endswith(f"mount.ucfs[{daemon}]: {message}"):
                continue
            machine.unmount_volumes()
