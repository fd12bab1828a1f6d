"""Why a machine is still where it is. Asking changes nothing."""

from __future__ import annotations

import copy
from collections.abc import Iterator

from .guards import Both, Done, Either, Guard, Not, wants_data
from .nodes import Edge
from .quantities import reached
from .tables import EdgeContext, GuardTables
from .timers import After, Timed, seconds_of


def reasons(guards: GuardTables, event: str | None = None) -> Iterator[str]:
    """A line for each transition out of the active states. `event` is the one on offer."""
    now = guards.now
    if not now.started:
        yield "it has not been stepped yet"
        return
    for node in now.active():
        for edge in node.edges:
            yield f"{edge.describe(now.models[edge.owner.index])}: {_reason(guards, edge, event)}"
        if node.pause and node.pause.guard is not None:
            paused, why = _judge(node.pause.guard, EdgeContext(guards, node.pause))
            if paused:
                yield f"everything within {node.path} is paused: {why}"


def _reason(guards: GuardTables, edge: Edge, event: str | None) -> str:
    waits = []
    if edge.event not in (None, event):
        emitters = [node.path for node, name in guards.now.layout.emissions if name == edge.event]
        origin = f", which {emitters[0]} emits" if emitters else ""
        waits.append(f"waits for the event {edge.event!r}{origin}")
    if edge.guard is not None and not (waits and wants_data(edge.guard)):
        try:
            passes, why = _judge(edge.guard, EdgeContext(guards, edge))
        except Exception as error:
            passes, why = False, f"its guard raises {error!r}"
        waits += [] if passes else [why]
    return "; ".join(waits) or "enabled"


def _judge(guard: Guard, context: EdgeContext) -> tuple[bool, str]:
    model = context.model
    name = guard.describe(model)
    if (forced := context.forced(guard)) is not None:
        return forced, f"{name} is forced {str(forced).lower()}"
    match guard:
        case After():
            spent = context.time_in_state()
            return reached(spent, seconds_of(guard.seconds)(model)), f"{name}: {_so_far(spent)}"
        case Timed():
            holds, why = _judge(guard.condition, context)
            watch = copy.copy(context.stopwatch(guard))
            guard.sample(watch, context.t, holds, model)
            passes = guard.is_due(watch, context.t, seconds_of(guard.seconds)(model))
            told = [_so_far(watch.read(context.t))] * (holds or guard.keeps_count)
            return passes, f"{name}: {', and '.join(told if holds else [*told, why])}"
        case Not():
            passes, why = _judge(guard.operand, context)
            return not passes, why
        case Both() | Either():
            decisive = isinstance(guard, Either)
            left, first = _judge(guard.left, context)
            if left == decisive:  # the right may rely on the left, as in `has_sensor & is_hot`
                return left, first
            right, second = _judge(guard.right, context)
            return right, second if right == decisive else f"{first}; {second}"
        case Done():
            complete = context.is_complete()
            return complete, "it is done" if complete else "not every nested chart is done"
    passes = bool(guard.bind(context)(model))
    return passes, f"{name} is {str(passes).lower()}"


def _so_far(seconds: float) -> str:
    return f"{round(seconds, 6):g} s so far"
