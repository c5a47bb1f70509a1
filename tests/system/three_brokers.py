"""A controller and three brokers, and the faults that they can be given."""

import os
import select
import signal
import socket
import threading
from contextlib import contextmanager, suppress

from cluster import Kafka, Topic, free_ports
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, NewTopic
from daemon import wait_for

BROKERS = 1, 2, 3


class ControllerProxy:
    """Stands between the brokers and the controller, and can drop one broker's connections."""

    def __init__(self, port, controller_port):
        self.server = socket.create_server(("127.0.0.1", port))
        self.controller = "127.0.0.1", controller_port
        self.cut_off, self.closed = None, False
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(
                    target=self.relay, args=self.server.accept()[:1], daemon=True
                ).start()

    def relay(self, near):
        with suppress(OSError), near, socket.create_connection(self.controller) as far:
            # A request has its client's id at byte 14, and a broker's ends in its number.
            head = near.recv(14, socket.MSG_WAITALL)
            client = near.recv(int.from_bytes(head[12:]), socket.MSG_WAITALL)
            far.sendall(head + client)
            while not self.closed and client[-1:].decode() != str(self.cut_off):
                for source in select.select([near, far], [], [], 0.1)[0]:
                    if not (data := source.recv(1 << 16)):
                        return
                    (far if source is near else near).sendall(data)

    def close(self):
        self.closed = True
        self.server.shutdown(socket.SHUT_RDWR)
        self.server.close()


def consecutive_ports(number):
    ports = free_ports(number)
    while ports[-1] - ports[-number] != number - 1:
        ports += free_ports(1)
    return ports[-number:]


class ThreeBrokers(Kafka):
    def __init__(self, folder):
        *ports, controller, proxy = consecutive_ports(5)
        self.addresses = {node: f"127.0.0.1:{ports[node - 1]}" for node in BROKERS}
        self.proxy = ControllerProxy(proxy, controller)
        properties = ["broker.session.timeout.ms=4000", "broker.heartbeat.interval.ms=500"]
        properties += ["replica.lag.time.max.ms=3000", "auto.leader.rebalance.enable=false"]
        super().__init__(
            folder,
            ",".join(self.addresses.values()),
            3,
            properties,
            BROKERS=3,
            PORT=ports[0],
            CONTROLLER_PORT=controller,
            CONTROLLER_ADDRESS=f"127.0.0.1:{proxy}",
        )

    def placed_topic(self, replicas, **config):
        """`replicas` has a list of brokers for each partition, its leader first."""
        topic = Topic(self, f"topic-{next(self.numbers)}")
        config = {"retention.ms": "-1", **config}
        request = NewTopic(topic.name, len(replicas), replica_assignment=replicas, config=config)
        topic.administer("create_topics", request)
        for node in BROKERS:
            self.await_partitions(topic, node, lambda each: each.leader == each.replicas[0])
        return topic

    def await_partitions(self, topic, node, condition):
        """Until that broker says that every partition meets the condition."""

        def holds():
            admin = AdminClient(self.settings(**{"bootstrap.servers": self.addresses[node]}))
            with suppress(KafkaException):
                partitions = admin.list_topics(topic.name, timeout=2).topics[topic.name].partitions
                return partitions and all(map(condition, partitions.values()))
            return False

        wait_for(holds, seconds=120)

    def await_in_sync(self, topic):
        for node in BROKERS:
            self.await_partitions(topic, node, lambda each: len(each.isrs) == len(each.replicas))

    @contextmanager
    def frozen(self, node):
        pid = int(self.script("pid", node))
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    @contextmanager
    def cut_off(self, node):
        self.proxy.cut_off = node
        try:
            yield
        finally:
            self.proxy.cut_off = None
