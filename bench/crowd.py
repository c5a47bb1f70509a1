"""Clients that are legal and costly, all at once, for a daemon on loopback."""

import json
import socket
import ssl
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

LONGEST = 600  # seconds, after which the crowd goes home by itself
# No item matches, and every element of each is compared before that is known.
HEAVY_FILTER = {"$or": [{"numbers": {"$gt": 5000 + n, "$lt": -n}} for n in range(100)]}
HEAVY_METADATA = {"numbers": [*range(999), 10**6], "text": "x" * 1000}


def request(path: str, body: object) -> bytes:
    text = json.dumps(body).encode()
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(text)}\r\n\r\n"
    return head.encode() + text


def client_hello() -> bytes:
    outgoing = ssl.MemoryBIO()
    session = ssl.create_default_context().wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="x")
    with suppress(ssl.SSLWantReadError):
        session.do_handshake()
    return outgoing.read()


class Crowd:
    """The catalog should hold a few hundred items with HEAVY_METADATA."""

    def __init__(self, port: int, vector: list[float], tls: ssl.SSLContext | None = None) -> None:
        self.port, self.tls, self.done = port, tls, threading.Event()
        self.statuses = Counter[tuple[str, int]]()
        listed = {"numbers": {"$exists": True}}
        large = {"vector": vector, "k": 1000, "filter": listed, "include_metadata": True}
        slow = {"vector": vector, "exact": True, "filter": HEAVY_FILTER}
        self.requests = {
            "filter": request("/v1/search", slow),
            "count": request("/v1/count", {"filter": HEAVY_FILTER}),
            "abandoned": request("/v1/search/batch", {"queries": [slow] * 20}),
            "unread": request("/v1/search/batch", {"queries": [large] * 10}),
            "large": request("/v1/search", {"vector": vector})[:-1].replace(
                b"Length: ", b"Length: 9000"
            ),
        }

    def connect(self, plain: bool = False) -> socket.socket:
        client = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        return (
            self.tls.wrap_socket(client, server_hostname="127.0.0.1")
            if self.tls and not plain
            else client
        )

    def ask(self, kind: str, pause: float, reads: bool = True) -> None:
        """Reads no more than the status, and hangs up after the pause."""
        with self.connect() as client:
            client.sendall(self.requests[kind])
            client.settimeout(0.2)
            while reads and not self.done.is_set():
                with suppress(TimeoutError):
                    self.statuses[kind, int(client.recv(12)[9:] or 0)] += 1
                    break
            self.done.wait(pause)

    def stall(self) -> None:
        with self.connect(plain=True) as client:
            client.sendall(client_hello() if self.tls else b"POST /v1/search HTTP/1.1\r\n")
            self.done.wait(2)

    def upload(self) -> None:
        with self.connect() as client:
            client.sendall(self.requests["large"] + b" " * 800_000)
            self.done.wait(1)

    def repeat(self, act: Callable[[], None]) -> None:
        deadline = time.monotonic() + LONGEST
        while not self.done.is_set() and time.monotonic() < deadline:
            with suppress(OSError):
                act()

    @contextmanager
    def at_work(self) -> Iterator[None]:
        acts: list[Callable[[], None]] = [self.stall, self.upload] * 2
        acts += [lambda: self.ask("filter", 0), lambda: self.ask("count", 0)]
        acts += [lambda: self.ask("abandoned", 0.5, reads=False)] * 4
        acts += [lambda: self.ask("unread", 3)] * 12
        threads = [threading.Thread(target=self.repeat, args=[act]) for act in acts]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self.done.set()
            for thread in threads:
                thread.join()
