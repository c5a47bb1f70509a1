"""Runs the real daemon for a test, on librdkafka's mock cluster in place of Kafka."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

from confluent_kafka import Producer
from numpy.typing import ArrayLike

from .client import Client
from .delivery import Sender
from .errors import InputError, ShelflifeError
from .publisher import Publisher
from .records import ItemEncoder, Metric, Record
from .tables import Table, rows_of

TOPIC = "items"
START_SECONDS = 60
STOP_SECONDS = 10
# The mock cluster keeps only the last 5 MiB of a partition, so the daemon must keep up with a load.
PORTION_BYTES = 2 << 20
RECORD_OVERHEAD_BYTES = 100
# It also holds an empty fetch for all of its wait, and has no topic settings to check.
MOCK_SETTINGS = {
    "librdkafka.fetch.wait.max.ms": 10,
    "warnings.ignore": "topic_settings_unknown",
}


class Daemon:
    """A daemon that serves the given items from the moment that it is made, until it is closed.

    `client` queries it at `url`, and `publisher` changes its items, on `topic` at `brokers`.
    """

    def __init__(
        self,
        items: Table = (),
        *,
        id: str = "id",
        vector: str | ArrayLike = "vector",
        dim: int | None = None,
        metric: Metric = "cosine",
        settings: Mapping[str, object] = frozendict(),
        binary: str = "shelflife",
    ) -> None:
        """`items`, `id` and `vector` are as for Publisher.publish. `settings` are the daemon's."""
        encoder = ItemEncoder(id, vector, dim, metric)
        records = encoder.encode_table(rows_of(items))
        if encoder.dim is None:
            raise InputError("invalid_config", "give `dim`, since no item has a vector to go by")
        if shutil.which(binary) is None:
            problem = f"{binary!r} is not found; put it on PATH, or give pytest --shelflife-binary"
            raise ShelflifeError("start_failed", problem)

        with ExitStack() as stack:
            self.topic = TOPIC
            self.brokers = start_cluster(stack, settings)
            own = {
                "kafka.brokers": self.brokers,
                "kafka.topics": TOPIC,
                "index.dim": encoder.dim,
                "index.metric": metric,
                "http.listen": "127.0.0.1:0",
            }
            self._start(stack, binary, {**MOCK_SETTINGS, **own, **settings})
            self.url = self._await_log(r"listening on (https?://[^\s\"]+)")[1]
            self.client = stack.enter_context(Client(self.url, **credentials_in(settings)))
            self.publisher = stack.enter_context(
                Publisher(self.brokers, TOPIC, dim=encoder.dim, metric=metric, progress=False)
            )
            self._await_readiness()
            self._load(records)
            self._stack = stack.pop_all()

    def log(self) -> str:
        """Returns what the daemon has logged so far."""
        return self._log_path.read_text(errors="replace")

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self, stack: ExitStack, binary: str, settings: Mapping[str, object]) -> None:
        # The developer's own settings might name a real data directory or a real topic.
        variables = {k: v for k, v in os.environ.items() if not k.startswith("SHELFLIFE_")}
        flags = [f"--set={name}={setting_text(value)}" for name, value in settings.items()]
        self._log_path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "log")
        with self._log_path.open("w") as log:
            self._process = subprocess.Popen(
                [binary, "serve", *flags],
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        stack.callback(stop, self._process)

    def _looks(self) -> Iterator[None]:
        """Yields again and again while the daemon is starting, and raises if it ends or hangs."""
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            yield
            time.sleep(0.01)
        raise ShelflifeError("start_failed", f"the daemon did not start:\n{self.log()}")

    def _await_log(self, pattern: str) -> re.Match[str]:
        return next(found for _ in self._looks() if (found := re.search(pattern, self.log())))

    def _await_readiness(self) -> None:
        for _ in self._looks():
            if self.client.status()["ready"]:
                return

    def _load(self, records: list[Record]) -> None:
        sender = Sender(self.brokers, TOPIC, {})
        with closing(sender.producer):
            for portion in portions_of(records):
                written = sender.send(portion, show=lambda _: None)
                self.client.get_items([portion[-1].key], after=written, timeout_ms=60_000)


def start_cluster(stack: ExitStack, settings: Mapping[str, object]) -> str:
    """Returns the address of a cluster that has the items' topic, and any that settings name."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    stack.callback(owner.close)
    # The cluster creates a topic when a producer asks about it.
    named = [topic for name, topic in settings.items() if name.endswith((".topic", "_topic"))]
    for topic in [*named, TOPIC]:
        metadata = owner.list_topics(str(topic), START_SECONDS)
    [broker] = metadata.brokers.values()
    return f"{broker.host}:{broker.port}"


def setting_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def credentials_in(settings: Mapping[str, object]) -> dict[str, Any]:
    credentials: dict[str, Any] = {"ca_file": settings.get("http.tls_cert_file")}
    if key_file := settings.get("http.api_key_file"):
        credentials["api_key"] = Path(str(key_file)).read_text().split()[0]
    return credentials


def portions_of(records: list[Record]) -> Iterator[list[Record]]:
    start = size = 0
    for end, record in enumerate(records, 1):
        size += len(record.key) + len(record.value or b"") + RECORD_OVERHEAD_BYTES
        if size >= PORTION_BYTES or end == len(records):
            yield records[start:end]
            start, size = end, 0


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
