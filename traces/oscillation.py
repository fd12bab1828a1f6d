"""Finding a sustained oscillation in a signal, from its autocorrelation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array

CYCLES = 4  # the fewest that count as sustained
LIKENESS = 0.5  # the least correlation of the signal with itself one and two periods later
DECAY = 0.6  # the least size of the last third, as a share of the first


class Oscillation(NamedTuple):
    amplitude: float  # half of peak to peak
    period: float


def find_oscillation(t: ArrayLike, values: ArrayLike) -> Oscillation | None:
    """The oscillation that lasts through `values`, or None if there is only noise or a transient.

    It needs four cycles of fairly even length, and more variance in them than in the noise.
    Leave out the start of a run, and pass the error if the setpoint moves.
    """
    t, values = np.asarray(t, dtype=float), np.asarray(values, dtype=float)
    if t.ndim != 1 or t.shape != values.shape:
        raise ValueError(f"{values.size} values do not match {t.size} times")
    good = np.isfinite(values)
    t, values = t[good], values[good]
    if len(t) < 8 * CYCLES or t[-1] <= t[0]:
        return None
    even, dt = np.linspace(t[0], t[-1], len(t), retstep=True)
    signal = np.interp(even, t, values)
    signal -= np.polynomial.Polynomial.fit(even, signal, 1)(even)
    first, _, last = (third.std() for third in np.array_split(signal, 3))
    if last <= 1e-9 * np.abs(values).max() or last < DECAY * first:
        return None
    period = _period(signal)
    return None if period is None else Oscillation(_amplitude(signal, period), float(period * dt))


def _period(signal: Array) -> float | None:
    """In samples: the first strong peak of the autocorrelation, if the next one confirms it."""
    size = len(signal)
    likeness = np.fft.irfft(np.abs(np.fft.rfft(signal, 2 * size)) ** 2)[:size]
    likeness /= likeness[0] * (1 - np.arange(size) / size)
    negative = np.flatnonzero(likeness[: size // CYCLES] < 0)
    if not negative.size:
        return None
    later = likeness[negative[0] : size // CYCLES + 1]
    enough = max(LIKENESS, 4.5 / np.sqrt(size))  # short stretches of noise correlate by chance
    if later.max() < enough:
        return None
    start = negative[0] + int(np.argmax(later >= max(enough, 0.8 * later.max())))
    once = _peak(likeness, start, int(1.3 * start))
    twice = _peak(likeness, int(1.75 * once), int(2.25 * once))
    return twice / 2 if likeness[twice] >= 0.8 * enough else None


def _peak(likeness: Array, first: int, last: int) -> int:
    return int(first + np.argmax(likeness[first : last + 1]))


def _amplitude(signal: Array, period: float) -> float:
    from scipy.ndimage import uniform_filter1d

    smooth = uniform_filter1d(signal, max(1, round(period / 20)))
    length = int(np.ceil(period))
    cycles = smooth[: len(smooth) // length * length].reshape(-1, length)
    return float(np.median(np.ptp(cycles, axis=1)) / 2)
