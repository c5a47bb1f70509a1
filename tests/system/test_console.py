"""Searching and browsing in the console, in headless Chromium."""

import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from browser import PHONE
from daemon import wait_for

pytestmark = pytest.mark.tools
MARKUP = "<img src=x onerror=document.title=1>"
LEVIS = "Levi\N{RIGHT SINGLE QUOTATION MARK}s"


@pytest.fixture
def catalog(broker, serve):
    """Starts a daemon with one item for each metadata. The first are the nearest to [1, 0]."""

    def catalog(items):
        for number, (name, metadata) in enumerate(items.items()):
            broker.send({"id": name, "vector": [10, number], "metadata": metadata})
        daemon = serve()
        daemon.catch_up(broker)
        return daemon

    return catalog


@pytest.fixture
def picture_server():
    """Answers any path with a picture, and keeps each request's path and referrer."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append((self.path, self.headers["Referer"]))
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>')

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def run_curl(page):
    """Returns the answer to each command that the page offers."""
    lines = page.each("#curl")[0].splitlines()
    outputs = [subprocess.check_output(f"{line} --noproxy '*'", shell=True) for line in lines]
    return [json.loads(output) for output in outputs]


@pytest.mark.parametrize("routed", [False, True])
def test_unlocking_searching_and_text_that_stays_text(broker, serve, route, key_file, page, routed):
    metadata = {MARKUP: MARKUP, "title": MARKUP}
    broker.send({"id": MARKUP, "vector": [1, 0], "metadata": metadata, "expiry": 1})
    broker.send({"id": "b", "vector": [0, 1], "metadata": {"account": 2**53 + 1}})
    broker.send({"op": MARKUP})
    broker.flush()
    daemon = serve(guard := f"--set=http.api_key_file={key_file}")
    page.open(route([daemon], guard) if routed else daemon)
    wait_for(lambda: page.each("#state") == ["locked"])
    page.submit(key="first-secret")
    wait_for(lambda: page.each("#state") == ["ready"] and page.each("output")[0] == "2")
    wait_for(lambda: MARKUP in page.each("#rejects")[0])
    wait_for(lambda: len(page.each("#partitions tr")) == 4)
    assert page.each("#warnings dt") == ["misspelt_field"]
    assert MARKUP in page.each("#warnings dd")[0]

    page.submit(subject="[1, 0.1]")
    page.await_text("#outcome", "2 nearest")
    assert page.ids() == [MARKUP, "b"]
    assert page.each(".result:first-child :is(.title, .fields dt, .fields dd)") == [MARKUP] * 3
    assert (page.each("img"), page.driver.title) == ([], "Shelflife")
    page.click(".result:first-child")
    page.await_ids(["b"])
    page.submit(subject="[1, 0]", filter=f'{{"account": {2**53 + 1}}}')
    page.await_text("#outcome", "1 nearest")
    broker.send(None, key="b")
    broker.flush()
    wait_for(lambda: page.each(".result") == [])
    page.submit(subject="[1, 2, 3]")
    page.await_text("#outcome", "this index has 2")

    page.resize(PHONE)
    assert page.fits("html")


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
    page.open(daemon)
    seen = []
    for number in (1, 2, 3):
        wait_for(lambda seen=seen: page.ids() and not set(page.ids()) & set(seen))
        seen += page.ids()
        assert page.is_enabled("#next") == (number < 3)
        page.click("#next")
    assert sorted(seen) == sorted(f"ad-{number}" for number in range(25))

    page.submit(subject="ad-0", explain="ad-9", context='{"age": 5}', filter="{contry: 'de'}")
    page.await_text("#advice", 'Did you mean {"contry": "de"}?')
    page.click("#correct")
    page.await_text("#advice", 'is it "country"?')
    page.click("#correct")
    page.await_ids(["ad-1", "ad-3", "ad-5"])
    assert "ad-9: targeting." in page.text("#explanation")
    assert "expires 2099-01-01T00:00:00Z" in page.text("#queried")

    page.submit(filter='{"country": "it\'s"}')
    page.driver.refresh()
    page.await_ids(["ad-2", "ad-4"])
    [answer] = run_curl(page)
    assert [each["id"] for each in answer["results"]] == ["ad-2", "ad-4"]
    page.resize(PHONE)
    assert page.fits("html")


def test_an_ad_explained_without_a_query_has_no_rank(catalog, page):
    daemon = catalog({"adult": {"targeting": {"age": {"$gte": 18}}}, "other": {}})
    page.open(daemon, explain="adult", context='{"age": 31}')
    verdict = page.await_text("#explanation", "This viewer may see it. A rank needs a query")
    assert not any(words in verdict for words in ("result number", "similarity", "ignored"))

    page.submit(context='{"age": 17}')
    page.await_text("#explanation", "adult: targeting.")
    listing, question = run_curl(page)
    assert [item["id"] for item in listing["items"]] == page.ids() == ["other"]
    assert (question["explain"]["id"], question["explain"]["reason"]) == ("adult", "targeting")

    page.submit(context="")
    assert "may see" not in page.await_text("#explanation", "Targeting was ignored")
    page.submit(subject="[1, 0]")
    assert "Targeting was ignored" in page.await_text("#explanation", "It is result number 1")


def test_an_explanation_has_each_failed_rule_and_the_viewers_value(catalog, page):
    targeting = {"$or": [{"age": {"$gte": 18}}, {"country": "de", "plan": "pro"}]}
    page.open(catalog({"ad": {"targeting": targeting}}))
    for viewer, age in [({}, "absent"), ({"age": "31"}, '"31", a string'), ({"age": 17}, "17")]:
        wait_for(lambda: page.text("#outcome"))
        page.submit(explain="ad", context=json.dumps({"country": "de", "plan": "free", **viewer}))
        rows = ["age", '{"$gte":18}', age, "plan", '{"$eq":"pro"}', '"free", a string']
        wait_for(lambda rows=rows: page.each("#explanation td") == rows)


def test_valid_json_and_every_digit_are_kept(catalog, page):
    number = 1234567890123456789
    daemon = catalog({"a": {"brand": LEVIS, "sku": number, "in": [{"n": number}]}, "b": {"n": "7"}})
    page.open(daemon, filter=f'{{"brand": "{LEVIS}"}}')
    page.await_ids(["a"])
    assert page.each(".result dd") == [LEVIS, f'[{{"n":{number}}}]', str(number)]
    page.submit(filter=f'{{"brand": {{"$ne": "{LEVIS}"}}}}')
    page.await_ids(["b"])
    assert page.each(".result dd") == ['"7"']


def test_advice_gives_the_right_filter_or_none_and_the_position(catalog, page):
    page.open(catalog({str(price): {"price": price} for price in (40, 50, 60)}), subject="[1, 0]")
    page.await_ids(["40", "50", "60"])
    for text, position, faulty, ids in [
        ("price>=50", 1, "p", ["50", "60"]),
        ('{"price": <50}', 11, "<", ["40"]),
    ]:
        page.submit(filter=text)
        page.await_text("#outcome", f"at character {position}.")
        assert page.each("#advice mark") == [faulty]
        page.click("#correct")
        page.await_ids(ids)
    page.submit(filter='{"price": 40 50}')
    page.await_text("#outcome", "at character 14.")
    assert page.text("#correct") == ""

    meanings = {
        "price>=50 and price<100": {"price": {"$gte": 50, "$lt": 100}},
        "brand != acme, new == True": {"brand": {"$ne": "acme"}, "new": True},
        "{'a': {'$in': [1, 'x',]}, b: None,}": {"a": {"$in": [1, "x"]}, "b": None},
        f"{{“brand”: “{LEVIS}”}}": {"brand": LEVIS},
        '{"sku": 1234567890123456789': {"sku": 1234567890123456789},
    }
    doubtful = ["price=>50", "price>cost", "price=$50", "zip=01067", "a=1, a=2", "a=1 or b=2"]
    doubtful += ["price>1,000", "{a: NaN}", "a=b c", "[1]", "1<a<5", "a: {$gt: >5}", "a=5%"]
    script = """return import("./modules/loose_json.js").then(
        ({suggestJson}) => arguments[0].map((text) => suggestJson(text, true)))"""
    suggestions = page.driver.execute_script(script, list(meanings))
    assert [json.loads(each) for each in suggestions] == list(meanings.values())
    assert page.driver.execute_script(script, doubtful) == [None] * len(doubtful)


def test_products_have_titles_labels_and_pictures_on_request(catalog, picture_server, page):
    url = f"{picture_server.url}/{'long' * 30}"
    daemon = catalog({"p1": {"image_url": url, "price": 19.99, "title": "Wool coat"}})
    page.resize(PHONE)
    page.open(daemon, subject="[1, 0]")
    card = page.await_text(".result", "Wool coat")
    assert card == f"Wool coat p1 similarity 1 image_url {url} price 19.99"
    assert page.fits("html, .result, .result div")
    assert (page.each("img"), picture_server.requests) == ([], [])

    page.origins.add(picture_server.url)
    page.click("#pictures")
    page.await_text("#pictures", "Hide pictures")
    page.each(".result", "e.scrollIntoView()")
    wait_for(lambda: page.each(".result img", "e.naturalWidth") == [7])
    assert picture_server.requests == [(f"/{'long' * 30}", None)]
    assert page.text(".result") == card
    page.click("#pictures")
    page.await_text("#pictures", "Show pictures")
    assert page.each("img") == []


@pytest.mark.parametrize("subject", ["", "[1, 0]"], ids=["list", "search"])
def test_pages_survive_back_keep_the_focus_and_end(catalog, page, subject):
    daemon = catalog({f"ad-{number}": {} for number in range(18)})
    order = [item["id"] for item in next(daemon.pages())]
    if subject:
        order = daemon.ids(vector=[1, 0], k=18)

    def await_page(number):
        page.await_ids(order[3 * number - 3 : 3 * number])
        assert f"on page {number}." in page.text("#outcome")

    page.open(daemon, subject=subject, k=3)
    page.await_ids(order[:3])
    page.driver.find_element("id", "next").send_keys("\n")
    await_page(2)
    page.driver.switch_to.active_element.send_keys("\n")
    await_page(3)
    with daemon.paused():
        page.driver.switch_to.active_element.send_keys("\n\n")
    await_page(5)

    page.click(".result")
    page.await_text("#outcome", f"most like {order[12]}")
    page.driver.back()
    await_page(5)
    page.click("#previous")
    await_page(4)

    page.open(daemon, subject=subject, k=3, page=9)
    await_page(6)
    assert (page.is_enabled("#previous"), page.is_enabled("#next")) == (True, False)


def test_a_low_card_on_a_phone_brings_its_results_into_view(catalog, page):
    daemon = catalog({f"ad-{number}": {"about": "word " * 30} for number in range(12)})
    page.resize(PHONE)
    page.open(daemon, subject="[1, 0]")
    wait_for(lambda: len(page.ids()) == 10)
    page.click(".result:last-child")
    page.await_text("#outcome", "most like ad-9")
    assert page.is_in_view("#queried")
    assert page.is_in_view(".result:first-child")


def test_a_search_by_an_item_outlives_it(broker, small_daemon, page):
    page.open(small_daemon, subject="e", k=2)
    page.await_text("#queried", "e active")
    broker.send(None, key="e")
    broker.flush()
    page.await_text("#queried", "has expired")
    page.await_ids(["n", "s"])
    page.submit(subject="nobody")
    page.await_text("#outcome", "is unknown")
    assert page.ids() == []


def test_a_formula_over_joined_rows_with_its_warnings(broker, front, page):
    broker.create("campaigns")
    broker.send({"bid": 1}, "campaigns", "1")
    broker.send({"bid": 3}, "campaigns", "2")
    for name, vector, campaign in [("near", [1, 0], 1), ("rich", [3, 4], 2), ("lone", [1, 1], 3)]:
        broker.send({"id": name, "vector": vector, "metadata": {"by": campaign}})
    server = front("--set=join.campaign.topic=campaigns", "--set=join.campaign.on=by")
    server.catch_up(broker)
    rank = "$factor * similarity * campaign.bid"
    page.open(server, subject="[1, 0]", rank=rank, params='{"factor": 2}', explain="lone")
    page.await_ids(["rich", "near"])
    assert page.text(".result .scores") == "score 3.6 similarity 0.6 score 2 similarity 1"
    assert page.text(".result .row") == "campaign, joined bid 3 campaign, joined bid 1"
    assert 'left out because their "campaign.bid" is missing' in page.text("#advice")
    assert "lone: no_score." in page.text("#explanation")
    page.submit(rank="sqr(similarity)")
    page.await_text("#outcome", "sqrt")
    assert page.ids() == []


def test_choosing_a_model(broker, serve, page):
    for topic in "models", "next":
        broker.create(topic)
    broker.send({"id": "old", "vector": [1, 0]})
    for name in "ab":
        broker.send({"id": name, "vector": [1, 0, 0]}, "next")
    broker.send({"topics": ["next"], "dim": 3}, "models", "next")
    broker.flush()
    daemon = serve("--models-topic=models")
    page.open(daemon)
    page.await_ids(["old"])
    page.await_text("#models", "next 2 3, cosine ready")
    page.click("#model option[value=next]")
    wait_for(lambda: sorted(page.ids()) == ["a", "b"])
    assert "has not been promoted" in page.text("#advice")
    assert page.text("#items output") == "1"
    page.submit(explain="b")
    page.await_text("#explanation", "b: qualifies.")
    page.submit(subject="a")
    page.driver.refresh()
    page.await_text("#outcome", "1 most like a, in the model next.")


def test_the_demo_draws_its_products_which_come_and_go(start, page):
    demo = start("demo", "--items", 2000)
    demo.await_log("Ctrl-C stops")
    page.open(demo)
    shades = "new Set(e.getContext('2d').getImageData(0, 0, 28, 28).data).size"
    wait_for(lambda: min(page.each("canvas", shades), default=0) > 10)
    page.each(
        ".result:has(canvas)", "e === e.parentNode.querySelector(':has(canvas)') && e.click()"
    )
    page.await_text("#outcome", "21 most like product-")
    first = set(page.ids())
    wait_for(lambda: set(page.ids()) - first)
    wait_for(lambda: "–" not in page.each("output"))  # noqa: RUF001
    assert all(page.each(".chart path", "e.getAttribute('d')"))
