"""Checking a planner's tags, links and stages, and putting its loops in order."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from ..hsm.errors import suggest
from .links import Cascade, Link
from .supervisor import Supervisor


class UnknownTagError(KeyError, ValueError):
    """A tag that the planner does not have."""

    def __init__(self, tag: object, known: Iterable[str], what: str = "tag") -> None:
        super().__init__(f"unknown {what} {tag!r}{suggest(tag, known)}")

    def __str__(self) -> str:
        return str(self.args[0])


class Turn(NamedTuple):
    """One loop's part in a scan."""

    tag: str
    loop: Supervisor
    incoming: tuple[Link, ...]
    cascade: Cascade | None  # the one whose outer loop this is


def by_tag(loops: Iterable[Supervisor], signals: Sequence[str]) -> dict[str, Supervisor]:
    found: dict[str, Supervisor] = {}
    for loop in loops:
        if not isinstance(loop, Supervisor):
            raise ValueError(f"a planner's loops must be Supervisors, not {loop!r}")
        if loop.tag in found or loop.tag in signals:
            raise ValueError(f"the tag {loop.tag!r} is repeated")
        if loop._planned:
            raise ValueError(f"the loop {loop.tag!r} already belongs to a planner")
        found[loop.tag] = loop
    if len(set(signals)) < len(signals):
        raise ValueError(f"a tag is repeated in the signals {list(signals)}")
    if not found:
        raise ValueError("a planner needs at least one loop")
    return found


def turns(
    loops: Mapping[str, Supervisor], signals: Collection[str], links: Sequence[Link]
) -> list[Turn]:
    """The loops in scan order: each outer loop before its inner one."""
    import graphlib

    incoming: dict[str, list[Link]] = {tag: [] for tag in loops}
    cascades: dict[str, Cascade] = {}
    for link in links:
        if not isinstance(link, Link):
            raise ValueError(f"a link is a Cascade, Ratio or Feedforward, not {link!r}")
        for tag in (link.target, link.source) if isinstance(link, Cascade) else (link.target,):
            if tag not in loops:
                raise UnknownTagError(tag, loops, f"loop in {link}:")
        if link.source not in loops and link.source not in signals:
            raise UnknownTagError(link.source, [*loops, *signals], f"loop or signal in {link}:")
        if link.sets_setpoint and any(other.sets_setpoint for other in incoming[link.target]):
            raise ValueError(f"two links set the setpoint of {link.target!r}")
        if isinstance(link, Cascade) and cascades.setdefault(link.source, link) is not link:
            raise ValueError(f"{link.source!r} is the outer loop of two cascades")
        incoming[link.target].append(link)
    outers = {cascade.target: [cascade.source] for cascade in cascades.values()}
    sorter = graphlib.TopologicalSorter({tag: outers.get(tag, []) for tag in loops})
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError as error:
        raise ValueError(f"the cascades form a circle: {' -> '.join(error.args[1])}") from None
    return [Turn(tag, loops[tag], tuple(incoming[tag]), cascades.get(tag)) for tag in order]


def stages(
    loops: Mapping[str, Supervisor], order: Sequence[str | Sequence[str]]
) -> list[list[Supervisor]]:
    """The groups that start together. Loops that `order` leaves out make the last."""
    remaining = dict(loops)
    groups = []
    for entry in order:
        tags = [entry] if isinstance(entry, str) else entry
        group = []
        for tag in tags:
            if tag not in loops:
                raise UnknownTagError(tag, loops, "loop in order:")
            if tag not in remaining:
                raise ValueError(f"the tag {tag!r} is repeated in order")
            group.append(remaining.pop(tag))
        groups.append(group)
    return [group for group in (*groups, list(remaining.values())) if group]
