"""The installed units for hints, with Debian's own configuration, permissions and logrotate."""

import json
import re
import shlex
import sys

import pytest

from support import BUILD, SOURCE, require
from support.pages import HOSTS, PARTS
from support.units import command_of

pytestmark = [pytest.mark.unsanitized, pytest.mark.parametrize("proxy", ["squid", "nginx"])]

PAGES = 5  # before the logs are rotated, and again after

START = {
    "squid": """
        install -d -o proxy -g proxy /var/cache/ucfs/squid /run/squid
        sed 's/70000 16 256/100 4 16/' "$RECIPES/squid.conf" >/etc/squid/conf.d/ucfs.conf
        echo 'shutdown_lifetime 0 seconds' >>/etc/squid/conf.d/ucfs.conf
        squid --foreground -z
        squid --foreground &>/dev/null &
        until_true 'grep -q "Completed Validation" /var/log/squid/cache.log'
    """,
    "nginx": """
        sed 's/ucfs:1000m/ucfs:1m/' "$RECIPES/nginx.conf" >/etc/nginx/conf.d/ucfs.conf
        cp "$RECIPES/nginx-downloads.conf" /etc/nginx/conf.d/ucfs-downloads.conf
        rm -f /etc/nginx/sites-enabled/default
        nginx -g 'daemon off;' &>/dev/null &
        until_true 'test -s /run/nginx.pid'
    """,
}

MOUNT = """
mkfs -t ucfs -q "$DEVICE"
mount -t ucfs "$DEVICE" /var/cache/ucfs -o mem=16M
echo "127.0.0.1 $HOSTS" >>/etc/hosts
rm -f /var/log/$PROXY/*
"""

# The follower starts anew after the rotation too, when the log has its lasting owner and mode.
BROWSE = """
server=$! log=/var/log/$PROXY/ucfs-hints.log
follow() {
    eval "exec $FOLLOW" &>said &
    follower=$!
    until_true 'grep -q following said'
}
browse() {
    "$PYTHON" -B "$PYTHONPATH/system/browse.py" $PROXY $(($1 * PAGES)) $PAGES
    until_true "ucfs stats --json /var/cache/ucfs | grep -q '\\"hints\\": *$((($1 + 1) * HINTS)),'"
}

follow
browse 0
logrotate --force --state rotated /etc/logrotate.d/$PROXY
[[ $PROXY == squid ]] || nginx -s reopen # invoke-rc.d does nothing without an init system
until_true "test -e $log.1 && ! find /proc/[0-9]*/fd -lname $log.1 -perm -u=w | grep -q ."
browse 1
kill $follower; wait $follower; rm said
follow
browse 2

sync /var/cache/ucfs
ucfs stats --json /var/cache/ucfs >stats.json
kill $follower $server; wait $follower $server
until_true 'umount /var/cache/ucfs'
"""


def test_the_documented_step_enables_a_sound_unit(proxy, installed):
    require("systemd-analyze", proxy)
    unit = f"ucfs-hints-{proxy}.service"
    step = re.search(rf"^systemctl enable --now (ucfs-hints-{proxy})$",
                     (SOURCE / "docs/recipes.md").read_text(), re.M)
    assert installed.run(f"systemctl is-enabled {unit} || true") == "disabled\n"
    installed.run(f"systemctl enable {step[1]}; test -L /etc/systemd/system/{proxy}.*.wants/{unit}")

    assert installed.run(f"systemd-analyze verify --man=no --recursive-errors=no {unit} 2>&1") == ""
    dump = installed.run(f"SYSTEMD_LOG_LEVEL=debug systemd-analyze verify --man=no {unit} "
                         "2>/dev/null || true").partition(f"-> Unit {unit}:")[2]
    for line in ("After: var-cache-ucfs.mount", f"After: {proxy}.service",
                 f"PartOf: {proxy}.service", "Restart: always"):
        assert line in dump


def test_hints_go_on_across_logrotate(proxy, make_volume, installed):
    require(proxy, "logrotate", "setpriv")
    command = command_of(BUILD / f"fs/system/ucfs-hints-{proxy}.service")
    installed.run(
        MOUNT + START[proxy] + BROWSE, PROXY=proxy, DEVICE=make_volume(loop=True).devices[0],
        RECIPES=SOURCE / "docs/recipes", FOLLOW=shlex.join(command), HOSTS=" ".join(HOSTS),
        PAGES=PAGES, HINTS=PAGES * PARTS, PYTHON=sys.executable, PYTHONPATH=SOURCE / "tests")

    stats = json.loads((installed.directory / "stats.json").read_text())
    assert stats["hints"] == 3 * PAGES * PARTS <= stats["hints_honoured"]
    usual = installed.run(f"cat /var/log/{proxy}/access.log*")
    assert usual.count("GET ") == 3 * PAGES * (1 + PARTS)
    assert proxy != "squid" or "?v=" not in usual, "Squid's usual log still leaves queries out"
