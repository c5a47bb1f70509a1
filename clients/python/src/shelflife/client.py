"""The two HTTP clients. They do the I/O for the operations, and differ in nothing else."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Mapping
from inspect import Parameter, signature
from os import PathLike
from typing import Any, Concatenate, Self, Unpack

import httpx

from . import operations
from .answers import Item
from .errors import ApiError, InputError
from .exchange import Call, Exchange, Operation, read_response
from .queries import Json, Listing
from .recall import recall

# An idle connection is kept for half as long as the daemon keeps it by default.
LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=100, keepalive_expiry=60)


def describe(method: Callable[..., object], operation: Callable[..., object]) -> None:
    """Gives a method the operation's name, text and parameters, for help() and for autospec."""
    method.__name__ = operation.__name__
    method.__doc__ = operation.__doc__
    own = Parameter("self", Parameter.POSITIONAL_ONLY)
    described = signature(method).replace(
        parameters=[own, *signature(operation).parameters.values()],
        return_annotation=Parameter.empty,
    )
    vars(method)["__signature__"] = described


def blocking[**P, T](operation: Callable[P, Operation[T]]) -> Callable[Concatenate[Client, P], T]:
    def method(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        steps = operation(*args, **kwargs)
        try:
            call = next(steps)
            while True:
                call = steps.send(self._send(call))
        except StopIteration as end:
            return end.value

    describe(method, operation)
    return method


def awaitable[**P, T](
    operation: Callable[P, Operation[T]],
) -> Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]]:
    async def method(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        steps = operation(*args, **kwargs)
        try:
            call = next(steps)
            while True:
                call = steps.send(await self._send(call))
        except StopIteration as end:
            return end.value

    describe(method, operation)
    return method


class BaseClient[Http: (httpx.Client, httpx.AsyncClient)]:
    _http_class: type[Http]

    def __init__(
        self,
        url: str,
        *,
        api_key: str | None = None,
        ca_file: str | PathLike[str] | None = None,
        headers: Mapping[str, str] | None = None,
        timeout: float = 30,
        retries: int = 3,
    ) -> None:
        """`url` is that of a daemon or a router.

        `ca_file` has the certificates to trust in place of the system's. `timeout` is how many
        seconds the server may be silent, beyond any wait for `after`.
        """
        scheme, _, _ = url.lower().partition("://")
        if scheme not in ("http", "https"):
            raise InputError("invalid_url", "the URL must begin with http:// or https://")
        all_headers = dict(headers or {})
        if api_key is not None:
            all_headers["Authorization"] = f"Bearer {checked_key(api_key)}"

        # Loading the system's certificates takes time, and plain HTTP has no use for them.
        trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if scheme == "https":
            trust = ssl.create_default_context(cafile=ca_file)
        self._http: Http = self._http_class(
            base_url=url, headers=all_headers, verify=trust, limits=LIMITS
        )
        self._timeout = timeout
        self._retries = retries


def checked_key(api_key: str) -> str:
    """A key that was read from its file ends in a newline. httpx would quote a bad one."""
    key = api_key.strip()
    if not (key and key.isascii() and key.isprintable()):
        raise InputError("invalid_key", "the API key must be one line of printable ASCII")
    return key


class Client(BaseClient[httpx.Client]):
    """Queries a daemon or a router. It keeps its connections, and threads may share it."""

    _http_class = httpx.Client

    search = blocking(operations.search)
    search_batch = blocking(operations.search_batch)
    count = blocking(operations.count)
    list_page = blocking(operations.list_page)
    get_item = blocking(operations.get_item)
    get_items = blocking(operations.get_items)
    status = blocking(operations.status)
    rejects = blocking(operations.rejects)
    recall = blocking(recall)

    def list_items(self, **fields: Unpack[Listing]) -> Iterator[Item]:
        """Yields every visible item that qualifies, a page at a time, all from one model."""
        cursor = None
        while True:
            page = self.list_page(cursor, **fields)
            yield from page
            if (cursor := page.cursor) is None:
                return
            fields["model"] = page.model or fields.get("model")

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, call: Call) -> Json:
        exchange = Exchange(self._http, call, self._timeout, self._retries)
        while True:
            try:
                return read_response(self._http.send(exchange.request))
            except (httpx.RequestError, ApiError) as failure:
                time.sleep(exchange.pause_after(failure))


class AsyncClient(BaseClient[httpx.AsyncClient]):
    """Is like Client, for asyncio. The tasks of one event loop may share it."""

    _http_class = httpx.AsyncClient

    search = awaitable(operations.search)
    search_batch = awaitable(operations.search_batch)
    count = awaitable(operations.count)
    list_page = awaitable(operations.list_page)
    get_item = awaitable(operations.get_item)
    get_items = awaitable(operations.get_items)
    status = awaitable(operations.status)
    rejects = awaitable(operations.rejects)
    recall = awaitable(recall)

    async def list_items(self, **fields: Unpack[Listing]) -> AsyncIterator[Item]:
        """Yields every visible item that qualifies, a page at a time, all from one model."""
        cursor = None
        while True:
            page = await self.list_page(cursor, **fields)
            for item in page:
                yield item
            if (cursor := page.cursor) is None:
                return
            fields["model"] = page.model or fields.get("model")

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _send(self, call: Call) -> Json:
        exchange = Exchange(self._http, call, self._timeout, self._retries)
        while True:
            try:
                return read_response(await self._http.send(exchange.request))
            except (httpx.RequestError, ApiError) as failure:
                await asyncio.sleep(exchange.pause_after(failure))
