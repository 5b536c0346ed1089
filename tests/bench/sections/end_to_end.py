"""Real proxies over HTTP, with equal memory, on a seek-limited disk and on the machine's own."""

from contextlib import ExitStack
from dataclasses import dataclass

from harness.bench import MIB, UCFS_RUN, Bench, Figures, assert_preloaded, medians, note
from harness.clients import Clients
from harness.disks import SEEK_MS
from harness.memory import OutOfMemory
from harness.page import Result, blocks, paragraph, table, times
from harness.proxies import (BusyApache, BusyNginx, BusyProxy, BusySquid, ExampleProxy, RockSquid,
                             TrafficServer)
from harness.storage import Storage
from support import Proxy, free_port, require, run

MEMORY_MIB, DISK_MIB, LIMIT_MIB = 96, 2048, 1000
MOUNT_MEM, TRAFFIC_SERVER_RAM_MIB = "mem=16M", 12
EXAMPLE_MEM = "mem=24M"  # its expiry times take about as much again, in the index
CLIENTS = 16
FILL, WARM = 90_000, 5_000  # requests
ROUNDS = 3
ROUND_SECONDS = 5


@dataclass(frozen=True)
class Track:
    name: str
    seek_ms: int | None  # None for the machine's own disk
    requests: int  # in a round


SLOW, FAST = TRACKS = Track("Slow disk", SEEK_MS, 8_000), Track("Flash", None, 15_000)


@dataclass(frozen=True)
class Contender:
    name: str
    kind: type[Proxy]
    base: str  # "ext4", "mount", "preload", or "raw" for a proxy that takes the device itself
    rival: "Contender | None" = None
    memory_mib: int = MEMORY_MIB


def three_ways(name: str, kind: type[Proxy]) -> list[Contender]:
    ext4 = Contender(f"{name} on ext4", kind, "ext4")
    return [ext4, Contender(f"{name} on UCFS", kind, "mount", rival=ext4),
            Contender(f"{name} on UCFS, `ucfs run`", kind, "preload", rival=ext4)]


HEADLINE = {"Squid": three_ways("Squid aufs", BusySquid),
            "Apache": three_ways("Apache", BusyApache),
            "nginx": three_ways("nginx", BusyNginx)}
HEATS = [
    *HEADLINE.values(),
    [Contender("Squid rock on ext4 (given 128 MiB to fit)", RockSquid, "ext4", memory_mib=128)],
    [Contender("Traffic Server, raw device", TrafficServer, "raw")],
    [Contender("Example proxy on libucfs", ExampleProxy, "raw")],
]

Results = dict[Contender, Figures]


class Runner:
    """A contender with its cache filled, on disks and under a memory limit of its own."""

    def __init__(self, outer: ExitStack, bench: Bench, contender: Contender, track: Track):
        self.contender, self.track = contender, track
        self.storage = storage = Storage(outer, bench, contender.base, DISK_MIB,
                                         contender.memory_mib, MOUNT_MEM, track.seek_ms,
                                         dirty_share_of=MEMORY_MIB)
        self.rounds: list[Figures] = []
        fill, warm, self.requests = map(bench.scaled, (FILL, WARM, track.requests))
        proxy = storage.stack.enter_context(self.make_proxy())
        # A workload's sites depend on its length, so both tracks take the longer one.
        self.clients = Clients(storage.stack, proxy,
                               fill + warm + ROUNDS * bench.scaled(FAST.requests), CLIENTS)
        with storage.limit.applied():
            proxy.start()
        self.filled = self.clients.play(fill, which="new")
        self.clients.play(warm)
        storage.settle()
        if contender.base == "preload":
            assert_preloaded(storage.path)

    def make_proxy(self) -> Proxy:
        work, disks, base = self.storage.work, self.storage.disks, self.contender.base
        cache = None if base == "raw" else self.storage.path / "cache"
        proxy = self.contender.kind(work / "proxy", cache, free_port(), size_mb=LIMIT_MIB)
        if isinstance(proxy, BusyProxy) and base == "preload":
            proxy.launcher = UCFS_RUN
        elif isinstance(proxy, TrafficServer):
            proxy.device, proxy.ram_cache_mib = disks[0].path, TRAFFIC_SERVER_RAM_MIB
        elif isinstance(proxy, ExampleProxy):
            run("mkfs.ucfs", "-q", disks[0].path)
            proxy.device, proxy.options = disks[0].path, f"{EXAMPLE_MEM},state={work}/state"
        return proxy

    def play_round(self) -> None:
        figures, traffic = self.storage.timed(
            lambda: self.clients.play(self.requests, ROUND_SECONDS))
        replies = figures["replies"]
        figures["rate"] = replies / figures["seconds"]
        figures["hits"] = 1 - figures["fetches"] / replies
        figures["ios"] = traffic.ios / replies
        self.rounds.append(figures)

    def result(self) -> Figures:
        rates = ", ".join(f"{figures['rate']:,.0f}" for figures in self.rounds)
        note(f"{self.track.name}, {self.contender.name}: filled in {self.filled['seconds']:.1f} s; "
             f"then {rates} requests/s")
        return medians(self.rounds) | {"filled": self.filled, "wrong": self.clients.wrong_replies}


def race(bench: Bench, heat: list[Contender], track: Track) -> Results:
    """The contenders take turns, so that a change in the machine's speed falls on them all."""
    with ExitStack() as stack:
        runners = [Runner(stack, bench, contender, track) for contender in heat]
        for runner in runners * bench.scaled(ROUNDS):
            runner.play_round()
    return {runner.contender: runner.result() for runner in runners}


def against_ext4(results: Results, contender: Contender) -> str:
    if contender not in results or not contender.rival:
        return ""
    return times(results[contender]["rate"] / results[contender.rival]["rate"])


def track_table(results: Results) -> str:
    rows = [[contender.name, f"{figures['rate']:,.0f}", against_ext4(results, contender),
             f"{figures['hits']:.0%}", f"{figures['p50_us'] / 1000:.1f}",
             f"{figures['p99_us'] / 1000:.1f}", f"{figures['ios'] * 100:.1f}"]
            for contender, figures in results.items()]
    return table(["Proxy", "Requests/s", "Against ext4", "Hits", "p50 ms", "p99 ms",
                  "I/Os for 100 requests"], rows)


def headline_table(results: dict[Track, Results]) -> str:
    headings = [f"{track.name}, {way}" for track in TRACKS for way in ("mount", "`ucfs run`")]
    rows = [[name, *(against_ext4(results[track], ours) for track in TRACKS for ours in heat[1:])]
            for name, heat in HEADLINE.items()]
    return table(["Requests/s against ext4", *headings], rows)


def wrong_replies(results: dict[Track, Results]) -> str:
    wrong = [f"{track.name}, {contender.name}, {figures['wrong']}" for track in TRACKS
             for contender, figures in results[track].items() if figures["wrong"]]
    return f"Wrong replies, filling included: {'; '.join(wrong) or 'none'}."


def measure(bench: Bench) -> Result:
    """Squid, Apache, nginx and their peers, over HTTP; and the README's table"""
    require(*(heat[0].kind.program for heat in HEATS))
    results: dict[Track, Results] = {track: {} for track in TRACKS}
    left_out = ""
    for heat in HEATS:
        for track in TRACKS:
            try:
                results[track] |= race(bench, heat, track)
            except OutOfMemory as reason:
                names = "; ".join(contender.name for contender in heat)
                left_out += f" {track.name}, not measured: {names} ({reason})."
    filled = next(iter(results[SLOW].values()))["filled"]
    return Result(blocks(
        paragraph(f"Each proxy has {MEMORY_MIB} MiB of memory (a mount has `{MOUNT_MEM}` of it), "
                  f"and starts with {filled['replies']:,} objects in its cache, "
                  f"{filled['bytes'] / MIB:.0f} MiB in all. {CLIENTS} clients go flat out. Each "
                  f"figure is the median of {bench.scaled(ROUNDS)} rounds. On the seek-limited "
                  f"disk ({SLOW.requests:,} requests a round, or {ROUND_SECONDS} s):"),
        track_table(results[SLOW]),
        paragraph(f"On the machine's own disk ({FAST.requests:,} requests a round, or "
                  f"{ROUND_SECONDS} s):"),
        track_table(results[FAST]),
        paragraph(wrong_replies(results) + left_out)), headline=headline_table(results))
