"""Tables and matrices as people save them, through `publish` and `demo`."""

import gzip
import io
import json
import lzma
import os
import shlex
import subprocess

import numpy as np
import pandas as pd
import pytest
from daemon import run, wait_for

VECTORS = np.array([[1, 0.5], [-0.25, 1], [2, -1]], np.float32)
FRAME = pd.DataFrame(
    {
        "id": ["007", "010", "12"],
        "vector": VECTORS.tolist(),
        "title": ['café, "noir"', "two\nlines; €5", "42"],
        "price": [1.5, None, 3],
        "in_stock": [True, False, True],
        "zip": ["01067", "10115", "80331"],
        "expires_at": pd.to_datetime(["2099-01-02", None, "2099-01-03"]),
    }
)
METADATA = {
    "007": {"title": 'café, "noir"', "price": 1.5, "in_stock": True, "zip": "01067"},
    "010": {"title": "two\nlines; €5", "in_stock": False, "zip": "10115"},
    "12": {"title": "42", "price": 3, "in_stock": True, "zip": "80331"},
}
ENDS = ["2099-01-02T00:00:00Z", None, "2099-01-03T00:00:00Z"]
EXPECTED = {
    name: (vector, METADATA[name], end)
    for name, vector, end in zip(METADATA, VECTORS.tolist(), ENDS, strict=True)
}
CSV = FRAME.to_csv(index=False)
POSTGRES = (
    "id,vector,title,price,in_stock,zip,expires_at\n"
    '007,"{1,0.5}","café, ""noir""",1.5,t,01067,2099-01-02 01:00:00+01\n'
    '010,"{-0.25,1}","two\nlines; €5",,f,10115,\n'
    '12,"{2,-1}",42,3,t,80331,2099-01-03 00:00:00+00\n'
)
POSTGRES_TEXT = (
    "id\tvector\ttitle\tprice\tin_stock\tzip\texpires_at\n"
    '007\t[1,0.5]\tcafé, "noir"\t1.5\tt\t01067\t2099-01-02 00:00:00\n'
    "010\t[-0.25,1]\ttwo\\nlines; €5\t\\N\tf\t10115\t\\N\n"
    "12\t[2,-1]\t42\t3\tt\t80331\t2099-01-03 00:00:00\n"
)
RENAMED = FRAME.rename(columns={"id": "sku", "vector": "emb"})
TABLES = {
    "plain.csv": (CSV.encode(), []),
    "indexed.csv": (FRAME.to_csv().encode(), []),
    "by-id.csv": (FRAME.set_index("id").to_csv().encode(), []),
    "numpy.csv": (FRAME.assign(vector=list(VECTORS)).to_csv(index=False).encode(), []),
    "excel.csv": (FRAME.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"), []),
    "german.csv": (FRAME.to_csv(index=False, sep=";", decimal=",").encode("cp1252"), []),
    "hinted.csv": (("sep=;\r\n" + FRAME.to_csv(index=False, sep=";")).encode(), []),
    "mac.csv": (
        FRAME.to_csv(index=False, lineterminator="\r\n").replace("\r\n", "\r").encode(),
        [],
    ),
    "latin9.csv": (CSV.encode("iso8859-15"), ["--encoding=ISO-8859-15"]),
    "unicode.txt": (FRAME.to_csv(index=False, sep="\t").encode("utf-16"), []),
    "copy.csv": (POSTGRES.encode(), []),
    "copy.tsv": (POSTGRES_TEXT.encode(), []),
    "plain.csv.gz": (gzip.compress(CSV.encode()), []),
    "words.csv": (CSV.replace("expires_at", "Expires At").encode(), []),
    "guessed.csv": (RENAMED.to_csv(index=False).encode(), []),
    "lines.jsonl": (FRAME.to_json(orient="records", lines=True).encode(), ["--table"]),
    "records.json": (
        RENAMED.to_json(orient="records", date_format="iso", indent=2).encode(),
        ["--id-column", "sku", "--vector-column", "emb"],
    ),
    **{
        f"{orient}.json": (FRAME.to_json(orient=orient).encode(), [])
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.fixture
def publish(broker, tmp_path):
    def publish(name, contents, *flags):
        (path := tmp_path / name).write_bytes(contents)
        return run("publish", path, "--brokers", broker.address, "--topic", "ads", *flags)

    return publish


@pytest.fixture
def drain(broker, serve):
    """Returns what the records sent since the last call made, and then expires it."""
    daemon, seen = serve("--metric=l2"), 0

    def has_read(records):
        status = daemon.get("/v1/status")
        return status["ready"] and sum(p["offset"] for p in status["partitions"]) == records

    def drain(records=3):
        nonlocal seen
        wait_for(lambda: has_read(seen + records))
        items = [daemon.get(f"/v1/items/{name}") for name in daemon.everything()]
        for item in items:
            broker.send({"op": "expire", "id": item["id"]})
        broker.flush()
        seen += records + len(items)
        wait_for(lambda: has_read(seen))
        assert daemon.warnings() == {}
        return {i["id"]: (i["vector"], i["metadata"], i["expires_at"]) for i in items}

    return drain


def written(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def test_every_form_of_a_table_gives_the_same_items(publish, drain):
    for name, (contents, flags) in TABLES.items():
        result = publish(name, contents, *flags)
        assert (result.returncode, result.stdout) == (0, "Delivered 3 records to ads.\n"), (
            result.stderr
        )
        assert drain() == EXPECTED, name


def test_a_matrix_takes_the_rest_from_a_table_beside_it(publish, drain, tmp_path):
    FRAME.drop(columns="vector").to_csv(side := tmp_path / "side.csv")
    fvecs = b"".join(np.int32(2).tobytes() + row.tobytes() for row in VECTORS)
    matrices = {
        "a.npy": written(np.save, VECTORS),
        "a.npz": written(np.savez_compressed, VECTORS.astype(np.float16)),
        "a.fvecs": fvecs,
        "a.fvecs.gz": gzip.compress(fvecs),
        "a.fbin": np.int32([3, 2]).tobytes() + VECTORS.tobytes(),
    }
    for name, contents in matrices.items():
        assert publish(name, contents, "--ids", side).returncode == 0, name
        assert drain() == EXPECTED, name
    named = written(np.savez, ids=list(METADATA), emb=np.int8([[1, 2]] * 3), price=[1, 2, 3])
    assert publish("named.npz", named).returncode == 0
    assert drain()["010"] == ([1, 2], {"price": 2}, None)


def test_files_of_ids(publish, drain, tmp_path):
    numbers, matrix = np.array([101, 102, 103]), written(np.save, VECTORS)
    series = pd.Series(numbers)
    for contents in (
        series.to_csv().encode(),
        series.rename("id").to_csv(index=False).encode(),
        written(np.savetxt, numbers),
        written(np.save, numbers),
        written(np.save, numbers.astype(str)),
    ):
        (ids := tmp_path / "ids").write_bytes(contents)
        assert publish("a.npy", matrix, "--ids", ids).returncode == 0, contents
        assert drain().keys() == {"101", "102", "103"}, contents
    ids.write_text("a\nb\na\n")
    assert "repeat" in publish("a.npy", matrix, "--ids", ids).stderr
    assert drain().keys() == {"a", "b"}


def test_ids_that_resemble_something_else(publish, drain, tmp_path):
    matrix, ids = written(np.save, VECTORS), tmp_path / "ids"
    for names in (
        ["Paris,FR", "Rome,IT", "Oslo,NO"],
        ["PAR1001", "b", "c"],
        ["a,09", "a,10", "a,11"],
    ):
        ids.write_text("\n".join(names))
        assert publish("a.npy", matrix, "--ids", ids).returncode == 0
        assert drain().keys() == set(names)
    ids.write_text('"sku"|"vector"\na|"[9,9]"\nb|"[9,9]"\nc|"[9,9]"\n')
    assert publish("a.npy", matrix, "--ids", ids).returncode == 0
    assert drain()["a"][0] == [1, 0.5]
    for wrong, *flags in (
        ["0\n1\n2\n3\n"],
        ["id,price\na,1\nb,2\n"],
        ["asin,price\na,1\nb,2.5\n"],
        ["asin,title\na,Lamp\nb,Desk\n", "--id-column", "asin"],
    ):
        ids.write_text(wrong)
        assert "for 3 rows" in publish("a.npy", matrix, "--ids", ids, *flags).stderr, wrong


def test_what_could_be_misread_is_refused(publish):
    spread = pd.DataFrame(np.ones((4, 6)), index=list("abcd"))
    holed = spread.add_prefix("e").rename_axis("id")
    holed.loc["a", "e4"] = None
    for contents, cause in [
        (spread.to_json(), "split"),
        (FRAME.to_csv(header=False), "header"),
        (holed.to_csv(), "line 2"),
        ("Product,,Values\nsku,emb,price\na,1 0,2.5\n", "a header of one line"),
        ("// ads\n" + FRAME.to_json(orient="records", indent=1), "JSON below a first line"),
    ]:
        result = publish("items", contents.encode())
        assert (result.returncode != 0, cause in result.stderr) == (True, True), result.stderr


def test_lists_and_objects_in_cells(publish, drain):
    row = 'a,"[1,2]","{none,red,NULL}","{""sizes"":[38,40],""note"":""a;b""}"'
    assert publish("items", f"id,vector,tags,more\n{row}\n".encode()).returncode == 0
    more = {"sizes": [38, 40], "note": "a;b"}
    assert drain(1)["a"][1] == {"tags": ["none", "red", None], "more": more}


@pytest.fixture
def read(publish, drain):
    """Publishes a text, and returns each item's metadata and what was said."""

    def read(text, *flags, status=0):
        result = publish("items", text.encode(), *flags)
        assert result.returncode == status, (text, result.stderr)
        items = drain(int(result.stdout.split()[1])) if result.stdout else {}
        return {name: item[1] for name, item in items.items()}, result.stderr

    return read


def column(found, name):
    return [metadata.get(name) for _, metadata in sorted(found[0].items())]


def tsv(*titles):
    rows = [f"{name}\t{title}\t[1,0]\n" for name, title in zip("abc", titles, strict=False)]
    return "id\ttitle\tvector\n" + "".join(rows)


def table(separator=",", **columns):
    frame = pd.DataFrame(columns)
    frame = frame.assign(id=list("abc")[: len(frame)], vector="[1, 0]")
    return frame.to_csv(index=False, sep=separator)


def test_the_quoting_is_recognised_from_the_whole_file(read):
    for text, titles in [
        (tsv('"Big deal', "mug", '27" screen'), ['"Big deal', "mug", '27" screen']),
        (tsv('"Big deal', "mug", "cup"), ['"Big deal', "mug", "cup"]),
        (tsv('"24"" screen"', r"\\nas\new"), ['24" screen', r"\\nas\new"]),
        (tsv(r"C:\\new", '"Best"'), [r"C:\new", '"Best"']),
        (tsv(r'"24\" screen"', r'"C:\\ \""'), ['24" screen', 'C:\\ "']),
        ('id,vector,title\na,"[1,0]","24\\" screen, black"\n', ['24" screen, black']),
        (table(title=["C:\\, D:\\", 'a \\" b']), ["C:\\, D:\\", 'a \\" b']),
        ('id,vector,title\na,"[1,0]"," x " \nb,"[1,0]", y \n', [" x ", "y"]),
    ]:
        assert column(read(text), "title") == titles, text
    assert read('" id ",vector,n\na," [1,0] "," 5 "\n')[0] == {"a": {"n": 5}}
    assert read('id,vector,n,expires_at\na,"[1,0]",5," 2099-01-01 "\n')[0] == {"a": {"n": 5}}


def test_a_file_with_two_possible_quotings_is_refused_until_one_is_given(read):
    ragged = tsv('"Big deal', "mug", 'of 27"').replace("vector", "vector\tnote")
    for text, quoting, titles in [
        (tsv('"Big deal', "mug", 'of 27"'), "none", ['"Big deal', "mug", 'of 27"']),
        (ragged, "none", ['"Big deal', "mug", 'of 27"']),
        (tsv('"a ""b"""', '"Best" mug'), "none", ['"a ""b"""', '"Best" mug']),
        (tsv(r"\\nas\new"), "doubled", [r"\\nas\new"]),
        (tsv(r"\\nas\new"), "postgres", ["\\nas\new"]),
        (tsv('"a ""b"""', r"\N"), "postgres", ['"a ""b"""', None]),
    ]:
        assert f"--quoting {quoting}" in read(text, status=2)[1]
        assert column(read(text, "--quoting", quoting), "title") == titles


def test_text_after_a_closing_quote_is_an_error_in_a_csv(read):
    text = 'id,title,vector\na,"Big deal,1 0\nb,mug,1 1\nc,27" screen,0 1\nd,cup,1 2\n'
    items, said = read(text, status=1)
    assert items == {"d": {"title": "cup"}}
    assert "line 2: text follows a closing quote on line 4" in said


def test_the_decimal_mark_is_the_whole_files(read):
    for text, stock in [
        (table(";", price=["1.250,5", "19,99"], stock=["1.200", "7"]), [1200, 7]),
        (table(";", price=["1250.5", "19.99"], stock=["1.200", "7"]), [1.2, 7]),
        (table(",", price=["1,250.5", "19.99"], stock=["1,200", "7"]), [1200, 7]),
        (table(",", sizes=["38,40", "7"], price=["1.5", "2"], stock=["1.200", "7"]), [1.2, 7]),
        (table(";", stock=["1,200", "7"]), [1.2, 7]),
        (table(",", stock=["1.200", "7"]), [1.2, 7]),
    ]:
        assert column(read(text), "stock") == stock, text
    for text, mark in [
        (table(";", stock=["1.200", "7"]), "comma"),
        (table(",", stock=["1,200", "7"]), "point"),
        (table(",", sizes=["38,40", "42"], stock=["1.200", "7"]), "comma"),
        (table("\t", sizes=["38,40", "42"], stock=["1.200", "7"]), "comma"),
    ]:
        said = read(text, status=2)[1]
        assert all(part in said for part in ('"stock" has 1', "line 2", "--decimal")), said
        assert column(read(text, "--decimal", mark), "stock") == [1200, 7]
    said = read(table(sizes=["38,40", "42"]), "--decimal", "point", status=2)[1]
    assert all(part in said for part in ('"sizes" has 38,40', "--type 'sizes=text'")), said


def test_types_are_printed_and_can_be_given(read):
    said = read(table(zip=["10115", "01067"], size=["42", "XL"], price=[1, 2]))[1]
    assert "zip=text, size=text, price=number" in said
    one_row = table(zip=["10115"], size=["042"], new=["yes"], tags=["[red]"])
    flags = ["--type=zip=text", "--type=size=number", "--type=new=boolean", "--type=tags=json"]
    expected = {"a": {"zip": "10115", "size": 42, "new": True, "tags": ["red"]}}
    assert read(one_row, *flags)[0] == expected
    line = '{"id":"a","vector":[1,0],"zip":10115,"size":"42","new":1,"tags":"[\\"red\\"]"}'
    assert read(line, *flags)[0] == expected

    assert "COLUMN=text" in read(one_row, "--type", "zip=string", status=2)[1]
    items, said = read(one_row, "--type", "zap=text", status=2)
    assert (items, '"zap", but there is no such column' in said) == ({}, True)
    assert '"zap"' in read(line, "--type", "zap=text", status=2)[1]


def test_a_cell_that_makes_numbers_text_is_named(read):
    for separator, prices in [(";", ["19,99", "1 250,5"]), (",", ["19.99", "$19.99"])]:
        text = table(separator, price=prices)
        found = read(text)
        assert column(found, "price") == prices
        assert f"line 3 has \"{prices[1]}\"; give --type 'price=number'" in found[1]
        items, said = read(text, "--type", "price=number", status=1)
        assert items == {"a": {"price": 19.99}}
        assert f'line 3: the column "price" has "{prices[1]}"' in said


def test_a_header_that_comes_again_is_no_row(read):
    first = 'id,vector,price\na,"[1,0]",1\n'
    for mark in ("", "\ufeff"):
        assert column(read(f'{first}{mark}id,vector,price\nb,"[0,1]",2\n'), "price") == [1, 2]
    assert "line 3 is a second header" in read(f'{first}price,vector,id\n2,"[0,1]",b', status=2)[1]
    assert read("id,0,1\n1,0,1\n", "--vector-column=0")[0] == {"1": {}}


def test_a_row_without_an_id_has_no_say_in_the_types(read):
    assert read("id,vector,price\n,,EUR\na,1 0,2\n", status=1)[0] == {"a": {"price": 2}}


def test_a_column_that_seems_meant_for_a_time_draws_a_warning(read):
    for name in ("expiration_date", "Expiration Date"):
        text = table(**{name: ["2001-07-11"]})
        assert f'misspelt_field: the column "{name}"' in read(text)[1]
    assert "misspelt" not in read(table(expiry=["soon"], expires_at=["2099-01-01"]))[1]


def test_lists_and_objects_as_spark_and_duckdb_write_them(read):
    spark = 'id,vector,tags\na,"[1,0]","[\\"red\\"]"\n'
    assert column(read(spark), "tags") == [["red"]]
    found = read(table(tags=["[red, dark blue]", "[red]"], shop=["{'city': Bonn, 'n': 1}", ""]))
    assert column(found, "tags") == [["red", "dark blue"], ["red"]]
    assert column(found, "shop") == [{"city": "Bonn", "n": 1}, None]
    found = read(table(state=["[draft]"]))
    assert (column(found, "state"), "--type 'state=json'" in found[1]) == (["[draft]"], True)


def test_an_id_keeps_its_spelling(read):
    for header, ids in [("id", ["100.200", "12E3"]), ("sku", ["1.0", "1.5"]), ("", ["t", "f"])]:
        rows = "".join(f'{name},"[1,0]"\n' for name in ids)
        assert read(f"{header},vector\n{rows}")[0].keys() == set(ids)
    items, said = read('id,vector\n17.0,"[1,0]"\n1.23457E+11,"[1,0]"\n', status=1)
    assert (items.keys(), "line 3: the id" in said) == ({"17"}, True)


def test_json_lines_as_bigquery_and_spark_write_them(publish, drain):
    line = '{"id":"a","embedding":[1,0],"expires_at":"2099-01-08 09:30:00 UTC"}'
    assert publish("items", line.encode()).returncode == 0
    assert drain(1) == {"a": ([1, 0], {}, "2099-01-08T09:30:00Z")}
    for name in ("features", "vector"):
        dense = {"id": "a", name: {"type": 1, "values": [1, 0]}}
        sparse = {"id": "b", name: {"type": 0, "size": 9, "indices": [0, 4], "values": [1, 2]}}
        result = publish("items", f"{json.dumps(dense)}\n{json.dumps(sparse)}".encode())
        assert "line 2: the vector is one of Spark's sparse ones" in result.stderr
        assert drain(1) == {"a": ([1, 0], {}, None)}


def test_json_lines_as_mongoexport_writes_them(publish, drain):
    oid = "64b7f0c2a1b2c3d4e5f60718"
    rest = {
        "_id": {"$oid": oid},
        "price": {"$numberDecimal": "19.99"},
        "expires_at": {"$date": {"$numberLong": "4070908800000"}},
    }
    for vector in ({"embedding": [1, 0]}, {"vector": [{"$numberDouble": n} for n in "10"]}):
        result = publish("items", json.dumps(rest | vector).encode())
        assert result.returncode == 0, result.stderr
        assert drain(1) == {oid: ([1, 0], {"price": 19.99}, "2099-01-01T00:00:00Z")}
    targeting = {"targeting": {"day": {"$gte": {"$date": "2027-01-01"}}}}
    publish("items", json.dumps({"_id": "a", "embedding": [1, 0], **targeting}).encode())
    assert drain(1)["a"][1] == targeting


def test_a_bad_first_row_fails_alone(read):
    for first, cause in [('{"sku":"a","embedding":[null,1]}', "vector[0]"), ('{"sku', "not valid")]:
        items, said = read(first + '\n{"sku":"b","embedding":[1,0]}\n', status=1)
        assert (items.keys(), f"line 1: {cause}" in said) == ({"b"}, True), said


def test_a_short_row_has_no_shorter_vector(read):
    items, said = read("id,e0,e1,e2,e3\na,1\nb,1,2\n", status=1)
    assert (items, "line 3: the row ends after 2 of the vector's 4" in said) == ({}, True)


def test_the_demo_is_ready_once_its_file_is_loaded(start):
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as pipe:
        print('{"id":"a","vector":[1,0]}', file=pipe, flush=True)
        demo = start("demo", "-", stdin=reading)
        os.close(reading)
        wait_for(lambda: demo.get("/v1/status")["items"] == 1)
        assert demo.request("GET", "/readyz")[0] == 503
        print('{"id":"b","vector":[0,1]}', file=pipe)
    wait_for(lambda: demo.request("GET", "/readyz")[0] == 200)
    assert demo.get("/v1/status")["items"] == 2


def test_fields_that_an_event_has_no_use_for_are_named(publish):
    result = publish("lines.jsonl", TABLES["lines.jsonl"][0])
    assert all(word in result.stderr for word in ("price", "zip", "--table"))


def test_a_bad_row_is_named_and_the_rest_are_sent(publish, drain):
    rows = 'id,vector\na,"[1,2]"\nb,"[1,2,3]"\nc,"[1 ... 2]"\nd,"[1,2]",extra\ne,"[3,4]"\n'
    result = publish("items.csv", rows.encode())
    assert result.returncode == 1
    assert all(f"line {number}" in result.stderr for number in (3, 4, 5)), result.stderr
    assert drain(2).keys() == {"a", "e"}
    cut = publish("items.csv.gz", gzip.compress(CSV.encode())[:-20])
    assert (cut.returncode != 0, "gzip" in cut.stderr) == (True, True)


def test_another_kind_of_file_gets_a_command_that_converts_it(publish, drain, tmp_path):
    for name, contents in {
        "it's.pkl": written(lambda file: FRAME.to_pickle(file)),
        "items.csv.xz": lzma.compress(CSV.encode()),
    }.items():
        refusal = publish(name, contents).stderr.splitlines()[0]
        converted, _, command = refusal.partition("convert it to ")[2].partition(" with: ")
        subprocess.run(command, shell=True, cwd=tmp_path, env={"PATH": "/usr/bin"}, check=True)
        assert publish("converted", (tmp_path / converted).read_bytes()).returncode == 0
        assert drain() == EXPECTED, name
    assert "it is Parquet" in publish("a.parquet", b"PAR1" + bytes(100)).stderr


@pytest.mark.unsanitized
@pytest.mark.long
def test_the_demo_serves_more_than_its_broker_holds_and_its_query_works(start, tmp_path):
    count = 12_000
    vectors = np.random.default_rng(1).normal(size=(count, 96)).round(6)
    frame = pd.DataFrame(
        {"embedding": vectors.tolist(), "maker": ["O'Neill", "Acme"] * (count // 2)}
    )
    frame.to_csv(path := tmp_path / "items.csv", index=False)
    demo = start("demo", path)
    command = demo.await_log(r"(?s)(curl [^\n]*).*Ctrl-C stops")[1]
    assert demo.get("/v1/status")["items"] == count
    assert "maker" in command
    assert len(json.loads(subprocess.check_output(shlex.split(command)))["results"]) == 5

    frame.rename_axis("id").rename(lambda row: f"more-{row}").to_csv(path)
    brokers = demo.await_log(r"--brokers (\S+)")[1]
    sent = run("publish", path, "--brokers", brokers, "--topic", "items")
    assert sent.returncode == 0, sent
    wait_for(lambda: demo.get("/v1/status")["items"] == 2 * count or demo.warnings())


@pytest.mark.unsanitized
def test_a_publish_that_outruns_the_demo_leaves_it_running_with_a_warning(start, tmp_path):
    """The demo is made to fetch a megabyte at a time, and to wait long for each."""
    (path := tmp_path / "items.jsonl").write_text('{"id":0,"vector":[1,0]}')
    slow = ["fetch.min.bytes=100000000", "queued.min.messages=1"]
    demo = start("demo", path, *(f"--set=librdkafka.{each}" for each in slow))
    brokers = demo.await_log(r"--brokers (\S+)")[1]
    item = {"id": 1, "vector": [1, 0], "metadata": {"padding": os.urandom(10_000).hex()}}
    path.write_text((json.dumps(item) + "\n") * 2000)
    assert run("publish", path, "--brokers", brokers, "--topic", "items").returncode == 0
    wait_for(lambda: "gap_ignored" in demo.warnings())
    assert demo.ids(vector=[1, 0], k=1)
