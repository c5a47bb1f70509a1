"""Headless Chromium, and the console as a page in it."""

import os
from urllib.parse import urlencode

from daemon import wait_for

DESKTOP, PHONE = (1200, 800), (360, 640)


def open_chromium():
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service

    options = webdriver.ChromeOptions()
    flags = ["headless", "disable-gpu", "disable-dev-shm-usage", "no-proxy-server", "disable-quic"]
    flags += ["disable-component-update", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["disable-background-networking", "force-prefers-reduced-motion"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options=options, service=Service("/usr/bin/chromedriver"))


class Page:
    def __init__(self, driver):
        self.driver = driver
        self.origins = set()  # those that the page may load from
        self.resize(DESKTOP)

    def close(self):
        """Checks that no script failed, and that nothing came from elsewhere."""
        requests = self.driver.execute_script("return performance.getEntriesByType('resource')")
        self.driver.execute_script("if (location.host) sessionStorage.clear()")
        self.driver.get("about:blank")
        log = self.driver.get_log("browser")
        assert not [entry for entry in log if entry["source"] in ("javascript", "security")]
        allowed = tuple(f"{origin}/" for origin in self.origins)
        assert not [each["name"] for each in requests if not each["name"].startswith(allowed)]

    def open(self, server, **inputs):
        self.origins.add(server.url())
        self.driver.get(f"{server.url()}/#{urlencode(inputs)}")

    def resize(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def each(self, selector, expression="e.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
        return self.driver.execute_script(script, selector)

    def text(self, selector):
        """What the user can read there, with its white space collapsed."""
        texts = self.each(selector, "e.checkVisibility() ? e.innerText : ''")
        return " ".join(" ".join(texts).split())

    def await_text(self, selector, words):
        return wait_for(lambda: words in (text := self.text(selector)) and text)

    def click(self, selector):
        self.driver.find_element("css selector", selector).click()

    def submit(self, **inputs):
        """Fills in those inputs, and presses Enter in the last."""
        script = "const e = document.getElementById(arguments[0]); e.value = arguments[1]; return e"
        for name, text in inputs.items():
            field = self.driver.execute_script(script, name, text)
        field.send_keys("\n")

    def ids(self):
        return self.each(".result:not(.leaving) .id")

    def await_ids(self, ids):
        wait_for(lambda: self.ids() == ids)

    def is_enabled(self, selector):
        return self.each(selector, "e.ariaDisabled") == ["false"]

    def is_in_view(self, selector):
        """Whether the element's first line is on the screen, with nothing over it."""
        point = "e.getBoundingClientRect().left + 8, e.getBoundingClientRect().top + 8"
        return self.each(selector, f"e.contains(document.elementFromPoint({point}))") == [True]

    def fits(self, selector):
        """Whether there are such elements, and none is wider than its room."""
        return set(self.each(selector, "e.scrollWidth <= e.clientWidth")) == {True}
