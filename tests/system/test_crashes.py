"""kill -9 at random moments, against a model of the log. KILL_ROUNDS sets how often."""

import math
import os
import random
import time

import pytest
from daemon import wait_for

pytestmark = pytest.mark.kafka
ROUNDS = int(os.environ.get("KILL_ROUNDS", "15"))
DIM, IDS = 64, 800


class Model:
    """Writes random events, keyed by id, and keeps what they add up to."""

    def __init__(self, topic, rng):
        self.topic, self.rng = topic, rng
        self.items = {}

    def vector(self):
        source = random.Random(self.rng.randrange(5)) if self.rng.random() < 0.1 else self.rng
        return [source.randrange(-99, 100) for _ in range(DIM)]

    def write(self, events):
        for _ in range(events):
            name, draw = str(self.rng.randrange(IDS)), self.rng.random()
            patch = {f"k{self.rng.randrange(3)}": self.rng.randrange(1000)}
            if draw < 0.25:
                event = self.rng.choice([None, {"op": "expire"}])
                self.items.pop(name, None)
            elif draw < 0.6 and name in self.items:
                event = {"op": "update", "metadata": patch}
                if draw < 0.3:
                    event["vector"] = self.vector()
                old = self.items[name]
                self.items[name] = {**old, **event, "metadata": old["metadata"] | patch}
            else:
                event = {"vector": self.vector(), "metadata": patch}
                if draw > 0.95:
                    event["starts_at"] = "2999-01-01"
                self.items[name] = event
            self.topic.send(event, key=name)

    def check(self, daemon):
        status = daemon.catch_up(self.topic)
        query = self.vector()
        visible = {name: item for name, item in self.items.items() if "starts_at" not in item}
        assert (status["items"], status["scheduled"], status["rejected"]) == (
            len(visible),
            len(self.items) - len(visible),
            0,
        )
        results = daemon.search(vector=query, k=1000, include_metadata=True)
        assert {r["id"]: r["metadata"] for r in results} == {
            name: item["metadata"] for name, item in visible.items()
        }
        for result in results:
            distance = math.dist(query, visible[result["id"]]["vector"])
            assert math.isclose(-result["score"], distance, rel_tol=1e-6)
        assert " error " not in daemon.log()


def kill_while_writing(daemon, partial):
    def caught():
        with daemon.paused():
            if writing := partial.exists():
                daemon.kill()
            return writing

    wait_for(caught)


def test_every_restart_ends_with_the_catalog_of_the_log(kafka, follow, saving, data_dir):
    topic, rng = kafka.topic(3), random.Random(1)
    model = Model(topic, rng)
    flags = ["--dim", DIM, "--metric", "l2"]
    often = [*flags, *saving, "--set", "checkpoint.interval=10ms"]
    replica, daemon = follow(topic, *flags), follow(topic, *often)
    model.write(2000)
    model.check(daemon)
    daemon.checkpoint()

    for number in range(ROUNDS):
        for _ in range(rng.randrange(1, 6)):
            model.write(100)
            time.sleep(rng.random() / 50)
        if number % 3 == 0:
            kill_while_writing(daemon, data_dir / "checkpoint.partial")
        else:
            daemon.kill()
        model.write(100)
        if number % 3 == 1:  # while loading or catching up
            daemon = follow(topic, *often)
            time.sleep(rng.random() ** 2 / 2)
            daemon.kill()
        daemon = follow(topic, *often)
        model.check(daemon)
        assert "loaded " in daemon.log()

    for other in (replica, follow(topic, *flags)):
        model.check(other)
