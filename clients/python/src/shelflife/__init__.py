"""Searches a Shelflife daemon over HTTP, and publishes items to it through Kafka.

    written = Publisher("localhost:9092", "ads").publish(frame, id="sku", vector="embedding")
    for hit in Client("http://localhost:8080").search(user_vector, k=100, after=written):
        print(hit.id, hit.score)

The imports are lazy, so a program that only searches does not load the Kafka client, and pytest
loads next to nothing for the plugin.
"""

lazy from .answers import Answer, Explanation, Hit, Item, Items, Page
lazy from .client import AsyncClient, Client
lazy from .errors import (
    ApiError,
    DeliveryError,
    InputError,
    ShelflifeError,
    ShelflifeWarning,
    TransportError,
)
lazy from .publisher import AsyncPublisher, Publisher
lazy from .queries import Position, Query, Source
lazy from .recall import Recall

__all__ = [
    "Answer",
    "ApiError",
    "AsyncClient",
    "AsyncPublisher",
    "Client",
    "DeliveryError",
    "Explanation",
    "Hit",
    "InputError",
    "Item",
    "Items",
    "Page",
    "Position",
    "Publisher",
    "Query",
    "Recall",
    "ShelflifeError",
    "ShelflifeWarning",
    "Source",
    "TransportError",
]
