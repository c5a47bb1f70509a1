"""One request and its response: the time allowed, the errors, and when to try again.

No route of the API changes anything, so any request may be repeated. It is repeated when the
failure may soon pass, and not when it has used up its time, since that would add to an overload.
"""

import random
import ssl
import time
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import httpx

from .errors import ApiError, TransportError
from .queries import Json
from .values import to_json, to_utf8

FIRST_PAUSE = 0.1
LONGEST_PAUSE = 2.0
MAX_WAIT_MS = 60_000
PASSING_STATUSES = {408, 502, 503}
PASSING_FAULTS = (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout)


@dataclass(frozen=True)
class Call:
    """A request to the API. It is a POST if it has a body."""

    path: str
    body: Json | None = None


# An operation yields each call that it needs, is sent the answer, and returns its result. It does
# no I/O, so both clients can run it.
type Operation[Result] = Generator[Call, Json, Result]


class Exchange:
    """The attempts at one call. The client sends `request`, and hands over what came of it."""

    def __init__(
        self, http: httpx.Client | httpx.AsyncClient, call: Call, timeout: float, retries: int
    ) -> None:
        self.retries = retries
        self.failures = 0
        self.give_up_at = float("inf")
        if call.body is None:
            self.request = http.build_request("GET", call.path, timeout=timeout)
            return

        # The daemon's own default of a second is too short to read back a large publish.
        queries = call.body.get("queries", [call.body])
        for query in queries:
            if query.get("after"):
                query.setdefault("timeout_ms", min(round(timeout * 1000), MAX_WAIT_MS))

        # The daemon must have the time to say that a limit of the request's own has passed.
        waits = durations(queries, "timeout_ms")
        deadlines = durations(queries, "deadline_ms")
        patience = timeout + max(waits + deadlines, default=0)
        if deadlines:
            self.give_up_at = time.monotonic() + min(deadlines)
        self.request = http.build_request(
            "POST",
            call.path,
            content=to_utf8(to_json(call.body)),
            headers={"Content-Type": "application/json"},
            timeout=httpx.Timeout(timeout, read=patience),
        )

    def pause_after(self, failure: httpx.RequestError | ApiError) -> float:
        """Returns the seconds until the next attempt, or raises if there is to be none."""
        # This is exponential backoff with jitter.
        pause = min(FIRST_PAUSE * 2 ** min(self.failures, 10), LONGEST_PAUSE)
        pause *= random.uniform(0.5, 1)
        self.failures += 1
        has_time = time.monotonic() + pause < self.give_up_at
        if may_pass(failure) and self.failures <= self.retries and has_time:
            return pause
        if isinstance(failure, ApiError):
            raise failure
        code = "no_answer" if isinstance(failure, httpx.TimeoutException) else "connection_failed"
        cause = str(failure) or type(failure).__name__
        raise TransportError(code, f"{address_of(self.request)}: {cause}") from failure


def durations(queries: list[Json], name: str) -> list[float]:
    """Returns seconds. A value that is no duration is left for the daemon to refuse."""
    given: list[Any] = [query.get(name) for query in queries]
    return [float(ms) / 1000 for ms in given if hasattr(ms, "__float__") and ms > 0]


def address_of(request: httpx.Request) -> str:
    return str(request.url.copy_with(userinfo=b""))


def may_pass(failure: BaseException) -> bool:
    if isinstance(failure, ApiError):
        return failure.status in PASSING_STATUSES
    cause: BaseException | None = failure
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    is_untrusted = cause is not None
    return isinstance(failure, PASSING_FAULTS) and not is_untrusted


def read_response(response: httpx.Response) -> Json:
    """Returns the body of a good response. A proxy's own response is an error without our codes."""
    try:
        body = response.json()
    except ValueError:
        body = None
    match body:
        case dict() if response.is_success:
            return body
        case {"error": {"code": str(code), "message": str(message)}}:
            raise ApiError(code, message, response.status_code)
    status = response.status_code
    problem = f"{address_of(response.request)} answered {status} with {response.text[:200]!r}"
    raise ApiError("unexpected_response", problem, status)
