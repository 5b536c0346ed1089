"""Pages whose parts are on other hosts under opaque names, and a browser's requests for them."""

import hashlib
from typing import Iterator
from urllib.parse import urlsplit

PARTS = 4  # of each page
HOSTS = [f"{kind}{n}.test" for kind in ("site", "cdn") for n in range(PARTS)]


def scattered_page(number: int, port: str = "") -> list[str]:
    """The page's URL, and then its parts'. `port` is like ":8000"."""
    names = (hashlib.md5(f"{number} {n}".encode()).hexdigest() for n in range(PARTS))
    return [f"http://site{number % PARTS}.test{port}/story{number}.html",
            *(f"http://cdn{n}.test{port}/{name}?v={number}" for n, name in enumerate(names))]


def visit(pages: list[list[str]],
          whole_referer: bool = True) -> Iterator[tuple[str, dict[str, str]]]:
    """
    Each URL with its headers. One page of each site loads at once, so that only the Referer tells
    whose a part is. Without `whole_referer` that names only the site, as is browsers' default.
    """
    for first in range(0, len(pages), PARTS):
        tabs = pages[first:first + PARTS]
        for page, *_ in tabs:
            yield page, {}
        for page, *parts in tabs:
            referer = page if whole_referer else f"http://{urlsplit(page).netloc}/"
            yield from ((part, {"Referer": referer}) for part in parts)
