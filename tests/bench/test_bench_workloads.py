"""ucfs-bench's scattered pages and downloads."""

import hashlib
import json
import re
import resource
import signal
import subprocess
import time
from urllib.parse import urlsplit

import pytest

from support import run

MIB = 1 << 20
DOWNLOADS = ("-q", "--workload", "downloads")


def listing(*arguments):
    lines = run("ucfs-bench", "--list", *arguments).stdout.splitlines()
    return [line.split("\t") for line in lines]


def report_of(directory, *arguments):
    return json.loads(run("ucfs-bench", "--json", "-d", directory, *arguments).stdout)


def test_the_default_workload_is_that_of_the_published_figures():
    """Only the names: sizes and times pass through libm, whose last bit may vary."""
    names = "".join(f"{url} {page}\n" for _, _, url, page in listing("-n", 5000))
    assert hashlib.sha256(names.encode()).hexdigest()[:16] == "104cac7a6b4d78ba"
    assert listing("-n", 5000, "--workload", "pages") == listing("-n", 5000)


def test_scattering_changes_only_the_names_of_parts():
    plain, scattered = listing("-n", 20_000), listing("-n", 20_000, "--workload", "scattered")
    assert len(plain) == len(scattered) == 20_000
    moves = set()
    for (*before, old, page), (*after, new, same_page) in zip(plain, scattered):
        assert (before, page) == (after, same_page)
        if page == "-":
            assert new == old
        else:
            assert re.fullmatch(r"http://cdn\d+\.test/[0-9a-f]{16}\.(css|jpg)", new)
            moves.add((old, new))
    assert len(moves) == len({old for old, _ in moves}) == len({new for _, new in moves})
    one_site = {urlsplit(new).netloc for old, new in moves if "//site0.test" in old}
    assert len(one_site) == len({urlsplit(new).netloc for _, new in moves}) == 20


def test_scattered_parts_get_hints_to_their_pages(make_volume):
    volume = make_volume().mkfs().mount()
    report_of(volume.path, "-q", "--workload", "scattered", "-n", 2000, "-b", "squid", "--hints")
    assert volume.stats()["hints"] > 500


def test_downloads_come_twice_and_the_newest_are_not_read_first():
    rows = listing(*DOWNLOADS)
    urls = [url for _, _, url, _ in rows]
    first, second = urls[:24], urls[24:]
    assert {int(size) for _, size, _, _ in rows} == {48 * MIB}
    assert len(set(first)) == 24 and sorted(first) == sorted(second) and first != second
    assert not set(first[-8:]) & set(second[:8])
    assert listing(*DOWNLOADS) == rows != listing(*DOWNLOADS, "--seed", 2)
    assert len(listing(*DOWNLOADS, "--files", 1)) == 2


@pytest.mark.threads
def test_every_back_end_stores_and_checks_downloads(workdir):
    size = MIB + 13
    report = report_of(workdir, *DOWNLOADS, "--files", 5, "--file-size", size, "-b", "all",
                       "--restart")
    assert report["workload"]["threads"] == 8 and len(report["runs"]) == 10
    for figures in report["runs"]:
        assert (figures["requests"], figures["hits"], figures["vanished"]) == (10, 5, 0)
        assert 5 * size < figures["bytes_checked"] == figures["bytes_stored"] < 5 * (size + 500)
        stages = [figures["bytes_stored"] / figures[f"{stage}_bytes_per_second"]
                  for stage in ("fill", "read")]
        assert 0 < sum(stages) <= figures["seconds"] * 1.001
    assert not any(workdir.iterdir())


def test_a_small_cache_fetches_downloads_again(workdir):
    report = report_of(workdir, *DOWNLOADS, "--files", 8, "--file-size", "1M", "-t", 2, "-c", "3M")
    for figures in report["runs"]:
        assert figures["hits"] <= 2 and figures["bytes_stored"] > 14 * MIB


def test_the_table_of_downloads_has_their_rates(workdir):
    table = run("ucfs-bench", "-d", workdir, *DOWNLOADS, "--files", 2, "--file-size", "1M").stdout
    assert re.search(r"(?m)^back end +fill MB/s +read MB/s +hit %", table)
    assert re.search(r"(?m)^squid +\d+\.\d +\d+\.\d +50\.0 ", table)


@pytest.mark.unsanitized
def test_a_download_is_never_whole_in_memory(workdir):
    result = run("ucfs-bench", "--json", "-d", workdir, *DOWNLOADS, "-b", "simple", "-t", 1,
                 "--files", 1, "--file-size", "64M",
                 preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (32 * MIB,) * 2))
    assert json.loads(result.stdout)["runs"][0]["bytes_checked"] > 64 * MIB


def step_until(process, condition):
    """Runs the process a moment at a time, and leaves it stopped once the condition holds."""
    while True:
        process.send_signal(signal.SIGSTOP)
        if found := condition():
            return found
        assert process.poll() is None
        process.send_signal(signal.SIGCONT)
        time.sleep(0.001)


def flip(offset):
    return lambda data: data[:offset] + bytes([data[offset] ^ 1]) + data[offset:][1:]


@pytest.mark.parametrize("damage", [
    flip(0), flip(700_001), flip(-1), lambda data: data + b"\0", lambda data: data[:-1],
], ids=["head", "body", "last", "long", "short"])
def test_one_wrong_byte_in_a_download_fails_the_run(workdir, cleanup, damage):
    process = cleanup.enter_context(subprocess.Popen(
        ["ucfs-bench", "-d", workdir, *DOWNLOADS, "-b", "simple", "-t", "1", "--files", "100",
         "--file-size", "1M"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
    cleanup.callback(process.kill)
    second = step_until(process, lambda: next(workdir.glob("*/00000001"), None))
    first = second.with_name("00000000")  # is whole, and not yet read
    first.write_bytes(damage(first.read_bytes()))
    process.send_signal(signal.SIGCONT)
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, output) == (1, "")
    assert "package.bin: these are not the bytes that were stored" in errors


@pytest.mark.parametrize("arguments, message", [
    (["--workload", "video"], "give pages, scattered or downloads"),
    (["--workload", ""], "give pages, scattered or downloads"),
    (["--workload", "scattered", "log"], "a log has its own"),
    (["--files", "3"], "add --workload downloads"),
    (["--workload", "scattered", "--file-size", "2M"], "add --workload downloads"),
    ([*DOWNLOADS, "--files", "0"], "--files cannot be '0'"),
    ([*DOWNLOADS, "--file-size", "100K"], "--file-size cannot be '100K'"),
    ([*DOWNLOADS, "--file-size", "2G"], "--file-size cannot be '2G'"),
    ([*DOWNLOADS, "-n", "10"], "leave out --requests"),
    ([*DOWNLOADS, "--hints"], "no pauses and no pages"),
    ([*DOWNLOADS, "-c", "100M"], "give at least 385M"),
])
def test_a_mistaken_workload_gets_one_line(workdir, arguments, message):
    result = run("ucfs-bench", "-d", workdir, *arguments, check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.count("\n") == 1 and message in result.stderr
    assert not any(workdir.iterdir())
