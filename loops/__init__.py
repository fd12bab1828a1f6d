"""Control laws and their charts."""

from .band import BandPI
from .controller import Controller

__all__ = ["BandPI", "Controller"]
