"""A supervisor or a planner, seen alike: as loops by tag that are scanned together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

from ..supervisors import Cascade, Planner, Supervisor

Control = Supervisor | Planner


class Scanned:
    def __init__(self, control: Control) -> None:
        # What `compile_c` returns acts as the supervisor or planner that it was made from.
        original = getattr(control, "_original", control)
        if not isinstance(original, Supervisor | Planner):
            raise ValueError(
                f"expected a Supervisor or a Planner, not a {type(control).__name__}; "
                "a controller needs a Supervisor to give it a tag and a setpoint"
            )
        self.control = control
        self.planner = cast(Planner, control) if isinstance(original, Planner) else None
        if isinstance(original, Planner):
            self.loops = {tag: cast(Planner, control)[tag] for tag in original}
            self.signals, links = original.signals, original.links
        else:
            self.loops, self.signals, links = {original.tag: cast(Supervisor, control)}, (), ()
        self.measured = [*self.loops, *self.signals]
        # Those whose transitions can be listened to, by tag; the planner's is empty.
        self.watchable: dict[str, Control] = {}
        if control is original:
            self.watchable = {**({"": control} if self.planner else {}), **self.loops}
        outer = {link.source for link in links if isinstance(link, Cascade)}
        self.actuated = [tag for tag in self.loops if tag not in outer]

    def scan(self, t: float, measurements: Mapping[str, float]) -> None:
        if self.planner:
            self.planner.step(t, measurements)
        else:
            tag = self.measured[0]
            self.loops[tag].step(t, measurements.get(tag))
