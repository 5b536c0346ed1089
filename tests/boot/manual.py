"""The manual's own commands, read from docs/ so that what is tested is what is documented."""

import re

from support import SOURCE

MOUNT_POINT = "/var/cache/ucfs"
DEVICE = "/dev/sdb1"


def example(page: str, heading: str) -> str:
    """The first block of code under a heading."""
    text = (SOURCE / "docs" / page).read_text()
    found = re.search(rf"^#+ {re.escape(heading)}\n.*?^```\w*\n(.*?)^```", text, re.M | re.S)
    assert found, f"docs/{page} has no example under '{heading}'"
    return found[1]


def make_volume(device: str) -> str:
    script = example("recipes.md", "Recipes for Squid, nginx and Apache")
    assert DEVICE in script and MOUNT_POINT in script
    return script.replace(DEVICE, device)


def add_to_fstab(page: str, heading: str) -> str:
    lines = example(page, heading)
    assert "LABEL=" in lines
    return f"cat >>/etc/fstab <<'EOF'\n{lines}EOF\nsystemctl daemon-reload"


def turn_on_preload() -> str:
    """Leaves out the reload and the restart, which start_squid() does too."""
    copy, restart = example("recipes.md", "Turning on the preload library").splitlines()
    assert restart == "systemctl daemon-reload && systemctl restart squid"
    return copy


def start_squid() -> str:
    return "cd /usr/share/doc/ucfs\n" + example("recipes.md", "Squid")
