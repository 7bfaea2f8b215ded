from .cells import Cell as Cell
from .cells import list_cells as list_cells
from .pool import Outcome as Outcome
from .runner import run_sweep as run_sweep
from .spec import Range as Range
from .spec import Sweep as Sweep
from .spec import Variant as Variant
from .spec import load_sweep as load_sweep
