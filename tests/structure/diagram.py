"""Whether the diagram in docs/architecture.md is true."""

import re
from pathlib import Path

from .calls import References, describe
from .layout import module_of


def read_lines(page: str) -> list[Path]:
    """The folders in the first block under "Modules", top first."""
    block = page.partition("## Modules")[2].split("```")[1]
    lines: list[Path] = []
    layer = Path("lib")
    for branch, name in re.findall(r"^([├└]─ )?(\S+)", block, re.MULTILINE):
        layer = layer if branch else Path("lib", name)
        lines.append(layer / name if branch else layer)
    return lines


def untruths(page: str, references: References) -> list[str]:
    lines = read_lines(page)
    homes = {path: module_of(path) or path.parent for edge in references for path in edge}
    unmatched = sorted(set(lines) ^ set(homes.values()))
    if unmatched:
        return [f"{folder} is not in both the diagram and the build" for folder in unmatched]
    return [f"a call goes up the diagram: {describe((user, used), references)}"
            for user, used in sorted(references)
            if lines.index(homes[used]) < lines.index(homes[user])]
