"""Prints seeded random schemas, as text or compiled, each with records from Python's protobuf and
the metadata that it reads. Each record is two messages joined, which must be merged."""

import base64
import json
import random

from google.protobuf import json_format
from protoc import compile_files

draw = random.Random(2)
INTEGERS = [
    f"{kind}{bits}" for kind in ("int", "uint", "sint", "fixed", "sfixed") for bits in (32, 64)
]
PACKABLE = [*INTEGERS, "float", "double", "bool", "Colour"]
KNOWN = ["google.protobuf.Timestamp", "google.protobuf.StringValue", "google.protobuf.Struct"]


def body(proto3, messages):
    lines, single = [], "" if proto3 else "optional"
    for number in draw.sample([1, 2, 3, 15, 16, 2047, 2048, 500_000], draw.randrange(1, 8)):
        kind = draw.choice([*PACKABLE, "string", "bytes", *KNOWN, *messages, *messages])
        field = f"f{number} = {draw.choice([str, hex])(number)}"
        packed = f"[packed = {draw.choice(['true', 'false'])}]" if kind in PACKABLE else ""
        key = draw.choice([*INTEGERS, "string", "bool"])
        forms = [
            f"{single} {kind} {field};",
            f"optional {kind} {field} [deprecated = true]; // }}",
            f"repeated {kind} {field} {packed};",
            f"map<{key}, {kind}> {field}; /* ; */",
            f"oneof o{number} {{ {kind} {field}; sint32 g{number} = {number + 100}; }}",
        ]
        lines.append(draw.choice(forms))
    return "\n".join([*lines, ""])


def text(proto3):
    messages, single = ["M", "M.Inner", ".a.b.M", "b.M.Inner"], "" if proto3 else "optional"
    imports = "".join(
        f'import "google/protobuf/{name}.proto";' for name in ("timestamp", "wrappers", "struct")
    )
    return f"""syntax = "proto{3 if proto3 else 2}"; package a.b; {imports}
        option java_package = "x;y";
        message E {{ {single} int32 id = 1; repeated double vector = 2; {single} M metadata = 3;
            repeated google.protobuf.Struct s = 4; repeated google.protobuf.Timestamp t = 5;
            repeated google.protobuf.BoolValue w = 6; }}
        enum Colour {{ option allow_alias = true; RED = 0; BLUE = -1; ROUGE = 0; reserved 5 to 9; }}
        message M {{ {body(proto3, messages)} message Inner {{ {body(proto3, messages)} }} }}"""


def scalar(field):
    choices = {
        field.CPPTYPE_INT32: [0, -1, 2**31 - 1, -(2**31)],
        field.CPPTYPE_INT64: [0, 300, 2**63 - 1, -(2**63)],
        field.CPPTYPE_UINT32: [0, 2**32 - 1],
        field.CPPTYPE_UINT64: [0, 2**64 - 1],
        field.CPPTYPE_FLOAT: [0, -2.625],
        field.CPPTYPE_DOUBLE: [0, 19.99, draw.gauss(0, 1)],
        field.CPPTYPE_BOOL: [False, True],
        field.CPPTYPE_ENUM: [0, -1],
        field.CPPTYPE_STRING: [b"", b"\xff\0"] if field.type == field.TYPE_BYTES else ["", 'é"\0'],
    }
    return draw.choice(choices[field.cpp_type])


def entry_of(field):
    is_map = field.message_type and field.message_type.GetOptions().map_entry
    return field.message_type.fields if is_map else None


def fill(message, depth):
    message.SetInParent()
    if message.DESCRIPTOR.name == "Timestamp":
        message.seconds, message.nanos = (
            draw.randrange(-(2**30), 2**32),
            1000 * draw.randrange(10**6),
        )
        return
    if message.DESCRIPTOR.name == "Struct":
        message.update({draw.choice("ab"): draw.choice([None, 1.5, "x", [True, {"c": []}]])})
        return
    for field in message.DESCRIPTOR.fields:
        for _ in range(draw.randrange(3) if depth < 3 else 0):
            place, entry = getattr(message, field.name), entry_of(field)
            if entry and entry[1].message_type:
                fill(place[scalar(entry[0])], depth + 1)
            elif entry:
                place[scalar(entry[0])] = scalar(entry[1])
            elif field.message_type:
                fill(place.add() if field.is_repeated else place, depth + 1)
            elif field.is_repeated:
                place.append(scalar(field))
            else:
                setattr(message, field.name, scalar(field))


def value_of(field, value):
    name = field.message_type and field.message_type.name
    if name == "Timestamp":
        return value.ToDatetime().strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    if name in ("Struct", "StringValue"):
        return json_format.MessageToDict(value)
    if name:
        return members_of(value)
    if field.enum_type:
        return "BLUE" if value else "RED"
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


def members_of(message):
    members = {}
    for field in message.DESCRIPTOR.fields:
        value, entry = getattr(message, field.name), entry_of(field)
        if entry:
            members[field.name] = {key: value_of(entry[1], value[key]) for key in value}
        elif field.is_repeated:
            members[field.name] = [value_of(field, each) for each in value]
        elif not field.has_presence or message.HasField(field.name):
            members[field.name] = value_of(field, value)
    return members


for number in range(120):
    schema = text(proto3=number % 3 > 0)
    message, descriptors = compile_files({"e.proto": schema}, "a.b.E")
    if number % 2:
        compiled = descriptors if number % 4 == 1 else descriptors.file[-1]
        schema = base64.b64encode(compiled.SerializeToString()).decode()
    records = []
    for item in range(5 * number, 5 * number + 5):
        halves = [message(id=item, vector=[value]) for value in (1, 2)]
        for half in halves:
            fill(half.metadata, 0)
        joined = b"".join(half.SerializeToString(deterministic=True) for half in halves)
        records.append([item, "00" + joined.hex(), members_of(message.FromString(joined).metadata)])
    print(json.dumps({"type": "PROTOBUF", "schema": schema, "records": records}))
