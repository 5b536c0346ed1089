"""Programs, ports and waiting."""

import itertools
import os
import random
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, Callable, Iterator, TypeVar

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("UCFS_BUILD", SOURCE / "build")).resolve()
LIBRARY = BUILD / "fs/preload/libucfs-preload.so"
PATIENCE = 60.0  # seconds; only a failing test waits this long
PORTS = range(15000, 32000)  # not ephemeral, so no client takes one while its server restarts

T = TypeVar("T")


class Unavailable(Exception):
    """This machine lacks something. The test is skipped, or fails if $CI is set."""


def use_build() -> None:
    """Puts the build's programs first on PATH, and the system's daemons last."""
    folders = ("mkfs", "fs/mount", "fs/cli", "fs/bench", "tests/bench")
    built = [str(BUILD / folder) for folder in folders]
    os.environ["PATH"] = os.pathsep.join([*built, os.environ["PATH"], "/usr/sbin", "/sbin"])


def require(*needs: str) -> None:
    """Each need is "root", the path of a device to read and write, or a program's name."""
    for need in needs:
        if need == "root":
            present = os.geteuid() == 0
        elif need.startswith("/"):
            present = os.access(need, os.R_OK | os.W_OK)
        else:
            present = shutil.which(need) is not None
        if not present:
            raise Unavailable(f"needs {need}")


def run(*command: object, check: bool = True, **options: Any) -> subprocess.CompletedProcess:
    """subprocess.run() that captures text, and shows it if the command fails."""
    words = [str(word) for word in command]
    options = {"text": True, "timeout": PATIENCE, **options}
    result = subprocess.run(words, capture_output=True, **options)
    if check and result.returncode != 0:
        raise AssertionError(
            f"{' '.join(words)} exited with {result.returncode}:\n{result.stdout}{result.stderr}")
    return result


def preloaded(*command: object) -> list[str]:
    """The words that run a command with the preload library."""
    return ["ucfs", "run", "--", *map(str, command)]


def wait_until(condition: Callable[[], T], what: str = "", timeout: float = PATIENCE) -> T:
    """Polls until `condition` returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what or condition}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def own_ports() -> Iterator[int]:
    """Each of pytest's workers goes round a share of its own, in random order."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    share = list(PORTS[worker::int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))])
    random.SystemRandom().shuffle(share)
    yield from itertools.cycle(share)


CANDIDATE_PORTS = own_ports()


def free_port() -> int:
    """A loopback port that is not in use, nor about to be by another test."""
    for port in itertools.islice(CANDIDATE_PORTS, 100):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise OSError("no free port on 127.0.0.1")
