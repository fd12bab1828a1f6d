"""The low-order models that tuning works with, and their sampled forms."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..hsm.quantities import finite, keep_as_floats, not_negative, positive
from ..plants import TransferFunction
from ..plants.linear import hold_equivalent, realise
from ..traces.arrays import Array


@dataclass(frozen=True)
class Model:
    """`gain exp(-delay s) / ((tau s + 1)(tau2 s + 1))`. A `tau` of None makes that lag 1 / s.

    Times are in seconds, and the gain is in process units per command unit.
    """

    gain: float
    tau: float | None
    delay: float = 0.0
    tau2: float = 0.0

    def __post_init__(self) -> None:
        keep_as_floats(self, finite, "gain")
        if self.gain == 0:
            raise ValueError("gain must not be zero")
        if self.tau is not None:
            keep_as_floats(self, positive, "tau")
        keep_as_floats(self, not_negative, "delay", "tau2")

    def transfer_function(self) -> TransferFunction:
        """The same as a plant to simulate."""
        first = [1.0, 0.0] if self.tau is None else [self.tau, 1.0]
        return TransferFunction(
            [self.gain], np.polymul(first, [self.tau2, 1.0]).tolist(), self.delay
        )

    def scaled(self, gain: float, lag: float, delay: float) -> Model:
        """A model whose `gain`, `lag` and `delay` are these multiples of this one's."""
        tau = self.tau and self.tau * lag
        return replace(
            self, gain=self.gain * gain, tau=tau, tau2=self.tau2 * lag, delay=self.delay * delay
        )

    def first_order(self) -> Model:
        """One lag and a delay, whose response has the same mean time and the same spread."""
        if self.tau is None:
            return Model(self.gain, None, self.delay + self.tau2)
        tau = math.hypot(self.tau, self.tau2)
        return Model(self.gain, tau, self.delay + max(self.tau + self.tau2 - tau, 0.0))

    def simc(self, period: float) -> tuple[float, float]:
        """K and Ti by Skogestad's SIMC rule, with his half rule for the second lag and sampling.

        The closed loop's time constant is the delay, but at least a tenth of the lag.

        Args:
            period: The controller's, in seconds.
        """
        delay = self.delay + self.tau2 / 2 + period / 2
        if self.tau is None:
            return 1 / (self.gain * 2 * delay), 8 * delay
        tau = self.tau + self.tau2 / 2
        span = delay + max(delay, tau / 10)
        return tau / (self.gain * span), min(tau, 4 * span)


@functools.lru_cache(maxsize=4096)
def sampled(model: Model, dt: float) -> tuple[int, Array]:
    """`m` and `(a1, a2, b0, b1, b2)`, with

    y[k+1] = a1 y[k] + a2 y[k-1] + b0 u[k-m] + b1 u[k-m-1] + b2 u[k-m-2]
    """
    system = model.transfer_function()
    block = realise(system.num, system.den, system.delay, 0.0)
    whole, _, phi, newer, older = hold_equivalent(block, dt)
    trace, c = np.trace(phi), block.c[0]
    later = c @ (phi - trace * np.eye(len(phi)))
    a2 = -np.linalg.det(phi) if len(phi) == 2 else 0.0
    return whole, np.array([trace, a2, c @ newer, later @ newer + c @ older, later @ older])


_ANGLES = np.unique(np.r_[np.geomspace(1e-5, math.pi, 400), np.linspace(0.02, math.pi, 100)])


def peak_sensitivity(
    model: Model, k: Array, ti: Array, period: float, *, integrate_first: bool = False
) -> Array:
    """Ms of each PI that updates once a `period`; infinite where the loop is unstable."""
    whole, (a1, a2, b0, b1, b2) = sampled(model, period)
    z = np.exp(1j * _ANGLES)
    plant = (b0 + b1 / z + b2 / z**2) / (z - a1 - a2 / z) * np.exp(-1j * _ANGLES * whole)
    integral = period * (z if integrate_first else 1) / (z - 1)
    distance = 1 + k[:, None] * (1 + integral / ti[:, None]) * plant
    # Nyquist: from the integrators' lag at the lowest frequency, the phase must come back to zero.
    phase = np.unwrap(np.angle(distance * 1j), axis=1)[:, -1] - math.pi / 2
    return np.where(np.abs(phase) < 1, 1 / np.abs(distance).min(axis=1), np.inf)
