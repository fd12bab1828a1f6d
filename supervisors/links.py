"""The wiring between loops: cascade, ratio and feedforward."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ..hsm.quantities import finite, not_negative, reached
from ..hsm.saving import Data, age
from .supervisor import Supervisor


class Link:
    """A signal from `source` to the loop `target`. A planner applies it around their steps."""

    sets_setpoint = True

    def __init__(self, source: str, target: str) -> None:
        if source == target:
            raise ValueError(f"{type(self).__name__} links {source!r} to itself")
        self.source = source
        self.target = target

    def _label(self) -> str:
        raise NotImplementedError

    def _feed(
        self, t: float, loops: Mapping[str, Supervisor], measurements: Mapping[str, float]
    ) -> None:
        """Runs just before the target's step."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return f"{type(self).__name__}({self.source}, {self.target})"

    def _save(self, t: float) -> Data:
        return {}

    def _load(self, data: Data, t: float) -> None:
        pass

    def __repr__(self) -> str:
        return self.name


class Cascade(Link):
    """The outer loop's command is the inner loop's setpoint.

    While the inner loop is not in auto, the outer one tracks the inner measurement, so that the
    cascade closes without a bump. While the inner loop is saturated, the outer integral stands
    still, and it goes back to what the inner loop achieves as soon as the outer error reverses.
    """

    def __init__(self, outer: str, inner: str) -> None:
        super().__init__(outer, inner)

    def _label(self) -> str:
        return "cascade: setpoint"

    def _step_outer(self, t: float, outer: Supervisor, inner: Supervisor) -> None:
        measured = not math.isnan(inner.measurement)
        closed = inner.mode == "auto" and measured and not inner._tracking
        # An outer loop that starts after its inner one takes over the setpoint in use.
        outer._tracking = not closed or outer.mode == "startup"
        outer.controller._blocked = None
        if closed and inner.controller.saturated:
            direction = 1 if inner.controller.error > 0 else -1
            outer.controller._blocked = (direction, inner.measurement)
        outer.step(t, outer.measurement)
        if outer._tracking and outer.mode == "auto" and outer._measured():
            outer.controller.track(inner.setpoint if closed or not measured else inner.measurement)
            outer.output = outer.controller.output

    def _feed(
        self, t: float, loops: Mapping[str, Supervisor], measurements: Mapping[str, float]
    ) -> None:
        outer = loops[self.source]
        if outer.mode != "startup":
            loops[self.target].setpoint = outer.output


class Ratio(Link):
    """The target's setpoint is `ratio * source + offset`, where `source` is a measurement.

    A bad source holds the setpoint, and trips the target after the target's `stale_after`.
    """

    def __init__(self, source: str, target: str, ratio: float, *, offset: float = 0.0) -> None:
        super().__init__(source, target)
        self.ratio = self._built = ratio
        self.offset = finite("offset", offset)
        self._bad_since: float | None = None

    @property
    def ratio(self) -> float:
        return self._ratio

    @ratio.setter
    def ratio(self, value: float) -> None:
        self._ratio = finite("ratio", value)

    def _save(self, t: float) -> Data:
        retuned = None if self._ratio == self._built else self._ratio
        return {"ratio": retuned, "bad_for": age(t, self._bad_since)}

    def _load(self, data: Data, t: float) -> None:
        self.ratio = self._built if data["ratio"] is None else data["ratio"]
        self._bad_since = None if data["bad_for"] is None else t - data["bad_for"]

    def _label(self) -> str:
        return f"ratio × {self.ratio:g}: setpoint"

    def _feed(
        self, t: float, loops: Mapping[str, Supervisor], measurements: Mapping[str, float]
    ) -> None:
        target, source = loops[self.target], measurements[self.source]
        target._source_ready = not math.isnan(source)  # in startup it waits, as for its own sensor
        if target._source_ready:
            self._bad_since = None
            target.setpoint = self._ratio * source + self.offset
        elif self._bad_since is None and target.mode != "startup":
            self._bad_since = t
        if (
            self._bad_since is not None
            and target.mode == "auto"
            and reached(t - self._bad_since, target.stale_after)
        ):
            target.trip(f"stale measurement of {self.source}")


class Feedforward(Link):
    """Adds `gain * (source - reference)` to the target's command, even while it holds.

    The term follows only once the source has moved by more than `deadband`, so noise need not
    move the valve. A bad source holds the term.
    """

    sets_setpoint = False

    def __init__(
        self,
        source: str,
        target: str,
        gain: float,
        *,
        reference: float = 0.0,
        deadband: float = 0.0,
    ) -> None:
        super().__init__(source, target)
        self.gain = finite("gain", gain)
        self.reference = finite("reference", reference)
        self.deadband = not_negative("deadband", deadband)
        self._followed = self.reference

    def _save(self, t: float) -> Data:
        return {"followed": self._followed}

    def _load(self, data: Data, t: float) -> None:
        self._followed = data["followed"]

    def _label(self) -> str:
        return f"feedforward × {self.gain:g}"

    def _feed(
        self, t: float, loops: Mapping[str, Supervisor], measurements: Mapping[str, float]
    ) -> None:
        target, source = loops[self.target], measurements[self.source]
        if abs(source - self._followed) > self.deadband and not math.isnan(target.measurement):
            controller = target.controller
            term = controller._feedforward + self.gain * (source - self._followed)
            controller._feed_forward(finite(f"the feedforward of {self.source}", term))
            self._followed = source
