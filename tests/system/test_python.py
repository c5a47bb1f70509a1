"""The Python package's own tests, run on a copy that pip has installed outside the checkout."""

import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from cluster import PASSWORD, USER
from daemon import BINARY
from python_package import PACKAGE, Session


@pytest.mark.tools
def test_the_installed_package(python, tmp_path):
    where = [python, "-c", "import shelflife; print(shelflife.__file__)"]
    installed = Path(subprocess.check_output(where, cwd=tmp_path, text=True).strip()).parent
    assert installed.is_relative_to(python.parents[1])
    assert (installed / "py.typed").exists()

    options = [f"--shelflife-binary={Path(BINARY).resolve()}", f"--basetemp={tmp_path / 'runs'}"]
    result = subprocess.run(
        ["env", "-u", "PYTEST_ADDOPTS", python, "-m", "pytest", *options, PACKAGE / "tests"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.kafka
def test_the_publisher_with_a_password(kafka, python, tmp_path):
    topic = kafka.topic()
    config = {
        "security.protocol": "sasl_ssl",
        "ssl.ca.location": str(kafka.certificate),
        "sasl.mechanism": "PLAIN",
        "sasl.username": USER,
    }
    code = f"""
from shelflife import DeliveryError, Publisher
for password in ({PASSWORD!r}, "wrong"):
    config = {config} | {{"sasl.password": password}}
    with Publisher({kafka.secure_address!r}, {topic.name!r}, config=config) as publisher:
        try:
            print(publisher.remove(["a"]))
        except DeliveryError as error:
            print(error.code)
"""
    with closing(Session(python, tmp_path)) as session:
        written, refused = session.run(code).splitlines()
    assert refused == "_AUTHENTICATION"
    assert written == str([{"topic": topic.name, "partition": 0, "offset": 0}])
    assert [(each.key(), each.value()) for each in topic.records()] == [(b"a", None)]
