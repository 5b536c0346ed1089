"""ucfs-bench's back ends, its checks, and its care for what is not its own."""

import json
import signal
import subprocess
import tempfile
from collections import OrderedDict
from pathlib import Path

import pytest

from support import run, wait_until

SMALL = ("-q", "-n", 3000, "-c", "3M")
TINY_VOLUME = ("-o", "mem=1M", "--image-size", "16M")
BACKENDS = ["libucfs", "squid", "simple", "multiple-dirs", "squidml", "buddy", "stream",
            "stream-packetizer", "lazy-reads", "lazy-reads-loc"]


def runs_of(directory, *arguments, **options):
    result = run("ucfs-bench", "--json", "-d", directory, *arguments, **options)
    return json.loads(result.stdout)["runs"]


def log_of(times, url="http://a.test/x", size=5000):
    return "".join(f"{time:.3f} 1 c TCP_MISS/200 {size} GET {url} - NONE/- image/png\n"
                   for time in times)


def lru_hits(capacity):
    """An independent model. A stored entry is the body, its URL and 125 bytes of headers."""
    cache, used, hits = OrderedDict(), 0, 0
    for line in run("ucfs-bench", "--list", *SMALL).stdout.splitlines():
        _, size, url, _ = line.split("\t")
        if url in cache:
            cache.move_to_end(url)
            hits += 1
            continue
        cache[url] = int(size) + len(url) + 125
        used += cache[url]
        while used > capacity:
            used -= cache.popitem(last=False)[1]
    return hits


@pytest.fixture
def in_ram():
    """Each run syncs its whole file system, which takes seconds on a disk that other tests use."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        yield Path(directory)


def test_every_back_end_is_an_lru_cache_and_leaves_nothing(in_ram):
    (in_ram / "mine").write_text("precious")
    runs = runs_of(in_ram, *SMALL, *TINY_VOLUME, "-b", "all", "--restart")
    expected = lru_hits(3 << 20)
    assert [figures["backend"] for figures in runs] == BACKENDS
    for figures in runs:
        # Putting reads off changes the order of use a little.
        slack = 30 if figures["backend"].startswith("lazy") else 0
        assert abs(figures["hits"] - expected) <= slack, figures
        assert (figures["requests"], figures["vanished"]) == (3000, 0)
        assert 0 < figures["p50_us"] <= figures["p99_us"]
        assert figures["bytes_checked"] > 1 << 20
        assert figures["device_reads"] is None
    assert [(path.name, path.read_text()) for path in in_ram.iterdir()] == [("mine", "precious")]


@pytest.mark.threads
def test_many_threads_with_hints(in_ram):
    for figures in runs_of(in_ram, *SMALL, *TINY_VOLUME, "-b", "all", "-t", 8, "--hints"):
        assert (figures["requests"], figures["vanished"]) == (3000, 0)
        assert figures["hits"] > 500


def test_the_table_and_progress(workdir):
    result = run("ucfs-bench", "-d", workdir, "-n", 500, "-b", "buddy,libucfs")
    first_column = [line.split()[0] for line in result.stdout.splitlines()[2:]]
    assert first_column == ["back", "buddy", "libucfs"]
    assert "buddy: 500 of 500 requests" in result.stderr


def test_a_mount_gets_hints_and_its_device_is_counted(make_volume):
    volume = make_volume(loop=True).mkfs().mount("mem=1M")
    (volume / "below").mkdir()
    figures, = runs_of(volume / "below", *SMALL, "-b", "squid", "--hints", "--watch", volume.state)
    stats = volume.stats()
    assert stats["hints"] > 500 and stats["recognised"] > 500
    assert figures["devices"][0] == volume.devices[0].name
    assert figures["device_bytes_written"] > 2 << 20
    assert not any((volume / "below").iterdir())


def test_objects_that_the_store_evicts_are_misses(in_ram):
    figures, = runs_of(in_ram, "-q", "-n", 12_000, "-c", "1G", "-b", "libucfs", *TINY_VOLUME)
    assert figures["vanished"] > 0


def test_pauses_are_kept_or_shortened(in_ram):
    def seconds(times, *pace):
        return runs_of(in_ram, "-q", "-b", "simple", *pace, "-", input=log_of(times))[0]["seconds"]

    assert seconds([0, 0.3], "--real-time") >= 0.3
    assert 0.3 <= seconds([0, 86400, 172800], "--max-gap", 0.15) < 86400


@pytest.fixture
def endless(workdir, cleanup):
    """A replay that reads one object again and again, and that object's file."""
    (workdir / "log").write_text(log_of(n / 50 for n in range(10_000)))
    process = cleanup.enter_context(subprocess.Popen(
        ["ucfs-bench", "-q", "-d", workdir, "-b", "simple", "--real-time", workdir / "log"],
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
    cleanup.callback(process.kill)
    stored = wait_until(lambda: [path for path in workdir.glob("*/0*") if path.stat().st_size])
    return process, stored[0]


@pytest.mark.parametrize("offset", [0, 3000, -1, None], ids=["head", "body", "last", "extra"])
def test_one_wrong_byte_fails_the_run(endless, workdir, offset):
    process, path = endless
    content = bytearray(path.read_bytes())
    if offset is None:
        content.append(0)
    else:
        content[offset] ^= 1
    with open(path, "r+b") as file:
        file.write(content)
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, output) == (1, "")
    assert "http://a.test/x: these are not the bytes that were stored" in errors
    assert not list(workdir.glob("ucfs-bench.*"))


def test_an_interrupted_run_cleans_up(endless, workdir):
    process, _ = endless
    process.send_signal(signal.SIGTERM)
    assert "interrupted" in process.communicate(timeout=60)[1]
    assert not list(workdir.glob("ucfs-bench.*"))


def test_a_device_is_erased_only_when_asked(make_volume, workdir):
    volume = make_volume(loop=True).mkfs().mount()
    (volume / "precious").write_text("data")
    command = ("ucfs-bench", *SMALL, "-d", workdir, "-b", "libucfs", "--format", volume.devices[0])
    assert run(*command, "--force", check=False).returncode == 1
    volume.umount()
    assert run(*command, check=False).returncode == 1
    assert (volume.mount() / "precious").read_text() == "data"
    volume.umount()
    assert volume.devices[0].name in run(*command, "--force").stdout


def test_a_run_that_could_crowd_out_a_mounts_objects_is_refused(make_volume):
    volume = make_volume("64M").mkfs().mount()
    result = run("ucfs-bench", "-d", volume.path, "-b", "squid", "-c", "60M", check=False)
    assert result.returncode == 1 and "lower --capacity" in result.stderr
    assert volume.stats()["creates"] == 0


@pytest.mark.parametrize("arguments, status, message", [
    (["--frobnicate"], 2, "--frobnicate"),
    (["-n"], 2, "a value must follow -n"),
    (["-n", "-5"], 2, "whole number"),
    (["-c", "12Q"], 2, "--capacity"),
    (["-c", "99999999999T"], 2, "--capacity"),
    (["--max-gap", "nan"], 2, "--max-gap"),
    (["-b", "zfs"], 2, "no back end 'zfs'"),
    (["-o", "mem=lots"], 2, "mem"),
    (["-o", "mem=4M,state=."], 2, "state="),
    (["-b", "buddy", "-o", "mem=4M"], 2, "only libucfs"),
    (["--seed", "2", "mine"], 2, "do not apply to logs"),
    (["--format", "mine"], 1, "not a block device"),
    (["--format", "absent", "--force"], 1, "absent"),
    (["-d", "absent"], 1, "--dir"),
    (["-d", "mine", "-n", "10"], 1, "--dir"),
    (["--watch", "absent", "-n", "10"], 1, "--watch"),
    (["--cluster-size", "100K", "-n", "10"], 1, "cluster"),
    (["absent"], 1, "cannot open absent"),
    (["."], 1, "cannot read ."),
])
def test_a_mistake_gets_one_line_and_changes_nothing(workdir, arguments, status, message):
    (workdir / "mine").write_text("precious")
    result = run("ucfs-bench", "-d", ".", *arguments, cwd=workdir, check=False)
    assert (result.returncode, result.stdout) == (status, "")
    assert result.stderr.count("\n") == 1 and message in result.stderr
    assert [(path.name, path.read_text()) for path in workdir.iterdir()] == [("mine", "precious")]
