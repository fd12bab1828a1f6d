"""Several supervised loops under one chart."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from math import inf, isnan, nan
from operator import and_, or_
from types import MappingProxyType
from typing import Any

from ..hsm import Chart, State, Transition, done, guard
from ..hsm.quantities import check_time
from ..hsm.saving import Data
from ..hsm.subjects import View, Wire
from ..loops.controller import reading
from ..loops.saving import load_attributes, save_attributes
from . import wiring
from .links import Link
from .modes import (
    RUNNING,
    Conditions,
    Moded,
    Named,
    named,
    refuse_reserved_events,
    ways_to_shutdown,
)
from .supervisor import Supervisor
from .wiring import UnknownTagError


class Planner(Moded):
    """Steps its loops together. Each keeps its own mode, dwell and timers.

    Args:
        links: The Cascade, Ratio and Feedforward wiring between the loops.
        signals: The tags of measurements that belong to no loop.
        order: Tags, or lists of tags, in the order in which they start. Each waits until those
            before it run. They shut down in reverse. Loops left out start last.
        permissives: Guards of the planner that must all be true before any loop starts.
        interlocks: Guards of the planner, by name. One that is true trips every loop at once.
        phases: Your own chart, which runs in auto. Its final state shuts the plant down.
        model: What the guards and actions of `phases` take; by default the planner.

    Attributes:
        loops: The supervisors by tag.
        measurements: This scan's measurements and signals by tag; NaN where bad.
    """

    def __init__(
        self,
        loops: Iterable[Supervisor],
        *,
        links: Iterable[Link] = (),
        signals: Iterable[str] = (),
        order: Sequence[str | Sequence[str]] = (),
        permissives: Conditions = (),
        interlocks: Conditions = (),
        phases: Chart | None = None,
        model: Any = None,
    ) -> None:
        for name, tags in (("signals", signals), ("order", order)):
            if isinstance(tags, str):
                raise ValueError(f"{name} must be a list of tags, not the text {tags!r}")
        self.links = tuple(links)
        self.signals = tuple(signals)
        self._loops = wiring.by_tag(loops, self.signals)
        self.loops: Mapping[str, Supervisor] = MappingProxyType(self._loops)
        self.measurements = dict.fromkeys((*self._loops, *self.signals), nan)
        self._blank = self.measurements.copy()
        self._commands = dict.fromkeys(self._loops, 0.0)  # gives each scan's result its order
        self._not_before = max(loop.t for loop in self._loops.values())
        self._looks_at_loops = bool(self.links or permissives or interlocks or phases)
        self.model = self if model is None else model
        self._turns = wiring.turns(self._loops, self.signals, self.links)
        self._stages = wiring.stages(self._loops, order)
        self._permitted = True
        self._by_hand = False  # whether the last command was manual()
        chart = _chart(phases, named("permissives", permissives), named("interlocks", interlocks))
        super().__init__("the plant", chart)
        for loop in self._loops.values():
            loop._planned = True

    def __getitem__(self, tag: str) -> Supervisor:
        if tag not in self._loops:
            raise UnknownTagError(tag, self._loops)
        return self._loops[tag]

    def __iter__(self) -> Iterator[str]:
        return iter(self._loops)

    # Commands reach the loops' queues at once, so that they stay in order with the loops' own.

    def start(self) -> None:
        """Start whatever is shut down, the plant or single loops, and clear their trips."""
        super().start()
        if self.mode == "shutdown":
            self._by_hand = False
        for loop in self._loops.values():
            loop.start()
            if self._by_hand and loop.mode == "shutdown":
                loop.manual()

    def auto(self) -> None:
        """Put every loop that is in manual into auto, and resume the phases."""
        super().auto()
        self._by_hand = False
        for loop in self._loops.values():
            loop.auto()

    def shutdown(self) -> None:
        """Stop the loops, in the reverse of `order`."""
        super().shutdown()
        self._by_hand = False
        for loop in self._stages[-1]:
            loop.shutdown()

    def manual(self, value: float | Mapping[str, float] | None = None) -> None:
        """Put every loop into manual: at its present command, at `value`, or at `value[tag]`."""
        given = value if isinstance(value, Mapping) else dict.fromkeys(self._loops, value)
        checked = {tag: self[tag]._checked_manual(v) for tag, v in given.items()}
        self._machine.send("manual")
        self._by_hand = True
        for tag, loop in self._loops.items():
            loop.manual(checked.get(tag))

    def step(self, t: float, measurements: Mapping[str, float | None]) -> dict[str, float]:
        """One scan at `t` seconds. Returns the command of each loop by tag."""
        t = check_time(t, max(self.t, self._not_before))
        self._read(measurements)
        if "permit" in self.chart.layout.events:
            # Asked afresh for as long as a loop waits, since a permissive can be lost again.
            self._permitted = False
            if any(loop.mode == "startup" for loop in self._loops.values()):
                self._machine.send("permit")
        self._step_chart(t)
        commands = self._step_loops(t)
        # What the loops have just done, such as start or trip, is answered in the same scan.
        was_tripped = self.tripped
        self._step_chart(t, guards_only=True)
        return self._step_loops(t) if self.tripped and not was_tripped else commands

    def __repr__(self) -> str:
        return f"<Planner of {len(self._loops)} loops in {self.state}>"

    def _read(self, measurements: Mapping[str, float | None]) -> None:
        if not isinstance(measurements, Mapping):
            raise ValueError(f"measurements must be a dict by tag, not {measurements!r}")
        readings: dict[str, Any] = {**self._blank, **measurements}
        if len(readings) > len(self._blank):
            raise UnknownTagError(next(t for t in readings if t not in self._blank), self._blank)
        for tag, value in readings.items():
            if type(value) is not float or not -inf < value < inf:
                readings[tag] = reading(value)
        self.measurements = readings
        if self._looks_at_loops:  # before they step; skipping it saves a pass over all of them
            for tag, loop in self._loops.items():
                loop.measurement = readings[tag]

    def _step_chart(self, t: float, *, guards_only: bool = False) -> None:
        try:
            if guards_only:
                self._run.recheck()
                self._run.announce()
            else:
                self._machine.step(t)
        except Exception as error:
            self._fail(error, t)

    def _step_loops(self, t: float) -> dict[str, float]:
        self._release()
        readings, commands = self.measurements, self._commands.copy()
        for tag, loop, incoming, cascade in self._turns:
            try:
                for link in incoming:
                    link._feed(t, self._loops, readings)
                if cascade:
                    cascade._step_outer(t, loop, self._loops[cascade.target])
                else:
                    loop.step(t, readings[tag])
            except Exception as error:
                loop._fail(error, t)
            commands[tag] = loop.output
        return commands

    def _release(self) -> None:
        """Tell each loop whether its turn to start has come."""
        released = self._permitted and self.mode != "shutdown"
        for stage in self._stages:
            if stage[0]._released != released:
                for loop in stage:
                    loop._released = released
            if stage is not self._stages[-1]:
                released = released and all(map(_runs, stage))

    def _units(self) -> Mapping[str, Moded]:
        return {"": self, **self._loops}

    def _save(self) -> Data:
        return {
            **super()._save(),
            "by_hand": self._by_hand,
            "links": [[link.name, link._save(self.t)] for link in self.links],
            "remembered": save_attributes(self.model),
        }

    def _load(self, data: Data, t: float) -> None:
        if (names := [name for name, _ in data["links"]]) != [link.name for link in self.links]:
            raise ValueError(f"its links are {names}")
        super()._load(data, t)
        self._by_hand, self._not_before = data["by_hand"], -inf
        for link, (_, saved) in zip(self.links, data["links"], strict=True):
            link._load(saved, t)
        load_attributes(self.model, data["remembered"])

    def _start_over(self) -> None:
        self._manual_requested |= self.mode == "manual"
        super()._start_over()

    def bench_scan(self, t: float) -> None:
        self.step(t, dict(self.measurements))

    def bench_placed(self, t: float, spent: float) -> None:
        super().bench_placed(t, spent)
        for tag, loop in self._loops.items():
            if isnan(self.measurements[tag]):
                self.measurements[tag] = loop.setpoint

    def chart_view(self) -> View:
        wires = [Wire(link.source, link.target, link._label()) for link in self.links]
        return super().chart_view()._replace(parts=self.loops, wires=wires)

    # Guards

    def _all_running(self) -> bool:
        return all(map(_runs, self._loops.values()))

    def _stopping(self) -> bool:
        return not self.tripped and not all(map(_stopped, self._loops.values()))

    # Actions

    def _request_manual(self) -> None:
        self._manual_requested = True

    def _reset(self) -> None:
        # The loops' too, at once: an interlock on a loop's trip is tried before that loop steps.
        for unit in (self, *self._loops.values()):
            unit._clear_trip()
        # History is for a return from manual, not for a new batch.
        self._run.now.forget(self.chart.layout.find("auto"))

    def _permit(self) -> None:
        self._permitted = True

    def _stop(self) -> None:
        self._manual_requested = False
        if self.tripped:
            for loop in self._loops.values():
                loop.trip(f"plant: {self.trip_cause}")

    def _stop_next(self) -> None:
        if self.tripped:  # the loops have been tripped, and go at their trip rates
            return
        for stage in reversed(self._stages):
            for loop in stage:
                if loop.mode != "shutdown":
                    loop.shutdown()
            if not all(map(_stopped, stage)):
                return


def _runs(loop: Supervisor) -> bool:
    return loop.mode in ("auto", "manual")


def _stopped(loop: Supervisor) -> bool:
    return loop.mode == "shutdown" and loop.output == loop.safe_output


def _chart(phases: Chart | None, permissives: Named, interlocks: Named) -> Chart:
    plant = Planner
    auto, ways = State("auto"), ways_to_shutdown(interlocks, plant._stopping)
    if phases is not None:
        if not isinstance(phases, Chart):
            raise ValueError(f"phases must be a Chart, not {phases!r}")
        refuse_reserved_events(phases)
        # Events come before guards, so a phase's event must be kept from getting ahead of a trip.
        tripping = reduce(or_, [g for _, g in interlocks], guard(plant._trip_requested))
        pause = tripping if phases.layout.events else None
        auto = State("auto", chart=phases, model="model", history="deep", pause=pause)
        if any(state.final for state in phases.states):
            ways.append(Transition("auto", "shutdown", when=done))
    if permissives:
        permitted = reduce(and_, [g for _, g in permissives])
        ways.append(Transition(RUNNING, None, on="permit", when=permitted, action=plant._permit))
    return Chart(
        "Planner",
        initial="startup",
        states=[
            State("startup"),
            auto,
            State("manual"),
            State("shutdown", on_enter=plant._stop, during=plant._stop_next),
        ],
        transitions=[
            *ways,
            Transition("shutdown", "startup", on="start", action=plant._reset),
            Transition("startup", "manual", when=guard(plant._wants_manual) & plant._all_running),
            Transition("startup", "auto", when=plant._all_running),
            Transition("auto", "manual", on="manual"),
            Transition("manual", "auto", on="auto"),
            Transition("startup", None, on="manual", action=plant._request_manual),
            Transition("startup", None, on="auto", action=plant._request_auto),
        ],
    )
