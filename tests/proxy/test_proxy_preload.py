"""Real proxies under `ucfs run`. UCFS_TEST_PRELOAD=1 puts those of every other test under it."""

import os
import signal
from pathlib import Path

import pytest

from load import check_unless_cut_off, load
from support import Apache, Nginx, Squid, SquidDiskd, SquidUfs, body_of, sample_urls, wait_until
from support.contents import process_figure

SMALL = sample_urls(60) + sample_urls(4, "medium", 150_000)
LARGE = sample_urls(2, "large", 1_500_000)
LANGUAGES = [{"Accept-Language": language} for language in ("de", "en", "fr")]


class ApachePrefork(Apache):
    mpm = "mpm_prefork"

    def recipe(self):
        """Without sendfile, Apache maps each body."""
        return super().recipe().replace("EnableSendfile on", "EnableSendfile off")


class NginxThreads(Nginx):
    def frame(self, body):
        return super().frame(body).replace("sendfile on;", "aio threads; aio_write on;")


class NginxHolding(Nginx):
    def frame(self, body):
        return super().frame(f"open_file_cache max=200; open_file_cache_valid 0;\n{body}")


@pytest.fixture
def volume(make_volume):
    """Apache needs a fixed st_dev, and an image's usual loop device may be another test's."""
    return make_volume(loop=True).mkfs().mount("mem=4M")


@pytest.fixture
def start(make_proxy, cleanup):
    """Few directories, so that Squid starts quickly, and a short test uses each more than once."""

    def start(kind, volume, edits=(), preload=True, **options):
        few = {"squid": {" 16 256": " 2 8"},
               "nginx": {"levels=1:2": "levels=1"},
               "apache2": {"CacheHeader on": "CacheHeader on\nCacheDirLevels 1\nCacheDirLength 1"}}
        proxy = make_proxy(kind, volume / kind.program, edits={**few[kind.program], **dict(edits)},
                           preload=preload, **options)
        if issubclass(kind, Squid):
            cleanup.callback(proxy.kill)  # it takes two seconds to stop
        return proxy.start()

    return start


def restart(proxy, volume):
    proxy.stop()
    volume.remount()
    proxy.start()


def store(proxy, urls):
    """One at a time, since a busy Squid passes over some; but diskd waits, and is slow alone."""
    clients = 8 if isinstance(proxy, SquidDiskd) else 1
    assert not any(reply.hit for reply in proxy.check_all(urls, clients))
    proxy.finish_storing()


# Apache and nginx try to open an object before they fetch it.
@pytest.mark.parametrize("kind, files, trips_per_miss", [
    (SquidUfs, 1, 0), pytest.param(Squid, 1, 0, marks=pytest.mark.threads), (SquidDiskd, 1, 0),
    (Apache, 1, 1), (ApachePrefork, 1, 1), (Nginx, 1, 1), (NginxThreads, 1, 1),
    (NginxHolding, 1, 1)])
def test_stores_and_hits(kind, files, trips_per_miss, volume, start, origin):
    count = len(SMALL)
    proxy = start(kind, volume)
    store(proxy, sample_urls(150 if files == 2 else 40, "first", 100))  # to make the directories

    daemon_reads = process_figure(volume.pid, "io", "syscr")
    with volume.counting() as storing:
        store(proxy, SMALL)
    assert storing["client_stores"] >= 0.95 * files * count
    assert storing["client_round_trips"] <= (trips_per_miss + 0.35) * count
    assert storing["fallbacks"] <= 0.05 * count
    assert process_figure(volume.pid, "io", "syscr") - daemon_reads < count, "FUSE requests"
    proxy.fill(LARGE)
    fetches = origin.fetches

    restart(proxy, volume)
    with volume.counting() as reading:
        assert proxy.hit_rate(SMALL) == 1
    assert reading["client_hits"] >= files * count
    assert reading["client_round_trips"] <= 1.2 * files * count
    assert reading["fallbacks"] <= 0.05 * count
    assert proxy.hit_rate(LARGE) == 1
    assert volume.stats()["fallbacks_large"] >= len(LARGE)

    proxy.preload = False
    restart(proxy, volume)
    assert proxy.hit_rate(SMALL + LARGE) == 1
    assert origin.fetches == fetches
    assert volume.stats()["client_calls"] == 0


@pytest.mark.parametrize("kind", [SquidUfs, Apache, Nginx])
def test_a_cache_filled_without_the_library_gets_hot(kind, volume, start):
    urls = sample_urls(5, size=3000)
    proxy = start(kind, volume, preload=False)
    proxy.fill(urls)
    proxy.preload = True
    restart(proxy, volume)

    def hits_are_free():
        with volume.counting() as rise:
            assert all(proxy.check(url).hit for url in urls)
        return rise["client_round_trips"] == 0 and rise["client_hits"] >= len(urls)

    assert any(hits_are_free() for _ in range(100))


@pytest.mark.parametrize("kind", [SquidUfs, SquidDiskd])
def test_squid_purges_and_rewrites_its_index(kind, volume, start):
    """unlinkd or diskd deletes the files: a program that Squid starts after it changes user."""
    urls = sample_urls(60)
    squid = start(kind, volume)
    store(squid, urls)
    objects = volume.stats()["objects"]
    with volume.counting() as rise:
        for url in urls[:30]:
            assert squid.get(url, method="PURGE").status == 200
        wait_until(lambda: volume.stats()["objects"] == objects - 30, "Squid's unlinks")
    assert volume.stats()["clients"] >= 2
    assert 30 <= rise["client_round_trips"] <= 2 * 30 + 10  # a read and an unlink for each
    assert rise["fallbacks"] <= 3

    squid.process.send_signal(signal.SIGUSR1)
    wait_until((squid.cache / "swap.state.last-clean").exists, "the new swap.state")
    later = sample_urls(20, "later")
    store(squid, later)
    squid.kill()
    restart(squid, volume)

    assert squid.hit_rate(urls[30:] + later) == 1
    assert squid.hit_rate(urls[:30]) == 0


def test_variants_and_revalidation(volume, start, origin):
    """nginx overwrites a header in place, Apache renames a new one over it; both files are hot."""
    proxies = [start(kind, volume) for kind in (Apache, NginxHolding)]
    variants = [(f"/page{n}.html?vary=1", headers) for n in range(5) for headers in LANGUAGES]
    stale = {proxy: [f"/{proxy.program}.js?size={size}&max_age=2" for size in (300, 30000, 300000)]
             for proxy in proxies}

    def check_everything():
        return all([proxy.check(*request).hit for proxy in proxies
                    for request in variants + [(path, {}) for path in stale[proxy]]])

    wait_until(check_everything, "hits")
    fetches = origin.fetches
    wait_until(lambda: check_everything() and len(origin.revalidated) == 6, "fresh hits again")
    assert volume.stats()["client_stores"] >= 3 * len(variants)

    for proxy in proxies:
        proxy.stop()
    volume.remount()
    for proxy in proxies:
        proxy.start()
    wait_until(check_everything, "hits")
    assert origin.fetches == fetches
    assert volume.stats()["client_hits"] >= 3 * len(variants)


def test_nginx_slices(volume, start, origin):
    url = "/film.mp4?size=1500000"
    nginx = start(Nginx, volume, edits={
        "$request_uri;": "$request_uri$slice_range; slice 128k;"
                         " proxy_set_header Range $slice_range;"})
    nginx.check(url)
    assert origin.fetches == volume.stats()["client_stores"] == 12

    restart(nginx, volume)

    part = nginx.get(url, {"Range": "bytes=500000-999999"})
    assert (part.status, part.body) == (206, body_of(url)[500000:1000000])
    assert nginx.check(url).hit
    assert origin.fetches == 12
    assert volume.stats()["client_hits"] >= 12


@pytest.mark.parametrize("kind, reload", [(Nginx, signal.SIGHUP), (Apache, signal.SIGUSR1)])
def test_new_workers_take_over_at_a_reload(kind, reload, volume, start):
    def workers():
        pid = proxy.process.pid
        return set(Path(f"/proc/{pid}/task/{pid}/children").read_text().split())

    before, after = sample_urls(20, "before"), sample_urls(20, "after")
    proxy = start(kind, volume)
    store(proxy, before)
    old = workers()
    proxy.process.send_signal(reload)
    wait_until(lambda: len(old - workers()) >= 1 and workers() - old, "new workers")

    with volume.counting() as rise:
        wait_until(lambda: proxy.hit_rate(before) == 1, "hits")
        store(proxy, after)
    assert rise["client_hits"] >= len(before) and rise["client_stores"] >= len(after)
    proxy.stop()
    wait_until(lambda: volume.stats()["clients"] == 0, "the clients to go")


@pytest.mark.parametrize("kind", [SquidUfs, Apache, Nginx])
def test_a_full_volume_evicts(kind, make_volume, start):
    """Squid's ufs store aborts on any failed write."""
    volume = make_volume("40M", loop=True).mkfs().mount("mem=2M")
    proxy = start(kind, volume)
    urls = sample_urls(240, size=240_000)
    proxy.check_all(urls)
    assert proxy.hit_rate(urls[-10:]) > 0.8, "the newest objects were evicted"
    proxy.check_all(urls[::8])

    assert proxy.is_running()
    stats = volume.stats()
    assert stats["evictions"] > 60 and stats["client_stores"] > 0.8 * len(urls)
    assert not list(proxy.cache.glob("aptmp*")), "a rename was dropped"
    assert stats["enospc"] == stats["client_stores_lost"] == 0


@pytest.mark.parametrize("victim", ["daemon", "proxies"])
def test_kills_under_load(victim, make_volume, start):
    volume = make_volume("512M", loop=True).mkfs().mount("mem=4M")
    proxies = [start(kind, volume, size_mb=150) for kind in (Squid, Apache, Nginx)]
    committed = []

    def let_run(asked):
        goal = len(asked) + 30
        wait_until(lambda: len(asked) >= goal, "the load")

    for kill in range(int(os.environ.get("UCFS_PRELOAD_KILLS", 1))):
        stored = sample_urls(8, f"stored{kill}")
        committed += stored
        for proxy in proxies:
            proxy.fill(stored)

        with load(proxies, f"load{kill}", check_unless_cut_off) as asked:
            let_run(asked)
            if victim == "daemon":
                volume.sync()
            let_run(asked)
            assert volume.stats()["client_stores"] >= 4 * len(stored)
            if victim == "daemon":
                volume.kill()
            for proxy in proxies:
                proxy.kill()

        if victim == "daemon":
            volume.mount()
        wait_until(lambda: volume.stats()["clients"] == 0, "the clients to go")
        for proxy in proxies:
            proxy.start()
            assert proxy.hit_rate(committed) == 1, f"{proxy.program}, after kill {kill}"
            proxy.check_all({url for asker, url in asked if asker is proxy})


def test_running_proxies_find_the_next_daemon(volume, start):
    proxies = [start(kind, volume) for kind in (Apache, Nginx)]
    with load(proxies, "load", check_unless_cut_off) as asked:
        wait_until(lambda: len(asked) > 40, "the load")
        volume.sync()
        volume.kill()
        goal = len(asked) + 20
        wait_until(lambda: len(asked) > goal, "requests without a daemon")
        volume.mount()
        wait_until(lambda: volume.stats()["clients"] >= 2, "the proxies to attach")

    for proxy in proxies:
        proxy.check_all({url for asker, url in asked if asker is proxy})
        with volume.counting() as rise:
            proxy.fill(sample_urls(10, "after"))
        assert rise["client_stores"] >= 10
        assert "signal" not in proxy.log()
