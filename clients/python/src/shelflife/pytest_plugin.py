"""The fixture `start_shelflife`, which pytest finds through the package's entry point."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from .testing import Daemon


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--shelflife-binary",
        default="shelflife",
        help="the program that start_shelflife runs, if it is not `shelflife` on PATH",
    )


@pytest.fixture
def start_shelflife(pytestconfig: pytest.Config) -> Iterator[Callable[..., Daemon]]:
    """Starts a daemon with the given items and no Kafka, and stops it when the test ends.

    It takes the arguments of shelflife.testing.Daemon.
    """
    # pytest reads every name of a plugin, so even a lazy import above would load for every run.
    from .testing import Daemon

    with ExitStack() as stack:

        def start(*args: Any, **kwargs: Any) -> Daemon:
            kwargs.setdefault("binary", pytestconfig.getoption("--shelflife-binary"))
            return stack.enter_context(Daemon(*args, **kwargs))

        yield start
