"""Kills and restarts a volume's daemon at random moments, while a test works."""

import os
import random
import signal
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from .host import run, wait_until
from .volume import Volume


def children_of(pid: int) -> list[int]:
    """Those that have not exited. Sends a daemon no request."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = path.read_text(errors="replace").rpartition(")")[2].split()[:2]
            if int(parent) == pid and state != "Z":
                found.append(int(path.parent.name))
    return found


class Killer:
    """A thread, for a with block. `done` counts what it has done, by the name of the method."""

    def __init__(self, volume: Volume, seed: int, pause: float = 0.04):
        self.volume = volume
        self.pause = pause
        self.done: Counter[str] = Counter()
        self._random = random.Random(seed)
        self._stop = threading.Event()
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Killer":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join()
        if self._error:
            raise AssertionError(self.volume.log()[-4000:]) from self._error

    def is_running(self) -> bool:
        return self._thread.is_alive()

    def has_more_to_show(self) -> bool:
        """Has it yet to do one of each?"""
        return len(self.done) < 3 and self.is_running()

    def kill(self) -> None:
        self.volume.crash()

    def kill_recovering(self) -> None:
        """Kills the daemon, and then its successor, which may be anywhere in taking over."""
        victim = self.volume.stats()["daemon_pid"]
        os.kill(victim, signal.SIGKILL)
        successor = wait_until(lambda: {*children_of(self.volume.keeper_pid)} - {victim}).pop()
        time.sleep(self._random.uniform(0, 0.01))
        os.kill(successor, signal.SIGKILL)
        wait_until(lambda: self.volume.stats()["daemon_pid"] not in (victim, successor))

    def restart(self) -> None:
        run("ucfs", "restart", self.volume.path, "-o", f"mem={self._random.choice([1, 2, 8])}M")

    def _run(self) -> None:
        actions = [self.kill, self.kill, self.kill, self.kill_recovering, self.restart]
        try:
            while True:
                for action in self._random.sample(actions, len(actions)):
                    if self._stop.wait(self._random.uniform(0, self.pause)):
                        return
                    action()
                    self.done[action.__name__] += 1
        except BaseException as error:
            self._error = error
