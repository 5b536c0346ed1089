"""Unmodified proxies store on a volume, serve from it, and find their cache after a remount."""

import os
import signal

import pytest

from support import (
    Apache, Nginx, Squid, SquidDiskd, SquidUfs, body_of, require, run, sample_urls, wait_until)

MEM = 2 << 20
URLS = sample_urls(400) + sample_urls(10, "medium", 150_000) + sample_urls(2, "large", 2_500_000)
BYTES = sum(len(body_of(url)) for url in URLS)
LANGUAGES = [{"Accept-Language": language} for language in ("de", "en", "fr")]


@pytest.fixture
def volume(make_volume):
    """Apache needs a fixed st_dev, and an image's usual loop device may be another test's."""
    return make_volume(loop=True).mkfs().mount("mem=16M")


def restart(proxy, volume):
    proxy.stop()
    volume.remount()
    proxy.start()


def files_in(directory, pattern="*"):
    return [path for path in directory.rglob(pattern) if path.is_file()]


@pytest.mark.parametrize("loop", [
    pytest.param(False, id="image", marks=pytest.mark.unsanitized), pytest.param(True, id="loop")])
@pytest.mark.parametrize("kind", [
    SquidUfs, pytest.param(Squid, marks=pytest.mark.threads), SquidDiskd,
    pytest.param(Apache, marks=pytest.mark.threads), Nginx])
def test_cache_outlives_a_remount(kind, loop, make_volume, make_proxy, origin):
    assert BYTES > 4 * MEM
    volume = make_volume(loop=loop).mkfs().mount(f"mem={MEM}")
    proxy = make_proxy(kind, volume / "cache").start()
    proxy.fill(URLS)
    fetches, device = origin.fetches, volume.path.stat().st_dev

    restart(proxy, volume)

    if kind is Apache and not loop and volume.path.stat().st_dev != device:
        pytest.skip("another image had this one's usual loop device")
    assert proxy.hit_rate(URLS) == 1
    assert origin.fetches == fetches
    assert volume.stats()["device_bytes_read"] >= BYTES


@pytest.mark.parametrize("kind", [Squid, Apache, Nginx])
def test_variants_stay_apart(kind, volume, make_proxy, origin):
    proxy = make_proxy(kind, volume / "cache").start()
    requests = [(f"/page{n}.html?vary=1", headers) for n in range(10) for headers in LANGUAGES]
    wait_until(lambda: all([proxy.check(*request).hit for request in requests]), "hits")
    fetches = origin.fetches

    restart(proxy, volume)

    assert all(proxy.check(*request).hit for request in requests)
    assert origin.fetches == fetches


@pytest.mark.parametrize("kind", [Squid, Apache, Nginx])
def test_files_are_known_by_their_url(kind, volume, make_proxy):
    proxy = make_proxy(kind, volume / "cache").start()
    proxy.fill(["http://www.example.test/logo.png"])
    proxy.stop()

    [stored] = files_in(proxy.cache, {Squid: "0*", Apache: "*.header", Nginx: "*"}[kind])
    url = os.getxattr(stored, "user.ucfs.url").decode()
    assert url.replace(f":{proxy.port}/", "/") == "http://www.example.test/logo.png"


@pytest.mark.parametrize("kind", [Apache, Nginx])
def test_revalidation_updates_a_cold_file(kind, volume, make_proxy, origin):
    """nginx overwrites the file's header in place; Apache renames a new one over the old."""
    paths = [f"/script{size}.js?size={size}&max_age=2" for size in (300, 30_000, 300_000)]
    proxy = make_proxy(kind, volume / "cache").start()
    proxy.check_all(paths)
    for revalidations in (1, 2):
        restart(proxy, volume)
        origin.revalidated.clear()
        wait_until(lambda: proxy.check_all(paths) and len(origin.revalidated) == len(paths),
                   f"revalidation {revalidations}")
    assert origin.fetches == len(paths)


def test_nginx_slices(volume, make_proxy, origin):
    url = "/film.mp4?size=3000000"
    proxy = make_proxy(Nginx, volume / "cache", edits={
        "$request_uri;": "$request_uri$slice_range; slice 256k;"
                         " proxy_set_header Range $slice_range;"}).start()
    proxy.check(url)
    assert origin.fetches == 12

    restart(proxy, volume)

    part = proxy.get(url, {"Range": "bytes=1000000-1999999"})
    assert (part.status, part.body) == (206, body_of(url)[1000000:2000000])
    assert proxy.check(url).hit
    assert origin.fetches == 12


def test_htcacheclean_trims_the_cache(volume, make_proxy):
    require("htcacheclean")
    urls = sample_urls(200, size=10_000)
    proxy = make_proxy(Apache, volume / "cache").start()
    proxy.fill(urls)
    restart(proxy, volume)

    run("htcacheclean", "-t", "-p", proxy.cache, "-l", "1M", user=Apache.user)

    kept = len(files_in(proxy.cache, "*.data"))
    assert 50 < kept < 105
    assert all(any(path.iterdir()) for path in proxy.cache.rglob("*") if path.is_dir())
    assert proxy.hit_rate(urls) == kept / len(urls)


def test_squid_purges_and_rewrites_its_index(volume, make_proxy):
    urls = sample_urls(100)
    proxy = make_proxy(Squid, volume / "cache").start()
    proxy.fill(urls)
    for url in urls[:50]:
        assert proxy.get(url, method="PURGE").status == 200
    wait_until(lambda: len(files_in(proxy.cache / "00/00")) == 50, "Squid's unlinks")

    proxy.process.send_signal(signal.SIGUSR1)
    wait_until((proxy.cache / "swap.state.last-clean").exists, "the new swap.state")
    proxy.kill()
    restart(proxy, volume)

    assert proxy.hit_rate(urls[50:]) == 1
    assert proxy.hit_rate(urls[:50]) == 0


def test_squid_rebuilds_its_index_from_the_directories(volume, make_proxy):
    """Squid skips the first two entries of each directory unseen, taking them for . and .."""
    urls = sample_urls(300)
    proxy = make_proxy(Squid, volume / "cache", edits={" 16 256": " 4 16"}).start()
    proxy.fill(urls)
    proxy.stop()
    (proxy.cache / "swap.state").unlink()

    restart(proxy, volume)

    assert proxy.hit_rate(urls) == 1


@pytest.mark.parametrize("kind, copy", [(Squid, "cp -a"), (Nginx, "rsync -aX")])
def test_an_existing_cache_can_be_moved_in(kind, copy, workdir, volume, make_proxy):
    require(copy.split()[0])
    urls = sample_urls(200)
    old = make_proxy(kind, workdir / "old").start()
    old.fill(urls)
    old.stop()

    assert run(*copy.split(), f"{old.cache}/.", volume / "cache").stderr == ""

    volume.remount()
    assert make_proxy(kind, volume / "cache").start().hit_rate(urls) == 1
