"""librdkafka's built-in broker, in the test process, and a producer from another Kafka client."""

import ctypes
import json
from contextlib import contextmanager

from kafka import KafkaProducer

library = ctypes.CDLL("librdkafka.so.1")
for name in ("rd_kafka_conf_new", "rd_kafka_new", "rd_kafka_mock_cluster_new"):
    getattr(library, name).restype = ctypes.c_void_p
library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p

UNKNOWN_TOPIC, COORDINATOR_NOT_AVAILABLE = 3, 15
FIND_COORDINATOR = 10
# This broker holds an empty fetch for all of its wait, and has no DescribeConfigs.
BROKER_FLAGS = ["-Xfetch.wait.max.ms=10", "--set=warnings.ignore=topic_settings_unknown"]


def encode(value):
    if value is None or isinstance(value, bytes):
        return value
    return (value if isinstance(value, str) else json.dumps(value)).encode()


class Broker:
    """Keeps only the last 5 MiB of each partition."""

    def __init__(self):
        conf = ctypes.c_void_p(library.rd_kafka_conf_new())
        library.rd_kafka_conf_set(conf, b"log_level", b"0", None, 0)
        self.handle = ctypes.c_void_p(library.rd_kafka_new(0, conf, None, 0))
        self.cluster = ctypes.c_void_p(library.rd_kafka_mock_cluster_new(self.handle, 1))
        self.address = library.rd_kafka_mock_cluster_bootstraps(self.cluster).decode()
        self.producer = None
        self.pending = []
        self.ends = {}

    def close(self):
        self.disconnect()
        library.rd_kafka_mock_cluster_destroy(self.cluster)
        library.rd_kafka_destroy(self.handle)

    def disconnect(self):
        if self.producer:
            self.producer.close(timeout=5)
        self.producer = None

    def create(self, topic, partitions=1):
        assert library.rd_kafka_mock_topic_create(self.cluster, topic.encode(), partitions, 1) == 0

    def set_missing(self, topic, missing):
        error = UNKNOWN_TOPIC if missing else 0
        library.rd_kafka_mock_topic_set_error(self.cluster, topic.encode(), error)

    def withhold_coordinator(self):
        """Commits then go unanswered."""
        errors = (ctypes.c_int * 1000)(*[COORDINATOR_NOT_AVAILABLE] * 1000)
        library.rd_kafka_mock_push_request_errors_array(
            self.cluster, FIND_COORDINATOR, ctypes.c_size_t(len(errors)), errors
        )

    def go_down(self):
        self.disconnect()
        library.rd_kafka_mock_broker_set_down(self.cluster, 1)

    def come_up(self):
        library.rd_kafka_mock_broker_set_up(self.cluster, 1)

    @contextmanager
    def frozen(self):
        """It keeps its connections, and holds back each answer for an hour."""
        self.disconnect()
        library.rd_kafka_mock_broker_set_rtt(self.cluster, 1, 3_600_000)
        try:
            yield
        finally:
            library.rd_kafka_mock_broker_set_rtt(self.cluster, 1, 0)

    def send(self, value, topic="ads", key=None, **options):
        if not self.producer:
            self.producer = KafkaProducer(
                bootstrap_servers=self.address,
                api_version=(0, 11),
                batch_size=1 << 18,
                linger_ms=20,
                max_request_size=4 << 20,
            )
        self.pending.append(self.producer.send(topic, encode(value), encode(key), **options))

    def flush(self):
        """Returns the end offset of every partition written so far."""
        if self.producer:
            self.producer.flush(timeout=60)
        for future in self.pending:
            record = future.get(timeout=60)
            self.ends[record.topic, record.partition] = record.offset + 1
        self.pending.clear()
        return self.ends
