"""Every route, through both clients."""

import inspect
import json
import pickle
import subprocess
import time
from datetime import UTC, datetime
from decimal import Decimal
from urllib.request import urlopen

import numpy as np
import pytest
from shelflife import (
    ApiError,
    AsyncClient,
    Client,
    InputError,
    Publisher,
    Query,
    ShelflifeWarning,
    Source,
    TransportError,
    queries,
)


@pytest.fixture
def client(ads, connect):
    return connect(ads.url)


def test_a_search_takes_and_gives_arrays(client):
    answer = client.search(np.array([2.0, 0.0]), k=np.int64(2), include_vector=True, filter=None)
    assert [hit.id for hit in answer] == answer.ids == ["e", "ne"]
    np.testing.assert_allclose(answer.scores, [1, 0.8], rtol=1e-6)
    assert answer.vectors.dtype == np.float32
    np.testing.assert_array_equal(answer.vectors, [[1, 0], [4, 3]])
    assert "Hit(id='e'" in repr(answer)
    with pytest.raises(ValueError, match="include_vector"):
        _ = client.search([1, 0]).vectors


@pytest.mark.parametrize("dtype", [">f4", "f2", "i1", "O"])
def test_any_numeric_array_is_a_vector(ads, dtype):
    column = np.array([[0, 9], [1, 9]], dtype)[:, 0]
    assert ads.client.search(column, k=1).ids == ["n"]


def test_a_ranked_search(client):
    answer = client.search(
        [1, 0],
        k=1,
        rank="similarity * bid * $pace",
        params={"pace": np.float32(0.5)},
        filter={"bid": {"$in": np.array([1, 2]), "$lt": Decimal("2.5")}},
        fields=["brand"],
        explain="e",
        profile=True,
    )
    [hit] = answer
    assert (hit.id, hit.metadata) == ("ne", {"brand": "acme"})
    assert (hit.score, hit.similarity) == pytest.approx((0.8, 0.8))
    explained = answer.explain
    assert (explained.reason, explained.score, explained.fields) == ("outranked", 0.5, {"bid": 1})
    assert answer.profile["searches"] >= 1
    ruled_out = client.search([1, 0], filter={"bid": {"$gt": 1}}, explain="e").explain
    assert ruled_out.failed_tests == [{"field": "bid", "test": {"$gt": 1}, "value": 1}]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"id": "e", "k": 1}, ["ne"]),
        ({"ids": np.array(["n", "e"]), "weights": np.array([1, -1]), "k": 1}, ["w"]),
        ({"vector": [1, 0], "exclude": {"e", 17}, "offset": 1, "ef": 20}, ["n", "w"]),
        ({"vector": [1, 0], "context": {"country": "fr"}, "min_score": 0.5}, ["ne"]),
        ({"vector": [1, 0], "group_by": [{"field": "brand"}], "exact": True}, ["e", "n"]),
        ({"vector": [1, 0], "diversity": {"max_similarity": 0.7}}, ["e", "n", "w"]),
        ({"vector": [1, 0], "boost": {"field": "bid"}, "candidates": 2, "k": 1}, ["ne"]),
        ({"vector": [1, 0], "k": 1, "deadline_ms": 60_000, "allow_partial": True}, ["e"]),
    ],
)
def test_the_fields_of_a_query(ads, fields, expected):
    assert ads.client.search(**fields).ids == expected


def test_a_feed(client):
    sources = [{"vector": np.array([1, 0]), "share": 2}, {"id": "n", "filter": {"brand": "zeta"}}]
    answer = client.search(sources=sources)
    assert [(hit.id, hit.source) for hit in answer] == [("e", 0), ("w", 1), ("ne", 0)]


@pytest.mark.parametrize(
    ("typed", "schema", "implied"),
    [
        (Query, "Query", {"vector_encoding"}),
        (Source, "Source", set()),
        (queries.Condition, "CountQuery", set()),
        (queries.Listing, "ListQuery", {"vector_encoding", "cursor"}),
        (queries.Lookup, "ItemsQuery", {"vector_encoding", "ids"}),
    ],
)
def test_the_types_have_every_field_of_the_api(ads, typed, schema, implied):
    with urlopen(f"{ads.url}/openapi.json") as response:
        described = json.load(response)["components"]["schemas"][schema]["properties"]
    assert typed.__optional_keys__ | implied == described.keys()


def test_a_batch(client):
    assert [each.ids for each in client.search_batch(np.eye(2), k=1)] == [["e"], ["n"]]
    first, gone = client.search_batch([{"id": "e", "k": 2}, {"id": "gone"}], k=1)
    assert first.ids == ["ne", "n"]
    assert (type(gone), gone.code) == (ApiError, "not_found")
    assert client.search_batch([]) == []


def test_counts_and_lists(client):
    assert client.count() == 4
    assert client.count(filter={"brand": "acme"}, context={"country": "fr"}) == 1
    listed = {item.id: item for item in client.list_items(limit=1, include_vector=True)}
    assert listed.keys() == {"e", "ne", "n", "w"}
    assert listed["ne"].expires_at == datetime(2099, 1, 1, tzinfo=UTC)
    assert listed["ne"].vector.tolist() == [4, 3]
    first = client.list_page(limit=3)
    last = client.list_page(first.cursor, limit=3)
    assert (first.ids + last.ids, last.cursor) == (list(listed), None)


def test_lookups(client):
    items = client.get_items(["later", 17, "n"], fields=["bid"], include_vector=True)
    assert [(item.state, item.metadata) for item in items] == [
        ("scheduled", {}),
        ("active", {"bid": 3}),
    ]
    assert (items.missing, items.vectors.tolist()) == (["17"], [[1, 1], [0, 1]])
    item = client.get_item("n")
    assert (item.vector.dtype, item.vector.tolist(), item.starts_at) == (np.float32, [0, 1], None)
    assert (client.status()["items"], client.rejects()) == (4, [])


def test_errors_have_their_codes(client):
    for call, expected in [
        (lambda: client.search([1, 2, 3]), (400, "wrong_dimension")),
        (lambda: client.search([1, 0], fliter={}), (400, "unknown_field")),
        (lambda: client.search([1, 0], timeout_ms="soon"), (400, "invalid_request")),
        (lambda: client.get_item("gone"), (404, "not_found")),
        (lambda: client.rejects(model="other"), (404, "unknown_model")),
    ]:
        with pytest.raises(ApiError) as caught:
            call()
        copy = pickle.loads(pickle.dumps(caught.value))
        assert (copy.status, copy.code) == expected
        assert str(copy) == f"{caught.value.message} ({copy.code})"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda client: client.search([1, np.nan]), r"vector\[1\] is nan"),
        (lambda client: client.search(np.ones((1, 2))), r"not the shape \(1, 2\)"),
        (lambda client: client.search([1, 0], exclude="ne"), "exclude: expected a list of ids"),
        (lambda client: client.search_batch([[1, 0], {"id": 1.5}]), "query 1: id: the id 1.5"),
        (lambda client: client.count(filter={"a": object()}), "type object has no form"),
        (lambda client: client.count(after=[[], []]), "after: expected a list of positions"),
        (lambda client: client.search(sources={"id": "e"}), "sources: expected a list"),
        (lambda _: Client("localhost:8080"), "must begin with http"),
        (lambda _: Client("http://localhost", api_key="one\ntwo"), "one line"),
    ],
)
def test_bad_arguments(ads, call, message):
    with pytest.raises(InputError, match=message):
        call(ads.client)


def test_warnings_are_issued_and_kept(client):
    misspelt = {"brnad": "acme"}
    for call in [
        lambda: client.count(filter=misspelt),
        lambda: list(client.list_items(filter=misspelt)),
        lambda: client.search_batch([[1, 0]], filter=misspelt),
    ]:
        with pytest.warns(ShelflifeWarning, match='"brnad"'):
            call()
    with pytest.warns(ShelflifeWarning) as issued:
        answer = client.search([1, 0], filter=misspelt)
    assert answer.warnings == [str(issued[0].message)]
    assert issued[0].filename.endswith(("test_client.py", "conftest.py"))


def test_after_gives_up_at_its_timeout(ads, client):
    # These are more positions than the daemon takes, but only the last matters.
    future = [{"topic": ads.topic, "partition": 0, "offset": number} for number in range(2000)]
    with pytest.raises(ApiError) as caught:
        client.count(after=future, timeout_ms=1)
    assert (caught.value.status, caught.value.code) == (504, "timeout")


def test_models(start_shelflife):
    daemon = start_shelflife([{"id": 1, "vector": [1, 0]}], settings={"kafka.models_topic": "all"})
    with Publisher(daemon.brokers, "wide") as items, Publisher(daemon.brokers, "all") as models:
        written = items.publish([{"id": 2, "vector": [1, 0, 0]}])
        models.publish_rows([{"name": "wide", "topics": ["wide"], "dim": 3}], key="name")
    deadline = time.monotonic() + 120
    while [each["ready"] for each in daemon.client.status()["models"]] != [True, True]:
        assert time.monotonic() < deadline, daemon.log()
        time.sleep(0.05)

    with pytest.warns(ShelflifeWarning, match="incomplete"):
        [answer] = daemon.client.search_batch([[1, 1, 1]], model="wide", after=written)
    assert (answer.model, answer.ids) == ("wide", ["2"])
    with pytest.warns(ShelflifeWarning, match="incomplete"):
        assert daemon.client.get_item(2, model="wide").vector.shape == (3,)
    assert daemon.client.search([1, 1]).model == "default"


def test_a_key_and_tls(start_shelflife, connect, tmp_path):
    certificate, private, key = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "api-key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", private, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    key.write_text("a-long-secret\n")
    settings = {"tls_cert_file": certificate, "tls_key_file": private, "api_key_file": key}
    url = start_shelflife(dim=2, settings={f"http.{k}": v for k, v in settings.items()}).url

    assert connect(url, api_key=key.read_text(), ca_file=certificate).count() == 0
    with pytest.raises(ApiError, match="unauthorized"):
        connect(url, api_key="wrong", ca_file=certificate).count()
    # So many retries would outlast the test, if a certificate that is not trusted drew any.
    with pytest.raises(TransportError, match="CERTIFICATE_VERIFY_FAILED"):
        connect(url, api_key=key.read_text(), retries=10_000).count()


def test_help_shows_the_operations():
    for client in (Client, AsyncClient):
        assert list(inspect.signature(client.get_item).parameters) == ["self", "id", "model"]
        assert client.get_item.__doc__.startswith("Returns an item")
    assert inspect.iscoroutinefunction(AsyncClient.search)
