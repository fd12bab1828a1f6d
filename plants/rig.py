"""A plant with its sensors, valves and disturbances: commands go in, measurements come out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol, cast

from ..hsm.errors import check_tags, suggest
from ..hsm.quantities import finite, reached, reading
from ..traces.scanned import Scanned
from .disturbances import Unread
from .instruments import Probe, Sensor, Valve
from .linear import LinearPlant, is_linear
from .model import Plant, Signals

Profile = float | Mapping[float, float] | Callable[[float], float]


class Setup(Protocol):
    """What a rig reads of a scenario."""

    @property
    def plant(self) -> Any: ...
    @property
    def disturbances(self) -> Mapping[str, Profile]: ...
    @property
    def sensors(self) -> Mapping[str, Sensor]: ...
    @property
    def valves(self) -> Mapping[str, Valve]: ...
    @property
    def seed(self) -> int: ...


class Schedule:
    """A profile in one run: a constant, steps as {time: value}, or a function of time."""

    def __init__(self, name: str, profile: Profile) -> None:
        self._name = name
        self._function = profile if callable(profile) else None
        steps = (
            {} if callable(profile) else profile if isinstance(profile, Mapping) else {0: profile}
        )
        self._steps = sorted(
            ((finite(f"a time of {name}", t), finite(name, v)) for t, v in steps.items()),
            reverse=True,
        )

    def due(self, t: float) -> float | None:
        """The new value at `t`, or None if it does not change."""
        if self._function:
            return finite(f"{self._name} at t={t:g}", self._function(t))
        value = None
        while self._steps and reached(t, self._steps[-1][0]):
            value = self._steps.pop()[1]
        return value


class Rig:
    def __init__(self, scenario: Setup, loops: Scanned) -> None:
        commands = loops.commands()
        check_tags("sensors", scenario.sensors, loops.read)
        check_tags("valves", scenario.valves, loops.actuated)
        self._loops = loops
        self._plant = _as_plant(scenario.plant, loops)
        self._known = dict.fromkeys([*commands, *loops.read])
        if isinstance(self._plant, LinearPlant):
            check_tags("disturbances", scenario.disturbances, [*self._plant.inputs, *self._known])
        self._unread = Unread(scenario.disturbances.keys() - self._known.keys())
        self._valves = scenario.valves
        self._probes = {tag: Probe(s, tag, scenario.seed) for tag, s in scenario.sensors.items()}
        self._schedules = {
            name: Schedule(f"the disturbance {name!r}", profile)
            for name, profile in scenario.disturbances.items()
        }
        self._positions = commands
        self._first = True
        self.disturbances = dict.fromkeys(self._schedules, 0.0)
        self.actual: dict[str, float] = {}

    def step(self, t: float, dt: float, commands: Signals) -> dict[str, float]:
        """Advance to `t` under the commands that were given `dt` earlier, and measure."""
        inputs = dict(commands)
        for tag, valve in self._valves.items():
            inputs[tag] = self._positions[tag] = valve.move(self._positions[tag], commands[tag])
        if self._first:
            self._disturb(t)
        for name, value in self.disturbances.items():
            inputs[name] = inputs.get(name, 0.0) + value
        try:
            outputs = self._plant.step(t, dt, self._unread.watch(inputs))
        except KeyError:
            self._unread.refuse_if_misspelt()
            raise
        self._disturb(t)
        self._take(outputs)
        self._first = False
        measurements = {tag: self.actual[tag] for tag in self._loops.read}
        for tag, probe in self._probes.items():
            loop = self._loops.loops.get(tag)
            scale = loop.setpoint if loop else self.actual[tag]
            measurements[tag] = probe.read(t, dt, self.actual[tag], scale)
        return measurements

    def check_disturbances(self, *, finished: bool) -> None:
        """A plant may read one late in the run, so until the end only a likely slip is refused."""
        if finished:
            self._unread.refuse(self._known)
        self._unread.refuse_if_misspelt()

    def _disturb(self, t: float) -> None:
        for name, schedule in self._schedules.items():
            if (value := schedule.due(t)) is not None:
                self.disturbances[name] = value

    def _take(self, outputs: Signals | float) -> None:
        loops = self._loops
        if not isinstance(outputs, dict | Mapping):
            if len(loops.loops) > 1 or (self._first and outputs is None):
                raise ValueError(f"the plant's step must return a dict by tag, not {outputs!r}")
            outputs = dict.fromkeys(loops.loops, outputs)
        for tag in loops.read:
            if tag not in outputs and tag in self.disturbances and tag not in loops.loops:
                self.actual[tag] = self.disturbances[tag]  # a measured disturbance
            elif tag not in outputs and (voted := loops.voted_by.get(tag)) in outputs:
                self.actual[tag] = reading(outputs[voted or tag])  # one of its redundant sensors
            elif tag not in outputs and self._first:
                raise ValueError(f"the plant has no output {tag!r}{suggest(tag, outputs)}")
            else:
                self.actual[tag] = reading(outputs.get(tag))
        for tag in loops.computed:
            if tag in outputs:  # the truth behind a computed measurement
                self.actual[tag] = reading(outputs[tag])


def _as_plant(plant: object, loops: Scanned) -> Plant:
    # scipy.signal's systems have a step method too, which is their step response.
    steps = callable(getattr(plant, "step", None)) and not type(plant).__module__.startswith(
        "scipy"
    )
    if steps:
        return cast(Plant, plant)
    if is_linear(plant):
        return LinearPlant(plant, loops.actuated, list(loops.loops))
    raise ValueError(f"a plant is a linear system or has step(t, dt, inputs), unlike {plant!r}")
