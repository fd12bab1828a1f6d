"""One loop: a controller under the modes startup, auto, manual and shutdown."""

from __future__ import annotations

import functools
from collections.abc import Callable
from math import copysign, inf, isnan, nan
from operator import attrgetter
from typing import Any

from ..hsm import Chart, State, Transition, after, guard
from ..hsm.quantities import check_time, finite, not_negative, positive, reached
from ..hsm.saving import Data, age, instant
from ..hsm.subjects import View
from ..loops import Controller
from ..loops.controller import reading
from ..loops.saving import load_controller, save_controller
from .modes import (
    Conditions,
    Latch,
    Moded,
    Named,
    all_of,
    named,
    refuse_reserved_events,
    ways_to_shutdown,
)

STALE = "stale measurement"


class Supervisor(Moded):
    """Runs a controller with operator modes, and takes the loop to a safe output on a fault.

    The commands `manual`, `auto`, `shutdown`, `start` and `trip` may come from any thread. They
    take effect in the next step.

    Args:
        tag: The loop's name: any text.
        safe_output: The command in startup and shutdown. By default 0, or the limit nearest to it.
        stale_after: Seconds of bad measurements, from the first, before the loop trips.
            None holds the command for ever.
        stale_in_manual: False lets an operator work in manual with a dead sensor.
        permissives: Guards of the supervisor that must all be true to leave startup.
        start_delay: The least time in startup, in seconds.
        interlocks: Guards of the supervisor, by name. One that is true trips the loop.
        shutdown_rate: Ramp to the safe output after `shutdown()`, in command units per second.
        trip_rate: The same after a trip. Without a rate the output steps at once.

    Attributes:
        output: The last command.
        measurement: The last measurement; NaN if it was bad.
        trip_cause: Why the loop tripped, until `start()`; otherwise None.
        error: The exception, if that was the cause.
    """

    __slots__ = (
        "_bad_since",
        "_run",
        "_setpoint",
        "_tracking",
        "_trip_request",
        "controller",
        "measurement",
        "output",
    )

    def __init__(
        self,
        tag: str,
        controller: Controller,
        setpoint: float,
        *,
        safe_output: float | None = None,
        stale_after: float | None = 5.0,
        stale_in_manual: bool = True,
        permissives: Conditions = (),
        start_delay: float = 0.0,
        interlocks: Conditions = (),
        shutdown_rate: float | None = None,
        trip_rate: float | None = None,
    ) -> None:
        if not isinstance(tag, str) or not tag.strip():
            raise ValueError(f"a tag must be text and not blank, not {tag!r}")
        _check_controller(tag, controller)
        self.tag = tag
        self.controller = controller
        self.setpoint = setpoint
        self.measurement = nan
        self.safe_output = controller.clip(0.0) if safe_output is None else safe_output
        self.output = self._safe_output
        never = stale_after in (None, inf)
        self.stale_after = inf if never else self._checked("stale_after", stale_after, not_negative)
        self._start_delay = self._checked("start_delay", start_delay, not_negative)
        self._shutdown_rate = self._checked_rate("shutdown_rate", shutdown_rate)
        self._trip_rate = self._checked_rate("trip_rate", trip_rate)
        self._bad_since: float | None = None
        self._ramped_at = -inf
        self._manual_value = self.output
        self._tracking = False  # a cascade's inner loop cannot follow, so the controller waits
        self._released = True  # a planner clears this until the loop's turn to start
        self._source_ready = True  # a ratio clears this while its source is bad
        self._planned = False
        chart = _chart(
            controller.chart,
            named("permissives", permissives),
            named("interlocks", interlocks),
            delayed=bool(start_delay),
            ramps=(bool(shutdown_rate), bool(trip_rate)),
            stale_in_manual=stale_in_manual,
        )
        super().__init__(tag, chart)
        controller._machine, controller._supervised = self._machine, True
        controller._updated_at = controller.t = -inf
        controller._built = controller._settings

    @property
    def setpoint(self) -> float:
        return self._setpoint

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self._setpoint = finite(f"{self.tag}: setpoint", value)

    @property
    def safe_output(self) -> float:
        return self._safe_output

    @safe_output.setter
    def safe_output(self, value: float) -> None:
        value = finite(f"{self.tag}: safe_output", value)
        if value != self.controller.clip(value):
            limits = self.controller.limits
            raise ValueError(f"{self.tag}: safe_output {value:g} is outside the limits {limits}")
        self._safe_output = value

    # These shape the chart, so they cannot change.
    start_delay = property(attrgetter("_start_delay"))
    shutdown_rate = property(attrgetter("_shutdown_rate"))
    trip_rate = property(attrgetter("_trip_rate"))

    def manual(self, value: float | None = None) -> None:
        """Set the command by hand, clipped to the limits. With no value, keep the present one."""
        self._machine.send("manual", self._checked_manual(value))

    def step(self, t: float, measurement: float | None = None) -> float:
        """One scan at `t` seconds. Returns the command, which is always finite."""
        run = self._run
        if type(t) is not float or not run.now.t < t < inf:
            t = check_time(t, run.now.t)
        if type(measurement) is not float or not -inf < measurement < inf:
            measurement = reading(measurement)
        self.measurement = measurement
        try:
            if measurement == measurement:  # not NaN
                self._bad_since = None
                self.controller.sense(t, self._setpoint, measurement)
            elif self._bad_since is None:
                self._bad_since = t
            run.step(t)
        except Exception as error:
            self._fail(error, t)
        if run.now.leaf.top == "auto":
            self.output = self.controller.output
        if run.news:
            run.announce()
        return self.output

    def __repr__(self) -> str:
        return f"<Supervisor {self.tag!r} in {self.state}, output {self.output:g}>"

    def _checked(self, name: str, value: Any, check: Callable[..., float]) -> float:
        return check(f"{self.tag}: {name}", value)

    def _checked_rate(self, name: str, rate: float | None) -> float | None:
        return None if rate is None else self._checked(name, rate, positive)

    def _checked_manual(self, value: float | None) -> float | None:
        return None if value is None else self._checked("the manual value", value, finite)

    def _save(self) -> Data:
        return {
            **super()._save(),
            "controller": save_controller(self.controller, self.t),
            "setpoint": self._setpoint,
            "output": self.output,
            "manual_value": self._manual_value,
            "tracking": self._tracking,
            "bad_for": age(self.t, self._bad_since),
            "ramped_ago": age(self.t, self._ramped_at),
        }

    def _load(self, data: Data, t: float) -> None:
        super()._load(data, t)
        load_controller(self.controller, data["controller"], t)
        self.setpoint = data["setpoint"]
        self.output = finite("output", data["output"])
        self._manual_value = finite("manual_value", data["manual_value"])
        self._tracking = data["tracking"]
        self._bad_since = None if data["bad_for"] is None else t - data["bad_for"]
        self._ramped_at = instant(t, data["ramped_ago"])

    def _start_over(self) -> None:
        super()._start_over()
        self.output = self._manual_value = self._safe_output
        self._bad_since = None
        self.controller._updated_at = self.controller.t = -inf

    def bench_scan(self, t: float) -> None:
        self.step(t, self.measurement)

    def bench_placed(self, t: float, spent: float) -> None:
        super().bench_placed(t, spent)
        self.controller.bench_placed(t, spent)
        self._ramped_at = t
        if isnan(self.measurement):
            self.measurement = self._setpoint

    def chart_view(self) -> View:
        return super().chart_view()._replace(name=self.tag)

    # Guards

    def _measured(self) -> bool:
        return self._bad_since is None

    def _stale(self) -> bool:
        return self._bad_since is not None and reached(self.t - self._bad_since, self.stale_after)

    def _cannot_control(self) -> bool:
        return self._bad_since is not None or self._tracking

    def _may_start(self) -> bool:
        return self._released and self._source_ready

    def _ramping(self) -> bool:
        return self.output != self._safe_output and not self.tripped

    # Actions

    def _request_manual(self, value: float | None) -> None:
        if value is not None or not self._manual_requested:
            self._manual_value = self.output if value is None else value
        self._manual_requested = True

    def _apply_manual(self) -> None:
        self.output = self._manual_value = self.controller.clip(self._manual_value)

    def _hand_over(self) -> None:
        self.controller.track(self.output)

    def _begin_control(self) -> None:
        if self.output == self._safe_output:
            self.controller.reset()
        else:  # restarted part of the way down a ramp
            self._hand_over()

    def _stop(self) -> None:
        self._manual_requested = False
        self._go_safe()

    def _begin_ramp(self) -> None:
        self._ramped_at = self.t

    def _go_safe(self) -> None:
        rate = self.trip_rate if self.tripped else self.shutdown_rate
        gap = self._safe_output - self.output
        most = rate * (self.t - self._ramped_at) if rate else inf
        self.output = self._safe_output if abs(gap) <= most else self.output + copysign(most, gap)
        self._ramped_at = self.t


def _check_controller(tag: str, controller: Controller) -> None:
    if not isinstance(controller, Controller) or not isinstance(
        getattr(controller, "chart", None), Chart
    ):
        raise ValueError(f"{tag}: the controller must be a Controller with a chart")
    if not hasattr(controller, "_settings"):
        raise ValueError(f"{tag}: {type(controller).__name__} must call super().__init__()")
    if controller._supervised:
        raise ValueError(f"{tag}: this controller already has a supervisor; give each its own")


@functools.lru_cache(maxsize=64)  # a thousand loops of one kind share one chart
def _chart(
    control: Chart,
    permissives: Named,
    interlocks: Named,
    *,
    delayed: bool,
    ramps: tuple[bool, bool],  # after a shutdown, and after a trip
    stale_in_manual: bool,
) -> Chart:
    refuse_reserved_events(control)
    loop = Supervisor
    leave = [loop._begin_ramp] if any(ramps) else []
    stale = guard(loop._stale, label=lambda s: f"no measurement for {s.stale_after:g} s")
    cleared = all_of(guard(loop._may_start), permissives)
    if delayed:
        cleared &= after("start_delay")
    return Chart(
        "Supervisor",
        initial="startup",
        states=[
            State("startup", during=loop._go_safe),
            State(
                "auto", chart=control, model="controller", pause=loop._cannot_control, on_exit=leave
            ),
            State("manual", on_enter=loop._apply_manual, during=loop._apply_manual, on_exit=leave),
            State("shutdown", on_enter=loop._stop, during=loop._go_safe),
        ],
        transitions=[
            *ways_to_shutdown(interlocks, loop._ramping if ramps[0] else None),
            Transition(
                ["auto", "manual"] if stale_in_manual else "auto",
                "shutdown",
                when=stale,
                action=Latch(STALE),
            ),
            Transition("shutdown", "startup", on="start", action=loop._clear_trip),
            Transition("startup", "manual", when=loop._wants_manual & cleared),
            Transition(
                "startup", "auto", when=loop._measured & cleared, action=loop._begin_control
            ),
            Transition("auto", "manual", on="manual", action=loop._request_manual),
            # A request is kept, not acted on at once, so one bad sample cannot swallow it.
            Transition(["startup", "manual"], None, on="auto", action=loop._request_auto),
            Transition(
                "manual",
                "auto",
                when=~guard(loop._wants_manual) & loop._measured,
                action=loop._hand_over,
            ),
            Transition("startup", None, on="manual", action=loop._request_manual),
            Transition(
                "manual", None, on="manual", action=[loop._request_manual, loop._apply_manual]
            ),
        ],
    )
