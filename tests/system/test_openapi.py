"""The OpenAPI file takes the requests that the daemon takes, and refuses what is malformed."""

import pytest
from contract import request_validator
from request_forms import VALID, VECTOR, send_catalog

MALFORMED = [
    {"vector": 1},
    {"vector": ["1", "0"]},
    {"id": 1.5},
    {"ids": []},
    {"ids": [None]},
    VECTOR | {"top_k": 1},
    VECTOR | {"group_by": "brand"},
    VECTOR | {"vector_encoding": "hex"},
    VECTOR | {"filter": {"bid": None}},
    VECTOR | {"filter": {"bid": [1]}},
    VECTOR | {"filter": {"bid": {"$over": 1}}},
    VECTOR | {"filter": {"bid": {"$gt": True}}},
    VECTOR | {"filter": {"$or": {"bid": 1}}},
    VECTOR | {"filter": {"$or": [{"bid": [1]}]}},
    VECTOR | {"filter": {"$not": 1}},
]


@pytest.fixture
def daemon(broker, front):
    send_catalog(broker)
    daemon = front()
    daemon.catch_up(broker)
    return daemon


def test_the_file_takes_each_form_of_request_that_the_daemon_takes(daemon):
    for route, bodies in VALID.items():
        for body in bodies:
            status, answer = daemon.request("POST", route, body)
            assert status == 200, (route, body, answer)
            request_validator(route).validate(body)


@pytest.mark.parametrize("body", [{"id": 17.0, "k": 2.0}, VECTOR | {"exclude": [2**64]}])
def test_an_integer_may_have_a_point_and_an_id_any_length(daemon, body):
    assert daemon.request("POST", "/v1/search", body)[0] == 200
    request_validator("/v1/search").validate(body)


def test_the_file_and_the_daemon_refuse_what_is_malformed(daemon):
    for body in MALFORMED:
        assert daemon.request("POST", "/v1/search", body)[0] == 400, body
        assert not request_validator("/v1/search").is_valid(body), body
