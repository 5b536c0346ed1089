"""A web server on loopback whose every body follows from its URL."""

import hashlib
import mimetypes
import re
import sys
import threading
import zlib
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

LAST_MODIFIED = "Mon, 01 Jan 2024 00:00:00 GMT"
BLOCK = 1 << 20


def target_of(url: str) -> str:
    """A URL's path and query."""
    return re.sub(r"^http://[^/]*", "", url)


def query_of(url: str) -> dict[str, str]:
    return dict(parse_qsl(urlsplit(url).query))


def size_of(url: str) -> int:
    return int(query_of(url).get("size", 500 + zlib.crc32(target_of(url).encode()) % 20000))


def seed_of(url: str, language: str) -> bytes:
    return f"{target_of(url)} {language if 'vary' in query_of(url) else ''}".encode()


def part_of(url: str, span: range, language: str = "") -> bytes:
    """Some bytes of a body. Each block has its own seed, so that a slice costs only its size."""
    seed, starts = seed_of(url, language), range(span.start // BLOCK * BLOCK, span.stop, BLOCK)
    blocks = (hashlib.shake_128(b"%s %d" % (seed, start) if start else seed)
              .digest(min(BLOCK, span.stop - start)) for start in starts)
    return b"".join(blocks)[span.start % BLOCK:]


def body_of(url: str, language: str = "") -> bytes:
    """What the origin serves for a URL or a path, on any host."""
    return part_of(url, range(size_of(url)), language)


def span_of(header: str, size: int) -> range | None:
    """What a Range header asks for, which is empty if it lies past the end. None for no range."""
    if suffix := re.fullmatch(r"bytes=-(\d+)", header):
        return range(max(size - int(suffix[1]), 0), size)
    if wanted := re.fullmatch(r"bytes=(\d+)-(\d*)", header):
        return range(int(wanted[1]), min(int(wanted[2] or size) + 1, size))
    return None


def sample_urls(count: int, name: str = "object", size: int | None = None) -> list[str]:
    """Ten objects to a host. Unless `size` is given, they range from 0.5 to 20 KB."""
    query = f"?size={size}" if size else ""
    return [f"http://site{n // 10}.example.test/{name}/{n}.png{query}" for n in range(count)]


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = 1 << 16
    server: "Origin"

    def do_GET(self) -> None:
        query = query_of(self.path)
        size, language = size_of(self.path), self.headers.get("Accept-Language", "")
        span = span_of(self.headers.get("Range", ""), size)
        headers = {
            "Cache-Control": f"public, max-age={query.get('max_age', 86400)}",
            "Content-Type": mimetypes.guess_type(urlsplit(self.path).path)[0] or "image/png",
            "ETag": f'"{zlib.crc32(seed_of(self.path, language)):08x}"',
            "Last-Modified": LAST_MODIFIED,
        }
        if "vary" in query:
            headers["Vary"] = "Accept-Language"

        if self.is_unchanged(headers["ETag"]):
            self.reply(304, headers, b"")
        elif span is None:
            self.reply(200, headers, body_of(self.path, language))
        elif span:
            headers["Content-Range"] = f"bytes {span[0]}-{span[-1]}/{size}"
            self.reply(206, headers, part_of(self.path, span, language))
        else:
            self.reply(416, {"Content-Range": f"bytes */{size}"}, b"")

    def is_unchanged(self, etag: str) -> bool:
        if "If-None-Match" in self.headers:
            return self.headers["If-None-Match"] == etag
        return self.headers["If-Modified-Since"] == LAST_MODIFIED

    def reply(self, status: int, headers: dict[str, str], body: bytes) -> None:
        with self.server.lock:
            counter = self.server.revalidated if status == 304 else self.server.fetched
            counter[target_of(self.path)] += 1
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        if status != 304:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments: Any) -> None:
        pass


class Origin(ThreadingHTTPServer):
    """
    Serves any path, with ranges and validators. The query may set size=BYTES, max_age=SECONDS and
    vary=1 (on Accept-Language). `fetched` counts the bodies sent for each path, `revalidated` the
    304 replies.
    """

    request_queue_size = 128

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.port = self.server_address[1]
        self.lock = threading.Lock()  # guards the two counters
        self.fetched: Counter[str] = Counter()
        self.revalidated: Counter[str] = Counter()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *exception: object) -> None:
        self.shutdown()
        self.server_close()

    @property
    def fetches(self) -> int:
        with self.lock:
            return self.fetched.total()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], ConnectionError):  # tests kill proxies on purpose
            super().handle_error(request, client_address)
