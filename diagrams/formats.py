"""A chart as text or as a file."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Protocol, runtime_checkable

from ..hsm import Machine, Step
from ..hsm.nodes import Edge
from ..hsm.subjects import Charted, Subject, view
from .dot import picture_dot
from .layout_engine import draw
from .markdown import picture_markdown
from .mermaid import picture_mermaid
from .picture import Picture
from .stamps import is_stamped, stamp

TEXT_FORMATS = {"dot": picture_dot, "mmd": picture_mermaid, "md": picture_markdown}
IMAGE_FORMATS = ("svg", "png", "pdf")


@runtime_checkable
class Counted(Protocol):
    def counts(self, machine: Machine) -> Mapping[Edge, int] | None: ...


Run = Counted | Iterable[Step]


def to_dot(subject: Subject, *, depth: int | None = None, trace: Run | None = None) -> str:
    """A chart, machine, controller, supervisor or planner in Graphviz's DOT.

    Args:
        depth: The levels of states to show; deeper ones are folded.
        trace: A simulation's trace, or the records of steps, to count the transitions in.
    """
    return picture_dot(_picture(subject, depth, trace))


def to_mermaid(subject: Subject, *, depth: int | None = None, trace: Run | None = None) -> str:
    """The same as a Mermaid state diagram."""
    return picture_mermaid(_picture(subject, depth, trace))


def render(
    subject: Subject,
    path: str | os.PathLike[str],
    *,
    depth: int | None = None,
    trace: Run | None = None,
) -> None:
    """Write the same to `path`: svg, png, pdf, dot, mmd, or md for a table of the transitions."""
    path = Path(path)
    data = content(_picture(subject, depth, trace), _format(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def is_current(subject: Subject, path: Path, *, depth: int | None, trace: Run | None) -> bool:
    """Whether `render` would show what the file at `path` shows."""
    picture, kind = _picture(subject, depth, trace), _format(path)
    if not path.exists():
        return False
    if kind in IMAGE_FORMATS:
        return is_stamped(path.read_bytes(), picture_dot(picture), kind)
    return path.read_bytes().replace(b"\r\n", b"\n") == content(picture, kind)


def inline_svg(subject: Subject) -> str:
    """What Jupyter shows."""
    return draw(to_dot(subject), "svg").decode()


def content(picture: Picture, kind: str) -> bytes:
    if kind in TEXT_FORMATS:
        return TEXT_FORMATS[kind](picture).encode()
    source = picture_dot(picture)
    return stamp(draw(source, kind), source, kind)


def _format(path: Path) -> str:
    kind, known = path.suffix[1:].lower(), [*IMAGE_FORMATS, *TEXT_FORMATS]
    if kind not in known:
        raise ValueError(f"{path.name} must end in one of .{', .'.join(known)}")
    return kind


def _picture(subject: Subject, depth: int | None, trace: Run | None) -> Picture:
    seen = view(subject)
    if trace is None:
        return Picture(seen, depth, None)
    counts: Mapping[Edge, int] | None
    if isinstance(trace, Counted):
        machine = subject.machine if isinstance(subject, Charted) else subject
        counts = trace.counts(machine) if isinstance(machine, Machine) else None
    else:
        counts = Counter(fired.edge for step in trace for fired in step.fired if fired.edge)
    if counts is None or not counts.keys() <= set(seen.chart.layout.edges):
        raise ValueError(f"the trace is not of {seen.name}; draw the machine or loop that made it")
    return Picture(seen, depth, counts)
