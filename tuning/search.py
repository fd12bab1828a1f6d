"""A seeded evolutionary search for the fewest updates within the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..traces.arrays import Array
from .batch import run_batch
from .problem import HUNTING, MAX_MS, Problem
from .process import peak_sensitivity

GENERATIONS = 7
PARENTS = 30
NARROWEST = 0.005  # inner band, as a share; a high gain can hold only when very near the setpoint
WORK = 1_200_000  # candidates times samples in a generation, which bounds the time taken
NOISE_MARGIN = 0.98  # on the limits, so that they hold on noise that the search did not see


class Job(NamedTuple):
    problem: Problem
    family: str
    seed: int
    noise_seeds: tuple[int | None, ...]
    iae_limits: Array  # one for each trial


class Found(NamedTuple):
    best: Array
    score: float
    # A row for each candidate: its updates, its IAE, and whether it was within the limits tried.
    cloud: Array


def evolve(job: Job) -> Found:
    problem, rng = job.problem, np.random.default_rng(job.seed)
    count = min(2000, WORK // problem.trials(None)[0].samples // len(job.noise_seeds))
    parents, scores, clouds = np.empty((0, 5)), np.empty(0), []
    for generation in range(GENERATIONS):
        rows = _random(job, rng, 6 * count if generation == 0 else count)
        if generation:
            rows = np.r_[rows[: count // 4], _mutated(parents, rng, 3 * count, 0.3 / generation)]
        rows = _allowed(job, rng.permutation(np.unique(_tidy(job, rows), axis=0)))[:count]
        if not len(rows):
            continue
        score, cloud = _judge(job, rows)
        # Only the most promising are worth the long runs with a wrong model.
        top = np.argsort(score, kind="stable")[: max(PARENTS, count // 8)]
        stress = run_batch(problem, job.family, rows[top], problem.stress_trials())
        hunts = ((stress.late_reversals >= HUNTING) | ~np.isfinite(stress.iae)).mean(axis=0)
        cloud[top[hunts > 0], 2] = 0
        clouds.append(cloud)
        score = score[top] + 1e6 * hunts * 0.1 + 1e5 * (hunts > 0)
        parents, index = np.unique(np.r_[parents, rows[top]], axis=0, return_index=True)
        scores = np.r_[scores, score][index]
        keep = np.argsort(scores, kind="stable")[:PARENTS]
        parents, scores = parents[keep], scores[keep]
    if not clouds:
        raise ValueError(f"no gains were found with a peak sensitivity of {MAX_MS} or less")
    return Found(parents[0], float(scores[0]), np.concatenate(clouds))


def _judge(job: Job, rows: Array) -> tuple[Array, Array]:
    problem = job.problem
    trials = [trial for seed in job.noise_seeds for trial in problem.trials(seed)]
    outcome = run_batch(problem, job.family, rows, trials)
    updates, iae, overshoot = (
        np.nan_to_num(figure, nan=1e9, posinf=1e9).reshape(-1, 2, len(rows)).mean(axis=0)
        for figure in outcome[:3]
    )
    margin = NOISE_MARGIN if problem.noisy else 1.0
    share = iae / job.iae_limits[:, None]
    excess = np.maximum(share - margin, 0).sum(axis=0)
    excess += np.maximum(overshoot.max(axis=0) - margin**5 * problem.max_overshoot, 0) / 20
    score = updates.sum(axis=0) + share.mean(axis=0) + 1e6 * excess + 1e5 * (excess > 0)
    if job.family == "BandPI":  # an option must save an update or two to be worth having
        score += 1.5 * (rows[:, 3] < 1) + 1.5 * (rows[:, 4] > 0)
    return score, np.c_[updates.sum(axis=0), iae.sum(axis=0), excess == 0]


def _random(job: Job, rng: np.random.Generator, count: int) -> Array:
    problem = job.problem
    k, ti = problem.model.simc(problem.dt)

    def spread(low: float, high: float) -> Array:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    waits = spread(0.7, max(2.0, 1.5 * problem.scale / problem.dt))
    if job.family == "BandPI":
        confirm = (spread(1, problem.scale / problem.dt + 1) - 1) * rng.integers(2, size=count)
        extras = [spread(NARROWEST, 5), confirm]
    else:
        extras = [abs(problem.step) * spread(5e-4, 0.2), spread(1, 200)]
    return np.column_stack(
        [k * spread(0.05, 5), spread(ti / 4, 4 * max(ti, problem.scale)), waits, *extras]
    )


def _mutated(parents: Array, rng: np.random.Generator, count: int, size: float) -> Array:
    if not len(parents):
        return parents
    rows = parents[rng.integers(len(parents), size=count)]
    sizes = size * rng.uniform(0.1, 1, (count, 1)) * [1, 1, 2, 3, 3]
    return np.asarray(rows * np.exp(sizes * rng.normal(size=rows.shape)))


def _tidy(job: Job, rows: Array) -> Array:
    """Round as the result will be printed, so that what is pasted is what was tried."""
    digits = 10.0 ** (2 - np.floor(np.log10(np.maximum(np.abs(rows), 1e-300))))
    rows = np.round(rows * digits) / digits
    rows[:, 2] = np.maximum(rows[:, 2].round(), 1)
    rows[:, 4] = np.maximum(rows[:, 4].round(), job.family != "BandPI")
    if job.family == "BandPI":
        rows[:, 3] = rows[:, 3].clip(NARROWEST, 1).round(3)
        rows[:, 4] *= job.problem.noisy
    return np.asarray(rows)


def _allowed(job: Job, rows: Array) -> Array:
    ms = np.empty(len(rows))
    for wait in np.unique(rows[:, 2]):
        same = rows[:, 2] == wait
        ms[same] = sensitivity(job.problem, job.family, rows[same])
    return np.asarray(rows[ms <= MAX_MS - 0.002])  # the grid of frequencies may miss the very peak


def sensitivity(problem: Problem, family: str, rows: Array) -> Array:
    """Ms of candidates that share one dwell."""
    period, first = float(rows[0, 2] * problem.dt), family == "DurandMarchandPI"
    return peak_sensitivity(problem.model, rows[:, 0], rows[:, 1], period, integrate_first=first)
