"""Clients that check every reply, and remember what each proxy has stored for them."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from support import wait_until
from support.origin import size_of

MB = 1 << 20
NEWEST = 4  # how many objects a visitor asks for again when it is told to


class Visitor:
    """Stores new objects through one proxy, and comes back for old ones."""

    def __init__(self, crowd, proxy, seed):
        self.crowd, self.proxy, self.dice = crowd, proxy, random.Random(seed)
        self.stored = {}  # for each URL that has been a hit, the crowd's traffic before its store
        self.steps = 0
        self.traffic = 0  # bytes that the proxy may have stored
        self.due_hits = 0  # those that eviction could not have excused
        self.told_to_recheck = threading.Event()

    def new_url(self):
        low, high = self.dice.choices(
            [(1, 30_000), (100_000, 500_000), (2 * MB, 5 * MB)], weights=[89, 10, 1])[0]
        return (f"http://site{self.dice.randrange(7)}.example.test/{self.steps}"
                f"?size={self.dice.randrange(low, high)}")

    def store(self):
        """A busy Squid may pass over an object, so only a hit shows that it is stored."""
        url, before = self.new_url(), self.crowd.traffic()
        self.traffic += size_of(url)
        self.proxy.check(url)
        if self.proxy.check(url).hit:
            self.stored[url] = before
        else:
            self.traffic += size_of(url)

    def revisit(self, url):
        hit = self.proxy.check(url).hit
        age = self.crowd.traffic() - self.stored[url]
        if age < self.crowd.safe_bytes:
            assert hit, f"{self.proxy.cache.name} lost {url}, with {age:,} bytes stored since"
            self.due_hits += 1
        elif not hit:
            self.traffic += size_of(url)

    def recheck(self):
        for url in list(self.stored)[-NEWEST:]:
            self.revisit(url)

    def step(self):
        if self.told_to_recheck.is_set():
            self.recheck()
            self.told_to_recheck.clear()
        self.store()
        if self.stored:
            self.revisit(self.dice.choice(list(self.stored)))
        self.steps += 1


class Crowd:
    """A visitor for each proxy. Eviction explains no miss until `safe_bytes` more are stored."""

    def __init__(self, proxies, safe_bytes, seed):
        self.safe_bytes = safe_bytes
        self.visitors = [Visitor(self, proxy, f"{seed} {n}") for n, proxy in enumerate(proxies)]
        self.running = []

    def traffic(self):
        return sum(visitor.traffic for visitor in self.visitors)

    @contextmanager
    def visiting(self):
        done = threading.Event()

        def visit(visitor):
            while not done.is_set():
                visitor.step()

        with ThreadPoolExecutor(len(self.visitors)) as pool:
            self.running = [pool.submit(visit, visitor) for visitor in self.visitors]
            try:
                yield
            finally:
                done.set()
        self.raise_failures()

    def raise_failures(self):
        for future in self.running:
            if future.done():
                future.result()

    def wait_until(self, condition, what):
        wait_until(lambda: self.raise_failures() or condition(), what)

    def let_run(self, steps):
        goals = {visitor: visitor.steps + steps for visitor in self.visitors}
        self.wait_until(lambda: all(visitor.steps >= goal for visitor, goal in goals.items()),
                        "the visitors")

    def recheck(self):
        """Returns once each visitor has asked again for its newest objects."""
        for visitor in self.visitors:
            visitor.told_to_recheck.set()
        self.wait_until(lambda: not any(each.told_to_recheck.is_set() for each in self.visitors),
                        "the newest objects")
