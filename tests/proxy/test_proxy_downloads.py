"""The recipe for downloads, and the same with lancache's layout and keys."""

import os
import re

import pytest

from support import NginxDownloads, body_of, wait_until

MIB = 1 << 20
SIZES = [5 * MIB + 12345, 4 * MIB, 3 * MIB + 1, 2 * MIB - 1, 1000]
URLS = [f"http://dl{n % 2}.example.test/depot/{n}.bin?size={size}" for n, size in enumerate(SIZES)]
SLICES = sum(-(-size // MIB) for size in SIZES)

LANCACHE = {
    "levels=1:2": "levels=2:2",
    "$scheme://$host$request_uri$slice_range": "$cacheidentifier$uri$slice_range",
    "server {": "map $http_host $cacheidentifier { default steam; }\nserver {",
}


@pytest.fixture(params=[False, True], ids=["mount", "preload"])
def preload(request):
    return request.param


@pytest.fixture(params=[{}, LANCACHE], ids=["recipe", "lancache"])
def nginx(request, preload, volume, make_proxy):
    return make_proxy(NginxDownloads, volume / "cache", edits=request.param,
                      preload=preload).start()


def remount(volume, nginx):
    nginx.stop()
    volume.umount()
    volume.fsck()
    volume.mount()
    nginx.start()


def check_range(nginx, url, wanted, part):
    reply = nginx.get(url, {"Range": f"bytes={wanted}"})
    assert reply.status == 206, nginx.log()
    assert reply.body == body_of(url)[part], f"wrong bytes for {wanted}"


def keys_in(cache):
    return {re.search(rb"\nKEY: (.*)", path.read_bytes())[1].decode()
            for path in cache.rglob("*") if path.is_file()}


def test_a_download_is_kept_in_slices(nginx, volume, origin):
    assert not nginx.check(URLS[0]).hit
    assert nginx.check(URLS[0]).hit
    remount(volume, nginx)
    assert nginx.check(URLS[0]).hit
    assert origin.fetches == 6

    name = "steam/depot/0.bin" if nginx.edits else URLS[0]
    assert keys_in(nginx.cache) == {
        f"{name}bytes={n * MIB}-{(n + 1) * MIB - 1}" for n in range(6)}


def test_several_downloads_at_once(nginx, volume, origin):
    """Two clients want each download, and together they are more than the volume's RAM."""
    nginx.check_all(URLS * 2, clients=2 * len(URLS))
    assert origin.fetches == SLICES
    assert (volume.stats()["client_stores"] > 0) == nginx.preload

    remount(volume, nginx)
    assert all(reply.hit for reply in nginx.check_all(URLS * 2, clients=2 * len(URLS)))
    assert origin.fetches == SLICES


def test_ranges_that_start_and_end_inside_slices(nginx, volume, origin):
    url, size = URLS[0], SIZES[0]

    def check_ranges():
        for first, last in [(3 * MIB + 7, 3 * MIB + 99), (MIB + 500_000, 3 * MIB + 1),
                            (2 * MIB - 1, 2 * MIB)]:
            check_range(nginx, url, f"{first}-{last}", slice(first, last + 1))
        check_range(nginx, url, f"{size - 100}-", slice(-100, None))

    check_ranges()
    assert origin.fetches == 4
    remount(volume, nginx)
    check_ranges()
    assert origin.fetches == 4

    check_range(nginx, url, f"-{MIB}", slice(-MIB, None))
    nginx.check(url)
    assert origin.fetches == 6
    assert nginx.get(url, {"Range": f"bytes={9 * MIB}-"}).status == 416


def test_missing_slices_are_fetched_again(nginx, volume, origin):
    nginx.check(URLS[0])
    remount(volume, nginx)
    for path in sorted(path for path in nginx.cache.rglob("*") if path.is_file())[:2]:
        os.unlink(path)
    nginx.check(URLS[0])
    assert origin.fetches == 6 + 2


def test_the_next_slices_are_read_ahead(nginx, volume):
    nginx.check(URLS[0])
    nginx.stop()
    volume.remount("mem=64M", "warm=off")
    nginx.start()
    check_range(nginx, URLS[0], f"0-{3 * MIB - 1}", slice(3 * MIB))
    wait_until(lambda: volume.stats()["read_ahead_bytes"] > 3.5 * MIB, "the fourth slice")
