"""Who writes a module's fields, judged from clang's syntax tree."""

import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Collection, Iterator

from support import require, run

from . import matchers
from .layout import compiled_units, module_of, relative

# Structs that are plain values, which callers fill in. Anybody may write their fields, even where
# one is a member of a module's own struct.
PLAIN_VALUES = frozenset({
    "counters",
    "listing",
    "live_record",
    "outgoing",
    "slice_file",
})

BATCH = 8  # clang-query keeps the trees of all its files in RAM
LOCATION = re.compile(r'^(.+):(\d+):\d+: note: "(\w+)" binds here$', re.MULTILINE)
TEXT = re.compile(r'^Binding for "(\w+)":\n(.*)', re.MULTILINE)


@dataclass(frozen=True, order=True)
class Write:
    path: Path
    line: int
    expression: str
    struct: str  # empty if it has no name
    header: Path


def parse(root: Path, build: Path, output: str) -> Iterator[Write]:
    for match in re.split(r"^Match #\d+:$", output, flags=re.MULTILINE)[1:]:
        text = dict(TEXT.findall(match))
        if re.match(r"\w*atomic_load", text.get("atomic", "")):
            continue
        where = {name: (relative(root, build / path), int(line))
                 for path, line, name in LOCATION.findall(match)}
        struct = text["struct"].removesuffix(" {").split()[-1] if "struct" in text else ""
        yield Write(*where["write"], text["write"], struct, where["field"][0])


def query(build: Path, script: str, sources: list[Path]) -> str:
    result = run("clang-query", "-p", build, "-f", script, "--extra-arg=-w",
                 "--extra-arg=-fno-color-diagnostics", *sources, timeout=300)
    # It exits with 0 after a syntax error, having searched only part of the code.
    assert "error:" not in result.stderr, result.stderr
    assert re.search(r"^\d+ match(es)?\.$", result.stdout, re.MULTILINE), result.stdout
    return result.stdout


def find_writes(root: Path, build: Path) -> set[Write]:
    require("clang-query")
    sources = sorted({root / unit.source for unit in compiled_units(root, build)})
    batches = [sources[at:at + BATCH] for at in range(0, len(sources), BATCH)]
    with tempfile.NamedTemporaryFile("w") as script, ThreadPoolExecutor(os.cpu_count()) as pool:
        print(matchers.script(), file=script, flush=True)
        outputs = pool.map(lambda batch: query(build, script.name, batch), batches)
        return {write for output in outputs for write in parse(root, build, output)}


def foreign_writes(root: Path, build: Path, plain: Collection[str] = PLAIN_VALUES) -> list[str]:
    return [f"{write.path}:{write.line}: {write.expression} writes to "
            f"struct {write.struct or '(unnamed)'} of {write.header}"
            for write in sorted(find_writes(root, build)) if write.struct not in plain and
            module_of(write.header) not in (None, module_of(write.path))]
