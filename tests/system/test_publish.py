"""shelflife publish."""

import io
import json
import os
import pty
import subprocess

import numpy as np
import pytest
from daemon import BINARY, wait_for
from kafka.partitioner.default import murmur2

EVENTS = [
    {"id": "a", "vector": [1, 2], "metadata": {"text": 'żó 😀 ],} \\" ', "n": [1, 2]}},
    {"id": 17, "vector": [3, 4]},
    {"id": "gone", "vector": [5, 6]},
    {"op": "expire", "id": "gone"},
]
LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)
ARRAY = json.dumps(EVENTS, indent=2, ensure_ascii=False)
FORMS = [
    LINES.encode(),
    LINES.encode("utf-8-sig"),
    LINES.replace("\n", "\r\n").encode("utf-16"),
    LINES.encode("utf-16-be"),
    LINES.replace("\n", "\r").encode(),
    ("\n" + LINES.replace("\n", " \n\n\t")).encode(),
    LINES.rstrip().encode(),
    json.dumps(EVENTS).encode(),
    ARRAY.replace("\n", "\r\n").encode("utf-16"),
    ("  " * 65_500 + LINES).encode("utf-16"),  # so that it is read in two pieces
]


@pytest.fixture
def publish(broker, tmp_path):
    def publish(contents, *flags, piped=False, topic="ads", **options):
        (path := tmp_path / "input").write_bytes(contents)
        command = [BINARY, "publish", "-" if piped else path, "--brokers", broker.address]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        return subprocess.run(
            [*command, "--topic", topic, *flags],
            input=contents if piped else None,
            timeout=60,
            check=False,
            **options,
        )

    return publish


def catalog(daemon, records):
    wait_for(lambda: sum(p["offset"] for p in daemon.get("/v1/status")["partitions"]) == records)
    return {name: daemon.get(f"/v1/items/{name}") for name in wait_for(daemon.everything)}


def test_a_file_as_people_save_it(serve, publish):
    daemon = serve()
    for number, form in enumerate(FORMS):
        result = publish(form, piped=number % 3 == 2)
        assert (result.returncode, result.stdout) == (0, b"Delivered 4 records to ads.\n"), result
        items = catalog(daemon, 4 * number + 4)
        assert (items.keys(), items["a"]["metadata"]) == ({"a", "17"}, EVENTS[0]["metadata"])
    javas = [(murmur2(str(event["id"]).encode()) & 0x7FFFFFFF) % 3 for event in EVENTS]
    for partition in daemon.get("/v1/status")["partitions"]:
        assert partition["offset"] == len(FORMS) * javas.count(partition["partition"])


def test_bad_lines_are_reported_and_the_rest_are_sent(serve, publish):
    lines = ["[1,2]", '{"id":1,"vector":[1,2]}', "", '{"id":2,"vec', '{"id":3,"vector":[1]}']
    lines += ['{"vector":[1,2]}', '{"x":"%s"}' % ("x" * 2**21), '{"id":4,"vector":[1,2]}']
    result = publish("\r\n".join(lines).encode())
    assert (result.returncode, result.stdout) == (1, b"Delivered 2 records to ads.\n")
    causes = [
        "1: an event must be",
        "4: not valid JSON",
        "5: vector has 1",
        "6: the event has no id",
    ]
    assert all(f"line {cause}" in result.stderr.decode() for cause in causes), result.stderr
    assert b"line 7: the event has 2097160 bytes" in result.stderr
    assert catalog(serve(), 2).keys() == {"1", "4"}

    result = publish(ARRAY.replace("17", "1.5")[:-1].encode())
    assert result.returncode == 1
    assert b"line 16: the id 1.5" in result.stderr
    assert b"its array does not end" in result.stderr


def saved(matrix):
    np.save(file := io.BytesIO(), matrix)
    return file.getvalue()


def test_matrices(serve, publish, tmp_path):
    daemon, matrix = serve(), np.array([[1, -2.5], [2**-20, 60000], [0.1, 0]])
    (ids := tmp_path / "ids").write_bytes(
        "x\r\n7.0\r\n\r\nz z\r\n".replace(" ", "-").encode("utf-16")
    )
    forms = [matrix.astype(kind) for kind in ("<f2", "<f4", "<f8", ">f4", ">f2")]
    for number, form in enumerate([*forms, np.asfortranarray(matrix)], 1):
        assert publish(saved(form), "--ids", ids, piped=number == 2).returncode == 0
        items = catalog(daemon, 3 * number)
        found = np.float32([items[name]["vector"] for name in ("x", "7", "z-z")])
        assert (found == form.astype(np.float32)).all()

    ids.write_text('["x",\n 7,\n "z-z"]')
    assert publish(saved(matrix), "--ids", ids).returncode == 0
    matrix[1, 1] = np.nan
    result = publish(saved(matrix))
    assert (result.returncode, b"row 1: vector[1] is not a finite" in result.stderr) == (1, True)
    for contents, flags, cause in [
        (saved(matrix[:2]), ["--ids", ids], "3 ids, one a line, for 2 rows"),
        (saved(matrix), ["--dim", "3"], "--dim is 3"),
        (saved(matrix)[:-1], [], "2 of its 3 rows"),
        (saved(matrix)[:20], [], "header"),
        (saved(matrix[0]), [], "shape is (2,)"),
        (saved(np.ones((2, 2), int)), [], "<i8"),
        (LINES.encode(), ["--ids", ids], "goes with a .npy"),
    ]:
        result = publish(contents, *flags)
        assert (result.returncode, cause in result.stderr.decode()) == (2, True), result
    assert catalog(daemon, 23).keys() == {"x", "7", "z-z", "0", "2"}


def test_a_terminal_gets_a_bar(publish):
    ours, theirs = pty.openpty()
    assert publish(LINES.encode(), stderr=theirs).returncode == 0
    assert b"#] 100% 4 delivered" in os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)


def test_what_is_not_delivered_sets_the_status(publish):
    large = json.dumps({"id": 1, "vector": [1, 2], "other": "x" * 2000}).encode()
    result = publish(LINES.encode() + large, "-Xmessage.max.bytes=1000")
    assert (result.returncode, b"line 5: not delivered" in result.stderr) == (1, True)
