"""The time-triggered PID, and what all controllers with a nominal sample time share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self, TypedDict, Unpack

from ..hsm import Chart, State, Transition, after
from ..hsm.quantities import positive
from .pid import PID, PIDSettings, parallel_gains
from .settings import Limits, Setting


class SampledOptions(TypedDict, total=False):
    bias: float
    limits: Limits
    rate_limit: float | None
    slack: float


@dataclass(slots=True, kw_only=True, eq=False, repr=False)
class SampledSettings(PIDSettings):
    period: float

    @property
    def interval(self) -> float:
        return self.period

    def check(self) -> None:
        positive("period", self.period)
        PIDSettings.check(self)


class PeriodicPID(PID):
    """A PID that updates once a `period` (seconds), whatever the error:

        command = clip(bias + k e + u_I - k td dx/dt);  u_I += k / ti * period * e

    `ti` and `td` are in seconds. The derivative acts on the measurement x, through a filter with
    the time constant `derivative_filter`, by default td / 10. The options are as in BandPI.
    """

    _settings: SampledSettings
    period = Setting[float]()

    def update(self) -> None:
        self._update(self._settings.ki * self._settings.period * self.error)

    chart = Chart(
        "PeriodicPID",
        initial="pidInit",
        states=[State("pidInit", on_enter=PID.initialise), State("pidEnabled", on_enter=update)],
        transitions=[
            Transition("pidInit", "pidEnabled", when=PID.rested),
            Transition("pidEnabled", "pidEnabled", when=after("wait")),
        ],
    )

    def __init__(
        self,
        k: float,
        ti: float,
        td: float = 0.0,
        *,
        period: float,
        derivative_filter: float | None = None,
        **options: Unpack[SampledOptions],
    ) -> None:
        kp, ki, kd = parallel_gains(k, ti, td)
        self._begin(
            SampledSettings(
                kp=kp, ki=ki, kd=kd, period=period, derivative_filter=derivative_filter, **options
            )
        )

    @classmethod
    def parallel(
        cls,
        kp: float,
        ki: float,
        kd: float = 0.0,
        *,
        period: float,
        derivative_filter: float | None = None,
        **options: Unpack[SampledOptions],
    ) -> Self:
        """The same with independent gains: `ki` is per second, and `kd` is in seconds."""
        pid = cls(0.0, math.inf, period=period, derivative_filter=derivative_filter, **options)
        pid.retune(kp=kp, ki=ki, kd=kd)
        return pid
