"""What a diagram shows, before it is written in any format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..hsm.nodes import Edge, Node
from ..hsm.subjects import View
from ..hsm.timers import describe_seconds


@dataclass
class Box:
    node: Node
    lines: list[str]  # the actions and internal transitions
    active: bool
    children: list[Box] = field(default_factory=list)  # empty if folded
    arrows: list[Arrow] = field(default_factory=list)  # those that stay within this box

    @property
    def id(self) -> str:
        return f"s{self.node.index}"

    @property
    def title(self) -> str:
        return self.node.name + (" …" if self.node.children and not self.children else "")

    @property
    def history_mark(self) -> str:
        return {"shallow": "H", "deep": "H*"}.get(self.node.history or "", "")


@dataclass
class Part:
    """A loop, a block or a signal in a planner's overview."""

    id: str
    title: str
    lines: list[str]
    is_signal: bool
    label: str  # what it does, if it is a block


@dataclass
class Arrow:
    """All the transitions from one box to another."""

    source: Box
    target: Box
    labels: list[str] = field(default_factory=list)
    taken: int | None = None  # how often, if that is known

    @property
    def id(self) -> str:
        return f"{self.source.id}_to_{self.target.id}"


class Picture:
    def __init__(self, view: View, depth: int | None, counts: Mapping[Edge, int] | None) -> None:
        if depth is not None and depth < 1:
            raise ValueError(f"depth must be 1 or more, not {depth}")
        layout = view.chart.layout
        self.name = view.name
        self._models = layout.models(view.model)
        self.counts, self._depth, self._active = counts, depth, set(view.active)
        self._boxes: dict[Node, Box] = {}
        self.root = self._box(layout.root, 0)
        self.arrow_of: dict[Edge, Arrow] = {}
        arrows: dict[tuple[str, str], Arrow] = {}
        for edge in layout.edges:
            if edge.target and edge.source.chain[edge.level] in self._boxes:
                source, target = self._shown(edge.source), self._shown(edge.target)
                if (arrow := arrows.get((source.id, target.id))) is None:
                    arrow = arrows[source.id, target.id] = Arrow(source, target)
                    self._boxes[edge.source.chain[edge.level - 1]].arrows.append(arrow)
                self.arrow_of[edge] = arrow
                arrow.labels.append(self._label(edge))
                if counts is not None:
                    arrow.taken = (arrow.taken or 0) + counts.get(edge, 0)

        self.boxes = list(self._boxes.values())
        parts = _parts(view)
        self.parts = list(parts.values())
        self.wires = [(parts[source], parts[target], label) for source, target, label in view.wires]

    def model_of(self, edge: Edge) -> Any:
        return self._models[edge.owner.index]

    def _shown(self, node: Node) -> Box:
        """The node's box, or that of the ancestor into which it is folded."""
        return next(self._boxes[n] for n in reversed(node.chain) if n in self._boxes)

    def _label(self, edge: Edge) -> str:
        label = edge.label(self.model_of(edge))
        return label if self.counts is None else f"{label} ({self.counts.get(edge, 0)}×)".lstrip()

    def _box(self, node: Node, level: int) -> Box:
        box = self._boxes[node] = Box(node, self._lines(node), node.path in self._active)
        if node.is_region or self._depth is None or level < self._depth:
            box.children = [self._box(c, level + (not c.is_region)) for c in node.children]
        return box

    def _lines(self, node: Node) -> list[str]:
        state = node.state
        model = self._models[node.parent.index] if node.parent else None
        during = "do" if state.every is None else f"every {describe_seconds(state.every, model)}"
        kinds = (("entry", state.on_enter), (during, state.during), ("exit", state.on_exit))
        lines = [f"{kind} / {', '.join(a.name for a in acts)}" for kind, acts in kinds if acts]
        if state.pause is not None:
            lines.append(f"pause [{state.pause.describe(model)}]")
        return lines + [self._label(edge) for edge in node.edges if edge.target is None]


def _parts(view: View) -> dict[str, Part]:
    parts = {}
    names = dict.fromkeys([*view.parts, *view.labels, *(wire.source for wire in view.wires)])
    for number, name in enumerate(names):
        lines = [view.labels[name]] if name in view.labels else []
        if name in view.parts:
            inner = view.parts[name].chart_view()
            nested = [n.state.chart.name for n in inner.chart.layout.root.children if n.state.chart]
            lines = [*nested, *lines, *inner.active[:1]]
        is_signal = name not in view.parts and name not in view.labels
        parts[name] = Part(f"p{number}", name, lines, is_signal, view.labels.get(name, ""))
    return parts


def printable(text: str) -> str:
    """Control characters made visible, since XML cannot hold them."""
    return "".join(
        c if c.isprintable() or (c.isspace() and c > "\x7f") else repr(c)[1:-1] for c in text
    )
