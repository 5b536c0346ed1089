"""libucfs as its users get it: installed, found by pkg-config, and under the two examples."""

import http.client
import os
import re
import socket
import socketserver
import subprocess
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from support import BUILD, SOURCE, Reply, body_of, require, run, wait_until
from support.origin import LAST_MODIFIED

EXAMPLES = SOURCE / "lib/examples"
STRICT = ["-Wall", "-Wextra", "-Werror"]
SANITIZED = bool(os.environ.get("UCFS_SANITIZER"))


class Installation:
    def __init__(self, root):
        require("meson", "pkg-config", "cc")
        self.root = root
        run("meson", "install", "-C", BUILD, "--no-rebuild", "--tags=runtime,devel",
            "--destdir", root)
        [description] = root.rglob("ucfs.pc")
        self.libdir = description.parents[1]
        self.environment = {**os.environ, "PKG_CONFIG_PATH": str(description.parent)}
        self.prefix = root / re.search("^prefix=/(.*)", description.read_text(), re.MULTILINE)[1]

    def flags(self, *query):
        """pkg-config's answer, for the installation as it was moved below `root`."""
        return run("pkg-config", f"--define-variable=prefix={self.prefix}", "--cflags", "--libs",
                   *query, env=self.environment).stdout.split()

    def library_flags(self, static):
        flags = self.flags("ucfs", *["--static"] * static)
        return ["-l:libucfs.a" if static and flag == "-lucfs" else flag for flag in flags]

    def build(self, name, *arguments, compiler="cc"):
        run(compiler, *STRICT, "-o", self.root / name, *arguments, f"-Wl,-rpath,{self.libdir}")
        return self.root / name


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("installed"))


@pytest.mark.unsanitized
def test_the_shared_library_exports_exactly_the_header(installed):
    library = installed.libdir / "libucfs.so"
    assert "[libucfs.so.0]" in run("readelf", "-d", library).stdout
    exported = run("nm", "-D", "--defined-only", "-j", library).stdout.split()
    header = (installed.prefix / "include/ucfs.h").read_text()
    declared = re.findall(r"^UCFS_API .*?(\w+)\(", header, re.MULTILINE)
    assert sorted(exported) == sorted(declared)
    assert all(name.startswith("ucfs_") for name in exported)

    manual = (SOURCE / "docs/man/libucfs.3.scd").read_text().replace("\\_", "_")
    assert [name for name in declared if f"*{name}*" not in manual] == []


@pytest.mark.unsanitized
@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_hello(installed, make_volume, workdir, static):
    hello = installed.build("hello", EXAMPLES / "hello.c", *installed.library_flags(static))
    assert ("libucfs.so" in run("readelf", "-d", hello).stdout) != static

    volume = make_volume("64M")
    assert "mkfs.ucfs" in run(hello, volume.source, check=False).stderr
    volume.mkfs()
    # Its snapshot goes to the default place, which for root is outside the test's directory.
    environment = {**os.environ, "XDG_STATE_HOME": str(workdir)}
    assert run("unshare", "--map-user=1", hello, volume.source,
               env=environment).stdout == "Hello, world\n"
    assert run("ucfs", "get", volume.mount().path, "http://example.com/").stdout == "Hello, world\n"


@pytest.mark.unsanitized
@pytest.mark.parametrize("compiler, suffix, standard", [("c++", "cc", "c++11"), ("cc", "c", "c11")])
def test_the_header_stands_alone(installed, compiler, suffix, standard):
    require(compiler)
    source = installed.root / f"user.{suffix}"
    source.write_text("#include <ucfs.h>\n#include <stdio.h>\n"
                      "int main(void) { return puts(ucfs_version()) < 0; }\n")
    program = installed.build("user", f"-std={standard}", "-pedantic", source,
                              *installed.flags("ucfs"), compiler=compiler)
    version = run("pkg-config", "--modversion", "ucfs", env=installed.environment).stdout
    assert run(program).stdout == version


@pytest.mark.unsanitized
@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
@pytest.mark.parametrize("steps, handlers", [
    ("use unload", "first"),
    ("use unload use unload", "first"),
    ("use handle unload", "later first"),
    ("use handle use", "later first"),
    ("use handle use unload use", "later first"),
    ("leave-open unload sleep", "first"),
])
def test_nothing_dangles_after_dlclose(installed, blank, static, steps, handlers):
    sources = SOURCE / "tests/plugin"
    host = installed.build("host", sources / "host.c", "-pthread")
    plugin = installed.build("plugin.so", "-shared", "-fPIC", sources / "plugin.c",
                             *installed.library_flags(static))
    result = run(host, plugin, blank.source, f"commit=1,state={blank.state}", *steps.split())
    assert result.stdout.split() == handlers.split() * 3


@pytest.fixture(scope="module")
def program(request):
    if SANITIZED:
        return BUILD / "lib/examples/proxy"
    installed = request.getfixturevalue("installed")
    sources = [EXAMPLES / name for name in ("proxy.c", "proxy_cache.c", "http_rules.c")]
    return installed.build("proxy", *sources, *installed.flags("ucfs", "libevent"))


class Example:
    """A running example proxy."""

    def __init__(self, process):
        self.pid = process.pid
        self.port = int(re.fullmatch(r"listening on 127.0.0.1:(\d+)\n",
                                     process.stdout.readline())[1])

    def get(self, path, headers=(), method="GET"):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, 60)) as connection:
            connection.request(method, path, headers={"Host": "site.test", **dict(headers)})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())


@pytest.fixture
def blank(make_volume):
    return make_volume("64M").mkfs()


@pytest.fixture
def serve(program, blank):
    @contextmanager
    def serving(port):
        command = [program, blank.source, f"127.0.0.1:{port}", "0", f"mem=4M,state={blank.state}",
                   "100000"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield Example(process)
            finally:
                process.terminate()
        assert process.returncode == 0

    return serving


class Scripted(socketserver.StreamRequestHandler):
    """Answers /N with the server's Nth reply, byte for byte."""

    def handle(self):
        path = self.rfile.readline().split()[1]
        while self.rfile.readline().strip():
            pass
        self.wfile.write(self.server.replies[int(path[1:])].replace("\n", "\r\n").encode())


@pytest.fixture
def scripted(cleanup):
    server = cleanup.enter_context(socketserver.TCPServer(("127.0.0.1", 0), Scripted))
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    cleanup.callback(server.shutdown)
    return server


def test_proxy_admits_by_size_and_keeps_its_cache(serve, origin):
    paths = [f"/a?size={size}" for size in (0, 5000, 100_000, 100_001, 3_000_000)]
    for hits in ([False] * 5, [True, True, True, False, False]):
        with serve(origin.port) as proxy:
            replies = [proxy.get(path) for path in paths]
        assert [reply.body for reply in replies] == [body_of(path) for path in paths]
        assert [reply.hit for reply in replies] == hits
        assert replies[1].headers["Content-Type"] == "image/png"
    assert origin.fetches == 7


def test_proxy_obeys_requests(serve, origin):
    with serve(origin.port) as proxy:
        for header in ("Authorization", "Cookie", "Range"):
            proxy.get("/a", {header: "bytes=0-1"})
        proxy.get("/a", method="HEAD")
        assert [proxy.get("/a").hit, proxy.get("/a").hit] == [False, True]
        head = proxy.get("/a", method="HEAD")
        assert head.hit and int(head.headers["Content-Length"]) == len(body_of("/a"))
        assert not proxy.get("/a", {"Cookie": "a=b"}).hit
        assert not proxy.get("/a", {"Cache-Control": "no-cache"}).hit
        proxy.get("/a", method="POST")
        assert not proxy.get("/a").hit
        assert proxy.get(f"http://127.0.0.1:{origin.port}/a").status == 400

        unchanged = proxy.get("/a", {"If-Modified-Since": LAST_MODIFIED})
        assert unchanged.status == 304 and unchanged.hit
        assert proxy.get("/a", {"If-Modified-Since": LAST_MODIFIED.replace("24", "23")}).body

        proxy.get("/b?max_age=1")
        wait_until(lambda: not proxy.get("/b?max_age=1", {"If-Modified-Since": LAST_MODIFIED}).hit)


def test_proxy_obeys_replies(serve, scripted):
    fresh, sized = "200 OK\nCache-Control: max-age=99\n", "Content-Length: 2\n\nok"
    cases = [
        (True, fresh + sized),
        (True, fresh + "Transfer-Encoding: chunked\n\n2\nok\n0\n\n"),
        (True, f"200 OK\nLast-Modified: {LAST_MODIFIED}\n" + sized),
        (True, "200 OK\nExpires: Fri, 01 Jan 2100 00:00:00 GMT\n" + sized),
        (False, f"200 OK\nExpires: 0\nLast-Modified: {LAST_MODIFIED}\n" + sized),
        (False, "200 OK\n" + sized),
        (False, fresh.replace("200", "500") + sized),
        (False, fresh + "\nok"),
        *((False, f"{fresh}{header}\n{sized}") for header in (
            "Cache-Control: public, PRIVATE", "Cache-Control: no-store", "Cache-Control: no-cache",
            "Cache-Control: s-maxage=0", "Set-Cookie: a=b", "Vary: Accept-Language", "Age: 100")),
    ]
    scripted.replies = [f"HTTP/1.1 {reply}" for _, reply in cases]
    with serve(scripted.server_address[1]) as proxy:
        for number, (cached, reply) in enumerate(cases):
            first, second = proxy.get(f"/{number}"), proxy.get(f"/{number}")
            assert (first.body, second.body, second.hit) == (b"ok", b"ok", cached), reply


def test_proxy_never_passes_off_a_cut_reply(serve, scripted):
    fresh = "HTTP/1.1 200 OK\nCache-Control: max-age=99\n"
    scripted.replies = [fresh + "Content-Length: 9\n\ncut",
                        fresh + "Transfer-Encoding: chunked\n\n3\ncut\n", "nonsense\n\n"]
    with serve(scripted.server_address[1]) as proxy:
        for path in ("/0", "/1") * 2:
            with pytest.raises((http.client.IncompleteRead, ConnectionError)):
                proxy.get(path)
        assert proxy.get("/2").status == 502
        scripted.shutdown()
        scripted.server_close()
        assert proxy.get("/0").status == 502


def test_proxy_outlives_slow_and_leaving_clients(serve, origin):
    path = "/big?size=40000000"
    with serve(origin.port) as proxy:
        for leave_after in (0, 1):
            with socket.create_connection(("127.0.0.1", proxy.port)) as client:
                client.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
                client.recv(leave_after)
        with socket.create_connection(("127.0.0.1", proxy.port)) as stalled:
            stalled.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
            stalled.recv(1)
            assert proxy.get(path).body == body_of(path)
            peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{proxy.pid}/status").read_text())
        assert SANITIZED or int(peak[1]) < 30_000


def test_proxy_hints_from_referer(serve, origin, blank):
    """Only hints can bring these together: each is committed by a run of its own."""
    paths = ["/a/page.html", "/b/1.png", "/c/2.png"]
    for path in paths:
        with serve(origin.port) as proxy:
            proxy.get(path, {"Referer": "http://site.test/a/page.html"})
    clusters = [set(os.getxattr(file, "user.ucfs.clusters").split())
                for file in blank.mount().path.iterdir()]
    assert len(clusters) == 3 and set.intersection(*clusters)
