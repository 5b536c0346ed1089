"""What mount(8) may ask of any file system: the same mount again, dirsync, nosymfollow and -N."""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support import run, wait_until
from support.contents import NOBODY, assert_refused, fails_with, is_intact, store


@pytest.fixture
def disk(make_volume):
    """Comes before `machine` in a test's arguments, so that it is released after it."""
    return make_volume("16M").mkfs()


@pytest.fixture(params=[False, True], ids=["images", "disks"])
def two_disks(request, make_volume):
    return make_volume(["16M", "16M"], loop=request.param).mkfs()


# ---- The same mount again ----

def mounts_on(machine, path):
    return len(run("findmnt", "-nN", machine.holder.pid, path).stdout.splitlines())


def test_mount_all_with_several_disks_mounted_already(two_disks, machine):
    fstab = two_disks.directory / "fstab"
    fstab.write_text(f"{two_disks.source} {two_disks.path} ucfs noexec,state={two_disks.state}\n")
    machine.run("mount", "--all", "--fstab", fstab)
    daemons = machine.daemons()
    assert machine.run("mount", "--all", "--fstab", fstab).stderr == ""
    assert (machine.daemons(), mounts_on(machine, two_disks.path)) == (daemons, 1)


def test_any_name_of_the_mounted_volume_will_do(make_volume, request):
    name = str(uuid.uuid4())
    volume = make_volume(["16M", "16M"], loop=True).mkfs("-L", name)
    machine = request.getfixturevalue("machine")
    machine.mount(volume)
    for source in f"LABEL={name}", volume.devices[1], *volume.images:
        assert "already mounted" in machine.mount(volume, source=source, flags=["-v"]).stderr
    assert mounts_on(machine, volume.path) == 1


def test_mounting_again_says_that_it_changes_no_option(disk, machine):
    machine.mount(disk)
    assert "-o remount" in machine.mount(disk, "ro").stderr
    assert "rw" in machine.volumes()[disk.path][2]
    assert_refused(machine.mount(disk, "foreground", check=False), "in use")


def test_other_devices_are_not_taken_for_the_mounted_volume(disk, make_volume, request):
    other, blank, copy = make_volume("8M").mkfs(), make_volume("8M"), make_volume()
    shutil.copy(disk.images[0], copy.images[0])
    machine = request.getfixturevalue("machine")
    machine.mount(disk)
    store(machine.path(disk.path) / "file", 100)
    for stranger in other, blank:
        source = f"{disk.source}:{stranger.source}"
        assert_refused(machine.mount(disk, source=source, check=False), "in use")

    machine.mount(disk, f"state={copy.state}", source=copy.source)
    assert os.listdir(machine.path(disk.path)) == []
    machine.run("umount", disk.path)


def test_a_copy_that_is_mounted_elsewhere_is_not_the_mounted_volume(disk, make_volume, request):
    copy = make_volume()
    shutil.copy(disk.images[0], copy.images[0])
    machine = request.getfixturevalue("machine")
    machine.mount(disk)
    machine.mount(copy)
    assert_refused(machine.mount(disk, source=copy.source, check=False), "in use")


def test_mounting_again_by_relative_paths(two_disks, machine):
    source = ":".join(image.name for image in two_disks.images)
    for _ in range(2):
        machine.mount(two_disks, source=source, cwd=two_disks.directory)
    assert mounts_on(machine, two_disks.path) == 1


# ---- dirsync ----

CHANGES = {
    "create": lambda root: os.close(os.open(root / "new", os.O_CREAT)),
    "mknod": lambda root: os.mkfifo(root / "new"),
    "mkdir": lambda root: os.mkdir(root / "new"),
    "symlink": lambda root: os.symlink("file", root / "new"),
    "rename": lambda root: os.rename(root / "file", root / "new"),
    "unlink": lambda root: os.unlink(root / "file"),
    "rmdir": lambda root: os.rmdir(root / "directory"),
}


@pytest.mark.parametrize("option, change", [*(("dirsync", name) for name in CHANGES),
                                            ("sync", "mkdir")])
def test_a_change_to_a_directory_survives_a_kill(option, change, disk):
    disk.mount(option, "commit=3600")
    assert "dirsync" in run("findmnt", "-no", "OPTIONS", disk.path).stdout
    store(disk / "file", 100)
    (disk / "directory").mkdir()
    disk.sync()
    CHANGES[change](disk.path)
    names = sorted(os.listdir(disk.path))
    assert names != ["directory", "file"]
    disk.kill()
    assert sorted(os.listdir(disk.mount().path)) == names


def test_dirsync_commits_for_nothing_else(disk):
    file = store(disk.mount("dirsync", "commit=3600") / "file", 100)
    before = disk.stats()["device_flushes"]
    store(file, 5000)
    file.chmod(0o600)
    assert not (disk / "absent").exists()
    assert disk.stats()["device_flushes"] == before


def test_dirsync_reports_a_commit_that_fails(make_volume):
    volume = make_volume("16M", loop=True).mkfs().mount("dirsync")
    volume.loops[0].fail()
    with fails_with(errno.EIO):
        (volume / "directory").mkdir()
    volume.kill()


def test_a_remount_says_that_it_cannot_change_dirsync(disk, machine):
    machine.mount(disk)
    assert "dirsync off" in machine.mount(disk, "remount,dirsync").stderr
    assert "dirsync" not in machine.volumes()[disk.path][2]


# ---- nosymfollow ----

def test_nosymfollow(disk, machine):
    def mount(options):
        return machine.run("mount", "-t", "ucfs", disk.source, disk.path, "-o", options)

    mount(f"nosymfollow,state={disk.state}")
    link = machine.path(disk.path) / "link"
    link.symlink_to(store(link.with_name("file"), 100).name)
    for options in "remount,ro,nosymfollow", "remount,symfollow":
        with fails_with(errno.ELOOP):
            link.read_bytes()
        assert os.readlink(link) == "file"
        mount(options)
    assert len(link.read_bytes()) == 100


def test_nosymfollow_reaches_the_copies_of_a_shared_mount(disk, machine):
    """As a service with PrivateTmp= has them."""
    peer = disk.directory / "peer"
    peer.mkdir()
    machine.run("mount", "--bind", "--make-shared", disk.path, disk.path)
    machine.run("mount", "--bind", disk.path, peer)
    machine.mount(disk, "nosymfollow")
    assert "nosymfollow" in machine.volumes()[peer][2]


def test_a_user_gets_these_options_or_is_told_why_not(disk, machine):
    machine.replace_dev()
    run("chown", "-R", f"{NOBODY}:{NOBODY}", disk.directory)
    version = run("fusermount3", "--version").stdout.split()[-1].split(".")
    result = machine.mount(disk, "dirsync,nosymfollow", uid=NOBODY, check=False)
    if int(version[1]) >= 17:
        assert "nosymfollow" in machine.volumes()[disk.path][2]
    else:
        assert_refused(result, "nosymfollow", "3.17")
        machine.mount(disk, "dirsync", uid=NOBODY)
    assert "dirsync" in machine.volumes()[disk.path][2]


def test_other_words_that_mount_passes_on(disk, machine):
    machine.run("mount", "-t", "ucfs", disk.source, disk.path,
                "-o", f"nousers,nomand,noiversion,uhelper=udisks2,state={disk.state}", "-n")
    assert disk.path in machine.volumes()


# ---- -N ----

class Container:
    """Has its own /proc, and a mount point that exists nowhere else."""

    def __init__(self, machine, directory, setup):
        self.point = directory / "private"
        script = f'mount -t tmpfs none "$0"; mkdir "$0/private"; {setup} echo; read line'
        self.keeper = subprocess.Popen(
            ["nsenter", f"--target={machine.holder.pid}", "--mount", "unshare", "--mount", "--pid",
             "--fork", "--mount-proc", "sh", "-ec", script, directory],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.keeper.stdout.readline() == b"\n"
        self.pid = self.keeper.pid
        self.root = Path(f"/proc/{self.pid}/root{self.point}")

    def types(self):
        return run("findmnt", "-nro", "FSTYPE", "-N", self.pid, "-M", self.point,
                   check=False).stdout.split()

    def close(self):
        if self.keeper.returncode is None:
            self.keeper.communicate()


@pytest.fixture
def make_container(disk, machine, cleanup):
    def make(setup=""):
        container = Container(machine, disk.path, setup)
        cleanup.callback(container.close)
        return container

    return make


def mount_in(container, machine, disk, *options):
    return machine.run("mount", "-N", container.pid, "-t", "ucfs", disk.source, container.point,
                       "-o", ",".join([f"state={disk.state}", *options]))


def test_mounting_in_another_namespace(disk, machine, make_container):
    container = make_container()
    for _ in range(2):
        assert mount_in(container, machine, disk).stderr == ""
        assert (container.types(), machine.volumes()) == (["fuseblk.ucfs"], {})
    file = store(container.root / "file", 5000)
    mount_in(container, machine, disk, "remount,ro")
    with fails_with(errno.EROFS):
        file.unlink()
    machine.run("umount", "-N", container.pid, container.point)
    assert container.types() == []
    assert is_intact(disk.mount() / "file", 5000)


def test_the_daemon_stays_outside_the_namespace(disk, machine, make_container):
    container = make_container()
    for stop in machine.kill_all, machine.stop_daemon:
        mount_in(container, machine, disk)
        assert container.types() == ["fuseblk.ucfs"]
        (daemon,) = machine.daemons()
        os.kill(daemon, signal.SIGKILL)
        assert os.listdir(container.root) == [] and machine.daemons() != [daemon]
        stop()
    assert container.types() == []

    mount_in(container, machine, disk)
    store(container.root / "file", 5000)
    container.close()
    wait_until(lambda: not machine.daemons(), "the daemon to end with the namespace")
    assert is_intact(disk.mount() / "file", 5000)


def test_a_namespace_that_lacks_the_block_device(disk, machine, make_container):
    container = make_container("mount -t tmpfs none /dev;")
    assert "st_dev" in mount_in(container, machine, disk).stderr
    assert container.types() == ["fuse.ucfs"]
    store(container.root / "file", 5000)
    machine.run("umount.fuse.ucfs", container.point, "-N", f"/proc/{container.pid}/ns/mnt")
    assert container.types() == []
    assert is_intact(disk.mount() / "file", 5000)


def test_the_next_namespace_is_not_taken_for_one_that_has_ended(disk, machine, make_container):
    """The kernel gives a namespace's inode number to the next, as when a container restarts."""
    ended = make_container()
    with ThreadPoolExecutor() as pool, open(disk.source, "r+b") as image:
        fcntl.lockf(image, fcntl.LOCK_EX, 1)  # as a daemon that is closing, which a mount awaits
        mount = pool.submit(machine.run, "mount.ucfs", disk.source, ended.point, "-N", ended.pid,
                            "-o", f"state={disk.state}", check=False)
        wait_until(lambda: len(machine.daemons()) == 3, "the keeper and its daemon")
        ended.close()
        others = [make_container() for _ in range(3)]
    assert [container.types() for container in others] == [[]] * 3
    assert mount.result().returncode == 32 and "cannot enter" in mount.result().stderr


def test_wrong_namespaces(disk, machine):
    for namespace, cause in [("/no/such", "No such file"), ("", "process ID"),
                             ("/proc/self/ns/uts", "not a mount namespace"),
                             (disk.source, "not a mount namespace")]:
        assert_refused(machine.mount(disk, flags=["-N", namespace], check=False), cause)
    own = ["-N", "/proc/self/ns/mnt"]
    assert_refused(machine.mount(disk, flags=own, uid=NOBODY, check=False), "as root")
    assert_refused(machine.run("mount.ucfs", disk.source, "mnt", *own, check=False), "absolute")
    assert not machine.volumes()
