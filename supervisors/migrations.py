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
    return snapshot


def _machine_from_1(machine: Data) -> None:
    # Format 1 also kept the timers of states that had been left.
    machine["timers"] = [
        [path, number, slot, running, 0.0, None]
        for path, number, slot, running in machine.pop("held")
        if path in machine["active"]
    ]
    machine.update(anchors={}, emitted=[])
