"""Runs the ucfs command."""

import os
import shutil
from urllib.parse import quote

from support import Squid, require, run

# Every way for a URL to break out of a terminal, a JSON string, a metric label or an SVG.
HOSTILE = os.fsdecode(b'\x1b]0;x\x07\n"\\<script>&\xc2\x9b\xff')
ESCAPED = r'\x1b]0;x\x07\x0a"\x5c<script>&\xc2\x9b\xff'


def ucfs(*arguments, status=0, **options):
    result = run("ucfs", *arguments, check=False, **options)
    assert result.returncode == status, result.stderr
    return result


def as_nobody(workdir, *arguments, status=0, **options):
    """Runs a copy, since the build directory may be private."""
    require("root")
    program = shutil.copy(shutil.which("ucfs"), workdir)
    return ucfs(*arguments, status=status, executable=program, user="nobody", group="nogroup",
                extra_groups=[], **options)


def start_proxy(make_proxy, kind, volume):
    """Squid gets few directories, to start quickly, and logs whole URLs."""
    squid = {"edits": {"16 256": "4 16"}, "extra": "strip_query_terms off"}
    return make_proxy(kind, volume / "cache", **(squid if kind is Squid else {})).start()


def file_of(volume, url):
    return volume / quote(os.fsencode(url), safe="")


def listed(volume, *options):
    return sorted(ucfs("ls", volume.path, *options).stdout.splitlines())


def is_text(output):
    return all(" " <= letter <= "~" or letter in "\n\t" for letter in output)
