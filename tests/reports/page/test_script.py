import html
import json
import os
import re
import shutil
import subprocess

import pytest

from neurolight.reports.page import overlays, views

MARKUP = "<img src=x onerror=alert(1)>"
STEPS = """<script>
const all = (query) => [...document.querySelectorAll(query)];
const visible = (query) => all(query).filter((element) => element.checkVisibility());
const texts = (query) => visible(query).map((element) => element.textContent.trim());
const find = (query, text) => all(query).find((element) => element.textContent.includes(text));
const names = () => texts(".ranking .name");
function enter(query, value) {
  const control = document.querySelector(query);
  control.value = value;
  control.dispatchEvent(new Event("input", { bubbles: true }));
}
const choose = (side, name) => enter(`select.${side}`, find(`select.${side} option`, name).value);
const pair = () => ({
  finding: texts(".finding")[0],
  volumes: all(".volume summary").map((line) => [...line.children].map((c) => c.textContent)),
  pictures: all(".volume:first-of-type img").map((img) => all(".row img").find(
    (held) => held.src === img.src).closest(".row").firstElementChild.firstChild.data.trim()),
  absent: [...new Set(all(".comparison .absent").map((element) => element.textContent))],
  settings: all(".contrast td").map((element) => element.textContent),
});
const seen = { first: pair() };
seen.sorted = ["ESA", "ESA", "Name", "#"].map((title) => (find("th", title).click(), names()));
find(".name a", "n9").click();
seen.unfolded = [texts(".path"), texts(".chart figcaption")];
document.querySelector(".matrix [data-row='1'] [data-other='0']").click();
seen.clicked = pair();
choose("second", "onerror");
seen.unjudged = pair();
choose("first", "n10");
seen.reversed = pair().finding;
choose("second", "blank");
seen.blank = pair().absent;
choose("second", "n9");
enter(".filter", "N9, n 10");
seen.filtered = [names(), texts(".matrix th"), texts(".budgets .name"), texts("output")];
enter(".score", "esa");
seen.rescored = [texts(".view h3")[0], names(), texts(".chart figcaption"), pair().volumes[0]];
enter(".filter", "");
seen.restored = names();
seen.injected = all("img[onerror]").length;
document.title = JSON.stringify(seen);
</script>"""


def run_in_chromium(index, profile):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    command = [
        browser,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={profile}",
        "--dump-dom",
        index.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))


def test_in_a_browser_rows_sort_unfold_pair_up_filter_and_rank_anew(
    add_run, add_volumes, page, tmp_path, monkeypatch
):
    monkeypatch.setattr(overlays, "MAX_OVERLAYS", 2)
    monkeypatch.setattr(views, "MATRIX_ROWS", 2)
    curves = {"val/skeleton_f1": [(1, 0.5)], "val/esa": [(1, 5.0)]}
    add_volumes("n10", {"x": 0.9, MARKUP: 0.8}, colour="red", config={"lr": MARKUP})
    add_volumes("n9", {"x": 0.8, MARKUP: 0.5}, colour="blue", config={"lr": 2}, curves=curves)
    add_volumes(MARKUP, {"x": 0.1, MARKUP: 0.4})
    add_run("blank", 0.2, val={})
    written = page()
    written.path.write_text(written.source + STEPS, "utf-8")
    seen = run_in_chromium(written.path, tmp_path / "profile")

    assert seen["first"].pop("finding").startswith("n10 against n9. Open (needs 3 seeds")
    assert seen["first"] == {
        "volumes": [
            [MARKUP, "0.800", "0.500", "+0.300", "", "both overlays"],
            ["x", "0.900", "0.800", "+0.100", "", "no overlays"],
        ],
        "pictures": ["n10", "n9"],
        "absent": ["This overlay is not embedded in the page."],
        "settings": ["lr", MARKUP, "2"],
    }
    assert seen["sorted"] == [
        [MARKUP, "n9", "n10", "blank"],
        ["n10", "n9", MARKUP, "blank"],
        [MARKUP, "blank", "n9", "n10"],
        ["n10", "n9", MARKUP, "blank"],
    ]
    assert seen["unfolded"] == [["…/n9-0/result.json"], ["Skeleton F1 on val"]]
    assert seen["clicked"]["pictures"] == ["n9", "n10"]
    assert seen["unjudged"]["finding"].startswith("This pair has no verdict here.")
    assert seen["unjudged"]["volumes"][0][:4] == ["x", "0.800", "0.100", "+0.700"]
    assert "This row's runs came without overlays." in seen["unjudged"]["absent"]
    assert seen["reversed"].startswith(f"{MARKUP} against n10.")
    assert seen["blank"] == ["This page holds no Skeleton F1 of single volumes for blank."]
    assert seen["filtered"] == [["n10", "n9"], ["n10", "n9"] * 2, ["n10", "n9"], ["2 of 4"]]
    heading, order, curve, volume = seen["rescored"]
    assert heading.startswith("ESA on test")
    assert (order, curve) == (["n9", "n10"], ["ESA on val"])
    assert volume[:4] == [MARKUP, "8.00", "5.00", "+3.00"]
    assert (seen["restored"], seen["injected"]) == ([MARKUP, "n9", "n10", "blank"], 0)


LONG = """<script>
const shown = () => [...document.querySelectorAll(".ranking .name")]
  .filter((cell) => cell.checkVisibility()).map((cell) => cell.textContent.trim());
const seen = [shown().length];
document.querySelector(".ranking th").click();
seen.push(shown().length, shown()[0]);
const filter = document.querySelector(".filter");
for (const text of ["row000", ""]) {
  filter.value = text;
  filter.dispatchEvent(new Event("input", { bubbles: true }));
  seen.push(shown().length);
}
document.querySelector(".rest button").click();
document.title = JSON.stringify([...seen, shown().length]);
</script>"""


def test_a_long_table_shows_its_first_rows_but_sorts_and_filters_all(add_run, page, tmp_path):
    for at in range(120):
        add_run(f"row{at:03}", 1 - at / 200)
    written = page()
    written.path.write_text(written.source + LONG, "utf-8")
    assert run_in_chromium(written.path, tmp_path / "profile") == [100, 100, "row119", 1, 100, 120]
