"""What a tuning must achieve, and the runs by which it is judged."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..hsm.quantities import finite, not_negative, positive
from ..loops import Controller, PeriodicPID
from ..loops.settings import Limits, bounds
from ..plants import LinearPlant, Sensor, simulate
from ..supervisors import Supervisor
from ..traces import LoopTrace
from ..traces.arrays import Array
from .process import Model

MAX_MS = 1.6
MISMATCH = 0.2
HUNTING = 3  # reversals of the command, long after the last upset
SMALL_MOVE = 1e-4  # of the command's step; smaller ones are a dying transient
STEPS_PER_SCALE = 100  # a faster scan is simulated more coarsely


class Trial(NamedTuple):
    """One run. Setpoints and loads are steps, by sample number."""

    model: Model
    samples: int
    setpoints: dict[int, float]
    loads: dict[int, float]
    seed: int | None  # None for no noise

    @property
    def first_step(self) -> slice:
        """The samples in which overshoot is judged: up to the next step or load."""
        return slice(*sorted([*self.setpoints, *self.loads])[:2])


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The loop to be tuned. `tune` says what each field means."""

    model: Model
    period: float
    setpoint: float
    band: float
    band_floor: float = 0.0
    noise: float = 0.0
    resolution: float = 0.0
    rest_command: float = 0.0
    rest_measurement: float = 0.0
    limits: Limits = None
    present: tuple[float, float] | None = None
    max_overshoot: float = 5.0
    iae_allowance: float = 0.0

    def __post_init__(self) -> None:
        positive("period", self.period)
        for name in ("band", "band_floor", "noise", "resolution", "max_overshoot", "iae_allowance"):
            not_negative(name, getattr(self, name))
        half_width = max(self.band / 100 * abs(finite("setpoint", self.setpoint)), self.band_floor)
        if abs(self.step) <= half_width:
            raise ValueError(
                f"the plant rests at {self.rest_measurement:g}; give a setpoint further off"
            )
        if not self._reaches(self.setpoint):
            raise ValueError(f"the setpoint {self.setpoint:g} is out of reach within {self.limits}")
        if self.present and (finite("k", self.present[0]) * self.model.gain <= 0):
            raise ValueError("the present k must have the sign of the plant's gain")
        if self.period > self.scale:
            raise ValueError(f"a period of {self.period:g} s is too slow for this plant")

    @property
    def step(self) -> float:
        return self.setpoint - self.rest_measurement

    @property
    def scale(self) -> float:
        """The plant's own unit of time."""
        model = self.model
        if model.tau is None:
            return max(4 * model.delay, 10 * self.period)
        return model.tau + model.tau2 + model.delay

    @property
    def command_step(self) -> float:
        return self.step / self.model.gain / (self.scale if self.model.tau is None else 1)

    @cached_property
    def dt(self) -> float:
        return self.period * math.ceil(self.scale / STEPS_PER_SCALE / self.period)

    @property
    def noisy(self) -> bool:
        return self.noise > 0

    @property
    def reference_gains(self) -> tuple[float, float]:
        return self.present or self.model.simc(self.dt)

    def reference(self) -> Controller:
        k, ti = self.reference_gains
        return PeriodicPID(k, ti, period=self.dt, bias=self.rest_command, limits=self.limits)

    def trials(self, seed: int | None) -> list[Trial]:
        """The paper's Cases I and II, on this plant's scales: two steps; a step and a load."""
        at, further = self._sample, self.setpoint + self.step
        second = further if self._reaches(further) else self.setpoint - self.step / 2
        load = {at(12): 0.1 * self.command_step}
        return [
            Trial(self.model, at(20), {at(1): self.setpoint, at(10): second}, {}, seed),
            Trial(self.model, at(20), {at(2): self.setpoint}, load, seed),
        ]

    def stress_trials(self) -> list[Trial]:
        """A step and a load, then a long wait; on the model, and with it off in each direction."""
        at = self._sample
        corners = [(1.0, 1.0, 1.0), *itertools.product((1 - MISMATCH, 1 + MISMATCH), repeat=3)]
        return [
            Trial(model, at(40), {0: self.setpoint}, {at(8): 0.1 * self.command_step}, None)
            for model in dict.fromkeys(self.model.scaled(*corner) for corner in corners)
        ]

    def sensor(self, trial: Trial) -> Sensor:
        return (
            Sensor() if trial.seed is None else Sensor(noise=self.noise, resolution=self.resolution)
        )

    def run(self, controller: Controller, trial: Trial) -> LoopTrace:
        """One trial through the real controller and the real simulator."""
        plant = LinearPlant(
            trial.model.transfer_function(),
            ["y"],
            ["y"],
            rest_inputs={"y": self.rest_command},
            rest_outputs={"y": self.rest_measurement},
        )
        return simulate(
            Supervisor("y", controller, self.rest_measurement),
            plant,
            duration=trial.samples * self.dt,
            dt=self.dt,
            setpoints={"y": {k * self.dt: value for k, value in trial.setpoints.items()}},
            disturbances={"y": {k * self.dt: value for k, value in trial.loads.items()}},
            sensors={"y": self.sensor(trial)},
            seed=trial.seed or 0,
        )["y"]

    def late_reversals(self, command: Array) -> int:
        moves = np.diff(command[len(command) // 2 - 1 :])
        signs = np.sign(moves[np.abs(moves) > SMALL_MOVE * abs(self.command_step)])
        return int((np.diff(signs) != 0).sum())

    def _sample(self, scales: float) -> int:
        return round(scales * self.scale / self.dt)

    def _reaches(self, level: float) -> bool:
        low, high = bounds(self.limits)
        needed = self.rest_command + 1.1 * (level - self.rest_measurement) / self.model.gain
        return self.model.tau is None or low <= needed <= high
