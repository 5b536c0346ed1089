"""Real proxies over HTTP, each with the same memory, on a fast and on a seek-limited disk."""

import json
import subprocess
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from harness.bench import MIB, PATIENCE, Bench, Figures, note
from harness.disks import SEEK_MS, STATE_DISK_MIB, Disk, blank_volume, traffic_of
from harness.memory import MemoryLimit, OutOfMemory
from harness.page import Result, blocks, paragraph, table, times
from harness.proxies import BusyNginx, BusySquid, ExampleProxy, RockSquid, TrafficServer
from support import Proxy, Squid, free_port, run

MEMORY_MIB, DISK_MIB, LIMIT_MIB = 96, 1536, 1000
MOUNT_MEM, TRAFFIC_SERVER_RAM_MIB = "mem=16M", 12
EXAMPLE_MEM = "mem=24M"  # its expiry times take about as much again, in the index
CLIENTS = 16
FILL, WARM, FAST, SLOW = 165_000, 8_000, 15_000, 12_000  # requests
SLOW_SECONDS = 15


@dataclass(frozen=True)
class Contender:
    name: str
    kind: type[Proxy]
    base: str  # "ext4", "mount", or "raw" for a proxy that takes the device itself
    rival: "Contender | None" = None
    memory_mib: int = MEMORY_MIB


SQUID = Contender("Squid aufs on ext4", BusySquid, "ext4")
NGINX = Contender("nginx on ext4", BusyNginx, "ext4")
CONTENDERS = [
    SQUID,
    Contender("Squid aufs on UCFS", BusySquid, "mount", rival=SQUID),
    Contender("Squid rock on ext4 (given 128 MiB to fit)", RockSquid, "ext4", memory_mib=128),
    NGINX,
    Contender("nginx on UCFS", BusyNginx, "mount", rival=NGINX),
    Contender("Traffic Server, raw device", TrafficServer, "raw"),
    Contender("Example proxy on libucfs", ExampleProxy, "raw"),
]


class Clients:
    """bench-http, which is also the origin."""

    def __init__(self, stack: ExitStack, proxy: Proxy, requests: int):
        self.process = stack.enter_context(subprocess.Popen(
            ["bench-http", str(proxy.port), str(proxy.origin_port), str(requests), str(CLIENTS),
             "forward" if isinstance(proxy, Squid) else "reverse"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1))
        stack.callback(self.process.terminate)
        self.answer()
        self.wrong_replies = 0

    def answer(self) -> str:
        assert self.process.stdout
        line = self.process.stdout.readline()
        assert line, "bench-http has exited"
        return line

    def play(self, requests: int, seconds: int = PATIENCE, which: str = "") -> Figures:
        print(requests, seconds, which, file=self.process.stdin)
        figures = json.loads(self.answer())
        self.wrong_replies += figures["wrong"]
        return figures


def set_up(stack: ExitStack, work: Path, contender: Contender, disks: list[Disk],
           limit: MemoryLimit) -> Proxy:
    cache = None if contender.base == "raw" else work / "mnt/cache"
    disks[1].mount(stack, "ext4", work / "state")
    if contender.base == "ext4":
        disks[0].mount(stack, "ext4", work / "mnt")
    elif contender.base == "mount":
        volume = blank_volume(stack, work, disks[:1]).mkfs()
        with limit.applied():
            volume.mount(MOUNT_MEM)
    proxy = contender.kind(work / "proxy", cache, free_port(), size_mb=LIMIT_MIB)
    if isinstance(proxy, TrafficServer):
        proxy.device, proxy.ram_cache_mib = disks[0].path, TRAFFIC_SERVER_RAM_MIB
    elif isinstance(proxy, ExampleProxy):
        run("mkfs.ucfs", "-q", disks[0].path)
        proxy.device, proxy.options = disks[0].path, f"{EXAMPLE_MEM},state={work}/state"
    return stack.enter_context(proxy)


def settle(work: Path) -> float:
    """Writes out what the file systems hold, and returns the seconds that it took."""
    start = time.monotonic()
    for directory in filter(Path.is_mount, (work / "mnt", work / "state")):
        run("sync", directory, timeout=PATIENCE)
        run("sync", "--file-system", directory, timeout=PATIENCE)
    return time.monotonic() - start


def timed_phase(work: Path, disks: list[Disk], clients: Clients, seek_ms: int,
                requests: int) -> Figures:
    settle(work)
    for disk in disks:
        disk.set_seek(seek_ms)
    before = traffic_of(disks)
    figures = clients.play(requests, SLOW_SECONDS)
    figures["rate"] = figures["replies"] / (figures["seconds"] + settle(work))
    figures["ios"] = traffic_of(disks).since(before).ios
    for disk in disks:
        disk.set_seek(0)
    return figures


def race(bench: Bench, contender: Contender) -> tuple[Figures, Figures]:
    fill, warm, fast, slow = map(bench.scaled, (FILL, WARM, FAST, SLOW))
    with bench.workspace() as (work, stack):
        disks = [Disk(stack, work / f"disk{index}", mib, seek_ms=0, memory_mib=MEMORY_MIB)
                 for index, mib in enumerate((DISK_MIB, STATE_DISK_MIB))]
        limit = stack.enter_context(MemoryLimit(contender.memory_mib))
        proxy = set_up(stack, work, contender, disks, limit)
        clients = Clients(stack, proxy, fill + warm + fast + slow)
        with limit.applied():
            proxy.start()
        filled = clients.play(fill, which="new")
        clients.play(warm)
        phases = (timed_phase(work, disks, clients, 0, fast),
                  timed_phase(work, disks, clients, SEEK_MS, slow))
    note(f"{contender.name}: filled in {filled['seconds']:.0f} s; then {phases[0]['rate']:,.0f} "
         f"and {phases[1]['rate']:,.0f} requests/s")
    phases[0].update({"filled": filled, "all_wrong": clients.wrong_replies})
    return phases


def phase_table(results: dict[Contender, Figures]) -> str:
    rows = []
    for contender, figures in results.items():
        ratio = figures["rate"] / results[contender.rival]["rate"] if contender.rival else None
        rows.append([
            contender.name, f"{figures['rate']:,.0f}", times(ratio) if ratio else "",
            f"{1 - figures['fetches'] / figures['replies']:.0%}",
            f"{figures['p50_us'] / 1000:.1f}", f"{figures['p99_us'] / 1000:.1f}",
            f"{figures['ios'] / figures['replies'] * 100:.1f}"])
    return table(["Proxy", "Requests/s", "Against ext4", "Hits", "p50 ms", "p99 ms",
                  "I/Os for 100 requests"], rows)


def measure(bench: Bench) -> Result:
    """Squid, nginx, Traffic Server and the example proxy, over HTTP"""
    results = {}
    for contender in CONTENDERS:
        with suppress(OutOfMemory):
            results[contender] = race(bench, contender)
    too_big = "".join(f" {each.name} ran out of memory." for each in CONTENDERS
                      if each not in results)
    filled = results[SQUID][0]["filled"]
    wrong = [f"{contender.name}, {fast['all_wrong']}" for contender, (fast, _) in results.items()
             if fast["all_wrong"]]
    return Result(blocks(
        paragraph(f"Each proxy has {MEMORY_MIB} MiB of memory (a mount has `{MOUNT_MEM}` of it), "
                  f"and starts with {filled['replies']:,} objects in its cache, "
                  f"{filled['bytes'] / MIB:.0f} MiB in all. {CLIENTS} clients go flat out. "
                  f"On the seek-limited disk ({SLOW:,} requests, or {SLOW_SECONDS} s):"),
        phase_table({contender: slow for contender, (_, slow) in results.items()}),
        paragraph(f"On the same disk with no delay at all, like flash ({FAST:,} requests):"),
        phase_table({contender: fast for contender, (fast, _) in results.items()}),
        paragraph(f"Wrong replies, filling included: {'; '.join(wrong) or 'none'}.{too_big}")))
