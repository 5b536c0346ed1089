"""What operations cost in device reads, requests, memory and CPU. All counted, none timed."""

import errno
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import pytest

from support import run, wait_until
from support.contents import content, descriptor, fails_with, is_intact, process_figure, store

PAGE = "http://example.com/news/index.html?day=1"


def test_hinted_parts_come_with_their_page_in_one_read(any_volume):
    def clusters(path):
        return os.getxattr(path, "user.ucfs.clusters")

    urls = [PAGE, *(f"http://static{number}.example.net/part.png" for number in range(5))]
    page, *parts = files = [any_volume / quote(url, safe="") for url in urls]
    for index, path in enumerate(files):
        store(path, 6000)
        for number in range(60):
            store(any_volume / f"filler-{index}-{number}", 50000)
        any_volume.sync()
    assert len({clusters(path) for path in files}) == len(files)

    with fails_with(errno.ENOENT):
        os.setxattr(parts[0], "user.ucfs.collocate", b"http://example.com/unknown")
    for part in parts:
        run("setfattr", "-n", "user.ucfs.collocate", "-v", PAGE, part)
    any_volume.remount("warm=off")

    before = any_volume.stats()["device_reads"]
    assert all(is_intact(path, 6000) for path in files)
    assert any_volume.stats()["device_reads"] == before + 1
    assert all(clusters(part) == clusters(page) for part in parts)


def test_cold_metadata_reads_nothing(make_volume):
    volume = make_volume(loop=True).mkfs().mount("mem=1M", "warm=off")
    for directory in range(10):
        (volume / str(directory)).mkdir()
        for number in range(100):
            store(volume / f"{directory}/{number}", 200_000 if number == 0 else 5000)
    before = volume.remount().stats()["device_reads"]

    for directory in list(volume.path.iterdir()):
        assert not (directory / "absent").exists()
        files = list(directory.iterdir())
        assert sum(path.stat().st_size for path in files) == 200_000 + 99 * 5000
        for path in files:
            path.unlink()
        directory.rmdir()
    assert volume.stats()["device_reads"] == before


@pytest.mark.unsanitized
def test_a_gigabyte_streams_through_little_memory(make_volume):
    volume = make_volume("1536M").mkfs().mount("mem=16M")
    block = content("block", (1 << 20) - 8)

    with open(volume / "large", "wb") as file:
        for number in range(1024):
            file.write(number.to_bytes(8, "little") + block)
    assert process_figure(volume.pid, "status", "VmHWM") < 40 << 10

    before = volume.remount("mem=16M", "warm=off").stats()["device_bytes_read"]
    with open(volume / "large", "rb") as file:
        assert os.pread(file.fileno(), 8, 700 << 20) == (700).to_bytes(8, "little")
        assert volume.stats()["device_bytes_read"] - before < 2 << 20
        assert all(file.read(1 << 20) == number.to_bytes(8, "little") + block
                   for number in range(1024))
        assert file.read() == b""
    assert process_figure(volume.pid, "status", "VmHWM") < 40 << 10


@pytest.mark.unsanitized
def test_requests_for_each_operation(volume):
    def requests(action):
        """The daemon makes one read() for each."""
        before = process_figure(volume.pid, "io", "syscr")
        for number in range(200):
            action(volume / str(number))
        return round((process_figure(volume.pid, "io", "syscr") - before) / 200)

    def write(path):
        with descriptor(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as fd:
            os.write(fd, bytes(6000))

    def hit(path):
        with descriptor(path, os.O_RDONLY) as fd:
            os.read(fd, os.fstat(fd).st_size)

    hit(store(volume / "first", 1))  # the kernel learns that it need not send OPEN
    # The directory's GETATTR, LOOKUP, CREATE, GETXATTR, WRITE, and perhaps RELEASE.
    assert requests(write) <= 6
    assert requests(hit) <= 2
    assert requests(hit) <= 1
    assert requests(hit) == 0
    with descriptor(volume / "first", os.O_WRONLY | os.O_APPEND) as log:  # as Squid's swap.state
        assert requests(lambda _: os.write(log, bytes(64))) == 1


@pytest.mark.threads
def test_stalled_disk_reads_hold_up_nothing_else(volume, make_volume):
    """The disk is an image inside another mount, whose daemon is then stopped."""
    inner = make_volume()
    inner.devices = [volume / "disk.img"]
    inner.mkfs("-s", "32M").mount("warm=off", "prefetch=off", "commit=3600")
    cold = [store(inner / f"cold{number}", 20000) for number in range(24)]
    inner.remount()

    with ThreadPoolExecutor(len(cold) + 1) as pool:
        os.kill(volume.pid, signal.SIGSTOP)
        try:
            wait_until(lambda: all(task.read_text().rpartition(") ")[2][0] == "T" for task in
                                   Path(f"/proc/{volume.pid}/task").glob("*/stat")), "the stop")
            enough = process_figure(inner.pid, "status", "Threads") + len(cold) - 2
            reads = [pool.submit(is_intact, path, 20000) for path in cold]
            wait_until(lambda: process_figure(inner.pid, "status", "Threads") >= enough,
                       "a thread for each read")
            assert pool.submit(lambda: is_intact(store(inner / "new", 5000), 5000)).result(60)
            assert len(pool.submit(os.listdir, inner.path).result(60)) == len(cold) + 1
            assert not any(read.done() for read in reads)
        finally:
            os.kill(volume.pid, signal.SIGCONT)
        assert all(read.result() for read in reads)


@pytest.mark.unsanitized
@pytest.mark.parametrize("commit", [1, 3600])
def test_an_idle_mount_sleeps(commit, make_volume):
    volume = make_volume().mkfs().mount(f"commit={commit}")

    def sleeps_for_a_second():
        def activity():
            tasks = Path(f"/proc/{volume.pid}/task").glob("*/status")
            return [line for task in tasks for line in task.read_text().splitlines()
                    if "ctxt_switches" in line or line.startswith("State")]

        before = activity()
        time.sleep(1.2)
        return activity() == before and not any("running" in line for line in before)

    assert is_intact(store(volume / "file", 5000), 5000)
    wait_until(sleeps_for_a_second, "every thread to stay asleep")
    commits = volume.stats()["commits"]
    (volume / "file").chmod(0o600)
    if commit == 1:
        wait_until(lambda: volume.stats()["commits"] > commits, "a commit")


@pytest.mark.unsanitized
def test_requests_that_ram_answers_wake_no_second_worker(volume):
    def sleeps():
        tasks = Path(f"/proc/{volume.pid}/task").iterdir()
        return sorted(process_figure(task.name, "status", "voluntary_ctxt_switches")
                      for task in tasks)

    store(volume / "file", 10)
    volume.sync()  # a wait, after which there is a second worker
    for _ in range(1000):
        os.statvfs(volume.path)
        time.sleep(0.0002)
    assert sleeps()[-2] < 500
