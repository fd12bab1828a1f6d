"""Charts, states and transitions: immutable data, checked when it is built."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from .callables import name_of, takes_data
from .errors import ChartError
from .guards import Guard, GuardLike, Seconds, as_guard, check_seconds, wants_data
from .layout import Layout
from .notebook import Drawable

Actions = Callable[..., object] | Sequence[Callable[..., object]]


@dataclass(frozen=True)
class Action:
    function: Callable[..., object]
    wants_data: bool

    @property
    def name(self) -> str:
        return name_of(self.function)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class State:
    """One state. Its actions take the model.

    Args:
        chart: A chart to nest in this state.
        regions: Charts that run side by side in this state. To give a region another name or
            its own model, pass `State(name, chart=..., model=...)`.
        model: The model for what is nested: an attribute's name or a function of the model.
        on_enter, on_exit: An action, or a list of them.
        during: Runs at the end of each step that leaves the state active.
        every: Runs `during` once in so many seconds instead, counted from entry.
        pause: While this guard is true, what is nested stands still.
        history: Resume the nested state that was left ("shallow"), or all its levels ("deep").
        final: Entering this state completes the chart that lists it.
    """

    name: str
    chart: Chart | None
    regions: tuple[State, ...]
    model: str | Callable[[Any], Any] | None
    on_enter: tuple[Action, ...]
    on_exit: tuple[Action, ...]
    during: tuple[Action, ...]
    every: Seconds | None
    pause: Guard | None
    history: Literal["shallow", "deep"] | None
    final: bool

    def __init__(
        self,
        name: str,
        *,
        chart: Chart | None = None,
        regions: Iterable[Chart | State] = (),
        model: str | Callable[[Any], Any] | None = None,
        on_enter: Actions = (),
        on_exit: Actions = (),
        during: Actions = (),
        every: Seconds | None = None,
        pause: GuardLike | None = None,
        history: Literal["shallow", "deep"] | None = None,
        final: bool = False,
    ) -> None:
        where = f"state {_checked_name('a state', name)!r}"
        vars(self).update(
            name=name,
            chart=chart,
            regions=tuple(_region(where, region) for region in regions),
            model=model,
            on_enter=_actions(f"{where}: on_enter", on_enter),
            on_exit=_actions(f"{where}: on_exit", on_exit),
            during=_actions(f"{where}: during", during),
            every=None if every is None else check_seconds(f"{where}: every", every),
            pause=None if pause is None else _guard(where, pause, has_event=False),
            history=history,
            final=final,
        )
        if fault := self._fault():
            raise ChartError(f"{where}: {fault}")

    def _fault(self) -> str | None:
        nests = self.chart is not None or bool(self.regions)
        if self.chart is not None and not isinstance(self.chart, Chart):
            return f"chart must be a Chart, not {self.chart!r}"
        if self.chart is not None and self.regions:
            return "give a chart or regions, not both"
        if self.history not in (None, "shallow", "deep"):
            return f"history must be 'shallow' or 'deep', not {self.history!r}"
        if self.final and nests:
            return "a final state cannot nest a chart"
        if self.every is not None and not self.during:
            return "every needs a during action"
        for option in ("history", "pause", "model"):
            if getattr(self, option) is not None and not nests:
                return f"{option} needs a nested chart or regions"
        return None

    def __repr__(self) -> str:
        return f"State({self.name!r})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Transition:
    """A way from `source` to `target`. Nested states are named by path: "cook.heating".

    Args:
        source: A state, or a list of states that each get this transition.
        target: None makes an internal transition, which acts on an event and leaves no state.
        on: The event that it waits for. Without one it is tried in every step.
        when: A guard. With no event and no guard it fires at once or, if the source nests a
            chart, when that is done.
        action: Runs between the exits and the entries.

    A guard or action with a second parameter gets the event's data there.
    """

    sources: tuple[str, ...]
    target: str | None
    on: str | None
    when: Guard | None
    action: tuple[Action, ...]

    def __init__(
        self,
        source: str | Sequence[str],
        target: str | None,
        *,
        on: str | None = None,
        when: GuardLike | None = None,
        action: Actions = (),
    ) -> None:
        where = f"transition {source!r} -> {target!r}"
        sources = tuple(source) if isinstance(source, list | tuple) else (source,)
        if not sources:
            raise ChartError(f"{where} has no source")
        if target is None and on is None:
            raise ChartError(f"{where}: an internal transition needs an event; or use during")
        vars(self).update(
            sources=tuple(_checked_name(f"the source of {where}", s) for s in sources),
            target=None if target is None else _checked_name(f"the target of {where}", target),
            on=None if on is None else _checked_name(f"the event of {where}", on),
            when=None if when is None else _guard(where, when, has_event=on is not None),
            action=_actions(f"{where}: action", action, has_event=on is not None),
        )

    def __repr__(self) -> str:
        return f"Transition({', '.join(self.sources)} -> {self.target})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Chart(Drawable):
    """States and the transitions between them. Any number of machines can run one chart.

    Raises ChartError, with the name at fault, for a chart that cannot run.
    """

    name: str
    initial: str
    states: tuple[State, ...]
    transitions: tuple[Transition, ...]
    layout: Layout = field(repr=False)

    def __init__(
        self,
        name: str,
        initial: str,
        states: Iterable[State | str],
        transitions: Iterable[Transition] = (),
    ) -> None:
        vars(self).update(
            name=_checked_name("a chart", name),
            initial=initial,
            states=tuple(s if isinstance(s, State) else State(s) for s in states),
            transitions=tuple(transitions),
        )
        for transition in self.transitions:
            if not isinstance(transition, Transition):
                raise ChartError(f"chart {name!r}: {transition!r} is not a Transition")
        vars(self)["layout"] = Layout(State(name, chart=self))

    @staticmethod
    def from_transitions(
        machine: Any, name: str | None = None, *, auto_transitions: bool = False
    ) -> Chart:
        """Read a flat or hierarchical `transitions` machine. Its triggers become events.

        What cannot be carried over raises ChartError, which names all of it. The automatic
        `to_<state>` transitions are left out with a warning, unless asked for.
        """
        from .importing import Reader

        reader = Reader(machine, auto_transitions)
        return reader.chart(name or machine.name.removesuffix(": ") or "machine")

    def __repr__(self) -> str:
        return f"Chart({self.name!r})"


def _checked_name(what: str, name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ChartError(f"{what} needs a name that is text and not blank, not {name!r}")
    return name


def _region(where: str, region: Chart | State) -> State:
    if isinstance(region, Chart):
        return State(region.name, chart=region)
    if isinstance(region, State) and region.chart is not None:
        return region
    raise ChartError(f"{where}: a region is a Chart or a State with a chart, not {region!r}")


def _actions(role: str, given: Actions, *, has_event: bool = False) -> tuple[Action, ...]:
    functions: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    actions = tuple(Action(f, takes_data(f, role)) for f in functions)
    for action in actions:
        if action.wants_data and not has_event:
            raise ChartError(f"{role} {action.name!r} takes an event's data, but gets no event")
    return actions


def _guard(where: str, given: GuardLike, *, has_event: bool) -> Guard:
    try:
        condition = as_guard(given)
    except ChartError as error:
        raise ChartError(f"{where}: {error}") from None
    if wants_data(condition) and not has_event:
        raise ChartError(f"{where}: guard {condition!r} takes an event's data, but gets no event")
    return condition
