"""Filters, exclusions, groups, boosts, waiting for a record, and measured recall."""

import json
import time
from collections import Counter

import pytest
from daemon import wait_for
from reference_model import DIM, ReferenceModel, qualifies, scalars


@pytest.mark.long
def test_random_queries_under_churn_equal_a_reference(broker, front):
    daemon, model = front(dim=DIM), ReferenceModel(broker)
    found = wanted = 0
    for _ in range(3):
        model.change(1200, among=1500)
        assert daemon.catch_up(broker)["rejected"] == 0
        for _ in range(20):
            model.check_browsing(daemon)
        shards = [{item["id"] for page in each.pages() for item in page} for each in daemon.shards]
        for number in range(70):
            query = model.query(boost=number % 5 == 0)
            exact = {result["id"] for result in model.check(daemon, query, shards)}
            results = daemon.search(**query, include_metadata=True)
            found, wanted = found + len(exact & {r["id"] for r in results}), wanted + len(exact)
            assert all(qualifies(r["metadata"], query) for r in results)
            if group := query.get("group_by"):
                sizes = Counter(v for r in results for v in scalars(r["metadata"], group["field"]))
                assert max(sizes.values(), default=0) <= group["limit"]
            elif "min_score" not in query:
                assert len(results) == len(exact)
    assert found >= 0.95 * wanted > 5000


def test_a_rare_tag_far_away_and_an_advertiser_who_has_all_that_is_near(broker, front):
    for number in range(5000):
        rare = number < 20
        metadata = {"tag": "rare", "by": number} if rare else {"by": "giant"}
        vector = [-1 if rare else 1, number / 5000]
        broker.send({"id": number, "vector": vector, "metadata": metadata})
    daemon = front()
    daemon.catch_up(broker)
    nearest_rare = [str(number) for number in range(19, 9, -1)]
    assert daemon.ids(vector=[1, 2], filter={"tag": "rare"}) == nearest_rare
    grouped = daemon.ids(vector=[1, 2], group_by={"field": "by", "limit": 2})
    assert grouped == ["4999", "4998", *nearest_rare[:8]]
    assert daemon.ids(vector=[1, 2], exclude=list(range(20, 10020))) == nearest_rare


def test_a_filter_that_passes_over_thousands_of_copies_of_one_vector(broker, front):
    for number in range(12000):
        vector = [1, 0] if number < 7000 else [1, number / 1000]
        broker.send({"id": number, "vector": vector, "metadata": {"n": number}})
    daemon = front("--set=search.ef=10")
    daemon.catch_up(broker)
    wanted = {"$or": [{"n": 3500}, {"n": {"$gte": 7000}}]}
    assert daemon.ids(vector=[1, 0], k=3, filter=wanted) == ["3500", "7000", "7001"]


def test_boost(broker, front):
    ads = {"a": ([1, 0], {"bid": 0.5}), "b": ([4, 3], {}), "c": ([3, 4], {"bid": 2, "by": "x"})}
    ads |= {"d": ([0.28, 0.96], {"bid": 10, "by": "x"}), "e": ([-1, 0], {"bid": "9"})}
    for name, (vector, metadata) in ads.items():
        broker.send({"id": name, "vector": vector, "metadata": metadata})
    daemon = front()
    daemon.catch_up(broker)
    query = {"vector": [1, 0], "boost": {"field": "bid"}}
    results = daemon.search(**query)
    assert [r["id"] for r in results] == ["d", "c", "b", "a", "e"]
    assert [r["score"] for r in results] == pytest.approx([2.8, 1.2, 0.8, 0.5, -1])
    assert [r["similarity"] for r in results] == pytest.approx([0.28, 0.6, 0.8, 1, -1])
    if "shards" not in daemon.get("/v1/status"):  # each of which takes its own candidates
        assert daemon.ids(**query, k=2, candidates=3) == ["c", "b"]
        assert daemon.ids(vector=[1, 0], k=2, boost={"field": "bid", "candidates": 2}) == ["b", "a"]
    assert daemon.ids(**query, group_by={"field": "by"}, min_score=results[2]["score"]) == [
        "d",
        "b",
    ]

    under_l2 = front("--metric", "l2")
    under_l2.catch_up(broker)
    status, body = under_l2.request("POST", "/v1/search", query)
    assert (status, "cosine or ip" in body["error"]["message"]) == (400, True)


def test_after_waits_for_the_record_and_holds_up_nobody(broker, front):
    daemon = front("--set", "http.threads=1")
    daemon.catch_up(broker)
    after = [{"topic": "ads", "partition": partition, "offset": 0} for partition in (0, 2)]
    query = {"vector": [1, 0], "after": after, "timeout_ms": 60000}
    waiting = [daemon.connect() for _ in range(50)]
    for number, connection in enumerate(waiting):
        path, body = ("/batch", {"queries": [query]}) if number % 2 else ("", query)
        connection.request("POST", "/v1/search" + path, json.dumps(body))

    start = time.monotonic()
    status, body = daemon.request("POST", "/v1/search", {**query, "timeout_ms": 200})
    assert (status, body["error"]["code"]) == (504, "timeout")
    assert time.monotonic() - start >= 0.2
    assert daemon.request("POST", "/v1/search/batch", {"queries": [{"vector": [1, 0]}]})[0] == 200
    for partition in (0, 2):
        broker.send({"id": partition, "vector": [1, partition]}, partition=partition)
        broker.flush()
    for connection in waiting:
        body = json.load(connection.getresponse())
        assert [r["id"] for r in body.get("responses", [body])[0]["results"]] == ["0", "2"]

    after[0]["offset"] = 1
    waiting[0].request("POST", "/v1/search", json.dumps(query))
    wait_for(lambda: daemon.metrics()["shelflife_http_waiting_requests"] == 1)
    assert daemon.stop() == 0
    assert waiting[0].getresponse().status == 503
    for connection in waiting:
        connection.close()


@pytest.mark.unsanitized
def test_recall_is_measured_within_its_budget_and_narrows_the_width(broker, serve):
    start, daemon, model = time.monotonic(), serve(dim=DIM), ReferenceModel(broker)
    model.change(2000, among=10**6)
    daemon.catch_up(broker)
    assert "shelflife_recall" not in daemon.metrics()
    width = 'shelflife_search_width{k="10"}'
    assert daemon.metrics()[width] == 128

    def narrowed():
        daemon.search(vector=model.vector())
        daemon.search(vector=model.vector(), filter={"adult": True})
        # It takes 7 from the farthest tenth, and timing decides which queries are sampled.
        return daemon.metrics()["shelflife_recall_samples_total"] > 250

    wait_for(narrowed)
    metrics = daemon.metrics()
    assert metrics[width] < 32
    assert metrics["shelflife_recall"] >= 0.95
    assert metrics["shelflife_recall_cpu_seconds_total"] < 0.02 * (time.monotonic() - start) + 0.01
