"""Self-searches and learning from queries, in the running daemon."""

import time

import numpy as np
import pytest
from daemon import wait_for

DIM = 32


def stock(broker, daemon, rows):
    for number, row in enumerate(rows):
        broker.send({"id": number, "vector": row.tolist()}, key="one partition")
    daemon.catch_up(broker)


@pytest.mark.unsanitized
@pytest.mark.long
def test_it_learns_within_its_share_and_a_restart_keeps_that(broker, serve, tmp_path):
    random, start = np.random.default_rng(0), time.monotonic()
    flags = "--metric=ip", f"--data-dir={tmp_path / 'data'}"
    daemon = serve(*flags, "--set=index.learn_percent=30", dim=DIM)
    stock(
        broker, daemon, abs(random.normal(size=(4000, DIM))) * random.lognormal(0, 0.5, (4000, 1))
    )
    unseen = (random.normal(size=(100, DIM)) - 0.3).tolist()
    truth = [daemon.ids(vector=query, exact=True) for query in unseen]

    def recall():
        found = [set(daemon.ids(vector=query, ef=40)) for query in unseen]
        return np.mean([len(ids & set(best)) for ids, best in zip(found, truth, strict=True)]) / 10

    def has_learnt():
        for query in random.normal(size=(50, DIM)) - 0.3:
            daemon.search(vector=query.tolist())
        return daemon.metrics()["shelflife_learn_samples_total"] > 1500

    wait_for(has_learnt)
    metrics = daemon.metrics()
    assert 0 < metrics["shelflife_learn_cpu_seconds_total"] < 0.3 * (time.monotonic() - start)
    assert metrics["shelflife_learn_edges_total"] > 1000
    assert 0 < metrics["shelflife_recall_tail"] <= 1
    assert [daemon.ids(vector=query, exact=True) for query in unseen] == truth
    assert daemon.stop() == 0

    daemon = serve(*flags, "--set=index.learn_percent=0", dim=DIM)
    daemon.catch_up(broker)
    assert daemon.metrics()["shelflife_learnt_edges"] > 1000
    learnt = recall()
    assert daemon.metrics()["shelflife_learn_samples_total"] == 0
    daemon = serve("--metric=ip", "--set=index.learn_percent=0", dim=DIM)
    daemon.catch_up(broker)
    assert learnt > recall() + 0.1


@pytest.mark.unsanitized
def test_items_that_arrive_along_a_curve_are_all_found(broker, serve):
    daemon, t = serve("--metric=l2", dim=4), np.linspace(0, 1, 10000)
    rows = np.stack([np.cos(40 * t), np.sin(40 * t), 5 * t, t * t], axis=1)
    stock(broker, daemon, rows)
    tried = range(0, len(rows), 20)
    wait_for(lambda: all(daemon.ids(vector=rows[i].tolist(), ef=16)[0] == str(i) for i in tried))
    assert daemon.metrics()["shelflife_lookup_edges_total"] > 0
