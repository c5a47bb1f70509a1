"""Several models in one daemon, steered by a topic, and rebuilding beside a catalog."""

import json
import os
import random
import signal
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import pytest
from broker import BROKER_FLAGS
from daemon import Daemon, run, wait_for

MODELS = "--models-topic=models"
INCOMPLETE = "may be incomplete"


@pytest.fixture
def broker(broker):
    for topic in "models", "monday", "tuesday":
        broker.create(topic, partitions=2)
    return broker


@pytest.fixture
def serve_models(broker, start):
    """Starts a daemon that has no topics of its own."""
    return lambda *flags: start("serve", "--brokers", broker.address, MODELS, *BROKER_FLAGS, *flags)


def command(broker, *arguments, status=0):
    result = run("model", *arguments, "--brokers", broker.address, MODELS)
    assert result.returncode == status, result.stderr
    return result.stdout + result.stderr


def fill(broker, topic, dim, ids="abc", **metadata):
    for name in ids:
        event = {"vector": [1] * dim, "metadata": {"by": topic, **metadata}}
        broker.send(event, topic, str(name))
    broker.flush()


def define(broker, name, dim, promote=False, topic=None, **more):
    """Writes the record as the manual describes it."""
    topic = topic or name
    record = {"topics": [topic], "dim": dim, **more}
    if promote:
        ends = [(number, end) for (each, number), end in broker.flush().items() if each == topic]
        record["promoted_at"] = time.time()
        record["ends"] = [{"topic": topic, "partition": p, "offset": end} for p, end in ends]
    broker.send(record, "models", name)
    broker.flush()


def models(server):
    return {each["name"]: each for each in server.get("/v1/status")["models"]}


def await_default(server, name):
    def has_switched():
        status = server.get("/v1/status")
        return status["model"] == name and status["ready"]

    wait_for(has_switched)


def await_items(server, name, count):
    def has_them():
        model = models(server).get(name)
        return model and model["ready"] and model["items"] == count

    wait_for(has_them)


def search(server, **query):
    return server.request("POST", "/v1/search", query)


def refusal(server, **query):
    status, body = search(server, **query)
    return status, body["error"]["code"]


def test_a_retrain_a_rollback_and_a_removal(broker, serve_models, saving, data_dir):
    daemon = serve_models(*saving)
    assert refusal(daemon, id="a") == (503, "not_ready")
    command(broker, "add", "monday", "--topics=monday", "--dim=2")
    assert "empty" in command(broker, "promote", "monday", status=1)
    fill(broker, "monday", 2)
    await_items(daemon, "monday", 3)
    assert daemon.request("GET", "/readyz")[0] == 503
    assert INCOMPLETE in search(daemon, id="a", model="monday")[1]["warnings"][0]
    command(broker, "promote", "monday", "--wait", daemon.url())
    _, answer = search(daemon, id="a")
    assert (answer["model"], len(answer["results"]), "warnings" in answer) == ("monday", 2, False)

    fill(broker, "tuesday", 3, "abcd")
    command(broker, "add", "tuesday", "--topics=tuesday", "--dim=3", "--metric=ip")
    command(broker, "promote", "tuesday", "--wait", daemon.url())
    status = daemon.get("/v1/status")
    assert [status[field] for field in ("items", "dim", "metric")] == [4, 3, "ip"]
    assert daemon.get("/v1/items/a")["metadata"] == {"by": "tuesday"}
    assert daemon.get("/v1/items/a?model=monday")["metadata"] == {"by": "monday"}
    assert daemon.request("POST", "/v1/count", {"model": "monday"})[1]["count"] == 3
    assert refusal(daemon, vector=[1, 1, 1]) == (400, "invalid_request")
    assert refusal(daemon, sources=[{"vector": [1, 1, 1]}]) == (400, "invalid_request")
    assert refusal(daemon, vector=[1, 1, 1], model="monday") == (400, "wrong_dimension")
    assert refusal(daemon, id="a", model="sunday") == (404, "unknown_model")
    mixed = {"queries": [{"id": "a", "model": "monday"}, {"id": "a"}]}
    assert daemon.request("POST", "/v1/search/batch", mixed)[0] == 400
    metrics = daemon.metrics()
    assert metrics['shelflife_items{model="monday"}'] == 3
    assert metrics['shelflife_events_total{model="tuesday",op="activate"}'] == 4
    assert metrics['shelflife_default_model{model="tuesday"}'] == 1

    assert "latest promoted" in command(broker, "remove", "tuesday", status=1)
    assert "other topics" in command(broker, "add", "monday", "--topics=ads", "--dim=2", status=1)
    command(broker, "promote", "monday", "--wait", daemon.url())
    command(broker, "remove", "tuesday")
    assert [line.split()[:2] for line in command(broker, "list").splitlines()[1:]] == [
        ["monday", "yes"]
    ]
    daemon.await_log("removed the model tuesday")
    assert refusal(daemon, id="a", model="tuesday") == (404, "unknown_model")
    assert not list(data_dir.glob("models/tuesday*"))
    assert daemon.warnings() == {}


def test_a_promotion_waits_for_its_records(broker, serve_models, route):
    fill(broker, "monday", 2)
    define(broker, "monday", 2, promote=True)
    shards = [serve_models(f"--shard={index}/2") for index in range(2)]
    router = route(shards)
    await_default(router, "monday")
    broker.send({"vector": [1, 1, 1]}, "tuesday", "a", partition=0)
    ends = [{"topic": "tuesday", "partition": 0, "offset": 2}]
    define(broker, "tuesday", 3, promoted_at=time.time(), ends=ends)
    broker.send(None, "models", "monday")
    broker.flush()
    await_items(router, "tuesday", 1)
    assert search(router, id="a")[1]["model"] == "monday"
    assert INCOMPLETE in search(router, id="a", model="tuesday")[1]["warnings"][0]

    with shards[1].paused():
        broker.send({"vector": [1, 1, 1]}, "tuesday", "b", partition=0)
        broker.flush()
        await_default(shards[0], "tuesday")
        wait_for(lambda: "time" in router.get("/v1/status")["backends"][1].get("problem", ""))
        assert router.get("/v1/status")["model"] == "monday"
    await_default(router, "tuesday")
    _, answer = search(router, id="a")
    assert (answer["model"], [each["id"] for each in answer["results"]]) == ("tuesday", ["b"])
    assert router.get("/v1/items/b")["model"] == "tuesday"
    wait_for(lambda: set(models(router)) == {"tuesday"})
    assert refusal(router, id="a", model="monday") == (404, "unknown_model")
    assert refusal(router, vector=[1, 1, 1]) == (400, "invalid_request")


def test_a_model_that_was_removed_while_the_roster_was_lost_leaves_no_checkpoints(
    broker, serve_models, saving, data_dir
):
    def folders():
        return sorted(path.name.partition("-")[0] for path in data_dir.glob("models/*/"))

    for name in "monday", "tuesday":
        fill(broker, name, 2)
        define(broker, name, 2, promote=True)
    daemon = serve_models(*saving)
    await_default(daemon, "tuesday")
    wait_for(lambda: folders() == ["monday", "tuesday"])
    assert daemon.stop() == 0

    (data_dir / "models/roster.json").unlink()
    (data_dir / "models/my-notes").mkdir()
    command(broker, "remove", "monday")
    await_default(serve_models(*saving), "tuesday")
    assert folders() == ["my", "tuesday"]


def test_a_daemon_gains_a_models_topic_and_restarts_without_the_broker(
    broker, serve, saving, data_dir
):
    fill(broker, "ads", 2)
    daemon = serve(*saving)
    daemon.catch_up(broker)
    assert "model" not in search(daemon, id="a", model="default")[1]
    assert daemon.stop() == 0

    fill(broker, "tuesday", 3, "abcd")
    define(broker, "tuesday", 3, promote=True)
    daemon = serve(*saving, MODELS)
    await_default(daemon, "tuesday")
    await_items(daemon, "default", 3)
    assert daemon.metrics()['shelflife_events_total{model="default",op="activate"}'] == 0
    assert search(daemon, vector=[1, 1])[1]["model"] == "default"
    unreached = [{"topic": "tuesday", "partition": 0, "offset": 99}]
    define(broker, "tuesday", 3, promoted_at=time.time(), ends=unreached)
    wait_for(lambda: '"offset":99' in (data_dir / "models/roster.json").read_text())
    assert daemon.stop() == 0

    broker.go_down()
    daemon = serve(*saving, MODELS, "--set=checkpoint.broker_wait=0s")
    assert daemon.get("/v1/status")["model"] == "tuesday"
    await_items(daemon, "tuesday", 4)
    broker.come_up()
    command(broker, "promote", "default", "--wait", daemon.url())
    assert search(daemon, id="a")[1]["model"] == "default"


def test_faults_stop_only_their_own_model(broker, serve_models, saving):
    fill(broker, "monday", 2)
    define(broker, "monday", 2, promote=True)
    daemon = serve_models(*saving)
    await_default(daemon, "monday")
    broker.send("{cut off", "models", "monday")
    broker.flush()
    assert "monday" in daemon.await_warning("models_topic_unusable")
    broker.set_missing("tuesday", True)
    define(broker, "tuesday", 3, promote=True)
    wait_for(lambda: "tuesday" in models(daemon))
    assert refusal(daemon, id="a", model="tuesday") == (503, "not_ready")
    broker.set_missing("models", True)
    wait_for(lambda: "does not exist" in daemon.warnings().get("models_topic_unusable", ""))
    assert daemon.ids(id="a") == ["b", "c"]
    assert daemon.stop() == 0

    broker.create("emptied")
    daemon = serve_models(*saving, "--models-topic=emptied")
    assert "emptied" in daemon.await_warning("models_topic_unusable")
    await_items(daemon, "monday", 3)
    assert set(models(daemon)) == {"monday", "tuesday"}


def test_a_build_yields_its_memory(broker, serve_models):
    padding = "x" * 4000
    fill(broker, "monday", 2)
    define(broker, "monday", 2, promote=True)
    daemon = serve_models("--set=memory.limit=1MiB")
    await_default(daemon, "monday")
    fill(broker, "tuesday", 2, range(300), padding=padding)
    define(broker, "tuesday", 2, promote=True)
    assert "tuesday waits for memory" in daemon.await_warning("model_stalled")

    fill(broker, "monday", 2, range(120), padding=padding)
    await_items(daemon, "monday", 123)
    daemon.await_log("tuesday gives up its memory")

    def waits_within_the_limit():
        metrics = daemon.metrics()
        sizes = [size for name, size in metrics.items() if "catalog_bytes" in name]
        return metrics.get('shelflife_memory_full{model="tuesday"}') and sum(sizes) < 2**20

    wait_for(waits_within_the_limit)
    assert daemon.get("/v1/status")["model"] == "monday"


def count_idle_threads(daemon):
    count = 0
    for task in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        try:
            count += os.sched_getscheduler(int(task.name)) == os.SCHED_IDLE
        except ProcessLookupError:
            continue
    return count


@pytest.mark.unsanitized
def test_a_backlog_is_built_at_idle_priority_until_its_model_is_complete(broker, serve):
    """Each record waits for memory, so that the backlog lasts and takes no CPU."""
    fill(broker, "ads", 2, range(50), padding="x" * 4000)
    daemon = serve(MODELS, "--set=index.threads=2", "--set=memory.limit=300KiB")
    await_items(daemon, "default", 50)
    fill(broker, "tuesday", 2, range(4000))
    define(broker, "tuesday", 2)
    wait_for(lambda: count_idle_threads(daemon) == 2)
    define(broker, "tuesday", 2, promoted_at=time.time())
    wait_for(lambda: count_idle_threads(daemon) == 0 and daemon.threads("writer-helper"))


@pytest.mark.long
@pytest.mark.unsanitized
def test_twenty_retrains_leave_memory_and_descriptors_level(broker, serve_models, saving, data_dir):
    fill(broker, "monday", 64, range(1000), padding="x" * 1000)
    daemon, uses = serve_models(*saving), []
    for night in range(21):
        define(broker, f"night-{night}", 64, promote=True, topic="monday")
        broker.send(None, "models", f"night-{night - 1}")
        broker.flush()
        if night:
            daemon.await_log(f"removed the model night-{night - 1}\n")
            process = Path(f"/proc/{daemon.process.pid}")
            counts = [len(list((process / each).iterdir())) for each in ("fd", "task")]
            uses.append([daemon.metrics()["shelflife_resident_memory_bytes"] / 2**20, *counts])
        await_default(daemon, f"night-{night}")
    # A count can catch a Kafka client that is about to open or to close.
    early, late = (map(median, zip(*part, strict=True)) for part in (uses[2:9], uses[-7:]))
    assert all(after <= before + 5 for before, after in zip(early, late, strict=True)), uses
    assert len(list(data_dir.glob("models/night-*"))) == 1


@contextmanager
def repeatedly(*steps):
    """Runs each step again and again on a thread of its own, and fails if any did."""
    stop, failures = threading.Event(), []

    def repeat(step):
        try:
            while not stop.wait(0.01):
                step()
        except Exception as failure:
            failures.append(failure)

    threads = [threading.Thread(target=repeat, args=[step]) for step in steps]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    if failures:
        raise failures[0]


def test_a_rebuild_applies_a_new_mapping_and_never_goes_back(broker, serve, saving):
    for number in range(300):
        broker.send({"vector": [1, number], "ends": "2001-01-01"}, key=str(number))
    broker.send({"vector": [1, 0], "metadata": {"round": 0}}, key="counter")
    daemon = serve(*saving)
    daemon.catch_up(broker)
    assert daemon.stop() == 0
    flags = *saving, "--set=events.expires_at=ends"
    daemon = serve(*flags)
    assert daemon.catch_up(broker)["items"] == 301
    assert daemon.stop() == 0
    daemon = serve(*flags)
    assert "events.expires_at=ends" in daemon.await_warning("mapping_changed")
    daemon.catch_up(broker)

    connection, rounds, snapshots = daemon.connect(), [0], []

    def write_and_read():
        rounds.append(len(rounds))
        broker.send({"vector": [1, 0], "metadata": {"round": rounds[-1]}}, "ads", "counter")
        sent = broker.pending[-1].get(60)
        after = [{"topic": "ads", "partition": sent.partition, "offset": sent.offset}]
        for waits in {"after": after, "timeout_ms": 60_000}, {}:
            _, body = daemon.request("POST", "/v1/items", {"ids": ["counter"], **waits}, connection)
            assert body["items"][0]["metadata"]["round"] == rounds[-1]
            snapshots.append(body["snapshot"])

    with repeatedly(write_and_read):
        wait_for(lambda: snapshots)
        daemon.process.send_signal(signal.SIGUSR2)
        daemon.await_log("now serves")
        seen = len(snapshots)
        wait_for(lambda: len(snapshots) > seen + 2, 30)
    assert snapshots == sorted(snapshots)
    assert (daemon.everything(), daemon.warnings()) == ({"counter"}, {})
    wait_for(lambda: daemon.metrics()["shelflife_checkpoints_total"])
    daemon.kill()
    daemon = serve(*flags)
    assert (daemon.catch_up(broker)["items"], daemon.warnings()) == (1, {})


def test_a_rebuild_is_refused_without_the_memory(broker, serve):
    fill(broker, "ads", 2, range(150), padding="x" * 4000)
    daemon = serve("--set=memory.limit=1MiB")
    daemon.catch_up(broker)
    daemon.process.send_signal(signal.SIGUSR2)
    daemon.await_log("cannot rebuild .*memory.limit")
    assert len(daemon.everything()) == 150


def test_bad_commands_and_settings():
    kafka = "--brokers=b", MODELS
    for arguments, words in [
        (["model"], "add, promote"),
        (["model", "promot", "a"], "model promote"),
        (["model", "add", "a", "--topics=t", *kafka], "--dim"),
        (["model", "add", "../a", "--topics=t", "--dim=2", *kafka], "not a model's name"),
        (["model", "remove", *kafka], "name is missing"),
        (["model", "list", "--brokers=b"], "--models-topic"),
        (["check-config", *kafka, "--topics=t"], "--dim"),
        (["check-config", *kafka, "--topics=models", "--dim=2"], "another use"),
        (["check-config", *kafka, "--set=index.model=a b"], "index.model"),
    ]:
        result = run(*arguments)
        assert (result.returncode, words in result.stderr) == (2, True), (arguments, result.stderr)
    assert run("check-config", *kafka).returncode == 0


@pytest.mark.kafka
def test_a_gap_is_filled_beside_the_catalog_or_stops_only_its_model(kafka, follow, saving):
    topic, other, steering = kafka.topic(), kafka.topic(), kafka.topic()
    topic.activate("old")
    other.activate("trimmed", "other")
    steering.send({"topics": [other.name], "dim": 2}, key="other")
    steering.flush()
    daemon = follow(topic, *saving, "--set=kafka.on_gap=replace", "--models-topic", steering.name)
    daemon.catch_up(topic)
    await_items(daemon, "other", 2)
    other.trim(1)
    with daemon.paused():
        topic.recreate()
        topic.activate("new", "newer")
    daemon.await_log("rebuilding the model default beside")
    wait_for(lambda: {"new", "newer"} == (daemon.everything() or pytest.fail("not ready")))
    daemon.process.send_signal(signal.SIGUSR2)
    daemon.await_log("cannot rebuild the model other .*lost its beginning")
    assert (models(daemon)["other"]["items"], daemon.warnings()) == (2, {})
    assert daemon.stop() == 0

    other.activate("missed", "last")
    other.trim(3)
    daemon = follow(topic, *saving, "--models-topic", steering.name)
    assert "events were missed" in daemon.await_warning("model_stalled")
    assert refusal(daemon, id="other", model="other") == (503, "not_ready")
    assert daemon.catch_up(topic)["items"] == 2


class Fleet:
    """Two shards of two replicas, which keep their ports and directories across a kill."""

    def __init__(self, start, folder, flags):
        self.start, self.folder, self.flags = start, folder, flags
        self.replicas: list[Daemon] = [self.launch(number) for number in range(4)]
        self.rng = random.Random(1)

    def launch(self, number, port=0):
        own = f"--shard={number % 2}/2", f"--data-dir={self.folder}/{number}"
        return self.start("serve", *self.flags, *own, port=port)

    def kill_one_soon(self):
        time.sleep(self.rng.random() / 2)
        number = self.rng.randrange(4)
        port = self.replicas[number].url().rpartition(":")[2]
        self.replicas[number].kill()
        self.replicas[number] = self.launch(number, port)

    def settle(self, default, names):
        def has_settled(replica):
            status = replica.get("/v1/status")
            ready = {each["name"] for each in status["models"] if each["ready"]}
            return (status["model"], ready, len(status["models"])) == (default, names, len(names))

        wait_for(lambda: all(map(has_settled, self.replicas)))


@pytest.mark.kafka
def test_no_query_suffers_from_a_retrain_while_replicas_are_killed(kafka, start, route, tmp_path):
    size, dims = 400, {"monday": 2, "tuesday": 5}
    topics = {name: kafka.topic(2, **{"cleanup.policy": "compact"}) for name in dims}
    steering = kafka.topic(create=False)
    flags = "--brokers", kafka.address, "--models-topic", steering.name
    rng, published = random.Random(2), []

    def steer(*arguments):
        result = run("model", *arguments, *flags)
        assert result.returncode == 0, result.stderr

    def send(name, number):
        vector = [rng.random() + 0.1 for _ in range(dims[name])]
        topics[name].send({"vector": vector, "metadata": {"by": name}}, key=str(number))

    def retrain(name):
        steer("add", name, "--topics", topics[name].name, "--dim", dims[name])
        for number in range(size):
            send(name, number)
        topics[name].flush()
        published.append(name)

    retrain("monday")
    fleet = Fleet(start, tmp_path, flags)
    router = route(fleet.replicas)
    steer("promote", "monday", "--wait", router.url())
    fleet.settle("monday", {"monday"})
    connection, answered_by = router.connect(), []

    def query():
        asked = {"id": str(rng.randrange(size)), "k": size, "fields": ["by"], "exact": True}
        status, body = router.request("POST", "/v1/search", json.dumps(asked), connection)
        assert status == 200, body
        assert [each["metadata"]["by"] for each in body["results"]] == [body["model"]] * (size - 1)
        answered_by.append(body["model"])

    def churn():
        send(rng.choice(published), rng.randrange(size))

    def await_answer_by(name):
        seen = len(answered_by)
        wait_for(lambda: name in answered_by[seen:], 30)

    with repeatedly(query, churn):
        retrain("tuesday")
        fleet.kill_one_soon()
        fleet.settle("monday", set(dims))
        for name in "tuesday", "monday":
            steer("promote", name)
            fleet.kill_one_soon()
            fleet.settle(name, set(dims))
            await_answer_by(name)
        steer("remove", "tuesday")
        fleet.kill_one_soon()
        fleet.settle("monday", {"monday"})
        rebuilding = list(fleet.replicas)
        for replica in rebuilding:
            replica.process.send_signal(signal.SIGUSR2)
        fleet.kill_one_soon()
        for replica in set(rebuilding) & set(fleet.replicas):
            replica.await_log("now serves")
        await_answer_by("monday")
