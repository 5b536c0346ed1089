"""Who refers to whom, judged from the object files. A reference to data counts as a call."""

from collections import defaultdict
from pathlib import Path
from typing import Iterable, Iterator

from support import run

from .layout import Unit, compiled_units, goes_up, module_of

CIRCLE_FILES_MAX = 3

Edge = tuple[Path, Path]  # from the user to the used
References = dict[Edge, set[str]]


def symbols(units: list[Unit], which: str) -> Iterator[tuple[Path, str]]:
    """Pairs of a source and a symbol. One nm reads all the objects, because it is slow to start."""
    sources = {str(unit.object): unit.source for unit in units}
    listing = run("nm", "--portability", "--print-file-name", "--extern-only", which, *sources)
    for line in listing.stdout.splitlines():
        object_file, _, symbol = line.rpartition(": ")
        yield sources[object_file], symbol.split()[0]


def read_references(root: Path, build: Path) -> References:
    units = compiled_units(root, build)
    homes = {name: source for source, name in symbols(units, "--defined-only")}
    references: References = defaultdict(set)
    for source, name in symbols(units, "--undefined-only"):
        if name in homes:
            references[source, homes[name]].add(name)
    return dict(references)


def circles(edges: Iterable[Edge]) -> list[list[Path]]:
    """The strongly connected components of more than one node, by Warshall's closure."""
    reach: dict[Path, set[Path]] = defaultdict(set)
    for user, used in edges:
        reach[user].add(used)
    for via in reach:
        for reached in reach.values():
            if via in reached:
                reached |= reach[via]
    groups = {frozenset(other for other in reached if node in reach.get(other, ()))
              for node, reached in reach.items()}
    return sorted(sorted(group) for group in groups if len(group) > 1)


def describe(edge: Edge, references: References) -> str:
    return f"{edge[0]} -> {edge[1]}: {', '.join(sorted(references[edge]))}"


def describe_circle(what: str, circle: list[Path], edges: list[Edge],
                    references: References) -> str:
    title = f"{len(circle)} {what} call one another in a circle: {', '.join(map(str, circle))}"
    return "\n  ".join([title, *(describe(edge, references) for edge in sorted(edges))])


def file_circles(references: References) -> list[str]:
    return [describe_circle("files", circle,
                            [edge for edge in references if set(edge) <= set(circle)], references)
            for circle in circles(references) if len(circle) > CIRCLE_FILES_MAX]


def module_circles(references: References) -> list[str]:
    between: dict[Edge, Edge] = {}
    for edge in references:
        user, used = map(module_of, edge)
        if user and used and user != used:
            between[edge] = user, used
    return [describe_circle("modules", circle,
                            [edge for edge in between if set(between[edge]) <= set(circle)],
                            references)
            for circle in circles(between.values())]


def upward_calls(references: References) -> list[str]:
    return [f"a call goes up a layer: {describe(edge, references)}"
            for edge in sorted(references) if goes_up(*edge)]
