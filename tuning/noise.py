"""Telling a sensor's noise from its steps, its drop-outs and the movement of the process."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import fftconvolve, savgol_coeffs

from ..traces.arrays import Array

SPIKE = 7.0  # a deviation of more robust standard deviations than this is an upset, not noise
DROP_OUT = 20.0  # the same for a false reading
NEIGHBOURS = 11  # so a drop-out of up to five readings stands out from their median
FASTEST_TREND = 31  # samples; what changes faster than this is noise
JITTER = 0.02  # the most that readings stray from a sensor's levels, as a share of its step


class Noise(NamedTuple):
    size: float  # the standard deviation
    largest: float
    spike_limit: float


def resolution(values: Array) -> float:
    """The step of a quantised sensor, or 0 if its readings show none."""
    levels = np.unique(values)
    gaps = np.diff(levels)
    # Under float noise the gaps come in two sizes: within a level, and between two.
    widest = np.sort(gaps)[::-1]
    for cut in widest[1:][widest[:-1] > 4 * widest[1:]][:5]:
        if step := _step_between_clusters(values, levels[1:][gaps > cut]):
            return step
    return _even_step(levels) if 2 <= len(levels) <= len(values) / 2 else 0.0


def _even_step(levels: Array) -> float:
    gaps = np.diff(levels)
    step = float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.25)]))
    return step if np.quantile(gaps, 0.1) > 0.7 * step else 0.0


def _step_between_clusters(values: Array, starts: Array) -> float:
    cluster = np.searchsorted(starts, values, side="right")
    counts = np.bincount(cluster)
    centres = np.bincount(cluster, values) / counts
    step = _even_step(centres)
    if len(centres) > len(values) / 2 or (values - centres[cluster]).std() > JITTER * step:
        return 0.0
    # Plateaus at a few setpoints look the same, but a sensor flickers between neighbouring levels.
    moves = np.flatnonzero(np.diff(cluster))
    flickers = np.count_nonzero(np.diff(moves) <= 2)
    is_rare = np.sort(counts)[-2] < 0.02 * len(values) and step > 0.2 * abs(
        centres[counts.argmax()]
    )
    return step if (flickers >= 5 and not is_rare) or len(centres) >= 15 else 0.0


def drop_outs(values: Array) -> Any:
    """Where a reading is false: a short leap away and back, or a longer one to one fixed value."""
    steps = np.abs(np.diff(values))
    if not steps.any():
        return np.zeros(len(values), bool)
    usual = median_filter(values, NEIGHBOURS, mode="mirror")
    # A coarse sensor mostly stands still, so it is the size of its moves that counts.
    least = DROP_OUT * max(float(np.quantile(steps[steps > 0], 0.4)), resolution(values))
    false = np.abs(values - usual) > max(least, np.ptp(usual) / 10)
    ends = np.flatnonzero(steps)
    into, out_of = np.diff(values)[ends[:-1]], np.diff(values)[ends[1:]]
    stuck = (into * out_of < 0) & (np.minimum(np.abs(into), np.abs(out_of)) > least)
    for first, last in zip(ends[:-1][stuck], ends[1:][stuck], strict=True):
        false[first + 1 : last + 1] |= last - first > NEIGHBOURS // 2
    return false


def without_drop_outs(values: Array) -> Array:
    """With NaN in their place. `values` may have NaN already."""
    seen, kept = np.flatnonzero(np.isfinite(values)), values.copy()
    kept[seen[drop_outs(values[seen])]] = np.nan
    return kept


def noise_in(t: Array, values: Array, step: float) -> Noise:
    """About the stiffest trend that leaves little more than the supplest does."""
    usual = median_filter(values, NEIGHBOURS, mode="mirror")
    calm = np.where(np.abs(values - usual) > SPIKE * _spread(np.diff(values), step), usual, values)
    trends = [(np.polynomial.Polynomial.fit(t, calm, 1)(t), 1.0)]
    length = FASTEST_TREND
    while length <= len(values) / 2:
        trends.insert(1, _smoothed(calm, length))
        length = 4 * length - 1
    deviations = [(values - trend) / share for trend, share in trends]
    spreads = [_spread(each, step) for each in deviations]
    spread, deviation = next(
        pair for pair in zip(spreads, deviations, strict=True) if pair[0] <= 1.15 * spreads[-1]
    )
    rounding = 1e-12 * np.abs(values).max()  # of the fit, when the reading stands still
    deviation = np.where(np.abs(deviation) > rounding, deviation, 0.0)
    inside = deviation[np.abs(deviation) <= SPIKE * spread]
    size = float(inside.std()) if len(inside) else 0.0
    return Noise(size, float(np.abs(deviation).max()), SPIKE * spread)


def _smoothed(values: Array, length: int) -> tuple[Array, float]:
    """Parabolas through so many samples (Savitzky and Golay), and the share of noise they leave."""
    weights, half = savgol_coeffs(length, 2), length // 2
    trend = np.asarray(fftconvolve(values - values[0], weights, mode="same") + values[0])
    places = np.arange(length)
    trend[:half] = np.polynomial.Polynomial.fit(places, values[:length], 2)(places[:half])
    trend[-half:] = np.polynomial.Polynomial.fit(places, values[-length:], 2)(places[-half:])
    return trend, float(np.sqrt(1 - weights[half]))


def _spread(deviations: Array, step: float) -> float:
    return max(1.4826 * float(np.median(np.abs(deviations))), step / 2)
