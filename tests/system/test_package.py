"""The Debian package and `cmake --install`, used outside the checkout."""

import re
import subprocess
from pathlib import Path

import pytest
from daemon import BINARY, run

pytestmark = pytest.mark.tools
BUILD = Path(BINARY).parent


def output_of(*command, **options):
    return subprocess.check_output(command, text=True, timeout=300, **options)


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    output_of("cpack", "-G", "DEB", "-B", folder, cwd=BUILD)
    output_of("dpkg-deb", "--raw-extract", *folder.glob("*.deb"), folder / "root")
    return folder / "root"


def test_the_package_names_its_libraries_and_is_hardened(unpacked):
    depends = re.search(r"Depends: (.*)", (unpacked / "DEBIAN/control").read_text())[1]
    for library in ("cjson", "curl", "gnutls", "inih", "microhttpd", "rdkafka", "systemd"):
        assert f"lib{library}" in depends
    assert (unpacked / (unpacked / "DEBIAN/conffiles").read_text().strip("/\n")).is_file()
    binary = output_of("readelf", "--wide", "--all", unpacked / "usr/bin/shelflife")
    for mark in ("NOW PIE", "GNU_RELRO", "printf_chk", "__stack_chk_fail"):
        assert mark in binary
    assert re.search(r"GNU_STACK.* RW ", binary)


def test_its_binary_serves_and_runs_the_demo(unpacked, broker, serve, start, tmp_path):
    elsewhere = {"binary": unpacked / "usr/bin/shelflife", "cwd": tmp_path}
    broker.send({"id": "a", "vector": [1, 0]})
    daemon = serve("--config", unpacked / "etc/shelflife/shelflife.ini", **elsewhere)
    assert daemon.catch_up(broker)["items"] == 1
    assert "<title>Shelflife" in daemon.get("/")
    assert daemon.get("/openapi.json")["openapi"].startswith("3.")
    start("demo", "--items", 200, **elsewhere).await_log("Ctrl-C stops")


def test_the_settings_file_and_the_man_page_have_every_setting(unpacked, tmp_path):
    required = ["--brokers", "127.0.0.1:1", "--topics", "ads", "--dim", "4"]
    defaults = run("check-config", *required).stdout
    shipped = (unpacked / "etc/shelflife/shelflife.ini").read_text().partition("[librdkafka]")[0]
    (path := tmp_path / "uncommented.ini").write_text(re.sub(r"(?m)^#(\w+ = \S)", r"\1", shipped))
    assert run("check-config", "--config", path, *required).stdout == defaults

    (page,) = unpacked.glob("usr/share/man/man1/shelflife.1*")
    manual = output_of("groff", "-man", "-ww", "-Tascii", "-P-cbou", page, stderr=subprocess.STDOUT)
    assert "warning:" not in manual  # as groff begins each of its own
    for key in re.findall(r"(?m)^(\w+) =", defaults):
        assert f".{key}=" in manual
        assert f"#{key} =" in shipped


def test_the_units_are_sound_and_hardened(unpacked, tmp_path):
    """systemd is only unpacked, since installing it can change how a machine starts."""
    output_of("apt-get", "-qq", "download", "systemd", "libsystemd-shared", cwd=tmp_path)
    for archive in tmp_path.glob("*.deb"):
        output_of("dpkg-deb", "--extract", archive, tmp_path)
    (shared,) = tmp_path.glob("**/libsystemd-shared-*.so")
    units = sorted(unpacked.glob("usr/lib/systemd/system/*.service"))
    assert len(units) == 3
    for unit in units:
        report = output_of(
            tmp_path / "usr/bin/systemd-analyze",
            *("security", "--offline=true", "--threshold=20", unit),
            env={"LD_LIBRARY_PATH": str(shared.parent)},
            stderr=subprocess.STDOUT,
        )
        assert float(re.search(r"exposure level for \S+: ([\d.]+)", report)[1]) <= 2
        assert "ignoring" not in report.lower()


def test_an_install_stays_under_its_prefix(tmp_path):
    listing = output_of("cmake", "--install", BUILD, "--prefix", tmp_path)
    assert all(f": {tmp_path}/" in line for line in listing.splitlines()[1:])
    assert output_of(tmp_path / "bin/shelflife", "--version").startswith("shelflife ")
    assert (tmp_path / "share/shelflife/shelflife.ini").is_file()
