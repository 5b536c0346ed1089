"""
Numbered files whose contents follow from their numbers.

usage: files.py write DIRECTORY COUNT [SYNC_EVERY]    after each fsync, prints how many are safe
       files.py check DIRECTORY AT_LEAST              prints what is lost or torn
"""

import hashlib
import os
import sys
from pathlib import Path
from typing import Iterator

SIZES = (1, 700, 4096, 6000, 23_000, 65_537, 300_000, 1_200_000)  # the last spans clusters
CHUNK = 50_000


def content(number: int) -> bytes:
    return hashlib.shake_128(b"%d" % number).digest(SIZES[number % len(SIZES)])


def store(directory: Path, number: int) -> None:
    """In several writes, under a temporary name, as nginx does."""
    data, part = content(number), directory / f"{number}.part"
    with open(part, "wb") as file:
        for start in range(0, len(data), CHUNK):
            file.write(data[start:start + CHUNK])
    part.rename(directory / str(number))


def write(directory: Path, count: int, sync_every: int = 0) -> None:
    directory.mkdir()
    descriptor = os.open(directory, os.O_RDONLY)
    for done in range(1, count + 1):
        store(directory, done - 1)
        if sync_every and done % sync_every == 0:
            os.fsync(descriptor)
            print(done, flush=True)
    os.close(descriptor)


def problems(directory: Path, at_least: int) -> Iterator[str]:
    """At any one instant there are whole files without a gap, and perhaps the start of the next."""
    names = {path.name for path in directory.glob("*")}
    count = max([at_least, *(int(name) + 1 for name in names if name.isdigit())])
    for number in range(count):
        if str(number) not in names:
            yield f"lost: {number}"
        elif (directory / str(number)).read_bytes() != content(number):
            yield f"torn: {number}"
    for name in sorted(name for name in names if not name.isdigit()):
        if name != f"{count}.part":
            yield f"stray: {name}"
        elif not content(count).startswith((directory / name).read_bytes()):
            yield f"torn: {name}"


def main(command: str, directory: str, *numbers: str) -> None:
    if command == "write":
        write(Path(directory), *map(int, numbers))
    elif found := list(problems(Path(directory), int(numbers[0]))):
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
