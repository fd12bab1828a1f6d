"""What loops are connected to: models, recordings and equipment; and the runs against them."""

from .field.connection import Callables, Connection, Driver
from .field.modbus import Modbus, Register
from .field.opcua import OpcUa
from .field.runner import Runner
from .instruments import Sensor, Valve
from .linear import LinearPlant, TransferFunction, lag
from .logs.log import Log
from .metrics import Metrics
from .model import OdePlant, Plant, Replay
from .oscillation import find_oscillation
from .simulation import Scenario, simulate
from .trace import LoopTrace, Trace

__all__ = [
    "Callables",
    "Connection",
    "Driver",
    "LinearPlant",
    "Log",
    "LoopTrace",
    "Metrics",
    "Modbus",
    "OdePlant",
    "OpcUa",
    "Plant",
    "Register",
    "Replay",
    "Runner",
    "Scenario",
    "Sensor",
    "Trace",
    "TransferFunction",
    "Valve",
    "find_oscillation",
    "lag",
    "simulate",
]
