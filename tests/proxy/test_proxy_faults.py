"""Real proxies on a volume whose daemon is killed, which overflows, or which loses a disk."""

import os
import random

import pytest

from load import check_unless_cut_off, load
from support import Apache, Nginx, Squid, sample_urls, wait_until

KILLS = 4 if os.environ.get("UCFS_SANITIZER") else 20


def test_kills_under_load(make_volume, make_proxy):
    dice = random.Random(1)
    volume = make_volume("1G", loop=True).mkfs().mount("mem=4M")
    proxies = [make_proxy(kind, volume / kind.program, size_mb=400).start()
               for kind in (Squid, Nginx)]
    committed = []

    def let_run(asked):
        goal = len(asked) + dice.randrange(5, 30)
        wait_until(lambda: len(asked) >= goal, "the load")

    for kill in range(KILLS):
        stored = sample_urls(8, f"stored{kill}")
        for proxy in proxies:
            proxy.fill(stored)

        with load(proxies, f"load{kill}", check_unless_cut_off) as asked:
            let_run(asked)
            # A commit under load catches files half written. Without one, the proxies' start,
            # which replaces swap.state, is what gets undone.
            if kill % 4 != 3:
                volume.sync()
                committed += stored
                let_run(asked)
            volume.kill()
            for proxy in proxies:
                proxy.kill()

        volume.mount()
        for proxy in proxies:
            proxy.start()
            assert proxy.hit_rate(committed) == 1, f"{proxy.program}, after kill {kill}"
            proxy.check_all({*stored, *(url for asker, url in asked if asker is proxy)})


@pytest.mark.parametrize("kind", [Squid, pytest.param(Nginx, marks=pytest.mark.threads)])
def test_proxy_sized_for_twice_the_device(kind, make_volume, make_proxy):
    volume = make_volume("32M", loop=True).mkfs().mount("mem=4M")
    proxy = make_proxy(kind, volume / "cache", size_mb=64)
    proxy.store = "ufs"  # the one that aborts on any failed write
    proxy.start()
    urls = sample_urls(1600, size=60_000)

    # Past the device's size, but short of the proxy's: there Squid stores nothing between sweeps.
    proxy.check_all(urls[:800])
    assert volume.stats()["evictions"] > 0
    assert proxy.hit_rate(urls[750:800]) > 0.9, "the newest objects were evicted"

    proxy.check_all(urls[800:])
    proxy.check_all(urls[::2])  # the proxy still lists most of these, and many are evicted

    assert proxy.is_running()
    stats = volume.stats()
    assert stats["evictions"] > 500  # as many as the device holds
    assert stats["enospc"] == 0


@pytest.mark.parametrize("failing", [
    pytest.param(0, marks=pytest.mark.threads), pytest.param(2, marks=pytest.mark.unsanitized)])
def test_one_disk_of_three_fails(failing, make_volume, make_proxy):
    volume = make_volume(["64M"] * 3, loop=True).mkfs().mount("mem=2M", "warm=off")
    squid = make_proxy(Squid, volume / "cache").start()
    urls = sample_urls(2000)
    squid.fill(urls)
    squid.stop()
    volume.remount()  # so that hits need the disks
    squid.start()

    with load([squid], "load", Squid.check) as asked:
        wait_until(lambda: len(asked) > 50, "the load")
        volume.loops[failing].fail()
        assert 0.5 < squid.hit_rate(urls[::2]) < 0.85

    assert squid.is_running()
    online = [device["online"] for device in volume.stats()["devices"]]
    assert online == [index != failing for index in range(3)]
    squid.fill(urls[::2])

    squid.stop()
    volume.umount()
    del volume.devices[failing]
    volume.mount("mem=2M", "degraded")
    squid.start()

    assert squid.hit_rate(urls[::2]) == 1
    assert 0.5 < squid.hit_rate(urls[1::2]) < 0.85


def test_nginx_holding_most_of_the_volume_open(make_volume, make_proxy):
    volume = make_volume("32M").mkfs().mount("mem=4M")
    nginx = make_proxy(Nginx, volume / "cache", size_mb=1000,
                       extra="open_file_cache max=470 inactive=1h; open_file_cache_valid 1h;")
    nginx.start()
    for url in sample_urls(470, "held", size=60_000):
        nginx.check(url)
        nginx.check(url)  # a file is held from its first hit
    nginx.check_all(sample_urls(500, "cold", size=60_000))
    assert volume.stats()["enospc"] == 0


@pytest.mark.unsanitized
def test_apache_without_htcacheclean(make_volume, make_proxy):
    volume = make_volume("4M").mkfs().mount("mem=2M")
    (volume / "empty").mkdir()
    apache = make_proxy(Apache, volume / "cache", edits={
        "CacheHeader on": "CacheHeader on\nCacheDirLevels 10\nCacheDirLength 2"}).start()
    apache.check_all(sample_urls(2000, size=1000))
    apache.fill(sample_urls(20, "last", size=1000))
    assert volume.stats()["enospc"] == 0
    assert (volume / "empty").is_dir()
