from .result import Result as Result
from .result import read_result as read_result
