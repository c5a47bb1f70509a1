"""Adds a product, and at once asks for recommendations that must be able to include it.

    python recommend.py BROKERS TOPIC URL

It needs the package in clients/python, and a daemon with --dim 2 on that topic.
"""

import sys

from shelflife import Client, Publisher


def main(brokers: str, topic: str, url: str) -> None:
    product = {
        "id": "red-boots",
        "vector": [0.6, 0.8],
        "brand": "acme",
        "country": ["de", "fr"],
        "bid": 1.25,
    }
    with Publisher(brokers, topic) as publisher:
        written = publisher.publish([product])

    with Client(url) as client:
        hits = client.search(
            [0.5, 0.9],  # the user's taste
            k=5,
            filter={"country": "de"},
            exclude=["bought-last-week"],
            group_by={"field": "brand", "limit": 2},
            rank="similarity * coalesce(bid, 1)",
            after=written,
        )
    for hit in hits:
        print(f"{hit.score:.3f} {hit.id}")


if __name__ == "__main__":
    main(*sys.argv[1:])
