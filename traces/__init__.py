"""Values over time: the traces of runs, their metrics, and the logs of real plants."""

from .logs.log import Log
from .metrics import Metrics
from .oscillation import find_oscillation
from .trace import LoopTrace, Trace

__all__ = ["Log", "LoopTrace", "Metrics", "Trace", "find_oscillation"]
