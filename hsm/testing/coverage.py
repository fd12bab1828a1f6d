"""Counting which transitions any machine takes. Machines are touched only while it is on."""

from __future__ import annotations

import functools
from collections import Counter
from typing import Any

from ..chart import Chart
from ..layout import Edge
from ..machine import Machine


@functools.cache
def keys(chart: Chart) -> dict[Edge, str]:
    """Names that are the same in every process, and wherever a nested chart is used."""
    found: dict[Edge, str] = {}
    uses: Counter[tuple[object, str]] = Counter()
    for edge in chart.layout.edges:
        assert edge.owner.state.chart
        skip = len(edge.owner.path) + 1 if edge.owner.parent else 0
        target = edge.target.path[skip:] if edge.target else "(internal)"
        key = f"{edge.owner.state.chart.name}: {edge.source.path[skip:]} -> {target} {edge.label()}"
        uses[edge.owner, key] += 1
        found[edge] = key.rstrip() + (f" #{n}" if (n := uses[edge.owner, key]) > 1 else "")
    return found


class Coverage:
    def __init__(self) -> None:
        self.charts: dict[Chart, None] = {}  # that a machine was built for, in order
        self.taken: Counter[str] = Counter()
        self._originals: dict[str, Any] = {}

    def start(self) -> None:
        self._originals = {name: getattr(Machine, name) for name in ("__init__", "_fire")}
        build, fire = self._originals.values()

        def counting_build(machine: Machine, chart: Chart, model: Any = None) -> None:
            build(machine, chart, model)
            self.charts[chart] = None

        def counting_fire(machine: Machine, edge: Edge) -> None:
            self.taken[keys(machine.chart)[edge]] += 1
            fire(machine, edge)

        _patch({"__init__": counting_build, "_fire": counting_fire})

    def stop(self) -> None:
        _patch(self._originals)


def _patch(methods: dict[str, Any]) -> None:
    for name, method in methods.items():
        setattr(Machine, name, method)
