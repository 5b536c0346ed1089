"""./run start, as a newcomer meets it."""

import json
import re
import subprocess

import pytest

from support import BUILD, SOURCE, require, wait_until

pytestmark = pytest.mark.unsanitized

# The checkout is where the user proxy cannot go. Its build is already done, so ninja is stubbed.
HOME = """
useradd --no-log-init -d "$PWD/home" newcomer
echo 'newcomer ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/newcomer
install -d -m 700 -o newcomer home
mkdir -p home/ucfs/{fs,build}
cp -r "$SOURCE/run" home/ucfs
cp -r "$SOURCE/fs/system" home/ucfs/fs
env -C "$BUILD" cp --parents -t "$PWD/home/ucfs/build" \\
    build.ninja mkfs/mkfs.ucfs fs/mount/mount.ucfs fs/cli/ucfs fs/preload/libucfs-preload.so
ln -sf /bin/true /usr/local/bin/ninja
rm -rf /var/cache/ucfs-demo
"""

# Job control gives it a process group, to which Ctrl-C can be sent as a terminal would.
START = """
set -m
setpriv --reuid=$USER --regid=$USER --clear-groups home/ucfs/run start $DEVICE 2>&1 &
read -r _
for _ in {1..500}; do kill -INT -- -$! || break; done  # sudo repeats it, as may a user
wait $!
"""


@pytest.fixture
def home(sandbox):
    require("squid", "curl", "sudo", "setfattr")
    sandbox.run(HOME, SOURCE=SOURCE, BUILD=BUILD)
    return sandbox


def client_stores(home):
    stats = home.run("getfattr --only-values -n user.ucfs.stats /var/cache/ucfs-demo/mnt")
    return json.loads(stats)["client_stores"]


def try_it(home, user, device=""):
    """Starts, runs each command that it suggests, and presses Ctrl-C. Returns what they print."""
    with subprocess.Popen(home.command(START, USER=user, DEVICE=device), text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as demo:
        said = ""
        while "Ctrl-C" not in said and (line := demo.stdout.readline()):
            said += line
        commands = re.findall(r"^    (\S.*)", said, re.M)
        try:
            assert len(commands) == 3, said
            fetch, hint, listing = commands
            before = client_stores(home)
            printed = home.run(fetch)
            wait_until(lambda: home.run(listing).count("http://") == 2, "Squid's two files")
            wait_until(lambda: client_stores(home) >= before + printed.count("X-Cache: MISS"),
                       "the files to count as stored through the preload library")
            printed += home.run(f"{hint}\n{listing}")
        finally:
            said += demo.communicate("\n", timeout=120)[0]
    assert demo.returncode == 0, said
    assert "ucfs" not in home.run("findmnt -no FSTYPE")
    return printed


def test_second_run_has_the_first_one_s_cache(home):
    first = try_it(home, "newcomer")
    assert first.count("X-Cache: MISS") == 2
    assert "http://127.0.0.1:3129/style.css" in first
    assert try_it(home, "root").count("X-Cache: HIT") == 2


def test_a_device_must_be_formatted(make_volume, home):
    volume = make_volume("64M", loop=True)

    said = home.run(f"if home/ucfs/run start {volume.source} 2>&1; then false; fi")
    assert "mkfs.ucfs" in said
    assert not any(volume.images[0].read_bytes()[:1 << 20])

    volume.mkfs()
    assert "Served from UCFS" in try_it(home, "root", volume.source)
    assert (volume.mount() / "squid/00/00/00000001").exists()
