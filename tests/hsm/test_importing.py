import enum
import random
import time

import pytest
import transitions
from transitions.extensions import HierarchicalMachine
from transitions.extensions.states import Timeout, add_state_features

from holdband.hsm import Chart, ChartError, Machine, State, check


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


@pytest.mark.parametrize(
    ("kind", "states", "moves", "options", "message"),
    [
        (
            Timed,
            [{"name": "a", "timeout": 1, "on_timeout": "do_x"}],
            [],
            {},
            "timeout of state 'a'",
        ),
        (Timed, ["a"], [], {"finalize_event": "do_x", "on_exception": "do_y"}, "finalize.*on_exc"),
        (Timed, [logged("a")], [], {"send_event": True}, "send_event"),
        (Timed, [{"name": "a", "on_exit": "typo"}], [], {}, "'typo'"),
        (Timed, ["a"], [["go", "a", "a", "is_a"]], {}, "'is_a'.*old machine"),
        (Timed, [{"name": "a", "on_enter": lambda temp=0: 0}], [], {}, "takes arguments"),
        (Timed, ["a"], [["go", "a", "a", None, None, None, None, "do_x"]], {}, "prepare of"),
        (
            HierarchicalMachine,
            [{"name": "a", "children": ["x"], "initial": "x"}, "b"],
            [["go", "a", "b"], ["go", "a_x", "a"]],
            {},
            "'go' in both 'a.x' and its parent",
        ),
    ],
)
def test_what_cannot_be_carried_is_named(kind, states, moves, options, message):
    with pytest.raises(ChartError, match=message):
        Chart.from_transitions(build(kind, Model(), states, moves, **options))
