"""Who includes what, judged from the sources."""

import re
from pathlib import Path
from typing import Iterator

from .layout import c_files, goes_up, module_of, public_header, relative

INCLUDE = re.compile(r'\s*#\s*include\s*(["<])([^">]+)')
TOOLS_HEADER = Path("lib/offline/offline.h")


def included(root: Path, path: Path) -> Iterator[tuple[int, Path]]:
    """The line and the header of each #include that is found beside `path` or in the library."""
    for number, line in enumerate((root / path).read_text().splitlines(), 1):
        if match := INCLUDE.match(line):
            beside = [str(path.parent)] if match[1] == '"' else []
            places = [root / folder / match[2] for folder in (*beside, "lib", "lib/include")]
            if header := next(filter(Path.is_file, places), None):
                yield number, relative(root, header)


def objection(path: Path, header: Path) -> str | None:
    module = module_of(header)
    if path.parts[0] == "mkfs" and header.parts[0] == "lib" and header != TOOLS_HEADER:
        return f"but mkfs/ may include only {TOOLS_HEADER}"
    if goes_up(path, header):
        return "of a higher layer"
    # A .def file is a table to expand, and declares nothing itself.
    if module and module != module_of(path) and header.suffix != ".def" and \
            header != public_header(module):
        return f"which is private to {module}"
    return None


def forbidden_includes(root: Path) -> list[str]:
    return [f"{path}:{number}: includes {header}, {why}"
            for folder in ("lib", "fs", "mkfs") for path in c_files(root, folder)
            for number, header in included(root, path) if (why := objection(path, header))]


def leaks_to_tools(root: Path) -> list[str]:
    """The tools' one header must not bring a module's with it, even indirectly."""
    complaints = []
    reached = [TOOLS_HEADER]
    for path in reached:
        for number, header in included(root, path):
            if module_of(header):
                complaints.append(f"{path}:{number}: includes {header}, which mkfs/ would see")
            elif header not in reached:
                reached.append(header)
    return complaints
