import subprocess
import sys

CODE = """
import sys
from neurolight.sweeps.preload import warm_up
warm_up()
print("wandb" in sys.modules)
"""


def test_the_warm_up_whose_errors_are_swallowed_has_none():
    assert subprocess.check_output([sys.executable, "-c", CODE], text=True) == "True\n"
