"""What the tests and benchmarks share: volumes, an origin server and real proxies."""

from .host import BUILD, SOURCE, Unavailable, free_port, require, run, wait_until
from .origin import Origin, body_of, sample_urls
from .proxies import Apache, Nginx, Proxy, Reply, Squid
from .volume import LoopDevice, Volume, is_mounted

__all__ = [
    "Apache", "BUILD", "LoopDevice", "Nginx", "Origin", "Proxy", "Reply", "SOURCE", "Squid",
    "Unavailable", "Volume", "body_of", "free_port", "is_mounted", "require", "run", "sample_urls",
    "wait_until",
]
