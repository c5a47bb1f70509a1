"""What the console says of the server: its key, its contact, its staleness and its rejects."""

import re

import pytest
from browser import PHONE
from daemon import wait_for

pytestmark = pytest.mark.tools


def await_health(page):
    wait_for(lambda: page.text("#state") == "ready" and not page.text("#notice"))
    assert not is_greyed(page, "#charts")


def is_greyed(page, selector):
    return page.each(selector, "getComputedStyle(e).filter") == ["grayscale(1)"]


def test_a_frozen_or_stopped_daemon_does_not_look_healthy(small_daemon, page):
    def check_notice(cause):
        notice = page.await_text("#notice", cause)
        assert re.search(r"last contact was at \d+:\d\d:\d\d.*, [\d.]+ (s|min) ago", notice)
        assert page.text("#state") == "no contact"
        assert all(is_greyed(page, each) for each in ("#charts", "#results", ".tables"))
        assert page.each("#items output", "getComputedStyle(e, '::after').content") == ['" (old)"']
        page.driver.execute_script("scrollTo(0, document.body.scrollHeight)")
        assert page.is_in_view("#notice")

    page.resize(PHONE)
    page.open(small_daemon)
    wait_for(lambda: len(page.ids()) == 4)
    with small_daemon.paused():
        check_notice("did not answer within 4 s")
    await_health(page)
    assert small_daemon.stop() == 0
    check_notice("cannot be reached")
    page.await_text("#outcome", "results of the last answer")
    assert (len(page.ids()), page.text("#items output")) == (4, "4")


def test_a_frozen_broker_shows_as_staleness(broker, small_daemon, route, page):
    router = route([small_daemon])
    router.catch_up(broker)
    wait_for(lambda: small_daemon.staleness() is not None)

    def shows_staleness():
        """A router has no figure while its backend is slow to answer."""
        seconds = page.text("#staleness output").split()[0]
        is_long = seconds[0].isdigit() and float(seconds) >= 5
        return is_long and "stale" in page.text("#state") and is_greyed(page, "#lag")

    with broker.frozen():
        for server in small_daemon, router:
            page.open(server)
            page.await_text("#notice", "Answers may be")
            wait_for(shows_staleness)
    await_health(page)
    assert not is_greyed(page, "#lag")


def test_a_wrong_key_is_refused_in_words(serve, key_file, page):
    page.open(serve(f"--set=http.api_key_file={key_file}"))
    page.await_text("#state", "locked")
    assert page.text("#refusal") == ""
    page.submit(key="second-secret")
    page.await_text("#refusal", "refused that key")
    page.submit(key="first-secret")
    await_health(page)
    assert page.text("#unlock") == ""


def test_a_reject_with_a_long_id_can_be_read_with_its_time(broker, serve, page):
    broker.send({"id": "x" * 250, "vector": [1]}, timestamp_ms=1_700_000_000_000)
    daemon = serve()
    daemon.catch_up(broker)
    page.resize(PHONE)
    page.open(daemon)
    entry = page.await_text("#rejects li", "wrong_dimension")
    assert entry.startswith("2023-11-14T22:13:20Z ads/")
    assert "x" * 250 in entry
    assert page.fits("html, .scroll:has(#rejects)")
    assert page.each("#rejects p", "e.clientWidth")[0] > PHONE[0] / 2
