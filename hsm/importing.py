"""Reading a machine that was written for `transitions` as a chart."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any

import transitions

from .callables import name_of
from .chart import Chart, State, Transition
from .errors import ChartError
from .guards import Guard, guard

Path = tuple[str, ...]
NO_CHILD = "(none)"  # stands for being in a parent and in none of its children
_MACHINE_HOOKS = (
    "prepare_event",
    "before_state_change",
    "after_state_change",
    "finalize_event",
    "on_exception",
    "on_final",
)
_STATE_FEATURES = ("timeout", "retries", "tags", "volatile_cls", "on_final")


class Reader:
    def __init__(self, machine: Any, auto_transitions: bool) -> None:
        if not isinstance(machine, transitions.Machine):
            raise ChartError(f"expected a transitions.Machine, not {machine!r}")
        self._machine: Any = machine
        self._model = next(iter(machine.models), None)
        self._keep_auto = auto_transitions
        self._nests = hasattr(machine, "scoped")
        self._refused = [f"the machine's {h}" for h in _MACHINE_HOOKS if getattr(machine, h, None)]
        self._left_out: set[str] = set()
        self._states = dict(_walk(machine, ()))
        self._initial = self._path(machine.initial)
        self._moves = list(self._find_moves())

    def chart(self, name: str) -> Chart:
        self._check_priorities()
        try:
            chart = self._chart(name, ())
        except ChartError as error:
            self._refused.append(str(error))
        if self._refused:
            raise ChartError("cannot carry over " + "; ".join(dict.fromkeys(self._refused)))
        if self._left_out:
            warnings.warn(
                f"left out the automatic transitions {', '.join(sorted(self._left_out))}; pass "
                "auto_transitions=True to keep them, or build the machine without them",
                stacklevel=3,
            )
        return chart

    def _path(self, name: Any) -> Path:
        if isinstance(name, Enum):
            return next(path for path, state in self._states.items() if state.value is name)
        if not isinstance(name, str):
            raise ChartError(f"cannot carry over the initial state {name!r}; name one state")
        return tuple(name.split(self._machine.state_cls.separator)) if self._nests else (name,)

    def _find_moves(self) -> Iterator[tuple[str, Path, Path | None, Any]]:
        for scope, holder in [((), self._machine), *self._states.items()]:
            for trigger, event in getattr(holder, "events", {}).items():
                for move in (move for moves in event.transitions.values() for move in moves):
                    source = self._path(move.source)
                    target = self._path(move.dest) if move.dest else None
                    if self._is_automatic(trigger, move) and not self._keep_auto:
                        self._left_out.add(trigger)
                        continue
                    if scope and target and source[0] == target[0] and len(target) > 1:
                        self._refused.append(f"{trigger!r}, whose exits depend on its scope")
                    yield trigger, scope + source, target and scope + target, move

    def _is_automatic(self, trigger: str, move: Any) -> bool:
        names = (f"to_{move.dest}", f"to_{self._machine.model_attribute}_{move.dest}")
        plain = not (move.conditions or move.before or move.after or move.prepare)
        return bool(self._machine.auto_transitions and trigger in names and plain)

    def _check_priorities(self) -> None:
        handled = {(trigger, source) for trigger, source, _, _ in self._moves}
        for trigger, source, _, move in self._moves:
            shared = any((trigger, source[:depth]) in handled for depth in range(1, len(source)))
            if shared and not self._is_automatic(trigger, move):
                self._refused.append(
                    f"{trigger!r} in both {'.'.join(source)!r} and its parent, since there the "
                    "child wins and here the parent"
                )

    def _chart(self, name: str, scope: Path) -> Chart:
        children = [path for path in self._states if path[:-1] == scope]
        states = [self._state(path) for path in children]
        initial = self._initial_of(scope, children[0][-1])
        moves = [move for move in self._moves if self._region_of(move[1]) == scope]
        return Chart(
            name,
            initial,
            [*states, *[State(NO_CHILD)] * (initial == NO_CHILD)],
            [self._transition(scope, *move) for move in moves],
        )

    def _initial_of(self, scope: Path, first: str) -> str:
        on_the_way = len(self._initial) > len(scope) and self._initial[: len(scope)] == scope
        wanted = self._initial[len(scope)] if on_the_way else None
        own = _names(self._states[scope].initial) if scope else []
        by_default = scope == self._initial or any(move[2] == scope for move in self._moves)
        default = own[0] if own else NO_CHILD if by_default else wanted or first
        if len(own) > 1 or wanted not in (None, default):
            self._refused.append(f"the choice of initial states in {'.'.join(scope)!r}")
        return default

    def _is_parallel(self, path: Path) -> bool:
        state = self._states.get(path)
        return len(_names(getattr(state, "initial", None))) == len(_children(state)) > 1

    def _region_of(self, path: Path) -> Path:
        """The innermost region around a state, whose chart must declare its transitions."""
        holders = [path[:d] for d in range(2, len(path)) if self._is_parallel(path[: d - 1])]
        return holders[-1] if holders else ()

    def _state(self, path: Path) -> State:
        state, where = self._states[path], f"state {'.'.join(path)!r}"
        self._refused += [f"{f} of {where}" for f in _STATE_FEATURES if getattr(state, f, None)]
        if any(base.__name__ == "Error" for base in type(state).__mro__):
            self._refused.append(f"the Error feature of {where}")
        parallel, inner = self._is_parallel(path), _children(state)
        regions = [self._state((*path, name)) for name in inner] if parallel else []
        return State(
            path[-1],
            chart=self._chart(path[-1], path) if inner and not parallel else None,
            regions=[
                r if r.chart else State(r.name, chart=Chart(r.name, r.name, [r])) for r in regions
            ],
            on_enter=[self._callback(c, where, data=False) for c in state.on_enter],
            on_exit=[self._callback(c, where, data=False) for c in state.on_exit],
            final=state.final,
        )

    def _transition(
        self, scope: Path, trigger: str, source: Path, target: Path | None, move: Any
    ) -> Transition:
        where = f"transition {trigger!r}"
        if move.prepare:
            self._refused.append(f"prepare of {where}")
        if target and target[: len(scope)] != scope:
            raise ChartError(f"{where}, which leaves the region {'.'.join(scope)!r}")
        sources = [source]
        if target and target != source and target[: len(source)] == source:
            # There, a move from a parent to its own child does not leave the parent.
            within = [path for path in self._states if path[: len(source)] == source]
            sources = [path for path in within if not _children(self._states[path])]
            if self._initial_of(source, "") == NO_CHILD:
                sources.append((*source, NO_CHILD))
        when: Guard | None = None
        for condition in move.conditions:
            part = _condition(self._callback(condition.func, where), condition.target)
            when = part if when is None else when & part
        actions = [self._callback(c, where, phase="before") for c in move.before]
        actions += [self._callback(c, where, phase="after") for c in move.after]
        return Transition(
            [".".join(path[len(scope) :]) for path in sources],
            ".".join(target[len(scope) :]) if target else None,
            on=trigger,
            when=when,
            action=actions,
        )

    def _callback(
        self, callback: Any, where: str, *, data: bool = True, phase: str | None = None
    ) -> Callable[..., Any]:
        """A function of our model that calls what `transitions` would have called."""
        named = isinstance(callback, str)
        name = callback if named else name_of(callback)
        sample = getattr(self._model, callback, None) if named else callback
        needed = sum(p.default is p.empty for p in _named_parameters(sample))
        if self._machine.send_event:
            self._refused.append(f"{name!r} of {where}, which takes an EventData (send_event)")
        elif named and self._model is not None and not hasattr(self._model, callback):
            self._refused.append(f"{name!r} of {where}, which the model does not have")
        elif isinstance(sample, functools.partial) and _is_bound(sample.func, self._machine):
            self._refused.append(f"{name!r} of {where}, which asks or drives the old machine")
        elif (
            needed > data
            or (not data and _named_parameters(sample))
            or inspect.iscoroutinefunction(sample)
        ):
            self._refused.append(f"{name!r} of {where}, which is async or takes arguments")

        def call(model: Any, *arguments: Any) -> Any:
            found = getattr(self._model if model is None else model, name) if named else callback
            return found(*arguments) if callable(found) else found

        def call_with_data(model: Any, value: Any) -> Any:
            return call(model, *([value] if needed or value is not None else []))

        accepts = bool(_parameters(sample))
        function: Any = call_with_data if data and accepts else call
        function.__name__, function._phase = name, phase
        return function  # type: ignore[no-any-return]


def _children(state: Any) -> dict[str, Any]:
    return dict(getattr(state, "states", {}))


def _walk(holder: Any, prefix: Path) -> Iterator[tuple[Path, Any]]:
    for name, state in _children(holder).items():
        yield (*prefix, name), state
        yield from _walk(state, (*prefix, name))


def _names(initial: Any) -> list[str]:
    listed = initial if isinstance(initial, list | tuple) else [initial] if initial else []
    return [str(getattr(each, "name", each)) for each in listed]


def _condition(call: Callable[..., Any], wanted: bool) -> Guard:
    """`transitions` compares with ==, so None and 5 are neither true nor false."""

    @functools.wraps(call)
    def test(*arguments: Any) -> bool:
        return bool(call(*arguments) == wanted)

    return guard(test, name_of(call) if wanted else f"not {name_of(call)}")


def _is_bound(method: Any, machine: Any) -> bool:
    owner = getattr(method, "__self__", None)
    return owner is machine or getattr(owner, "machine", None) is machine


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a property's value, or a built-in
        return []


def _named_parameters(function: Any) -> list[inspect.Parameter]:
    return [p for p in _parameters(function) if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
