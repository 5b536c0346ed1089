#!/usr/bin/python3
"""
interface.py DIRECTORY

Records the ABI and the reports of the build in $UCFS_BUILD, as tests/compat/released holds them.
Run it as root, and only for a release.
"""

import json
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any, Iterator

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import BUILD, SOURCE, Volume, require, run  # noqa: E402
from support.host import use_build  # noqa: E402

RELEASED = Path(__file__).with_name("released")
LIBRARY = BUILD / "lib/libucfs.so"
INCLUDE = SOURCE / "lib/include"


def dump_abi(library: Path, output: Path) -> Path:
    """Leaves out the types that ucfs.h does not define, and all that belongs to this machine."""
    require("abidw")
    run("abidw", "--headers-dir", INCLUDE, "--drop-private-types", "--exported-interfaces-only",
        "--no-corpus-path", "--no-comp-dir-path", "--no-architecture", "--no-elf-needed",
        "--no-show-locs", "--short-locs", "--type-id-style", "hash", "--out-file", output, library)
    assert "<data-member" in output.read_text(), f"{library} has no debug information"
    return output


def json_fields(value: Any, path: str = "") -> Iterator[str]:
    """Each value's path and type, such as ".devices[].online bool"."""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from json_fields(member, f"{path}.{key}")
    elif isinstance(value, list):
        for member in value:
            yield from json_fields(member, f"{path}[]")
    else:
        yield f"{path} {type(value).__name__}"


def metrics(text: str) -> Iterator[str]:
    """Each Prometheus metric that has a sample, with its type and with each of its labels."""
    types = dict(re.findall(r"^# TYPE (\w+) (\w+)$", text, re.MULTILINE))
    for name, labels in re.findall(r"^(\w+)\{(.*)\} [\d.]+$", text, re.MULTILINE):
        yield f"{name} {types[name]}"
        yield from (f"{name}{{{label}}}" for label in re.findall(r'(\w+)="', labels))


def bench_fields(directory: Path) -> Iterator[str]:
    """Without types, and without the devices' names: those depend on what holds the directory."""
    report = json.loads(run("ucfs-bench", "--json", "-n", 50, "-d", directory).stdout)
    for result in report["runs"]:
        result["devices"] = bool(result["devices"])
    return (field.split()[0] for field in json_fields(report))


def reports(volume: Volume) -> dict[str, list[str]]:
    """Formats and mounts a blank volume, and finds the names in everything that programs parse."""
    def ucfs(command: str, *arguments: str) -> str:
        return run("ucfs", command, volume.path, *arguments, input="body").stdout

    volume.mkfs("-L", "cache").mount()
    ucfs("put", "--sync", "http://example.com/")
    found = {
        "user.ucfs.stats": json_fields(volume.stats()),
        "user.ucfs.map": json_fields(json.loads(os.getxattr(volume.path, "user.ucfs.map"))),
        "ucfs stats": re.findall(r"^  (\w+) ", ucfs("stats"), re.MULTILINE),
        "ucfs stats --json": json_fields(json.loads(ucfs("stats", "--json"))),
        "ucfs stats --prometheus": metrics(ucfs("stats", "--prometheus")),
        "ucfs ls --json": json_fields(json.loads(ucfs("ls", "--json"))),
        "fsck.ucfs --probe": re.findall(
            r"^(\w+)=", run("fsck.ucfs", "--probe", volume.source).stdout, re.MULTILINE),
        "ucfs-bench --json": bench_fields(volume.directory),
    }
    return {report: sorted(set(names)) for report, names in found.items()}


def record(directory: Path) -> None:
    use_build()
    dump_abi(LIBRARY, directory / "libucfs.abi")
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch, Volume(Path(scratch)) as volume:
        (directory / "reports.json").write_text(json.dumps(reports(volume), indent=1) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__.strip())
    record(Path(sys.argv[1]))
