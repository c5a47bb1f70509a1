"""The time to decode one event of 768 floats, in each format."""

import ctypes
import json
import statistics
import tempfile
from pathlib import Path

import numpy as np

from bench.engine import BUILD, Shelflife
from bench.plan import Plan
from bench.report import ratio

DIM, ROUNDS, REPEATS = 768, 15, 2000
NAME, BRAND = b"ad-123456", b"acme"
PROTO = """syntax = "proto3"; message Ad {{
    string id = 1; repeated {} vector = 2; map<string, string> metadata = 3; }}"""


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def avro(kind: str, vector: bytes) -> tuple[str, bytes]:
    def text(value: bytes) -> bytes:
        return varint(2 * len(value)) + value

    types = {
        "id": "string",
        "vector": {"type": "array", "items": kind},
        "metadata": {"type": "map", "values": "string"},
    }
    fields = [{"name": name, "type": each} for name, each in types.items()]
    record = text(NAME) + varint(2 * DIM) + vector + b"\0\2" + text(b"brand") + text(BRAND) + b"\0"
    return json.dumps({"type": "record", "name": "Ad", "fields": fields}), record


def protobuf(kind: str, vector: bytes) -> tuple[str, bytes]:
    def field(number: int, value: bytes) -> bytes:
        return varint(number << 3 | 2) + varint(len(value)) + value

    entry = field(1, b"brand") + field(2, BRAND)
    return PROTO.format(kind), field(1, NAME) + field(2, vector) + field(3, entry)


def microseconds(library: ctypes.CDLL, schema: str, record: bytes) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "schema").write_text(schema)
        spent: int = library.driver_decode(
            DIM, bytes(path) if schema else None, record, len(record), REPEATS
        )
    Shelflife.check(spent >= 0)
    return spent / REPEATS


def run(plan: Plan) -> None:
    library = ctypes.CDLL(str(BUILD / "bench/libdriver.so"))
    vector = np.random.default_rng(0).normal(0, DIM**-0.5, DIM).astype("<f4")

    def as_json(values: list[float]) -> tuple[str, bytes]:
        event = {"id": NAME.decode(), "vector": values, "metadata": {"brand": BRAND.decode()}}
        return "", json.dumps(event).encode()

    events = {
        "JSON, 17 digits, as Python writes it": as_json(vector.tolist()),
        "JSON, the shortest digits, as Java does": as_json([float(str(value)) for value in vector]),
    }
    for name, write in (("Avro", avro), ("Protobuf", protobuf)):
        events[f"{name}, floats"] = write("float", vector.tobytes())
        events[f"{name}, doubles"] = write("double", vector.astype("<f8").tobytes())
    rounds = [[microseconds(library, *event) for event in events.values()] for _ in range(ROUNDS)]
    times = [statistics.median(column) for column in zip(*rounds, strict=True)]
    plan.page("formats", "Decoding an event").table(
        ["format", "bytes", "us an event", "speed over the first", "over the second"],
        [
            [name, f"{len(record):,}", f"{time:.2f}", ratio(times[0], time), ratio(times[1], time)]
            for (name, (_, record)), time in zip(events.items(), times, strict=True)
        ],
    )
