"""A chart as text or as a file."""

from __future__ import annotations

import os
from pathlib import Path

from ..hsm.charted import Subject, view
from .dot import chart_dot
from .layout_engine import draw
from .picture import Picture


def to_dot(subject: Subject, *, depth: int | None = None) -> str:
    """The chart of a machine, controller, supervisor or planner, in Graphviz's DOT."""
    return chart_dot(Picture(view(subject), depth, None))


def render(subject: Subject, path: str | os.PathLike[str], *, depth: int | None = None) -> None:
    """Write the chart to `path`, as svg, png or pdf by its ending."""
    Path(path).write_bytes(draw(to_dot(subject, depth=depth), Path(path).suffix[1:]))
