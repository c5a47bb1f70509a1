"""A whole feed in one request, on one daemon and through three shards."""

import base64
import math
import random
import struct
from collections import Counter
from contextlib import closing

import pytest
from daemon import wait_for
from reference_feeds import Feed
from reference_model import DIM, ReferenceModel

SEARCH, BATCH = "/v1/search", "/v1/search/batch"
EAST, NORTH = {"vector": [1, 0]}, {"vector": [0, 1]}


def at_angle(degrees):
    return [math.cos(math.radians(degrees)), math.sin(math.radians(degrees))]


@pytest.fixture
def fan(broker, front):
    """An item at each ten degrees from east to north, named after its angle."""
    for degrees in range(0, 91, 10):
        metadata = {"brand": {"name": f"b{degrees // 30}", "home": "de"}, "price": degrees}
        broker.send({"vector": at_angle(degrees), "metadata": metadata}, key=str(degrees))
    server = front()
    server.catch_up(broker)
    return server


def post(server, path, **body):
    status, answer = server.request("POST", path, body)
    assert status == 200, answer
    return answer


@pytest.mark.long
def test_random_feeds_under_churn_equal_the_reference(broker, front):
    server, model = front(dim=DIM), ReferenceModel(broker, seed=5)
    found = wanted = 0
    reasons = set()
    for _ in range(2):
        model.change(900, among=1500)
        server.catch_up(broker)
        for _ in range(40):
            feed = Feed(model)
            exact, reason = feed.check(server)
            results = post(server, BATCH, queries=[feed.query])["responses"][0]["results"]
            found += len({r["id"] for r in exact} & {r["id"] for r in results})
            wanted += len(exact)
            reasons.add(reason)
    assert found >= 0.95 * wanted > 1500
    assert reasons >= {"returned", "filter", "group_by", "diversity", "outranked"}


def test_sources_take_turns_by_their_shares_and_drop_out(fan):
    sources = [EAST | {"share": 2}, NORTH | {"filter": {"price": {"$gte": 80}}}]
    results = fan.search(sources=sources, k=8, filter={"price": {"$ne": 10}})
    assert [r["id"] for r in results] == ["0", "90", "20", "30", "80", "40", "50", "60"]
    assert [r["source"] for r in results] == [0, 1, 0, 0, 1, 0, 0, 0]
    assert fan.ids(sources=[{"id": "0"}, {"ids": ["10", "gone"]}], k=2) == ["20", "30"]


def test_weights(fan):
    assert fan.ids(ids=["0", "90"], weights=[3, 1], k=1) == ["20"]
    assert fan.ids(ids=["40", "20", "gone"], weights=[2, -1, 9], k=1) == ["60"]
    for query in {"ids": ["0", "gone"], "weights": [-1, 1]}, {"sources": [EAST, {"id": "gone"}]}:
        status, body = fan.request("POST", SEARCH, query)
        assert (status, body["error"]["code"]) == (404, "not_found")
        failed, answered = post(fan, BATCH, queries=[query, EAST])["responses"]
        assert (failed, len(answered["results"])) == (body, 10)
    assert body["error"]["message"].startswith("sources[1]: ")


def test_ten_thousand_results_and_a_source_that_must_go_far(broker, front):
    rng = random.Random(1)
    for number in range(11_000):
        metadata = {"product": number // 2, "brand": "giant" if number < 9000 else number}
        vector = [*at_angle(number / 100), rng.uniform(0, 0.001)]
        broker.send({"vector": vector, "metadata": metadata}, key=str(number))
    server = front(dim=3)
    server.catch_up(broker)
    east = {"vector": [1, 0, 0]}
    found = server.ids(**east, k=9990, offset=10)
    assert len(set(found)) == 9990
    assert sum(int(name) < 10_000 for name in found) > 9500
    group_by = [{"field": "product"}, {"field": "brand", "limit": 3}]
    results = server.search(**east, sources=[{}, {"share": 3}], group_by=group_by, k=2000)
    assert Counter(int(r["id"]) < 9000 for r in results) == {True: 3, False: 1000}


def test_an_ef_is_for_all_sources_together(broker, front):
    rng = random.Random(2)
    for number in range(3000):
        broker.send({"vector": [rng.gauss(0, 1) for _ in range(3)]}, key=str(number))
    server = front(dim=3)
    server.catch_up(broker)

    def scored(**fields):
        query = {"vector": [1, 0, 0], "ef": 200, "profile": True} | fields
        return post(server, SEARCH, **query)["profile"]["scored"]

    # Each of eight sources is asked for three times its share of 5 results.
    elsewhere = [{"vector": [*at_angle(45 * n), 0]} for n in range(8)]
    assert scored(sources=elsewhere, k=40) < 0.8 * 8 * scored(k=15)


def test_many_copies_of_each_product(broker, front):
    for number in range(6000):
        broker.send({"vector": at_angle(number // 100)}, key=str(number))
    server = front()
    server.catch_up(broker)
    query = EAST | {"diversity": {"max_similarity": math.cos(math.radians(0.5))}}
    assert [int(name) // 100 for name in server.ids(**query, k=20)] == list(range(20))
    assert len(server.ids(**EAST, k=20, diversity={"max_similarity": 1})) == 20


def test_a_router_says_when_it_gives_up(broker, serve, route):
    for number in range(12_000):
        broker.send({"vector": at_angle(number // 150)}, key=str(number))
    daemon = serve()
    router = route([daemon])
    router.catch_up(broker)
    query = EAST | {"k": 80, "diversity": {"max_similarity": math.cos(math.radians(0.5))}}
    assert len(daemon.search(**query)) == 80
    short = post(router, SEARCH, **query, profile=True)
    assert (len(short["results"]), short["profile"]["rounds"]) == (50, 50)
    assert "stopped after 50 rounds" in short["warnings"][0]


def test_fields_and_vectors_of_results_lists_and_ids(broker, fan):
    form = {"fields": ["brand.name", "price"], "include_vector": True}
    expected = {"metadata": {"brand": {"name": "b0"}, "price": 0}, "vector": [1, 0]}
    assert fan.search(**EAST, k=1, **form) == [{"id": "0", "score": 1, **expected}]
    times = {"starts_at": None, "expires_at": None}
    assert next(fan.pages(filter={"price": 0}, **form)) == [{"id": "0", **expected, **times}]

    broker.send({"vector": [1, 2], "starts_at": "2099-01-01"}, key="later")
    fan.catch_up(broker)
    answer = post(fan, "/v1/items", ids=[0, "gone", "90", "later", "0", "x"], **form)
    assert answer["items"][0] == {"id": "0", "state": "active", **expected, **times}
    states = [(item["id"], item["state"]) for item in answer["items"]]
    assert states == [("0", "active"), ("90", "active"), ("later", "scheduled"), ("0", "active")]
    assert answer["missing"] == ["gone", "x"]
    [plain] = post(fan, "/v1/items", ids=["0"])["items"]
    assert (plain["metadata"]["brand"]["home"], "vector" in plain) == ("de", False)
    assert len(post(fan, "/v1/items", ids=list(range(10_000)))["missing"]) == 9990
    assert post(fan, "/v1/items", ids=[])["items"] == []

    form = {"include_vector": True, "vector_encoding": "base64"}
    for [item] in fan.search(**EAST, k=1, **form), post(fan, "/v1/items", ids=[0], **form)["items"]:
        assert struct.unpack("<2f", base64.b64decode(item["vector"])) == (1, 0)
    assert 'is it "price"?' in post(fan, SEARCH, **EAST, fields=["prise"])["warnings"][0]


def test_a_key_of_an_answer_may_also_be_an_items(broker, front):
    metadata = {"results": ["top pick", "café"]}
    broker.send(EAST | {"metadata": metadata}, key="a")
    server = front()
    server.catch_up(broker)
    assert post(server, "/v1/items", ids=["a"])["items"][0]["metadata"] == metadata
    assert next(server.pages())[0]["metadata"] == metadata
    body = post(server, SEARCH, **EAST, fields=["results"], rank="results == 1", explain="a")
    assert (body["results"][0]["metadata"], body["explain"]["fields"]) == (metadata, metadata)


def test_a_boost_whose_min_score_leaves_some_shards_nothing(broker, front):
    for number in range(600):
        metadata = {"bid": 10 if number == 3 else 1}
        broker.send({"vector": at_angle(number / 10), "metadata": metadata}, key=str(number))
    server = front()
    server.catch_up(broker)
    query = {"boost": {"field": "bid"}, "min_score": 5, "diversity": {"max_similarity": 0.99}}
    body = post(server, SEARCH, **EAST, **query)
    assert ([result["id"] for result in body["results"]], body.get("warnings")) == (["3"], None)


def test_mistakes_are_named(fan):
    cases = [
        (EAST | {"k": 10_000, "offset": 1}, "limit of 10000"),
        ({"sources": []}, "1 to 16 objects"),
        ({"sources": [EAST] * 17}, "1 to 16 objects"),
        ({"sources": [EAST, {}]}, "sources[1]: it needs a vector"),
        ({"sources": [EAST | {"share": 0}]}, "sources[0]: share"),
        ({"sources": [EAST | {"k": 3}]}, 'sources[0]: unknown field "k"'),
        ({"sources": [EAST | {"rank": "bid *"}]}, "sources[0]: rank: "),
        ({"sources": [EAST | {"filter": {"a": {"$gte ": 1}}}]}, "sources[0]: filter: "),
        ({"sources": [EAST], "boost": {"field": "price"}}, "cannot be combined with sources"),
        ({"ids": [0, 10], "weights": [1]}, "each of the 2 ids"),
        ({"ids": [0], "weights": ["1"]}, "weights[0]"),
        (EAST | {"weights": [1]}, "no ids"),
        (EAST | {"group_by": [{"field": "a"}] * 5}, "limit of 4"),
        (EAST | {"diversity": {"max_similarity": 95}}, "from -1 to 1"),
        (EAST | {"diversity": {"max_similarity": 0.9}, "k": 1001}, "at most 1000"),
        (EAST | {"fields": "price"}, "an array of paths"),
        (EAST | {"fields": ["a"] * 65}, "limit of 64"),
        (EAST | {"vector_encoding": "hex"}, '"array" or "base64"'),
        (EAST | {"deadline_ms": 0}, "deadline_ms must be"),
    ]
    cases = [(SEARCH, *case) for case in cases] + [
        (BATCH, {"queries": [{"sources": [EAST] * 16}] * 63}, "each source counts"),
        ("/v1/items", {}, "ids is missing"),
        ("/v1/items", {"ids": list(range(10_001))}, "limit of 10000"),
    ]
    for path, query, words in cases:
        status, body = fan.request("POST", path, query)
        assert (status, words in body["error"]["message"]) == (400, True), body


def test_a_profile(fan):
    profile = post(fan, SEARCH, sources=[EAST, NORTH], exact=True, profile=True)["profile"]
    assert (profile["methods"], profile["scored"]) == (["exact_scan"], 20)
    assert profile["searches"] == 2 * len(fan.shards)
    assert list(profile["microseconds"]) == ["parse", "plan", "find", "score", "select", "write"]
    assert sum(profile["microseconds"].values()) > 0


def test_a_deadline_ends_a_wait_and_long_work(broker, front):
    for number in range(3000):
        broker.send({"vector": at_angle(number), "metadata": {"bid": 2}}, key=str(number))
    server = front()
    server.catch_up(broker)
    after = [{"topic": "ads", "partition": 0, "offset": 10**9}]
    waiting = {"after": after, "timeout_ms": 60_000, "deadline_ms": 50}
    heavy = EAST | {"exact": True, "rank": "+".join(["exp(similarity * bid)"] * 40)}
    for path, body in [
        (SEARCH, EAST | waiting),
        ("/v1/count", waiting),
        (BATCH, {"queries": [heavy] * 999 + [heavy | {"deadline_ms": 50}]}),
    ]:
        status, answer = server.request("POST", path, body)
        assert (status, "deadline_ms" in answer["error"]["message"]) == (504, True), answer
    for shard in server.shards:
        wait_for(lambda shard=shard: shard.metrics()["shelflife_http_waiting_requests"] == 0)
    assert len(server.search(**heavy, deadline_ms=60_000)) == 10


def test_slow_requests_are_logged_with_their_ids(broker, front, serve):
    broker.send({"vector": [1, 0.54321]}, key="a")
    server, quiet = front("--set=log.slow_query=1ms"), serve("--set=log.slow_query=0s")
    server.catch_up(broker)
    quiet.catch_up(broker)
    query = {"vector": [1, 0.98765], "k": 7, "exact": True, "context": {"name": "secret"}}
    for each in server, quiet:
        each.headers = {"X-Request-Id": "feed 17"}
        post(each, BATCH, queries=[query] * 1000)
    logged = r"slow request: route=batch status=200 time=[0-9.]+s k=7 %s request_id=feed 17\n"
    for shard in server.shards:
        shard.await_log(logged % "plan=exact_scan")
    server.await_log(logged % "(plan=exact_scan|rounds=1)")
    assert not any(text in server.log() for text in ("98765", "secret"))
    assert "slow request" not in quiet.log()

    for given, echoed in ("feed 17", "feed 17"), ("a\tb\xe9", "a?b?"), ("x" * 300, "x" * 200):
        with closing(server.connect()) as connection:
            connection.request("GET", "/nothing", headers={"X-Request-Id": given})
            assert connection.getresponse().getheader("X-Request-Id") == echoed
