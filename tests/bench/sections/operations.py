"""The cost of single operations, where no disk is in the way."""

import os
import time
from pathlib import Path

from harness.bench import UCFS_RUN, Bench, Figures, assert_preloaded, medians, probe
from harness.disks import Disk, blank_volume, serve
from harness.page import Result, blocks, paragraph, table, times
from support import Volume

ROUNDS = 5
SETTLING_SECONDS, IDLE_SECONDS = 5, 3
OPERATIONS = {"store": "Store (create, two writes, close)", "hot": "Hit in the kernel's pages",
              "dropped": "Hit with those pages dropped", "delete": "Delete"}


def cpu_seconds(volume: Volume) -> float:
    tasks = (task for pid in (volume.pid, volume.keeper_pid)
             for task in Path(f"/proc/{pid}/task").iterdir())
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def idle_share(volume: Volume) -> float:
    """The share of one core that the daemon and its keeper use once they have settled."""
    volume.sync()
    time.sleep(SETTLING_SECONDS)
    before = cpu_seconds(volume)
    time.sleep(IDLE_SECONDS)
    return max(0, cpu_seconds(volume) - before) / IDLE_SECONDS


def small_ops(bench: Bench) -> Result:
    """store, hit and delete by the mount and ucfs run, against ext4 and bare FUSE"""
    count = bench.scaled(10_000)
    with bench.workspace() as (work, stack):
        Disk(stack, work / "disk0", 1024).mount(stack, "ext4", work / "ext4")
        (work / "floor").mkdir()
        serve(stack, work / "floor", "bench-floor", work / "floor")
        plain, preloaded = (
            blank_volume(stack, work / name, [Disk(stack, work / f"{name}.img", 1024)])
            .mkfs().mount() for name in ("plain", "preloaded"))
        rounds: dict[Path, list[Figures]] = {
            path: [] for path in (work / "ext4", work / "floor", plain.path, preloaded.path)}
        for number in range(ROUNDS):
            for directory, results in rounds.items():
                results.append(probe("small-ops", directory, number * count, count,
                                     launcher=UCFS_RUN if directory == preloaded.path else ()))
        assert_preloaded(preloaded.path)
        idle = idle_share(preloaded)
    ext4, floor, ucfs, run = map(medians, rounds.values())
    rows = [[name, f"{ext4[key]:.1f}", f"{floor[key]:.1f}", f"{ucfs[key]:.1f}",
             times(ucfs[key] / ext4[key]), times(ucfs[key] / floor[key]), f"{run[key]:.1f}",
             times(run[key] / ext4[key])]
            for key, name in OPERATIONS.items()]
    return Result(blocks(
        paragraph(f"Microseconds for one operation on a file of 6,000 bytes: one thread, {count:,} "
                  f"files, default options, the median of {ROUNDS} rounds. Lower is better."),
        table(["Operation", "ext4", "Floor", "Mount", "Against ext4", "Against the floor",
               "`ucfs run`", "Against ext4"], rows),
        paragraph(f"Once they had been idle for {SETTLING_SECONDS} s, the daemon and its keeper "
                  f"used {idle:.3%} of a core.")))


def ram_gets(bench: Bench) -> Result:
    """ucfs_get() from RAM, on one thread and on two"""
    count, seconds = bench.scaled(10_000), bench.scaled(10) / 10
    rounds: dict[int, list[Figures]] = {1: [], 2: []}
    with bench.workspace() as (work, stack):
        volume = stack.enter_context(Volume(work, size="1G")).mkfs()
        for _ in range(bench.scaled(ROUNDS)):
            for threads, results in rounds.items():
                results.append(probe("ram-gets", volume.source, f"state={volume.state}", count,
                                     threads, seconds))
    one, two = map(medians, rounds.values())
    assert not one["disk_hits"] and not two["disk_hits"], "some gets went to the disk"
    gain = two["gets_per_second"] / one["gets_per_second"]
    return Result(blocks(
        paragraph(f"`ucfs_get()` and `ucfs_release()` at random among {count:,} objects of 6,000 "
                  f"bytes in RAM, on {len(os.sched_getaffinity(0))} cores; the median of "
                  f"{len(rounds[1])} rounds."),
        table(["", "Measured"], [
            ["Gets a second, one thread", f"{one['gets_per_second']:,.0f}"],
            ["Gets a second, two threads", f"{two['gets_per_second']:,.0f}"],
            ["Gain", times(gain)],
            ["Objects that were copied", f"{one['copies']:,.0f}"],
        ])))
