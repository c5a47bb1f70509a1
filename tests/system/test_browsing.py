"""Targeting, explanations, warnings, pages and lists, alone and through three shards."""

import time

import pytest
from daemon import wait_for
from reference_model import DIM, ReferenceModel

EAST = {"vector": [1, 0]}


def answer(server, **query):
    status, body = server.request("POST", "/v1/search", query)
    assert status == 200, body
    return body


def test_random_queries_counts_and_lists_equal_the_reference(broker, front):
    model, server = ReferenceModel(broker, seed=2), front(dim=DIM)
    for _ in range(2):
        model.change(500, among=600)
        server.catch_up(broker)
        for _ in range(50):
            model.check(server, model.query())
        for _ in range(15):
            model.check_browsing(server)
    assert "no valid filter" in server.await_warning("invalid_targeting")


def test_each_reason_and_when_and_how_an_item_expired(broker, front):
    ends = int(time.time()) + 2
    events = {
        "best": {"metadata": {"by": "x"}},
        "same group": {"vector": [1, 0.1], "metadata": {"by": "x"}},
        "second": {"vector": [1, 0.2]},
        "third": {"vector": [1, 0.3]},
        "far": {"vector": [-1, 0]},
        "later": {"starts_at": "2099-01-01"},
        "ran out": {"expires_at": ends},
        "withdrawn": {},
        "seen": {},
        "adult": {"metadata": {"adult": True}},
        "french": {"metadata": {"targeting": {"age": {"$gte": 18}, "country": "fr"}}},
        "broken": {"metadata": {"targeting": {"age": {"gte": 18}}}},
    }
    for name, event in events.items():
        broker.send(EAST | event, key=name, timestamp_ms=(ends - 2) * 1000)
    broker.send(None, key="withdrawn")
    server = front()
    server.catch_up(broker)
    wait_for(lambda: server.request("GET", "/v1/items/ran%20out")[0] == 404)
    query = EAST | {"k": 2, "exclude": ["seen"], "filter": {"adult": {"$ne": True}}, "min_score": 0}
    query |= {"context": {"age": 31, "country": "de"}, "group_by": {"field": "by"}}
    by_the_clock = time.strftime("at %Y-%m-%dT%H:%M:%SZ, by the clock", time.gmtime(ends))
    expected = {
        "second": ("returned", "number 2"),
        "nobody": ("unknown", "No item"),
        "ran out": ("expired", by_the_clock),
        "withdrawn": ("expired", "Z, by an event"),
        "later": ("scheduled", "2099-01-01"),
        "seen": ("excluded", "exclude"),
        "adult": ("filter", '"adult"'),
        "french": ("targeting", '"country"'),
        "broken": ("targeting", "did you mean $gte?"),
        "far": ("min_score", "min_score"),
        "same group": ("group_by", '"by"'),
        "third": ("outranked", "2 other items"),
    }
    for name, (reason, words) in expected.items():
        explained = answer(server, **query, explain=name)["explain"]
        assert (explained["id"], explained["reason"]) == (name, reason)
        assert words in explained["message"]
        assert ("score" in explained) == (reason not in ("unknown", "expired"))
    assert "by an event" in server.request("GET", "/v1/items/withdrawn")[1]["error"]["message"]

    assert '"broken"' in server.await_warning("invalid_targeting")
    broker.send({"op": "update", "metadata": {"targeting": {"age": {"$gte": 18}}}}, key="broken")
    server.catch_up(broker)
    wait_for(lambda: not server.warnings())
    assert "broken" in server.ids(**query)


def test_explain_names_the_failed_tests_and_their_values(broker, front):
    def failed(name, **query):
        explained = answer(server, **EAST, **query, explain=name)["explain"]
        return [(each["field"], each["test"], each["value"]) for each in explained["failed_tests"]]

    adults = {"age": {"$gte": 18, "$lt": 65}}
    nested = {"$or": [{"plan": "pro"}, {"seen": {"$exists": False}}]}
    targeting = {"lang": "de", "$or": [adults, {"country": "de", **nested}]}
    offers = [{"size": 1}, {"size": 2}]
    broker.create("campaigns")
    broker.send({"bid": 2, "targeting": {"os": "ios"}}, "campaigns", "joined")
    broker.send(EAST | {"metadata": {"targeting": targeting}}, key="ad")
    broker.send(EAST | {"metadata": {"sku": 2**63 + 1, "offers": offers}}, key="joined")
    server = front("--set=join.campaign.topic=campaigns")
    server.catch_up(broker)

    assert failed("ad", context={}) == [("lang", {"$eq": "de"}, None)]
    assert failed("ad", context={"lang": "de", "age": "31", "country": "de", "seen": [1]}) == [
        ("age", adults["age"], "31"),
        ("plan", {"$eq": "pro"}, None),
        ("seen", {"$exists": False}, [1]),
    ]
    assert failed("joined", context={"os": "web"}) == [("os", {"$eq": "ios"}, "web")]
    assert failed("joined", filter={"campaign.bid": 3}) == [("campaign.bid", {"$eq": 3}, 2)]
    assert failed("joined", filter={"offers.size": 3}) == [("offers.size", {"$eq": 3}, [1, 2])]
    assert failed("joined", filter={"$or": []}) == []
    assert "failed_tests" not in answer(server, **EAST, explain="ad")["explain"]

    either = {"$or": [{"a": {"$eq": 1}}, {"$and": [{"b": {"$gt": 1}}, {"b": {"$ne": 3}}]}]}
    tests = [
        {"$ne": 2**63 + 1},
        {"$in": [1, 'a"b']},
        {"$in": []},
        {"$nin": [1, 2**63 + 1]},
        {"$gt": {"$date": "2027-01-01"}, "$lte": "x"},
        {"$prefix": "a"},
        {"$near": {"lat": 52.5, "lon": 13.4, "meters": 5000}},
        {"$size": 2},
        {"$elemMatch": {"$gt": 1, "$lt": 5, "$ne": 3}},
        {"$elemMatch": either},
        {"$elemMatch": {}},
    ]
    for test in tests:
        assert failed("joined", filter={"sku": test}) == [("sku", test, 2**63 + 1)]
    most = [{"sku": number} for number in range(256)]
    expected = [("sku", {"$eq": number}, 2**63 + 1) for number in range(256)]
    assert failed("joined", filter={"$or": most}) == expected


def test_an_overlooked_item_is_called_missed(broker, serve):
    model = ReferenceModel(broker)
    for number in range(3000):
        broker.send({"id": number, "vector": [model.rng.gauss(0, 1) for _ in range(64)]})
    daemon = serve("--set=index.learn_percent=0", dim=64)
    daemon.catch_up(broker)

    def explains_a_miss():
        query = {"vector": [model.rng.gauss(0, 1) for _ in range(64)], "k": 1}
        best = daemon.ids(**query, exact=True)[0]
        body = answer(daemon, **query, ef=1, explain=best)
        missed = body["results"][0]["id"] != best
        assert body["explain"]["reason"] == ("missed" if missed else "returned")
        return missed

    wait_for(explains_a_miss)


def test_targeting_and_expiries_are_known_after_a_restart(broker, serve, saving):
    broker.send(EAST | {"metadata": {"audience": {"country": "de"}}}, key="a")
    broker.send(EAST, key="b")
    broker.send(None, key="b")
    daemon = serve(*saving)
    daemon.catch_up(broker)
    assert daemon.ids(**EAST, context={}) == ["a"]
    daemon.stop()
    daemon = serve(*saving, "--set=search.targeting_field=audience")
    daemon.catch_up(broker)
    assert [daemon.ids(**EAST, context=c) for c in ({}, {"country": "de"}, None)] == [
        [],
        ["a"],
        ["a"],
    ]
    assert "by an event" in answer(daemon, **EAST, explain="b")["explain"]["message"]


def test_nested_fields_and_warnings_about_those_that_no_item_has(broker, front):
    broker.send(
        EAST | {"metadata": {"brand": {"name": "acme", "bid": 2}, "country": "de"}}, key="a"
    )
    broker.send(EAST | {"metadata": {"brand": {"name": "apex", "bid": 3}}}, key="b")
    server = front()
    server.catch_up(broker)
    assert server.ids(**EAST, filter={"brand.name": {"$ne": "acme"}}) == ["b"]
    assert [r["score"] for r in server.search(**EAST, boost={"field": "brand.bid"})] == [3, 2]
    assert "warnings" not in answer(server, **EAST, filter={"country": "fr"})
    wrong = {"filter": {"contry": "de"}, "boost": {"field": "bid"}, "group_by": {"field": "zzzzz"}}
    expected = [
        'no item has the field "contry"; is it "country"?',
        'no item has the field "bid"; is it "brand.bid"?',
        'no item has the field "zzzzz"',
    ]
    assert answer(server, **EAST, **wrong)["warnings"] == expected
    for path in ("/v1/count", "/v1/list"):
        assert (
            server.request("POST", path, {"filter": wrong["filter"]})[1]["warnings"] == expected[:1]
        )


def warnings_of(server, **query):
    return answer(server, **EAST, **query).get("warnings", [])


def test_warnings_say_why_a_filter_matches_nothing(broker, front):
    # Only one shard has the fields, and the others must not silence it.
    metadata = {"price": "5.00", "size": 17, "bid": "9", "new": True, "shop": [13.4, 52.5]}
    broker.send(EAST | {"metadata": metadata | {"brand": {"name": "acme"}}}, key="a")
    for number in range(12):
        broker.send(EAST | {"metadata": {"mixed": "1" if number else 1}}, key=f"other-{number}")
    server = front()
    server.catch_up(broker)

    def lacks(field, needed, found):
        return f'no item has {needed} in the field "{field}"; some have {found}'

    near = {"$near": {"lat": 52.5, "lon": 13.4, "meters": 10}}
    place = 'a place such as {"lat":52.5,"lon":13.4}'
    cases = [
        ({"price": {"$lt": 10}}, lacks("price", "a number", "a string")),
        ({"price": {"$gt": "1", "$lt": 10}}, lacks("price", "a number", "a string")),
        ({"size": {"$in": ["17"]}}, lacks("size", "a string", "a number")),
        ({"size": {"$ne": "17"}}, lacks("size", "a string", "a number")),
        ({"size": {"$prefix": "1"}}, lacks("size", "a string", "a number")),
        ({"new": {"$in": ["true", 1]}}, lacks("new", "a number or a string", "a boolean")),
        ({"new": {"$gt": {"$date": "2027-01-01"}}}, lacks("new", "a time", "a boolean")),
        ({"shop": near}, lacks("shop", place, "a number")),
        ({"brand": "acme"}, 'no item has a string in the field "brand"'),
        ({"absent": 1}, 'no item has the field "absent"'),
        ({"$or": []}, "an empty $or matches nothing"),
        ({"size": {"$in": []}}, 'an empty $in on the field "size" matches nothing'),
    ]
    for condition, warning in cases:
        assert warnings_of(server, filter=condition) == [warning]
        assert server.request("POST", "/v1/count", {"filter": condition})[1]["warnings"] == [
            warning
        ]
    assert warnings_of(server, boost={"field": "bid"}, group_by={"field": "brand"}) == [
        lacks("bid", "a number", "a string"),
        'no item has a boolean or a number or a string in the field "brand"',
    ]
    sound = {"size": {"$in": ["17", 18], "$nin": []}, "new": False, "brand": {"$exists": True}}
    sound |= {"$or": [{"mixed": 2}, {"mixed": "2"}, {"size": {"$gt": {"$date": "2027-01-01"}}}]}
    assert warnings_of(server, filter=sound, boost={"field": "mixed"}) == []


def test_warnings_about_a_context_that_targeting_cannot_read(broker, front):
    # Most shards have none of these.
    rules = {
        "abroad": {"country": {"$ne": "de"}, "keywords": {"$nin": ["crash"]}},
        "adults": {"$or": [{"age": {"$gte": 18}}, {"segment1": True}]},
        "local": {"county": {"$exists": True}, "geo.city": "Bonn"},
    }
    for name, targeting in rules.items():
        broker.send(EAST | {"metadata": {"targeting": targeting}}, key=name)
    for number in range(100):
        broker.send(EAST, key=f"other-{number}")
    server = front()
    server.catch_up(broker)

    def hint(field, meant):
        return f'no item\'s targeting tests the field "{field}"; is it "{meant}"?'

    assert warnings_of(server, context={"contry": "de"}) == [hint("contry", "country")]
    assert sorted(warnings_of(server, context={"city": "Bonn", "keyword": ["crash"]})) == [
        hint("city", "geo.city"),
        hint("keyword", "keywords"),
    ]
    assert warnings_of(server, context={"age": "31"}) == [
        'the context has a string in the field "age", but targeting tests it only for a number'
    ]
    for sound in (
        {"country": "de", "age": 31, "keywords": [], "geo": {"city": "Bonn"}},
        {"county": 5},
        {"keyword": "a", "keywords": "b"},
        {"browser": "firefox", "segment2": True},
    ):
        assert warnings_of(server, context=sound) == []
    broker.send(None, key="abroad")
    server.catch_up(broker)
    assert warnings_of(server, context={"keyword": ["crash"]}) == []


def test_the_usual_forms_of_a_place(broker, serve):
    places = {
        "lon": {"lat": 52.5, "lon": 13.4, "lng": 0},
        "lng": {"lat": 52.5, "lng": 13.4},
        "long": {"lat": 52.5, "long": 13.4},
        "words": {"latitude": 52.5, "longitude": 13.4},
        "geojson": {"type": "Point", "coordinates": [13.4, 52.5]},
        "with height": {"coordinates": [13.4, 52.5, 34], "type": "Point"},
    }
    others = {
        "swapped": {"type": "Point", "coordinates": [52.5, 13.4]},
        "no type": {"coordinates": [13.4, 52.5]},
        "half": {"type": "Point", "coordinates": [13.4]},
        "line": {"type": "LineString", "coordinates": [[13.4, 52.5], [13.5, 52.5]]},
    }
    near = {"shop": {"$near": {"lat": 52.5, "lon": 13.4, "meters": 100}}}
    for name, place in (places | others).items():
        broker.send(EAST | {"metadata": {"shop": place}}, key=name)
    broker.send(EAST | {"metadata": {"targeting": near}}, key="ad")
    daemon = serve()
    daemon.catch_up(broker)
    assert daemon.ids(**EAST, k=20, filter=near) == sorted(places)
    for name, place in (places | others).items():
        assert ("ad" in daemon.ids(**EAST, k=20, context={"shop": place})) == (name in places)


def test_pages_of_equal_scores_and_liked_items(broker, front):
    for number in range(40):
        broker.send(EAST, key=f"copy-{number:02}")
    for name, vector in {"north": [0, 5], "south": [0, -1], "between": [1, 1]}.items():
        broker.send({"vector": vector}, key=name)
    server = front()
    server.catch_up(broker)
    paged = [name for offset in range(0, 40, 8) for name in server.ids(**EAST, k=8, offset=offset)]
    assert paged == [f"copy-{number:02}" for number in range(40)]
    best = server.search(ids=["north", "copy-00", "gone", "north"], k=1)
    assert best == [{"id": "between", "score": pytest.approx(1)}]
    batch = {"queries": [{"ids": ["gone"]}, {"ids": ["north", "south"]}]}
    codes = [
        r["error"]["code"]
        for r in server.request("POST", "/v1/search/batch", batch)[1]["responses"]
    ]
    assert codes == ["not_found", "invalid_vector"]
    assert server.request("POST", "/v1/search", batch["queries"][0])[0] == 404


def test_a_list_has_each_unchanged_item_once_while_the_catalog_grows(broker, front):
    for number in range(200):
        broker.send(EAST | {"expires_at": "2099-01-01"}, key=f"kept-{number}")
    broker.send(EAST | {"starts_at": time.time() + 200}, key="kept-but-scheduled")
    server, listed = front(), []
    server.catch_up(broker)
    for number, page in enumerate(server.pages(limit=50)):
        listed += [item for item in page if item["id"].startswith("kept")]
        for more in range(150 if number < 4 else 0):
            broker.send(EAST, key=f"{number}-{more}")
        server.catch_up(broker)
    assert sorted(item["id"] for item in listed) == sorted(f"kept-{n}" for n in range(200))
    assert {item["expires_at"] for item in listed} == {"2099-01-01T00:00:00Z"}
    assert server.request("POST", "/v1/count", "")[1]["count"] == 800


def test_mistakes_are_named(small_daemon):
    mistakes = [
        ("search", EAST | {"offset": 9995}, "offset + k"),
        ("search", {"ids": []}, "ids is empty"),
        ("search", {"ids": list(range(101))}, "limit of 100"),
        ("search", {"id": 1, "ids": [1]}, "only one"),
        ("search", EAST | {"context": "de"}, "context: expected an object"),
        ("search", EAST | {"explain": {}}, "explain"),
        ("count", {"filter": {"brand": {"name": "acme"}}}, '"brand.name"'),
        ("count", {"filter": {"at": {"$date": "2027-01-01"}}}, "inside $gt"),
        ("count", {"filter": {"at": {"$gt": {"$date": "01/02/2027"}}}}, "ambiguous"),
        ("count", {"filter": {"at": {"$near": {"lat": 91, "lon": 0, "meters": 1}}}}, "-90 to 90"),
        ("count", {"filter": {"at": {"$near": {"lat": 1, "lng": 0, "meters": 1}}}}, "lat, lon and"),
        ("count", {"filter": {"at": {"$prefix": 1}}}, "takes a string"),
        ("count", {"limit": 1}, "unknown field"),
        ("list", {"limit": 1001}, "1 to 1000"),
        ("list", {"cursor": "c00000000YWQtMTc="}, "cursor"),
    ]
    for path, body, words in mistakes:
        status, refusal = small_daemon.request("POST", f"/v1/{path}", body)
        assert (status, words in refusal["error"]["message"]) == (400, True), refusal


def test_boosted_pages_are_cut_from_one_ranking(broker, front):
    for number in range(60):
        bid = 9 if number in (5, 25) else 1
        broker.send({"id": number, "vector": [1, number / 100], "metadata": {"bid": bid}})
    server = front()
    server.catch_up(broker)
    pages = [server.ids(**EAST, k=2, offset=n, boost={"field": "bid"}) for n in (0, 2, 4)]
    whole = server.ids(**EAST, k=6, boost={"field": "bid", "candidates": 20})
    assert pages == [whole[:2], whole[2:4], whole[4:]]


def test_a_path_that_leads_to_two_values_without_a_list(broker, serve):
    broker.send(b'{"id":1,"vector":[1,0],"metadata":{"a":{"b":{"c":1,"c":10}}}}')
    broker.send(EAST | {"id": 2, "metadata": {"a": {"b.c": 1, "b": {"c": 10}}}})
    daemon = serve()
    daemon.catch_up(broker)
    assert daemon.ids(**EAST, filter={"a.b.c": {"$gte": 4, "$lte": 6}}, exact=True) == ["1", "2"]


def test_what_a_missing_shard_may_have_is_not_called_unknown(broker, serve, route):
    shards = [serve("--shard", f"{index}/2") for index in range(2)]
    router = route(shards)
    broker.send(EAST | {"metadata": {"brand": "acme"}}, key="a")
    router.catch_up(broker)
    next(s for s in shards if s.request("GET", "/v1/items/a")[0] == 200).stop()
    assert router.request("POST", "/v1/search", {"ids": ["a"], "allow_partial": True})[0] == 503
    assert "warnings" not in answer(router, **EAST, filter={"brand": "acme"}, allow_partial=True)
