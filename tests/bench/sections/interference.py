"""What commits, cleaning and mass deletion do to the latency of reads."""

from dataclasses import dataclass

from harness.bench import Bench, Figures, medians, note, probe
from harness.disks import Disk, blank_volume
from harness.page import Result, blocks, paragraph, table, times
from support import Volume

DISK_MIB = 512
MEM = "mem=16M"
READ_SET, CHURN_SET, CHURN_FIRST = 15_000, 40_000, 1_000_000
ROUNDS = 3
LONGER = {"none": 1, "commit": 4, "unlink": 200}  # few reads overlap a commit; unlinks end the run


@dataclass
class Load:
    """Reads one set of files, while rewriting some of another."""

    volume: Volume
    seconds: float
    unlinks: int

    def fill(self, first: int, count: int, size: int, overwrites: int = 0) -> None:
        probe("fill", self.volume.source, f"state={self.volume.state}", first, count, size,
              overwrites)

    def run(self, disturbance: str, churn: int = 2000) -> Figures:
        self.volume.mount(MEM, "commit=3600")
        before = self.volume.stats()["clusters_cleaned"]
        seconds = self.seconds * LONGER[disturbance]
        figures = probe("read-latency", self.volume.path, READ_SET, CHURN_FIRST, churn, seconds,
                        disturbance, self.unlinks)
        figures["cleaned"] = self.volume.stats()["clusters_cleaned"] - before
        self.volume.umount()
        return figures


def one_round(bench: Bench) -> list[Figures]:
    with bench.workspace() as (work, stack):
        volume = blank_volume(stack, work, [Disk(stack, work / "disk", DISK_MIB)]).mkfs()
        load = Load(volume, seconds=bench.scaled(30) / 10, unlinks=bench.scaled(100_000))
        load.fill(0, READ_SET, 6000)
        load.fill(READ_SET, load.unlinks, 100)
        load.fill(CHURN_FIRST, 2000, 6000)
        results = [load.run("none"), load.run("commit"), load.run("unlink")]
        load.fill(CHURN_FIRST, CHURN_SET, 6000, overwrites=2 * CHURN_SET)
        results.append(load.run("none", churn=CHURN_SET))
    note(f"p99: {[round(figures['p99_us']) for figures in results]} µs")
    assert bench.quick or results[-1]["cleaned"], "the cleaner never ran"
    return results


def on_ext4(bench: Bench) -> list[Figures]:
    """Shows how much of a commit's delay is the disk's own."""
    seconds = bench.scaled(30) / 10
    with bench.workspace() as (work, stack):
        Disk(stack, work / "disk", DISK_MIB).mount(stack, "ext4", work / "mnt")
        probe("store-files", work / "mnt", 0, READ_SET)
        return [probe("read-latency", work / "mnt", READ_SET, CHURN_FIRST, 2000,
                      seconds * LONGER[disturbance], disturbance, 1)
                for disturbance in ("none", "commit")]


def measure(bench: Bench) -> Result:
    """read latency during commits, cleaning and 100,000 unlinks"""
    rounds = [one_round(bench) + on_ext4(bench) for _ in range(bench.scaled(ROUNDS))]
    *results, ext4_quiet, ext4_syncing = (medians(phase) for phase in zip(*rounds))
    names = ["Nothing else", "A commit (only the reads that overlap one)",
             f"{bench.scaled(100_000):,} unlinks, flat out", "Cleaning (a full, fragmented volume)"]
    rows = []
    for name, figures in zip(names, results):
        ratio = figures["p99_us"] / results[0]["p99_us"]
        numbers = [f"{figures[key]:,.0f}" for key in ("reads", "cleaned", "p50_us", "p99_us")]
        rows.append([name, *numbers, times(ratio)])
    return Result(blocks(
        paragraph(f"Through the mount (`{MEM}`, {DISK_MIB} MiB of the machine's own disk), one "
                  f"thread reads at random among {READ_SET:,} files of 6,000 bytes that the kernel "
                  "has not cached, while another replaces 1,000 other files a second. The median "
                  f"of {len(rounds)} rounds."),
        table(["During", "Reads", "Clusters cleaned", "p50 µs", "p99 µs", "p99 against the first"],
              rows),
        paragraph(f"With the same load on ext4, p99 is {ext4_quiet['p99_us']:,.0f} µs, and "
                  f"{ext4_syncing['p99_us']:,.0f} µs during a sync: "
                  f"{times(ext4_syncing['p99_us'] / ext4_quiet['p99_us'])}.")))
