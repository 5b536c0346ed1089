"""
usage: web.py NAME COUNT

Fetches that many objects through Squid, from an origin on loopback that lasts as long. Checks every
byte, and prints how many of them the origin had to send.
"""

import sys
import time
from contextlib import closing
from http.client import HTTPConnection

from support.origin import Origin, body_of

ORIGIN_PORT = 8000
SQUID_PORT = 3128


class FixedOrigin(Origin):
    """The port is part of each URL, so it must be the same at every boot."""

    def server_bind(self) -> None:
        self.server_address = ("127.0.0.1", ORIGIN_PORT)
        super().server_bind()


def get(url: str) -> bytes:
    with closing(HTTPConnection("127.0.0.1", SQUID_PORT)) as squid:
        squid.request("GET", url)
        reply = squid.getresponse()
        assert reply.status == 200, f"status {reply.status}: {url}"
        return reply.read()


def fetch(name: str, count: int) -> None:
    for number in range(count):
        size = 400_000 if number % 16 == 0 else 1000 + number * 797 % 30_000
        url = f"http://127.0.0.1:{ORIGIN_PORT}/{name}/{number}?size={size}"
        assert get(url) == body_of(url), f"wrong bytes: {url}"
    # Squid serves an object from memory while it is still writing it.
    while get(f"http://guest:{SQUID_PORT}/squid-internal-mgr/openfd_objects"):
        time.sleep(0.1)


if __name__ == "__main__":
    with FixedOrigin() as origin:
        fetch(sys.argv[1], int(sys.argv[2]))
        print(origin.fetches)
