"""Real equipment: drivers, the real-time runner, and the state file."""

from .connection import Callables, Connection, Driver
from .modbus import Modbus
from .mqtt import Mqtt
from .opcua import Node, OpcUa
from .registers import Register
from .runner import Runner
from .topics import Topic

__all__ = [
    "Callables",
    "Connection",
    "Driver",
    "Modbus",
    "Mqtt",
    "Node",
    "OpcUa",
    "Register",
    "Runner",
    "Topic",
]
