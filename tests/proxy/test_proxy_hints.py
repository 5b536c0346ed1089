"""The units' own commands, on the recipes' own logs."""

import shutil
import subprocess

import pytest

from support import BUILD, Apache, Nginx, Squid, require, wait_until
from support.pages import PARTS, scattered_page, visit
from support.units import command_of

PAGES = [scattered_page(number) for number in range(12)]
PAIRS = {f"{page}\t{part}" for page, *parts in PAGES for part in parts}


@pytest.fixture(params=[False, True], ids=["mount", "preload"])
def preload(request):
    return request.param


@pytest.fixture(params=[Squid, Nginx])
def proxy(request, preload, volume, make_proxy):
    edits = {"16 256": "4 16"} if request.param is Squid else {}
    return make_proxy(request.param, volume / "cache", edits=edits, preload=preload).start()


@pytest.fixture
def start_unit(proxy, volume, workdir, cleanup):
    """start_unit() returns a function that gives the pairs so far."""
    require("setpriv")
    output, errors = workdir / "pairs", workdir / "errors"
    words = command_of(BUILD / f"fs/system/ucfs-hints-{proxy.program}.service",
                       MOUNT=volume.path, LOG=proxy.hints_log, OPTIONS="--verbose --memory 8")
    copy = shutil.copy(shutil.which("ucfs"), workdir)  # the build directory may be private
    words = [copy if word.endswith("/bin/ucfs") else word for word in words]

    def stop(process):
        process.terminate()
        assert process.wait() == 0, errors.read_text()
        assert "skip" not in errors.read_text() and "lack" not in errors.read_text()

    def start():
        with open(output, "w") as pairs, open(errors, "w") as messages:
            process = subprocess.Popen(words, stdout=pairs, stderr=messages)
        cleanup.callback(stop, process)
        wait_until(lambda: "following" in errors.read_text() or process.poll())
        return lambda: set(output.read_text().splitlines())

    return start


def browse(proxy, whole_referer=True):
    for url, headers in visit(PAGES, whole_referer):
        proxy.check(url, headers)


def assert_hinted(volume, pairs):
    wait_until(lambda: len(pairs()) >= len(PAIRS), "the hints")
    assert pairs() == PAIRS
    assert volume.stats()["hints"] == len(PAIRS)
    wait_until(lambda: volume.sync() or volume.stats()["hints_honoured"] >= len(PAIRS),
               "the parts to be written with their pages")


@pytest.mark.parametrize("whole_referer", [True, False], ids=["page", "site"])
def test_new_pages_get_hints(whole_referer, proxy, start_unit, volume):
    pairs = start_unit()
    browse(proxy, whole_referer)
    assert_hinted(volume, pairs)
    assert (volume.stats()["client_stores"] > 0) == proxy.preload
    assert proxy.access_log.read_text().count("GET ") == len(PAGES) * (1 + PARTS)


def test_pages_that_are_already_on_disk_get_hints(proxy, start_unit, volume):
    proxy.fill([url for urls in zip(*PAGES) for url in urls])
    proxy.stop()
    volume.remount()
    proxy.start()
    pairs = start_unit()
    browse(proxy)
    assert_hinted(volume, pairs)


@pytest.mark.parametrize("referers", [True, False])
def test_apache_needs_only_the_referer(referers, volume, make_proxy):
    apache = make_proxy(Apache, volume / "cache").start()
    for url, headers in visit(PAGES, True):
        apache.check(url, headers if referers else {})
    apache.stop()
    volume.remount("warm=off")
    apache.start()
    with volume.counting() as rise:
        assert all(apache.check(url).hit for url in PAGES[3])
    assert (rise["device_reads"] <= 2) == referers
