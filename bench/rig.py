"""The real daemon on loopback, fed by librdkafka's built-in broker in this process."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from bench.datasets import Dataset
from bench.engine import BUILD
from bench.vectors import Vectors

PARTITIONS_PER_TOPIC = 4  # as the broker creates them
PARTITION_BYTES = 3 << 20  # it keeps 5 MiB of each


def as_json(vector: Vectors) -> bytes:
    return json.dumps({"vector": vector.tolist()}, separators=(",", ":")).encode()


def wait_for(condition: Callable[[], object], seconds: float = 3600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the daemon did not get there")
        time.sleep(0.02)


class Broker:
    """Has as many topics as it takes to hold a whole backlog."""

    def __init__(self, backlog_bytes: int) -> None:
        from confluent_kafka import Producer

        self.producer = Producer({"test.mock.num.brokers": 1, "linger.ms": 1, "log_level": 3})
        count = backlog_bytes // (PARTITIONS_PER_TOPIC * PARTITION_BYTES) + 1
        self.topics = [f"items-{number}" for number in range(count)]
        for topic in self.topics:
            node = self.producer.list_topics(topic, timeout=10).brokers[1]
        self.address = f"{node.host}:{node.port}"
        self.partitions = count * PARTITIONS_PER_TOPIC
        self.sent = 0

    def send(self, item: int, value: bytes | None) -> None:
        topic, partition = divmod(item % self.partitions, PARTITIONS_PER_TOPIC)
        self.producer.produce(self.topics[topic], value, str(item), partition)
        self.sent += 1
        if self.sent % 10_000 == 0:
            self.producer.flush()


class Daemon:
    def __init__(self, pid: int, port: int) -> None:
        self.pid, self.url = pid, f"http://127.0.0.1:{port}"
        self.connection = HTTPConnection("127.0.0.1", port, timeout=60)

    def request(self, path: str, body: bytes | None = None) -> tuple[int, bytes]:
        self.connection.request("POST" if body else "GET", path, body)
        response = self.connection.getresponse()
        return response.status, response.read()

    def status(self) -> Any:
        return json.loads(self.request("/v1/status")[1])

    def metrics(self) -> dict[str, float]:
        text = self.request("/metrics")[1].decode()
        return {
            name: float(value) for name, value in re.findall(r"(?m)^shelflife_(\S+) (\S+)$", text)
        }

    def catch_up(self, broker: Broker) -> None:
        broker.producer.flush()
        wait_for(lambda: sum(p["offset"] for p in self.status()["partitions"]) == broker.sent)

    def await_ready(self) -> None:
        wait_for(lambda: self.request("/readyz")[0] == 200)

    def cpu_seconds(self, threads: str) -> float:
        """Of the threads whose names begin so."""
        tasks = Path(f"/proc/{self.pid}/task").iterdir()
        serving = [t for t in tasks if (t / "comm").read_text().startswith(threads)]
        return sum(int((t / "schedstat").read_text().split()[0]) for t in serving) / 1e9


@contextmanager
def launched(*arguments: str) -> Iterator[Daemon]:
    one_thread = "--set=http.threads=1"  # the other core is wrk's
    command = [str(BUILD / "shelflife"), *arguments, "--listen=127.0.0.1:0", one_thread]
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(command, stderr=log, env={}) as process,
    ):
        try:
            pattern, path = re.compile(r"listening on http://127.0.0.1:(\d+) "), Path(log.name)
            wait_for(lambda: pattern.search(path.read_text()), 600)
            yield Daemon(process.pid, int(pattern.findall(path.read_text())[0]))
        finally:
            process.terminate()


def running(broker: Broker, data: Dataset, *more: str) -> AbstractContextManager[Daemon]:
    flags = {
        "brokers": broker.address,
        "topics": ",".join(broker.topics),
        "dim": data.dim,
        "metric": data.metric,
        "set": "checkpoint.interval=0s",
    }
    return launched("serve", *(f"--{name}={value}" for name, value in flags.items()), *more)


def filled_broker(data: Dataset) -> Broker:
    size = len(data.base)
    broker = Broker(size * (len(as_json(data.base[0])) + 100))
    # One partition at a time makes large batches. Given small ones, the broker is the bottleneck.
    for first in range(broker.partitions):
        for item in range(first, size, broker.partitions):
            broker.send(item, as_json(data.base[item]))
    broker.producer.flush()
    return broker


@dataclass
class Load:
    requests: float
    per_second: float
    median: float  # in seconds
    p99: float


def put_load(
    daemon: Daemon,
    queries: Vectors,
    connections: int,
    seconds: int,
    meanwhile: Callable[[Callable[[], bool]], None] | None = None,
) -> Load:
    """With wrk. `meanwhile` is given a way to tell that it has ended."""
    with tempfile.NamedTemporaryFile(buffering=0) as bodies:
        bodies.write(b"\n".join(map(as_json, queries)))
        flags = ["-t1", f"-c{connections}", f"-d{seconds}", f"-s{Path(__file__).parent}/search.lua"]
        command = ["wrk", *flags, daemon.url, "--", bodies.name]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
            if meanwhile:
                meanwhile(lambda: wrk.poll() is not None)
            requests, spent, median, p99, errors = map(float, wrk.communicate()[0].split()[-5:])
    if errors:
        raise RuntimeError(f"{errors:.0f} requests failed")
    return Load(requests, requests / spent * 1e6, median / 1e6, p99 / 1e6)
