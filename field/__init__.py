"""Real equipment: drivers, the real-time runner, and the state file."""

from .connection import Callables, Connection, Driver
from .modbus import Modbus, Register
from .opcua import OpcUa
from .runner import Runner

__all__ = ["Callables", "Connection", "Driver", "Modbus", "OpcUa", "Register", "Runner"]
