"""The same requests with a page's parts on its own site, and scattered over shared hosts."""

from harness.bench import MIB, Bench
from harness.page import Result, blocks, paragraph, table, times
from harness.replays import Replay, Setting, System, replay

SETTING = Setting(requests=300_000, cache=340, disk=768, seek_ms=None)
WORKLOADS = {"pages": "Parts on the page's site", "scattered": "Parts on shared hosts"}
SYSTEMS = {"ext4": ("ext4", ()), "UCFS": ("mount", ()), "UCFS with hints": ("mount", ("--hints",))}

Runs = dict[tuple[str, str], Replay]  # by workload and system


def saving(runs: Runs, workload: str, system: str) -> str:
    ours, ext4 = (runs[workload, name].traffic.ios for name in (system, "ext4"))
    return "" if system == "ext4" else times(ext4 / ours)


def full_table(runs: Runs) -> str:
    rows = [[f"{WORKLOADS[workload]}: {system}", f"{run.traffic.reads:,}",
             f"{run.traffic.writes:,}", f"{run.traffic.bytes_read / MIB:,.0f}",
             saving(runs, workload, system)] for (workload, system), run in runs.items()]
    return table(["System", "Reads", "Writes", "MiB read", "Fewer I/Os than ext4"], rows)


def headline_table(runs: Runs) -> str:
    ours = [system for system in SYSTEMS if system != "ext4"]
    return table(["Fewer disk I/Os than ext4", *ours],
                 [[title, *(saving(runs, workload, system) for system in ours)]
                  for workload, title in WORKLOADS.items()])


def measure(bench: Bench) -> Result:
    """pages whose parts are on CDNs, beside the usual ones; and the README's table"""
    runs = {(workload, name): replay(bench, SETTING, System(
                f"{name}, {workload}", base, arguments=("--workload", workload, *arguments)))
            for workload in WORKLOADS for name, (base, arguments) in SYSTEMS.items()}
    return Result(blocks(paragraph(f"Squid's layout: {SETTING.describe()}."), full_table(runs)),
                  headline=headline_table(runs))
