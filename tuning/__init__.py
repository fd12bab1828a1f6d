"""From plant logs to tuned loops; and studies of the method."""

from .analysis import Analysis, analyze
from .limit_cycles import sweep_limit_cycles
from .paper import reproduce_paper
from .process import Model
from .step_test import StepTest
from .tuner import Tuning, tune

__all__ = [
    "Analysis",
    "Model",
    "StepTest",
    "Tuning",
    "analyze",
    "reproduce_paper",
    "sweep_limit_cycles",
    "tune",
]
