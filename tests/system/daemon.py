"""The real binary, as a child process on loopback."""

import http.client
import json
import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from broker import encode
from contract import ROOT, Contract

BINARY = os.environ.get("TEST_BINARY", str(ROOT / "build/shelflife"))
LIBRARIES = os.environ.get("TEST_LIBRARY_PATH")  # for the binary alone
LAUNCHER = ["env", f"LD_LIBRARY_PATH={LIBRARIES}"] if LIBRARIES else []
TIMEOUT = float(os.environ.get("TEST_TIMEOUT", "60"))


def wait_for(condition, seconds=TIMEOUT):
    """Asks less often as the wait grows, to leave the CPU to what it waits for."""
    start = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - start
        assert waited < seconds, "timed out"
        time.sleep(min(0.01 + waited / 100, 0.05))
    return result


def run(*arguments, **variables):
    return subprocess.run(
        [*LAUNCHER, BINARY, *map(str, arguments)],
        env={**os.environ, **variables},
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )


def mounting(path, target):
    """A wrapper for a daemon that alone sees `path` at `target`. Without one, skips the test."""
    script = f'mount --bind "$0" {target} && exec "$@"'
    wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, path]
    trial = subprocess.run([*wrapper, "true"], capture_output=True, timeout=60, check=False)
    if trial.returncode:
        pytest.skip(f"no mount namespace can be made: {trial.stderr.decode()}")
    return wrapper


class Daemon:
    def __init__(self, arguments, log_path, wrapper=(), port=0, binary=BINARY, **options):
        self.log_path = log_path
        self.host = options.pop("host", "127.0.0.1")
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                [
                    *LAUNCHER,
                    *wrapper,
                    binary,
                    *map(str, arguments),
                    "--listen",
                    f"{self.host}:{port}",
                ],
                **{"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **options},
            )
        self.port = None
        self.connection = None
        self.last_asked_at = time.monotonic()
        self.contract = Contract()
        self.headers = {}
        self.tls = None  # an SSLContext
        self.shards = [self]  # a router has others

    def log(self):
        return self.log_path.read_text()

    def await_log(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.log())
            assert match or not ended, self.log()
            return match

        return wait_for(found)

    def url(self):
        return self.await_log(r"listening on (https?://\S+) ")[1]

    def connect(self):
        self.port = self.port or int(self.url().rpartition(":")[2])
        if self.tls:
            return http.client.HTTPSConnection(
                self.host, self.port, timeout=TIMEOUT, context=self.tls
            )
        return http.client.HTTPConnection(self.host, self.port, timeout=TIMEOUT)

    def kept_connection(self):
        """It is opened anew after a pause in which the daemon may have closed it as idle."""
        self.connection = self.connection or self.connect()
        if time.monotonic() - self.last_asked_at > 30:
            self.connection.close()
        self.last_asked_at = time.monotonic()
        return self.connection

    def request(self, method, path, body=None, connection=None):
        """Returns the status and the body, parsed if it is JSON."""
        connection = connection or self.kept_connection()
        connection.request(method, path, encode(body), self.headers)
        response = connection.getresponse()
        text = response.read().decode()
        is_json = text and response.getheader("Content-Type") == "application/json"
        answer = json.loads(text) if is_json else text
        self.contract.check(method, path, body, response, answer)
        return response.status, answer

    def get(self, path):
        status, body = self.request("GET", path)
        assert status == 200, body
        return body

    def search(self, **query):
        status, body = self.request("POST", "/v1/search", query)
        assert status == 200, body
        return body["results"]

    def ids(self, **query):
        return [result["id"] for result in self.search(**query)]

    def pages(self, **query):
        while True:
            status, body = self.request("POST", "/v1/list", query)
            assert status == 200, body
            yield body["items"]
            if body["cursor"] is None:
                return
            query["cursor"] = body["cursor"]

    def everything(self):
        """The ids of a small catalog in two dimensions, or None while it is not ready."""
        status, body = self.request("POST", "/v1/search", {"vector": [1, 0], "k": 1000})
        assert status in (200, 503), body
        return {result["id"] for result in body["results"]} if status == 200 else None

    def staleness(self):
        return self.get("/v1/status")["staleness_seconds"]

    def problem(self):
        """That of a router's first backend."""
        return self.get("/v1/status")["backends"][0].get("problem")

    def gaps(self):
        return self.metrics()["shelflife_log_gaps_total"]

    def warnings(self):
        return {each["code"]: each["message"] for each in self.get("/v1/status")["warnings"]}

    def await_warning(self, code):
        return wait_for(lambda: self.warnings().get(code))

    def checkpoint(self):
        before = self.metrics()["shelflife_checkpoints_total"]
        self.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: self.metrics()["shelflife_checkpoints_total"] > before)

    def metrics(self):
        lines = [line for line in self.get("/metrics").splitlines() if not line.startswith("#")]
        return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}

    def catch_up(self, broker):
        """Waits until queries see all that was sent, and returns the status."""
        ends = broker.flush()

        def caught_up():
            status = self.get("/v1/status")
            seen = {(p["topic"], p["partition"]): p["offset"] for p in status["partitions"]}
            done = all(seen.get(partition, 0) >= end for partition, end in ends.items())
            return status["ready"] and done and status

        return wait_for(caught_up)

    def await_repairs(self):
        wait_for(lambda: self.metrics()["shelflife_repair_backlog"] == 0)

    def threads(self, name):
        """Returns the folder under /proc of each thread that has the name."""
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        named = [task for task in tasks if (task / "comm").read_text().strip() == name]
        assert named, f"no thread is named {name}"
        return named

    def await_rest(self, name):
        """Waits until those threads are asleep at 20 looks in a row. One that spins never is."""
        threads, looks = self.threads(name), 0

        def has_rested():
            nonlocal looks
            states = {(thread / "stat").read_text().split()[2] for thread in threads}
            looks = looks + 1 if states == {"S"} else 0
            return looks == 20

        wait_for(has_rested)

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.process.kill()
        assert self.process.wait() == -signal.SIGKILL, self.log()

    def stop(self):
        """Sends SIGTERM, and returns the exit status. A sanitizer's report makes it non-zero."""
        if self.connection:
            self.connection.close()
        self.process.terminate()
        try:
            return self.process.wait(timeout=7)
        finally:
            self.process.kill()
            self.process.wait()
