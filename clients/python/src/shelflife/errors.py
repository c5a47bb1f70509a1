"""What the package raises, and how it warns."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class ShelflifeError(Exception):
    """The base of all errors. `code` is for programs, and `message` is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} ({self.code})"


class ApiError(ShelflifeError):
    """The server answered with an error. `status` is that of the HTTP response."""

    def __init__(self, code: str, message: str, status: int = 0) -> None:
        super().__init__(code, message)
        self.status = status


class TransportError(ShelflifeError):
    """No answer came from the server."""


class InputError(ShelflifeError, ValueError):
    """An argument cannot be used, and nothing was sent. `row` counts from 0, if one is at fault."""

    row: int | None = None


class DeliveryError(ShelflifeError):
    """Kafka did not confirm every record. `undelivered` has the keys of those that it did not."""

    def __init__(self, code: str, message: str, undelivered: tuple[str, ...] = ()) -> None:
        super().__init__(code, message)
        self.undelivered = undelivered


class ShelflifeWarning(UserWarning):
    """The call worked, but its result may not be what was meant."""


def warn(message: str) -> None:
    """Attributes the warning to the line that called the package."""
    package = f"{Path(__file__).parent}{os.sep}"
    warnings.warn(message, ShelflifeWarning, stacklevel=2, skip_file_prefixes=(package,))


def locate(error: InputError, place: str) -> None:
    """Puts the place of the fault before the message."""
    error.message = f"{place}: {error.message}"
    error.args = (error.code, error.message)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Names the place in any InputError that is raised within."""
    try:
        yield
    except InputError as error:
        locate(error, place)
        raise
