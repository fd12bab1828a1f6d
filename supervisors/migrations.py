"""Snapshots of earlier formats, rewritten in the present one."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from ..hsm.saving import Data


def upgraded(snapshot: Mapping[str, Any]) -> Mapping[str, Any]:
    if snapshot["version"] == 1:
        snapshot = copy.deepcopy(dict(snapshot))
        for unit in snapshot["units"].values():
            _machine_from_1(unit["machine"])
            (_planner_from_1 if "links" in unit else _loop_from_1)(unit)
    return snapshot


def _loop_from_1(loop: Data) -> None:
    del loop["tracking"]  # each scan works that out afresh
    loop.update(working_setpoint=loop["setpoint"], downstream=[], retunes=[])


def _planner_from_1(planner: Data) -> None:
    for _, link in planner["links"]:
        if "ratio" in link:
            link["retuned"] = link.pop("ratio")
    planner.update(inputs={}, outputs={}, alarms={}, commands={})


def _machine_from_1(machine: Data) -> None:
    # Format 1 also kept the timers of states that had been left.
    machine["timers"] = [
        [path, number, slot, running, 0.0, None]
        for path, number, slot, running in machine.pop("held")
        if path in machine["active"]
    ]
    machine.update(anchors={}, emitted=[])
