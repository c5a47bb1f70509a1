"""No client and no shard can stall the rest."""

import gzip
import http.client
import http.server
import json
import os
import socket
import threading
import urllib.error
import urllib.request
from collections import Counter
from contextlib import ExitStack, closing

import pytest
from daemon import mounting, run, wait_for

from bench.crowd import HEAVY_FILTER, HEAVY_METADATA, Crowd, client_hello, request

EAST = {"vector": [1, 0]}
SEARCH, BATCH = "/v1/search", "/v1/search/batch"
ENDLESS = {"queries": [EAST | {"exact": True, "filter": HEAVY_FILTER}] * 500}
HEAVY_ITEMS = 300


def send_heavy_items(broker, first):
    for number in range(first, first + HEAVY_ITEMS):
        broker.send({"id": number, "vector": [1, number], "metadata": HEAVY_METADATA})


@pytest.fixture
def heavy(broker):
    send_heavy_items(broker, 0)
    return broker


def send(server, stack, path, body):
    client = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=60))
    client.sendall(request(path, body))
    return client


def is_waiting(client):
    client.setblocking(False)
    try:
        return not client.recv(1, socket.MSG_PEEK)
    except BlockingIOError:
        return True
    finally:
        client.setblocking(True)


def cpu_seconds(daemon, name):
    stats = [(task / "schedstat").read_text() for task in daemon.threads(name)]
    return sum(int(stat.split()[0]) for stat in stats) / 1e9


def niceness(daemon, name):
    return os.getpriority(os.PRIO_PROCESS, int(daemon.threads(name)[0].name))


def await_work(daemon):
    before = cpu_seconds(daemon, "http-worker")
    wait_for(lambda: cpu_seconds(daemon, "http-worker") > before + 0.5)


def test_a_costly_filter_leaves_the_connections_thread_and_lets_the_writer_pass(heavy, serve):
    daemon = serve("--set=http.threads=1")
    slow = {"filter": {"$or": [{"numbers": {"$gt": 5000 + n, "$lt": -n}} for n in range(250)]}}
    asked = {SEARCH: EAST | slow, "/v1/count": slow, "/v1/list": slow}

    def event_passes_the_requests(name):
        """False if a request ended too soon to tell."""
        http_before = cpu_seconds(daemon, "http")
        work_before = cpu_seconds(daemon, "http-worker")

        def work():
            return cpu_seconds(daemon, "http-worker") - work_before

        with ExitStack() as stack:
            clients = [send(daemon, stack, path, body) for path, body in asked.items()]
            wait_for(lambda: work() > 0.5 or not all(map(is_waiting, clients)))
            if work() <= 0.5:
                return False
            assert cpu_seconds(daemon, "http") - http_before < work() / 4
            assert niceness(daemon, "http-worker") > niceness(daemon, "writer")
            heavy.send(EAST, key=name)
            heavy.flush()
            wait_for(lambda: name in daemon.ids(**EAST, k=10))
            return all(map(is_waiting, clients))

    # The catalog doubles until the requests outlast an event, however fast the daemon filters.
    items = HEAVY_ITEMS
    daemon.catch_up(heavy)
    while not event_passes_the_requests(f"new-{items}"):
        assert items < 64 * HEAVY_ITEMS, "no event was seen while the requests were under way"
        for first in range(items, 2 * items, HEAVY_ITEMS):
            send_heavy_items(heavy, first)
            daemon.catch_up(heavy)
        items *= 2


@pytest.mark.unsanitized  # under which a short job can take as long as a long one
def test_work_stops_with_its_client_and_short_jobs_pass_long_ones(heavy, front):
    server = front("--set=http.threads=1", "--set=route.timeout=10m")
    server.catch_up(heavy)
    with ExitStack() as stack:
        clients = [send(server, stack, BATCH, ENDLESS) for _ in range(5)]
        late = {"after": [{"topic": "ads", "partition": 0, "offset": 10**6}], "timeout_ms": 60000}
        clients.append(send(server, stack, SEARCH, EAST | late))
        wait_for(lambda: server.metrics()["shelflife_http_waiting_requests"] == 6)
        for _ in range(20):
            boosted = EAST | {"boost": {"field": "bid", "candidates": 1000}}
            assert server.request("POST", BATCH, {"queries": [boosted]})[0] == 200
        assert all(map(is_waiting, clients))
    wait_for(lambda: server.metrics()["shelflife_http_cancellations_total"] >= 6, 50)
    wait_for(lambda: server.metrics()["shelflife_http_memory_bytes"] < 1 << 20)


def test_a_job_that_waits_behind_a_long_one_ends_with_its_client(heavy, serve):
    daemon = serve("--set=http.threads=1")
    daemon.catch_up(heavy)
    with ExitStack() as stack:
        stays = send(daemon, stack, BATCH, ENDLESS)
        await_work(daemon)
        with ExitStack() as inner:
            send(daemon, inner, BATCH, ENDLESS)
            await_work(daemon)
            await_work(daemon)
        wait_for(lambda: daemon.metrics()["shelflife_http_waiting_requests"] == 1)
        assert is_waiting(stays)


def test_work_stops_at_its_deadline(heavy, serve):
    daemon = serve("--set=http.query_timeout=1s")
    daemon.catch_up(heavy)
    status, body = daemon.request("POST", BATCH, ENDLESS)
    assert (status, "http.query_timeout" in body["error"]["message"]) == (504, True)


def test_a_paused_handshake_takes_no_cpu_and_can_be_stopped(serve, secured, broker):
    flags, trust = secured
    daemon = trust(serve(*flags))
    daemon.catch_up(broker)
    with ExitStack() as stack:
        for opening in (client_hello(), client_hello()[:20]):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port)))
            client.sendall(opening)
        assert daemon.request("GET", "/healthz", connection=daemon.connect())[0] == 200
        daemon.await_rest("http")
        assert daemon.stop() == 0


@pytest.mark.unsanitized
def test_answers_and_scratch_memory_are_within_the_limit_and_given_back(heavy, serve):
    daemon = serve("--set=http.memory_limit=160MiB")
    daemon.catch_up(heavy)

    def grown():
        return (daemon.metrics()["shelflife_resident_memory_bytes"] - idle) / 2**20

    idle = daemon.metrics()["shelflife_resident_memory_bytes"]
    large = EAST | {"k": 300, "include_metadata": True}
    with ExitStack() as stack:
        clients = [send(daemon, stack, BATCH, {"queries": [large] * 20}) for _ in range(24)]
        heads = [client.recv(400) for client in clients]
        assert {head[9:12] for head in heads} == {b"200", b"503"}
        assert 25 < grown() < 160
        assert daemon.ids(**EAST, k=1) == ["0"]
    wait_for(lambda: daemon.metrics()["shelflife_http_memory_bytes"] < 1 << 20)
    status, body = daemon.request("POST", BATCH, {"queries": [large] * 100})
    assert (status, "http.memory_limit" in body["error"]["message"]) == (413, True)
    for _ in range(5):
        many = {"queries": [EAST | {"k": 1, "exclude": ["an id"] * 500}] * 1000}
        assert daemon.request("POST", BATCH, many)[0] == 200
    assert grown() < 25


def test_a_router_takes_half_of_its_container_though_its_settings_name_brokers(route, tmp_path):
    for name in "memory.max", "memory/memory.limit_in_bytes":
        (file := tmp_path / "cgroup" / name).parent.mkdir(exist_ok=True)
        file.write_text(f"{16 << 20}\n")
    wrapper = mounting(tmp_path / "cgroup", "/sys/fs/cgroup")
    router = route(["http://127.0.0.1:1"], "--set=kafka.brokers=127.0.0.1:1", wrapper=wrapper)
    status, body = router.request("POST", SEARCH, EAST | {"exclude": ["x" * 100] * 70_000})
    assert status == 413
    assert "http.memory_limit (8 MiB)" in body["error"]["message"]


def test_bodies_as_clients_and_proxies_send_them(small_daemon):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for body in (b" " * (80 << 20), iter([b" " * (1 << 20)] * 80)):
        with pytest.raises(urllib.error.HTTPError, match="413"):
            opener.open(small_daemon.url() + SEARCH, body)
    plain = json.dumps(EAST).encode()
    assert small_daemon.request("POST", f"http://elsewhere:1{SEARCH}", plain)[0] == 200
    small_daemon.headers = {"Content-Encoding": "gzip"}
    bodies = {
        gzip.compress(plain): 200,
        gzip.compress(plain[:5]) + gzip.compress(plain[5:]): 200,
        gzip.compress(plain)[:-3]: 400,
        plain: 400,
        gzip.compress(b" " * (33 << 20)): 413,
    }
    assert {body: small_daemon.request("POST", SEARCH, body)[0] for body in bodies} == bodies


def test_cors_is_off_until_origins_are_named(small_daemon, route, key_file):
    def headers(server, method, origin):
        with closing(server.connect()) as connection:
            connection.request(method, SEARCH, json.dumps(EAST), {"Origin": origin})
            response = connection.getresponse()
            return response.status, response.getheader("Access-Control-Allow-Origin")

    shop = "https://shop.example"
    assert headers(small_daemon, "OPTIONS", shop) == (405, None)
    assert headers(small_daemon, "POST", shop) == (200, None)
    flags = (
        "--set=http.cors_origins=http://a.example, https://Shop.example:443/",
        f"--set=http.api_key_file={key_file}",
    )
    router = route([small_daemon], *flags)
    assert headers(router, "OPTIONS", shop) == (204, shop)
    assert headers(router, "POST", shop) == (401, shop)
    for other in ("https://shop.exam", "https://shop.example.org", "http://shop.example", "null"):
        assert headers(router, "OPTIONS", other) == (401, None)
    assert (
        "no path"
        in run("check-config", "--backend=a:1", "--set=http.cors_origins=shop.example").stderr
    )


def test_a_hung_shard_delays_no_partial_answer(broker, serve, route):
    shards = [serve("--shard", f"{index}/2") for index in range(2)]
    router = route(shards, "--set=route.timeout=10m")
    router.catch_up(broker)
    with shards[1].paused():
        for _ in range(20):
            body = router.request("POST", SEARCH, EAST | {"allow_partial": True})[1]
            assert body["missing_shards"] == [1]
    wait_for(
        lambda: (
            router.request("POST", SEARCH, EAST | {"allow_partial": True})[1]["missing_shards"]
            == []
        )
    )


def test_a_proxys_error_page_is_not_passed_on(small_daemon, route):
    status = json.dumps(small_daemon.get("/v1/status")).encode()

    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(status)

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(403)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        router = route([f"127.0.0.1:{proxy.server_port}"])
        wait_for(lambda: router.request("GET", "/readyz")[0] == 200)
        code, body = router.request("POST", SEARCH, EAST)
        proxy.shutdown()
    assert (code, "proxy" in body["error"]["message"]) == (503, True)


def test_the_router_answers_what_one_daemon_does(broker, front):
    deep = json.loads('{"a":' * 30 + "1" + "}" * 30)
    broker.send(EAST | {"metadata": deep}, key="deep")
    for number in range(4000):
        tags = [number % 400, number * 7 % 1500]
        broker.send(
            {"vector": [1, 1 + number / 100], "metadata": {"tags": tags, "n": number}},
            key=str(number),
        )
    server = front("--set=http.max_connections=16")
    server.catch_up(broker)
    assert server.search(**EAST, k=1, include_metadata=True)[0]["metadata"] == deep
    assert len(server.ids(**EAST, k=1000, filter={"$or": [{"n": n} for n in range(256)]})) == 256

    before = server.metrics().get("shelflife_router_backend_requests_total", 0)
    used, expected = Counter(), ["deep"]
    for number in range(4000):
        tags = {number % 400, number * 7 % 1500}
        if all(used[tag] < 3 for tag in tags):
            used.update(tags)
            expected.append(str(number))
    grouped = server.ids(**EAST, k=1000, group_by={"field": "tags", "limit": 3}, exact=True)
    assert grouped == expected
    assert server.metrics().get("shelflife_router_backend_requests_total", 0) - before <= 3 * 3

    after = [{"topic": "ads", "partition": 0, "offset": broker.flush()["ads", 0]}]
    with ExitStack() as stack:
        clients = [
            send(server, stack, SEARCH, EAST | {"after": after, "timeout_ms": 60000})
            for _ in range(8)
        ]
        for _ in range(20):
            assert server.ids(**EAST, k=1) == ["deep"]
        broker.send(EAST, key="last", partition=0)
        broker.flush()
        assert [client.recv(12) for client in clients] == [b"HTTP/1.1 200"] * 8


@pytest.mark.unsanitized
def test_a_batch_by_id_grows_on_its_way_to_the_shards(broker, serve, route):
    for number in range(6):
        broker.send({"id": number, "vector": [number + 1] + [1] * 4095})
    shards = [serve("--shard", f"{index}/2", dim=4096) for index in range(2)]
    router = route(shards, "--set=route.timeout=1h")
    router.catch_up(broker)
    query = {"id": 0, "k": 1, "exclude": ["x" * 250] * 60}
    status, body = router.request("POST", BATCH, {"queries": [query] * 1000})
    assert (status, body["responses"][-1]["results"][0]["id"]) == (200, "1")


@pytest.mark.unsanitized
def test_a_batch_by_ids_never_holds_the_sums_of_all_its_queries(broker, serve, route):
    """They would take 26 MB, and four times that once parsed."""
    for number in range(12):
        broker.send({"id": number, "vector": [number + 1] + [1] * 4095})
    shards = [serve("--shard", f"{index}/2", dim=4096) for index in range(2)]
    router = route(shards, "--set=route.timeout=1h", "--set=http.memory_limit=128MiB")
    router.catch_up(broker)
    queries = [{"ids": [*range(left), *range(left + 1, 12)]} for left in range(12)] * 25
    status, body = router.request("POST", BATCH, {"queries": queries})
    assert status == 200, body
    found = [[result["id"] for result in each["results"]] for each in body["responses"]]
    assert found == [[str(left)] for left in range(12)] * 25


@pytest.mark.unsanitized
def test_the_router_merges_a_wide_batch_or_says_that_it_lacks_the_memory(broker, serve, route):
    for number in range(1000):
        broker.send({"id": number, "vector": [1, number / 100]})
    shards = [serve("--shard", f"{index}/4") for index in range(4)]
    batch = {"queries": [EAST | {"k": 150, "allow_partial": True}] * 300}
    for limit, statuses in [("100MiB", [200]), ("4MiB", [413, 503])]:
        router = route(shards, "--set=route.timeout=1h", f"--set=http.memory_limit={limit}")
        router.catch_up(broker)
        assert router.request("POST", BATCH, batch)[0] in statuses


def test_a_long_query_needs_memory_to_keep_its_snapshot(heavy, serve):
    """Once it is under way, unfinished uploads that are too small to refuse use up the limit."""
    tagged = range(HEAVY_ITEMS, HEAVY_ITEMS + 200)  # which fill some megabytes of the index
    for number in tagged:
        tags = list(range(number * 10**6, (number + 1) * 10**6, 1000))
        heavy.send({"id": number, "vector": [1, number], "metadata": {"tags": tags}})
    daemon = serve("--set=http.memory_limit=24MiB")
    daemon.catch_up(heavy)
    with ExitStack() as stack:
        client = send(daemon, stack, BATCH, {"queries": ENDLESS["queries"][:100]})
        await_work(daemon)
        while daemon.metrics()["shelflife_http_memory_bytes"] < 24 << 20:
            upload = socket.create_connection(("127.0.0.1", daemon.port), timeout=60)
            stack.enter_context(upload).sendall(request(SEARCH, {"id": "x" * 60_000})[:-1])
        for number in tagged:
            heavy.send({"op": "expire", "id": number})
        assert daemon.catch_up(heavy)["items"] == HEAVY_ITEMS
        response = http.client.HTTPResponse(client)
        response.begin()
        assert (response.status, b"are at http.memory_limit" in response.read()) == (503, True)


def test_no_written_score_is_under_min_score(broker, serve):
    for number in range(8):
        broker.send({"id": number, "vector": [0.5 - number * 2**-25, 0]})
    daemon = serve("--metric=ip")
    daemon.catch_up(broker)
    for place, result in enumerate(daemon.search(**EAST)):
        assert len(daemon.ids(**EAST, min_score=result["score"])) == place + 1


@pytest.mark.unsanitized
@pytest.mark.long
def test_plain_queries_and_events_go_on_beside_all_of_these(heavy, serve, secured):
    flags, trust = secured
    limits = "--set=http.memory_limit=128MiB", "--set=http.threads=2", "--set=index.threads=2"
    daemon = trust(serve(*flags[1:], *limits, wrapper=["prlimit", f"--data={600 << 20}"]))
    daemon.catch_up(heavy)
    crowd, sent = Crowd(daemon.port, [1, 0], daemon.tls), []

    def has_met_them_all():
        sent.append(name := f"plain-{len(sent)}")
        heavy.send({"id": name, "vector": [-1, len(sent)]}, partition=0)
        after = [{"topic": "ads", "partition": 0, "offset": heavy.flush()["ads", 0] - 1}]
        assert name in daemon.ids(vector=[-1, len(sent)], k=1000, after=after, timeout_ms=30000)
        assert len(daemon.ids(**EAST)) == 10
        assert daemon.get("/healthz")["healthy"]
        metrics = daemon.metrics()
        assert metrics["shelflife_resident_memory_bytes"] < 256 << 20
        met = {("unread", 200), ("unread", 503)} <= set(crowd.statuses)
        return met and metrics["shelflife_http_cancellations_total"] >= 8 and len(sent) >= 100

    with crowd.at_work():
        wait_for(has_met_them_all, 120)
