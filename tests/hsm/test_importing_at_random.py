"""Random `transitions` machines, each driven beside its import."""

import itertools
import random

import pytest
import transitions
from transitions.extensions import HierarchicalMachine

from holdband.hsm import Chart, Machine, check

pytestmark = pytest.mark.filterwarnings("ignore:unlike in transitions")
TRIGGERS = "abcde"


class Model:
    def __init__(self):
        self.log, self.asked, self.depth = [], 0, 0

    def __getattr__(self, name):
        if not name.startswith("do_"):
            raise AttributeError(name)
        return lambda *data: self.log.append((name, str(self.state), *map(told, data)))

    def sometimes(self, *data):
        self.asked += 1
        return self.asked % 3 != 0

    def relay(self, *data):
        """Fires a trigger from within a callback."""
        self.depth += 1
        if self.depth == 1:
            self.log.append(self.trigger("e", "relayed"))
        self.depth -= 1


def told(data):
    return (data.event.name, *data.args) if isinstance(data, transitions.EventData) else data


def random_states(rng, names, depth):
    states = []
    for name in itertools.islice(names, rng.randint(2, 3)):
        state = {"name": name, "on_enter": [f"do_+{name}"], "on_exit": f"do_-{name}"}
        if depth and rng.random() < 0.6:
            children = random_states(rng, names, depth - 1)
            if rng.random() < 0.35:
                state["parallel"] = children
            else:
                state["children"] = children
                state |= {"initial": rng.choice(children)["name"]} if rng.random() < 0.8 else {}
            state["transitions"] = random_moves(rng, children, 2)
        elif rng.random() < 0.1:
            state["final"] = True
        states.append(state)
    return states


def paths(states):
    for state in states:
        yield state["name"]
        yield from (
            f"{state['name']}_{p}" for p in paths(state.get("children", state.get("parallel", [])))
        )


def random_moves(rng, states, count):
    known, moves = list(paths(states)), []
    for _ in range(count):
        source, dest = rng.choice([*known, "*"]), rng.choice([*known, *known, None, "="])
        move = {"trigger": rng.choice(TRIGGERS), "source": source, "dest": dest}
        if (source, dest) == ("*", "="):
            move["source"] = known
        extras = {"conditions": "sometimes", "prepare": "do_prepare", "before": "do_before"}
        extras["after"] = rng.choice(["do_after", "do_after", "relay"])
        moves.append(move | {key: value for key, value in extras.items() if rng.random() < 0.3})
    return moves


def build(seed):
    rng, nested = random.Random(seed), seed % 5 > 0
    states = random_states(rng, (f"s{i}" for i in itertools.count()), 3 * nested)
    hooks = [
        "prepare_event",
        "before_state_change",
        "after_state_change",
        "finalize_event",
        "on_final",
    ]
    return (HierarchicalMachine if nested else transitions.Machine)(
        Model(),
        states,
        rng.choice(list(paths(states))),
        random_moves(rng, states, 8),
        auto_transitions=False,
        ignore_invalid_triggers=True,
        send_event=rng.random() < 0.3,
        queued=rng.random() < 0.3,
        **{hook: f"do_{hook}" for hook in hooks if rng.random() < 0.2},
    )


def outcome(work):
    try:
        work()
    except (TypeError, ValueError, KeyError, AttributeError) as error:  # the library's own faults
        return type(error)


def leaves(state):
    return {leaf for each in state for leaf in leaves(each)} if isinstance(state, list) else {state}


@pytest.mark.parametrize("seed", range(150))
def test_states_callbacks_and_their_arguments_agree(seed):
    theirs, other = build(seed).model, build(seed)
    ours = [other.model, Model(), build(seed).model][seed % 3]
    chart = Chart.from_transitions(other)
    check(chart)
    machine = Machine(chart, ours)
    machine.step(0)
    ours.log.clear()
    for k, event in enumerate(random.Random(seed).choices(sorted(chart.layout.events), k=40)):
        machine.send(event, k)
        failure = outcome(lambda event=event, k=k: theirs.trigger(event, k))
        assert outcome(lambda: machine.step(0)) == failure
        assert (ours.log, ours.state) == (theirs.log, theirs.state)
        # Each state has a name of its own, and a region's chart may repeat it.
        names = {p.rpartition(".")[2] for p in machine.active if f"{p}.(off)" not in machine.active}
        expected = {name for leaf in leaves(theirs.state) for name in leaf.split("_")}
        assert names - {"(none)", "(off)"} == expected
