"""A machine's state as plain data. Times are kept as ages, so any clock can go on from them."""

from __future__ import annotations

import contextlib
import functools
import json
import math
from typing import Any

from .chart import Chart
from .machine import Machine

Data = dict[str, Any]
UNSAVED = "$unsaved"


def age(now: float, instant: float | None) -> float | None:
    return now - instant if instant is not None and math.isfinite(instant) else None


def instant(now: float, age: float | None) -> float:
    return -math.inf if age is None else now - age


def encode(name: str, value: Any) -> Any:
    """A copy of a user's value for JSON, or a mark that it would not come back the same."""
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    with contextlib.suppress(TypeError, ValueError):
        if (copy := json.loads(json.dumps(value, allow_nan=False))) == value:
            return copy
    return {UNSAVED: name}


def is_unsaved(value: Any) -> bool:
    return isinstance(value, dict) and UNSAVED in value


def decode(value: Any) -> Any:
    if isinstance(value, dict) and "$float" in value:
        return float(value["$float"])
    return json.loads(json.dumps(value))


@functools.lru_cache(maxsize=256)
def outline(chart: Chart) -> tuple[str, ...]:
    """What a saved state relies on. Guards and actions may change without spoiling it."""
    layout = chart.layout
    lines = [f"state {node.path}" for node in layout.nodes[1:]]
    lines += [f"chart {n.state.chart.name} in {n.path}" for n in layout.nodes[1:] if n.state.chart]
    for edge in layout.edges:
        line = f"transition {edge.source.path} -> {edge.target.path if edge.target else '.'}"
        lines.append(line + (f" on {edge.event}" if edge.event else "") + " held" * len(edge.helds))
    return tuple(lines)


def save_machine(machine: Machine) -> Data:
    if machine._stepping:
        raise RuntimeError("take a snapshot between steps, not from a guard or action")
    now = machine._now
    active = now.active()[1:] if now.entered_at else []
    return {
        "active": {n.path: [now.t - now.entered_at[n], now.t - now.repeated_at[n]] for n in active},
        "history": [child.path for child in now.last_child.values()],
        "held": [
            [edge.source.path, edge.source.timed_edges.index(edge), slot, now.t - since]
            for (edge, slot), since in now.held_since.items()
        ],
        "queue": [[e, encode(f"the data of {e!r}", data)] for e, data in machine._queue.copy()],
    }


def load_machine(machine: Machine, data: Data, t: float) -> None:
    now, find = machine._now, machine.chart.layout.find
    now.t = t
    machine._place(list(data["active"]))
    if not data["active"]:  # it had not been stepped
        now.entered_at.clear()
        machine._guards_only = False
    for path, (spent, repeated) in data["active"].items():
        now.entered_at[find(path)], now.repeated_at[find(path)] = t - spent, t - repeated
    children = map(find, data["history"])
    now.last_child = {child.parent: child for child in children if child.parent}
    now.held_since = {
        (find(path).timed_edges[number], slot): t - spent
        for path, number, slot, spent in data["held"]
    }
    machine._queue.clear()
    for event, value in data["queue"]:
        if not is_unsaved(value):
            machine.send(event, decode(value))
