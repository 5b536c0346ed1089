"""The suite's own instruments. Nothing here depends on how fast the machine is."""

import os
import random
import time
from contextlib import ExitStack
from xml.etree import ElementTree

import pytest

from harness.bench import Bench, probe, probing
from harness.chart import Bar, Panel, bar_chart
from harness.clients import Clients, Downloaders
from harness.disks import Disk, Traffic, serve, traffic_of
from harness.page import replace_section
from harness.proxies import BusyNginx, DownloadSquid, SlicingNginx
from harness.replays import Replay
from sections import SECTIONS, downloads, hints, scattered
from sections.end_to_end import FAST, HEADLINE, SLOW, headline_table
from support import SOURCE, free_port, require, run, wait_until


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


def test_the_reader_of_pauses_gets_past_the_kernel_and_the_writer_replaces_files(volume):
    probe("store-files", volume.path, 0, 2)
    before = volume.stats()
    with probing("longest-wait", volume.path, 0, 1) as reader, probing("churn", volume.path, 1, 1):
        wait_until(lambda: volume.stats()["bytes_served"] > before["bytes_served"] + 100 * 6000)
        wait_until(lambda: volume.stats()["deletes"] > before["deletes"] + 10)
    assert reader["longest_seconds"] >= 1 / reader["per_second"]
    assert volume.stats()["objects"] == before["objects"]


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


@pytest.mark.parametrize("manners, has_referers", [((), True), (("no-referer",), False)])
def test_http_clients_scatter_parts_and_may_hide_their_pages(workdir, cleanup, manners,
                                                             has_referers):
    log = workdir / "nginx/referers.log"
    logging = next(subject.logging for subject in hints.SUBJECTS if subject.name == "nginx")
    proxy = cleanup.enter_context(BusyNginx(log.parent, workdir / "cache", free_port(),
                                            extra=logging.replace("LOG", str(log))))
    assert not Clients(cleanup, proxy.start(), 300, 4, "scattered", *manners).play(300)["wrong"]
    proxy.stop()
    parts = [line for line in log.read_text().splitlines() if line.startswith("cdn")]
    assert len(parts) > 100
    assert all(('"http://site' in line) == has_referers for line in parts)


@pytest.mark.parametrize("kind", [SlicingNginx, DownloadSquid])
def test_downloaders_count_hits_and_notice_a_wrong_byte(workdir, cleanup, kind):
    size = 2_500_003
    proxy = cleanup.enter_context(kind(workdir / "proxy", workdir / "cache", free_port()))
    clients = Downloaders(cleanup, proxy, size)
    proxy.start()
    filled = clients.fetch(range(3), 2)
    assert filled["bytes"] == filled["fetched_bytes"] == 3 * size
    proxy.finish_storing()
    read = clients.fetch([2, 0, 1], 2)
    assert (read["bytes"], read["fetched_bytes"], clients.wrong_replies) == (3 * size, 0, 0)
    assert clients.fetch(range(3), 2, seconds=0)["started"] == 0
    with open(max((workdir / "cache").rglob("*"), key=os.path.getsize), "r+b") as file:
        byte, = os.pread(file.fileno(), 1, 777_777)
        os.pwrite(file.fileno(), bytes([byte ^ 1]), 777_777)
    assert clients.fetch(range(3), 2)["wrong"] == 1


def test_nginx_is_made_to_keep_to_its_limit_promptly(workdir, cleanup):
    proxy = cleanup.enter_context(
        SlicingNginx(workdir / "proxy", workdir / "cache", free_port(), size_mb=4))
    clients = Downloaders(cleanup, proxy, 1 << 20)
    with proxy.start().trimming():
        assert not clients.fetch(range(12), 2)["wrong"]
        wait_until(lambda: 0 < len(list((workdir / "cache").glob("*/*/*"))) <= 4, timeout=8)


def test_cold_reading_starts_with_none_of_the_newest_files():
    files = list(range(100, 124))
    order = downloads.cold_order(files, files[-8:], random.Random(1))
    assert sorted(order) == files != order and not set(order[:8]) & set(files[-8:])


def test_download_rates_are_compared_within_a_proxy_and_costs_are_for_a_gib():
    def stages(seconds):
        stage = downloads.Stage({"bytes": 2 << 30, "seconds": seconds}, Traffic(6, 4, 3 << 30, 0))
        return stage, stage

    rows = {("nginx", "ext4"): stages(20), ("nginx", "mount"): stages(5),
            ("squid", "ext4"): stages(1), ("squid", "mount"): stages(2)}
    lines = downloads.rates_table(rows).splitlines()
    assert lines[3].endswith("| 429 | 4.00× | 5 | 1,536 |") and "0.50×" in lines[5]
    assert [downloads.percentile(range(1, 201), percent) for percent in (50, 99)] == [100, 198]


def test_each_workload_is_compared_with_ext4_on_the_same_one():
    reads = iter((80, 0, 5, 100, 30, 10))
    runs = {(workload, system): Replay({}, Traffic(next(reads), 20, 0, 0))
            for workload in scattered.WORKLOADS for system in scattered.SYSTEMS}
    assert [line.split(" | ", 1)[1] for line in scattered.headline_table(runs).splitlines()[2:]] \
        == ["5.00× | 4.00× |", "2.40× | 4.00× |"]


@pytest.mark.parametrize("arguments, message", [
    (["--only", "nginx"], "--only is for"),
    (["scale", "--only", "nginx"], "--only is for"),
    (["hints", "--only", "varnish"], "invalid choice"),
    (["downloads", "--only", "apache"], "no row for apache"),
])
def test_only_a_proxy_that_a_section_measures_can_be_chosen(arguments, message):
    result = run(SOURCE / "tests/bench/suite.py", "--quick", *arguments, check=False)
    assert result.returncode == 2 and message in result.stderr


@pytest.mark.unsanitized
def test_a_whole_section_runs_and_leaves_nothing(workdir):
    assert "| Objects that were copied | 0 |" in SECTIONS["ram-gets"](Bench(workdir, True)).text
    assert not any(workdir.iterdir())
