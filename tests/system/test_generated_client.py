"""A Java client, as OpenAPI Generator makes it from the OpenAPI file, against the daemon."""

import json
import re
import subprocess
from datetime import datetime

import pytest
from daemon import ROOT
from request_forms import VALID, send_catalog

pytestmark = pytest.mark.tools

EXAMPLE = ROOT / "examples/AdSearch.java"
EXAMPLE_OUTPUT = [
    "Worth most:",
    "  2.40 ad-1",
    "  1.80 capped",
    "Nearest:",
    "  1.00 abroad",
    "Failed: not_found",
]
TIME = re.compile(r"[\d-]+T[\d:.]+Z")
# These may change from one call to the next.
CHANGING = {"snapshot", "profile", "staleness_seconds", "end_offset", "broker_connected"}


def generate(library, folder, *programs):
    """Returns the class path of the client and the programs."""
    command = [ROOT / "scripts/openapi", library, folder, *programs]
    return subprocess.check_output(command, text=True, timeout=900).strip()


def output_of(class_path, program, daemon, lines=()):
    java = ["java", "-XX:TieredStopAtLevel=1", "-Duser.language=en", "-Duser.country=US"]
    command = [*java, "-cp", class_path, program, daemon.url()]
    output = subprocess.check_output(command, input="\n".join(lines), text=True, timeout=300)
    return output.splitlines()


@pytest.fixture(scope="module")
def java_client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("client")
    return generate("native", folder, EXAMPLE, ROOT / "tests/system/RoundTrip.java")


@pytest.fixture
def ad_daemon(broker, serve):
    ads = {
        "ad-1": ([0.8, 0.6], "de", 2.5),
        "capped": ([1, 0], "de", 9),
        "third": ([0, 1], "de", 1),
        "abroad": ([0.6, 0.8], "fr", 3),
    }
    for name, (vector, country, bid) in ads.items():
        broker.send({"vector": vector, "metadata": {"country": [country], "bid": bid}}, key=name)
    daemon = serve()
    daemon.catch_up(broker)
    return daemon


def test_the_example_runs_a_ranked_filtered_query_and_a_batch(java_client, ad_daemon):
    assert output_of(java_client, "AdSearch", ad_daemon) == EXAMPLE_OUTPUT


def test_the_example_runs_on_the_generators_default_library_too(ad_daemon, tmp_path):
    program = tmp_path / EXAMPLE.name
    program.write_text(EXAMPLE.read_text().replace("updateBaseUri", "setBasePath"))
    client = generate("okhttp-gson", tmp_path / "client", program)
    assert output_of(client, "AdSearch", ad_daemon) == EXAMPLE_OUTPUT


def assert_kept(given, read, place):
    """The client may add a null or an empty list for a field that the answer lacks."""
    if isinstance(given, dict):
        for name in read.keys() - given.keys():
            assert read[name] in (None, []), f"{place}.{name}"
        for name, value in given.items():
            assert name in read, f"{place}.{name}"
            if name not in CHANGING:
                assert_kept(value, read[name], f"{place}.{name}")
    elif isinstance(given, list):
        assert len(read) == len(given), place
        for index, value in enumerate(given):
            assert_kept(value, read[index], f"{place}[{index}]")
    elif isinstance(given, str) and TIME.fullmatch(given):
        # Java writes a time without the zeros that end its fraction.
        assert datetime.fromisoformat(read) == datetime.fromisoformat(given), place
    else:
        assert read == pytest.approx(given, abs=1e-6), place


def test_each_form_of_request_gets_the_same_answer_through_the_client(broker, serve, java_client):
    send_catalog(broker)
    daemon = serve()
    daemon.catch_up(broker)
    requests = [(route, body) for route, bodies in VALID.items() for body in bodies]
    requests += [(route, None) for route in ("/v1/items/a", "/v1/status", "/v1/rejects")]
    lines = output_of(java_client, "RoundTrip", daemon, map(json.dumps, requests))
    for (route, body), line in zip(requests, lines, strict=True):
        status, answer = daemon.request("GET" if body is None else "POST", route, body)
        assert status == 200, answer
        assert_kept(answer, json.loads(line), f"{route} {body}: answer")
