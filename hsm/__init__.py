"""Hierarchical state machines, with time as an argument."""

from .chart import Chart, State, Transition
from .errors import ChartError, UnsettledError
from .guards import Guard, after, done, guard, held
from .machine import Machine
from .records import Fired, Step

__all__ = [
    "Chart",
    "ChartError",
    "Fired",
    "Guard",
    "Machine",
    "State",
    "Step",
    "Transition",
    "UnsettledError",
    "after",
    "done",
    "guard",
    "held",
]
