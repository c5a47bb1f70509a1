import json

import numpy as np
import pytest
from proxy import proxy_for
from shelflife import Client, InputError, ShelflifeWarning
from shelflife.answers import read_answer
from shelflife.recall import share_found


def test_recall_agrees_with_numpy(start_shelflife):
    random = np.random.default_rng(1)
    items, users = random.normal(size=(6000, 64)), random.normal(size=(30, 64))
    table = ({"id": number} for number in range(len(items)))
    daemon = start_shelflife(table, vector=items, metric="ip")
    with proxy_for(daemon) as proxy, Client(proxy.url) as client:
        measured = client.recall(users, k=10, ef=10)

    # The index keeps changing, so asking again might not give the same approximate answers.
    found = [
        [int(hit["id"]) for hit in response["results"]]
        for body, answer in zip(proxy.bodies, proxy.answers, strict=True)
        for query, response in zip(body["queries"], json.loads(answer)["responses"], strict=True)
        if "exact" not in query
    ]
    best = np.argsort(users @ items.T)[:, -10:]
    expected = [np.isin(*pair).mean() for pair in zip(best, found, strict=True)]
    np.testing.assert_allclose(measured.per_query, expected)
    assert measured.mean == pytest.approx(np.mean(expected))
    assert measured.mean < 1


def test_queries_that_cannot_be_measured(ads, connect):
    client = connect(ads.url)
    queries = [{"id": "gone"}, {"id": "e"}, {"vector": [1, 0], "min_score": 2}]
    with pytest.warns(ShelflifeWarning, match="query 0 is not measured"):
        measured = client.recall(queries, rank="similarity * bid")
    np.testing.assert_array_equal(measured.per_query, [np.nan, 1, np.nan])
    assert measured.mean == 1
    with pytest.raises(InputError, match="no query has a result"):
        client.recall(queries[2:])
    with pytest.raises(InputError, match="an exact query"):
        client.recall([[1, 0]], exact=True)


def test_a_tie_for_the_last_place_makes_up_for_no_better_item():
    def answer(**scores):
        results = [{"id": name, "score": score} for name, score in scores.items()]
        return read_answer({"results": results, "snapshot": 1})

    assert share_found(answer(a=9, c=5), answer(a=9, b=5)) == 1
    assert share_found(answer(b=5, c=5), answer(a=9, b=5)) == 0.5
