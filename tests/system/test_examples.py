"""The programs in examples/, as their first lines say to run them."""

import json
import os
import re
import subprocess

import pytest
from daemon import ROOT, wait_for


def output_of(*command):
    return subprocess.check_output(command, cwd=ROOT / "examples", text=True, timeout=120)


@pytest.mark.kafka
def test_the_java_producer_and_the_python_recommender(kafka, follow, python):
    topic = kafka.topic(3)
    daemon = follow(topic)
    jars = ROOT / f"build/kafka/jars-{os.environ.get('KAFKA_VERSION', '4.4.0')}"
    quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
    output_of("java", quiet, "-cp", f"{jars}/*", "AdProducer.java", kafka.address, topic.name)
    wait_for(lambda: sum(p["offset"] for p in daemon.get("/v1/status")["partitions"]) == 4)
    wait_for(daemon.everything)
    lines = output_of(python, "recommend.py", kafka.address, topic.name, daemon.url())
    assert lines == "2.283 ad-1\n1.238 red-boots\n"


def test_the_readme_shows_its_ads_and_their_true_answer(start):
    readme, ads = (ROOT / "README.md").read_text(), ROOT / "examples/ads.jsonl"
    assert ads.read_text() in readme
    query, shown = re.search(r"\$ curl .* -d '(.*)'\n(.*)", readme).groups()
    demo = start("demo", ads)
    demo.await_log("Ctrl-C stops")
    results = demo.search(**json.loads(query))
    assert results == [pytest.approx(result) for result in json.loads(shown)["results"]]
