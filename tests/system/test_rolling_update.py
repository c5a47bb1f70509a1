"""Backends that come back at new addresses, as pods do. The router has its own /etc/hosts."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from cluster import free_ports
from daemon import mounting, wait_for

LINE = 64
RECOVERY = 20  # seconds: far more than it takes, and far less than libcurl's default of 60


class Hosts:
    """Each pod has a line that is rewritten in place, so the others are never missing."""

    def __init__(self, path):
        self.path = path
        path.touch()
        self.wrapper = mounting(path, "/etc/hosts")

    def point(self, pod, address):
        with self.path.open("r+") as file:
            file.seek(pod * LINE)
            file.write(f"{address} pod-{pod}".ljust(LINE - 1) + "\n")


@pytest.fixture
def hosts(tmp_path):
    return Hosts(tmp_path / "hosts")


def await_backend(router, pod, ready):
    wait_for(lambda: router.get("/v1/status")["backends"][pod]["ready"] == ready, RECOVERY)


def test_a_rolling_update_fails_no_query(broker, serve, route, hosts):
    for name in "abc":
        broker.send({"id": name, "vector": [1, 0]})
    ports, done = free_ports(4), threading.Event()

    def start_pod(pod, address):
        backend = serve("--shard", f"{pod // 2}/2", host=address, port=ports[pod])
        hosts.point(pod, address)
        backend.catch_up(broker)
        return backend

    def load():
        count = 0
        with closing(router.connect()) as connection:
            while not done.wait(0.005):
                status, body = router.request("POST", "/v1/search", {"id": "a"}, connection)
                assert (status, len(body.get("results", []))) == (200, 2), body
                count += 1
        return count

    pods = [start_pod(pod, "127.0.0.2") for pod in range(4)]
    router = route([f"pod-{pod}:{ports[pod]}" for pod in range(4)], wrapper=hosts.wrapper)
    router.catch_up(broker)
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(load)
        try:
            for pod in range(4):
                assert pods[pod].stop() == 0
                await_backend(router, pod, ready=False)
                pods[pod] = start_pod(pod, "127.0.0.3")
                await_backend(router, pod, ready=True)
        finally:
            done.set()
        assert loading.result() > 0


def test_the_connections_to_a_machine_that_vanished_are_not_used(broker, serve, route, hosts):
    broker.send({"id": "a", "vector": [1, 0]})
    (port,) = free_ports(1)
    old, new = (serve(host=address, port=port) for address in ("127.0.0.2", "127.0.0.3"))
    hosts.point(0, old.host)
    router = route([f"pod-0:{port}"], "--set=http.threads=1", wrapper=hosts.wrapper)
    router.catch_up(broker)
    new.catch_up(broker)
    assert router.everything() == {"a"}
    with old.paused():
        await_backend(router, 0, ready=False)
        hosts.point(0, new.host)
        await_backend(router, 0, ready=True)
        assert router.everything() == {"a"}
