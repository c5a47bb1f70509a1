"""Ranking by a formula, on one daemon and through three shards."""

import time

import pytest
from daemon import wait_for
from reference_formulas import random_rank
from reference_model import DIM, ReferenceModel, qualifies

ADS = {
    "near": ([1, 0], {"bid": 1, "by": "x"}),
    "rich": ([3, 4], {"bid": 5, "by": "x"}),
    "fair": ([4, 3], {"bid": 2, "by": "y"}),
    "quoted": ([1, 0], {"bid": "9"}),
    "unset": ([1, 0], {}),
}
EAST = {"vector": [1, 0]}


@pytest.fixture
def ads(broker, front):
    for name, (vector, metadata) in ADS.items():
        broker.send({"vector": vector, "metadata": metadata}, key=name)
    server = front()
    server.catch_up(broker)
    return server


def answer(server, **query):
    status, body = server.request("POST", "/v1/search", EAST | query)
    assert status == 200, body
    return body


@pytest.mark.long
def test_random_formulas_under_churn_equal_the_reference(broker, front):
    server, model = front(dim=DIM), ReferenceModel(broker, seed=3)
    found = wanted = 0
    for _ in range(2):
        model.change(2500, among=4000)
        server.catch_up(broker)
        for _ in range(30):
            fields, score_of = random_rank(model)
            query = model.query() | fields
            server.search(**query)  # which asks for the columns
            exact = {r["id"] for r in model.check(server, query, score_of=score_of)}
            results = server.search(**query, include_metadata=True)
            found, wanted = found + len(exact & {r["id"] for r in results}), wanted + len(exact)
            for result in results:
                assert qualifies(result["metadata"], query)
                score = score_of(result["metadata"], result["similarity"])
                assert result["score"] == pytest.approx(score, rel=1e-5, abs=1e-5), query
    assert found >= 0.95 * wanted > 2000


def test_a_missing_bid_never_wins_and_is_named(broker, ads):
    body = answer(ads, rank="similarity * bid * $scale", params={"scale": 10})
    assert [(r["id"], r["score"], r["similarity"]) for r in body["results"]] == [
        ("rich", pytest.approx(30), pytest.approx(0.6)),
        ("fair", pytest.approx(16), pytest.approx(0.8)),
        ("near", 10, 1),
    ]
    [warning] = body["warnings"]
    assert '"bid" is missing or is not a number' in warning
    assert "warnings" not in answer(ads, rank="coalesce(bid, 0)")
    assert 'is it "bid"?' in " ".join(answer(ads, rank="bids")["warnings"])
    assert 'is it "similarity"?' in " ".join(answer(ads, rank="simlarity * bid")["warnings"])
    assert 'a number in the field "by"' in answer(ads, rank="by < 10")["warnings"][0]

    broker.send({"op": "update", "metadata": {"bid": 100}}, key="unset")
    ads.catch_up(broker)
    query = {"rank": "similarity * bid", "group_by": {"field": "by"}, "min_score": 1.5}
    assert ads.ids(**EAST, **query) == ["unset", "rich", "fair"]


def test_explain_gives_the_score_and_the_fields(ads):
    query = {"rank": 'similarity * bid + (by == "y")', "k": 1}
    fair = answer(ads, **query, explain="fair")["explain"]
    assert (fair["reason"], fair["fields"]) == ("outranked", {"bid": 2, "by": "y"})
    assert (fair["score"], fair["similarity"]) == pytest.approx((2.6, 0.8))
    quoted = answer(ads, **query, explain="quoted")["explain"]
    assert (quoted["reason"], quoted["fields"]) == ("no_score", {"bid": "9", "by": None})
    assert '"bid"' in quoted["message"]


def test_a_faulty_rank_is_refused_with_its_cause(ads):
    cases = [
        ({"rank": "bid * sigmod(1)"}, "position 7"),
        ({"rank": "$slop", "params": {"slope": 1}}, 'the nearest is "slope"'),
        ({"rank": "(" * 4000}, "limit of 32"),
        ({"rank": "1+" * 1_000_000}, "limit of 4096 bytes"),
        ({"rank": 3}, "expected a string"),
        ({"rank": "bid", "params": [1]}, "an object"),
        ({"rank": "bid", "boost": {"field": "bid"}}, "boost"),
    ]
    for query, words in cases:
        status, body = ads.request("POST", "/v1/search", EAST | query)
        assert (status, words in body["error"]["message"]) == (400, True), body


def test_one_present_moment_and_one_random_number_on_every_shard(broker, front, serve):
    for number in range(60):
        broker.send(EAST | {"metadata": {"listed": 1_700_000_000}}, key=str(number))
    server, other = front(), serve()
    server.catch_up(broker)
    other.catch_up(broker)
    query = EAST | {"k": 60, "rank": "1e6 * (age(listed) - $age)"}
    results = server.search(**query, params={"age": time.time() - 1_700_000_000})
    [microseconds] = {result["score"] for result in results}
    assert 0 < microseconds < 60e6
    queries = [query | {"params": {"age": time.time() - 1_700_000_000}}] * 200
    _, body = server.request("POST", "/v1/search/batch", {"queries": queries})
    assert len({each["results"][0]["score"] for each in body["responses"]}) == 1

    shuffled = EAST | {"k": 60, "rank": "random($seed)"}
    order = server.ids(**shuffled, params={"seed": "ann"})
    assert order == other.ids(**shuffled, params={"seed": "ann"})
    assert order != server.ids(**shuffled, params={"seed": "bob"})


def test_a_product_with_the_similarity_draws_a_warning_under_l2(broker, front):
    broker.send(EAST | {"metadata": {"bid": 2}}, key="a")
    server = front("--metric", "l2")
    server.catch_up(broker)
    assert "under l2" in answer(server, rank="similarity * bid")["warnings"][0]
    assert "warnings" not in answer(server, rank="exp(similarity) * bid")


def test_the_recall_of_a_formula_is_measured(broker, serve):
    model = ReferenceModel(broker)
    model.change(2000, among=100_000)
    daemon = serve(dim=DIM)
    daemon.catch_up(broker)

    def has_measured():
        daemon.search(vector=model.vector(), rank="similarity * weight")
        return daemon.metrics()["shelflife_recall_samples_total"] >= 2

    wait_for(has_measured)
    assert daemon.metrics()["shelflife_recall"] >= 0.9
