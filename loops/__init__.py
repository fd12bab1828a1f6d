"""Control laws and their charts."""

from .band import BandPI
from .controller import Controller
from .level_crossing import ArzenPI, DurandMarchandPI
from .periodic import PeriodicPID

__all__ = ["ArzenPI", "BandPI", "Controller", "DurandMarchandPI", "PeriodicPID"]
