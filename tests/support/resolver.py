"""Squid looks up every host, even one it sends to a parent. This keeps those queries at home."""

import socket
import socketserver
import threading

NO_SUCH_NAME = b"\x81\x83"  # the flags of a DNS reply


class Handler(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        query, channel = self.request
        channel.sendto(query[:2] + NO_SUCH_NAME + query[4:], self.client_address)


class Resolver(socketserver.UDPServer):
    """Knows no name. Its port must be 53, so each gets a loopback address from a 16-bit number."""

    allow_reuse_address = True

    def __init__(self, number: int):
        self.address = socket.inet_ntoa(bytes([127, 53]) + number.to_bytes(2, "big"))
        super().__init__((self.address, 53), Handler)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
