"""The proxies of the end-to-end comparison, set up for load. All listen on 127.0.0.1 only."""

import math
import os
import shutil
import signal
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

from support import BUILD, Apache, Nginx, NginxDownloads, Proxy, Squid, run

SITES = 5000  # enough for a synthetic workload of half a million requests
HOSTS = [*(f"site{n}.test" for n in range(SITES)), *(f"cdn{n}.test" for n in range(20))]


class BusyProxy(Proxy):
    """Keeps no access log. `launcher` goes before its command."""

    launcher: tuple[str, ...] = ()

    def prepare(self) -> None:
        self.access_log = Path(os.devnull)
        super().prepare()

    def command(self) -> list[str]:
        return [*self.launcher, *super().command()]


class BusySquid(BusyProxy, Squid):
    """Squid looks up the host of every miss. A file answers faster than the tests' resolver."""

    def prepare(self) -> None:
        hosts = self.directory / "sites"
        hosts.write_text("".join(f"127.0.0.1 {host}\n" for host in HOSTS))
        self.extra += f"\nhosts_file {hosts}\nipcache_size {2 * SITES}"
        super().prepare()


class DownloadSquid(BusySquid):
    """
    Squid counts a file only once it is whole, trims once a second, and stores nothing while it is
    over its size. So it trims to `keep_mb`, which must leave room for the downloads in progress.
    """

    keep_mb = 50

    def recipe(self) -> str:
        low = math.ceil(100 * self.keep_mb / self.size_mb)
        return "\n".join([super().recipe(), f"cache_swap_low {low}", f"cache_swap_high {low + 1}"])


class RockSquid(BusySquid):
    """With -N, rock would do without its disker process and block on every read."""

    store = "rock"

    def recipe(self) -> str:
        # Squid 5.7 served wrong bytes from objects that spanned slots of 8 KiB.
        return super().recipe().replace(" 16 256", " slot-size=4096")

    def command(self) -> list[str]:
        return ["--foreground" if word == "-N" else word for word in super().command()]

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        """The kids detach themselves, and would outlive a master that the kernel has killed."""
        ours = os.fsencode(self.config)
        super().stop(how)
        for arguments in Path("/proc").glob("[0-9]*/cmdline"):
            with suppress(OSError):  # it has exited
                words = arguments.read_bytes().split(b"\0")
                if b"--kid" in words and ours in words:
                    os.kill(int(arguments.parent.name), signal.SIGKILL)


class BusyApache(BusyProxy, Apache):
    """One process, with a thread for every client and as many to spare."""

    def recipe(self) -> str:
        return "\n".join([super().recipe(), "ServerLimit 1", "ThreadsPerChild 32",
                          "MaxRequestWorkers 32", "MaxKeepAliveRequests 0"])


class BusyNginx(BusyProxy, Nginx):
    workers = 2

    def recipe(self) -> str:
        """A minute after the start, the loader would walk the cache during someone's round."""
        return super().recipe().replace("inactive=", "loader_files=1 loader_sleep=1h inactive=")

    def command(self) -> list[str]:
        return [*super().command(), "-g", f"worker_processes {self.workers};"]


class SlicingNginx(BusyNginx, NginxDownloads):
    """A worker waits for the disk, so there are as many as clients, and the kernel deals them."""

    workers = 8

    def recipe(self) -> str:
        return (super().recipe().replace(f":{self.port};", f":{self.port} reuseport;")
                .replace("inactive=", "manager_files=1000 inactive="))

    def restart_manager(self) -> None:
        """The master starts another, which sets to work at once."""
        assert self.process
        pid = self.process.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            with suppress(OSError):  # it has exited
                if b"cache manager" in Path(f"/proc/{child}/cmdline").read_bytes():
                    os.kill(int(child), signal.SIGQUIT)

    @contextmanager
    def trimming(self) -> Iterator[None]:
        """Left alone, the manager sleeps for 10 s, in which a small volume would overflow."""
        done = threading.Event()

        def keep_awake() -> None:
            while not done.wait(0.25):
                self.restart_manager()

        thread = threading.Thread(target=keep_awake)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


class TrafficServer(Proxy):
    """On the raw device `device`, which is how it is meant to be run."""

    program = "traffic_server"
    user = "trafficserver"
    device: Path
    ram_cache_mib: int

    def records(self) -> dict[str, int | str]:
        return {
            "http.server_ports": f"{self.port}:ip-in=127.0.0.1",
            "admin.user_id": self.user,
            "crash_log_helper": "NULL",
            "dns.resolv_conf": "NULL",
            "dns.nameservers": f"127.0.0.1:{self.origin_port}",  # never asked: no name is used
            "dns.local_ipv4": "127.0.0.1",
            "log.logging_enabled": 0,
            "http.wait_for_cache": 2,
            "http.insert_client_ip": 0,
            "url_remap.pristine_host_hdr": 1,
            "exec_thread.autoconfig": 0,
            "exec_thread.limit": 2,
            "cache.ram_cache.size": self.ram_cache_mib << 20,
        }

    def prepare(self) -> None:
        installed = run("traffic_layout", "info").stdout
        layout = dict(line.split(": ") for line in installed.splitlines())
        places = {key: layout["PREFIX"] for key in ("prefix", "exec_prefix")}
        places |= {key: layout["BINDIR"] for key in ("bindir", "sbindir")}
        places |= {"libdir": layout["LIBDIR"], "libexecdir": layout["PLUGINDIR"],
                   "includedir": layout["INCLUDEDIR"]}
        places |= {key: str(self.directory) for key in (
            "sysconfdir", "localstatedir", "runtimedir", "logdir", "datadir", "cachedir")}
        # A node of our own, so that the one in /dev keeps its owner.
        node = self.directory / "device"
        status = self.device.stat()
        os.mknod(node, status.st_mode, status.st_rdev)
        shutil.chown(node, self.user)
        files = {
            "runroot.yaml": [f"{key}: {value}" for key, value in places.items()],
            "records.config": [
                f"CONFIG proxy.config.{key} {'INT' if isinstance(value, int) else 'STRING'} {value}"
                for key, value in self.records().items()],
            "storage.config": [str(node)],
            "remap.config": [f"map / http://127.0.0.1:{self.origin_port}/"],
            "ip_allow.yaml": [
                "ip_allow: [{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: GET}]"],
        }
        for name, lines in files.items():
            (self.directory / name).write_text("\n".join([*lines, ""]))

    def command(self) -> list[str]:
        return [self.program, f"--run-root={self.directory}/runroot.yaml"]


class ExampleProxy(Proxy):
    """lib/examples/proxy, on the formatted volume `device`."""

    program = "env"  # it is not on PATH
    user = "root"
    device: Path
    options: str

    def prepare(self) -> None:
        pass

    def command(self) -> list[str]:
        largest_object = 8 << 20
        return [str(BUILD / "lib/examples/proxy"), str(self.device),
                f"127.0.0.1:{self.origin_port}", f"127.0.0.1:{self.port}", self.options,
                str(largest_object)]
