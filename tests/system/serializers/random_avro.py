"""Prints seeded random schemas, each with records from fastavro and the metadata that it reads."""

import base64
import io
import json
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import count

import fastavro

draw, serial = random.Random(1), count()
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
PLAIN = [
    ("null", lambda: None),
    ("boolean", lambda: draw.random() < 0.5),
    ("int", lambda: draw.choice([0, -1, 64, 2**31 - 1, -(2**31)])),
    ("long", lambda: draw.choice([-(2**63), 2**63 - 1, draw.getrandbits(40)])),
    ("float", lambda: draw.randrange(-999, 999) / 8),
    ("double", lambda: draw.choice([0.0, 19.99, 1e300, 5e-324, draw.gauss(0, 1)])),
    ("string", lambda: "".join(draw.choices('a"\\\0é😀\n', k=draw.randrange(5)))),
    ("bytes", lambda: draw.randbytes(draw.randrange(5))),
    (
        {"type": "int", "logicalType": "date"},
        lambda: date(1900, 1, 1) + timedelta(draw.randrange(99999)),
    ),
    (
        {"type": "long", "logicalType": "timestamp-micros"},
        lambda: EPOCH + timedelta(microseconds=draw.randrange(-(2**50), 2**52)),
    ),
    (
        {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 3},
        lambda: Decimal(draw.randrange(-(10**9), 10**9)) / 1000,
    ),
]


def record(depth, named):
    name = f"ns{draw.randrange(2)}.R{next(serial)}"
    parts = {f"f{i}": any_type(depth + 1, named) for i in range(draw.randrange(1, 6))}
    fields = [{"name": field, "type": kind} for field, (kind, _) in parts.items()]
    fields.append({"name": "next", "type": [name.partition(".")[2], "null"]})

    def value(chain=2):
        following = value(chain - 1) if chain and draw.random() < 0.2 else None
        return {field: make() for field, (_, make) in parts.items()} | {"next": following}

    named.append((name, value))
    return {"type": "record", "name": name, "fields": fields}, value


def any_type(depth, named, in_union=False):
    choice, name = draw.randrange(12 if depth < 4 else 6), f"N{next(serial)}"
    if choice == 4:
        return {"type": "enum", "name": name, "symbols": list("ABC")}, lambda: draw.choice("ABC")
    if choice == 5:
        return {"type": "fixed", "name": name, "size": 3}, lambda: draw.randbytes(3)
    if choice == 6:
        return draw.choice(named) if named and draw.random() < 0.5 else record(depth, named)
    if choice in (7, 8, 9):
        kind, make = any_type(depth + 1, named)
        if choice == 9:
            return {"type": "map", "values": kind}, lambda: {
                key: make() for key in draw.sample(["", "a", "é"], draw.randrange(4))
            }
        return {"type": "array", "items": kind}, lambda: [make() for _ in range(draw.randrange(4))]
    if choice >= 10 and not in_union:
        kind, make = any_type(depth + 1, named, in_union=True)
        branches = draw.sample([kind, "null"], 2) if kind != "null" else [kind]
        return branches, lambda: make() if draw.random() < 0.8 else None
    return draw.choice(PLAIN)


def as_json(value):
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    return float(value) if isinstance(value, Decimal) else value.isoformat()


for number in range(120):
    kind, make = record(0, [])
    parts = {"id": "int", "vector": {"type": "array", "items": ["null", "float"]}, "metadata": kind}
    schema = {
        "type": "record",
        "name": "E",
        "fields": [{"name": n, "type": t} for n, t in parts.items()],
    }
    records = []
    for item in range(5 * number, 5 * number + 5):
        fastavro.schemaless_writer(
            out := io.BytesIO(), schema, {"id": item, "vector": [1.0, 2.0], "metadata": make()}
        )
        read = fastavro.schemaless_reader(io.BytesIO(out.getvalue()), schema)
        records.append([item, out.getvalue().hex(), read["metadata"]])
    print(
        json.dumps(
            {"type": "AVRO", "schema": json.dumps(schema), "records": records}, default=as_json
        )
    )
