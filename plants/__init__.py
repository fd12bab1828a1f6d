"""What loops are connected to: models, recordings and equipment; and the runs against them."""

from .instruments import Sensor, Valve
from .linear import LinearPlant, TransferFunction, lag
from .metrics import Metrics
from .model import OdePlant, Plant, Replay
from .oscillation import find_oscillation
from .simulation import Scenario, simulate
from .trace import LoopTrace, Trace

__all__ = [
    "LinearPlant",
    "LoopTrace",
    "Metrics",
    "OdePlant",
    "Plant",
    "Replay",
    "Scenario",
    "Sensor",
    "Trace",
    "TransferFunction",
    "Valve",
    "find_oscillation",
    "lag",
    "simulate",
]
