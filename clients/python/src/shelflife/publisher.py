"""Writes items and the rows of joins to Kafka, from where the daemons read them."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sized
from functools import wraps
from typing import Any, Concatenate, Self, TypedDict, Unpack

from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from .delivery import Sender
from .errors import InputError
from .queries import Position
from .records import (
    ItemEncoder,
    Metric,
    Record,
    encode_all,
    encode_join_key,
    encode_join_row,
    encode_removal,
)
from .tables import Row, Table, rows_of
from .values import Id, each_id

PROGRESS_DELAY_SECONDS = 1


class Options(TypedDict, total=False):
    """The keywords of both publishers."""

    config: Mapping[str, Any]
    dim: int | None
    metric: Metric
    progress: bool | None


class Publisher:
    """Writes to one topic. Threads may share it.

    Each method checks all of its input before it sends any, and returns when the broker has
    confirmed every record. It returns their positions, which a query takes as `after`.
    """

    def __init__(
        self,
        brokers: str,
        topic: str,
        *,
        config: Mapping[str, Any] = frozendict(),
        dim: int | None = None,
        metric: Metric = "cosine",
        progress: bool | None = None,
    ) -> None:
        """`config` has further librdkafka properties, such as credentials.

        Vectors are checked against `dim` and `metric`, which should be the daemon's. Without `dim`,
        they must be as long as the first of their table. Unless `progress` is given, it is shown
        in a terminal or a notebook once a step has taken a second.
        """
        if metric not in ("cosine", "ip", "l2"):
            raise InputError("invalid_config", f"the metric is cosine, ip or l2, not {metric!r}")
        self._sender = Sender(brokers, topic, config)
        self._dim = dim
        self._metric: Metric = metric
        self._progress = progress

    def publish(
        self, table: Table, *, id: str = "id", vector: str | ArrayLike = "vector"
    ) -> list[Position]:
        """Adds or replaces an item for each row of a DataFrame, or of an iterable of dicts.

        `id` names a column. `vector` names one too, or is a matrix with a row for each item. The
        columns starts_at, expires_at, version and op are the event's own. The rest are metadata.
        """
        encoder = ItemEncoder(id, vector, self._dim, self._metric)
        return self._send(encoder.encode_table(self._rows_of(table)))

    def remove(self, ids: Iterable[Id]) -> list[Position]:
        """Withdraws the items."""
        return self._send(encode_all(each_id(ids), encode_removal))

    def publish_rows(self, table: Table, *, key: str) -> list[Position]:
        """Adds or replaces rows of a join. `key` names the column that items refer to."""
        return self._send(encode_all(self._rows_of(table), lambda row: encode_join_row(row, key)))

    def remove_rows(self, keys: Iterable[Id]) -> list[Position]:
        """Removes rows of a join."""
        return self._send(encode_all(each_id(keys), lambda key: Record(encode_join_key(key), None)))

    def close(self) -> None:
        self._sender.producer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _rows_of(self, table: Table) -> Iterable[Row]:
        total = len(table) if isinstance(table, Sized) else None
        with self._progress_bar("Checking", total) as bar:
            for row in rows_of(table):
                yield row
                bar.update()

    def _send(self, records: list[Record]) -> list[Position]:
        with self._progress_bar("Sending", len(records)) as bar:
            return self._sender.send(records, lambda answered: bar.update(answered - bar.n))

    def _progress_bar(self, step: str, total: int | None) -> tqdm[Any]:
        if self._progress is None:
            return tqdm(
                desc=step, total=total, unit=" rows", disable=None, delay=PROGRESS_DELAY_SECONDS
            )
        return tqdm(desc=step, total=total, unit=" rows", disable=not self._progress)


def in_thread[**P, T](
    method: Callable[Concatenate[Publisher, P], T],
) -> Callable[Concatenate[AsyncPublisher, P], Coroutine[Any, Any, T]]:
    @wraps(method, assigned=("__name__", "__doc__"))
    async def run(self: AsyncPublisher, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.to_thread(method, self._publisher, *args, **kwargs)

    return run


class AsyncPublisher:
    """Is like Publisher, for asyncio. A call runs in a thread, and goes on if it is cancelled."""

    def __init__(self, brokers: str, topic: str, **options: Unpack[Options]) -> None:
        self._publisher = Publisher(brokers, topic, **options)

    publish = in_thread(Publisher.publish)
    remove = in_thread(Publisher.remove)
    publish_rows = in_thread(Publisher.publish_rows)
    remove_rows = in_thread(Publisher.remove_rows)
    aclose = in_thread(Publisher.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
