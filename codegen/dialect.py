"""The number and time types of one export."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..hsm.quantities import TOLERANCE, positive
from .naming import ExportError, literal


@dataclass(frozen=True)
class Dialect:
    prefix: str
    real: str
    tick: float  # seconds
    bits: int
    named_for_users: bool  # whether someone will write C against its names

    def __post_init__(self) -> None:
        positive("tick", self.tick)
        if self.real not in ("float", "double"):
            raise ValueError(f"real must be 'float' or 'double', not {self.real!r}")

    @property
    def tolerance(self) -> int:
        return math.floor(TOLERANCE / self.tick / (1 + 1e-9)) if self.tick < TOLERANCE else 0

    def number(self, value: float) -> str:
        return literal(value, self.real)

    def ticks(self, name: str, seconds: float) -> str:
        if seconds == math.inf:
            return f"{self.prefix}_NEVER"
        count = round(seconds / self.tick)
        if abs(count * self.tick - seconds) > 0.01 * seconds:
            raise ExportError(f"{name} of {seconds:g} s is not whole ticks; give a finer --tick")
        if count >= 2**self.bits - 2:
            raise ExportError(f"{name} of {seconds:g} s is too many ticks; give a coarser --tick")
        return f"{count}u"
