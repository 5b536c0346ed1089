"""What udev, systemd and bash make of the installed files."""

import re
from uuid import uuid4

import pytest

from support import SOURCE, require

pytestmark = pytest.mark.unsanitized


def announce(device):
    """The script that does for a new device what the udev daemon would."""
    return f"udevadm test --action=add /sys/class/block/{device.name} 2>/dev/null\n"


@pytest.mark.parametrize("disks", [1, 3])
def test_fstab_by_uuid_and_label(disks, make_volume, installed):
    require("udevadm")
    volume = make_volume(["32M"] * disks, loop=True)
    uuid = str(uuid4())  # mount.ucfs sees every device of the machine, other tests' too
    label = f"cache {uuid[:8]}"
    volume.mkfs("-U", uuid, "-L", label)

    for device in volume.devices:
        assert "ID_FS_TYPE=ucfs" in installed.run(announce(device))
    for source in (f"UUID={uuid}", "LABEL=" + label.replace(" ", "\\040")):
        stats = installed.run("""
            echo "$SOURCE /var/cache/ucfs ucfs defaults,nofail 0 0" >/etc/fstab
            mount -a
            mount -a # the link is to one disk, and the mount table may show another
            getfattr --only-values -n user.ucfs.stats /var/cache/ucfs
            umount /var/cache/ucfs
        """, SOURCE=source)
        assert uuid in stats
        assert stats.count("/dev/loop") == disks


def test_udev_leaves_other_devices_alone(make_volume, installed):
    require("udevadm", "mkfs.ext4")
    blank, reformatted = (make_volume("32M", loop=True) for _ in range(2))
    reformatted.mkfs()
    installed.run(f"mkfs.ext4 -qF -E nodiscard {reformatted.source}")

    assert "ID_FS_TYPE" not in installed.run(announce(blank.devices[0]))
    assert "ID_FS_TYPE=ext4" in installed.run(announce(reformatted.devices[0]))


def test_udev_gives_no_links_to_a_path_of_a_multipath_device(make_volume, installed):
    require("udevadm")
    volume = make_volume("32M", loop=True).mkfs()
    assert "disk/by-uuid" in installed.run(announce(volume.devices[0]))
    installed.run("""echo 'ENV{DM_MULTIPATH_DEVICE_PATH}="1"' >/etc/udev/rules.d/60-path.rules""")
    assert "disk/by-uuid" not in installed.run(announce(volume.devices[0]))


@pytest.mark.parametrize("service", ["squid.service", "nginx.service"])
@pytest.mark.parametrize("line, unit", [
    ("/var/cache/ucfs ucfs nofail", "var-cache-ucfs.mount"),
    ("/srv/cache ucfs nofail,x-systemd.before={service}", "srv-cache.mount"),
])
def test_systemd_orders_the_proxy_after_the_mount(service, line, unit, installed):
    require("systemd-analyze", service.partition(".")[0])
    dump = installed.run("""
        echo "LABEL=cache $LINE 0 0" >/etc/fstab
        mkdir -p /run/systemd/generator
        /lib/systemd/system-generators/systemd-fstab-generator /run/systemd/generator{,,}
        SYSTEMD_LOG_LEVEL=debug systemd-analyze verify --man=no \\
            "/run/systemd/generator/$UNIT" "$SERVICE" 2>/dev/null ||
            true # the dump matters, not the verdict on Debian's unit, which may miss /bin/kill
    """, LINE=line.format(service=service), UNIT=unit, SERVICE=service)

    assert re.search(rf"^\s*After: {unit} ", dump.partition(f"-> Unit {service}:")[2], re.M)


@pytest.mark.parametrize("proxy", ["squid", "nginx"])
def test_the_documented_step_gives_the_proxy_the_preload_library(proxy, installed):
    require("systemd-analyze", proxy)
    copy = re.search(r"^cp .*/preload/.*", (SOURCE / "docs/recipes.md").read_text(), re.M)[0]
    prefix = installed.run("command -v ucfs").removesuffix("/bin/ucfs\n")
    library = installed.run("ucfs run printenv LD_PRELOAD").strip()
    dump = installed.run(copy.replace("squid", proxy).replace("/usr", prefix) + """
        SYSTEMD_LOG_LEVEL=debug systemd-analyze verify --man=no "$PROXY.service" 2>/dev/null || true
    """, PROXY=proxy)

    unit = dump.partition(f"-> Unit {proxy}.service:")[2]
    assert f"Environment: LD_PRELOAD={library}\n" in unit
    assert proxy != "squid" or "Command Line: /usr/sbin/squid -N " in unit


@pytest.mark.parametrize("line, offered", [
    ("ucfs run mkfs.ucfs --e", ["--erase"]),
    ("mkfs.ucfs --h", ["--help"]),
    ("mkfs.ucfs --e", ["--erase"]),
    ("mkfs.ucfs -c 1", ["128K", "1M"]),
    ("fsck.ucfs -n", ["-n"]),
    ("fsck.ucfs /dev/loop-c", ["/dev/loop-control"]),
    ("mount.ucfs a b -o mem=1G,deg", ["1G,degraded"]),
    ("mount.ucfs a b -o ro,deg", ["ro,degraded"]),
    ("mount.ucfs a b -o ro,nos", ["ro,nosymfollow"]),
    ("mount.ucfs a b -N", ["-N"]),
    ("mount.ucfs a b -o ro,full=en", ["enospc"]),
])
def test_completion(line, offered, installed):
    """Readline splits words at "=", and replaces only the last."""
    replies = installed.run("""
        set +eu
        . /usr/share/bash-completion/bash_completion
        read -ra COMP_WORDS <<<"${COMP_LINE//=/ = }"
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1)) COMP_POINT=${#COMP_LINE}
        _completion_loader "$COMP_WORDS"
        $(complete -p "$COMP_WORDS" | cut -d' ' -f3) "$COMP_WORDS"
        printf '%s\n' "${COMPREPLY[@]}"
    """, COMP_LINE=line).split()
    assert replies == offered
