"""Clients that keep proxies busy while a test breaks something."""

import http.client
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from support import body_of


@contextmanager
def load(proxies, name, request):
    """Two clients to a proxy call request(proxy, url) round 400 new URLs. Yields their calls."""
    asked = []
    numbers = itertools.count()
    done = threading.Event()

    def client(proxy):
        while not done.is_set() and len(asked) < 50_000:
            n = next(numbers) % 400
            size = 400_000 if n % 16 == 0 else 1000 + n * 797 % 30_000
            url = f"http://site{n % 7}.example.test/{name}/{n}?size={size}"
            asked.append((proxy, url))
            request(proxy, url)

    with ThreadPoolExecutor(2 * len(proxies)) as pool:
        clients = [pool.submit(client, proxy) for proxy in 2 * proxies]
        try:
            yield asked
        finally:
            done.set()
        for finished in clients:
            finished.result()


def check_unless_cut_off(proxy, url):
    try:
        reply = proxy.get(url)
    except (OSError, http.client.HTTPException):
        return
    assert reply.status >= 500 or reply.body == body_of(url), url
