import json
import shutil
from pathlib import Path

import pytest
from releases.stored import PLACEHOLDER, replace_path

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/commands.json"))
assert RELEASES, "no release's files are here, so nothing would be tested"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder that one release wrote. Tests must not change it."""
    return request.param


@pytest.fixture
def project(release, tmp_path, monkeypatch):
    """A copy of that folder as the working folder, as if the release had been run there."""
    folder = shutil.copytree(release, tmp_path.resolve() / "project")
    replace_path(folder, PLACEHOLDER, folder.as_posix())
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def typed(release):
    """The command lines that wrote the release's runs, without `--out`."""
    return json.loads((release / "commands.json").read_text("utf-8"))
