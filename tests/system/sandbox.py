"""A throw-away view of this machine, in which a test may install packages and edit /etc."""

import subprocess
from pathlib import Path

from support import require, run

# Changes go to a tmpfs. Other tests' mounts are dropped first, or our copies would keep them alive.
SETUP = r"""
findmnt -rno TARGET,SOURCE,FSTYPE |
    awk '$1 ~ "/tmp/" && ($2 ~ "^/dev/loop" || $3 ~ "^fuse") {print $1}' |
    while read -r target; do umount -icl "$(printf %b "$target")" || true; done
mount -t tmpfs changes "$1"
for directory in /usr /etc /dev /var/lib /var/cache /var/log /var/spool; do
    mkdir -p "$1/upper$directory" "$1/work$directory"
    mount -t overlay sandbox $directory \
        -o "lowerdir=$directory,upperdir=$1/upper$directory,workdir=$1/work$directory"
done
mount -t tmpfs shm /dev/shm
mount -t tmpfs -o mode=755 run /run
ip link set lo up
echo ready
read -r _
"""

PRELUDE = """
set -euo pipefail
until_true() { timeout 60 bash -c "until $1; do sleep 0.05; done"; }
"""


class Sandbox:
    """Has its own mounts, processes and loopback network. All of them end with it."""

    def __init__(self, directory: Path):
        require("root", "/dev/fuse", "unshare", "nsenter", "ip")
        self.directory = directory
        changes = directory / "changes"
        changes.mkdir()
        self.keeper = subprocess.Popen(
            ["unshare", "--mount", "--net", "--ipc", "--pid", "--kill-child", "--mount-proc",
             "bash", "-ec", SETUP, "sandbox", changes],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self.keeper.stdout.readline() == "ready\n"

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.keeper.communicate()

    def command(self, script, **variables):
        """Nothing of the build is on the script's PATH."""
        spaces = f"/proc/{self.keeper.pid}/ns"
        return ["nsenter", f"--mount={spaces}/mnt", f"--net={spaces}/net", f"--ipc={spaces}/ipc",
                f"--pid={spaces}/pid_for_children", "env", "-i", "-C", str(self.directory),
                "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin", "HOME=/root",
                *(f"{name}={value}" for name, value in variables.items()),
                "bash", "-c", PRELUDE + script]

    def run(self, script, **variables):
        """Returns what the script prints. Any command that fails, fails the test."""
        return run(*self.command(script, **variables), timeout=600).stdout
