"""The suite's own instruments. Nothing here depends on how fast the machine is."""

import os
import random
import time
from contextlib import ExitStack
from xml.etree import ElementTree

import pytest

from harness.bench import Bench, probe
from harness.chart import Bar, Panel, bar_chart
from harness.clients import Clients
from harness.disks import Disk, serve, traffic_of
from harness.page import replace_section
from harness.proxies import BusyNginx
from sections import SECTIONS
from sections.end_to_end import FAST, HEADLINE, SLOW, headline_table
from support import SOURCE, free_port, require


def test_each_section_replaces_just_its_own_part_of_the_page():
    page = (SOURCE / "docs/performance.md").read_text()
    for name in SECTIONS:
        page = replace_section(replace_section(page, name, "stale!"), name, f"fresh {name}!")
    assert all(page.count(f"fresh {name}!") == 1 for name in SECTIONS)
    assert "stale!" not in page and "## Method" in page and "## Sources" in page
    with pytest.raises(ValueError):
        replace_section(page, "absent", "text")


def test_the_headline_compares_each_proxy_with_itself_on_ext4():
    results = {track: {contender: {"rate": base * rate} for base, heat in
                       enumerate(HEADLINE.values(), 1) for contender, rate in zip(heat, rates)}
               for track, rates in ((SLOW, (10, 30, 40)), (FAST, (100, 50, 125)))}
    assert headline_table(results).splitlines()[2:] == [
        f"| {name} | 3.00× | 4.00× | 0.50× | 1.25× |" for name in ("Squid", "Apache", "nginx")]


def test_bars_are_to_scale():
    svg = bar_chart("a < b", ["one", "two", "none"], [True, False, False],
                    [Panel("speed", "", [Bar(1, "1"), Bar(4, "4"), None])])
    _, short, long = ElementTree.fromstring(svg).iterfind("{*}rect")
    assert float(long.get("width")) == pytest.approx(4 * float(short.get("width")), rel=0.01)


def test_the_seek_limited_disk_keeps_data_counts_reads_and_seeks(workdir, cleanup):
    require("root", "/dev/fuse")
    disk = Disk(cleanup, workdir / "disk", 8, seek_ms=0)
    data = random.Random(1).randbytes(4 << 20)
    with open(disk.path, "r+b", buffering=0) as device:
        device.write(data)
        os.fsync(device.fileno())
        os.posix_fadvise(device.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        disk.set_seek(50)
        before, start = traffic_of([disk]), time.monotonic()
        for offset in (3 << 20, 1 << 20, 2 << 20):
            assert os.pread(device.fileno(), 4096, offset) == data[offset:offset + 4096]
    assert time.monotonic() - start >= 0.15
    assert traffic_of([disk]).since(before).reads >= 3


def test_the_floor_serves_the_small_operations(workdir, cleanup):
    require("root", "/dev/fuse")
    serve(cleanup, workdir, "bench-floor", workdir)
    assert set(probe("small-ops", workdir, 0, 50)) == {"store", "hot", "dropped", "delete"}
    assert not (workdir / "7").exists()
    (workdir / "7").write_bytes(b"abc")
    assert (workdir / "7").read_bytes() == bytes(3)


def test_http_clients_count_hits_and_notice_a_wrong_byte(workdir, cleanup):
    proxy = cleanup.enter_context(BusyNginx(workdir / "nginx", workdir / "cache", free_port()))
    with ExitStack() as stack:
        clients = Clients(stack, proxy.start(), 600, 16)
        filled = clients.play(300, which="new")
        assert filled["fetches"] == filled["replies"] < 300
        played = clients.play(300)
        assert played["fetches"] < played["replies"] == 300
        assert not clients.wrong_replies
    for path in filter(lambda path: path.is_file(), (workdir / "cache").rglob("*")):
        content = path.read_bytes()
        path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    assert Clients(cleanup, proxy, 600, 16).play(300)["wrong"] > 200


@pytest.mark.unsanitized
def test_a_whole_section_runs_and_leaves_nothing(workdir):
    assert "| Objects that were copied | 0 |" in SECTIONS["ram-gets"](Bench(workdir, True)).text
    assert not any(workdir.iterdir())
