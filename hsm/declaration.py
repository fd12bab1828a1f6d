"""A chart in the terms of `transitions`: its states and transitions as plain data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from transitions.extensions.nesting import NestedState

from .actions import Action
from .layout import Layout
from .nodes import Edge, Node

NO_EVENT = "(step)"


class Declaration:
    """Args:
    name: Gives a state's own name there, which must be free of `separator` and wildcards.
    callback: Gives what stands for an action, from it and the node whose chart declares it.
    """

    def __init__(
        self,
        layout: Layout,
        separator: str,
        name: Callable[[Node], str],
        callback: Callable[[Action, Node], Any],
    ) -> None:
        self._callback = callback
        self._own = [name(node) for node in layout.nodes]
        self.names = [separator.join(self._own[n.index] for n in x.chain[1:]) for x in layout.nodes]
        self.states = [self._state(node, layout.root) for node in layout.root.children]
        self.initial = self.names[(layout.root.initial or layout.root).index]

    def transition(self, edge: Edge) -> dict[str, Any]:
        """Without its conditions and actions."""
        return {
            "trigger": edge.event or NO_EVENT,
            "source": self.names[edge.source.index],
            "dest": self.names[edge.target.index] if edge.target else None,
        }

    def _state(self, node: Node, owner: Node) -> dict[str, Any]:
        state = node.state
        declared: dict[str, Any] = {
            "name": self._own[node.index],
            "on_enter": [self._callback(action, owner) for action in state.on_enter],
            "on_exit": [self._callback(action, owner) for action in state.on_exit],
            "final": state.final,
        }
        if node.children:
            children = [self._state(child, node) for child in node.children]
            declared["parallel" if node.is_parallel else "children"] = children
        if node.initial:
            declared["initial"] = self._own[node.initial.index]
        return declared


def stock_configuration(layout: Layout) -> dict[str, Any]:
    """For the library's own classes, whose separator is the same for the whole process."""
    separator = NestedState.separator
    # Look-alikes for what would be taken as a separator, a wildcard, or syntax by Graphviz.
    wide = {ord(c): ord(c) + 0xFEE0 for c in '_*=:"\\<>'}
    names: dict[tuple[Node | None, str], Node] = {}

    def name(node: Node) -> str:
        text = node.name.translate(wide).replace(separator, "·")
        while names.setdefault((node.parent, text), node) is not node:
            text += "'"
        return text

    declared = Declaration(layout, separator, name, lambda action, _: action.name)
    transitions = [
        {
            **declared.transition(edge),
            "conditions": [] if edge.guard is None else [edge.guard.describe()],
            "before": [action.name for action in edge.actions],
        }
        for edge in layout.edges
    ]
    return {
        "name": layout.name,
        "states": declared.states,
        "transitions": transitions,
        "initial": declared.initial,
        "auto_transitions": False,
        "model_attribute": "state" if "state" not in layout.events else "(state)",
    }
