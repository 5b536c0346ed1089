"""What the tests and benchmarks share: volumes, an origin server and real proxies."""

from .client import Client
from .host import BUILD, SOURCE, Unavailable, free_port, preloaded, require, run, wait_until
from .origin import Origin, body_of, sample_urls
from .proxies import Apache, Nginx, NginxDownloads, Proxy, Reply, Squid, SquidDiskd, SquidUfs
from .volume import LoopDevice, Volume, is_mounted

__all__ = [
    "Apache", "BUILD", "Client", "LoopDevice", "Nginx", "NginxDownloads", "Origin", "Proxy",
    "Reply", "SOURCE", "Squid", "SquidDiskd", "SquidUfs", "Unavailable", "Volume", "body_of",
    "free_port", "is_mounted", "preloaded", "require", "run", "sample_urls", "wait_until",
]
