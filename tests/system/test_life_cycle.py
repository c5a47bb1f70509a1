"""What systemd is told, and the order of a stop."""

import json
import os
import socket
import subprocess
import time

import pytest
from cluster import free_ports
from daemon import wait_for


class Manager:
    """The socket that systemd would listen on."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(str(path))
        self.variables = {**os.environ, "NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "1000000"}

    def next(self, seconds):
        self.socket.settimeout(seconds)
        try:
            return self.socket.recv(4096).decode().splitlines()
        except TimeoutError:
            return []

    def until(self, start):
        lines, deadline = [], time.monotonic() + 60
        while not any(line.startswith(start) for line in lines):
            assert time.monotonic() < deadline, lines
            lines += self.next(1)
        return lines


@pytest.fixture
def manager(tmp_path):
    manager = Manager(tmp_path / "notify")
    yield manager
    manager.socket.close()


def test_a_start_is_extended_by_progress_and_ends_with_ready(broker, serve, manager, saving):
    broker.set_missing("late", True)
    daemon = serve(*saving, topics="ads,late", env=manager.variables)
    idle = [line for _ in range(5) for line in manager.until("WATCHDOG=1")]
    assert not any(line.startswith(("READY", "EXTEND")) for line in idle)

    broker.send({"id": "a", "vector": [1, 0]})
    broker.flush()
    assert "READY=1" not in manager.until("EXTEND_TIMEOUT_USEC=120000000")
    broker.set_missing("late", False)
    assert "STATUS=Serving: 1 items, 0 records behind" in manager.until("READY=1")
    assert daemon.everything() == {"a"}
    daemon.process.terminate()
    manager.until("STOPPING=1")


def test_a_checkpoint_extends_a_start_by_what_its_size_needs(broker, serve, manager, saving):
    first = serve(*saving)
    broker.send({"id": "a", "vector": [1, 0]})
    first.catch_up(broker)
    assert first.stop() == 0
    serve(*saving, env=manager.variables)
    assert manager.until("EXTEND_TIMEOUT_USEC")[-2:] == [
        "STATUS=Loading the checkpoint",
        "EXTEND_TIMEOUT_USEC=120000000",
    ]


def test_the_watchdog_starves_while_the_writer_is_stuck(broker, serve, manager):
    """The writer logs each reject, and so hangs on a log that nobody reads."""
    (port,) = free_ports(1)
    daemon = serve(
        "--set=log.level=debug", env=manager.variables, stderr=subprocess.PIPE, port=port
    )
    daemon.port = port
    manager.until("READY=1")
    for _ in range(2000):
        broker.send("{")
    broker.flush()
    wait_for(lambda: not manager.next(1.5))
    assert daemon.get("/v1/status")["rejected"] < 2000

    with subprocess.Popen(["cat"], stdin=daemon.process.stderr, stdout=subprocess.DEVNULL):
        manager.until("WATCHDOG=1")
        manager.socket.close()
        assert daemon.stop() == 0
    daemon.process.stderr.close()


def test_a_router_reports_too(small_daemon, route, manager):
    route([small_daemon], env=manager.variables)
    assert "STATUS=Routing: 1 of 1 shards are ready" in manager.until("READY=1")
    manager.until("WATCHDOG=1")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_sigterm_fails_readiness_drains_and_then_checkpoints(broker, serve, saving):
    daemon = serve(*saving, "--set=http.drain_timeout=1m", "--set=http.stop_delay=4s")
    daemon.catch_up(broker)
    query = {"vector": [1, 0], "after": [{"topic": "ads", "partition": 0, "offset": 0}]}
    waiting = daemon.connect()
    waiting.request("POST", "/v1/search", json.dumps({**query, "timeout_ms": 60000}))
    wait_for(lambda: daemon.metrics()["shelflife_http_waiting_requests"] == 1)
    daemon.process.terminate()
    wait_for(lambda: daemon.request("GET", "/readyz")[0] == 503)
    assert (daemon.get("/v1/status")["ready"], daemon.everything()) == (False, set())
    wait_for(lambda: not is_listening(daemon.port))  # now only the request keeps it going

    broker.send({"id": "last", "vector": [1, 0]}, partition=0)
    broker.flush()
    assert json.load(waiting.getresponse())["results"][0]["id"] == "last"
    assert daemon.process.wait(60) == 0
    broker.go_down()
    restarted = serve(*saving, "--set=checkpoint.broker_wait=0s")
    assert wait_for(restarted.everything) == {"last"}
