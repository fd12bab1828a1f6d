"""Testing charts: one transition alone, every transition in turn, or at random."""

from .bench import Bench
from .cases import TransitionCase, transition_cases
from .exploring import explore

__all__ = ["Bench", "TransitionCase", "explore", "transition_cases"]
