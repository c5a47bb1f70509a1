import socket

import pytest
from broker import Broker
from daemon import Daemon


@pytest.fixture
def broker():
    broker = Broker()
    broker.create("ads", partitions=3)
    yield broker
    broker.close()


@pytest.fixture
def silent_port():
    """A port that takes connections and says nothing."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


@pytest.fixture
def start(tmp_path):
    """Starts daemons. Any still running at the end must stop cleanly."""
    started = []

    def start(*arguments, **options):
        started.append(Daemon(arguments, tmp_path / f"{len(started)}.log", **options))
        return started[-1]

    yield start
    endings = [(each.stop(), each.log()) for each in started if each.process.returncode is None]
    for status, log in endings:
        assert status == 0, log


@pytest.fixture
def serve(broker, start):
    def serve(*flags, topics="ads", dim=2, **options):
        source = ["--brokers", broker.address, "--topics", topics, "--dim", dim]
        return start("serve", *source, *flags, **options)

    return serve


@pytest.fixture
def compass(broker, serve):
    """A daemon with four items, one in each direction."""
    for name, vector in {"e": [1, 0], "n": [0, 2], "w": [-3, 0], "s": [0, -4]}.items():
        broker.send({"id": name, "vector": vector, "metadata": {"name": name}}, key=name)
    broker.flush()
    daemon = serve()
    daemon.catch_up(broker)
    return daemon
