"""Processes under `ucfs run` that do what a test tells them."""

import marshal
import os
import pickle
import select
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Callable, Iterator

from .host import PATIENCE, SOURCE, preloaded, wait_until

TESTS = str(SOURCE / "tests")


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


class Packer(pickle.Pickler):
    """Sends the tests' own functions whole, with copies of the variables that they use."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return value.__name__
        if not isinstance(value, FunctionType):
            return None
        if not getattr(value, "__wrapped__", value).__code__.co_filename.startswith(TESTS):
            return None
        names = {name: value.__globals__[name] for name in names_in(value.__code__)
                 if value.__globals__.get(name, value) is not value}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return marshal.dumps(value.__code__), names, value.__defaults__, cells


class Client:
    """
    client(function, *arguments) calls the function in another process, and returns its result or
    raises its exception. The function may be a lambda or a local one, but it should not assert:
    that would load pytest there. `wrapper` is a command that goes before `ucfs run`.
    """

    def __init__(self, preload: bool = True, wrapper: tuple[str, ...] = ()):
        command = [sys.executable, "-IBS", f"{TESTS}/support/agent.py", TESTS, f"{TESTS}/preload"]
        self.process = subprocess.Popen([*wrapper, *(preloaded(*command) if preload else command)],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd="/")
        assert self.process.stdin and self.process.stdout
        self._requests, self._replies = self.process.stdin, self.process.stdout

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()

    def __call__(self, function: Callable, /, *arguments: Any, **options: Any) -> Any:
        self.begin(function, *arguments, **options)
        return self.result()

    def begin(self, function: Callable, /, *arguments: Any, **options: Any) -> None:
        """Starts a call without waiting for it. Take its result() before the next."""
        Packer(self._requests).dump((function, arguments, options))
        self._requests.flush()

    def is_done(self, timeout: float = 0) -> bool:
        return bool(select.select([self._replies], [], [], timeout)[0])

    def result(self) -> Any:
        assert self.is_done(PATIENCE), "the client does not answer"
        try:
            value, error = pickle.load(self._replies)
        except EOFError:
            raise AssertionError(f"the client exited with {self.process.wait()}") from None
        if error:
            raise error
        return value

    def pause(self) -> None:
        """SIGSTOP."""
        os.kill(self.process.pid, signal.SIGSTOP)
        status = Path(f"/proc/{self.process.pid}/status")
        wait_until(lambda: "(stopped)" in status.read_text(), "the client to stop")

    def resume(self) -> None:
        os.kill(self.process.pid, signal.SIGCONT)

    def exit(self) -> None:
        """Has it return from main(), with whatever it has open."""
        self._requests.close()
        assert self.process.wait(PATIENCE) == 0

    def kill(self) -> None:
        self.process.kill()
        self.process.wait(PATIENCE)
        self._replies.close()
        with suppress(BrokenPipeError):
            self._requests.close()
