"""The imperfections of sensors and valves."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass

from ..hsm.quantities import keep_as_floats, not_negative, reached


@dataclass(frozen=True)
class Sensor:
    """What lies between a plant's output and the measurement, in the order applied.

    Args:
        lag: A first-order time constant, in seconds.
        noise: The standard deviation of Gaussian noise, in process units.
        noise_percent: More noise, in percent of the loop's present setpoint.
        resolution: The step that readings are rounded to.
        outages: Periods (from, until) in which it reads NaN.
    """

    lag: float = 0.0
    noise: float = 0.0
    noise_percent: float = 0.0
    resolution: float = 0.0
    outages: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        keep_as_floats(self, not_negative, "lag", "noise", "noise_percent", "resolution")
        for outage in self.outages:
            if not isinstance(outage, tuple | list) or len(outage) != 2 or outage[0] >= outage[1]:
                raise ValueError(f"an outage is a pair (from, until) of times, not {outage!r}")


@dataclass(frozen=True)
class Valve:
    """What lies between a command and the plant's input, in command units.

    Args:
        deadband: Play: on a reversal the command moves this far before the valve follows.
        stiction: The valve sticks until it is asked to move further than this, then jumps.
    """

    deadband: float = 0.0
    stiction: float = 0.0

    def __post_init__(self) -> None:
        keep_as_floats(self, not_negative, "deadband", "stiction")

    def move(self, position: float, command: float) -> float:
        play = self.deadband / 2
        pulled = min(max(position, command - play), command + play)
        return pulled if abs(pulled - position) > self.stiction else position


class Probe:
    """One sensor in one run. Its noise depends on the seed and its own tag alone."""

    def __init__(self, sensor: Sensor, tag: str, seed: int) -> None:
        self._sensor = sensor
        self._random = random.Random(f"{seed}/{tag}")
        self._lagged = math.nan

    def read(self, t: float, dt: float, actual: float, setpoint: float) -> float:
        sensor, value = self._sensor, actual
        if sensor.lag:
            if math.isfinite(self._lagged):
                value += (self._lagged - actual) * math.exp(-dt / sensor.lag)
            self._lagged = value
        if sigma := math.hypot(sensor.noise, sensor.noise_percent / 100 * setpoint):
            value += self._random.gauss(0.0, sigma)
        if sensor.resolution and math.isfinite(value):
            value = round(value / sensor.resolution) * sensor.resolution
        for start, end in sensor.outages:
            if reached(t, float(start)) and not reached(t, float(end)):
                return math.nan
        return value
