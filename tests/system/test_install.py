"""The package and an installation from source, each used as docs/recipes.md says."""

import pytest

from support import SOURCE, Unavailable, require

pytestmark = pytest.mark.unsanitized

CLONE = """
git config --system safe.directory '*'
git clone -q "file://$SOURCE" checkout
"""

# Debian's own squid.conf, with the recipe in conf.d. The second round has neither the preload
# library nor the origin.
MAIN_JOB = """
mkfs -t ucfs -L cache "$DEVICE"
mkdir -p /var/cache/ucfs
mount -t ucfs "$DEVICE" /var/cache/ucfs -o mem=4M
install -d -o proxy -g proxy /var/cache/ucfs/squid /run/squid
sed 's/70000/150/' "$RECIPES/squid.conf" >/etc/squid/conf.d/ucfs.conf
echo 'shutdown_lifetime 0 seconds' >>/etc/squid/conf.d/ucfs.conf

mkdir site
for n in $(seq 100); do head -c $((n * 3000)) /dev/urandom >site/$n; done
touch -d 2020-01-01 site/*
python3 -m http.server -d site -b 127.0.0.1 8000 &>/dev/null &
origin=$!
until_true 'curl -sI 127.0.0.1:8000'

fetch_all() {
    : >/var/log/squid/cache.log
    chown proxy /var/log/squid/cache.log
    squid --foreground -z
    "${@:2}" &
    until_true 'grep -q "Completed Validation" /var/log/squid/cache.log'
    curl -fsS -x 127.0.0.1:3128 --create-dirs -o "$1/#1" 'http://127.0.0.1:8000/[1-100]'
    diff -r site "$1"
    until_true 'ucfs ls /var/cache/ucfs | grep -c http://127.0.0.1:8000/ | grep -x 100'
    ucfs stats --json /var/cache/ucfs >"$1.json"
    squid -k shutdown
    wait $!
}

fetch_all first ucfs run squid -N
grep -E '"client_stores": *[1-9]' first.json
kill $origin
umount /var/cache/ucfs
fsck -t ucfs -n "$DEVICE"
test -d "/var/lib/ucfs/$(grep -oEm1 '[0-9a-f-]{36}' first.json | head -1)"

echo "$DEVICE /var/cache/ucfs ucfs mem=4M,nofail,x-systemd.mount-timeout=0 0 0" >>/etc/fstab
mount /var/cache/ucfs
fetch_all second squid --foreground
umount /var/cache/ucfs
"""

# The second installation is an upgrade, to dpkg.
UPGRADE = """
mount -t ucfs "$DEVICE" /var/cache/ucfs
daemon() { readlink /proc/$(ucfs stats /var/cache/ucfs | awk '/daemon_pid/ {print $2}')/exe; }
exec 3>/var/cache/ucfs/open
dpkg -i ucfs_*.deb >said
[[ $(daemon) == *'(deleted)' ]]
eval "$(grep -x ' *ucfs restart /var/cache/ucfs' said)"
[[ $(daemon) == /usr/sbin/mount.ucfs ]]
echo kept >&3
exec 3>&-
grep -x kept /var/cache/ucfs/open
umount /var/cache/ucfs
"""

LIST_FILES = "find /usr/{bin,sbin,local,include,share/{man,doc},lib/{udev,systemd}} ! -type d"
LIST_ENABLED = "find /etc/systemd -name 'ucfs-hints-*'"


@pytest.fixture
def device(make_volume):
    require("squid", "curl", "git", "dpkg-shlibdeps")
    if not (SOURCE / ".git").exists():
        raise Unavailable("needs a git checkout")
    return make_volume(loop=True).devices[0]


def test_package(device, sandbox):
    sandbox.run(CLONE + "checkout/run deb; mv checkout/*.deb .; rm -r checkout", SOURCE=SOURCE)
    sandbox.run("dpkg --purge ucfs")
    before = set(sandbox.run(LIST_FILES).splitlines())

    sandbox.run("apt-get install -y --no-install-recommends ./ucfs_*.deb; dpkg --verify ucfs")
    added = set(sandbox.run(LIST_FILES).splitlines()) - before
    for program in (path for path in added if "bin/" in path):
        name = program.rpartition("/")[2]
        assert {f"/usr/share/man/man{n}/{name}.{n}.gz" for n in (1, 8)} & added, name
    assert {f"/usr/lib/systemd/system/ucfs-hints-{proxy}.service"
            for proxy in ("squid", "nginx")} <= added
    assert not sandbox.run(LIST_ENABLED)
    sandbox.run('grep -x "Environment=LD_PRELOAD=$(ucfs run printenv LD_PRELOAD)" '
                "/usr/share/ucfs/preload/apache2.service.d/ucfs-preload.conf")
    sandbox.run(MAIN_JOB, DEVICE=device, RECIPES="/usr/share/doc/ucfs/docs/recipes")
    sandbox.run(UPGRADE, DEVICE=device)

    sandbox.run("systemctl enable ucfs-hints-squid; dpkg --purge ucfs")
    assert set(sandbox.run(LIST_FILES).splitlines()) == before
    assert not sandbox.run(LIST_ENABLED)


def test_source(device, sandbox):
    """The default prefix is /usr/local, where mount(8) does not look."""
    sandbox.run(CLONE + """
        dpkg --purge ucfs
        cd checkout
        meson setup build -Dtests=disabled -Doptimization=0 && meson install -C build
        cd .. && rm -r checkout
    """, SOURCE=SOURCE)
    sandbox.run(MAIN_JOB, DEVICE=device, RECIPES=SOURCE / "docs/recipes")
