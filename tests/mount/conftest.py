import functools
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from support import require, run, wait_until

# Modules whose volumes are also made of disks with large sectors, alone and beside small ones.
ON_EVERY_SECTOR_SIZE = ("test_mount_files.py", "test_mount_model.py", "test_mount_recovery.py")


def pytest_generate_tests(metafunc):
    if (metafunc.definition.path.name in ON_EVERY_SECTOR_SIZE
            and "sectors" in metafunc.fixturenames and "any_volume" not in metafunc.fixturenames):
        same_code = pytest.mark.unsanitized  # only the kernel does anything else
        metafunc.parametrize("sectors", [
            pytest.param((), id="usual"),
            pytest.param((4096,), id="4Kn", marks=same_code),
            pytest.param((4096, 512), id="mixed", marks=same_code)])


@pytest.fixture
def sectors():
    return ()


@pytest.fixture
def make_volume(make_volume, sectors):
    return functools.partial(make_volume, sectors=sectors)


class Machine:
    """
    A private mount namespace with the helpers in its /sbin, for tests that use mount(8), change
    /dev, or must not have their mounts copied into another test's namespace.
    """

    def __init__(self, directory):
        require("root", "/dev/fuse", "unshare", "nsenter")
        self.directory = directory
        self.holder = subprocess.Popen(
            ["unshare", "--mount", "sh", "-c", "echo; read line"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.holder.stdout.readline()
        self.unmount_volumes()  # copies of other tests' mounts would keep their daemons alive

    def install_helpers(self):
        sbin = self.directory / "sbin"
        sbin.mkdir()
        for program in ("mount.ucfs", "umount.fuse.ucfs"):
            shutil.copy(shutil.which(program), sbin)
        (sbin / "mount.fuse.ucfs").symlink_to("mount.ucfs")
        self.run("mount", "--bind", sbin, "/sbin")

    def replace_dev(self):
        """Leaves /dev with null and fuse, open to all, and so without loop devices."""
        self.run("mount", "-t", "tmpfs", "-o", "mode=755", "none", "/dev")
        for name in ("/dev/null", "/dev/fuse"):
            node = os.stat(name)
            os.mknod(self.path(name), node.st_mode, node.st_rdev)
            self.path(name).chmod(0o666)

    def run(self, *command, uid=0, cwd="/", **options):
        return run("nsenter", f"--target={self.holder.pid}", "--mount", f"--setuid={uid}",
                   f"--setgid={uid}", "env", f"--chdir={cwd}", *command, **options)

    def mount(self, volume, *options, source=None, flags=(), **how):
        listed = ",".join([f"state={volume.state}", *options])
        return self.run("/sbin/mount.ucfs", source or volume.source, volume.path, *flags,
                        "-o", listed, **how)

    def stats(self, path):
        return json.loads(os.getxattr(self.path(path), "user.ucfs.stats"))

    def path(self, path):
        """The way from outside to a path inside."""
        return Path(f"/proc/{self.holder.pid}/root{path}")

    def volumes(self):
        """Mount point: (source, type, options), for each UCFS mount."""
        table = Path(f"/proc/{self.holder.pid}/mounts").read_text(errors="surrogateescape")
        rows = [[field.replace("\\040", " ") for field in line.split(" ")]
                for line in table.splitlines()]
        return {Path(row[1]): (row[0], row[2], row[3].split(","))
                for row in rows if row[2].endswith(".ucfs")}

    def processes(self, name=None):
        """Those that run mount.ucfs: keepers and daemons, or those with this name."""
        namespace = os.readlink(f"/proc/{self.holder.pid}/ns/mnt")
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if (os.readlink(process / "ns/mnt") == namespace
                        and os.readlink(process / "exe").endswith("/mount.ucfs")
                        and name in (None, (process / "comm").read_text().strip())):
                    found.append(int(process.name))
            except OSError:
                continue
        return found

    def daemons(self):
        return self.processes("mount.ucfs")

    def keepers(self):
        return self.processes("ucfs-keeper")

    def kill_all(self):
        """Leaves dead mounts."""
        for pid in self.keepers() + self.daemons():
            os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not self.processes(), "the daemons to die")

    def stop_daemon(self):
        os.kill(self.daemons()[0], signal.SIGTERM)
        wait_until(lambda: not self.processes(), "the daemon and its keeper to exit")

    def unmount_volumes(self):
        for path in reversed(self.volumes()):
            self.run("umount", "-icl", path, check=False)

    def close(self):
        try:
            self.unmount_volumes()
            wait_until(lambda: not self.processes(), "the daemons to exit")
        finally:
            self.holder.communicate()


@pytest.fixture
def machine(workdir, cleanup):
    machine = Machine(workdir)
    cleanup.callback(machine.close)
    machine.install_helpers()
    return machine
