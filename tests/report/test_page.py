import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure

from pydcots.engines.verification import Violation
from pydcots.outcome.outcome import audit_of, is_switched
from pydcots.report.escaping import plain
from pydcots.report.page.html import render_page

CHROMIUM_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--allow-file-access-from-files",
    "--dump-dom",
]

# The page allows no script, so a second local page frames it and measures it.
PROBE = """<!DOCTYPE html>
<iframe src="report.html" width="1200" height="800"></iframe><iframe src="report.html" width="400"></iframe>
<pre></pre>
<script>
const brokenWords = page => [...page.querySelectorAll("section td")].flatMap(cell => [...cell.childNodes])
  .filter(node => node.nodeType == Node.TEXT_NODE)
  .flatMap(node => [...node.data.matchAll(/[A-Za-z]+/g)].filter(word => {
    const range = page.createRange();
    range.setStart(node, word.index);
    range.setEnd(node, word.index + word[0].length);
    return range.getClientRects().length > 1;
  }).map(word => word[0]));
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => frame.contentDocument).map(page => ({
    title: page.title,
    text: page.body.innerText,
    tops: [...page.querySelectorAll("main > [id]")].map(part => [part.id, part.getBoundingClientRect().top]),
    images: [...page.querySelectorAll("section img")].map(image => [image.naturalWidth, image.height]),
    broken: brokenWords(page),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    requests: page.defaultView.performance.getEntriesByType("resource").length,
  })));
</script>
"""


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(re.sub(r"<style>.*?</style>", "", source, flags=re.DOTALL))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + " "

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]


def test_every_result_makes_a_whole_offline_page(any_result, hostile, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)  # most of the time; the next test keeps it
    source = render_page(any_result)
    page = Page(source)
    sections = page.values("id")
    assert (sections[0], sections[-1]) == ("verdict", "run")
    assert ("plan" in sections) == is_switched(any_result)
    assert ("periods" in sections) == bool(any_result.periods)
    assert ("loading" in sections) == bool(any_result.detail.before or any_result.detail.after)
    assert "security" in sections or not audit_of(any_result)
    assert any_result.to_dict()["verdict"] in page.text
    assert "steady state only" in page.text
    assert ("has no outage audit" in page.text) == (audit_of(any_result) is None)
    assert plain(hostile) in page.text or any_result.network.release
    assert not re.search(r"\b(None|nan|inf)\b", page.text)
    assert not re.search(r"<script|<link|href=|url\(|@import", source)
    assert ("The training fit" in page.text) == (any_result.training is not None)
    assert not re.search(r"Found by|engine|Settings|training", source.partition('<details id="run">')[0])


def test_the_pictures_are_inside_the_page(results):
    pictures = Page(render_page(results["day"])).values("src")
    assert len(pictures) == 5
    for picture in pictures:
        assert picture.startswith("data:image/svg+xml;base64,")
        assert ElementTree.fromstring(base64.b64decode(picture.partition(",")[2])).tag.endswith("svg")


def test_every_result_shows_in_a_notebook(any_result, hostile):
    card = Page(any_result._repr_html_())
    assert any_result.to_dict()["verdict"] in card.text
    assert plain(hostile) in card.text or any_result.network.release
    assert not {"script", "img", "html"} & {tag for tag, _ in card.elements}
    assert not re.search(r"\b(None|nan|inf)\b", card.text)


def test_a_failed_check_stands_beside_the_verdict(results, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    violation = Violation(amount=0.1, constraint="thermal limit", element="line 3")
    source = render_page(replace(results["unchanged"], violation=violation))
    assert "ABOVE the tolerance" in source.partition("</header>")[0]


def test_the_page_is_the_same_whatever_the_users_style(results):
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "black"}):
        styled = render_page(results["never_solved"])
    assert styled == render_page(results["never_solved"])


def test_the_page_in_chromium(results, hostile, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on the PATH")
    result = results["trained"]
    result.write_report(tmp_path / "report.html")
    (tmp_path / "probe.html").write_text(PROBE)
    command = [chromium, *CHROMIUM_FLAGS, f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    run = subprocess.run([*command, (tmp_path / "probe.html").as_uri()], capture_output=True, check=True, timeout=120)
    wide, narrow = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", run.stdout.decode(), re.DOTALL)[1]))
    for seen in (wide, narrow):
        assert seen["title"] == f"grid {plain(hostile)}: switching report"
        assert result.to_dict()["verdict"] in " ".join(seen["text"].split())
        assert seen["tops"] == sorted(seen["tops"], key=lambda part: part[1])
        assert len(seen["images"]) == 4
        assert all(width > 0 and height > 100 for width, height in seen["images"])
        assert (seen["overflow"], seen["requests"], seen["broken"]) == (0, 0, [])


def test_the_page_names_files_without_their_folders(results, monkeypatch, tmp_path):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    listing = tmp_path / "client A" / "storm.csv"
    settings = {"outages": [str(listing)], "profile": r"C:\Users\me\day.csv", "switchable": ["North/South"]}
    source = render_page(replace(results["never_solved"], settings=settings, notes=(f"{listing} has a remark.",)))
    assert not re.search("client A|Users", source)
    assert all(kept in source for kept in ("<li>storm.csv has a remark.", "day.csv", "North/South"))
