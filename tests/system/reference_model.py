"""A seeded catalog of ads, seeded queries, and the answers worked out the slow way."""

import operator
import random
from collections import Counter

import numpy as np

DIM = 6
VALUES = {
    "country": ["de", "fr", "", 'a"b', "a\nb", "a\\b", "é", "a#"],
    "bid": [0, -0.0, 0.1, 0.30000000000000004, 0.3, 1, 1.0, 2.5, 1e-7, 1.0000001, 1e22, -3],
    "account": [2**53, 2**53 + 1, 2**64 - 1, 2**64 - 2, 1, "1", True],
    "adult": [True, False],
    "odd": [{"country": "de"}, [["de"], {"x": "]"}, None, "fr"], [], "de"],
}
ORDERS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


def kind(value):
    return "number" if type(value) in (int, float) else type(value).__name__


def scalars(metadata, field):
    value = metadata.get(field)
    values = value if isinstance(value, list) else [value]
    return {(kind(each), each) for each in values if kind(each) in ("number", "str", "bool")}


def passes(metadata, field, test, operand):
    if test == "$exists":
        return (field in metadata) == operand
    values = scalars(metadata, field)
    if test in ORDERS:
        return any(k == kind(operand) and ORDERS[test](v, operand) for k, v in values)
    return bool(values & scalars({field: operand}, field)) == (test in ("$eq", "$in"))


def matches(metadata, condition):
    def holds(field, tests):
        if field in ("$and", "$or"):
            return (all if field == "$and" else any)(matches(metadata, each) for each in tests)
        tests = tests if isinstance(tests, dict) else {"$eq": tests}
        return all(passes(metadata, field, *test) for test in tests.items())

    return all(holds(*entry) for entry in condition.items())


class ReferenceModel:
    def __init__(self, log, seed=1):
        self.log, self.rng, self.items = log, random.Random(seed), {}

    def vector(self):
        return [round(self.rng.gauss(0, 1), 3) for _ in range(DIM)]

    def metadata(self):
        rng = self.rng
        metadata = {"advertiser": int(rng.paretovariate(0.7)), "weight": rng.uniform(0.5, 2)}
        for field, values in VALUES.items():
            if rng.random() < 0.8:
                listed = field != "odd" and rng.random() < 0.3
                metadata[field] = rng.choices(values, k=3) if listed else rng.choice(values)
        return metadata

    def change(self, count, among):
        for name in (str(self.rng.randrange(among)) for _ in range(count)):
            if name not in self.items or (dice := self.rng.random()) < 0.2:
                self.items[name] = {"vector": self.vector(), "metadata": self.metadata()}
                self.log.send(self.items[name], key=name)
            elif dice < 0.5:
                del self.items[name]
                self.log.send(None, key=name)
            else:
                patch = {**self.metadata(), self.rng.choice(list(VALUES)): None}
                merged = {**self.items[name]["metadata"], **patch}
                self.items[name]["metadata"] = {k: v for k, v in merged.items() if v is not None}
                self.log.send({"op": "update", "metadata": patch}, key=name)

    def condition(self, depth=2):
        rng, condition = self.rng, {}
        for field in rng.sample(list(VALUES), rng.choice([1, 1, 2])):
            values = [each for each in VALUES[field] if kind(each) not in ("list", "dict")]
            tests = {"$eq": rng.choice(values), "$ne": rng.choice(values)}
            tests |= {test: rng.choices(values, k=rng.randrange(4)) for test in ("$in", "$nin")}
            tests |= {test: v for test in ORDERS if kind(v := rng.choice(values)) != "bool"}
            tests["$exists"] = rng.random() < 0.5
            chosen = dict(rng.sample(list(tests.items()), rng.choice([1, 1, 2])))
            condition[field] = chosen if rng.random() < 0.8 else tests["$eq"]
        if depth and rng.random() < 0.4:
            parts = [self.condition(depth - 1) for _ in range(rng.randrange(4))]
            kept = condition if rng.random() < 0.5 else {}
            condition = {**kept, rng.choice(["$or", "$or", "$and"]): parts}
        return condition

    def query(self, boost=False):
        rng, names = self.rng, list(self.items)
        options = {
            "filter": self.condition(),
            "exclude": [*map(int, rng.sample(names, len(names) // 3)), "nobody"][
                : rng.choice([-1, None])
            ],
            "min_score": rng.uniform(0, 0.9),
            "group_by": {
                "field": rng.choice(["advertiser", "advertiser", *VALUES]),
                "limit": rng.choice([1, 2, 5]),
            },
        }
        query = {name: value for name, value in options.items() if rng.random() < 0.5}
        query |= {"id": rng.choice(names)} if rng.random() < 0.3 else {"vector": self.vector()}
        if boost:
            query.pop("group_by", None)
            query["boost"] = {"field": "weight"}
        return {**query, "k": rng.choice([1, 10, 10, 40, 1000])}

    def answer(self, query):
        """Pairs of id and score, under cosine."""
        vector = np.array(query.get("vector") or self.items[query["id"]]["vector"])
        excluded = {*map(str, query.get("exclude", [])), query.get("id")}
        ranked = [
            (
                name,
                vector @ item["vector"] / np.linalg.norm(vector) / np.linalg.norm(item["vector"]),
            )
            for name, item in self.items.items()
            if name not in excluded and matches(item["metadata"], query.get("filter", {}))
        ]
        ranked.sort(key=lambda pair: -pair[1])
        if "boost" in query:
            nearest = ranked[: 10 * query["k"]]
            ranked = [(n, score * self.items[n]["metadata"]["weight"]) for n, score in nearest]
            ranked.sort(key=lambda pair: -pair[1])
        group, taken, results = query.get("group_by", {}), Counter(), []
        for name, score in ranked:
            values = scalars(self.items[name]["metadata"], group.get("field"))
            if score >= query.get("min_score", -9) and all(
                taken[v] < group["limit"] for v in values
            ):
                taken.update(values)
                results.append((name, score))
        return results[: query["k"]]

    def check(self, daemon, query):
        """The exact answer must be the right one. Items whose scores all but tie may swap."""
        results, expected = daemon.search(**query, exact=True), self.answer(query)
        assert len(results) == len(expected), query
        assert np.allclose([r["score"] for r in results], [s for _, s in expected], atol=2e-6), (
            query
        )
        assert {r["id"] for r in results} == {name for name, _ in expected}, query
        return results
