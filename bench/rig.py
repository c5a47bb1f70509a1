"""The real daemon on loopback, fed by librdkafka's built-in broker in this process."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from bench.engine import BUILD

PARTITIONS_PER_TOPIC = 4  # as the broker creates them
PARTITION_BYTES = 3 << 20  # it keeps 5 MiB of each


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
        self.pid, self.port = pid, port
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

    def serving_seconds(self) -> float:
        """CPU time of the threads that answer requests."""
        tasks = Path(f"/proc/{self.pid}/task").iterdir()
        serving = [t for t in tasks if (t / "comm").read_text().startswith("http")]
        return sum(int((t / "schedstat").read_text().split()[0]) for t in serving) / 1e9


@contextmanager
def running(broker: Broker, dim: int, metric: str, folder: str) -> Iterator[Daemon]:
    flags = {
        "brokers": broker.address,
        "topics": ",".join(broker.topics),
        "dim": dim,
        "metric": metric,
        "listen": "127.0.0.1:0",
        "data-dir": folder,
    }
    command = [
        str(BUILD / "shelflife"),
        "serve",
        "--set=http.threads=1",  # the other core is wrk's
        "--set=checkpoint.interval=0s",
        *(f"--{name}={value}" for name, value in flags.items()),
    ]
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(command, stderr=log, env={}) as process,
    ):
        try:
            pattern, path = re.compile(r"http://127.0.0.1:(\d+) "), Path(log.name)
            wait_for(lambda: pattern.search(path.read_text()), 600)
            yield Daemon(process.pid, int(pattern.findall(path.read_text())[0]))
        finally:
            process.terminate()
