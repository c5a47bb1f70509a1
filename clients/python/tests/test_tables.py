"""What the daemon has after a table is published, and which tables are refused."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import reduce
from urllib.request import urlopen
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from shelflife import InputError, ShelflifeWarning
from shelflife.testing import Daemon

GOOD = {"id": "good", "vector": [1, 0]}
NOON = "2030-06-01T12:00:00.000000Z"
# Each column has a value and then a missing one. The daemon is to have what stands beside it.
COLUMNS = {
    "nullable": (pd.array([2**62 + 1, None], "Int64"), 2**62 + 1),
    "unsigned": (pd.array([2**64 - 1, None], "UInt64"), 2**64 - 1),
    "double": ([0.1 + 0.2, np.nan], 0.1 + 0.2),
    "single": (np.array([0.1, np.nan], np.float32), 0.1),
    "masked": (pd.array([0.1, None], "Float32"), 0.1),
    "flag": (pd.array([False, None], "boolean"), False),
    "zip": (["01067", None], "01067"),
    "text": (['"ü"\n😀', None], '"ü"\n😀'),
    "naive": (pd.to_datetime(["2030-06-01 12:00", None]), NOON),
    "zoned": (pd.to_datetime(["2030-06-01 14:00", None]).tz_localize("Europe/Berlin"), NOON),
    "day": ([date(2030, 6, 1), None], "2030-06-01"),
    "duration": (pd.to_timedelta(["90.5s", None]), 90.5),
    "price": ([Decimal("19.99"), None], 19.99),
    "size": (pd.Categorical([38, None]), 38),
    "brand": (pd.Categorical(["acme", None]), "acme"),
    "grade": (pd.Categorical(np.array([0.1, np.nan], np.float32)), 0.1),
    "weights": ([np.array([0.1], np.float32), None], [0.1]),
    "tags": ([["a", None], None], ["a", None]),
    "shop": ([{"lat": 52.5, "lon": 13.4}, None], {"lat": 52.5, "lon": 13.4}),
}


@pytest.fixture(scope="module")
def daemon(binary):
    with Daemon(dim=2, binary=binary) as daemon:
        yield daemon
        assert daemon.client.rejects() == []


def published(daemon, table, ids, **options):
    written = daemon.publisher.publish(table, **options)
    items = daemon.client.get_items(ids, after=written, include_vector=True)
    assert items.missing == []
    return items


def typed(metadata):
    return {name: (type(value), value) for name, value in metadata.items()}


def nested(depth):
    return reduce(lambda inner, _: [inner], range(depth), 1)


@pytest.mark.parametrize("source", ["frame", "parquet"])
def test_a_frame_keeps_its_types(daemon, source, tmp_path):
    frame = pd.DataFrame({name: cells for name, (cells, _) in COLUMNS.items()})
    frame = frame.assign(sku=[f"{source}-full", f"{source}-empty"], embedding=list(np.eye(2)))
    if source == "parquet":
        frame.to_parquet(tmp_path / "items.parquet")
        frame = pd.read_parquet(tmp_path / "items.parquet", dtype_backend="pyarrow")
    full, empty = items = published(daemon, frame, frame.sku, id="sku", vector="embedding")
    assert typed(full.metadata) == typed({name: value for name, (_, value) in COLUMNS.items()})
    assert empty.metadata == {}
    np.testing.assert_array_equal(items.vectors, np.eye(2))


def test_scalars_within_cells(daemon):
    cases = [
        (np.int8(-3), -3),
        (np.True_, True),
        (np.array(2.5), 2.5),
        (np.array([[0.1, np.nan]], np.float32), [[0.1, None]]),
        (np.datetime64("2030-06-01T12:00:00.000000999"), NOON),
        (np.datetime64("2030-06-01"), "2030-06-01"),
        (np.timedelta64(2, "m"), 120.0),
        (timedelta(milliseconds=1500), 1.5),
        (pd.NaT, None),
        (pd.NA, None),
        (Decimal("NaN"), None),
        (10**30, 10**30),
        (time(9, 30), "09:30:00"),
        (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (b"\xff\0", "/wA="),
        ({7: ("a",), "b": {1}}, {"7": ["a"], "b": [1]}),
    ]
    row = GOOD | {"id": "scalars", "cells": [given for given, _ in cases]}
    [item] = published(daemon, [row], ["scalars"])
    assert repr(item.metadata["cells"]) == repr([expected for _, expected in cases])


def test_a_decimal_keeps_every_digit(daemon):
    digits = "12345678901234567890.1234567890"
    published(daemon, [GOOD | {"id": "decimal", "total": Decimal(digits)}], ["decimal"])
    with urlopen(f"{daemon.url}/v1/items/decimal") as response:
        assert f'"total":{digits}' in response.read().decode()


def test_a_filter_matches_the_value_that_was_published(daemon):
    row = {"weight": np.float32(0.1), "listed": pd.Timestamp("2030-06-01 14:00+02:00")}
    published(daemon, [GOOD | {"id": "filtered"} | row], ["filtered"])
    assert daemon.client.count(filter=row) == 1
    since = {"listed": {"$gte": {"$date": datetime(2030, 6, 1, 12)}}}
    assert daemon.client.count(filter=since) == 1


def test_ids_from_the_index_and_vectors_from_a_matrix(daemon):
    frame = pd.DataFrame({"n": [1, 2]}, pd.Index([2**63 - 1, 17], name="sku"))
    items = published(daemon, frame, frame.index, id="sku", vector=np.array([[1, 2], [3, 4]]))
    assert items.ids == [str(2**63 - 1), "17"]
    assert (items[1].metadata, items[1].vector.tolist()) == ({"n": 2}, [3, 4])
    assert published(daemon, [GOOD | {"id": 17.0}], [17])[0].metadata == {}


@pytest.mark.parametrize("id", ["a/b?c#d %2F", ".", "..", "ü😀", "x" * 256])
def test_any_id_can_be_looked_up(daemon, id):
    published(daemon, [GOOD | {"id": id}], [id])
    assert daemon.client.get_item(id).id == id


def test_the_events_own_columns(daemon):
    ends = datetime(2099, 1, 1, tzinfo=UTC)
    times = [ends, "2099-01-01 01:00+01:00", date(2099, 1, 1), ends.timestamp(), "4070908800000"]
    times += ["infinity", pd.NaT]
    rows = [GOOD | {"id": f"t{n}", "Expires At": each} for n, each in enumerate(times)]
    items = published(daemon, rows, [row["id"] for row in rows])
    assert [item.expires_at for item in items] == [ends] * 5 + [None] * 2

    changes = pd.DataFrame(
        [
            {"id": "t0", "op": "update", "version": 5, "bid": 2, "metadata": {"brand": "acme"}},
            {"id": "t0", "op": "update", "version": 4, "bid": 1},
            {"id": "t1", "op": "expire"},
        ]
    )
    items = daemon.client.get_items(["t0", "t1"], after=daemon.publisher.publish(changes))
    assert (items[0].metadata, items.missing) == ({"bid": 2, "brand": "acme"}, ["t1"])


def test_the_daemon_takes_all_that_is_within_the_limits(daemon):
    rows = [{"id": "large", "a": "x" * (65536 - len('{"a":""}'))}, {"id": "deep", "a": nested(30)}]
    items = published(daemon, [GOOD | row for row in rows], ["large", "deep"])
    assert [item.metadata["a"] for item in items] == [row["a"] for row in rows]


@pytest.mark.parametrize(
    ("cells", "code", "cause"),
    [
        ({"id": np.nan}, "invalid_id", "the id is missing"),
        ({"id": ""}, "invalid_id", "has 0 bytes"),
        ({"id": "ü" * 129}, "invalid_id", "has 258 bytes"),
        ({"id": True}, "invalid_id", "neither a string nor an exact integer"),
        ({"id": 2.0**53}, "invalid_id", "neither a string nor an exact integer"),
        ({"id": np.float32(2**24)}, "invalid_id", "neither a string nor an exact integer"),
        ({"vector": None}, "invalid_vector", "id 'bad': the vector is missing"),
        ({"vector": "[1, 0]"}, "invalid_vector", "not the str '[1, 0]'"),
        ({"vector": [1, [2]]}, "invalid_vector", "an array of numbers"),
        ({"vector": [1, None]}, "invalid_vector", "vector[1] is None"),
        ({"vector": [1, 1e39]}, "invalid_vector", "vector[1] is 1e+39"),
        ({"vector": [0, 0]}, "invalid_vector", "all zero"),
        ({"vector": [1, 2, 3]}, "wrong_dimension", "has 3 values, and should have 2"),
        ({"bid": np.inf}, "invalid_value", "column 'bid': inf is not a finite number"),
        ({"bin": pd.Interval(0, 1)}, "invalid_value", "column 'bin': a value of type Interval"),
        ({"a": "\ud800"}, "invalid_value", "is not valid Unicode"),
        ({"a": "x" * (65537 - len('{"a":""}'))}, "too_large", "take 65537 bytes"),
        ({"a": nested(31)}, "too_deep", "column 'a': it is nested"),
        ({"expires_at": "03/04/2099"}, "invalid_time", "column 'expires_at': '03/04/2099'"),
        ({"expires_at": timedelta(1)}, "invalid_time", "neither a time nor an epoch number"),
        ({"version": 2**63}, "invalid_version", "column 'version'"),
        ({"op": "delete"}, "invalid_op", "'delete' is not one of"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_sent(daemon, cells, code, cause):
    def ends():
        """Sends a record to each of the four partitions, and so finds where they end."""
        return [each["offset"] for each in daemon.publisher.remove(range(100, 120))]

    before, second = ends(), ends()
    with pytest.raises(InputError) as caught:
        daemon.publisher.publish([GOOD, GOOD | {"id": "bad"} | cells])
    assert (caught.value.code, caught.value.row) == (code, 1)
    assert caught.value.message.startswith("row 1: ")
    assert cause in caught.value.message
    assert len(before) == 4
    assert np.subtract(ends(), second).tolist() == np.subtract(second, before).tolist()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([GOOD], {"id": "sku"}, r"no column 'sku'; `id` must name one of \['id', 'vector'\]"),
        ([{"id": 1}], {}, "no column 'vector'"),
        (GOOD, {}, "not a dict"),
        (np.eye(2), {}, "a row is a ndarray"),
        (pd.DataFrame([[1, 2]], columns=["id", "id"]), {}, "2 columns are named 'id'"),
        ([{"id": 1}], {"vector": np.eye(2)}, "2 vectors for 1 rows"),
        ([{"id": 1}, {"id": 2}], {"vector": np.eye(2)[:1]}, "row 1: id '2': there are only 1"),
    ],
)
def test_a_bad_table(daemon, table, options, message):
    with pytest.raises(InputError, match=message):
        daemon.publisher.publish(table, **options)


def test_likely_mistakes_draw_warnings(daemon):
    with pytest.warns(ShelflifeWarning, match="such as 'good' are repeated"):
        daemon.publisher.publish([GOOD, GOOD])
    with pytest.warns(ShelflifeWarning, match="'expiration_date' ends no item"):
        daemon.publisher.publish([GOOD | {"expiration_date": "2020-01-01"}])
