"""Churn, queries and checkpoints for SOAK_MINUTES (20). Run it with: pytest -m soak -s"""

import os
import time
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.soak
SECONDS = 60 * float(os.environ.get("SOAK_MINUTES", "20"))
PERIODS, LIVE, DIM, REPLACED_A_SECOND = 10, 20_000, 32, 500


def test_memory_descriptors_and_recall_stay_flat(kafka, follow, saving):
    topic, rng = kafka.topic(3), np.random.default_rng(1)
    settings = ["--set", "checkpoint.interval=20s", "--set", "ordering.window=20s"]
    daemon = follow(topic, "--dim", DIM, *saving, *settings)
    mixing = rng.normal(size=(16, DIM))

    def vector():
        return np.round(rng.normal(size=16) @ mixing, 3).tolist()

    def recall():
        query = {"vector": vector(), "ef": 16}
        batch = {"queries": [query, {**query, "exact": True}]}
        status, body = daemon.request("POST", "/v1/search/batch", batch)
        assert status == 200
        found, exact = ({r["id"] for r in each["results"]} for each in body["responses"])
        return len(found & exact) / 10

    for number in range(LIVE):
        topic.send({"vector": vector()}, key=str(number))
    daemon.catch_up(topic)
    start, oldest, periods = time.monotonic(), 0, []
    for period in range(1, PERIODS + 1):
        recalls = []
        while (elapsed := time.monotonic() - start) < period * SECONDS / PERIODS:
            while oldest < elapsed * REPLACED_A_SECOND:
                topic.send(None, key=str(oldest))
                topic.send({"op": "update", "metadata": {"bid": oldest}}, key=str(oldest + 99))
                topic.send({"vector": vector()}, key=str(oldest + LIVE))
                oldest += 1
            topic.producer.poll(0)
            recalls.append(recall())
            time.sleep(0.04)
        assert daemon.catch_up(topic)["items"] == LIVE
        memory = daemon.metrics()["shelflife_resident_memory_bytes"] / 2**20
        files = len(list(Path(f"/proc/{daemon.process.pid}/fd").iterdir()))
        periods.append((memory, files, np.mean(recalls)))
        print(f"{elapsed:5.0f} s: {memory:.1f} MiB, {files} files, recall {np.mean(recalls):.3f}")

    memory, files, recalls = zip(*periods, strict=True)
    assert max(memory[2:]) < 1.1 * memory[1]
    assert max(files) <= files[0] + 2  # a checkpoint or a connection may be open
    assert min(recalls) > recalls[0] - 0.02
    assert " error " not in daemon.log()
