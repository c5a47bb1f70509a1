"""Framings, a registry that fails, and schema files. The records are encoded by hand."""

import base64
import json
import struct
import uuid

import pytest
from cluster import make_certificate
from daemon import run, wait_for
from registry import SmallRegistry, prefix

AD = {
    "type": "record",
    "name": "shop.Ad",
    "fields": [
        {"name": "id", "type": "string"},
        {"name": "vector", "type": {"type": "array", "items": "float"}},
    ],
}
VECTOR = struct.pack("<2f", 1, 0)
PROTO = """syntax = "proto3"; package shop; import "parts/terms.proto";
message Other { int32 n = 1; }
message Ad { // a comment
  enum Op { OP_UNSPECIFIED = 0; UPDATE = 1; EXPIRE = 2; }
  string id = 1; repeated float vector = 2; Op op = 3; Terms metadata = 4; int64 expires_at = 5;
}"""
TERMS = 'syntax = "proto3"; package shop; message Terms { int32 bid = 1; optional int32 cap = 2; }'


def avro_text(text):
    return bytes([2 * len(text)]) + text.encode()


def avro(name):
    return avro_text(name) + b"\4" + VECTOR + b"\0"


def proto(name, rest=b"\x12\x08" + VECTOR):
    return b"\n" + bytes([len(name)]) + name.encode() + rest


def add_proto(registry, number):
    registry.answers["/subjects/parts%2Fterms/versions/3"] = {"schema": TERMS}
    references = [{"name": "parts/terms.proto", "subject": "parts/terms", "version": 3}]
    return registry.add(number, PROTO, schemaType="PROTOBUF", references=references)


def reasons(daemon):
    return {each["reason"]: each["message"] for each in daemon.get("/v1/rejects")["rejects"]}


@pytest.fixture
def served(serve, registry):
    return lambda *flags: serve(f"--set=registry.url={registry.url}/", *flags)


def test_each_framing_beside_json(broker, registry, served):
    guid, second_message = uuid.UUID(int=7**40), b"\2\2"
    by_avro, by_proto = registry.add(1, AD), add_proto(registry, 2)
    registry.answers[f"/schemas/guids/{guid}"] = registry.answers["/schemas/ids/2"]
    broker.send({"id": "json", "vector": [1, 0]})
    broker.send(registry.add(3, {}, schemaType="JSON") + b'{"id":"json-schema","vector":[1,0]}')
    broker.send(by_avro + avro("avro"))
    broker.send(by_proto + second_message + proto("indexes"))
    broker.send(by_proto + b"\4\n\2Ad" + proto("named"))
    broker.send(proto("guid"), headers=[("__value_schema_id", b"\1" + guid.bytes + second_message)])
    # These keys have the lengths of a Java Long, and of a prefix before the JSON 0.
    for name, key in [
        ("ab", registry.add(4, '"string"') + avro_text("ab")),
        ("24", registry.add(5, '"long"') + b"0"),
    ]:
        broker.send(by_avro + avro(name), key=key)
        broker.send(None, key=key)
    expected = {"json", "json-schema", "avro", "indexes", "named", "guid"}
    shards = [served(f"--shard={index}/2") for index in range(2)]
    assert [shard.catch_up(broker)["rejected"] for shard in shards] == [0, 0]
    assert sorted(name for shard in shards for name in shard.everything()) == sorted(expected)


def test_a_zero_that_protobuf_does_not_send_is_a_value_but_no_change(broker, registry, served):
    frame, daemon = add_proto(registry, 1) + b"\2\2", served()

    def metadata_after(record):
        broker.send(frame + record, key="a")
        assert daemon.catch_up(broker)["rejected"] == 0
        return daemon.get("/v1/items/a")["metadata"]

    assert metadata_after(proto("a") + b"\x22\0") == {"bid": 0}
    assert daemon.get("/v1/items/a")["expires_at"] is None
    assert metadata_after(b"\x18\1\x22\4\x08\5\x10\7") == {"bid": 5, "cap": 7}
    assert metadata_after(proto("a", b"\x18\1\x22\2\x10\0")) == {"bid": 5, "cap": 0}


@pytest.mark.parametrize("status", [503, 401, 404])
def test_a_partition_waits_for_the_registry_and_expiries_go_on(broker, registry, served, status):
    broker.send({"id": "old", "vector": [1, 0]}, partition=0)
    daemon = served()
    daemon.catch_up(broker)
    registry.status = status
    broker.send(registry.add(1, AD) + avro("new"), partition=0)
    broker.send(None, key="old", partition=0)
    broker.send({"id": "elsewhere", "vector": [1, 0]}, partition=1)
    broker.flush()
    assert str(status) in daemon.await_warning("registry_unavailable")
    wait_for(lambda: daemon.everything() == {"elsewhere"})
    assert not daemon.get("/v1/status")["memory_full"]
    registry.status = None
    assert daemon.catch_up(broker)["rejected"] == 0
    assert (daemon.everything(), daemon.warnings()) == ({"new", "elsewhere"}, {})


def test_what_cannot_be_read_is_rejected_with_few_requests(broker, registry, served):
    good, nulls = registry.add(1, AD), registry.add(3, {"type": "array", "items": "null"})
    for _ in range(300):
        broker.send(prefix(9) + avro("unknown"), partition=0)
    for record in [
        registry.add(2, {"type": "Missing"}) + b"\0",
        good + avro("cut")[:-3],
        nulls + b"\xfe\xff\xff\xff\xff\x0f\0",
        b"\3\0" + bytes(range(16)) + avro("glue"),
        good + avro("last"),
    ]:
        broker.send(record, partition=0)
    daemon = served()
    assert (daemon.catch_up(broker)["rejected"], daemon.everything()) == (304, {"last"})
    found = reasons(daemon)
    assert "schema 9" in found["unknown_schema"]
    assert '"Missing" is not defined' in found["invalid_schema"]
    assert "schema 1: in vector: it is cut off" in found["damaged_record"]
    assert "too many values" in found["too_large"]
    assert "AWS Glue" in found["invalid_json"]
    assert registry.requests.count("/schemas/ids/9") < 10
    assert registry.requests.count("/schemas/ids/1") == 1

    def is_read_once_registered():
        broker.send(registry.add(9, AD) + avro("late"))
        daemon.catch_up(broker)
        return "late" in daemon.everything()

    wait_for(is_read_once_registered)


def test_saved_schemas_serve_while_the_registry_is_away(broker, registry, served, saving):
    daemon, first = served(*saving), add_proto(registry, 1) + b"\2\2" + proto("first")
    registry.answers["/subjects/parts%2Fterms/versions/3"]["schema"] += (
        "\n//" + " so long" * 150_000
    )
    broker.send(first)
    daemon.catch_up(broker)
    assert daemon.stop() == 0
    registry.status = 503
    broker.send(prefix(1) + b"\2\2" + proto("second"))
    daemon = served(*saving)
    daemon.catch_up(broker)
    assert (daemon.everything(), daemon.warnings()) == ({"first", "second"}, {})
    assert daemon.stop() == 0

    registry.status = None
    del registry.answers["/schemas/ids/1"]
    broker.send(prefix(1) + b"\2\2" + proto("third"))
    assert served(*saving).catch_up(broker)["rejected"] == 1


def test_an_expiry_that_is_only_an_id_with_its_schema_in_a_header(broker, registry, serve):
    broker.create("gone")
    for name in ("2", "25"):
        broker.send({"id": name, "vector": [1, 0]})
    broker.flush()
    broker.send(b"2", "gone", headers=[("__value_schema_id", registry.add(1, '"long"'))])
    flags = f"--set=registry.url={registry.url}", "--set=kafka.expiry_topics=gone"
    daemon = serve(*flags, topics="ads,gone")
    assert (daemon.catch_up(broker)["rejected"], daemon.everything()) == (0, {"2"})


def test_arrays_in_blocks_and_where_they_do_not_belong(broker, registry, served):
    broker.send(
        registry.add(1, AD) + avro_text("a") + b"\1\x08" + VECTOR[:4] + b"\2" + VECTOR[4:] + b"\0"
    )
    daemon = served()
    daemon.catch_up(broker)
    assert daemon.get("/v1/items/a")["vector"] == [1, 0]
    for part in ("id", "version", "expires_at", "metadata"):
        assert served(f"--set=events.{part}=vector").catch_up(broker)["rejected"] == 1


@pytest.mark.parametrize(
    ("setting", "saved", "header"),
    [
        (
            "credentials_file",
            "\ufeffme:pa:ss\r\n",
            f"Basic {base64.b64encode(b'me:pa:ss').decode()}",
        ),
        ("token_file", "Bearer abc \n", "Bearer abc"),
    ],
)
def test_tls_credentials_and_a_second_server(
    broker, registry, serve, tmp_path, setting, saved, header
):
    certificate = make_certificate(tmp_path / "tls")
    secure, registry.status = SmallRegistry(certificate), 503
    try:
        secure.authorization = header
        broker.send(secure.add(1, AD) + avro("a"))
        broker.flush()
        (secret := tmp_path / "secret").write_text("wrong:secret")
        flags = [
            f"--set=registry.{setting}={secret}",
            f"--set=registry.url={secure.url},{registry.url}",
        ]
        assert "certificate" in serve(*flags).await_warning("registry_unavailable")
        flags[1] = f"--set=registry.url={registry.url},{secure.url}"
        daemon = serve(*flags, f"--set=registry.ca_file={certificate}")
        assert "secret" not in daemon.await_warning("registry_unavailable")
        secret.write_text(saved)
        daemon.catch_up(broker)
        assert daemon.everything() == {"a"}
    finally:
        secure.stop()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_schema_files_read_records_with_or_without_a_prefix(broker, serve, tmp_path, encoding):
    (tmp_path / "parts").mkdir()
    files = {
        "ad.avsc": json.dumps(AD),
        "key.avsc": '"string"',
        "ad.proto": PROTO,
        "parts/terms.proto": TERMS,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    broker.create("proto", partitions=1)
    for topic, write, frame in [("ads", avro, prefix(8)), ("proto", proto, prefix(8) + b"\2\2")]:
        for record in (
            write("bare"),
            frame + write("framed"),
            write("gone"),
            {"id": "json", "vector": [1, 0]},
        ):
            broker.send(record, topic, partition=0)
    broker.send(None, key=avro_text("gone"), partition=0)
    broker.send(proto("gone", b"\x18\2"), "proto")
    broker.flush()
    setting = f"--set=events.schema_file={tmp_path}"
    for daemon in [
        serve(f"{setting}/ad.avsc", f"--set=events.key_schema_file={tmp_path}/key.avsc"),
        serve(f"{setting}/ad.proto", "--set=events.message=Ad", topics="proto"),
    ]:
        wait_for(lambda daemon=daemon: daemon.everything() == {"bare", "framed", "json"})


def test_message_indexes_that_two_languages_count_differently(broker, registry, served):
    fields = "{ string id = 1; repeated float vector = 2; }"
    nested = f"message A {fields} message B {fields}"
    text = f'syntax = "proto3"; message M {{ map<int32, int32> m = 1; {nested} }}'
    frame = registry.add(1, text, schemaType="PROTOBUF")
    for index in range(3):
        broker.send(frame + bytes([4, 0, 2 * index]) + proto(str(index)))
    daemon = served()
    assert (daemon.catch_up(broker)["rejected"], daemon.everything()) == (1, {"0", "2"})
    assert "M.A from Python and M.B from Java" in reasons(daemon)["invalid_schema"]


def test_wrong_settings_are_named(tmp_path):
    (broken := tmp_path / "broken.proto").write_text("message A {\n int32 = 1; }")
    (importing := tmp_path / "ad.proto").write_text(PROTO)
    for setting, message in [
        ("registry.url=https://me:hush@127.0.0.1", "registry.credentials_file"),
        ("registry.url=ftp://127.0.0.1", "is not a URL"),
        (f"events.schema_file={broken}", 'line 2: expected a name, not "="'),
        (f"events.schema_file={importing}", "imports parts/terms.proto"),
    ]:
        result = run(
            "check-config", "--brokers=127.0.0.1:1", "--topics=a", "--dim=2", "--set", setting
        )
        assert (result.returncode, message in result.stderr) == (2, True), result.stderr
        assert "hush" not in result.stdout + result.stderr
