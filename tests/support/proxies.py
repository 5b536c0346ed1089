"""
Debian's Squid, Apache and nginx, each as its own user, on a free loopback port.

A proxy's configuration is its recipe from docs/recipes, inside a frame that stands in for the
distribution's main file. Every host name leads to the one origin, so nothing leaves the machine.
"""

import http.client
import os
import re
import select
import shutil
import signal
import socket
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Iterable, Mapping, Sequence, TypeVar
from urllib.parse import urlsplit

from .host import LIBRARY, PATIENCE, SOURCE, free_port, preloaded, require, run, wait_until
from .origin import body_of, target_of
from .resolver import Resolver

DEFAULT_HOST = "www.example.test"

Self = TypeVar("Self", bound="Proxy")


def recipe(name: str, *edits: Mapping[str, object]) -> str:
    """A file of docs/recipes, with each key of `edits` replaced by its value."""
    text = (SOURCE / "docs/recipes" / name).read_text()
    for edit in edits:
        for old, new in edit.items():
            assert old in text, f"{name} no longer says {old!r}"
            text = text.replace(old, str(new))
    return text


def open_children(parent: int) -> list[int]:
    """A pidfd for each child of a process."""
    children = []
    for pid in Path(f"/proc/{parent}/task/{parent}/children").read_text().split():
        with suppress(ProcessLookupError):
            children.append(os.pidfd_open(int(pid)))
    return children


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def hit(self) -> bool:
        return self.headers.get("X-Cache", "").startswith("HIT")


class Proxy:
    """
    Keeps its configuration and logs in `directory` and its objects in `cache`, and makes both.

    `size_mb` limits the cache, `edits` changes the recipe's text, and `extra` adds lines to it.
    While `preload` is set, start() uses `ucfs run`.
    """

    program: str
    user: str

    def __init__(self, directory: Path, cache: Path | None, origin_port: int, size_mb: int = 100,
                 edits: Mapping[str, object] | None = None, extra: str = "", preload: bool = False):
        require("root", self.program)
        self.directory, self.cache, self.origin_port = directory, cache, origin_port
        self.size_mb, self.edits, self.extra = size_mb, edits or {}, extra
        self.preload = preload
        self.port = free_port()
        self.config = directory / f"{self.program}.conf"
        self.access_log = directory / "access.log"
        self.hints_log = directory / "ucfs-hints.log"
        self.error_log = directory / "error.log"
        self.process: subprocess.Popen | None = None
        for path in filter(None, (directory, cache)):
            path.mkdir(parents=True, exist_ok=True)
            shutil.chown(path, self.user, self.user)
        self.error_log.touch()
        shutil.chown(self.error_log, self.user, self.user)

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def frame(self, body: str) -> str:
        """A whole configuration file around a recipe."""
        raise NotImplementedError

    def recipe(self) -> str:
        raise NotImplementedError

    def hints_logging(self, line: str) -> dict[str, object]:
        """The edit for a recipe's line about `hints_log`. With no access log, there is none."""
        moved = re.sub(r"/var/log/\S+", str(self.hints_log), line)
        return {line: "" if self.access_log == Path(os.devnull) else moved}

    def command(self) -> list[str]:
        raise NotImplementedError

    def launch_command(self) -> list[str]:
        """Squid starts its helpers as its own user, who may be unable to read the build."""
        if not self.preload:
            return self.command()
        if all(path.stat().st_mode & stat.S_IXOTH for path in LIBRARY.parents):
            return preloaded(*self.command())
        return ["env", f"LD_PRELOAD={shutil.copy(LIBRARY, self.directory)}", *self.command()]

    def prepare(self) -> None:
        self.config.write_text(self.frame(f"{self.recipe()}\n{self.extra}"))

    def start(self: Self) -> Self:
        assert not self.process, "already started"
        self.error_log.write_text("")
        self.prepare()
        with open(self.error_log, "ab") as log:
            self.process = subprocess.Popen(
                self.launch_command(), stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                cwd=self.directory, process_group=0)
        wait_until(self.is_ready, f"{self.program} to start")
        return self

    def is_ready(self) -> bool:
        assert self.is_running(), f"{self.program} has exited:\n{self.log()}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        """Returns once the proxy and its helpers, which may hold cache files open, are gone."""
        process, self.process = self.process, None
        if not process or process.poll() is not None:
            return
        children = open_children(process.pid)
        try:
            process.send_signal(how)
            process.wait(PATIENCE)
        finally:
            process.kill()
            for child in children:
                with suppress(ProcessLookupError):
                    signal.pidfd_send_signal(child, signal.SIGKILL)
                select.select([child], [], [], PATIENCE)
                os.close(child)

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def log(self) -> str:
        """The error log, since the last start."""
        return self.error_log.read_text(errors="replace")

    def request_target(self, host: str, target: str) -> str:
        return target

    def get(self, url: str, headers: Mapping[str, str] | None = None, method: str = "GET") -> Reply:
        """Asks for "http://HOST/PATH", or for "/PATH" on a default host."""
        host = urlsplit(url).netloc or DEFAULT_HOST
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, PATIENCE)) as connection:
            connection.request(method, self.request_target(host, target_of(url)),
                               headers={"Host": host, **(headers or {})})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    def check(self, url: str, headers: Mapping[str, str] | None = None) -> Reply:
        """get(), and fails unless the reply is the origin's, byte for byte."""
        reply = self.get(url, headers)
        expected = body_of(url, (headers or {}).get("Accept-Language", ""))
        assert reply.status == 200, f"{url}: status {reply.status}\n{self.log()}"
        assert reply.body == expected, f"{url}: wrong body, {len(reply.body)}/{len(expected)} bytes"
        return reply

    def check_all(self, urls: Iterable[str], clients: int = 4) -> list[Reply]:
        with ThreadPoolExecutor(clients) as pool:
            return list(pool.map(self.check, urls))

    def hit_rate(self, urls: Sequence[str]) -> float:
        return sum(reply.hit for reply in self.check_all(urls)) / len(urls)

    def fill(self, urls: Sequence[str]) -> None:
        """Returns once each URL has been a hit. A busy Squid may pass over one the first time."""
        self.check_all(urls)
        for _ in range(3):
            urls = [url for url, reply in zip(urls, self.check_all(urls)) if not reply.hit]
        assert not urls, f"{len(urls)} objects are not cached, such as {urls[0]}\n{self.log()}"
        self.finish_storing()

    def finish_storing(self) -> None:
        """Returns once every object that has been a hit is in its file, and in any index."""


class Squid(Proxy):
    """Without a memory cache, so that every hit reads a file. Set `store` before start()."""

    program = "squid"
    user = "proxy"
    store = "aufs"
    cache_mem = "0 MB"

    @cached_property
    def resolver(self) -> Resolver:
        return Resolver(self.port)

    def __exit__(self, *exception: object) -> None:
        with closing(self.resolver):
            self.stop()

    def frame(self, body: str) -> str:
        return f"""
http_port 127.0.0.1:{self.port}
visible_hostname squid{self.port}.test
cache_effective_user {self.user}
pid_filename {self.directory}/squid.pid
cache_log {self.error_log}
access_log stdio:{self.access_log}
coredump_dir {self.directory}
netdb_filename none
pinger_enable off
digest_generation off
dns_nameservers {self.resolver.address}
udp_incoming_address 127.0.0.1
max_filedescriptors 1024
shutdown_lifetime 0 seconds
minimum_expiry_time 0 seconds
acl purge method PURGE
http_access allow localhost
{self.route()}
{body}
"""

    def route(self) -> str:
        return (f"cache_peer 127.0.0.1 parent {self.origin_port} 0 originserver"
                " no-query no-digest no-netdb-exchange\n"
                "never_direct allow all")

    def recipe(self) -> str:
        return recipe("squid.conf", {
            "aufs /var/cache/ucfs/squid 70000": f"{self.store} {self.cache} {self.size_mb}",
            "cache_mem 64 MB": f"cache_mem {self.cache_mem}",
            "access_log daemon:/var/log/squid/access.log squid": "",  # the frame has it
        }, self.hints_logging("access_log stdio:/var/log/squid/ucfs-hints.log ucfs"), self.edits)

    def command(self) -> list[str]:
        return ["squid", "-N", "-n", f"ucfs{self.port}", "-f", str(self.config)]

    def prepare(self) -> None:
        super().prepare()
        if self.cache and not any(self.cache.iterdir()):
            run(*self.launch_command(), "-z")

    def is_ready(self) -> bool:
        """Squid answers while it is still loading its index, but with misses."""
        return super().is_ready() and (not self.cache or "Completed Validation" in self.log())

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        super().stop(how)
        for segment in Path("/dev/shm").glob(f"ucfs{self.port}-*"):  # left by a killed Squid
            segment.unlink()

    def finish_storing(self) -> None:
        """Squid serves an object from memory while it is still writing it."""
        wait_until(lambda: not self.manager("openfd_objects"), "Squid's writes")

    def manager(self, page: str) -> bytes:
        reply = self.get(f"http://squid{self.port}.test:{self.port}/squid-internal-mgr/{page}")
        assert reply.status == 200
        return reply.body

    def request_target(self, host: str, target: str) -> str:
        return f"http://{host}{target}"


class SquidUfs(Squid):
    store = "ufs"


class SquidDiskd(Squid):
    store = "diskd"

    def recipe(self) -> str:
        """With Q2 below Q1, a busy diskd makes Squid wait, instead of leaving objects uncached."""
        return re.sub(r"(?m)^cache_dir .*", r"\g<0> Q1=72 Q2=64", super().recipe())


class Apache(Proxy):
    """Has no size limit of its own: that is htcacheclean's job."""

    program = "apache2"
    user = "www-data"
    mpm = "mpm_event"

    def frame(self, body: str) -> str:
        modules = "\n".join(
            f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so"
            for name in (self.mpm, "authz_core", "proxy", "proxy_http", "cache", "cache_disk"))
        return f"""
ServerRoot {self.directory}
DefaultRuntimeDir {self.directory}
ServerName 127.0.0.1
PidFile apache2.pid
ErrorLog {self.error_log}
TransferLog {self.access_log}
User {self.user}
Group {self.user}
{modules}
StartServers 1
{body}
"""

    def recipe(self) -> str:
        return recipe("apache.conf", {
            "/var/cache/ucfs/apache": self.cache,
            "127.0.0.1:8080": f"127.0.0.1:{self.port}",
            "127.0.0.1:8000": f"127.0.0.1:{self.origin_port}",
        }, self.edits)

    def command(self) -> list[str]:
        return ["apache2", "-DFOREGROUND", "-f", str(self.config)]


class Nginx(Proxy):
    """`extra` goes in the http block, from which the recipe's location inherits."""

    program = "nginx"
    user = "www-data"

    def frame(self, body: str) -> str:
        temporary = "\n".join(f"{kind}_temp_path {self.directory}/{kind};"
                              for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        return f"""
daemon off;
user {self.user};
pid nginx.pid;
error_log {self.error_log};
events {{}}
http {{
access_log {self.access_log};
sendfile on;
{temporary}
{body}
}}
"""

    def recipe(self) -> str:
        log = "access_log /var/log/nginx/ucfs-hints.log ucfs if=$upstream_cache_status;"
        return recipe("nginx.conf", self.hints_logging(log), {
            "/var/cache/ucfs/nginx": self.cache,
            "max_size=70000m": f"max_size={self.size_mb}m",
            "ucfs:1000m": "ucfs:32m",
            "127.0.0.1:8080": f"127.0.0.1:{self.port}",
            "127.0.0.1:8000": f"127.0.0.1:{self.origin_port}",
        }, self.edits)

    def command(self) -> list[str]:
        return ["nginx", "-p", str(self.directory), "-e", str(self.error_log),
                "-c", str(self.config)]


class NginxDownloads(Nginx):
    """Keeps each megabyte of a download in a file of its own. `hit` is about the first slice."""

    def recipe(self) -> str:
        return recipe("nginx-downloads.conf", {
            "/var/cache/ucfs/downloads": self.cache,
            "max_size=70000m": f"max_size={self.size_mb}m",
            "127.0.0.1:8081": f"127.0.0.1:{self.port}",
            "127.0.0.1:8000": f"127.0.0.1:{self.origin_port}",
        }, self.edits)
