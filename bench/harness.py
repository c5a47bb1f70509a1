"""The real daemon on loopback, and load on it."""

import json
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np

from bench.broker import TOPIC, Broker, as_base64, as_json
from bench.datasets import Dataset
from bench.engine import BUILD
from bench.vectors import Ids, Vectors

BATCH = 250
Meanwhile = Callable[[Callable[[], bool]], None]


def wait_for(condition: Callable[[], object], seconds: float = 3600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the daemon did not get there")
        time.sleep(0.02)


def query_body(query: Vectors, ef: int) -> bytes:
    return b'%s,"ef":%d}' % (as_base64(query)[:-1], ef)


def batch_bodies(queries: Vectors, ef: int) -> list[bytes]:
    bodies = [query_body(query, ef) for query in queries]
    parts = (bodies[first : first + BATCH] for first in range(0, len(bodies), BATCH))
    return [b'{"queries":[%s]}' % b",".join(part) for part in parts]


class Daemon:
    def __init__(self, pid: int, port: int) -> None:
        self.pid, self.url = pid, f"http://127.0.0.1:{port}"
        self.connection = HTTPConnection("127.0.0.1", port, timeout=60)

    def request(self, path: str, body: bytes | None = None) -> tuple[int, bytes]:
        self.connection.request("POST" if body else "GET", path, body)
        response = self.connection.getresponse()
        return response.status, response.read()

    def kill(self) -> None:
        os.kill(self.pid, signal.SIGKILL)

    def status(self) -> Any:
        return json.loads(self.request("/v1/status")[1])

    def metrics(self) -> dict[str, float]:
        text = self.request("/metrics")[1].decode()
        return {
            name: float(value) for name, value in re.findall(r"(?m)^shelflife_(\S+) (\S+)$", text)
        }

    def search(self, queries: Vectors, ef: int) -> Ids:
        """The ten best for each, a batch at a time."""
        replies = [self.request("/v1/search/batch", body)[1] for body in batch_bodies(queries, ef)]
        answers = [answer for reply in replies for answer in json.loads(reply)["responses"]]
        return np.array([[int(result["id"]) for result in each["results"]] for each in answers])

    def catch_up(self, broker: Broker) -> None:
        broker.producer.flush()
        wait_for(lambda: sum(p["offset"] for p in self.status()["partitions"]) == broker.sent)

    def await_ready(self) -> None:
        wait_for(lambda: self.request("/readyz")[0] == 200)

    def await_rest(self) -> None:
        """Until the writer has nothing left but its self-searches, which take a twentieth of it."""

        def is_resting() -> bool:
            before = self.cpu_seconds("writer")
            time.sleep(0.5)
            return self.cpu_seconds("writer") - before < 0.1

        wait_for(is_resting)

    def threads(self, prefix: str) -> list[Path]:
        tasks = Path(f"/proc/{self.pid}/task").iterdir()
        return [task for task in tasks if (task / "comm").read_text().startswith(prefix)]

    def cpu_seconds(self, threads: str) -> float:
        """Of the threads whose names begin so."""
        stats = [(task / "schedstat").read_text() for task in self.threads(threads)]
        return sum(int(stat.split()[0]) for stat in stats) / 1e9

    @contextmanager
    def sharing_a_core(self) -> Iterator[None]:
        """Clients started meanwhile run on the HTTP thread's core, and waking never preempts it.

        On loopback, the sender pays for waking a client on another core, which in a virtual
        machine costs as much as the rest of the kernel's work. A remote client needs no waking.
        """
        cores = os.sched_getaffinity(0)
        tasks = [0, *(int(task.name) for task in self.threads("http"))]
        for task in tasks:
            os.sched_setaffinity(task, {min(cores)})
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        try:
            yield
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            for task in tasks:
                os.sched_setaffinity(task, cores)


@contextmanager
def launched(*arguments: str, program: Path = BUILD / "shelflife") -> Iterator[Daemon]:
    one_thread = "--set=http.threads=1"  # the other core is wrk's
    command = [str(program), *arguments, "--listen=127.0.0.1:0", one_thread]
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(command, stderr=log, env={}) as process,
    ):
        try:
            pattern, path = re.compile(r"listening on http://127.0.0.1:(\d+) "), Path(log.name)
            wait_for(lambda: pattern.search(path.read_text()) or process.poll() is not None, 600)
            if process.returncode is not None:
                raise RuntimeError(f"the daemon has ended: {path.read_text()}")
            yield Daemon(process.pid, int(pattern.findall(path.read_text())[0]))
        finally:
            process.terminate()


def running(
    broker: Broker, data: Dataset, *more: str, program: Path = BUILD / "shelflife"
) -> AbstractContextManager[Daemon]:
    flags = {
        "brokers": broker.address,
        "topics": TOPIC,
        "dim": data.dim,
        "metric": data.metric,
        "set": "checkpoint.interval=0s",
    }
    given = (f"--{name}={value}" for name, value in flags.items())
    return launched("serve", *given, *more, program=program)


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
    meanwhile: Meanwhile | None = None,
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
