import re
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def normalised(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def test_every_required_package_is_imported():
    source = "\n".join(path.read_text("utf-8") for path in ROOT.glob("neurolight/**/*.py"))
    modules = re.findall(r"^\s*(?:import|from) (\w+)", source, re.MULTILINE)
    owners = packages_distributions()
    imported = {normalised(name) for module in modules for name in owners.get(module, [])}
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    required = {normalised(re.match(r"[\w.-]+", line)[0]) for line in listed}
    assert required - imported == set()
