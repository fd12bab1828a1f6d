"""Running loops against a model of the plant, as fast as the computer goes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypedDict, Unpack

from ..hsm.callables import require_plain
from ..hsm.errors import check_tags
from ..hsm.quantities import finite, positive, reached
from ..traces.recorder import Recorder
from ..traces.scanned import Control, Scanned
from ..traces.trace import Trace
from .instruments import Sensor, Valve
from .rig import Profile, Rig, Schedule

MAX_SAMPLES = 20_000_000  # scans times loops; the trace takes about 60 bytes for each
Progress = Callable[[int, int], object]
Script = Sequence[tuple[float, Callable[[], object]]]


@dataclass(frozen=True)
class Scenario:
    """A simulation that is ready to run, once. The `holdband` command looks for one in your file.

    At each of the times 0, dt, 2 dt, ... before `duration`, the loops read the plant, and their
    commands act until the next.

    Args:
        control: A supervisor or a planner.
        plant: A linear system, whose inputs are the commands that go to equipment, loops first, and
            whose outputs are the loops in order. Or any object with
            `step(t, dt, inputs)`, such as a LinearPlant, an OdePlant or a Replay.
        setpoints: By tag: steps as {time: value}, or a function of time.
        disturbances: By name, in the same forms. One that is named after a loop adds to that
            loop's command. One that is named after a planner's signal is measured too.
        actions: Pairs of a time and a function to call then: `(60, lambda: loop.manual(20))`.
        sensors, valves: By tag.
        seed: Of the sensors' noise.
    """

    control: Control
    plant: Any
    _: KW_ONLY
    duration: float
    dt: float
    setpoints: Mapping[str, Profile] = field(default_factory=dict)
    disturbances: Mapping[str, Profile] = field(default_factory=dict)
    actions: Script = ()
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    valves: Mapping[str, Valve] = field(default_factory=dict)
    seed: int = 0

    def run(self, progress: Progress | None = None) -> Trace:
        """Run it. `progress(done, total)` is called now and then."""
        loops = Scanned(self.control)
        count = self._count(len(loops.loops))
        check_tags("setpoints", self.setpoints, loops.loops)
        setpoints = [
            (loops.loops[tag], Schedule(f"the setpoint of {tag!r}", profile))
            for tag, profile in self.setpoints.items()
        ]
        actions = self._actions_in_reverse()
        rig, dt = Rig(self, loops), float(self.dt)
        with Recorder(loops, count, dt) as recorder:
            for k in range(count):
                t = k * dt
                for loop, schedule in setpoints:
                    if (value := schedule.due(t)) is not None:
                        loop.setpoint = value
                while actions and reached(t, float(actions[-1][0])):
                    actions.pop()[1]()
                readings = rig.step(t, dt if k else 0.0, loops.commands())
                if k == 1 or (k == count - 1 and k):
                    rig.check_disturbances(finished=k == count - 1)
                loops.scan(t, readings)
                recorder.record(rig.actual)
                if progress and (k % 200 == 0 or k == count - 1):
                    progress(k + 1, count)
        return recorder.trace()

    def _count(self, loops: int) -> int:
        scans = positive("duration", self.duration) / positive("dt", self.dt)
        if scans * loops > MAX_SAMPLES:
            raise ValueError(
                f"{scans:.3g} scans of {loops} loops are over the limit of {MAX_SAMPLES:,} "
                "samples; shorten the duration or lengthen dt"
            )
        if self.control.t > 0:
            raise ValueError(f"these loops have run to t={self.control.t:g}; build new ones")
        return max(1, math.ceil(scans - 1e-9))

    def _actions_in_reverse(self) -> list[tuple[float, Callable[[], object]]]:
        for action in self.actions:
            if not isinstance(action, tuple | list) or len(action) != 2 or not callable(action[1]):
                raise ValueError(
                    f"an action is a time and a function, such as (5, loop.auto), not {action!r}"
                )
            require_plain(action[1], "the action")
        return sorted(self.actions, key=lambda action: finite("an action's time", action[0]))[::-1]


class ScenarioOptions(TypedDict, total=False):
    setpoints: Mapping[str, Profile]
    disturbances: Mapping[str, Profile]
    actions: Script
    sensors: Mapping[str, Sensor]
    valves: Mapping[str, Valve]
    seed: int


def simulate(
    control: Control, plant: Any, *, duration: float, dt: float, **options: Unpack[ScenarioOptions]
) -> Trace:
    """Build a Scenario, which describes the arguments, and run it."""
    return Scenario(control, plant, duration=duration, dt=dt, **options).run()
