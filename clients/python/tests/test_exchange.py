"""Connections, retries and timeouts, through a proxy that fails on request."""

import socket

import pytest
from proxy import HANG_UP, proxy_for
from shelflife import ApiError, TransportError

OVERLOADED = (503, b'{"error":{"code":"overloaded","message":"too many requests"}}')
TIMED_OUT = (504, b'{"error":{"code":"timeout","message":"too slow"}}')
BAD_GATEWAY = (502, b"<h1>Bad Gateway</h1>")


@pytest.fixture
def proxy(ads):
    with proxy_for(ads) as proxy:
        yield proxy


def test_vectors_go_as_base64_over_one_connection(proxy, connect):
    client = connect(proxy.url)
    for _ in range(3):
        assert client.search([1, 0], include_vector=True)[0].id == "e"
    sent = {"vector": "AACAPwAAAAA=", "include_vector": True, "vector_encoding": "base64"}
    assert (proxy.bodies, len(proxy.peers)) == ([sent] * 3, 1)


def test_after_waits_for_as_long_as_the_client_would(ads, proxy, connect):
    proxy.faults = [TIMED_OUT] * 2
    after = [{"topic": ads.topic, "partition": 0, "offset": 0}]
    for timeout in (45, 600):
        with pytest.raises(ApiError):
            connect(proxy.url, timeout=timeout).search_batch([[1, 0]], after=after)
    assert [body["queries"][0]["timeout_ms"] for body in proxy.bodies] == [45_000, 60_000]


def test_passing_failures_are_retried(proxy, connect):
    proxy.faults = [HANG_UP, OVERLOADED, BAD_GATEWAY]
    assert connect(proxy.url).count() == 4
    assert len(proxy.bodies) == 4


@pytest.mark.parametrize(
    ("fault", "fields", "code", "attempts"),
    [
        (OVERLOADED, {}, "overloaded", 2),
        (BAD_GATEWAY, {}, "unexpected_response", 2),
        (HANG_UP, {}, "connection_failed", 2),
        (OVERLOADED, {"deadline_ms": 10}, "overloaded", 1),
        (TIMED_OUT, {}, "timeout", 1),
        ((200, b"Welcome"), {}, "unexpected_response", 1),
    ],
)
def test_retries_end(proxy, connect, fault, fields, code, attempts):
    proxy.faults = [fault] * 5
    with pytest.raises((ApiError, TransportError)) as caught:
        connect(proxy.url, retries=1).count(**fields)
    assert (caught.value.code, len(proxy.bodies)) == (code, attempts)


def test_a_server_that_is_down_and_one_that_is_silent(connect):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(TransportError, match=f"{url}/v1/status: .*connection_failed"):
            connect(url, retries=0).status()
        server.listen()
        with pytest.raises(TransportError, match="no_answer"):
            connect(url, timeout=0.1).status()
