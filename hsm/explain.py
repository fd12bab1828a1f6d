"""Why a machine is still where it is. Asking changes nothing."""

from __future__ import annotations

from collections.abc import Iterator

from .configuration import Configuration, EdgeContext
from .guards import After, Both, Done, Either, Guard, Held, Not, seconds_of, wants_data
from .layout import Edge
from .quantities import reached


def reasons(now: Configuration, event: str | None = None) -> Iterator[str]:
    """A line for each transition out of the active states. `event` is the one on offer."""
    if not now.entered_at:
        yield "it has not been stepped yet"
        return
    for node in now.active():
        for edge in node.edges:
            yield f"{edge.describe(now.models[edge.owner.index])}: {_reason(now, edge, event)}"
        if node.pause and node.pause.guard is not None:
            paused, why = _judge(node.pause.guard, EdgeContext(now, node.pause))
            if paused:
                yield f"everything within {node.path} is paused: {why}"


def _reason(now: Configuration, edge: Edge, event: str | None) -> str:
    waits = [f"waits for the event {edge.event!r}"] if edge.event not in (None, event) else []
    if edge.guard is not None and not (waits and wants_data(edge.guard)):
        try:
            passes, why = _judge(edge.guard, EdgeContext(now, edge))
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
        case Held():
            holds, why = _judge(guard.condition, context)
            spent = context.held_so_far(guard)
            passes = holds and reached(spent, seconds_of(guard.seconds)(model))
            return passes, f"{name}: {_so_far(spent) if holds else why}"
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
