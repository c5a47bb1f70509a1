import shutil
import socket
import ssl
from itertools import count

import pytest
from broker import BROKER_FLAGS, Broker
from browser import Page, open_chromium
from cluster import SingleBroker, make_certificate
from daemon import Daemon
from python_package import install_package
from registry import Apicurio, SmallRegistry


def shared_service(test):
    """Names what the test shares with others and is costly to start, if there is such a thing."""
    if test.get_closest_marker("cluster"):
        return "cluster"
    for fixture in ("apicurio", "chromium", "java_client", "kafka", "unpacked"):
        if fixture in test.fixturenames:
            return fixture
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a service go to one worker, so that it starts once. Long work goes first."""
    for test in items:
        if service := shared_service(test):
            test.add_marker(pytest.mark.xdist_group(service))
    items.sort(key=lambda test: not (shared_service(test) or test.get_closest_marker("long")))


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
        return start("serve", *source, *BROKER_FLAGS, *flags, **options)

    return serve


@pytest.fixture
def small_daemon(broker, serve):
    """A daemon with four items, one in each direction."""
    for name, vector in {"e": [1, 0], "n": [0, 2], "w": [-3, 0], "s": [0, -4]}.items():
        broker.send({"id": name, "vector": vector, "metadata": {"name": name}}, key=name)
    broker.flush()
    daemon = serve()
    daemon.catch_up(broker)
    return daemon


@pytest.fixture
def route(start):
    def route(backends, *flags, **options):
        urls = [each if isinstance(each, str) else each.url() for each in backends]
        return start("route", *(f"--backend={url}" for url in urls), *flags, **options)

    return route


@pytest.fixture(params=["daemon", "router"])
def front(request, serve, route):
    """Like `serve`, but the test also runs against a router over three shards."""

    def front(*flags, **options):
        if request.param == "daemon":
            return serve(*flags, **options)
        shards = [serve(*flags, "--shard", f"{index}/3", **options) for index in range(3)]
        router = route(shards, *flags)
        router.shards = shards
        return router

    return front


@pytest.fixture
def key_file(tmp_path):
    (path := tmp_path / "key").write_text("first-secret\n")
    return path


@pytest.fixture
def secured(tmp_path, key_file):
    """The flags for a key and TLS, and what makes a test's daemon use both."""
    certificate = make_certificate(tmp_path / "tls")
    files = {"api_key": key_file, "tls_cert": certificate, "tls_key": tmp_path / "tls/key.pem"}

    def trust(daemon):
        daemon.tls = ssl.create_default_context(cafile=certificate)
        daemon.headers = {"Authorization": "Bearer first-secret"}
        return daemon

    return [f"--set=http.{name}_file={path}" for name, path in files.items()], trust


@pytest.fixture
def data_dir(tmp_path):
    return tmp_path / "state/data"


@pytest.fixture
def saving(data_dir):
    return ["--data-dir", data_dir]


@pytest.fixture
def copy_of_data(data_dir):
    """Returns the flags for a new directory that holds only a copy of the newest checkpoint."""
    numbers = count()

    def copy():
        folder = data_dir.with_name(f"copy-{next(numbers)}")
        folder.mkdir()
        shutil.copy(data_dir / "checkpoint", folder)
        return ["--data-dir", folder]

    return copy


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    cluster = SingleBroker(tmp_path_factory.mktemp("kafka"))
    cluster.start()
    yield cluster
    cluster.stop()


@pytest.fixture
def follow(kafka, start):
    def follow(topic, *flags, **options):
        return start(
            "serve",
            "--brokers",
            kafka.address,
            "--topics",
            topic.name,
            "--dim",
            2,
            *flags,
            **options,
        )

    return follow


@pytest.fixture(scope="session")
def apicurio(tmp_path_factory):
    apicurio = Apicurio(tmp_path_factory.mktemp("apicurio"))
    try:
        apicurio.await_start()
        yield apicurio
    finally:
        apicurio.stop()


@pytest.fixture(scope="session")
def python(tmp_path_factory):
    """An interpreter that has the Python package installed."""
    return install_package(tmp_path_factory.mktemp("python"))


@pytest.fixture(scope="session")
def chromium():
    with open_chromium() as driver:
        yield driver


@pytest.fixture
def page(chromium):
    page = Page(chromium)
    yield page
    page.close()


@pytest.fixture
def registry():
    registry = SmallRegistry()
    yield registry
    registry.stop()
