"""Markdown for the performance page. Each section owns the text between its two markers."""

import os
import platform
import re
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Iterable, Sequence


@dataclass(frozen=True)
class Result:
    text: str
    chart: str = ""
    headline: str = ""  # for the README


def blocks(*parts: str) -> str:
    return "\n\n".join(parts)


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column is aligned left, and the others right."""
    rule = ["---"] + ["--:"] * (len(headings) - 1)
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))


def times(ratio: float) -> str:
    return f"{ratio:.2f}×" if ratio < 10 else f"{ratio:.1f}×"


def provenance(section: str) -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    kernel = ".".join(platform.release().split(".")[:2])
    return (f"<sub>`./run bench {section}`, {time.strftime('%Y-%m-%d')}: "
            f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
            f"Linux {kernel}.</sub>")


def replace_section(page: str, name: str, text: str) -> str:
    before, begin, rest = page.partition(f"<!-- begin {name} -->")
    _, end, after = rest.partition(f"<!-- end {name} -->")
    if not end:
        raise ValueError(f"the page lacks the markers of section '{name}'")
    return f"{before}{begin}\n\n{text}\n\n{end}{after}"
