"""Hierarchical state machines, with time as an argument."""

from .actions import emit
from .arguments import Arguments
from .chart import Chart
from .checks import Finding, check
from .definition import State, Transition
from .errors import ChartError, UnsettledError
from .guards import Guard, done, guard, in_state
from .machine import Machine
from .records import Fired, Step
from .timers import accumulated, after, held

__all__ = [
    "Arguments",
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
    "accumulated",
    "after",
    "check",
    "done",
    "emit",
    "guard",
    "held",
    "in_state",
]
