"""Static checks: what can run but is probably wrong."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .charted import Subject, view
from .guards import After, Both, Done, Either, Guard, Predicate
from .layout import Edge, Layout, Node, entries


class Finding(NamedTuple):
    kind: str  # "unreachable", "dead-end", "shadowed", "zeno" or "no-shutdown"
    state: str
    message: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.state}: {self.message}"


def check(subject: Subject) -> list[Finding]:
    """The findings in a chart, machine, controller, supervisor, or planner with its loops.

    Your own guards are never called: each is taken to be sometimes true and sometimes false.
    """
    seen = view(subject)
    findings = list(_findings(seen.chart.layout))
    for chart, tag in {part.chart: tag for tag, part in seen.parts.items()}.items():
        findings += [f._replace(message=f"{f.message} (in {tag})") for f in _findings(chart.layout)]
    return findings


def _findings(layout: Layout) -> Iterator[Finding]:
    winners = {edge: winner for edge in layout.edges if (winner := _winner(edge))}
    live = {edge for edge in layout.edges if edge not in winners and _can_complete(edge)}
    reached = _closure(entries((layout.root,), {}), live)
    for node in layout.nodes[1:]:
        if node not in reached and node.parent in reached:
            yield Finding("unreachable", node.path, "no transition that can fire leads here")
    leaves = [node for node in layout.nodes if node in reached and not node.children]
    for leaf in leaves:
        if not leaf.state.final and not any(e.target for e in _edges_from(leaf) if e in live):
            yield Finding("dead-end", leaf.path, "it is not final, and has no way out")
    for edge, winner in winners.items():
        yield Finding("shadowed", edge.source.path, f"{edge} always loses to {winner}")
    yield from _zeno(layout, live)
    if shutdown := layout.by_path.get("shutdown"):
        for leaf in leaves:
            if not leaf.state.final and shutdown not in _closure(leaf.chain, live):
                yield Finding("no-shutdown", leaf.path, "there is no way from here to shutdown")


def _edges_from(node: Node) -> list[Edge]:
    """Those of the node and its parents, in order of priority."""
    return [edge for holder in node.chain for edge in holder.edges]


def _entered(edge: Edge) -> list[Node]:
    return entries(edge.route, {}) if edge.target else []


def _closure(start: Iterable[Node], live: set[Edge]) -> set[Node]:
    reached = set(start)
    pending = list(reached)
    while pending:
        for edge in live.intersection(pending.pop().edges):
            found = set(_entered(edge)) - reached
            reached |= found
            pending += found
    return reached


def _can_complete(edge: Edge) -> bool:
    """False for a wait for `done` on a chart that has no final state."""
    charts = edge.source.children if edge.source.is_parallel else [edge.source]
    return not isinstance(edge.guard, Done) or all(
        any(child.state.final for child in chart.children) for chart in charts
    )


def _winner(edge: Edge) -> Edge | None:
    candidates = _edges_from(edge.source)
    for rival in candidates[: candidates.index(edge)]:
        if rival.event is None and _always(rival.guard):
            return rival
        if rival.event == edge.event and _implies(edge.guard, rival.guard, edge, rival):
            return rival
    return None


def _always(guard: Guard | None) -> bool:
    return guard is None or guard == After(0.0)


def _implies(weak: Guard | None, strong: Guard | None, edge: Edge, rival: Edge) -> bool:
    """Whether `strong`, on the rival, is true whenever `weak` is on the edge."""
    if _always(strong):
        return True
    if isinstance(strong, Both):
        return all(_implies(weak, part, edge, rival) for part in strong.operands)
    if isinstance(weak, Either):
        return all(_implies(part, strong, edge, rival) for part in weak.operands)
    if isinstance(weak, Both) and any(_implies(p, strong, edge, rival) for p in weak.operands):
        return True
    if isinstance(strong, Either):
        return any(_implies(weak, part, edge, rival) for part in strong.operands)
    if isinstance(weak, After) and isinstance(strong, After):
        longer, shorter = weak.seconds, strong.seconds
        if isinstance(longer, float) and isinstance(shorter, float):
            return longer >= shorter  # an outer state has been active at least as long
    owners = set(edge.owner.chain) ^ set(rival.owner.chain)
    if weak is None or weak != strong or any(node.state.model for node in owners):
        return False
    timeless = all(isinstance(p, Predicate) or p.operands for p in weak.walk()) and not edge.helds
    return timeless or edge.source is rival.source


def _zeno(layout: Layout, live: set[Edge]) -> Iterator[Finding]:
    onward: dict[Node, Node] = {}
    for leaf in layout.nodes:
        if leaf.initial is None:
            edges = (edge for node in leaf.local_chain for edge in node.edges if edge in live)
            if edge := next((edge for edge in edges if _immediate(edge, leaf)), None):
                onward[leaf] = next(node for node in _entered(edge) if node.initial is None)
    while onward:
        walk = [next(iter(onward))]
        while walk[-1] in onward:
            walk.append(onward.pop(walk[-1]))
        if cycle := walk[walk.index(walk[-1]) : -1]:
            names = " -> ".join(node.path for node in (*cycle, cycle[0]))
            yield Finding("zeno", cycle[0].path, f"{names} has no event, guard or dwell")


def _immediate(edge: Edge, leaf: Node) -> bool:
    finished = leaf.state.final and leaf.parent is edge.source
    return edge.event is None and (_always(edge.guard) or (edge.guard == Done() and finished))
