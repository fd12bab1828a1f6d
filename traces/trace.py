"""What happened in a run, as NumPy arrays."""

from __future__ import annotations

import csv
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..hsm import Machine
from ..hsm.nodes import Edge
from ..supervisors.modes import mode_of
from ..supervisors.wiring import UnknownTagError
from .arrays import Array
from .events import Event
from .metrics import Metrics, Samples, measure
from .scanned import Scanned

COLUMNS = ("setpoint", "measurement", "command", "updated", "state")


@dataclass(frozen=True, eq=False, repr=False)
class LoopTrace:
    """One loop's samples."""

    tag: str
    t: Array
    dt: float
    setpoint: Array
    measurement: Array  # as the loop saw it; NaN where bad
    actual: Array  # the plant's output, before the sensor
    command: Array
    half_width: Array  # of the band, in process units; NaN with no band
    updated: NDArray[np.bool_]
    state: NDArray[Any]

    @property
    def mode(self) -> NDArray[np.str_]:
        modes = {state: mode_of(state.partition(".")[0]) for state in set(self.state)}
        return np.array([modes[state] for state in self.state])

    def metrics(self) -> Metrics:
        return measure(cast(Samples, self))  # frozen, so not quite the protocol


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """A whole run. `trace[tag]` is one loop's part."""

    t: Array
    loops: Mapping[str, LoopTrace]
    signals: Mapping[str, Array]
    planner_state: NDArray[Any] | None
    events: Sequence[Event]
    _taken: Mapping[Machine, Mapping[Edge, int]]  # for diagrams
    outputs: Mapping[str, Array] = field(default_factory=dict)
    alarms: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # their states

    def __getitem__(self, tag: str) -> LoopTrace:
        if tag not in self.loops:
            raise UnknownTagError(tag, self.loops)
        return self.loops[tag]

    def metrics(self) -> dict[str, Metrics]:
        return {tag: loop.metrics() for tag, loop in self.loops.items()}

    def counts(self, machine: Machine) -> Mapping[Edge, int] | None:
        """For diagrams: how often it took each transition, if it was in this run."""
        return self._taken.get(machine)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write UTF-8: `t`, five columns for each loop, one for each block, the planner's state."""
        columns: list[NDArray[Any]] = [self.t.round(9)]
        columns += [getattr(loop, name) for loop in self.loops.values() for name in COLUMNS]
        columns += (*self.signals.values(), *self.outputs.values(), *self.alarms.values())
        if self.planner_state is not None:
            columns.append(self.planner_state)
        columns = [column.astype(int) if column.dtype == bool else column for column in columns]
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(header(self, has_planner=self.planner_state is not None))
            for start in range(0, len(self.t), 10_000):
                chunk = [column[start : start + 10_000].tolist() for column in columns]
                writer.writerows(zip(*chunk, strict=True))

    def __repr__(self) -> str:
        return f"<Trace of {len(self.t)} scans: {', '.join(self.loops)}>"


def header(plant: Trace | Scanned, *, has_planner: bool) -> list[str]:
    """Users' text starts a cell only here: a state's path starts with its mode."""
    names = ["t", *(f"{tag}.{name}" for tag in plant.loops for name in COLUMNS)]
    names += [f"{tag}.measurement" for tag in plant.signals]
    names += [f"{name}.command" for name in plant.outputs]
    names += [f"{name}.alarm" for name in plant.alarms] + ["planner"] * has_planner
    # A spreadsheet would run a cell that starts like a formula.
    return [f"'{name}" if name.lstrip()[0] in "=+-@" else name for name in names]
