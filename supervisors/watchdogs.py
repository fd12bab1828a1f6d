"""Guards of a supervisor that notice a dead sensor, and a loop that has no effect."""

from __future__ import annotations

from math import copysign, isnan
from typing import Any

from ..hsm import Guard, guard
from ..hsm.quantities import positive
from ..hsm.stopwatch import Stopwatch
from ..hsm.timers import Timed, describe_seconds


class Watchdog(Timed):
    """Its stopwatch marks the measurement at which it was last started."""


class Frozen(Watchdog):
    def sample(self, watch: Stopwatch, t: float, holds: bool, model: Any) -> None:
        if holds and model.measurement != watch.mark:  # a lost reading is no change
            watch.since, watch.mark = t, model.measurement

    def describe(self, model: Any = None) -> str:
        return f"frozen({describe_seconds(self.seconds, model)})"


class NoResponse(Watchdog):
    change: float

    def sample(self, watch: Stopwatch, t: float, holds: bool, model: Any) -> None:
        setpoint, x = model.setpoint_plan().working, model.measurement
        if not holds or abs(setpoint - x) < self.change:  # it cannot come that much nearer
            watch.reset()
        elif not isnan(x) and (
            watch.mark is None or _toward(setpoint, watch.mark, x) >= self.change
        ):
            watch.since, watch.mark = t, x

    def describe(self, model: Any = None) -> str:
        return f"no_response({describe_seconds(self.seconds, model)}, {self.change:g})"


def frozen(seconds: float) -> Guard:
    """True once a supervisor's reading has not changed at all for `seconds`.

    Make it longer than a healthy sensor ever stands still, which a coarse one does while it holds.
    """
    return Frozen(guard(_measured), positive("the seconds of frozen", seconds))


def no_response(within: float, change: float) -> Guard:
    """True once a supervisor's command has been at a limit for `within` seconds, in which the
    measurement has come less than `change` nearer to the setpoint.

    It finds a sensor that fell out, or a heater that failed. It does not count within `change` of
    the setpoint, nor in manual at the safe output.
    """
    return NoResponse(guard(_at_limit), positive("within", within), positive("change", change))


def _measured(loop: Any) -> bool:
    return not isnan(loop.measurement)


def _at_limit(loop: Any) -> bool:
    mode, limits = loop.mode, loop.controller.limits or ()
    if mode == "auto":
        return loop.controller.output in limits
    return mode == "manual" and loop.output in limits and loop.output != loop.safe_output


def _toward(goal: float, start: float, now: float) -> float:
    return (now - start) * copysign(1, goal - start)
