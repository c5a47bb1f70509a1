"""The pytest plugin, beyond its use by the other tests."""

import subprocess
import sys

import numpy as np
import pytest
from shelflife import Client, InputError, ShelflifeError, TransportError


def test_it_loads_more_than_the_mock_cluster_keeps(start_shelflife):
    # One id puts all records in one partition, and each update is lost without the activation.
    rows = [{"id": "a", "vector": [1, 0], "first": True}]
    rows += [{"id": "a", "op": "update", "n": n, "text": "x" * 60_000} for n in range(120)]
    item = start_shelflife(rows).client.get_item("a")
    assert (item.metadata["first"], item.metadata["n"]) == (True, 119)


def test_it_ignores_the_developers_settings_and_stops(start_shelflife, monkeypatch, tmp_path):
    monkeypatch.setenv("SHELFLIFE_CHECKPOINT_DATA_DIR", str(tmp_path / "data"))
    daemon = start_shelflife([{"id": 1}], vector=np.zeros((1, 3)), metric="l2")
    assert daemon.client.search([0, 3, 4]).scores.tolist() == [-5]
    daemon.close()
    assert not (tmp_path / "data").exists()
    with Client(daemon.url, retries=0) as client, pytest.raises(TransportError):
        client.status()


def test_it_says_why_a_daemon_did_not_start(start_shelflife, tmp_path):
    with pytest.raises(ShelflifeError, match=r"index\.precision"):
        start_shelflife(dim=2, settings={"index.precison": "int8"})
    with pytest.raises(ShelflifeError, match="--shelflife-binary"):
        start_shelflife(dim=2, binary=str(tmp_path / "absent"))
    with pytest.raises(InputError, match="give `dim`"):
        start_shelflife()


def test_the_plugin_does_not_slow_down_tests_that_have_no_use_for_it(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\n"
        "def test_other():\n"
        "    assert 'shelflife.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'httpx', 'confluent_kafka'} & sys.modules.keys()\n"
    )
    assert subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path).returncode == 0
