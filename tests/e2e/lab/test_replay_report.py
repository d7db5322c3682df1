"""The report in a terminal, a spreadsheet and a real browser."""

import csv
import json
import os
import select
import shutil
import subprocess

import pytest
from replaying import generate, replay, run_replay

MARKUP = "</td><script>document.title='run'</script><img src=x.png>&amp;"
FORMULAS = ["=1+2", "@SUM(A1)", " -3", "a;=4"]


@pytest.fixture
def trace(tmp_path):
    path = generate(tmp_path / "<b>\x1b[2J.csv", "--days", 4)
    with open(path, "a", errors="surrogateescape", newline="") as file:
        for name in [MARKUP, *FORMULAS, "\x1b]0;title\x07\n\udcff"]:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerow([1704500000, "start", name])
    return path


def test_names_cannot_act_on_the_terminal(trace):
    for words in ([], ["--json"], ["--csv", "-"]):
        shown = run_replay(trace, *words).stdout
        assert "x1b" in shown and not set(shown) & set("\x1b\x07")
    trace.write_text("time,event,app\n\x1b[2J,start,a\n")
    assert run_replay(trace).stderr.count("\\x1b") == 2


def test_names_are_not_formulas_in_the_spreadsheet(trace, tmp_path):
    report = replay(trace, "--csv", tmp_path / "scores.csv")
    with open(tmp_path / "scores.csv") as file:
        rows = list(csv.DictReader(file))
    assert {"'=1+2", "'@SUM(A1)", "' -3", "a;'=4", MARKUP} <= {row["app"] for row in rows}
    assert rows[0]["predictor"] == "markov"
    assert float(rows[0]["hit_at_3"]) == report["predictors"]["markov"]["hit_at"]["3"]


class Browser:
    """Headless Chromium, driven over its debugging pipe, with no way to the network."""

    def __init__(self, program, profile):
        command = [program, "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run",
                   "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND",
                   "--remote-debugging-pipe", f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *command],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.unread, self.events, self.session = b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 60)[0], "the browser is silent"
            more = os.read(self.process.stdout.fileno(), 65536)
            assert more, "the browser has ended"
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        request = {"id": len(self.events), "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (answer := self.receive()).get("id") != request["id"]:
            pass
        return answer["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        return answer["result"]["value"]

    def load(self, path):
        for domain in ("Page", "Network", "Log"):
            self.call(f"{domain}.enable")
        self.call("Page.navigate", url=path.as_uri())
        while self.evaluate("location.protocol + document.readyState") != "file:complete":
            pass

    def close(self):
        self.process.stdin.close()
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
            self.process.stdout.close()


@pytest.fixture
def browser(tmp_path):
    program = shutil.which("chromium")
    if not program:
        pytest.skip("needs chromium")
    started = Browser(program, tmp_path / "profile")
    yield started
    started.close()


def test_the_page_draws_its_plots_and_shows_names_as_text(trace, tmp_path, browser):
    page = tmp_path / "report.html"
    report = replay(trace, "--html", page, "--budget", "128M")
    browser.load(page)

    def each(selector, expression):
        return browser.evaluate(f"[...document.querySelectorAll('{selector}')]"
                                f".map(e => {expression})")

    assert each("figcaption", "e.innerText") == ["Hits against budget", "Hits over time",
                                                 "Calibration"]
    assert each("svg", "e.querySelectorAll('polyline').length") == [4, 2, 3]
    assert min(each("polyline", "e.getBoundingClientRect().width")) > 40
    assert len(set(each("svg:first-of-type polyline", "getComputedStyle(e).stroke"))) == 3
    assert f"{report['predictors']['markov']['hit_at']['3']:.1%}" in each("td", "e.innerText")
    assert MARKUP in each("#apps td", "e.innerText")
    assert each("script, img, b", "e.tagName") == []
    assert [sent["request"]["url"] for sent in browser.seen("Network.requestWillBeSent")
            if not sent["request"]["url"].startswith("data:")] == [page.as_uri()]
    assert browser.seen("Log.entryAdded") == []

    browser.call("Emulation.setDeviceMetricsOverride", width=390, height=800,
                 deviceScaleFactor=1, mobile=False)
    assert browser.evaluate("document.documentElement.scrollWidth") <= 390
