import enum
import random
import threading
import time

import pytest
import transitions
from transitions.extensions import (
    AsyncMachine,
    GraphMachine,
    HierarchicalMachine,
    LockedHierarchicalMachine,
)
from transitions.extensions.states import Timeout, add_state_features

from holdband.codegen import compile_c
from holdband.hsm import Arguments, Chart, ChartError, Machine, State, check
from holdband.hsm.testing import Bench, transition_cases
from holdband.supervisors import Planner
from support import boom, make_loop, needs_compiler

pytestmark = pytest.mark.filterwarnings("ignore:unlike in transitions")


class Model:
    def __init__(self):
        self.log, self.ready = [], False

    def __getattr__(self, name):
        if not name.startswith("do_"):
            raise AttributeError(name)
        return lambda: self.log.append(name)

    def toggle(self):
        self.ready = not self.ready


def logged(name, **options):
    return {"name": name, "on_enter": f"do_+{name}", "on_exit": f"do_-{name}", **options}


def build(kind, model, states, moves, initial="a", **options):
    options = {"auto_transitions": False, "ignore_invalid_triggers": True, **options}
    return kind(model, states=states, transitions=moves, initial=initial, **options)


FLAT = [
    {"trigger": "go", "source": "a", "dest": "b", "conditions": "ready", "before": "do_before"},
    {"trigger": "go", "source": ["a", "b"], "dest": "c", "unless": "ready", "after": "do_after"},
    {"trigger": "back", "source": "*", "dest": "a"},
    {"trigger": "again", "source": "b", "dest": "="},
    {"trigger": "flip", "source": "*", "dest": None, "after": "toggle"},
]
LOCAL = [["next", "x", "y"]]
NESTED = [
    ["go", "a", "b"],
    ["back", "b", "a"],
    ["again", "b", "b_x"],
    ["go", "b_y", "c"],
    ["flip", "c", "c_z"],
    ["next", "c", "b_y"],
]


@pytest.mark.parametrize(
    ("kind", "states", "moves"),
    [
        (transitions.Machine, [*map(logged, "abc")], FLAT),
        (
            HierarchicalMachine,
            [
                logged("a"),
                logged("b", children=[*map(logged, "xy")], initial="x", transitions=LOCAL),
                logged("c", children=[logged("z")]),
            ],
            NESTED,
        ),
    ],
)
def test_it_behaves_as_the_original(kind, states, moves):
    theirs, ours = Model(), Model()
    chart = Chart.from_transitions(build(kind, theirs, states, moves))
    machine = Machine(Chart("outer", "in", [State("in", chart=chart)]), ours)
    machine.step(0)
    assert (ours.log.pop(), check(chart)) == ("do_+a", [])
    for event in random.Random(0).choices(sorted(chart.layout.events), k=400):
        theirs.trigger(event)
        machine.send(event)
        machine.step(0)
        assert machine.state.removesuffix(".(none)") == "in." + theirs.state.replace("_", ".")
        assert ours.log == theirs.log


def test_enums_data_and_automatic_transitions():
    Phase, doses = enum.Enum("Phase", "DRY WET"), []
    move = {"trigger": "dose", "source": Phase.DRY, "dest": Phase.WET, "after": doses.append}
    original = transitions.Machine(states=Phase, transitions=[move], initial=Phase.DRY)
    with pytest.warns(UserWarning, match="to_DRY, to_WET"):
        machine = Machine(Chart.from_transitions(original))
    machine.send("dose", 3)
    machine.step(0)
    assert (machine.state, doses) == ("WET", [3])
    assert "to_DRY" in Chart.from_transitions(original, auto_transitions=True).layout.events


def test_a_condition_must_equal_true_or_false_as_it_must_there():
    moves = [["go", "a", "b", lambda: 5], ["go", "a", "b", None, lambda: None, time.time]]
    original = build(transitions.Machine, Model(), ["a", "b"], moves)
    machine = Machine(Chart.from_transitions(original))
    machine.send("go")
    assert (original.model.go(), machine.step(0).ignored) == (False, ("go",))


def test_parallel_states_become_regions():
    regions = [
        {"name": n, "children": ["x", "y"], "initial": "x", "transitions": LOCAL} for n in "lr"
    ]
    original = build(HierarchicalMachine, Model(), [{"name": "a", "parallel": regions}], [])
    machine = Machine(Chart.from_transitions(original))
    machine.send("next")
    machine.step(0)
    assert {"a.l.y", "a.r.y"} <= set(machine.active)


@add_state_features(Timeout)
class Timed(transitions.Machine):
    pass


async def waits():
    pass


@pytest.mark.parametrize(
    ("kind", "states", "moves", "message"),
    [
        (Timed, [{"name": "a", "on_exit": "typo"}], [], "'typo' of state 'a'"),
        (Timed, ["a"], [["go", "a", "a", waits]], "'waits' of transition 'go', which is async"),
        (Timed, ["a"], [["go", "a", "b"]], "no state 'b'"),
        (AsyncMachine, ["a"], [], "AsyncMachine"),
    ],
)
def test_what_cannot_be_carried_is_named(kind, states, moves, message):
    with pytest.raises(ChartError, match=message):
        Chart.from_transitions(build(kind, Model(), states, moves))


def imported(original, *events):
    machine = Machine(Chart.from_transitions(original), original.model)
    machine.step(0)
    for event in events:
        machine.send(*event if isinstance(event, tuple) else [event])
        machine.step(0)
    return machine


@pytest.mark.parametrize("callback", ["back", "do_ring"])
def test_a_timeout_acts_once_for_each_entry_on_the_time_passed_in(callback):
    states = ["a", {"name": "b", "timeout": 600, "on_timeout": ["do_late", callback]}]
    original = build(Timed, Model(), states, [["go", "*", "b"], ["back", "b", "a"]])
    threads, machine = threading.active_count(), imported(original, "go")
    acted = []
    for t in range(0, 3000, 100):
        if t in (500, 2000):
            machine.send("go")
        acted += [t] * machine.step(t).actions.count(f"do_late, {callback}")
    assert (acted, original.model.log.count("do_late")) == ([1100, 2600], 2)
    assert machine.state == ("a" if callback == "back" else "b")
    assert (threading.active_count(), original.get_state("b").timeout) == (threads, 600)


def test_a_subclass_that_is_its_own_model_keeps_its_methods_and_its_kind_of_transition():
    class Interlocked(transitions.Transition):
        def execute(self, event_data):
            return not event_data.model.door_open and super().execute(event_data)

    class Oven(transitions.Machine):
        transition_cls, door_open, stored = Interlocked, True, ()

        def set_state(self, state, model=None):
            super().set_state(state, model)
            self.stored += (state,)

        def on_enter_b(self, degrees, *, fan):
            self.seen = (self.state, self.is_b(), degrees, fan)

    oven = build(Oven, "self", ["a", "b"], [["go", "a", "b"]])
    machine = imported(oven, "go")
    assert machine.state == "a"
    oven.door_open = False
    machine.send("go", Arguments(180, fan=True))
    assert [(f.source, f.target) for f in machine.step(1).fired] == [("a", "b")]
    assert (oven.stored, oven.seen) == (("a", "b"), ("b", True, 180, True))
    with pytest.raises(ValueError, match=r"Oven\.set_state, from transitions, has no C form"):
        compile_c(machine)


def test_it_starts_where_its_model_is():
    original = build(HierarchicalMachine, None, [{"name": "a", "children": [logged("x")]}, "b"], [])
    original.add_model(Model(), initial="b")
    with pytest.warns(UserWarning, match="starts in 'b'"):
        assert imported(original).state == "b"
    inner = {"name": "r", "children": [logged("x")]}
    original = build(
        HierarchicalMachine, Model(), [{"name": "a", "initial": "r", "children": [inner]}], []
    )
    assert (imported(original).state, original.model.log) == ("a.r.(none)", [])


def test_on_exception_gets_a_callbacks_error():
    original = build(
        Timed, Model(), ["a", "b"], [["go", "a", "b", None, None, boom]], on_exception="do_x"
    )
    assert (imported(original, "go").state, original.model.log) == ("a", ["do_x"])


@pytest.mark.parametrize("kind", [transitions.Machine, LockedHierarchicalMachine, GraphMachine])
def test_without_a_model_of_its_own_it_leaves_the_original_as_it_was(kind):
    original = build(
        kind, "self", ["a", "b", "c"], [["go", "a", "b", None, None, None, "on"], ["on", "b", "c"]]
    )
    names, machine = set(vars(original)), Machine(Chart.from_transitions(original))
    machine.send("go")
    machine.step(0)
    assert (machine.state, original.state, set(vars(original))) == ("c", "a", names)


def test_the_chart_follows_a_trigger_called_on_the_model():
    original = build(Timed, Model(), ["a", "b"], [["go", "a", "b"], ["back", "b", "a"]])
    machine = imported(original, "go")
    original.model.back()
    assert (machine.step(1).fired[0].entered, machine.state) == (("a",), "a")


def test_the_model_follows_a_new_batch():
    original = build(Timed, Model(), ["a", "b"], [["go", "a", "b"]])
    plant = Planner([make_loop()], phases=Chart.from_transitions(original), model=original.model)
    for t, event in enumerate(["auto", "go", "shutdown", "start"]):
        plant.send(event)
        plant.step(t, {"loop": 50})
    assert (plant.state, original.model.state) == ("auto.a", "a")


def test_as_a_planners_phases_through_manual_and_a_snapshot():
    def plant():
        seen = []
        states = ["a", {"name": "b", "on_enter": lambda e: seen.append(e.event.name)}, "c"]
        original = build(
            Timed, "self", states, [["go", "a", "b"], ["go", "b", "c"]], send_event=True
        )
        return Planner([make_loop()], phases=Chart.from_transitions(original)), seen

    (first, seen), (second, _) = plant(), plant()
    for t, event in enumerate(["auto", "go", "manual", "auto"]):
        first.send(event)
        first.step(t, {"loop": 50})
    second.restore(first.snapshot(), 0)
    second.send("go")
    second.step(1, {"loop": 50})
    assert (first.state, seen, second.state) == ("auto.b", ["go", ""], "auto.c")


def test_the_bench_forces_its_conditions_and_holds_back_its_callbacks():
    model = Model()
    chart = Chart.from_transitions(build(Timed, Model(), [*map(logged, "abc")], FLAT))
    bench = Bench(chart, "a", model=model, run_actions=False).force("ready").send("go")
    bench.assert_state("b").assert_actions("do_before", "do_-a", "do_+b")
    assert model.log == []
    for case in transition_cases(chart):
        assert case.take(model=Model()).fired[0].source == case.source


@needs_compiler
def test_a_plain_one_runs_alike_in_c():
    theirs, ours = Model(), Model()
    chart = Chart.from_transitions(build(Timed, theirs, [*map(logged, "abc")], FLAT))
    c = compile_c(Machine(chart, ours))
    for event in random.Random(0).choices(sorted(chart.layout.events), k=100):
        theirs.trigger(event)
        c.send(event)
        c.step(0)
        assert (c.state, ours.log[1:]) == (theirs.state, theirs.log)
