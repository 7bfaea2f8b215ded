"""Grids and searches of experiments, recorded in an Optuna study."""

from neurolight.sweeps.cells import Cell, list_cells
from neurolight.sweeps.pool import Outcome
from neurolight.sweeps.runner import run_sweep
from neurolight.sweeps.spec import Range, Sweep, Variant, load_sweep

__all__ = ["Cell", "Outcome", "Range", "Sweep", "Variant", "list_cells", "load_sweep", "run_sweep"]
