"""The settings of one run of the suite, and its ways of calling the measuring programs."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator, Sequence

from support import run

MIB = 1 << 20
PATIENCE = 1800  # seconds, for any one program
UCFS_RUN = ("ucfs", "run", "--")

Figures = dict[str, Any]


@dataclass(frozen=True)
class Bench:
    directory: Path
    quick: bool
    only: str = ""  # a proxy's name, in lower case

    def wants(self, proxy: str) -> bool:
        return self.only in ("", proxy.lower())

    def scaled(self, amount: int) -> int:
        return max(1, amount // 10) if self.quick else amount

    @contextmanager
    def workspace(self) -> Iterator[tuple[Path, ExitStack]]:
        """A new directory, and a stack that unwinds before the directory is removed."""
        path = Path(tempfile.mkdtemp(prefix="ucfs-suite-", dir=self.directory))
        try:
            path.chmod(0o755)
            with ExitStack() as stack:
                yield path, stack
        finally:
            shutil.rmtree(path, ignore_errors=True)


def note(text: str) -> None:
    print(f"   {text}", file=sys.stderr, flush=True)


def figures_from(*command: object, **options: Any) -> Figures:
    return json.loads(run(*command, timeout=PATIENCE, **options).stdout)


def probe(*arguments: object, launcher: Sequence[str] = ()) -> Figures:
    return figures_from(*launcher, "bench-probe", *arguments)


@contextmanager
def probing(*arguments: object) -> Iterator[Figures]:
    """Runs a probe for as long as the block, and then fills in its figures."""
    figures: Figures = {}
    with subprocess.Popen(["bench-probe", *map(str, arguments)], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, bufsize=0) as process:
        assert process.stdout and process.stdout.readline(), f"{arguments[0]} did not start"
        yield figures
        output, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, f"{arguments[0]} exited with {process.returncode}"
    figures.update(json.loads(output))


def assert_preloaded(mount_point: Path) -> None:
    """A library that finds no daemon does nothing, and the mount would be timed under its name."""
    stats = json.loads(os.getxattr(mount_point, "user.ucfs.stats"))
    fallbacks = {name: n for name, n in stats.items() if name.startswith("fallbacks_") and n}
    note(f"under ucfs run: {stats['client_calls']:,} calls, {fallbacks or 'no fallbacks'}")
    assert stats["client_stores"], "nothing was stored through the preload library"


def medians(rounds: Sequence[Figures]) -> Figures:
    return {key: statistics.median(figures[key] for figures in rounds) for key in rounds[0]}
