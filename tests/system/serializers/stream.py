"""Prints records from confluent-kafka's serializers, with the item that each should leave."""

import json
import random
import struct
import sys
from datetime import UTC, datetime
from decimal import Decimal

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from protoc import compile_files

client, draw = SchemaRegistryClient({"url": sys.argv[1]}), random.Random(15)
END = datetime(2099, 1, 1, tzinfo=UTC)


def record(name, fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "namespace": "shop", "fields": listed})


def avro(version):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    terms = record("Terms", {"price": price} | ({"brand": "string"} if version else {}))
    client.register_schema("terms", Schema(terms, "AVRO"))
    fields = {
        "op": {"type": "enum", "name": "Op", "symbols": ["ACTIVATE", "EXPIRE"]},
        "vector": {"type": "array", "items": "double" if version else "float"},
        "expires_at": [{"type": "long", "logicalType": "timestamp-millis"}, "null"],
        "metadata": "Terms",
    }
    schema = Schema(
        record("Ad", fields), "AVRO", [SchemaReference("shop.Terms", "terms", version + 1)]
    )
    values, keys = (
        AvroSerializer(client, schema),
        AvroSerializer(client, record("Key", {"id": "long"})),
    )

    def write(number, op, vector, metadata):
        metadata = metadata | {"price": Decimal(str(metadata["price"]))}
        value = {"op": op, "vector": vector, "expires_at": END, "metadata": metadata}
        return keys({"id": number}, SerializationContext("a", "key")), values(
            value, SerializationContext("a", "value")
        )

    return write


def protobuf(version):
    start = 'syntax = "proto3"; package shop; import "google/protobuf/timestamp.proto";'
    files = {
        "terms.proto": f"""syntax = "proto3"; package shop;
            message Terms {{ double price = 1; {"string brand = 2;" * version} }}""",
        "ad.proto": f"""{start} import "terms.proto";
            message Events {{ map<string, int32> counts = 1;
              message Ad {{ enum Op {{ ACTIVATE = 0; EXPIRE = 1; }} Op op = 1; int64 id = 2;
                {"bytes vector = 6" if version else "repeated float vector = 3"};
                google.protobuf.Timestamp expires_at = 4; Terms metadata = 5; }} }}""",
    }
    message, _ = compile_files(files, "shop.Events.Ad")
    values = ProtobufSerializer(message, client)

    def write(number, op, vector, metadata):
        vector = struct.pack("<2f", *vector) if version else vector
        value = message(
            op=op,
            id=number,
            vector=vector,
            metadata=metadata,
            expires_at={"seconds": int(END.timestamp())},
        )
        return str(number).encode(), values(value, SerializationContext("p", "value"))

    return write


for version in range(2):
    for first_id, write in [(0, protobuf(version)), (10_000, avro(version))]:
        for _ in range(150):
            number, kind = first_id + draw.randrange(60), draw.random()
            vector = [draw.randrange(1, 64) / 8 for _ in range(2)]
            metadata = {"price": draw.choice([0, 19.99, -0.05])}
            metadata |= {"brand": draw.choice(["żółć", ""])} if version else {}
            key, value = write(number, "EXPIRE" if kind < 0.1 else "ACTIVATE", vector, metadata)
            item = {"vector": vector, "metadata": metadata} if kind > 0.2 else None
            sent = None if 0.1 <= kind <= 0.2 else value.hex()
            print(json.dumps({"key": key.hex(), "value": sent, "id": str(number), "item": item}))
