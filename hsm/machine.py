"""One running copy of a chart."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable
from math import inf
from typing import Any

from transitions.extensions.nesting import HierarchicalMachine

from .chart import Action, Chart
from .configuration import Configuration, Region
from .errors import ChartError, UnsettledError, suggest
from .explain import reasons
from .guards import seconds_of
from .layout import Edge, Node, entries
from .notebook import Drawable
from .quantities import check_time, reached
from .records import Fired, Step

_log = logging.getLogger("holdband")
_QUIET = Step()
MAX_ROUNDS = 1000  # of transitions in one step, before the chart counts as never settling


class Machine(Drawable):
    """Runs `chart` against `model`, which the chart's guards and actions take as their argument.

    An exception in a guard or action ends the step and reaches the caller. The machine is then
    in the transition's target if an entry action raised, and otherwise still in its source.
    Events that were not yet handled stay queued.
    """

    # With thousands of loops a scan waits on memory, so what it reads is kept side by side.
    __slots__ = ("_guards_only", "_now", "_queue", "_root")

    def __init__(self, chart: Chart, model: Any = None) -> None:
        if not isinstance(chart, Chart):
            raise ChartError(f"a machine needs a Chart, not {chart!r}")
        self.chart = chart
        self.model = model
        self._now = Configuration(chart.layout, model)
        self._root = self._now.root
        self._queue: deque[tuple[str, Any]] = deque()
        self._listeners: list[Callable[[Step], object]] = []
        self._guards_only = False  # whether a step has nothing to do but try the root's table
        self._stepping = False
        self._fired: list[Fired] = []
        self._ran: list[Action] = []

    @property
    def t(self) -> float:
        """The time of the last step; minus infinity before the first."""
        return self._now.t

    @property
    def state(self) -> str:
        """The path of the innermost active state. It stops at a state that holds regions."""
        return self._root.leaf.path

    @property
    def active(self) -> tuple[str, ...]:
        """The paths of all active states, in every region, outermost first."""
        return tuple(node.path for node in self._now.active()[1:])

    @property
    def done(self) -> bool:
        """Whether the chart has reached one of its own final states."""
        return self._now.is_complete(self.chart.layout.root)

    @property
    def engine(self) -> HierarchicalMachine:
        """The `transitions` machine that holds the state. Read it; do not trigger it."""
        return self._root.engine

    def send(self, event: str, data: Any = None) -> None:
        """Queue an event for the next step. Safe from any thread, and from an action."""
        known = self.chart.layout.events
        if event not in known:
            hint = suggest(event, sorted(known))
            raise ChartError(f"chart {self.chart.name!r} has no event {event!r}{hint}")
        self._queue.append((event, data))

    def subscribe(self, listener: Callable[[Step], object]) -> Callable[[], None]:
        """Call `listener` after each step that fired a transition or ignored an event.

        A listener's exception is logged and stops nothing. Returns a function that unsubscribes.
        """
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def why(self) -> str:
        """Each transition out of the active states, and what it is waiting for."""
        return "\n  ".join([f"in {self.state}:", *reasons(self._now)])

    def step(self, t: float) -> Step:
        """One scan at `t` seconds: queued events in order, then guards, then repeating actions."""
        now = self._now
        if type(t) is not float or not now.t < t < inf:
            t = check_time(t, now.t)
        if self._guards_only and not self._queue:
            now.t = t
            models = now.models
            for test, owner, edge in self._root.table:
                if test(models[owner]):
                    return self._run(t, first=edge) if edge.transition else _QUIET
            return _QUIET
        return self._run(t)

    def _run(self, t: float, first: Edge | None = None, guards_only: bool = False) -> Step:
        if self._stepping:
            raise RuntimeError("step() was called from an action of the same machine; use send()")
        now = self._now
        now.t = t
        self._stepping, self._guards_only = True, False
        ignored: list[str] = []
        try:
            if first:
                self._fire(first)
            elif not guards_only:
                queued = len(self._queue)  # what is sent meanwhile waits for the next step
                if not now.entered_at:
                    self._enter(None, [], entries((now.layout.root,), {}))
                self._handle_events(queued, ignored)
            self._settle()
            if not guards_only and self._root.leaf.is_busy:
                self._repeat(now.layout.root)
        finally:
            self._stepping, self._guards_only = False, not self._root.leaf.is_busy
            record = Step(tuple(self._fired), tuple(ignored), tuple(self._ran))
            self._fired.clear()
            self._ran.clear()
            if self._listeners and (record.fired or ignored):
                self._notify(record)
        return record

    def _handle_events(self, count: int, ignored: list[str]) -> None:
        for _ in range(count):
            event, self._now.data = self._queue.popleft()
            if not self._offer(self._root, event):
                ignored.append(event)

    def _offer(self, region: Region, event: str) -> bool:
        now = self._now
        for node in region.leaf.local_chain:
            for edge in node.edges:
                if edge.event == event and now.passes(edge):
                    self._fire(edge)
                    return True
            if node.pause and now.passes(node.pause):
                return False
        taken = [self._offer(now.regions[child], event) for child in region.leaf.children]
        return any(taken)

    def _settle(self) -> None:
        for _ in range(MAX_ROUNDS):
            if not self._sweep(self._root, ()):
                return
        latest = [fired.edge for fired in self._fired[-MAX_ROUNDS // 2 :]]
        cycle = "; ".join(repr(edge) for edge in dict.fromkeys(latest))
        raise UnsettledError(f"chart {self.chart.name!r} never settles; it cycles: {cycle}")

    def _sweep(self, region: Region, outer: tuple[Region, ...]) -> bool:
        """Fire at most one transition in this region, or else one in each region within it."""
        if edge := self._enabled(region):
            if edge.transition:
                self._fire(edge)
            return edge.transition is not None
        moved = False
        for child in region.leaf.children:
            # One region's action may have enabled an outer transition, which must win.
            if moved and any(self._enabled(around) for around in (*outer, region)):
                break
            moved |= self._sweep(self._now.regions[child], (*outer, region))
        return moved

    def _enabled(self, region: Region) -> Edge | None:
        models = self._now.models
        for test, owner, edge in region.table:
            if test(models[owner]):
                return edge
        return None

    def _fire(self, edge: Edge) -> None:
        now = self._now
        exited, entered = edge.fixed_exits, edge.fixed_entries
        if exited is None:
            exited = now.active(edge.source.chain[edge.level])[::-1]
        if edge.before:
            self._act(edge.before, edge.owner)
        for node in exited:
            if node.state.on_exit:
                self._act(node.state.on_exit, node.parent)
        if edge.between:
            self._act(edge.between, edge.owner)
        self._enter(
            edge, exited, entries(edge.route, now.last_child) if entered is None else entered
        )
        if edge.after:
            self._act(edge.after, edge.owner)

    def _enter(self, edge: Edge | None, exited: list[Node], entered: list[Node]) -> None:
        self._now.enter(entered)
        self._fired.append(Fired(self._now.t, edge, exited, entered))
        for node in entered:
            if node.state.on_enter:
                self._act(node.state.on_enter, node.parent)

    def _repeat(self, node: Node) -> None:
        now, state = self._now, node.state
        if state.during and node.parent:
            model = now.models[node.parent.index]
            period = 0.0 if state.every is None else seconds_of(state.every)(model)
            if reached(now.t - now.repeated_at[node], period):
                now.repeated_at[node] = now.t
                self._act(state.during, node.parent)
        if not (node.pause and now.passes(node.pause)):
            for child in [now.last_child[node]] if node.initial else node.children:
                self._repeat(child)

    def _act(self, actions: tuple[Action, ...], owner: Node | None) -> None:
        model = self._now.models[owner.index] if owner else self.model
        for action in actions:
            self._ran.append(action)
            if action.wants_data:
                action.function(model, self._now.data)
            else:
                action.function(model)

    def _notify(self, record: Step) -> None:
        for listener in tuple(self._listeners):
            try:
                listener(record)
            except Exception:
                _log.exception("a listener of %s failed", self.chart.name)

    def _recheck(self) -> Step:
        """Try the guards again at the present time, since their inputs have changed."""
        return self._run(self._now.t, guards_only=True)

    def _abandon(self, path: str) -> None:
        """Go to `path` though actions raise: try every exit action, and run no other."""
        for node in reversed(self._now.active() if self._now.entered_at else []):
            for action in node.state.on_exit:
                try:
                    self._act((action,), node.parent)
                except Exception:
                    _log.debug("the exit action %s failed again", action.name, exc_info=True)
        self._ran.clear()
        self._place([path])

    def _forget(self, path: str) -> None:
        """Erase the history of a state that is not active."""
        for node in self.chart.layout.find(path).walk():
            self._now.last_child.pop(node, None)

    def _place(self, paths: list[str]) -> None:
        """Make these states the active ones at the present time, running no action."""
        self._now.enter(self.chart.layout.configuration(paths))
        self._guards_only = not self._root.leaf.is_busy
