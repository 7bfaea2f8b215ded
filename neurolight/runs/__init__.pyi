from .config import load_config as load_config
from .fitting import fit as fit
from .result import Result as Result
from .result import SweepCell as SweepCell
from .result import VolumeScores as VolumeScores
from .result import read_result as read_result
from .run import Run as Run
from .run import load_run as load_run
