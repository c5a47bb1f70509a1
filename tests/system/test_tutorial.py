"""docs/tutorial.md as it is printed, apart from the installation and the numbers of the ports."""

import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from cluster import free_ports
from daemon import BINARY, ROOT, wait_for
from python_package import Session


def essence(text):
    return [(each["id"], round(each["score"], 3)) for each in json.loads(text).get("results", [])]


@pytest.mark.kafka
def test_the_tutorial(start, python, tmp_path):
    broker, controller, port = free_ports(3)
    variables = os.environ | {
        "PATH": f"{Path(BINARY).resolve().parent}:{ROOT / 'scripts'}:{os.environ['PATH']}",
        "KAFKA_DIR": str(tmp_path / "kafka"),
        "KAFKA_PORT": str(broker),
        "KAFKA_CONTROLLER_PORT": str(controller),
    }

    def shell(text):
        command = ["bash", "-ec", text]
        return subprocess.check_output(command, env=variables, cwd=tmp_path, text=True, timeout=300)

    page = (ROOT / "docs/tutorial.md").read_text()
    page = page.replace(":9092", f":{broker}").replace(":8080", f":{port}")
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", page)[1:]
    session, answers = Session(python, tmp_path), 0
    try:
        for place, (language, text) in enumerate(blocks):
            if language == "python":
                output = session.run(text)
            elif language == "text":
                assert output == text
                answers += 1
            elif text.endswith("&\n"):
                words = shlex.split(text.replace("\\\n", ""))
                daemon = start(*words[1:-1], cwd=tmp_path, port=port)
                daemon.await_log(r"\bready\b")
            elif text.startswith("curl"):
                printed = essence(blocks[place + 1][1])
                wait_for(lambda curl=text, printed=printed: essence(shell(curl)) == printed)
                answers += 1
            elif text.startswith("kill %1"):
                shell(text.replace("%1", str(daemon.process.pid)))
                assert daemon.process.wait(60) == 0
            elif language == "sh":
                shell(text)
    finally:
        session.close()
        shell("kafka stop")
    assert (answers, daemon.process.returncode) == (5, 0)
