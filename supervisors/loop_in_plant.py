"""The side of a supervisor that a planner, a snapshot and the test kit deal with."""

from __future__ import annotations

import logging
from math import inf, isnan, nan
from sys import float_info
from typing import Any

from ..hsm.quantities import finite, reading
from ..hsm.saving import Data, age, decode, encode, instant, is_unsaved
from ..hsm.subjects import View
from ..loops.downstream import Downstream
from ..loops.settings import Limits, bounds
from .loop_modes import LoopModes, Orders, Shape
from .setpoint import Setpoint

_log = logging.getLogger("holdband")


class LoopInPlant(LoopModes):
    def __init__(self, tag: str, shape: Shape, setpoint: Setpoint, valid: Limits) -> None:
        self.tag = tag
        self.measurement = nan
        self._shape, self._setpoint = shape, setpoint
        low, high = bounds(valid, f"{tag}: valid")
        self._lowest, self._highest = max(low, -float_info.max), min(high, float_info.max)
        self._retunes: list[dict[str, Any]] = []
        self._in_plant = False
        super().__init__(tag, shape)
        self.controller.submit_to(self._machine)

    # For a planner

    def has_planner(self) -> bool:
        return self._in_plant

    def join_planner(self, *, can_rest: bool) -> None:
        self._in_plant = True
        if can_rest:  # that takes one more state
            before = self._run
            self._take_chart(self._chart(self._shape._replace(can_rest=True)))
            self._run.queue, self._run.listeners = before.queue, before.listeners
            self.controller.submit_to(self._machine)

    def standing_orders(self) -> Orders:
        return self._orders

    def follow_orders(self, orders: Orders) -> None:
        self._orders, self._waiting = orders, not orders.downstream.following
        self.controller.heed_downstream(orders.downstream)

    def take_feed(self, setpoint: float | None, shift: float) -> None:
        if setpoint is not None:
            self._setpoint.aim(self._setpoint.clipped(setpoint))
        if shift:
            self.controller.shift_feedforward(finite("a feedforward", shift))

    def valid_range(self) -> tuple[float, float] | None:
        everything = (-float_info.max, float_info.max)
        return (
            None if (self._lowest, self._highest) == everything else (self._lowest, self._highest)
        )

    def valid_reading(self, value: object) -> float:
        """As a float; NaN if it is bad."""
        number = reading(value)
        return number if self._lowest <= number <= self._highest else nan

    def setpoint_plan(self) -> Setpoint:
        return self._setpoint

    def is_driving(self) -> bool:
        """Whether its command means something: it runs, or is still ramping down."""
        return self._run.now.leaf.top in ("auto", "manual") or self.output != self._safe_output

    def is_about_to_run(self, t: float, measurement: float) -> bool:
        """Take its commands, but stay in startup. Returns whether a step would now leave that."""
        orders, run = self._orders, self._run
        try:
            self._take_sample(t, measurement)
            self._orders = orders._replace(released=False)
            run.prepare(t)
            self._orders = orders
            ways = [
                e for e in run.now.leaf.edges if e.target and e.target.name in ("auto", "manual")
            ]
            return run.now.leaf.top == "startup" and any(map(run.guards.passes, ways))
        except Exception as error:
            self._orders = orders
            self.trip_on_error(error, t)
            return False

    def _take_sample(self, t: float, measurement: float) -> None:
        """`measurement` is valid or NaN."""
        self.measurement = measurement
        if self._retunes:
            self._apply_retunes()
        if self._setpoint.rate and self.t > -inf:
            self._setpoint.advance(t - self.t)
        if measurement == measurement:
            self._bad_since = None
            self.controller.sense(t, self._setpoint.working, measurement)
        elif self._bad_since is None:
            self._bad_since = t

    def _apply_retunes(self) -> None:
        while self._retunes:
            try:
                self.controller.retune(**self._retunes.pop(0))
            except ValueError as error:  # it was sound when it was asked for
                _log.error("%s: a retuning no longer fits, and is dropped: %s", self.tag, error)

    # For snapshots and the test kit

    def save_state(self) -> Data:
        setpoint, downstream = self._setpoint, self._orders.downstream
        retunes = [
            {name: [*v] if isinstance(v, tuple) else v for name, v in changes.items()}
            for changes in self._retunes.copy()
        ]
        return {
            **super().save_state(),
            "controller": self.controller.save_state(self.t),
            "setpoint": setpoint.target,
            "working_setpoint": setpoint.working,
            "output": self.output,
            "manual_value": self._manual_value,
            "downstream": [encode("downstream", value) for value in downstream],
            "retunes": [
                {n: encode(f"the new {n}", v) for n, v in each.items()} for each in retunes
            ],
            "bad_for": age(self.t, self._bad_since),
            "ramped_ago": age(self.t, self._ramped_at),
        }

    def load_state(self, data: Data, t: float) -> None:
        super().load_state(data, t)
        self.follow_orders(
            self._orders._replace(downstream=Downstream(*map(decode, data["downstream"])))
        )
        self.controller.load_state(data["controller"], t)
        setpoint = self._setpoint  # whose limits may have been narrowed since
        setpoint.working = setpoint.clipped(data["working_setpoint"])
        setpoint.aim(setpoint.clipped(data["setpoint"]))
        self.output = finite("output", data["output"])
        self._manual_value = finite("manual_value", data["manual_value"])
        retunes = (each for each in data["retunes"] if not any(map(is_unsaved, each.values())))
        self._retunes = [{n: decode(v) for n, v in each.items()} for each in retunes]
        self._bad_since = None if data["bad_for"] is None else t - data["bad_for"]
        self._ramped_at = instant(t, data["ramped_ago"])

    def start_over(self) -> None:
        super().start_over()
        self.output = self._manual_value = self._safe_output
        self._bad_since = None
        self.controller.forget_samples()

    def bench_placed(self, t: float, spent: float) -> None:
        super().bench_placed(t, spent)
        self.controller.bench_placed(t, spent)
        self._ramped_at = t
        if isnan(self.measurement):
            self.measurement = self._setpoint.working

    def chart_view(self) -> View:
        return super().chart_view()._replace(name=self.tag)
