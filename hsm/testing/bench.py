"""A machine on the test bench: put in any state, poked, and asked what it did."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

from ..callables import name_of
from ..chart import Action, Chart
from ..charted import Charted, Subject, view
from ..errors import ChartError, suggest
from ..explain import reasons
from ..guards import Guard, GuardLike, Predicate
from ..layout import Edge, Node
from ..machine import Machine
from ..quantities import not_negative, positive
from ..records import Fired


class Bench:
    """Puts a chart, machine, controller, supervisor or planner in `state`, running no action.

    Args:
        state: A path, or a list of them for parallel regions. None starts it normally.
        spent: The seconds already spent in the active states, or a dict of them by path.
        model: For a chart. By default an empty object, which `set` fills.
        run_actions: False records the actions without running them.

    Attributes:
        actions, fired: The actions' names and the transitions of the last `send` or `advance`.
    """

    def __init__(
        self,
        subject: Subject,
        state: str | Sequence[str] | None = None,
        *,
        spent: float | Mapping[str, float] = 0.0,
        model: Any = None,
        run_actions: bool = True,
    ) -> None:
        view(subject)  # refuses anything else
        if model is not None and not isinstance(subject, Chart):
            raise ValueError("model is for a chart; this subject has its own")
        self._open_model = isinstance(subject, Chart) and model is None
        if isinstance(subject, Chart):
            has_submodels = any(node.state.model for node in subject.layout.nodes)
            subject = Machine(
                subject, SimpleNamespace() if model is None and not has_submodels else model
            )
        self.subject = subject
        self.machine = subject if isinstance(subject, Machine) else subject.machine
        self.model = self.machine.model
        if self.machine.chart is not subject.chart:
            raise ValueError("this controller has a supervisor; put the supervisor on the bench")
        self.t = max(self.machine.t, 0.0)
        self.actions: list[str] = []
        self.fired: list[Fired] = []
        self._run_actions = run_actions
        self._story: list[str] = []
        if state is not None:
            self._place([state] if isinstance(state, str) else list(state), spent)
        # Shadowing these on the one machine keeps the cost out of all others.
        vars(self.machine).update(_act=self._act, _fire=self._fire)
        self.machine.subscribe(lambda step: self.fired.extend(step.fired))

    @property
    def state(self) -> str:
        return self.machine.state

    def set(self, **inputs: Any) -> Self:
        """Set attributes of the model. They count as having these values from now on."""
        for name in inputs:
            if not self._open_model and not hasattr(self.model, name):
                known = [n for n in dir(self.model) if not n.startswith("_")]
                raise AttributeError(f"the model has no {name!r}{suggest(name, known)}")
        for name, value in inputs.items():
            setattr(self.model, name, value)
        return self

    def force(self, guard: str | GuardLike, value: bool = True) -> Self:
        """Fix a guard's answer. Give its function, its name, or its text in the diagram."""
        now = self.machine._now
        edges = [*now.layout.edges, *(node.pause for node in now.layout.nodes if node.pause)]
        parts = [(p, e) for e in edges if e.guard is not None for p in e.guard.walk()]
        found = [p for p, e in parts if _is(guard, p, now.models[e.owner.index])]
        if not found:
            hint = suggest(guard, dict.fromkeys(part.describe() for part, _ in parts))
            raise ChartError(f"chart {now.layout.name!r} has no guard {guard!r}{hint}")
        now.force(dict.fromkeys(found, value))
        return self

    def send(self, event: str, data: Any = None) -> Self:
        """Send an event, and step without letting time pass."""
        self.subject.send(event, data)
        return self._scan([self.t], event)

    def advance(self, seconds: float = 0.0, *, dt: float | None = None) -> Self:
        """Let time pass and step: once, or every `dt` seconds."""
        seconds = not_negative("seconds", seconds)
        count = 1 if dt is None else max(1, math.ceil(seconds / positive("dt", dt) - 1e-9))
        self.machine._now.watch()
        return self._scan([self.t + seconds * k / count for k in range(1, count + 1)], None)

    def assert_state(self, state: str) -> Self:
        """Fail, with the reasons, unless `state` is active. A parent's path matches too."""
        __tracebackhide__ = True
        self.machine.chart.layout.find(state)
        if state not in self.machine.active:
            raise AssertionError(f"expected to be in {state}\n{self.why()}")
        return self

    def assert_actions(self, *actions: str | Callable[..., object]) -> Self:
        """Fail unless exactly these actions ran, in this order."""
        __tracebackhide__ = True
        expected = [a if isinstance(a, str) else name_of(a) for a in actions]
        if expected != self.actions:
            raise AssertionError(
                f"expected the actions {expected}, not {self.actions}\n{self.why()}"
            )
        return self

    def why(self) -> str:
        """What fired in the last call and what else might have, then why it is where it is."""
        return "\n".join([*self._story[-60:], self.subject.why()])

    def _place(self, paths: list[str], spent: float | Mapping[str, float]) -> None:
        now = self.machine._now
        nodes = now.layout.configuration(paths)
        times = _times_spent(nodes, spent)
        now.t = self.t
        self.machine._place(paths)
        for node, seconds in times.items():
            now.entered_at[node] = now.repeated_at[node] = self.t - seconds
        if isinstance(self.subject, Charted):
            self.subject._placed(self.t, times[now.root.leaf])

    def _scan(self, times: list[float], event: str | None) -> Self:
        self.actions, self.fired, self._story = [], [], []
        for self.t in times:
            if isinstance(self.subject, Charted):
                self.subject._rescan(self.t)
            else:
                self.subject.step(self.t)
        if event and not any(fired.event == event for fired in self.fired):
            self._story.append(f"nothing took the event {event!r}:")
            lines = reasons(self.machine._now, event)
            self._story += [f"  {line}" for line in lines if f" {event}" in line]
        return self

    def _act(self, actions: tuple[Action, ...], owner: Node | None) -> None:
        for action in actions:
            self.actions.append(action.name)
            if self._run_actions:
                Machine._act(self.machine, (action,), owner)

    def _fire(self, edge: Edge) -> None:
        self._story.append(f"at t={self.t:g}, {edge} fired, the first enabled of:")
        self._story += [f"  {line}" for line in reasons(self.machine._now, edge.event)]
        Machine._fire(self.machine, edge)


def _is(wanted: str | GuardLike, part: Guard, model: Any) -> bool:
    if isinstance(wanted, str):
        return wanted in (part.describe(), part.describe(model))
    return part == wanted or (isinstance(part, Predicate) and part.function == wanted)


def _times_spent(nodes: list[Node], spent: float | Mapping[str, float]) -> dict[Node, float]:
    if not isinstance(spent, Mapping):
        return dict.fromkeys(nodes, not_negative("spent", spent))
    if stray := spent.keys() - {node.path for node in nodes}:
        raise ChartError(f"spent names {sorted(stray)}, which would not be active")
    times: dict[Node, float] = {}
    for node in reversed(nodes):
        within = max((times[child] for child in node.children if child in times), default=0.0)
        times[node] = not_negative("spent", spent.get(node.path, within))
        if times[node] < within:
            raise ChartError(f"{node.path!r} cannot be younger than a state within it")
    return times
