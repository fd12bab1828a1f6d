"""From a model or a log to a controller line that can be pasted."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean
from typing import Any, TypedDict, Unpack

import numpy as np

from ..loops import Controller
from ..loops.settings import Limits
from ..plants.simulation import Progress
from ..traces import Log
from ..traces.arrays import Array
from ..traces.logs.columns import Column
from .analysis import resolution, round_up
from .batch import build, keywords
from .identification import Identification, identify
from .jobs import run_all
from .problem import HUNTING, MAX_MS, Problem
from .process import Model
from .search import Job, evolve, sensitivity

HOLDING = "auto.pidEnabled.ErrorInRange"
SELDOM = 25.0  # percent of the time
SEARCHES = 2  # independent ones, so that the result is the same on any executor


class Goals(TypedDict, total=False):
    period: float
    setpoint: float
    band: float
    band_floor: float
    noise: float
    resolution: float
    limits: Limits
    present: tuple[float, float]
    max_overshoot: float
    iae_allowance: float


@dataclass(frozen=True)
class Score:
    """One trial through the real controller; under noise, a mean over unsearched seeds."""

    updates: float
    held: float  # the percent of the time in ErrorInRange
    iae: float
    overshoot: float


@dataclass(frozen=True)
class Tuning:
    """`missed` lists the limits that even the best candidate breaks; it is empty on success."""

    family: str
    parameters: dict[str, Any]
    missed: list[str]
    scores: list[Score]  # two setpoint steps; a step and a load
    reference: list[Score]  # the periodic PI on the same
    ms: float
    problem: Problem
    cloud: Array = field(repr=False)
    identification: Identification | None = field(default=None, repr=False)
    notes: list[str] = field(default_factory=list)

    @property
    def line(self) -> str:
        """Python that builds the controller."""
        name = "BandPI.standard" if self.family == "BandPI" else self.family
        shown = (
            f"{key}={value:.10g}" if key != "limits" else f"{key}={_limits_text(value)}"
            for key, value in self.parameters.items()
        )
        return f"{name}({', '.join(shown)})"

    @property
    def saving(self) -> float:
        """The percent of the periodic PI's updates that are saved."""
        ours, theirs = (sum(s.updates for s in each) for each in (self.scores, self.reference))
        return 100 * (1 - ours / theirs)

    def controller(self) -> Controller:
        return build(self.family, self.parameters)


def tune(
    source: Model | Log | str | os.PathLike[str],
    *,
    command: Column | None = None,
    measurement: Column | None = None,
    initial_command: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **goals: Unpack[Goals],
) -> Tuning:
    """The band PI with the fewest updates that is no worse than a periodic PI.

    Args:
        source: A Model, or a log in which the command moves.
        initial_command: The command before a log that starts after its step.
        period: The scan period; by default the log's, or a twentieth of lag plus delay.
        setpoint: Where the trials step to; by default three quarters of the log's move, or 1.
        band, band_floor, noise, resolution: As in BandPI and Sensor; by default from the log.
        limits: Of the command. For a log whose command is within 0 to 100, that is the default.
        present: Your periodic PI's (k, ti), to compare with; by default SIMC's.
        max_overshoot: In percent; 5 by default.
        iae_allowance: The percent by which the IAE may exceed the periodic PI's; 0 by default.
    """
    notes: list[str] = []
    found = None
    if isinstance(source, Model):
        known = _model_defaults(source)
    else:
        log = source if isinstance(source, Log) else Log(source)
        columns = log.require("command", command), log.require("measurement", measurement)
        (t, u, y), notes = log.complete(*columns)
        found = identify(t, u, y, initial_command)
        known = _log_defaults(found, t, y, goals.get("setpoint"))
    if unknown := goals.keys() - Goals.__annotations__.keys():
        raise TypeError(f"tune() has no argument {unknown.pop()!r}")
    problem = Problem(**{**known, **goals})
    if problem.model.tau is None:
        notes.append(
            "On an integrating plant a band PI never comes to rest: it drifts across its band, "
            "perhaps more slowly than these trials can show."
        )
    tuning = solve(problem, "BandPI", seed, executor, progress)
    if fmean(score.held for score in tuning.scores) < SELDOM:
        notes.append(
            "It seldom holds: the saving comes from its dwell, and like the periodic PI it keeps "
            "moving with the sensor's noise. A wider band and --iae-allowance buy a quieter one."
        )
    return replace(tuning, identification=found, notes=notes)


def solve(
    problem: Problem,
    family: str,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Tuning:
    first = 10 * seed
    seen = (first, first + 1) if problem.noisy else (first,)
    unseen = range(first + 2, first + 7) if problem.noisy else seen
    allowed = 1 + problem.iae_allowance / 100
    limits = np.array([score.iae * allowed for score in _scores(problem, problem.reference, seen)])
    jobs = [Job(problem, family, SEARCHES * seed + i, seen, limits) for i in range(SEARCHES)]
    results = run_all(evolve, jobs, executor, progress)
    best = min(results, key=lambda result: result.score).best
    parameters = keywords(problem, family, best)
    make = partial(build, family, parameters)
    scores, reference = _scores(problem, make, unseen), _scores(problem, problem.reference, unseen)
    ms = float(sensitivity(problem, family, best[None])[0])
    worst = max(ours.iae / theirs.iae for ours, theirs in zip(scores, reference, strict=True))
    overshoot = max(score.overshoot for score in scores)
    stress = problem.stress_trials()
    hunts = sum(problem.late_reversals(problem.run(make(), t).command) >= HUNTING for t in stress)
    checks = [
        (worst > allowed, f"its IAE is {worst - 1:.1%} over the periodic PI's"),
        (overshoot > problem.max_overshoot, f"it overshoots by {overshoot:.1f} %"),
        (ms > MAX_MS, f"its peak sensitivity is {ms:.2f}"),
        (hunts > 0, f"it hunts on {hunts} of {len(stress)} plants within 20 % of the model"),
    ]
    missed = [text for broken, text in checks if broken]
    cloud = np.concatenate([result.cloud for result in results])
    return Tuning(family, parameters, missed, scores, reference, ms, problem, cloud)


def _scores(problem: Problem, make: Callable[[], Controller], seeds: Sequence[int]) -> list[Score]:
    scores = []
    for trials in zip(*map(problem.trials, seeds), strict=True):
        runs = [problem.run(make(), trial) for trial in trials]
        peaks = [(r.actual[trials[0].first_step] - problem.setpoint) / problem.step for r in runs]
        scores.append(
            Score(
                updates=fmean(run.updated.sum() for run in runs),
                held=fmean(100 * np.mean(run.state == HOLDING) for run in runs),
                iae=fmean(run.metrics().iae for run in runs),
                overshoot=fmean(max(0.0, 100 * peak.max()) for peak in peaks),
            )
        )
    return scores


def _model_defaults(model: Model) -> dict[str, Any]:
    scale = (model.tau or 0.0) + model.tau2 + model.delay
    return {"model": model, "period": _short(scale / 20, 1) or 1.0, "setpoint": 1.0, "band": 0.5}


def _log_defaults(
    found: Identification, t: Array, y: Array, setpoint: float | None
) -> dict[str, Any]:
    fit, step = found.best, resolution(y)
    # From one sample to the next the model's error hardly changes, so what is left is noise.
    scatter = float(np.diff(found.measurement - fit.fitted).std() / math.sqrt(2))
    moves = fit.fitted - fit.rest
    if setpoint is None:
        setpoint = _short(fit.rest + 0.75 * moves[np.abs(moves).argmax()], 3)
    percent = found.command.min() >= 0 and 1 < found.command.max() <= 100
    return {
        "model": fit.model,
        "period": _short(float(np.median(np.diff(t))), 2),
        "setpoint": setpoint,
        "band": max(0.5, round_up(400 * scatter / abs(setpoint))) if setpoint else 0.5,
        "band_floor": round_up(step if setpoint else max(step, 4 * scatter)),
        "noise": math.sqrt(max(scatter**2 - step**2 / 12, scatter**2 / 4)),
        "resolution": step,
        "rest_command": _short(found.initial_command, 6),
        "rest_measurement": fit.rest,
        "limits": (0.0, 100.0) if percent else None,
    }


def _short(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _limits_text(limits: Sequence[float | None]) -> str:
    return (
        "("
        + ", ".join(f"{x:g}" if x is not None and math.isfinite(x) else "None" for x in limits)
        + ")"
    )
