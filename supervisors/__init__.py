"""Supervised loops, the planner that runs them, and the wiring between them."""

from .links import Cascade, Feedforward, Ratio
from .planner import Planner
from .snapshot import SnapshotError
from .supervisor import Supervisor

__all__ = ["Cascade", "Feedforward", "Planner", "Ratio", "SnapshotError", "Supervisor"]
