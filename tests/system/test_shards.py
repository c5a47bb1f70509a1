"""Shards, and the router in front of them."""

import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import quote

import pytest
from cluster import free_ports
from daemon import run, wait_for
from reference_model import DIM, ReferenceModel

SEARCH, BATCH = "/v1/search", "/v1/search/batch"
# XXH3-64 of each, from the reference implementation. These never change.
HASHES = {
    "a": 0xE6C632B61E964E1F,
    "b": 0x575A0B1C44D8843F,
    "c": 0x8C40219A46B9F81B,
    "ad-0": 0x29C7AFFE9A2E3487,
    "ad-7": 0x1BD2B38FD74193FD,
    "ad-9": 0x2C6D87B783065752,
    "17": 0xA24B1D542CEDE2DB,
    "ad-17": 0xF5A544A00E6F6196,
    "é": 0xF7940A006CF10CB3,
    "product-0": 0xC004091C68589355,
    "18446744073709551615": 0x9131AB7296C23377,
}


def shard_of(name, shards):
    return (HASHES[name] >> 32) * shards >> 32


def test_an_id_falls_to_one_shard_and_a_reject_is_counted_once(broker, serve, saving):
    for name in HASHES:
        broker.send({"vector": [1, 0], "other": [1, "]"], "id": name}, key="not the id")
    broker.send({"id": "a", "vector": [1, None]})
    broker.send('{"id":"a","vector":[1,')
    for index in range(3):
        daemon = serve("--shard", f"{index}/3", *(saving if index == 2 else []))
        status = daemon.catch_up(broker)
        own = {name for name in HASHES if shard_of(name, 3) == index}
        assert (status["shard"], daemon.everything()) == (f"{index}/3", own)
        assert status["rejected"] == (index == 0) + ("a" in own)
        skipped = daemon.metrics()["shelflife_skipped_records_total"]
        assert 0 < skipped == len(HASHES) + 2 - len(own) - status["rejected"]
    daemon.stop()
    assert serve("--shard", "2/3", *saving).catch_up(broker)["items"] == len(own)


def test_a_checkpoint_is_for_its_own_shard(broker, serve, saving):
    daemon = serve("--shard", "1/2", *saving)
    daemon.catch_up(broker)
    daemon.stop()
    for shard in ("0/2", "1/3", "0/1"):
        other = serve("--shard", shard, *saving)
        assert (other.process.wait(60), "give --shard 1/2" in other.log()) == (2, True)


def assert_alike(router, single, model, count):
    queries = [{**model.query(), "exact": True, "include_metadata": True} for _ in range(count)]
    for query in queries:
        ours, theirs = (each.request("POST", SEARCH, query)[1] for each in (router, single))
        assert ours | {"snapshot": 0} == theirs | {"snapshot": 0}, query
    batch = {"queries": [*queries[:20], {"id": "nobody"}]}
    ours, theirs = (each.request("POST", BATCH, batch)[1]["responses"] for each in (router, single))
    assert [each.get("results", each) for each in ours] == [e.get("results", e) for e in theirs]


def test_answers_equal_a_single_index(broker, serve, route):
    model = ReferenceModel(broker)
    model.change(900, among=1000)
    odd_ids = ["a/b", "..", "100% ?#", "é\0", "x" * 256]
    for name in odd_ids + [f"duplicate-{number}" for number in range(30)]:
        broker.send({"id": name, "vector": [1] * DIM})
    broker.send("{")
    single = serve(dim=DIM)
    router = route([serve("--shard", f"{index}/3", dim=DIM) for index in range(3)])
    ours, theirs = router.catch_up(broker), single.catch_up(broker)
    assert all(ours[name] == theirs[name] for name in ("items", "dim", "metric", "rejected"))
    assert_alike(router, single, model, 150)
    ties = {"vector": [1] * DIM, "k": 20, "exact": True}
    assert router.search(**ties) == single.search(**ties)

    paths = [f"/v1/items/{quote(name, safe='')}" for name in [*odd_ids, "nobody", ""]]
    for path in [*paths, "/v1/rejects", "/readyz"]:
        assert router.request("GET", path) == single.request("GET", path)
    late = {"after": [{"topic": "ads", "partition": 0, "offset": 10**9}], "timeout_ms": 10}
    unknown = {"after": [{"topic": "other", "partition": 0, "offset": 0}]}
    for wrong in ({"id": "nobody"}, {"vector": [1]}, {"id": "..", **late}, {"id": "..", **unknown}):
        assert router.request("POST", SEARCH, wrong) == single.request("POST", SEARCH, wrong)
    earlier = router.request("POST", SEARCH, ties)[1]["snapshot"]
    empty = router.request("POST", BATCH, {"queries": []})[1]
    assert empty["responses"] == []
    assert 0 < earlier <= empty["snapshot"] <= router.request("POST", SEARCH, ties)[1]["snapshot"]

    boosted = {"vector": model.vector(), "boost": {"field": "weight"}, "candidates": 2000}
    assert router.search(**boosted, exact=True) == single.search(**boosted, exact=True)

    with closing(router.connect()) as connection:
        after = [{"topic": "ads", "partition": 1, "offset": broker.flush()["ads", 1]}]
        query = {"id": "new", "k": 1, "after": after, "timeout_ms": 30000}
        connection.request("POST", SEARCH, json.dumps(query))
        broker.send({"id": "new", "vector": [2] * DIM}, partition=1)
        broker.flush()
        assert json.load(connection.getresponse())["results"][0]["score"] == 1


@pytest.mark.unsanitized
def test_an_answer_may_be_larger_than_any_request(broker, serve, route):
    ReferenceModel(broker).change(1000, among=10**9)
    router = route([serve(dim=DIM)], "--set=route.timeout=1h")
    router.catch_up(broker)
    body = router.request("POST", BATCH, {"queries": [{"vector": [1] * DIM, "k": 1000}] * 150})[1]
    assert [len(each["results"]) for each in body["responses"]] == [1000] * 150


def test_a_slow_or_dead_replica_and_then_none(broker, serve, route):
    for name in HASHES:
        broker.send({"id": name, "vector": [1, 0]})
    kept, lost = ([name for name in HASHES if shard_of(name, 2) == index] for index in range(2))
    backends = [serve("--shard", shard) for shard in ("0/2", "1/2", "1/2")]
    router = route(backends, "--set=route.timeout=3s")
    wait_for(lambda: all(each["ready"] for each in router.catch_up(broker)["backends"]))
    with backends[1].paused():
        for _ in range(4):
            assert router.everything() == set(HASHES)
    assert router.metrics()["shelflife_router_hedges_total"] > 0
    backends[1].kill()
    for _ in range(4):
        assert router.everything() == set(HASHES)

    with backends[2].paused():
        status, body = router.request("POST", SEARCH, {"vector": [1, 0]})
        assert (status, "shard 1/2" in body["error"]["message"]) == (503, True)
        queries = [{"id": name, "allow_partial": True} for name in (lost[0], kept[0])]
        stranded, answered = router.request("POST", BATCH, {"queries": queries})[1]["responses"]
    assert (stranded["error"]["code"], len(answered["results"])) == ("unavailable", len(kept) - 1)
    backends[2].kill()
    wait_for(lambda: router.request("GET", "/readyz")[0] == 503)
    assert router.metrics()['shelflife_router_ready_replicas{shard="1"}'] == 0
    partial = {"vector": [1, 0], "allow_partial": True}
    body = router.request("POST", SEARCH, partial)[1]
    assert ([r["id"] for r in body["results"]], body["missing_shards"]) == (sorted(kept), [1])
    assert router.request("GET", f"/v1/items/{quote(lost[0])}")[0] == 503
    assert router.request("POST", BATCH, {"queries": [partial, {"vector": [1, 0]}]})[0] == 503


@pytest.mark.parametrize("flags", [["--shard", "1/3"], ["--dim", 3], ["--metric", "l2"]])
def test_backends_that_disagree_are_refused(serve, route, flags):
    first, (port,) = serve("--shard", "0/2"), free_ports(1)
    running = route([first, f"127.0.0.1:{port}/"])
    running.url()
    other = serve("--shard", "1/2", *flags, port=port)
    running.await_log("but http://127.0.0.1:.* had 2, 2 and cosine")
    assert running.request("POST", SEARCH, {"vector": [1, 0]})[0] == 503
    refused = route([first, other])
    assert (refused.process.wait(60), "is refused: it has" in refused.log()) == (2, True)


def test_backends_must_have_the_same_item_topics(broker, serve, route):
    for topic in ("mirror", "ends", "offers"):
        broker.create(topic)
    first, mirror = serve(topics="ads,offers"), serve(topics="mirror,offers")
    alike = serve("--set=kafka.expiry_topics=ends", topics="offers,ends,ads")
    assert alike.get("/v1/status")["item_topics"] == ["ads", "offers"]
    for router in (route([first, alike]), route([first, mirror], "--set=route.mixed_topics=true")):
        wait_for(lambda r=router: all(each["ready"] for each in r.get("/v1/status")["backends"]))
    refused = route([first, mirror])
    refused.await_log("it has the item topics .*; if they hold the same items, set route.mixed_t")
    assert all(topics in refused.log() for topics in ('["ads","offers"]', '["mirror","offers"]'))
    assert refused.process.wait(60) == 2


def test_a_backend_refuses_what_is_meant_for_another_shard(small_daemon):
    small_daemon.headers = {"Shelflife-Shard": "1/2 2 cosine"}
    assert small_daemon.request("POST", SEARCH, {"id": "e"})[0] == 503


@pytest.mark.unsanitized
def test_a_routers_request_may_be_twice_as_large_and_no_more(small_daemon):
    small_daemon.headers = {"Shelflife-Shard": "0/1 2 cosine"}
    for values, answer in [(2_000_000, (400, "object")), (2_000_001, (413, "limit of 2000000"))]:
        status, body = small_daemon.request("POST", SEARCH, "[" + '"",' * (values - 2) + '""]')
        assert (status, answer[1] in body["error"]["message"]) == (answer[0], True)
    assert small_daemon.request("POST", "/v1/count", b"{}".ljust(64 << 20))[1]["count"] == 4
    small_daemon.headers["Content-Length"] = (64 << 20) + 1
    status, body = small_daemon.request("POST", SEARCH)
    assert (status, "limit of 64 MiB" in body["error"]["message"]) == (413, True)


def test_a_stall_of_the_router_is_not_blamed_on_a_backend(small_daemon, route):
    """The test plays the backend, so it knows when a poll is under way."""
    status = json.dumps(small_daemon.get("/v1/status")).encode()
    head = b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: %d\r\n\r\n" % len(status)

    def next_poll():
        poll = backend.accept()[0]
        assert poll.recv(4096).startswith(b"GET /v1/status")
        return poll

    with socket.create_server(("127.0.0.1", 0)) as backend:
        backend.settimeout(60)
        router = route([f"127.0.0.1:{backend.getsockname()[1]}"])
        with next_poll() as poll:
            poll.sendall(head + status)
        router.url()
        with next_poll() as poll, router.paused():
            poll.sendall(head + status)
            time.sleep(2.2)  # which is longer than a poll may take
            before = router.log()
        with next_poll():  # so the router has judged the last one
            assert "in time" not in router.log().removeprefix(before)
            router.await_log("in time")  # this one does go unanswered


def test_the_key_and_tls_on_both_sides(broker, serve, route, secured, tmp_path):
    flags, trust = secured
    broker.send({"id": "a", "vector": [1, 0]})
    backend = serve(*flags)
    authority = f"--set=route.ca_file={tmp_path}/tls/certificate.pem"
    router = trust(route([backend], *flags, authority))
    router.catch_up(broker)
    assert router.everything() == {"a"}
    router.headers = {}
    assert router.request("GET", "/v1/items/a")[0] == 401
    for given, cause in (([], "certificate"), ([authority], "refuses the router's key")):
        lacking = route([backend], *given)
        wait_for(lambda lacking=lacking, cause=cause: cause in lacking.problem())
        assert lacking.everything() is None


def test_bad_backends_and_shards():
    for arguments, cause in [
        (["route"], "--backend URL is required"),
        (["route", "--backend", "ftp://127.0.0.1"], "is not a URL"),
        (["check-config", "--backend", "http://me:hunter2@127.0.0.1"], "cannot hold a password"),
        (["serve", "--shard", "3/3"], "like 0/3"),
    ]:
        result = run(*arguments)
        assert (result.returncode, cause in result.stderr) == (2, True)
        assert "hunter2" not in result.stderr
    shown = run(
        "check-config", "--backend", "a:1", "--backend", "b:2", SHELFLIFE_ROUTE_BACKENDS="c"
    )
    assert "backends = a:1,b:2\n" in shown.stdout


@pytest.mark.kafka
def test_killing_each_replica_in_turn_fails_no_query(kafka, follow, route, tmp_path):
    topic, ports = kafka.topic(3), free_ports(6)
    model, done = ReferenceModel(topic), threading.Event()
    model.change(1000, among=1500)
    topic.flush()

    def replica(number):
        flags = ["--shard", f"{number // 2}/3", "--data-dir", tmp_path / f"replica-{number}"]
        flags += ["--dim", DIM, "--set=checkpoint.interval=1s"]
        return follow(topic, *flags, port=ports[number])

    def await_all_ready():
        wait_for(lambda: all(each["ready"] for each in router.get("/v1/status")["backends"]))

    def churn():
        while not done.wait(0.02):
            model.change(5, among=1500)
            topic.flush()

    def load(seed):
        asker, count = ReferenceModel(None, seed), 0
        with closing(router.connect()) as connection:
            while not done.is_set():
                status, body = router.request(
                    "POST", SEARCH, {"vector": asker.vector()}, connection
                )
                assert (status, len(body.get("results", []))) == (200, 10), body
                count += 1
        return count

    replicas = [replica(number) for number in range(6)]
    router = route(replicas)
    await_all_ready()
    with ThreadPoolExecutor(3) as pool:
        churning, loads = pool.submit(churn), [pool.submit(load, seed) for seed in (2, 3)]
        try:
            for kills in range(60):
                number = kills % 6
                # A poll can notice a death before any query does.
                if kills >= 6 and router.metrics()["shelflife_router_failovers_total"]:
                    break
                replicas[number].kill()
                wait_for(lambda n=number: not router.get("/v1/status")["backends"][n]["ready"])
                replicas[number] = replica(number)
                await_all_ready()
        finally:
            done.set()
        churning.result()
        assert all(each.result() > 50 for each in loads)
    assert router.metrics()["shelflife_router_failovers_total"] > 0

    single = follow(topic, "--dim", DIM)
    assert router.catch_up(topic)["items"] == single.catch_up(topic)["items"] == len(model.items)
    assert_alike(router, single, model, 40)


def test_the_status_has_each_ready_backends_staleness_and_joins(broker, serve, route):
    def backend():
        return router.get("/v1/status")["backends"][0]

    broker.create("prices")
    broker.send({"price": 1}, "prices", "a")
    daemon = serve("--set=join.offer.topic=prices")
    router = route([daemon])
    router.catch_up(broker)
    wait_for(lambda: backend().get("joins") == [{"name": "offer", "topic": "prices", "rows": 1}])
    wait_for(lambda: backend().get("staleness_seconds") is not None)
    assert daemon.stop() == 0
    wait_for(lambda: not backend()["ready"])
    assert not backend().keys() & {"joins", "staleness_seconds"}
