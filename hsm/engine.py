"""The `transitions` machine that holds the active state of one region."""

from typing import Any

from transitions.extensions.nesting import HierarchicalMachine, NestedState

from .layout import Node

_SEPARATOR = "↦"
# "*" and "=" are wildcards to transitions.
_ESCAPES = {ord(c): f"%{ord(c):x};" for c in ("%", "*", "=", _SEPARATOR)}


class _State(NestedState):
    separator = _SEPARATOR  # on a subclass, so other users of transitions keep their "_"


class Engine(HierarchicalMachine):
    """Holds a state and changes it. Which transition fires is the Machine's decision."""

    state_cls = _State
    state: str

    def __init__(self, region: Node, leaf: Node) -> None:
        self._names: dict[Node, str] = {}
        states = [self._declare(child, "") for child in region.children]
        self._nodes = {name: node for node, name in self._names.items()}
        super().__init__(states=states, initial=self._names[leaf], auto_transitions=False)

    def move_to(self, leaf: Node) -> Node:
        """Change state, and return the node that is then active."""
        target = self._names[leaf]
        trigger = f"{self.state}{_SEPARATOR * 2}{target}"
        if trigger not in self.events:  # made on first use: most pairs never occur
            self.add_transition(trigger, self.state, target)
        self.trigger_event(self, trigger)
        return self._nodes[self.state]

    def _declare(self, node: Node, prefix: str) -> dict[str, Any]:
        name = node.name.translate(_ESCAPES)
        self._names[node] = prefix + name
        children = [] if node.is_parallel else node.children
        inner = [self._declare(child, prefix + name + _SEPARATOR) for child in children]
        return {"name": name, "children": inner}

    # The is_<state> and <trigger> helpers would cost memory and clash with users' state names.
    def _add_model_to_state(self, state: Any, model: object) -> None:
        pass

    def _add_trigger_to_model(self, trigger: str, model: object) -> None:
        pass
