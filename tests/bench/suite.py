#!/usr/bin/python3
"""Measures UCFS beside its peers, and rewrites the tables and the chart of docs/performance.md."""

import argparse
import signal
import sys
import time
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from harness.bench import Bench  # noqa: E402
from harness.page import provenance, replace_section  # noqa: E402
from sections import SECTIONS  # noqa: E402
from support.host import SOURCE, Unavailable, require, use_build  # noqa: E402

PAGE, README = SOURCE / "docs/performance.md", SOURCE / "README.md"
BY_PROXY = {"hints": ("squid", "nginx", "apache"), "downloads": ("squid", "nginx")}


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:14}{measure.__doc__}" for name, measure in SECTIONS.items())
    parser = argparse.ArgumentParser(
        prog="./run bench", description=__doc__, epilog=f"sections:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="by default, all")
    parser.add_argument("--quick", action="store_true",
                        help="a trial at a tenth of the size; it prints, and changes no file")
    parser.add_argument("--only", choices=BY_PROXY["hints"], default="",
                        help=f"measure one proxy in {' or '.join(BY_PROXY)}; it prints, and "
                             "changes no file")
    parser.add_argument("--dir", type=Path, default=Path("/var/tmp"),
                        help="where to put the disk images, up to 10 GB (%(default)s)")
    parser.add_argument("--page", type=Path, default=PAGE,
                        help="the page to update; the chart goes beside it. The README's tables "
                             "are updated only along with the default page")
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"there is no section '{name}'; choose from {', '.join(SECTIONS)}")
    for name in (arguments.sections or SECTIONS) if arguments.only else ():
        if name not in BY_PROXY:
            parser.error(f"--only is for {' and '.join(BY_PROXY)}; name no other section")
        if arguments.only not in BY_PROXY[name]:
            parser.error(f"{name} has no row for {arguments.only}; choose from "
                         f"{', '.join(BY_PROXY[name])}")
    if not arguments.dir.is_dir():
        parser.error(f"{arguments.dir} is not a directory; choose another --dir")
    if not arguments.page.is_file():
        parser.error(f"{arguments.page} is not a file; give a copy of docs/performance.md")
    return arguments


def update_readme(name: str, headline: str) -> None:
    """The README shows only the tables that it has markers for."""
    try:
        README.write_text(replace_section(README.read_text(), name, headline))
    except ValueError:
        print(f"== the README has no markers for '{name}', and is unchanged", file=sys.stderr)


def run_section(name: str, bench: Bench, page: Path) -> None:
    print(f"== {name}", file=sys.stderr)
    start = time.monotonic()
    result = SECTIONS[name](bench)
    print(*filter(None, (result.text, result.headline)), sep="\n\n", end="\n\n", flush=True)
    print(f"== {name} took {time.monotonic() - start:.0f} s", file=sys.stderr)
    if bench.quick:
        print("== only a trial: it had a tenth of the requests or bytes stated", file=sys.stderr)
    if bench.quick or bench.only:
        return
    text = f"{result.text}\n\n{provenance(name)}"
    page.write_text(replace_section(page.read_text(), name, text))
    if result.chart:
        page.with_suffix(".svg").write_text(result.chart)
    if result.headline and page.samefile(PAGE):
        update_readme(name, result.headline)


def main() -> None:
    arguments = parse_arguments()
    bench = Bench(arguments.dir.resolve(), arguments.quick, arguments.only)
    failed = []
    use_build()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        require("root", "/dev/fuse", "/dev/loop-control", "ucfs-bench", "mount.ucfs")
    except Unavailable as lack:
        sys.exit(f"the benchmarks cannot run: it {lack}; use './run bench' as root")
    for name in arguments.sections or SECTIONS:
        try:
            run_section(name, bench, arguments.page)
        except KeyboardInterrupt:
            sys.exit("interrupted")
        except Exception:  # the other sections are still worth having
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"these sections failed, and were left as they were: {', '.join(failed)}")


if __name__ == "__main__":
    main()
