"""Choosing a band from a log: the paper's calibration, automated."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field

import numpy as np

from ..loops.band import EDGE
from ..traces import Log, find_oscillation
from ..traces.arrays import Array
from ..traces.logs.columns import Column
from ..traces.metrics import movement
from ..traces.oscillation import Oscillation

LEAST_SAMPLES = 20
MARGIN = 1.05  # the band clears the largest deviation by this much
SPIKE = 7.0  # a deviation of more robust standard deviations than this is an upset, not noise
BANDS = (0.25, 0.5, 1.0, 2.0, 5.0)


@dataclass(frozen=True)
class Window:
    """A steady stretch. Noise and deviation are from its own trend, in process units."""

    start: float
    end: float
    samples: int
    level: float  # the setpoint, or the mean measurement in a log without one
    steady_command: bool
    noise: float
    largest_deviation: float
    spike_limit: float

    @property
    def near_zero(self) -> bool:
        """Whether a percentage of the level would mean nothing."""
        return abs(self.level) <= 4 * self.noise


@dataclass(frozen=True)
class Analysis:
    """Percentages are None if every steady window is at a setpoint near zero.

    `held` is an open-loop estimate: the percent of the logged samples within each band.
    """

    samples: int
    noise_percent: float | None
    band_percent: float | None
    band_floor: float
    resolution: float
    windows: list[Window]
    travel: float | None
    reversals: int | None
    oscillation: Oscillation | None
    held: dict[float, float]
    columns: dict[str, str]
    notes: list[str]
    series: dict[str, Array] = field(repr=False)  # "t" and each column, for plots


def analyze(
    log: Log | str | os.PathLike[str],
    *,
    measurement: Column | None = None,
    setpoint: Column | None = None,
    command: Column | None = None,
) -> Analysis:
    """Find a log's steady windows, and recommend a band that clears their noise."""
    log = log if isinstance(log, Log) else Log(log)
    chosen = {"measurement": log.require("measurement", measurement)}
    for role, column in (("setpoint", setpoint), ("command", command)):
        if number := log.find(role, column):
            chosen[role] = number
    arrays, notes = log.complete(*chosen.values())
    series = dict(zip(["t", *chosen], arrays, strict=True))
    t, x, r, u = series["t"], series["measurement"], series.get("setpoint"), series.get("command")
    if len(t) < LEAST_SAMPLES:
        raise ValueError(" ".join([f"it takes {LEAST_SAMPLES} good rows, not {len(t)}.", *notes]))
    if not np.ptp(x):
        raise ValueError("the measurement never changes, so it shows no noise")
    if r is not None and np.median(np.abs(r - x)) > 0.25 * np.abs(r).max() > 0:
        notes.append("The measurement is far from the setpoint. Are they of the same loop?")
    step = resolution(x)
    spans = _constant_spans(len(t), r)
    held_spans = _constant_spans(len(t), r, u) if u is not None else []
    windows = _windows(t, x, r, held_spans, step, True)
    if not windows and (r is not None or u is None):  # with no setpoint, a moving command moves it
        windows = _windows(t, x, r, spans, step, False)
    if not windows:
        raise ValueError(
            f"the log has no steady window: {LEAST_SAMPLES} samples or more in which the setpoint "
            "(or with none, the command) is constant and the measurement has settled"
        )
    noise, band, floor = _recommend(windows, step)
    longest = sorted(spans, key=lambda span: span.start - span.stop)[:5]
    cycles = filter(None, (find_oscillation(t[span], x[span]) for span in longest))
    oscillation = max(cycles, default=None)
    if oscillation:
        notes.append(
            "The loop oscillates, so this noise and band include the cycle. Cure it first."
        )
    travel, reversals = (None, None) if u is None else movement(u)
    bands = sorted({*BANDS, band or BANDS[0]})
    return Analysis(
        samples=len(t),
        noise_percent=noise,
        band_percent=band,
        band_floor=floor,
        resolution=step,
        windows=windows,
        travel=travel,
        reversals=reversals,
        oscillation=oscillation,
        held={} if r is None else {b: _percent_within(x, r, b, floor) for b in bands},
        columns={role: log.names[number - 1] for role, number in chosen.items()},
        notes=notes,
        series=series,
    )


def resolution(values: Array) -> float:
    """The step of a quantised sensor, or 0 if its readings show none."""
    levels = np.unique(values)
    if not 2 <= len(levels) <= len(values) / 2:
        return 0.0
    gaps = np.diff(levels)
    step = float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.25)]))
    return step if np.quantile(gaps, 0.1) > 0.7 * step else 0.0


def round_up(value: float) -> float:
    """To two significant digits."""
    if value <= 0:
        return 0.0
    digits = 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**digits - 1e-6) / 10.0**digits, digits)


def _constant_spans(count: int, *signals: Array | None) -> list[slice]:
    changes = np.zeros(count - 1, bool)
    for signal in signals:
        if signal is not None:  # historians store a setpoint with rounding of their own
            changes |= np.abs(np.diff(signal)) > 1e-6 * np.abs(signal).max()
    edges = np.r_[0, np.flatnonzero(changes) + 1, count]
    long = np.flatnonzero(np.diff(edges) >= LEAST_SAMPLES)
    return [slice(int(edges[i]), int(edges[i + 1])) for i in long]


def _windows(
    t: Array, x: Array, r: Array | None, spans: list[slice], step: float, steady_command: bool
) -> list[Window]:
    windows = []
    for span in spans:
        first = span.start + _settled(x[span])
        times, values = t[first : span.stop], x[first : span.stop]
        slope, level = np.polyfit(times - times.mean(), values, 1)
        deviation = values - level - slope * (times - times.mean())
        noise, drift = float(deviation.std()), abs(slope) * np.ptp(times)
        # A value that a historian has frozen or interpolated says nothing of the noise.
        if drift <= 3 * noise + step and (noise > 1e-12 * abs(level) or step):
            robust = 1.4826 * float(np.median(np.abs(deviation)))
            windows.append(
                Window(
                    start=float(times[0]),
                    end=float(times[-1]),
                    samples=len(values),
                    level=float(level if r is None else r[first]),
                    steady_command=steady_command,
                    noise=noise,
                    largest_deviation=float(np.abs(deviation).max()),
                    spike_limit=SPIKE * max(robust, step / 2),
                )
            )
    return windows


def _settled(values: Array) -> int:
    """Where the transient ends: the cut that leaves the mean most certain (White's MSER rule)."""
    tail = (values - values[-1])[::-1]
    count = np.arange(1, len(tail) + 1)
    spread = np.cumsum(tail**2) - np.cumsum(tail) ** 2 / count
    least = max(LEAST_SAMPLES, len(tail) // 4)
    return int(np.argmin((spread / count.astype(float) ** 2)[least - 1 :][::-1]))


def _recommend(windows: list[Window], step: float) -> tuple[float | None, float | None, float]:
    def reach(window: Window) -> float:
        return MARGIN * min(window.largest_deviation, window.spike_limit)

    floor = round_up(max([step, *(reach(w) for w in windows if w.near_zero)]))
    away = [w for w in windows if not w.near_zero]
    if not away:
        return None, None, floor
    noise = np.average(
        [100 * w.noise / abs(w.level) for w in away], weights=[w.samples for w in away]
    )
    return float(noise), round_up(max(100 * reach(w) / abs(w.level) for w in away)), floor


def _percent_within(x: Array, r: Array, band: float, floor: float) -> float:
    return float(100 * np.mean(np.abs(r - x) <= np.maximum(band / 100 * np.abs(r), floor) * EDGE))
