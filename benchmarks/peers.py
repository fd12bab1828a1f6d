"""The supervised band PI's chart, written plainly on three other libraries as their docs advise.

Each `step(t, setpoint, measurement)` returns the command. They keep only what Case I needs of a
supervisor: the four modes, and a trip guard that is tried in each scan.
"""

from __future__ import annotations

from sismic.clock import SimulatedClock
from sismic.interpreter import Interpreter
from sismic.io import import_from_yaml
from statemachine import State, StateChart
from transitions.extensions import HierarchicalMachine

K, TI, BAND, DWELL = 1.83, 0.457, 0.5, 0.05


class Law:
    t = setpoint = measurement = integral = output = updated_at = 0.0

    def sense(self, t: float, setpoint: float, measurement: float) -> None:
        self.t, self.setpoint, self.measurement = t, setpoint, measurement

    def bad(self) -> bool:
        return self.measurement != self.measurement

    def outside(self) -> bool:
        return 100 * abs(self.setpoint - self.measurement) > BAND * max(abs(self.setpoint), 1e-4)

    def rested(self) -> bool:
        return self.t - self.updated_at >= DWELL - 1e-6

    def update(self) -> None:
        error = self.setpoint - self.measurement
        self.output = K * error + self.integral
        self.integral += K / TI * DWELL * error
        self.updated_at = self.t


class OnTransitions(Law):
    def __init__(self) -> None:
        enabled = {
            "name": "pidEnabled",
            "initial": "ErrorInRange",
            "children": ["ErrorInRange", {"name": "ErrorOutRange", "on_enter": "update"}],
        }
        auto = {"name": "auto", "initial": "pidInit", "children": ["pidInit", enabled]}
        inside, outside = "auto_pidEnabled_ErrorInRange", "auto_pidEnabled_ErrorOutRange"
        HierarchicalMachine(
            self,
            states=["startup", auto, "manual", "shutdown"],
            initial="startup",
            auto_transitions=False,
            ignore_invalid_triggers=True,
            transitions=[
                ["scan", "startup", "auto", None, "bad", None, "scan"],
                ["scan", "auto_pidInit", "auto_pidEnabled", None, None, None, "scan"],
                ["scan", "auto", "shutdown", "bad"],
                ["scan", inside, outside, "outside"],
                ["scan", outside, inside, "rested", "outside"],
                ["scan", outside, "=", "rested"],
                ["by_hand", "auto", "manual"],
            ],
        )

    def step(self, t: float, setpoint: float, measurement: float) -> float:
        self.sense(t, setpoint, measurement)
        self.scan()
        return self.output


class Modes(StateChart):
    startup = State(initial=True)

    class auto(State.Compound):
        pidInit = State(initial=True)

        class pidEnabled(State.Compound):
            ErrorInRange = State(initial=True)
            ErrorOutRange = State(enter="update")
            scan = (
                ErrorInRange.to(ErrorOutRange, cond="outside")
                | ErrorOutRange.to(ErrorInRange, cond="rested", unless="outside")
                | ErrorOutRange.to.itself(cond="rested")
            )

        pidInit.to(pidEnabled)

    manual = State()
    shutdown = State()
    startup.to(auto, unless="bad")
    auto.to(shutdown, cond="bad")
    by_hand = auto.to(manual)
    resume = manual.to(auto)
    begin = shutdown.to(startup)


class OnStatemachine(Law):
    def __init__(self) -> None:
        self.machine = Modes(self)

    def step(self, t: float, setpoint: float, measurement: float) -> float:
        self.sense(t, setpoint, measurement)
        self.machine.send("scan")
        return self.output


SISMIC = import_from_yaml("""
statechart:
  name: loop
  root state:
    name: root
    initial: startup
    states:
      - {name: startup, transitions: [{target: auto, guard: not law.bad()}]}
      - name: auto
        initial: pidInit
        transitions: [{target: shutdown, guard: law.bad()}, {target: manual, event: by_hand}]
        states:
          - {name: pidInit, transitions: [{target: pidEnabled}]}
          - name: pidEnabled
            initial: ErrorInRange
            states:
              - {name: ErrorInRange, transitions: [{target: ErrorOutRange, guard: law.outside()}]}
              - name: ErrorOutRange
                on entry: law.update()
                transitions:
                  - {target: ErrorInRange, guard: law.rested() and not law.outside()}
                  - {target: ErrorOutRange, guard: law.rested() and law.outside()}
      - name: manual
      - name: shutdown
""")


class OnSismic(Law):
    def __init__(self) -> None:
        self.machine = Interpreter(SISMIC, initial_context={"law": self}, clock=SimulatedClock())

    def step(self, t: float, setpoint: float, measurement: float) -> float:
        self.sense(t, setpoint, measurement)
        self.machine.execute()
        return self.output
