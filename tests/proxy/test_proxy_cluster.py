"""The recipes for several machines: a front proxy and three nodes, each with its own volume."""

from collections import defaultdict
from urllib.parse import urlsplit

import pytest

from support import Nginx, Squid, sample_urls, wait_until
from support.proxies import recipe

pytestmark = pytest.mark.unsanitized

URLS = sample_urls(400)


class SquidFront(Squid):
    def route(self):
        return ""

    def recipe(self):
        return recipe("front-squid.conf", {
            f"192.0.2.{number} parent 3128": f"127.0.0.1 parent {node.port}"
            for number, node in enumerate(self.nodes, 1)})


class NginxFront(Nginx):
    def recipe(self):
        return recipe("front-nginx.conf", {
            "127.0.0.1:8080": f"127.0.0.1:{self.port}",
            "fail_timeout=10s": "fail_timeout=1s",
        }, {
            f"192.0.2.{number}:8080": f"127.0.0.1:{node.port}"
            for number, node in enumerate(self.nodes, 1)})


def served_by(node):
    """The URLs in a node's access log."""
    log = node.access_log.read_text()
    return [url for url in URLS if f"{urlsplit(url).path} " in log]


@pytest.mark.parametrize("front_kind, node_kind", [(SquidFront, Squid), (NginxFront, Nginx)])
def test_one_node_of_three_is_killed(front_kind, node_kind, make_volume, make_proxy, origin):
    volumes = [make_volume("64M").mkfs().mount("mem=2M") for _ in range(3)]
    nodes = [make_proxy(node_kind, volume / "cache").start() for volume in volumes]
    front = make_proxy(front_kind, None)
    front.nodes = nodes
    front.start().fill(URLS)

    nodes_of_host = defaultdict(set)
    for node in nodes:
        assert served_by(node)
        for url in served_by(node):
            nodes_of_host[urlsplit(url).netloc].add(node)
    assert all(len(holders) == 1 for holders in nodes_of_host.values())

    node, volume = nodes[1], volumes[1]
    its_urls = served_by(node)
    node.finish_storing()
    volume.sync()
    node.kill()
    volume.kill()
    misses = [url for url, reply in zip(URLS, front.check_all(URLS)) if not reply.hit]
    assert misses == its_urls

    volume.mount()
    node.access_log.write_text("")
    node.start()
    wait_until(lambda: front.check(its_urls[0]) and served_by(node), "the node to be used again")
    fetches = origin.fetches
    assert front.hit_rate(URLS) == 1
    assert origin.fetches == fetches
    wait_until(lambda: front.check_all(its_urls) and served_by(node) == its_urls, "its old share")
    assert origin.fetches == fetches
