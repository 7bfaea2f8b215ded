"""Grids of experiments, recorded in an Optuna study."""

from neurolight.sweeps.cells import Cell, list_cells
from neurolight.sweeps.runner import Outcome, run_sweep
from neurolight.sweeps.spec import Sweep, load_sweep

__all__ = ["Cell", "Outcome", "Sweep", "list_cells", "load_sweep", "run_sweep"]
