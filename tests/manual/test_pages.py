import re
from importlib import import_module

import pytest
from manual.pages import PAGES, ROOT

from neurolight.cli.main import COMMANDS

REFERENCE = (ROOT / "docs/reference.md").read_text("utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_reference_lists_every_command():
    assert set(re.findall(r"^\| `([a-z]+)[ `]", REFERENCE, re.MULTILINE)) == set(COMMANDS)


def test_the_reference_lists_exactly_the_public_names():
    listed, package = {}, None
    for first, names in re.findall(r"^\| (?:`(neurolight\.\w+)` )?\| (`.+?) \|", REFERENCE, re.M):
        package = first or package
        listed.setdefault(package, set()).update(re.findall(r"`(\w+)`", names))
    packages = {f"neurolight.{p.parent.name}" for p in ROOT.glob("neurolight/*/__init__.py")}
    internal = {"neurolight.cli", "neurolight.config", "neurolight.volumes"}
    assert listed == {name: set(import_module(name).__all__) for name in packages - internal}
