"""Large downloads through real proxies: filling and cold reading, on new and on aged volumes."""

import itertools
import math
import random
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Sequence

from harness.bench import MIB, UCFS_RUN, Bench, Figures, assert_preloaded, note
from harness.clients import Downloaders
from harness.disks import Traffic, traffic_of
from harness.page import Result, blocks, paragraph, table, times
from harness.proxies import BusyNginx, BusyProxy, DownloadSquid, SlicingNginx
from harness.storage import Storage
from support import free_port, require

FILES, FILE_MIB, CLIENTS = 24, 48, 8
MEMORY_MIB, MOUNT_MEM = 256, "mem=96M"
DISK_MIB, FULL_PERCENT, TURNOVERS = 2304, 70, 3
SPARE_MIB = 24  # for headers, and for Squid's rounding to a percent
SEEK_MS = 8
READ_SECONDS = 10
SMALL_OBJECTS, SMALL_KIB, SMALL_PAUSE = 8000, 6, 0.02  # seconds between them

PROXIES: dict[str, tuple[str, type[BusyProxy]]] = {
    "nginx": ("nginx, slices", SlicingNginx), "squid": ("Squid, whole files", DownloadSquid)}
BASES = {"ext4": "ext4", "mount": "UCFS", "preload": "UCFS, `ucfs run`"}


@dataclass(frozen=True)
class Stage:
    figures: Figures
    traffic: Traffic

    @property
    def rate(self) -> float:
        return self.figures["bytes"] / self.figures["seconds"] / 1e6

    def cells(self, ext4: "Stage") -> list[str]:
        """The traffic is for each GiB delivered, since reading may be broken off."""
        gib = self.figures["bytes"] / (1024 * MIB)
        moved = (self.traffic.bytes_read + self.traffic.bytes_written) / MIB
        return [f"{self.rate:,.0f}", "" if self is ext4 else times(self.rate / ext4.rate),
                f"{self.traffic.ios / gib:,.0f}", f"{moved / gib:,.0f}"]


Rows = dict[tuple[str, str], tuple[Stage, Stage]]  # filling and reading, by proxy and base


@dataclass
class Findings:
    new: Rows = field(default_factory=dict)
    aged: Rows = field(default_factory=dict)
    fast: Rows = field(default_factory=dict)
    latencies: dict[str, list[float]] = field(default_factory=dict)  # seconds, by base
    wrong: int = 0
    refetched: int = 0  # bytes that should have been hits


def cold_order(files: Sequence[int], recent: Sequence[int], chance: random.Random) -> list[int]:
    """A shuffle whose first wave has none of the files that may still be in memory."""
    first = chance.sample([file for file in files if file not in recent], CLIENTS)
    rest = [file for file in files if file not in first]
    return first + chance.sample(rest, len(rest))


def percentile(values: Sequence[float], percent: int) -> float:
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


class Cache:
    """One proxy on new disks. A trial has smaller files, and a size limit to match."""

    def __init__(self, stack: ExitStack, bench: Bench, proxy: str, base: str, seek_ms: int | None,
                 findings: Findings):
        self.bench, self.findings = bench, findings
        self.name = f"{PROXIES[proxy][0]} on {BASES[base]}"
        self.storage = storage = Storage(stack, bench, base, DISK_MIB, MEMORY_MIB, MOUNT_MEM,
                                         seek_ms)
        self.numbers, self.chance = itertools.count(), random.Random(1)
        self.files: list[int] = []
        self.recent: list[int] = []
        limit = DISK_MIB * FULL_PERCENT // 100
        self.proxy = PROXIES[proxy][1](storage.work / "proxy", storage.path / "cache", free_port(),
                                       size_mb=bench.scaled(limit))
        if isinstance(self.proxy, DownloadSquid):
            self.proxy.size_mb = limit
            self.proxy.keep_mb = bench.scaled(limit - CLIENTS * FILE_MIB - SPARE_MIB)
        self.proxy.launcher = UCFS_RUN if base == "preload" else ()
        self.clients = self.start(storage.stack, self.proxy, bench.scaled(FILE_MIB * MIB))

    def start(self, stack: ExitStack, proxy: BusyProxy, size: int) -> Downloaders:
        clients = Downloaders(stack, stack.enter_context(proxy), size)
        stack.callback(self.count_wrong_replies, clients)
        with self.storage.limit.applied():
            proxy.start()
        return clients

    def count_wrong_replies(self, clients: Downloaders) -> None:
        self.findings.wrong += clients.wrong_replies

    def store(self, count: int) -> Figures:
        self.files = list(itertools.islice(self.numbers, count))
        self.recent = self.files[-CLIENTS:]
        figures = self.clients.fetch(self.files, CLIENTS)
        start = time.monotonic()
        self.proxy.finish_storing()
        figures["seconds"] += time.monotonic() - start
        return figures

    def read(self) -> Figures:
        order = cold_order(self.files, self.recent, self.chance)
        figures = self.clients.fetch(order, CLIENTS, READ_SECONDS)
        self.recent = order[:figures["started"]][-CLIENTS:]
        self.findings.refetched += figures["fetched_bytes"]
        return figures

    def fill_and_read(self) -> tuple[Stage, Stage]:
        self.storage.settle()
        filling = Stage(*self.storage.timed(lambda: self.store(FILES)))
        reading = Stage(*self.storage.timed(self.read))
        note(f"{self.name}: filled at {filling.rate:,.0f} MB/s, read at {reading.rate:,.0f} MB/s")
        return filling, reading

    def age(self) -> None:
        """The first filling counts towards the turnovers."""
        before = traffic_of(self.storage.disks)
        figures = self.store(math.ceil(TURNOVERS * DISK_MIB / FILE_MIB) - FILES)
        self.storage.settle()
        written = traffic_of(self.storage.disks).since(before).bytes_written
        note(f"{self.name}: aged in {figures['seconds']:.0f} s, with {figures['bytes'] / MIB:,.0f} "
             f"MiB fetched and {written / MIB:,.0f} written")


class SmallObjects:
    """In a second nginx on the same file system, so that they wait for no worker of the streams."""

    def __init__(self, stack: ExitStack, cache: Cache):
        self.cache, storage = cache, cache.storage
        proxy = BusyNginx(storage.work / "small", storage.path / "small", free_port(), DISK_MIB)
        stack.callback(shutil.rmtree, storage.path / "small")
        self.clients = cache.start(stack, proxy, SMALL_KIB << 10)
        self.objects = list(range(cache.bench.scaled(SMALL_OBJECTS)))
        self.clients.fetch(self.objects, CLIENTS)
        random.Random(1).shuffle(self.objects)

    def time_beside_streams(self) -> list[float]:
        latencies = []
        self.cache.storage.set_delays(True)
        with ThreadPoolExecutor(1) as pool:
            streams = pool.submit(self.cache.read)
            for number in self.objects:
                time.sleep(SMALL_PAUSE)
                figures = self.clients.fetch([number], 1)
                latencies.append(figures["seconds"])
                self.cache.findings.refetched += figures["fetched_bytes"]
                if streams.done():
                    break
            streams.result()
        self.cache.storage.set_delays(False)
        return latencies


def on_slow_disk(bench: Bench, proxy: str, base: str, findings: Findings) -> None:
    with ExitStack() as stack:
        cache = Cache(stack, bench, proxy, base, SEEK_MS, findings)
        with ExitStack() as beside:
            # Stored first, so that the downloads push them out of memory.
            small = SmallObjects(beside, cache) if proxy == "nginx" else None
            findings.new[proxy, base] = cache.fill_and_read()
            if small:
                findings.latencies[base] = small.time_beside_streams()
        if isinstance(cache.proxy, SlicingNginx):
            stack.enter_context(cache.proxy.trimming())
        cache.age()
        findings.aged[proxy, base] = cache.fill_and_read()


def on_fast_disk(bench: Bench, proxy: str, base: str, findings: Findings) -> None:
    with ExitStack() as stack:
        cache = Cache(stack, bench, proxy, base, None, findings)
        findings.fast[proxy, base] = cache.fill_and_read()
        if base == "preload":
            assert_preloaded(cache.storage.path)


def rates_table(rows: Rows) -> str:
    costs = ["Against ext4", "I/Os", "MiB"]
    return table(["Proxy", "Filling, MB/s", *costs, "Reading, MB/s", *costs], [
        [f"{PROXIES[proxy][0]}, on {BASES[base]}",
         *(cell for ours, ext4 in zip(stages, rows[proxy, "ext4"]) for cell in ours.cells(ext4))]
        for (proxy, base), stages in rows.items()])


def latency_blocks(latencies: dict[str, list[float]]) -> list[str]:
    rows = [[BASES[base], f"{len(seconds):,}",
             *(f"{percentile(seconds, percent) * 1000:,.0f}" for percent in (50, 99))]
            for base, seconds in latencies.items()]
    return [paragraph(f"Cold objects of {SMALL_KIB} KiB, one at a time, beside nginx's {CLIENTS} "
                      f"streams on the new volume with {SEEK_MS} ms seeks:"),
            table(["File system", "Objects", "p50 ms", "p99 ms"], rows)] if rows else []


def measure(bench: Bench) -> Result:
    """large downloads through nginx's slices and Squid, on new and on aged volumes"""
    proxies = list(filter(bench.wants, PROXIES))
    require(*proxies)
    findings = Findings()
    for proxy in proxies:
        for base in ("ext4", "mount"):
            on_slow_disk(bench, proxy, base, findings)
        for base in BASES:
            on_fast_disk(bench, proxy, base, findings)
    return Result(blocks(
        paragraph(f"{FILES} files of {FILE_MIB} MiB, {CLIENTS} at a time, on a volume of "
                  f"{DISK_MIB:,} MiB. Memory is {MEMORY_MIB} MiB, of which UCFS has `{MOUNT_MEM}`. "
                  f"Reading stops after {READ_SECONDS} s. The device's I/Os and MiB are for each "
                  f"GiB delivered. On the seek-limited disk, with {SEEK_MS} ms seeks:"),
        rates_table(findings.new),
        f"The same, once the volume has been turned over {TURNOVERS} times:",
        rates_table(findings.aged),
        "On the machine's own disk:",
        rates_table(findings.fast),
        *latency_blocks(findings.latencies),
        paragraph(f"Wrong replies, ageing included: {findings.wrong or 'none'}. Fetched from the "
                  f"origin while reading: {findings.refetched / MIB:,.0f} MiB.")))
