"""The key, TLS, reloading them, and the log."""

import json
import re
import shutil
import signal
import socket
import ssl
import subprocess
from contextlib import closing

import pytest
from cluster import make_certificate
from daemon import BINARY, run, wait_for

REQUIRED = ["--brokers", "127.0.0.1:1", "--topics", "ads", "--dim", "4"]


def status_with(daemon, authorization, path="/v1/status"):
    daemon.headers = {"Authorization": authorization} if authorization else {}
    return daemon.request("GET", path)[0]


def reload(daemon, outcome="reloaded"):
    before = daemon.log().count(outcome)
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.log().count(outcome) > before)


def test_the_key_guards_every_route_under_v1(serve, key_file):
    key_file.write_bytes("\r\n first-secret \r\nsecond-secret".encode("utf-16"))
    flags = [f"--set=http.api_key_file={key_file}", "--set=log.level=debug"]
    daemon = serve(*flags, "-Xsasl.password=kafka-secret")
    for path in ("/v1/status", "/v1/rejects", "/v1/items/a", "/v1/search", "/v1/other"):
        assert status_with(daemon, None, path) == 401
    assert daemon.request("POST", "/v1/search/batch", b" " * 2**20)[0] == 401
    for path in ("/healthz", "/metrics", "/", "/openapi.json"):
        assert status_with(daemon, None, path) == 200
    for wrong in ("first-secret", "Bearer ", "Bearer first-secre", "Bearer first-secret x"):
        assert status_with(daemon, wrong) == 401
    for right in ("Bearer first-secret", "bearer  second-secret "):
        assert status_with(daemon, right) == 200
    shown = run("check-config", *REQUIRED, *flags).stdout + json.dumps(daemon.get("/v1/status"))
    assert "-secret" not in shown + daemon.log() + daemon.get("/metrics")


def test_a_reload_does_not_turn_the_key_off(serve, key_file, tmp_path):
    (config := tmp_path / "settings.ini").write_text(f"[http]\napi_key_file = {key_file}\n")
    daemon = serve("--config", config)
    assert status_with(daemon, None) == 401
    config.write_text("")
    reload(daemon, "cannot reload")
    assert status_with(daemon, None) == 401


def test_a_credential_of_systemd(serve, key_file, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(key_file.parent))
    daemon = serve(f"--set=http.api_key_file={key_file.name}")
    assert status_with(daemon, "Bearer first-secret") == 200


def test_bad_secrets_are_refused_at_the_start(secured, key_file, tmp_path):
    other = make_certificate(tmp_path / "other")
    for flag, cause in [
        ("http.api_key_file=/nonexistent", "http.api_key_file: /nonexistent: No such file"),
        ("http.api_key_file=/dev/null", "is empty"),
        (f"http.api_key_file={other}", "without spaces"),
        ("http.tls_key_file=", "needs both"),
        (f"http.tls_cert_file={other}", "do not match"),
        (f"http.tls_key_file={key_file}", "unencrypted key in PEM"),
    ]:
        for command in ("serve", "check-config"):
            result = run(command, *REQUIRED, *secured[0], "--set", flag)
            assert (result.returncode, cause in result.stderr) == (2, True), result.stderr


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion")
def test_tls_from_version_1_2(broker, serve, secured):
    broker.send({"id": "a", "vector": [1, 0]})
    daemon = secured[1](serve(*secured[0]))
    daemon.catch_up(broker)
    assert daemon.ids(vector=[1, 0], exclude=["x" * 200] * 5000) == ["a"]
    daemon.tls.set_ciphers("ALL:@SECLEVEL=0")

    def shake_hands(version):
        daemon.tls.minimum_version = daemon.tls.maximum_version = ssl.TLSVersion[version]
        with closing(daemon.connect()) as connection:
            connection.connect()
            return connection.sock.version()

    assert [shake_hands("TLSv1_2"), shake_hands("TLSv1_3")] == ["TLSv1.2", "TLSv1.3"]
    for old in ("TLSv1", "TLSv1_1"):
        with pytest.raises(OSError, match=r"EOF|reset|ALERT"):
            shake_hands(old)


def test_sighup_reloads_the_key_the_certificate_and_the_level(serve, secured, key_file, tmp_path):
    (config := tmp_path / "settings.ini").write_text("[log]\nlevel = info\n")
    daemon = secured[1](serve(*secured[0], "--config", config))
    daemon.get("/v1/status")
    key_file.write_text("")
    reload(daemon, "cannot reload")
    daemon.get("/v1/status")

    key_file.write_text("next-secret")
    config.write_text("[log]\nlevel = debug\n")
    shutil.copytree(make_certificate(tmp_path / "new").parent, tmp_path / "tls", dirs_exist_ok=True)
    reload(daemon)
    assert status_with(daemon, "Bearer first-secret") == 401  # on the connection that it had
    with pytest.raises(ssl.SSLCertVerificationError), closing(daemon.connect()) as connection:
        connection.connect()
    daemon.connection.close()
    secured[1](daemon).connection = None
    assert status_with(daemon, "Bearer next-secret") == 200

    config.write_text("[log]\nlevel = error\n")
    key_file.write_text("last-secret")
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: status_with(daemon, "Bearer last-secret") == 200)
    assert (daemon.stop(), "stopping" in daemon.log()) == (0, False)


def test_listening_beyond_loopback_without_a_key_draws_a_warning(small_daemon, broker):
    assert "beyond loopback" not in small_daemon.log()
    command = [BINARY, "serve", *REQUIRED, "--brokers", broker.address, "--listen", ":0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        lines = [process.stderr.readline() for _ in range(2)]
        process.terminate()
        process.communicate(timeout=60)
    assert "beyond loopback without http.api_key_file" in lines[1]


def test_the_log_as_json_with_repeats_limited(broker, serve):
    broker.send({"op": 'a"\n\x1b' + "é" * 40})
    daemon = serve("--set=log.format=json")
    daemon.catch_up(broker)
    for _ in range(20):
        reload(daemon)

    def reloads_until_one_is_logged():
        daemon.process.send_signal(signal.SIGHUP)
        return '"dropped"' in daemon.log()

    wait_for(reloads_until_one_is_logged)
    daemon.stop()
    entries = [json.loads(line) for line in daemon.log().splitlines()]
    assert all(re.match(r"\d{4}-", entry["time"]) for entry in entries)
    assert any(e["level"] == "warn" and 'a"\n\x1bé' in e["message"] for e in entries)
    assert sum("reloaded" in entry["message"] for entry in entries) <= 42
    assert max(entry.get("dropped", 0) for entry in entries) > 0


def test_a_slow_client_is_shown_out_under_tls_too(serve, secured):
    daemon = secured[1](serve(*secured[0], "--set=http.request_timeout=1s"))
    daemon.get("/healthz")
    raw = socket.create_connection(("127.0.0.1", daemon.port), timeout=30)
    with daemon.tls.wrap_socket(raw, server_hostname="127.0.0.1") as slow:
        slow.sendall(b"POST /v1/search HTTP/1.1\r\n")
        assert slow.recv(1) == b""


def test_the_console_loads_pictures_only_at_its_own_address(small_daemon):
    def policy_of(path):
        with closing(small_daemon.connect()) as connection:
            connection.request("GET", path)
            header = connection.getresponse().getheader("Content-Security-Policy")
        return dict(directive.split(" ", 1) for directive in header.split("; "))

    plain = policy_of("/")
    assert (plain["default-src"], plain["img-src"]) == ("'self'", "data:")
    assert policy_of("/pictures") == plain | {"img-src": "data: http: https:"}
    assert small_daemon.request("GET", "/modules/api.js")[0] == 200
    assert small_daemon.request("GET", "/modules/other.js")[0] == 404
