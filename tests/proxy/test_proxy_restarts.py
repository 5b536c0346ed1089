"""Real proxies do not notice when their volume's daemon is killed or restarted."""

import os
import random
import re
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

from support import Apache, Nginx, Squid, SquidUfs, is_mounted, run, sample_urls
from visitors import MB, NEWEST, Crowd

KILLS = int(os.environ.get("UCFS_KILLS", 4 if os.environ.get("UCFS_SANITIZER") else 50))
SEED = int(os.environ.get("UCFS_KILLS_SEED", 1))
FAULTS = ("enospc", "client_stores_lost", "clients_refused", "objects_lost", "checksum_errors",
          "read_errors", "write_errors", "commit_errors", "snapshot_errors", "rebuilds")

# Few directories, so that Squid starts quickly; and a fixed number of Apache's workers.
SETTINGS = {
    "squid": {"edits": {" 16 256": " 2 8"}},
    "nginx": {"edits": {"levels=1:2": "levels=1"}, "extra": "open_file_cache max=30 inactive=1h;"},
    "apache2": {"extra": "StartServers 2\nServerLimit 2\nMaxRequestWorkers 50\nMinSpareThreads 1"},
}
# Apache passes over an object if eviction takes an empty directory that it is about to use.
NO_EMPTY_DIRECTORIES = {**SETTINGS, "apache2": {**SETTINGS["apache2"], "edits": {
    "CacheHeader on": "CacheHeader on\nCacheDirLevels 1\nCacheDirLength 1"}}}
TROUBLE = re.compile(r"FATAL|ERROR|assertion|signal|\[(\w+:)?(error|crit|alert|emerg)\]"
                     r"|\(\d+[):]|cache_disk:warn")  # each gives an errno in brackets
EVICTED = re.compile(r"(?=.*No such file or directory).*(open|stat|unlink)")
# Apache renames a header into place before its body, and the next request may come in between.
TOO_SOON = re.compile(r"No such file or directory: .* AH00708: Cannot open data file")


def processes(proxy):
    """The command of each that lives, but for nginx's loader, which ends by itself."""
    pid = proxy.process.pid
    commands = {}
    for each in (pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())):
        with suppress(FileNotFoundError, ProcessLookupError):
            commands[each] = Path(f"/proc/{each}/cmdline").read_text()
    return {each: command for each, command in commands.items()
            if command and "cache loader" not in command}


def attachments(proxy):
    """The memory that its processes share with the daemon. Attaching again would replace it."""
    return {(pid, line.split()[4]) for pid in processes(proxy)
            for line in Path(f"/proc/{pid}/maps").read_text().splitlines()
            if "memfd:ucfs-client" in line}


def files_known_to(squid):
    squid.finish_storing()
    report = squid.manager("storedir").decode()
    return int(re.search(r"Filemap bits in use: (\d+)", report)[1])


def check_records(swap_state, size=72):
    """No append was cut short, or carried out twice."""
    data = swap_state.read_bytes()
    records = {data[start:start + size] for start in range(0, len(data), size)}
    assert len(records) * size == len(data)


class Site:
    """Each kind of proxy, with `ucfs run` and without, on a bind mount of one volume."""

    def __init__(self, volume, settings, make_proxy, cleanup):
        self.volume, self.path = volume, volume.directory / "bind"
        self.totals = Counter()  # of all daemons, as last seen
        self.path.mkdir()
        self.bind()
        cleanup.callback(self.unbind)
        self.proxies = [
            make_proxy(kind, self.path / f"{kind.__name__}{'-run' * preload}", size_mb=8000,
                       preload=preload, **settings[kind.program])
            for kind in (SquidUfs, Squid, Nginx, Apache) for preload in (False, True)]
        self.squids = [proxy for proxy in self.proxies if isinstance(proxy, Squid)]
        self.preloaded = [proxy for proxy in self.proxies if proxy.preload]
        cleanup.callback(self.kill_proxies)
        self.start_proxies()

    def bind(self):
        run("mount", "--bind", self.volume.path, self.path)

    def unbind(self):
        if is_mounted(self.path):
            run("umount", "-icl", self.path)

    def start_proxies(self):
        for proxy in self.proxies:
            proxy.start()

    def kill_proxies(self):
        """A Squid that is asked to stop writes a new swap.state, which would hide any damage."""
        for proxy in self.proxies:
            proxy.kill()

    def identity(self):
        """What no kill or restart may change."""
        status = os.stat(self.path)
        return status.st_dev, status.st_ino, [processes(proxy) for proxy in self.proxies]

    def attachments(self):
        return set().union(*map(attachments, self.preloaded))

    def empty_kernel_caches(self):
        """They would hide what the daemon has lost. Any remount drops what is not in use."""
        run("mount", "-i", "-o", "remount", self.volume.path)

    def check_counters(self):
        stats = self.volume.stats()
        assert not {name: stats[name] for name in FAULTS if stats[name]}, self.volume.log()
        self.totals.update({name: stats[name] for name in ("evictions", "client_stores")})

    def check_logs(self):
        for proxy in self.proxies:
            for line in filter(TROUBLE.search, proxy.log().splitlines()):
                is_eviction = self.totals["evictions"] and EVICTED.match(line)
                assert is_eviction or TOO_SOON.search(line), line

    def check_stores_use_shared_memory(self):
        for proxy in self.preloaded:
            with self.volume.counting() as rise:
                proxy.fill(sample_urls(10, "last"))
            assert rise["client_stores"] >= 10, proxy.cache.name

    def start_afresh(self):
        """From what the devices hold."""
        known = list(map(files_known_to, self.squids))
        self.kill_proxies()
        self.unbind()
        self.volume.umount()
        self.volume.fsck()
        self.volume.mount()
        self.bind()
        for squid in self.squids:
            check_records(squid.cache / "swap.state")
        self.start_proxies()
        for squid, count in zip(self.squids, known):
            assert " 0 Invalid entries" in squid.log()
            # Squid does not log that it has found a file missing, and so loads that one again.
            loaded = files_known_to(squid)
            assert loaded >= count if self.totals["evictions"] else loaded == count


def restart(volume, dice):
    mem = dice.choice([None, None, 4, 16, 64])
    expected = mem * MB if mem else volume.stats()["mem_limit_bytes"]
    volume.restart(*[f"mem={mem}M"] if mem else [])
    assert volume.stats()["mem_limit_bytes"] == expected


def kill_and_restart(site, crowd, count):
    dice = random.Random(SEED)
    identity = site.identity()
    for event in dice.sample(["kill", "restart"] * count, 2 * count):
        attached = site.attachments()
        site.check_counters()
        site.check_logs()
        time.sleep(dice.uniform(0, 0.05))
        if event == "kill":
            site.volume.crash()
        else:
            restart(site.volume, dice)
        if dice.random() < 0.5:
            site.empty_kernel_caches()
        crowd.recheck()
        crowd.let_run(1)
        assert site.identity() == identity
        assert site.attachments() >= attached
        assert site.volume.stats()["client_stores"] > 0


def endure(site, crowd, count, is_ready=lambda: True):
    with crowd.visiting():
        crowd.let_run(NEWEST)
        while not is_ready():
            crowd.let_run(NEWEST)
        assert all(map(attachments, site.preloaded))
        kill_and_restart(site, crowd, count)
    stats = site.volume.stats()
    assert (stats["crashes"], stats["restarts"]) == (count, 2 * count)
    site.check_stores_use_shared_memory()
    site.check_counters()
    site.check_logs()
    site.start_afresh()


@pytest.fixture
def make_site(make_volume, make_proxy, cleanup):
    """Apache needs a fixed st_dev from one mount to the next, hence the loop device."""
    return lambda size, settings: Site(make_volume(size, loop=True).mkfs().mount("mem=16M"),
                                       settings, make_proxy, cleanup)


def test_kills_and_restarts_while_evicting(make_site):
    site = make_site("256M", NO_EMPTY_DIRECTORIES)
    crowd = Crowd(site.proxies, safe_bytes=16 * MB, seed=SEED)
    endure(site, crowd, KILLS, is_ready=lambda: site.volume.stats()["evictions"])

    assert site.totals["evictions"] > 10 * KILLS
    for visitor in crowd.visitors:
        assert visitor.due_hits >= 2 * KILLS
        visitor.recheck()


def test_kills_and_restarts_lose_no_object(make_site):
    site = make_site("8G", SETTINGS)
    crowd = Crowd(site.proxies, safe_bytes=float("inf"), seed=SEED)
    endure(site, crowd, max(KILLS // 10, 2))

    for visitor in crowd.visitors:
        assert visitor.proxy.hit_rate(list(visitor.stored)) == 1, visitor.proxy.cache.name
