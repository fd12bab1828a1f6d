"""Studies of loops: the paper's benchmark, and limit cycles."""

from .limit_cycles import sweep_limit_cycles
from .paper import reproduce_paper

__all__ = ["reproduce_paper", "sweep_limit_cycles"]
