"""The console, in headless Chromium."""

import json
import os
import subprocess

import pytest
from daemon import wait_for

pytestmark = pytest.mark.tools
MARKUP = "<img src=x onerror=document.title=1>"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def each(self, selector, expression="e.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
        return self.driver.execute_script(script, selector)

    def submit(self, **inputs):
        for name, text in inputs.items():
            field = self.driver.find_element("id", name)
            field.clear()
            field.send_keys(text)
        field.send_keys("\n")

    def ids(self):
        return self.each(".result:not(.leaving) b")


@pytest.fixture
def page():
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service

    options = webdriver.ChromeOptions()
    flags = ["headless", "disable-gpu", "disable-dev-shm-usage", "no-proxy-server"]
    flags += ["disable-component-update", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options=options, service=Service("/usr/bin/chromedriver")) as driver:
        yield Page(driver)
        assert not [
            e for e in driver.get_log("browser") if e["source"] in ("javascript", "security")
        ]
        origin = driver.execute_script("return location.origin")
        requests = driver.execute_script("return performance.getEntriesByType('resource')")
        assert all(request["name"].startswith(f"{origin}/") for request in requests)


@pytest.mark.parametrize("routed", [False, True])
def test_unlocking_searching_and_text_that_stays_text(broker, serve, route, key_file, page, routed):
    broker.send({"id": MARKUP, "vector": [1, 0], "metadata": {MARKUP: MARKUP}, "expiry": 1})
    broker.send({"id": "b", "vector": [0, 1], "metadata": {"account": 2**53 + 1}})
    broker.send({"op": MARKUP})
    broker.flush()
    daemon = serve(guard := f"--set=http.api_key_file={key_file}")
    page.driver.get((route([daemon], guard) if routed else daemon).url())
    wait_for(lambda: page.each("#state") == ["locked"])
    page.submit(key="first-secret")
    wait_for(lambda: page.each("#state") == ["ready"] and page.each("output")[0] == "2")
    wait_for(lambda: MARKUP in page.each("#rejects")[0])
    assert len(page.each("#partitions tr")) == 4
    assert page.each("#warnings dt") == ["misspelt_field"]
    assert MARKUP in page.each("#warnings dd")[0]

    page.submit(subject="[1, 0.1]")
    wait_for(lambda: page.ids() == [MARKUP, "b"])
    assert MARKUP in page.each(".result small")[0]
    assert (page.each("img"), page.driver.title) == ([], "Shelflife")
    page.each(".result:first-child", "e.click()")
    wait_for(lambda: page.ids() == ["b"])
    page.submit(subject="[1, 0]", filter=f'{{"account": {2**53 + 1}}}')
    wait_for(lambda: "1 nearest" in page.each("#outcome")[0])
    broker.send(None, key="b")
    broker.flush()
    wait_for(lambda: page.each(".result") == [])
    page.submit(subject="[1, 2, 3]")
    wait_for(lambda: "this index has 2" in page.each("#outcome")[0])

    page.driver.set_window_size(500, 800)
    assert page.each("html", "e.scrollWidth <= e.clientWidth") == [True]


def test_browsing_paging_explaining_and_a_mistyped_filter(broker, serve, page):
    for number in range(25):
        metadata = {
            "country": "de" if number % 2 else "it's",
            "targeting": {"age": {"$gte": number}},
        }
        event = {"id": f"ad-{number}", "vector": [1, number], "expires_at": "2099-01-01"}
        broker.send({**event, "metadata": metadata})
    daemon = serve()
    daemon.catch_up(broker)
    page.driver.get(daemon.url())
    seen = []
    for number in (1, 2, 3):
        wait_for(lambda seen=seen: page.ids() and not set(page.ids()) & set(seen))
        seen += page.ids()
        assert page.each("#next", "e.disabled") == [number == 3]
        page.each("#next", "e.click()")
    assert sorted(seen) == sorted(f"ad-{number}" for number in range(25))

    page.submit(subject="ad-0", explain="ad-9", context='{"age": 5}', filter="{contry: 'de'}")
    wait_for(lambda: 'Did you mean {"contry": "de"}?' in page.each("#advice")[0])
    page.each("#correct", "e.click()")
    wait_for(lambda: 'is it "country"?' in page.each("#advice")[0])
    page.each("#correct", "e.click()")
    wait_for(lambda: page.ids() == ["ad-1", "ad-3", "ad-5"])
    assert "ad-9: targeting." in page.each("#explanation")[0]
    assert "expires 2099-01-01T00:00:00Z" in page.each("#queried")[0]

    page.submit(filter='{"country": "it\'s"}')
    page.driver.refresh()
    wait_for(lambda: page.ids() == ["ad-2", "ad-4"])
    answer = subprocess.check_output(page.each("#curl")[0] + " --noproxy '*'", shell=True)
    assert [each["id"] for each in json.loads(answer)["results"]] == ["ad-2", "ad-4"]
    page.driver.set_window_size(500, 800)
    assert page.each("html", "e.scrollWidth <= e.clientWidth") == [True]


def test_the_demo_draws_its_products_which_come_and_go(start, page):
    demo = start("demo", "--items", 2000)
    demo.await_log("Ctrl-C stops")
    page.driver.get(demo.url())
    shades = "new Set(e.getContext('2d').getImageData(0, 0, 28, 28).data).size"
    wait_for(lambda: min(page.each("canvas", shades), default=0) > 10)
    page.each(".result:first-child", "e.click()")
    wait_for(lambda: "21 most like product-" in page.each("#outcome")[0])
    first = set(page.ids())
    wait_for(lambda: set(page.ids()) - first)
    wait_for(lambda: "–" not in page.each("output"))  # noqa: RUF001
    assert all(page.each(".chart path", "e.getAttribute('d')"))
