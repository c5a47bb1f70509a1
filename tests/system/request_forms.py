"""Each form of request that the daemon takes, by route, and a catalog that answers them."""

from contract import DESCRIPTION

VECTOR = {"vector": [1, 0]}
WAIT = {"after": [{"topic": "ads", "partition": 0, "offset": 0}], "timeout_ms": 0}
COMMON = WAIT | {"deadline_ms": 60_000, "model": "default"}
CONDITION = {"filter": {"bid": 1}, "context": {"country": "de", "seen": [1, {"a": None}]}}
FORM = {"fields": ["bid"], "include_vector": True, "vector_encoding": "base64"}
FILTERS = [
    {},
    {"brand": "acme", "bid": 1.5, "new": True, "offer.stock": 2**63 - 1, "": 1, "a$": 1},
    {"$and": [], "$or": []},
    {"$or": [{"bid": 1}, {"$and": [{"bid": {"$ne": 2}}, {}]}], "brand": {"$eq": "acme"}},
    {"bid": {"$in": [1, "1", True], "$nin": [], "$exists": True}},
    {"bid": {"$gt": 0, "$gte": 0.5}, "brand": {"$lt": "z", "$lte": "z", "$prefix": "a"}},
    {"listed": {"$gte": {"$date": "2027-01-01"}, "$lt": {"$date": 1_900_000_000}}},
    {"shop": {"$near": {"lat": 52.5, "lon": -200, "meters": 0}}},
    {"tags": {"$all": ["a", 1], "$size": 2}},
    {"sizes": {"$elemMatch": {"$gte": 4, "$lte": 6}}},
    {"offers": {"$elemMatch": {"region": "de", "$or": [{"tags": {"$elemMatch": {}}}]}}},
]
SOURCES = [
    {},
    {"vector": "AACAPwAAAAA=", "share": 0.5},
    {"id": 17, "filter": {"bid": 1}, "rank": "similarity * $slope"},
    {"ids": ["a", 17], "weights": [2, -1]},
]
SEARCHES = [
    {"vector": [1, 0.5], "k": 9_999, "offset": 1, "ef": 10_000, "exact": False},
    {"vector": "AACAPwAAAAA=", "include_metadata": True, "profile": True, "allow_partial": True},
    {"vector": "[1, 0]", "vector_encoding": "array", "fields": [], "exclude": [], "after": []},
    {"id": "a", "explain": 17, "exclude": ["b", 2**63 - 1]},
    {"id": 17, "explain": "a", "min_score": -1},
    {"ids": ["a", 17], "weights": [1, -0.5]},
    VECTOR | COMMON | CONDITION | FORM,
    VECTOR | {"group_by": {"field": "brand"}, "diversity": {"max_similarity": 0.9}},
    VECTOR | {"group_by": [{"field": "brand", "limit": 2}, {"field": "bid", "limit": None}]},
    VECTOR | {"group_by": []},
    VECTOR | {"rank": "bid * $a * $b * (brand == $c)", "params": {"a": 2, "b": True, "c": "x"}},
    VECTOR | {"boost": {"field": "bid", "candidates": 10}},
    VECTOR | {"boost": {"field": "bid", "candidates": None}},
    VECTOR | {"boost": {"field": "bid", "candidates": None}, "candidates": 10},
    VECTOR | {"sources": SOURCES, "params": {"slope": 2}},
    {"sources": SOURCES[1:2]},
]


def fields_of(schema):
    return DESCRIPTION["components"]["schemas"][schema]["properties"].keys()


def all_null(schema):
    return dict.fromkeys(fields_of(schema))


VALID = {
    "/v1/search": [
        *SEARCHES,
        *(VECTOR | {"filter": each} for each in FILTERS),
        all_null("Query") | VECTOR,
        all_null("Query") | {"id": "a", "sources": [all_null("Source")]},
    ],
    "/v1/search/batch": [{"queries": []}, {"queries": [*SEARCHES[:6], {"id": "gone"}]}],
    "/v1/count": [{}, COMMON | CONDITION, all_null("CountQuery")],
    "/v1/list": [{}, COMMON | CONDITION | FORM | {"limit": 1000}, all_null("ListQuery")],
    "/v1/items": [
        {"ids": []},
        COMMON | FORM | {"ids": ["a", 17, "gone"]},
        all_null("ItemsQuery") | {"ids": ["a"]},
    ],
}


def send_catalog(broker):
    """Targeting hides one ad from any context that lacks a country, and one record is rejected."""
    ads = {
        "a": ([1, 0], {"brand": "acme", "bid": 1}),
        "b": ([0.6, 0.8], {"brand": "acme", "bid": 3, "tags": ["a", 1]}),
        "17": ([0, 1], {"brand": "zeta", "bid": 2, "targeting": {"country": "de"}}),
    }
    for name, (vector, metadata) in ads.items():
        event = {"vector": vector, "metadata": metadata, "expires_at": "2099-01-01T00:00:00.280Z"}
        broker.send(event, key=name, partition=0)
    broker.send({"vector": [1]}, key="short", partition=0)
