"""The programs that load a proxy. Each is its origin too, and takes commands on standard input."""

import json
import subprocess
from contextlib import ExitStack
from typing import Iterable

from support import Proxy, Squid

from .bench import PATIENCE, Figures


class Load:
    """Start it before the proxy: Squid shuns an origin that it has once found absent."""

    def __init__(self, stack: ExitStack, program: str, proxy: Proxy, *arguments: object):
        self.program = program
        self.process = stack.enter_context(subprocess.Popen(
            [program, *map(str, (proxy.port, proxy.origin_port, *arguments))],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1))
        stack.callback(self.process.terminate)
        self.answer()
        self.wrong_replies = 0

    def answer(self) -> str:
        assert self.process.stdout
        line = self.process.stdout.readline()
        assert line, f"{self.program} has exited"
        return line

    def command(self, *words: object) -> Figures:
        print(*words, file=self.process.stdin)
        figures = json.loads(self.answer())
        self.wrong_replies += figures["wrong"]
        return figures


def direction(proxy: Proxy) -> str:
    return "forward" if isinstance(proxy, Squid) else "reverse"


class Clients(Load):
    """bench-http. Its `manners` are "scattered" and "no-referer"."""

    def __init__(self, stack: ExitStack, proxy: Proxy, requests: int, clients: int, *manners: str):
        super().__init__(stack, "bench-http", proxy, requests, clients, direction(proxy), *manners)

    def play(self, requests: int, seconds: int = PATIENCE, which: str = "") -> Figures:
        return self.command(requests, seconds, which)


class Downloaders(Load):
    """bench-download. A file is a number, and has `size` bytes."""

    def __init__(self, stack: ExitStack, proxy: Proxy, size: int):
        super().__init__(stack, "bench-download", proxy, size, direction(proxy))

    def fetch(self, files: Iterable[int], clients: int, seconds: float = PATIENCE) -> Figures:
        return self.command(clients, seconds, *files)
