"""Events through Kafka."""

import base64
import json
import struct
import time

import pytest
from daemon import wait_for


def test_activate_update_expire_and_tombstone(broker, small_daemon):
    packed = base64.b64encode(struct.pack("<2f", 0.1, -2)).decode()
    broker.send({"vector": packed, "expires_at": "2999-01-08 02:00:00+02"}, key="17")
    broker.send({"op": "update", "id": 17, "metadata": {"bid": 1.4}}, key="17")
    broker.send({"op": "expire", "id": "e"}, key="e")
    broker.send({"op": "expire", "id": "never-seen"})
    broker.send(None, key="n")
    status = small_daemon.catch_up(broker)

    assert (status["items"], status["rejected"], status["dim"], status["metric"]) == (
        3,
        0,
        2,
        "cosine",
    )
    assert small_daemon.ids(vector=[1, -1]) == ["17", "s", "w"]
    assert small_daemon.get("/v1/items/17") == {
        "id": "17",
        "state": "active",
        "vector": [0.1, -2],
        "metadata": {"bid": 1.4},
        "starts_at": None,
        "expires_at": "2999-01-08T00:00:00Z",
    }
    assert small_daemon.request("GET", "/v1/items/n")[0] == 404


def test_rejects_are_listed_and_do_not_stop_the_stream(broker, serve):
    daemon = serve()
    records = [
        {"id": "a", "vector": [1, 0]},
        '{"id":"cut","vector":[1,',
        b"",
        b"\xff\x00binary",
        {"id": "x", "vector": [1, 0], "padding": "x" * (1 << 20)},
        {"op": "update", "id": 'line\nbreak"'},
        {"id": "b", "vector": [0, 1]},
    ]
    for record in records:
        broker.send(record, key="k", partition=1)
    status = daemon.catch_up(broker)
    assert (status["items"], status["rejected"]) == (2, 5)

    rejects = daemon.get("/v1/rejects")["rejects"]
    reasons = ["invalid_json"] * 3 + ["too_large", "unknown_item"]
    assert [(r["topic"], r["partition"], r["offset"], r["reason"]) for r in rejects] == [
        ("ads", 1, offset, reason) for offset, reason in enumerate(reasons, 1)
    ]
    assert 'line\nbreak"' in rejects[-1]["message"]

    for _ in range(150):
        broker.send("nonsense", partition=1)
    daemon.catch_up(broker)
    assert [r["offset"] for r in daemon.get("/v1/rejects")["rejects"]] == list(range(57, 157))
    assert daemon.log().count("rejected") < 10


def test_text_from_an_event_cannot_forge_a_log_line(broker, small_daemon):
    broker.send({"op": "update", "id": "x\nforged\x1b[0m"})
    small_daemon.catch_up(broker)
    assert r"x\x0aforged\x1b[0m" in small_daemon.log()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_an_event_as_windows_writes_it(broker, small_daemon, encoding):
    text = json.dumps({"id": "żółć", "vector": [1, 1]}, indent=2, ensure_ascii=False)
    broker.send((text.replace("\n", "\r\n") + "\r\n").encode(encoding))
    small_daemon.catch_up(broker)
    assert small_daemon.ids(vector=[1, 1], k=1) == ["żółć"]


def test_live_and_replayed_catalogs_agree_across_topics(broker, serve):
    broker.create("expiries")
    live = serve(topics="ads,expiries")
    day = 86_400_000
    then = int(time.time() * 1000) - 30 * day
    log = [
        ("expiries", then + 5, {"op": "expire", "id": "overtaken"}),
        ("ads", then, {"id": "overtaken", "vector": [1, 0]}),
        ("ads", then + 6, {"id": "extended", "vector": [1, 0], "expires_at": then + day}),
        ("ads", then + 7, {"id": "too-late", "vector": [1, 0], "expires_at": then + day}),
        ("expiries", then + day - 1, {"op": "update", "id": "extended", "expires_at": None}),
        ("expiries", then + day, {"op": "update", "id": "too-late", "expires_at": None}),
    ]
    for topic, stamp, event in log:
        broker.send(event, topic, key=event["id"], timestamp_ms=stamp)
        live.catch_up(broker)
    replayed = serve(topics="expiries,ads")
    replayed.catch_up(broker)
    assert live.ids(vector=[1, 0]) == replayed.ids(vector=[1, 0]) == ["extended"]


def test_items_start_and_expire_by_the_clock_while_the_broker_is_down(broker, small_daemon):
    lead = 2
    while True:  # until the broker is down, and the old item seen, before the change
        change = time.time() + lead
        broker.send({"vector": [1, 1], "expires_at": change}, key="ending")
        broker.send({"vector": [1, 1], "starts_at": change}, key="starting")
        broker.send({"vector": [1, 1], "starts_at": change + 365 * 86400}, key="next-year")
        small_daemon.catch_up(broker)
        broker.go_down()
        found = small_daemon.ids(vector=[1, 1], k=1)
        if time.time() < change - 0.001:
            break
        broker.come_up()
        lead *= 2
    assert found == ["ending"]
    assert small_daemon.get("/v1/items/next-year")["state"] == "scheduled"

    before = 0
    while before <= change + 0.001:
        before = time.time()
        found = small_daemon.ids(vector=[1, 1], k=1)
        if time.time() < change - 0.001:
            assert found == ["ending"]
        elif before > change + 0.001:
            assert found == ["starting"]
    wait_for(lambda: {"scheduled": 1, "items": 5}.items() <= small_daemon.get("/v1/status").items())
    assert small_daemon.get("/readyz") == {"ready": True}

    broker.come_up()
    broker.send({"id": "after", "vector": [1, 2]})
    assert small_daemon.catch_up(broker)["items"] == 6


def test_ready_means_that_the_whole_backlog_is_applied(broker, serve):
    for number in range(5000):
        broker.send({"id": number, "vector": [number, 1]})
    ends = broker.flush()
    daemon = serve("--metric", "l2")
    status = wait_for(lambda: (status := daemon.get("/v1/status"))["ready"] and status)
    assert status["items"] == 5000
    for partition in status["partitions"]:
        assert partition["offset"] == partition["end_offset"] == ends["ads", partition["partition"]]


def assert_waiting(daemon, sign_of_retry, retries):
    assert daemon.request("GET", "/healthz")[0] == 200
    assert daemon.request("GET", "/readyz")[0] == 503
    status, body = daemon.request("POST", "/v1/search", {"vector": [1, 0]})
    assert (status, body["error"]["code"]) == (503, "not_ready")
    assert daemon.get("/v1/status")["ready"] is False
    before = daemon.log().count(sign_of_retry)
    wait_for(lambda: daemon.log().count(sign_of_retry) >= before + retries)
    assert daemon.log().count(" warn ") == 1, daemon.log()


def test_a_broker_that_is_not_there_yet(broker, serve):
    broker.go_down()
    daemon = serve("--set=log.level=debug")
    daemon.await_log(f"cannot reach Kafka at {broker.address}")
    assert_waiting(daemon, "Kafka: no answer", retries=2)
    broker.come_up()
    broker.send({"id": "a", "vector": [1, 0]})
    assert daemon.catch_up(broker)["items"] == 1


def test_a_topic_that_is_not_there_yet(broker, serve):
    broker.set_missing("late", True)
    daemon = serve("-X", "debug=protocol", topics="ads,late")
    daemon.await_log("topic late .*does not exist")
    assert_waiting(daemon, "Received MetadataResponse", retries=12)
    broker.set_missing("late", False)
    broker.send({"id": "a", "vector": [1, 0]}, "late")
    assert daemon.catch_up(broker)["items"] == 1


def test_sigterm_with_the_broker_down(broker, small_daemon):
    broker.go_down()
    small_daemon.await_log("cannot reach Kafka")
    assert small_daemon.stop() == 0


def test_sigterm_while_the_broker_never_answers(start, silent_port):
    daemon = start(
        "serve", "--brokers", f"127.0.0.1:{silent_port}", "--topics", "a,b,c", "--dim", 2
    )
    daemon.await_log("cannot reach Kafka")
    assert daemon.stop() == 0


def test_records_lost_to_retention_are_not_skipped_in_silence(broker, small_daemon):
    broker.send({"id": "a", "vector": [1, 0]}, partition=0)
    small_daemon.catch_up(broker)
    with small_daemon.paused():
        for _ in range(16):
            broker.send({"op": "expire", "id": "a", "padding": "x" * 900_000}, partition=0)
        broker.flush()
    assert small_daemon.process.wait(timeout=60) == 1
    assert "ads partition 0 no longer has offset" in small_daemon.log()


def test_properties_reach_librdkafka(broker, serve):
    daemon = serve("-X", "client.id=replica-7", "-X", "debug=generic,broker")
    daemon.await_log("replica-7#consumer")
    assert daemon.catch_up(broker)["items"] == 0


@pytest.mark.parametrize("level", ["info", "error"])
def test_debug_output_that_was_asked_for_arrives_whole(broker, serve, level):
    name = "x" * 1100  # librdkafka puts it at the start of each line
    broker.set_missing("late", True)  # so that the daemon asks often
    flags = "-X", f"client.id={name}", "-X", "debug=all", f"--set=log.level={level}"
    daemon = serve(*flags, topics="ads,late")
    wait_for(lambda: daemon.log().count("Sent MetadataRequest") > 20, seconds=40)
    assert "were not logged" not in daemon.log()


@pytest.mark.unsanitized
def test_under_a_limit_on_address_space(broker, serve):
    daemon = serve("--set", "http.threads=8", wrapper=["prlimit", f"--as={2 << 30}"])
    broker.send({"id": "a", "vector": [1, 0]})
    daemon.catch_up(broker)
    assert daemon.ids(vector=[1, 0]) == ["a"]
    batch = {"queries": [{"vector": [1, 0], "exclude": ["x" * 250] * 830}] * 100}  # 20 MiB
    status, body = daemon.request("POST", "/v1/search/batch", batch)
    assert (status, len(body.get("responses", []))) == (200, 100), body


@pytest.mark.parametrize("strategy", ["splice", "global", "local", "mask", "pure"])
def test_each_delete_strategy(broker, serve, strategy):
    daemon = serve("--metric", "l2", "--delete-strategy", strategy)
    for number in range(200):
        broker.send({"id": number, "vector": [number % 15, number // 15]}, key=str(number))
    for number in range(20):
        broker.send(None, key=str(number))
    daemon.catch_up(broker)
    daemon.await_repairs()
    assert daemon.ids(vector=[0, 0], k=2) == ["30", "31"]
    metrics = daemon.metrics()
    assert metrics["shelflife_graph_deletes_total"] == (0 if strategy == "mask" else 20)
    assert (metrics["shelflife_repair_edges_total"] > 0) == (strategy not in ("mask", "pure"))


def test_a_full_queue_does_not_stop_fetching_for_a_second(broker, serve):
    for number in range(100):
        for part in range(20):
            broker.send(
                {"id": f"{number}-{part}", "vector": [number + 1, part]}, key="one partition"
            )
        broker.flush()
    assert serve("-Xqueued.min.messages=1").catch_up(broker)["items"] == 2000


def test_a_reject_has_its_records_timestamp(broker, serve):
    for milliseconds in (1_700_000_000_123, 2**62):
        broker.send("nonsense", partition=0, timestamp_ms=milliseconds)
        broker.flush()
    daemon = serve()
    daemon.catch_up(broker)
    timestamps = [reject["timestamp"] for reject in daemon.get("/v1/rejects")["rejects"]]
    assert timestamps == ["2023-11-14T22:13:20.123Z", None]
