"""How large a chart would be once unfolded, and how large it may be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Size(NamedTuple):
    """A nested chart counts in each place where it is used, and so does a region."""

    states: int = 0
    transitions: int = 0
    levels: int = 0

    @staticmethod
    def of(parts: Sequence[Size]) -> Size:
        """Of these side by side."""
        return Size(
            sum(part.states for part in parts),
            sum(part.transitions for part in parts),
            max((part.levels for part in parts), default=0),
        )

    def nested(self) -> Size:
        """Of a state around this."""
        return Size(self.states + 1, self.transitions, self.levels + 1)

    def excess(self) -> str | None:
        for what, count, most in zip(self._fields, self, LIMITS, strict=True):
            if count > most:
                return f"it has {count:,} {what} with all that it nests, over the limit of {most:,}"
        return None


LIMITS = Size(states=100_000, transitions=500_000, levels=100)
