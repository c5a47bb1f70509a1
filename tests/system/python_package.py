"""The package in clients/python, installed with pip. It needs a newer Python than these tests."""

import json
import subprocess

from daemon import ROOT

PACKAGE = ROOT / "clients/python"
LIBRARIES = ROOT / "build/python-venv"
# Runs each piece of code that it is sent, in one namespace, and answers with what that printed.
INTERPRETER = """
import contextlib, io, json, sys
names = {}
for line in sys.stdin:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(json.loads(line), names)
    print(json.dumps(printed.getvalue()), flush=True)
"""


def install_package(folder):
    """Makes an environment in the folder, and returns its interpreter.

    It sees the libraries of scripts/python-venv, so pip finds the package's requirements met.
    """
    assert LIBRARIES.exists(), "run scripts/python-venv first"
    subprocess.run([LIBRARIES / "bin/python", "-m", "venv", "--without-pip", folder], check=True)
    [libraries] = LIBRARIES.glob("lib/*/site-packages")
    (folder / libraries.relative_to(LIBRARIES) / "libraries.pth").write_text(str(libraries))
    python = folder / "bin/python"
    options = ["--quiet", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([python, "-m", "pip", "install", *options, PACKAGE], check=True, timeout=300)
    return python


class Session:
    """A Python session that stays open, as a reader's does."""

    def __init__(self, python, folder):
        self.process = subprocess.Popen(
            [python, "-W", "error::UserWarning", "-c", INTERPRETER],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, code):
        """Returns what the code prints."""
        print(json.dumps(code), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        assert answer, f"this failed:\n{code}"
        return json.loads(answer)

    def close(self):
        self.process.kill()
        self.process.communicate()
