"""UCFS beside the file systems and the published schemes."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from harness.bench import Bench
from harness.chart import Bar, Panel, bar_chart
from harness.page import Result, blocks, paragraph, table, times
from harness.replays import TRAFFIC_HEADINGS, Replay, Setting, System, replay

EXT4 = System("Squid's layout on ext4", "ext4")
XFS = System("Squid's layout on XFS", "xfs")
MOUNT = System("Squid's layout on UCFS", "mount")
PRELOAD = System("The same under `ucfs run`", "mount", preload=True)
LIBRARY = System("libucfs", "library")
OURS = [
    MOUNT,
    PRELOAD,
    System("Squid's layout on UCFS, hints", "mount", arguments=("--hints",)),
    LIBRARY,
    System("libucfs, hints", "library", arguments=("--hints",)),
]

# Operations a second, from table 2 of Markatos et al.
PUBLISHED = {"SIMPLE": 14, "MULTIPLE-DIRS": 23, "SQUIDML": None, "BUDDY": 133, "STREAM": 295,
             "STREAM-PACKETIZER": 358, "LAZY-READS": 396, "LAZY-READS-LOC": 495}
PUBLISHED_SQUID = 20
BASELINES = [System(name, "ext4", name.lower()) for name in PUBLISHED]

FAST_ROUNDS = 3
AT_ONCE = 5  # of the slow systems, which leave the processors nearly idle
HEADINGS = ["System", "Requests/s", "Against ext4", "p50 µs", "p99 µs", *TRAFFIC_HEADINGS]


def cells(system: System, run: Replay, ext4: Replay) -> list[str]:
    return [system.name, f"{run.rate:,.0f}", times(run.rate / ext4.rate),
            f"{run.figures['p50_us']:,.0f}", f"{run.figures['p99_us']:,.0f}", *run.traffic_cells()]


def describe(setting: Setting, ext4: Replay, more: str = "") -> str:
    return paragraph(
        f"{setting.describe()}. {ext4.figures['hit_rate']:.0%} of the requests are hits.{more}")


def published(system: System) -> Bar | None:
    rate = PUBLISHED_SQUID if system is EXT4 else PUBLISHED.get(system.name)
    return Bar(rate / PUBLISHED_SQUID, f"{rate / PUBLISHED_SQUID:.3g}×") if rate else None


def chart(runs: dict[System, Replay]) -> str:
    speeds = [run.rate / runs[EXT4].rate for run in runs.values()]
    ios = [run.traffic.ios / run.figures["requests"] * 100 for run in runs.values()]
    return bar_chart(
        "Storage schemes on a seek-limited disk", [system.name.replace("`", "") for system in runs],
        [system in OURS for system in runs], [
            Panel("Throughput, measured", "against ext4; more is better",
                  [Bar(speed, times(speed)) for speed in speeds]),
            Panel("Device I/Os, measured", "for 100 requests; fewer is better",
                  [Bar(count, f"{count:.1f}") for count in ios]),
            Panel("Throughput, published in 1999", "against Squid's layout on Solaris UFS",
                  [published(system) for system in runs]),
        ])


def on_seek_limited_disk(bench: Bench) -> Result:
    """every storage scheme on a seek-limited disk, and the chart"""
    setting = Setting(requests=100_000, cache=120, disk=400, memory=48)
    measure = partial(replay, bench, setting)
    others = [XFS, *BASELINES]
    runs = {EXT4: measure(EXT4)}
    with ProcessPoolExecutor(AT_ONCE) as pool:
        runs.update(zip(others, pool.map(measure, others)))
    runs.update((system, measure(system)) for system in OURS)
    rows = []
    for system, run in runs.items():
        paper = published(system)
        rows.append([*cells(system, run, runs[EXT4]), paper.label if paper else ""])
    text = blocks(describe(setting, runs[EXT4]), table([*HEADINGS, "Published"], rows))
    return Result(text, chart(runs))


def on_fast_disk(bench: Bench) -> Result:
    """the library, the mount and ucfs run against ext4, on this machine's own disk"""
    setting = Setting(requests=400_000, cache=450, disk=1024, memory=128, mem=48, seek_ms=None)
    best_baseline = BASELINES[-1]
    systems = (EXT4, best_baseline, MOUNT, PRELOAD, LIBRARY)
    rounds = [[replay(bench, setting, system) for system in systems]
              for _ in range(bench.scaled(FAST_ROUNDS))]
    runs = {system: sorted(own, key=lambda run: run.rate)[len(own) // 2]
            for system, own in zip(systems, zip(*rounds))}
    rows = [cells(system, run, runs[EXT4]) for system, run in runs.items()]
    text = describe(setting, runs[EXT4], f" Each row is the median of {len(rounds)} runs.")
    return Result(blocks(text, table(HEADINGS, rows)))
