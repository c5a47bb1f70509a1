"""Sends records to a topic, and waits until the broker has answered for each."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, cast

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from .errors import DeliveryError, InputError, warn
from .queries import Position
from .records import Record

CONNECT_SECONDS = 10
METADATA_SECONDS = 2
POLL_SECONDS = 0.05
RECORDS_PER_POLL = 256

# These are the settings of `shelflife publish`. The partitioner is Java's, so that every producer
# puts an id in the same partition, and idempotence keeps a retry from reordering an id's events.
DEFAULTS = {
    "partitioner": "murmur2_random",
    "enable.idempotence": True,
    "message.timeout.ms": 60_000,
    "queue.buffering.max.kbytes": 65_536,
}


class Receipts:
    """The broker's answers for the records of one call. Any thread that polls may add one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.answered = 0
        self.delivered: set[int] = set()
        self.offsets: dict[int, int] = {}
        self.failures: dict[int, KafkaError] = {}

    def add(self, number: int, error: KafkaError | None, message: Message | None = None) -> None:
        with self.lock:
            if error is not None:
                self.failures[number] = error
            elif message is not None:
                self.delivered.add(number)
                partition, offset = message.partition(), message.offset()
                # A retry of what the broker already had is not told its offset.
                if partition is not None and offset is not None:
                    self.offsets[partition] = max(offset, self.offsets.get(partition, 0))
            self.answered += 1


class Sender:
    """A producer for one topic. Threads may share it."""

    def __init__(self, brokers: str, topic: str, config: Mapping[str, Any]) -> None:
        self.brokers = brokers
        self.topic = topic
        self.has_seen_topic = False
        # A timeout does not say that the password was wrong, but an earlier error does.
        self.trouble: KafkaError | None = None
        own = {
            "bootstrap.servers": brokers,
            "error_cb": self.note_trouble,
            "logger": logging.getLogger("shelflife.kafka"),
        }
        settings: dict[str, Any] = DEFAULTS | own | dict(config)
        self.connect_seconds = min(CONNECT_SECONDS, patience_of(settings))
        try:
            self.producer = Producer(settings)
        except KafkaException as error:
            raise InputError("invalid_config", error.args[0].str()) from error

    def note_trouble(self, error: KafkaError) -> None:
        """Keeps the latest, unless the one before says more."""
        if error.code() != KafkaError._ALL_BROKERS_DOWN and self.refusal() is None:
            self.trouble = error

    def refusal(self) -> KafkaError | None:
        trouble = self.trouble
        if trouble is not None and trouble.code() == KafkaError._AUTHENTICATION:
            return trouble
        return None

    def send(self, records: Sequence[Record], show: Callable[[int], object]) -> list[Position]:
        """Returns the last position in each partition. `show` is told how many have an answer."""
        if not records:
            return []
        self.trouble = None
        if not self.has_seen_topic:
            self.await_topic(records)

        # After one failure the rest would most likely fail too, each after its own timeout.
        receipts = Receipts()
        sent = 0
        while sent < len(records) and not receipts.failures:
            was_queued = self.enqueue(records[sent], sent, receipts)
            sent += was_queued
            if not was_queued or sent % RECORDS_PER_POLL == 0:
                self.producer.poll(0 if was_queued else POLL_SECONDS)
                show(receipts.answered)
        while receipts.answered < sent:
            self.producer.poll(POLL_SECONDS)
            show(receipts.answered)
        show(receipts.answered)

        if receipts.failures:
            raise self.failure(records, receipts)
        if not receipts.offsets:
            warn("the broker gave no offsets, so `after` cannot wait for these records")
        return [
            Position(topic=self.topic, partition=partition, offset=offset)
            for partition, offset in sorted(receipts.offsets.items())
        ]

    def enqueue(self, record: Record, number: int, receipts: Receipts) -> bool:
        """Returns False if the queue is full. Otherwise the record gets its receipt in time."""
        on_delivery = partial(receipts.add, number)
        try:
            self.producer.produce(
                self.topic, record.value, record.key.encode(), on_delivery=on_delivery
            )
        except BufferError:
            return False
        except KafkaException as error:
            receipts.add(number, error.args[0])
        return True

    def await_topic(self, records: Sequence[Record]) -> None:
        """It asks repeatedly, since a broker that creates topics on demand first says no."""
        deadline = time.monotonic() + self.connect_seconds
        while (error := self.ask_for_topic()) is not None:
            self.producer.poll(POLL_SECONDS)
            refusal = self.refusal()
            if refusal is not None or time.monotonic() > deadline:
                code = (error if refusal is None else refusal).name()
                problem = f"nothing was sent to {self.topic!r} at {self.brokers}"
                keys = tuple(record.key for record in records)
                raise DeliveryError(code, f"{problem}: {self.cause(error)}", keys)
        self.has_seen_topic = True

    def ask_for_topic(self) -> KafkaError | None:
        try:
            topics = self.producer.list_topics(self.topic, METADATA_SECONDS).topics
        except KafkaException as error:
            return cast("KafkaError", error.args[0])
        return cast("KafkaError | None", topics[self.topic].error)

    def failure(self, records: Sequence[Record], receipts: Receipts) -> DeliveryError:
        lost = [each.key for number, each in enumerate(records) if number not in receipts.delivered]
        first = min(receipts.failures)
        error = receipts.failures[first]
        problem = (
            f"{len(lost)} of {len(records)} records were not delivered to {self.topic!r}; "
            f"row {first}: id {records[first].key!r}: {self.cause(error)}"
        )
        return DeliveryError(error.name(), problem, tuple(lost))

    def cause(self, error: KafkaError) -> str:
        trouble = self.trouble
        return error.str() if trouble is None else f"{error.str()}, after {trouble.str()}"


def patience_of(settings: Mapping[str, Any]) -> float:
    """Returns the seconds that a delivery may take. To librdkafka, 0 means no limit."""
    milliseconds = settings.get("delivery.timeout.ms", settings["message.timeout.ms"])
    return int(milliseconds) / 1000 or float("inf")
