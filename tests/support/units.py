"""What systemd would run for a service."""

import re
from pathlib import Path


def settings_of(unit: Path, key: str) -> list[str]:
    return re.findall(rf"^{key}=(.*)", unit.read_text(), re.M)


def command_of(unit: Path, **overrides: object) -> list[str]:
    """ExecStart as its User, with no privileges. `overrides` are as from `systemctl edit`."""
    variables = dict(line.split("=", 1) for line in settings_of(unit, "Environment"))
    assert overrides.keys() <= variables.keys()
    variables |= {name: str(value) for name, value in overrides.items()}
    [user], [start] = settings_of(unit, "User"), settings_of(unit, "ExecStart")

    words = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups", "--no-new-privs",
             "--bounding-set=-all"]
    for word in start.split():
        if split := re.fullmatch(r"\$(\w+)", word):
            words += variables[split[1]].split()
        else:
            words.append(re.sub(r"\$\{(\w+)\}", lambda name: variables[name[1]], word))
    return words
