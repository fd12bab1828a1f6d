"""Exported C, driven from Python as the original is, to test it against a simulated plant."""

from __future__ import annotations

import copy
import ctypes
import math
from collections.abc import Mapping
from typing import Any, cast

from ..hsm import Chart, ChartError, UnsettledError
from ..hsm.errors import suggest
from ..hsm.quantities import check_time, finite
from ..hsm.subjects import Subject
from ..loops.controller import reading
from ..supervisors.wiring import UnknownTagError
from .building import load_library
from .export import Program
from .units import FIXED_CAUSES, Unit

FINE_TICK = 2.0**-44  # so that times agree with Python's to rounding; 64 bits of it last 12 days
_HOOK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.c_double)


def compile_c(subject: Subject, *, real: str = "double", tick: float | None = None) -> Compiled:
    """Build the C of `subject` with the system's compiler, as an object that is used like it.

    Its hooks call your Python guards and actions. Give `real` and `tick` to test just what
    `export_c` writes, with its 32-bit clock.
    """
    program = Program(
        subject, "export", real, tick or FINE_TICK, 32 if tick else 64, for_users=False
    )
    library = _Library(program)
    if program.main.plant and library.parts[-1]._original.machine.interpreter.queue:
        raise ValueError("the planner has commands queued; give them to the compiled one instead")
    for part in library.parts if not isinstance(subject, Chart) else ():
        owner: Any = subject if part is library.parts[-1] else part._original
        for event, data in getattr(owner, "machine", owner).interpreter.queue:
            part.send(event, data)
    return library.parts[-1]


class Compiled:
    """Has the `step`, `state`, `mode`, `setpoint`, `output` and commands that its original has."""

    def __init__(self, library: _Library, unit: Unit, number: int) -> None:
        self._library, self._unit, self._number = library, unit, number
        self._cause = ""
        self._original = unit.model
        self._updated_at = math.nan
        self.tag = unit.loop.tag if unit.loop else None
        self.error: Exception | None = None
        # A copy of the Python one, for hooks and traces. Its signals and count are the C's.
        self.controller = cast(Any, copy.copy(unit.controller))
        if unit.controller:
            self.controller.updates, self.controller.command = 0, self._command
        self.measurement = math.nan
        self.measurements: dict[str, float] = {}

    @property
    def t(self) -> float:
        return self._library.t

    @property
    def state(self) -> str:
        layout = self._unit.code.layout
        index = self._library.c[f"bridge_active_{self._number}"]()
        node = layout.nodes[index]
        while node.initial:  # before the first step
            node = node.initial
        return str(node.path)

    @property
    def mode(self) -> str:
        return self._unit.code.layout.by_path[self.state].top

    @property
    def output(self) -> float:
        return self._get("output")

    @property
    def setpoint(self) -> float:
        return self._get("setpoint")

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self._set("setpoint", finite("setpoint", value))

    @property
    def tripped(self) -> bool:
        return bool(self._get("trip_cause"))

    @property
    def trip_cause(self) -> str | None:
        causes = [None, self._cause, "plant", "stale source", "fault", *self._unit.latched]
        return causes[int(self._get("trip_cause"))]

    def __getitem__(self, tag: str) -> Compiled:
        tags = list(self._library.program.loops)
        if tag not in tags:
            raise UnknownTagError(tag, tags)
        return self._library.parts[tags.index(tag)]

    def start(self) -> None:
        self.send("start")

    def auto(self) -> None:
        self.send("auto")

    def manual(self, value: float | Mapping[str, float] | None = None) -> None:
        if not isinstance(value, Mapping):
            self.send("manual", value)
            return
        checked = {self[tag]: finite(f"{tag}: the manual value", v) for tag, v in value.items()}
        self.send("manual")
        for loop, command in checked.items():
            loop.send("manual", command)

    def shutdown(self) -> None:
        self.send("shutdown")

    def trip(self, cause: str) -> None:
        if not self._get("trip_request"):
            self._cause = self._cause if self.tripped else cause
            self._set("trip_request", FIXED_CAUSES.index("requested"))

    def send(self, event: str, data: float | None = None) -> None:
        events = list(self._unit.code.events)
        if event not in events:
            raise ChartError(f"there is no event {event!r}{suggest(event, events)}")
        value = math.nan if data is None else finite(f"the value of {event}", data)
        self._library.send(self._number if self._unit.planned else -1, events.index(event), value)

    def step(self, t: float, *inputs: Any) -> Any:
        """Takes and returns what the original's step does; for a chart, nothing."""
        library, unit = self._library, self._unit
        t = check_time(t, library.t)
        if unit.planned:
            raise RuntimeError("this loop has a planner; step that instead")
        if unit.plant:
            return self._step_plant(t, *inputs)
        if unit.controller:
            setpoint = [] if unit.loop else [finite("setpoint", inputs[0])]
            self.measurement = reading(next(iter(inputs[len(setpoint) :]), None))
            library.step(t, [*setpoint, self.measurement])
            return self.output
        library.step(t, [])
        return None

    def _step_plant(self, t: float, measurements: Mapping[str, float | None]) -> dict[str, float]:
        program = self._library.program
        if unknown := measurements.keys() - program.tags.keys():
            raise UnknownTagError(unknown.pop(), program.tags)
        self.measurements = {tag: reading(measurements.get(tag)) for tag in program.tags}
        loops = dict(zip(program.loops, self._library.parts, strict=False))
        for tag, loop in loops.items():
            loop.measurement = self.measurements[tag]
        self._library.step(t, list(self.measurements.values()))
        return {tag: loop.output for tag, loop in loops.items()}

    def _command(self, value: float) -> None:
        self._library.c[f"bridge_command_{self._number}"](ctypes.c_double(value))
        self.controller.updates += 1

    def _count_update(self) -> None:
        if self._unit.law and self._updated_at != self.t and self._get("since_update") == 0:
            self._updated_at = self.t
            self.controller.updates += 1

    def _sense(self) -> None:
        if (controller := self.controller) is None:
            return
        controller.t, controller.setpoint = self.t, self.setpoint
        controller.output = self._get("command")
        if not math.isnan(self.measurement):
            controller.measurement = self.measurement

    def _get(self, name: str) -> float:
        function = self._library.c[f"bridge_get_{name}_{self._number}"]
        function.restype = ctypes.c_double
        return float(function())

    def _set(self, name: str, value: float) -> None:
        self._library.c[f"bridge_set_{name}_{self._number}"](ctypes.c_double(value))


class _Library:
    def __init__(self, program: Program) -> None:
        self.program, self.t = program, -math.inf
        self._origin: float | None = None
        self._queue: list[float] = []
        self._faulted = False
        self._error: BaseException | None = None
        self.parts = [Compiled(self, unit, i) for i, unit in enumerate(program.units)]
        self._hooks = [(p, hook) for p in self.parts for hook in p._unit.code.hooks.values()]
        bridge = program.render("bridge.c.j2", hooks=[(p._unit, hook) for p, hook in self._hooks])
        self.c = load_library({**program.files(), "bridge.c": bridge}, "bridge.c")
        self._callback = _HOOK(self._call)
        self.c.bridge_init(self._callback)

    def send(self, loop: int, event: int, value: float) -> None:
        if not self.program.main.plant:
            self._queue += (event, value)
        elif not self.c.bridge_send(loop, event, ctypes.c_double(value)):
            raise RuntimeError("the C planner's queue is full; step it first")

    def step(self, t: float, inputs: list[float]) -> None:
        dialect = self.program.dialect
        self._origin = t if self._origin is None else self._origin
        if (t - max(self.t, self._origin)) / dialect.tick >= 2**dialect.bits:
            raise ValueError(f"t={t:g} is more than one wrap of the clock after the last step")
        self.t, queue, self._queue = t, self._queue, []
        now = ctypes.c_uint64(round((t - self._origin) / dialect.tick) % 2**dialect.bits)
        settled = self.c.bridge_step(now, _array(inputs), _array([*queue, 0, 0]), len(queue) // 2)
        if self._faulted:  # its trip must act in this scan
            self.c.bridge_step(now, _array(inputs), _array([0, 0]), 0)
            self._faulted = False
        for part in self.parts:
            part._count_update()
        error, self._error = self._error, None
        if error:
            raise error
        if not settled:
            raise UnsettledError("the chart never settles")

    def _call(self, number: int, data: float) -> float:
        part, hook = self._hooks[number]
        try:
            arguments = [None if math.isnan(data) else data] * hook.wants_data
            result = hook.function(self._model(part, hook.owner.index), *arguments)
            if hook.returns == "tick":
                return float(round(min(result / self.program.dialect.tick, 2.0**64)))
            return float(hook.returns == "bool" and bool(result))
        except BaseException as error:  # it cannot cross the C, so it waits for the step's end
            if isinstance(error, Exception) and (part._unit.loop or part._unit.plant):
                part.error, self._faulted = error, True
                part._set("trip_request", FIXED_CAUSES.index("fault"))
            else:
                self._error = self._error or error
            return 0.0

    def _model(self, part: Compiled, node: int) -> Any:
        unit = part._unit
        model = unit.code.layout.models(unit.model)[node]
        for loop in self.parts if unit.plant else [part]:
            loop._sense()
        if unit.controller and model is unit.controller:
            return part.controller
        return part if model is unit.model and (unit.loop or unit.plant) else model


def _array(values: list[float]) -> Any:
    return (ctypes.c_double * len(values))(*values)
