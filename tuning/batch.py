"""Thousands of candidate controllers simulated side by side in NumPy, for the search alone.

A property test holds this equal to the real controllers, which give every reported figure.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..loops import ArzenPI, BandPI, Controller, DurandMarchandPI
from ..loops.band import EDGE
from ..loops.settings import bounds
from ..plants.instruments import Probe, Sensor
from ..traces.arrays import Array
from .problem import SMALL_MOVE, Problem, Trial
from .process import sampled

FAMILIES = ("BandPI", "ArzenPI", "DurandMarchandPI")
# A candidate is a row of: k, ti, the dwell or period in samples, and two more. For the band PI
# those are the inner band as a share and `confirm` in samples; else e_lim, and h_max in periods.


def keywords(problem: Problem, family: str, row: Array) -> dict[str, Any]:
    k, ti, samples, fourth, fifth = row.tolist()
    wait = round(samples * problem.dt, 9)
    chosen: dict[str, Any] = {"k": k, "ti": ti}
    if family == "BandPI":
        chosen |= {"band": problem.band, "dwell": wait}
        optional = {
            "band_floor": problem.band_floor,
            "inner_band": round(fourth * problem.band, 9) if fourth < 1 else 0,
            "confirm": round(fifth * problem.dt, 9),
        }
    else:
        chosen |= {"e_lim": fourth, "h_max": round(fifth * wait, 9), "period": wait}
        optional = {}
    optional |= {"bias": problem.rest_command}
    chosen |= {name: value for name, value in optional.items() if value}
    return chosen | ({"limits": problem.limits} if problem.limits else {})


def build(family: str, options: dict[str, Any]) -> Controller:
    makers: Any = dict(zip(FAMILIES, (BandPI.standard, ArzenPI, DurandMarchandPI), strict=True))
    controller: Controller = makers[family](**options)
    return controller


class Outcome(NamedTuple):
    """Each has a row for each trial, and a column for each candidate."""

    updates: Array
    iae: Array
    overshoot: Array
    late_reversals: Array


class _BandTrigger:
    integrate_first = False

    def __init__(self, problem: Problem, rows: Array, shape: tuple[int, int]) -> None:
        self._problem = problem
        k, ti, self._wait, share, self._confirm = rows.T
        self._inner = share if problem.band else np.ones_like(share)
        self._ki = k / ti * self._wait * problem.dt
        self._out = np.zeros(shape, bool)
        self._side, self._since, self._last = (
            np.zeros(shape),
            np.full(shape, -np.inf),
            np.zeros(shape),
        )

    def __call__(self, k: int, error: Array, setpoint: Array) -> tuple[Any, Array]:
        problem, size = self._problem, np.abs(error)
        width = np.maximum(
            problem.band / 100 * np.maximum(np.abs(setpoint), 1e-4), problem.band_floor
        )
        ends = size > width * EDGE
        if self._confirm.any():
            side = np.sign(error) * ends
            self._since[(side != self._side) & (k > 0)] = k
            self._side = side
            ends &= k - self._since >= self._confirm
        due = self._out & (k - self._last >= self._wait)
        begins = due & (size <= width * self._inner * EDGE)
        update = (due ^ begins) | (ends & ~self._out)
        self._out = (self._out ^ begins) | update
        self._last[update] = k
        return update, self._ki * error


class _CrossingTrigger:
    def __init__(
        self, problem: Problem, rows: Array, shape: tuple[int, int], forgets: bool
    ) -> None:
        self.integrate_first, self._dt = forgets, problem.dt
        k, ti, self._wait, self._e_lim, periods = rows.T
        self._ki, self._most = k / ti, periods * self._wait
        self._old, self._last = np.zeros(shape), np.zeros(shape) - self._wait

    def __call__(self, k: int, error: Array, setpoint: Array) -> tuple[Any, Array]:
        gap = k - self._last
        update, overdue = np.abs(error - self._old) > self._e_lim, gap >= self._most
        h_act, period = gap * self._dt, self._wait * self._dt
        he = h_act * error
        if self.integrate_first:
            forgotten = (h_act * np.exp(period - h_act) - period) * self._e_lim + period * error
            he = np.where(overdue, forgotten, he)
        else:
            update |= overdue
        update &= gap >= self._wait
        self._old[update], self._last[update] = error[update], k
        return update, self._ki * he


def run_batch(problem: Problem, family: str, rows: Array, trials: list[Trial]) -> Outcome:
    samples, shape = trials[0].samples, (len(trials), len(rows))
    trigger = (
        _BandTrigger(problem, rows, shape)
        if family == "BandPI"
        else _CrossingTrigger(problem, rows, shape, family == "DurandMarchandPI")
    )
    setpoints = _steps([t.setpoints for t in trials], samples, problem.rest_measurement)
    loads = _steps([t.loads for t in trials], samples, 0.0) - problem.rest_command
    noises = np.array([_noise(problem, trial) for trial in trials]).T[:, :, None]
    grain = problem.sensor(trials[0]).resolution
    in_first_step = np.zeros_like(setpoints)
    for column, trial in enumerate(trials):
        in_first_step[trial.first_step, column] = np.sign(problem.step)
    plant, law = _Plant(problem, trials, shape), _Law(problem, rows[:, 0], shape)
    updates, iae, peak, reversals, heading = np.zeros((5, *shape))
    with np.errstate(all="ignore"):  # unstable candidates overflow, and lose
        for k in range(samples):
            actual = plant.output + problem.rest_measurement
            measured = actual + noises[k]
            error = setpoints[k] - (np.round(measured / grain) * grain if grain else measured)
            update, increment = trigger(k, error, setpoints[k])
            before = law.output
            law.update(update, error, increment, trigger.integrate_first)
            plant.step(law.output + loads[k])
            updates += update
            excess = actual - setpoints[k]
            iae += np.abs(excess)
            np.maximum(peak, excess * in_first_step[k], out=peak)
            if k >= samples // 2:
                move = law.output - before
                way = np.sign(move) * (np.abs(move) > SMALL_MOVE * abs(problem.command_step))
                reversals += way * heading < 0
                heading = np.where(way != 0, way, heading)
    return Outcome(updates, iae * problem.dt, 100 * peak / abs(problem.step), reversals)


class _Law:
    """`PID._update`, with its anti-windup."""

    def __init__(self, problem: Problem, kp: Array, shape: tuple[int, int]) -> None:
        self._kp, self._bias, self._limited = kp, problem.rest_command, problem.limits is not None
        self._low, self._high = bounds(problem.limits)
        self._integral = np.zeros(shape)
        self.output = np.clip(self._integral + self._bias, self._low, self._high)

    def update(self, where: Any, error: Array, increment: Array, integrate_first: bool) -> None:
        push = self._kp * error
        output = wanted = self._bias + (push + self._integral) + increment * integrate_first
        if self._limited:
            stuck = (push < 0) & (np.minimum(self.output, wanted) >= self._high)
            stuck |= (push > 0) & (np.maximum(self.output, wanted) <= self._low)
            shift = np.where(stuck, self.output + np.copysign(increment, push) - wanted, 0.0)
            wanted = wanted + shift
            output = np.minimum(np.maximum(wanted, self._low), self._high)
            increment = shift + increment * ((wanted - output) * increment <= 0)
        self._integral += increment * where
        self.output = np.where(where, output, self.output)


class _Plant:
    def __init__(self, problem: Problem, trials: list[Trial], shape: tuple[int, int]) -> None:
        forms = [sampled(trial.model, problem.dt) for trial in trials]
        self._delays = np.array([whole for whole, _ in forms])
        self._weights = np.array([weights for _, weights in forms]).T[:, :, None]
        self._ring = np.zeros((self._delays.max() + 1, *shape))
        self._trials, self._k = np.arange(len(trials)), 0
        self.output, self._before, self._u1, self._u2 = np.zeros((4, *shape))

    def step(self, command: Array) -> None:
        self._k = (self._k + 1) % len(self._ring)
        self._ring[self._k] = command
        u = self._ring[self._k - self._delays, self._trials]
        a1, a2, b0, b1, b2 = self._weights
        output = a1 * self.output + a2 * self._before + b0 * u + b1 * self._u1 + b2 * self._u2
        self.output, self._before, self._u1, self._u2 = output, self.output, u, self._u1


def _steps(profiles: list[dict[int, float]], samples: int, initial: float) -> Array:
    values = np.full((samples, len(profiles), 1), float(initial))
    for column, profile in enumerate(profiles):
        for k, value in profile.items():
            values[k:, column] = value
    return values


def _noise(problem: Problem, trial: Trial) -> list[float]:
    probe = Probe(Sensor(noise=problem.sensor(trial).noise), "y", trial.seed or 0)
    return [probe.read(0.0, problem.dt, 0.0, 0.0) for _ in range(trial.samples)]
