import asyncio
import inspect
from contextlib import ExitStack

import pytest
from shelflife import AsyncClient, Client
from shelflife.testing import Daemon

ADS = [
    {"id": "e", "vector": [1, 0], "brand": "acme", "bid": 1, "targeting": {"country": "de"}},
    {"id": "ne", "vector": [4, 3], "brand": "acme", "bid": 2, "expires_at": "2099-01-01"},
    {"id": "n", "vector": [0, 1], "brand": "zeta", "bid": 3},
    {"id": "w", "vector": [-1, 0], "brand": "zeta", "bid": 4},
    {"id": "later", "vector": [1, 1], "starts_at": "2099-01-01"},
]


class Awaited:
    """Gives an AsyncClient the manners of a Client, so that one test serves for both."""

    def __init__(self, client, runner):
        self.client, self.runner = client, runner

    def __getattr__(self, name):
        async def call(*args, **kwargs):
            result = getattr(self.client, name)(*args, **kwargs)
            return [each async for each in result] if inspect.isasyncgen(result) else await result

        return lambda *args, **kwargs: self.runner.run(call(*args, **kwargs))


@pytest.fixture(params=["plain", "async"])
def connect(request):
    with ExitStack() as stack:

        def connect(url, **options):
            if request.param == "plain":
                return stack.enter_context(Client(url, **options))
            client = Awaited(AsyncClient(url, **options), stack.enter_context(asyncio.Runner()))
            stack.callback(client.aclose)
            return client

        yield connect


@pytest.fixture(scope="session")
def binary(pytestconfig):
    return pytestconfig.getoption("--shelflife-binary")


@pytest.fixture(scope="session")
def ads(binary):
    """A daemon whose items no test changes."""
    with Daemon(ADS, binary=binary) as daemon:
        yield daemon
