import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from PIL import Image

from neurolight import InputError
from neurolight.reports import build_leaderboard, write_leaderboard


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        self.text += " "

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def write(runs, tmp_path):
    return lambda **options: write_leaderboard(build_leaderboard([runs]), tmp_path, **options)


def test_the_page_holds_notes_reasons_volumes_and_skipped_files(add_run, runs, write):
    for seed, f1 in enumerate([0.90, 0.92]):
        volume = {"id": "OP_5", "split": "test", "scores": {"skeleton_f1": f1 / 2}}
        add_run("a", f1, seed=seed, volumes=[volume], notes=["Synthetic phantoms"])
    add_run("b", parts={"tolerance": 4.0}, val={}, test={})
    (runs / "result.json").touch()
    text = Page(write()).text
    for words in (
        "Choose on val",
        "Synthetic phantoms",
        "1 a 2 0.910 ±0.127 0.090 171k 2.5 min yes",
        "OP_5 test 0.455",
        "tolerance is 4.0, not 6.0",
        "result.json: is not valid JSON",
    ):
        assert words in text


def test_the_page_needs_no_other_file(add_run, write):
    file = add_run("a", volumes=[{"id": "v", "split": "test", "scores": {}, "overlay": "v.png"}])
    Image.new("RGB", (8, 8)).save(file.parent / "v.png")
    links = [value for name, value in Page(write()).attributes if name in ("src", "href")]
    assert [link.split(",")[0] for link in links] == ["data:", "data:image/jpeg;base64"]


def test_users_text_stays_text(add_run, write):
    text = '"><marquee onstart="x">{{ 1 }}&amp;'
    volume = {"id": text, "split": "test", "scores": {}, "overlay": "v.png"}
    file = add_run(
        text,
        at=f"{text}/result.json",
        notes=[text],
        volumes=[volume],
        sweep={"name": text, "variant": text + "2", "values": {text: text}},
        parts={text: text},
    )
    Image.new("RGB", (8, 8)).save(file.parent / "v.png")
    add_run("b")
    page = Page(write())
    assert "marquee" not in page.tags
    assert "onstart" not in dict(page.attributes)
    assert f"{text} {text}2 {text}={text}" in page.text


def test_our_own_page_is_rebuilt_but_another_needs_overwriting(add_run, write):
    add_run("first")
    index = write()
    add_run("second")
    assert "second" in Page(write()).text
    index.write_text("<h1>Our lab</h1>")
    with pytest.raises(InputError, match="--overwrite"):
        write()
    assert index.read_text() == "<h1>Our lab</h1>"
    assert "second" in Page(write(overwrite=True)).text


CLICKS = """<script>
const find = (query, text) =>
  [...document.querySelectorAll(query)].find((element) => element.textContent.includes(text));
const names = () => [...document.querySelectorAll(".name button")].map((b) => b.textContent);
const seen = ["ESA", "ESA", "Name", "#"].map((title) => (find("th", title).click(), names()));
find(".name button", "n9").click();
seen.push([...document.querySelectorAll(".path")].map((cell) => cell.checkVisibility()));
document.title = JSON.stringify(seen);
</script>"""


def test_in_a_browser_columns_sort_and_a_row_unfolds(add_run, write, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    add_run("blank", 0.9)
    add_run("n9", test={"skeleton_f1": 0.8, "esa": 10.0})
    add_run("n10", test={"skeleton_f1": 0.7, "esa": 9.0})
    index = write()
    index.write_text(index.read_text("utf-8") + CLICKS, "utf-8")
    command = [
        browser,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        index.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    assert json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1])) == [
        ["n10", "n9", "blank"],
        ["n9", "n10", "blank"],
        ["blank", "n9", "n10"],
        ["blank", "n9", "n10"],
        [False, True, False],
    ]
