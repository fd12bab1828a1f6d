"""A supervisor or a planner, seen alike: as loops by tag that are scanned together."""

from __future__ import annotations

from collections.abc import Mapping

from ..supervisors import Cascade, Planner, Supervisor

Control = Supervisor | Planner


class LoopSet:
    def __init__(self, control: Control) -> None:
        if not isinstance(control, Supervisor | Planner):
            raise ValueError(
                f"expected a Supervisor or a Planner, not a {type(control).__name__}; "
                "a controller needs a Supervisor to give it a tag and a setpoint"
            )
        self.control = control
        self.planner = control if isinstance(control, Planner) else None
        self.loops = dict(control.loops) if isinstance(control, Planner) else {control.tag: control}
        self.measured = [*self.loops, *(self.planner.signals if self.planner else ())]
        links = self.planner.links if self.planner else ()
        outer = {link.source for link in links if isinstance(link, Cascade)}
        self.actuated = [tag for tag in self.loops if tag not in outer]

    def scan(self, t: float, measurements: Mapping[str, float]) -> None:
        if isinstance(self.control, Planner):
            self.control.step(t, measurements)
        else:
            self.control.step(t, measurements.get(self.control.tag))
