"""UCFS against itself: each technique, eviction policy and cluster size, and two disks."""

from dataclasses import replace

from harness.bench import Bench
from harness.page import Result, blocks, paragraph, table, times
from harness.replays import TRAFFIC_HEADINGS, Replay, Setting, System, replay

CLUSTER_SIZES = ("32K", "64K", "128K", "256K", "512K", "1M")


def cells(name: str, run: Replay, reference: Replay) -> list[str]:
    return [name, f"{run.rate:,.0f}", times(run.rate / reference.rate), *run.traffic_cells()]


def techniques(bench: Bench) -> Result:
    """each technique switched off in turn"""
    setting = Setting(threads=8)
    switches = ("grouping=off", "prefetch=off", "tiers=off", "lazy_reads=off", "layout=access",
                "layout=cyclic")
    systems = [
        System("Defaults", "library"),
        System("With hints", "library", arguments=("--hints",)),
        *(System(f"`{switch}`", "library", options=(switch,)) for switch in switches),
        System("Restarted halfway", "library", arguments=("--restart",)),
        System("Restarted halfway, `warm=off`", "library", arguments=("--restart",),
               options=("warm=off",)),
    ]
    runs = [replay(bench, setting, system) for system in systems]
    return Result(blocks(
        paragraph(f"libucfs: {setting.describe()}."),
        table(["Change", "Requests/s", "Against defaults", *TRAFFIC_HEADINGS],
              [cells(system.name, run, runs[0]) for system, run in zip(systems, runs)])))


def eviction(bench: Bench) -> Result:
    """the eviction policies, for a proxy that never deletes"""
    setting = Setting(requests=200_000, cache=10_240, disk=128, seek_ms=None)
    rows = []
    for policy in ("s3fifo", "lfu"):
        run = replay(bench, setting, System(policy, "library", options=(f"evict={policy}",)))
        rows.append([f"`evict={policy}`", f"{run.figures['hit_rate']:.1%}", *run.traffic_cells()])
    return Result(blocks(paragraph(f"libucfs: {setting.describe()}."),
                         table(["Policy", "Hits", *TRAFFIC_HEADINGS], rows)))


def cluster_sizes(bench: Bench) -> Result:
    """cluster sizes from 32 KiB to 1 MiB, with small and with larger objects"""
    small = Setting(requests=40_000, cache=60)
    parts = []
    for setting in (small, replace(small, requests=10_000, mean_kib=50, cache=120)):
        runs = [replay(bench, setting, System(size, "library", arguments=("--cluster-size", size)))
                for size in CLUSTER_SIZES]
        best = max(runs, key=lambda run: run.rate)
        parts += [
            paragraph(f"libucfs: {setting.describe()}."),
            table(["Cluster", "Requests/s", "Against the best", *TRAFFIC_HEADINGS],
                  [cells(size, run, best) for size, run in zip(CLUSTER_SIZES, runs)])]
    return Result(blocks(*parts))


def two_disks(bench: Bench) -> Result:
    """one volume on two seek-limited disks, against one"""
    setting = Setting(requests=100_000, cache=120, memory=64, threads=16)
    real_seeks = replace(setting, requests=60_000, seek_ms=8)
    rows = []
    for name, base, run_as in (("libucfs", "library", setting),
                               ("Squid's layout on UCFS", "mount", setting),
                               ("The same with 8 ms seeks", "mount", real_seeks)):
        one, two = (replay(bench, run_as, System(f"{name} on {count}", base, disks=count))
                    for count in (1, 2))
        rows.append([name, f"{one.rate:,.0f}", f"{two.rate:,.0f}", times(two.rate / one.rate)])
    return Result(blocks(
        paragraph(f"{setting.describe()}. Then the same with a second such disk. The last row has "
                  f"{real_seeks.requests:,} requests."),
        table(["System", "Requests/s, one disk", "Two disks", "Gain"], rows)))
