"""What every controller shares, and all that a supervisor asks of one."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Generic, TypeVar, overload

from ..hsm import Machine
from ..hsm.errors import suggest
from ..hsm.quantities import check_time, finite
from ..hsm.subjects import Charted, View

Limits = tuple[float | None, float | None] | None
T = TypeVar("T")


@dataclasses.dataclass(slots=True, kw_only=True, eq=False, repr=False)
class Settings:
    """A controller's parameters. They are checked and replaced as a whole, never half changed.

    The dataclass options are the fewest that serve, since each adds to the time of an import.
    """

    limits: Limits = None

    def check(self) -> None:
        bounds(self.limits)


class Setting(Generic[T]):
    """Shows one of the settings as an attribute. Assigning to it retunes."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, controller: None, owner: type) -> Setting[T]: ...
    @overload
    def __get__(self, controller: Controller, owner: type) -> T: ...
    def __get__(self, controller: Controller | None, owner: type) -> Any:
        return self if controller is None else getattr(controller._settings, self._name)

    def __set__(self, controller: Controller, value: T) -> None:
        controller.retune(**{self._name: value})


class Controller(Charted):
    """A chart and a law. Subclass it to plug your own controller into a supervisor.

    Set `chart`. Its guards and actions take the controller: they read `t`, `setpoint`,
    `measurement` and `error`, which are always finite, and call `command`. Override `reset` and
    `track` if the law has memory, and list that memory's attributes in `remembers`, for snapshots.
    """

    __slots__ = ("_settings", "measurement", "output", "setpoint", "t")  # read in every scan

    remembers: tuple[str, ...] = ()
    # What a snapshot keeps of our own. The names, without underscores, are part of its format.
    _values: tuple[str, ...] = (
        "setpoint",
        "measurement",
        "output",
        "updates",
        "_feedforward",
        "_feedback",
    )
    _instants: tuple[str, ...] = ("t", "_updated_at")

    limits = Setting[Limits]()

    def __init__(self, *, limits: Limits = None) -> None:
        self._begin(Settings(limits=limits))

    def _begin(self, settings: Settings) -> None:
        settings.check()
        self.t = -math.inf
        self.setpoint = 0.0
        self.measurement = 0.0
        self.updates = 0
        self._updated_at = -math.inf
        self._feedforward = 0.0
        self._feedback = 0.0  # the output, less the feedforward
        # From a saturated inner loop: the direction in which it cannot follow, and where it is.
        self._blocked: tuple[int, float] | None = None
        self._machine: Machine | None = None
        self._supervised = False
        self._built = settings  # as the code has them, before any retuning at run time
        self._adopt(settings)
        self.output = self.clip(0.0)

    def _adopt(self, settings: Settings) -> None:
        self._settings = settings
        self._low, self._high = bounds(settings.limits)

    @property
    def machine(self) -> Machine:
        """The machine that runs the chart: the supervisor's, if there is one."""
        if self._machine is None:
            self._machine = Machine(self.chart, self)
            self.reset()
        return self._machine

    @property
    def state(self) -> str:
        if not self._supervised:
            return self.machine.state
        return self.machine.state.partition(".")[2] or self.chart.initial

    @property
    def error(self) -> float:
        """Setpoint minus measurement, in process units."""
        return self.setpoint - self.measurement

    @property
    def saturated(self) -> bool:
        """Whether the error pushes the command against a limit."""
        return False

    def half_width(self, setpoint: float) -> float:
        """How far the measurement may be from `setpoint` and be in range; NaN with no band."""
        return math.nan

    def step(self, t: float, setpoint: float, measurement: float | None) -> float:
        """One scan without a supervisor. A bad measurement holds the command."""
        if self._supervised:
            raise RuntimeError("this controller has a supervisor; step the supervisor instead")
        machine = self.machine
        t, setpoint = check_time(t, machine.t), finite("setpoint", setpoint)
        measurement = reading(measurement)
        if math.isnan(measurement):
            machine.interpreter.now.t = t
        else:
            self.sense(t, setpoint, measurement)
            machine.step(t)
        return self.output

    def sense(self, t: float, setpoint: float, measurement: float) -> None:
        """Take a good sample. Called in every mode, before the chart is stepped."""
        self.t = t
        self.setpoint = setpoint
        self.measurement = measurement

    def command(self, value: float) -> None:
        """Make an update: set the output to `value`, plus any feedforward, within the limits."""
        self._issue(value + self._feedforward)

    def reset(self) -> None:
        """Forget the past. Called before a cold start."""
        self._hold(self._feedforward)

    def track(self, output: float) -> None:
        """Get ready to go on from `output`, which someone else has set, without a bump."""
        self._hold(output)

    def retune(self, **changes: Any) -> None:
        """Change any of the constructor's parameters while running, without a jump.

        A bad value raises ValueError and changes nothing.
        """
        known = [field.name for field in dataclasses.fields(self._settings)]
        for name in changes:
            if name not in known:
                hint = suggest(name, known)
                raise ValueError(f"{type(self).__name__} has no parameter {name!r}{hint}")
        settings = dataclasses.replace(self._settings, **changes)
        settings.check()
        self._adopt(settings)
        if self.output != self.clip(self.output):
            self._hold(self.output)

    def clip(self, value: float) -> float:
        """`value`, brought within the limits."""
        return self._low if value < self._low else self._high if value > self._high else value

    def _issue(self, output: float) -> None:
        if not math.isfinite(self.clip(output)):
            raise ArithmeticError(f"the control law gave {output!r}")
        self._hold(float(output))
        self.updates += 1
        self._updated_at = self.t

    def _hold(self, output: float) -> None:
        self.output = self.clip(output)
        self._feedback = self.output - self._feedforward
        if self._feedforward and output != self.output:
            # What only the feedforward pushed past the limit comes back when that goes.
            own = self.clip(output - self._feedforward)
            self._feedback = (max if output > self.output else min)(self._feedback, own)

    def _feed_forward(self, value: float) -> None:
        if value != self._feedforward:
            self._feedforward = value
            self.output = self.clip(self._feedback + value)

    def bench_scan(self, t: float) -> None:
        self.step(t, self.setpoint, self.measurement)

    def chart_view(self) -> View:
        active = super().chart_view().active
        if self._supervised:
            active = tuple(path.partition(".")[2] for path in active[1:])
        return View(self.chart.name, self.chart, self, active, {}, ())


def reading(measurement: Any) -> float:
    """A measurement as a float: NaN if it is missing, infinite or not a number."""
    try:
        return float(measurement) if math.isfinite(measurement) else math.nan
    except (TypeError, ValueError, OverflowError):
        return math.nan


def bounds(limits: Limits) -> tuple[float, float]:
    try:
        low, high = (None, None) if limits is None else limits
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(f"limits must be a pair (low, high), not {limits!r}") from None
    if not low < high:
        raise ValueError(f"limits must be (low, high) with low < high, not {limits!r}")
    return low, high
