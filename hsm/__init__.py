"""Hierarchical state machines, with time as an argument."""

from .chart import Chart, State, Transition
from .checks import Finding, check
from .errors import ChartError, UnsettledError
from .guards import Guard, after, done, guard, held
from .machine import Machine
from .records import Fired, Step

__all__ = [
    "Chart",
    "ChartError",
    "Finding",
    "Fired",
    "Guard",
    "Machine",
    "State",
    "Step",
    "Transition",
    "UnsettledError",
    "after",
    "check",
    "done",
    "guard",
    "held",
]
