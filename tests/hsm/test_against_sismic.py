"""Random charts, run here and by sismic, apart from the differences in docs/charts.md."""

import itertools
import random

import pytest
from sismic import model as theirs
from sismic.interpreter import Interpreter

from holdband.hsm import Chart, Machine, State, Transition, accumulated, emit, in_state

EVENTS = "abcdefgh"


def random_chart(rng, names, depth, with_regions):
    states = []
    for name in itertools.islice(names, rng.randint(2, 3)):
        kind = rng.random() if depth else 1
        if kind < 0.2 and with_regions:
            regions = [random_chart(rng, names, depth - 1, True) for _ in range(2)]
            states.append(State(name, regions=regions))
        elif kind < 0.65:
            history = rng.choice([None, "shallow", "deep"])
            inner = random_chart(rng, names, depth - 1, with_regions)
            states.append(State(name, chart=inner, history=history))
        else:
            states.append(State(name))
    layout = Chart("draft", states[0].name, states).layout
    nodes = layout.nodes[1:]
    used = {(edge.source, edge.event) for edge in layout.edges}
    transitions = []
    for _ in range(6):
        source, target, event = rng.choice(nodes), rng.choice(nodes), rng.choice(EVENTS)
        if source.region is not target.region or source.is_region or target.is_region:
            event = next(names)  # sismic refuses one that leaves a region in which another fires
        # Sismic lets the inner transition win, and refuses a tie.
        if not any((node, event) in used for node in (*source.chain, *source.walk())):
            used.add((source, event))
            options = {}
            if event not in EVENTS:  # only one region takes it, so no order of regions matters
                watched = in_state(rng.choice(nodes).path)
                options["when"] = rng.choice([None, None, watched, ~watched, accumulated(2)])
                options["action"] = [emit(rng.choice(EVENTS))] * (rng.random() < 0.4)
            if any(node.history for node in source.chain):
                options.pop("when", None)  # sismic has no timer that outlives an exit
            transitions.append(Transition(source.path, target.path, on=event, **options))
    return Chart(next(names), states[0].name, states, transitions)


class Peer(Interpreter):
    """On entering one region from outside, sismic leaves its siblings off. SCXML starts them."""

    def _create_stabilization_step(self, names):
        for name in sorted(names):
            parallel = isinstance(self.statechart.state_for(name), theirs.OrthogonalState)
            if parallel and (off := set(self.statechart.children_for(name)) - set(names)):
                return theirs.MicroStep(entered_states=sorted(off))
        return super()._create_stabilization_step(names)


def guard_text(edge):
    if edge.watched:
        (node,) = edge.watched.values()
        return f"{'not ' * repr(edge.guard).startswith('not')}active({node.name!r})"
    return None if edge.guard is None else "after(2)"


def for_sismic(layout):
    chart = theirs.Statechart("random")
    memories = {"shallow": theirs.ShallowHistoryState, "deep": theirs.DeepHistoryState}
    for node in layout.nodes:
        if node.initial:
            initial = f"H{node.name}" if node.history else node.initial.name
            state = theirs.CompoundState(node.name, initial=initial)
        else:
            state = (theirs.OrthogonalState if node.children else theirs.BasicState)(node.name)
        chart.add_state(state, node.parent and node.parent.name)
        if node.history:
            memory = memories[node.history](f"H{node.name}", memory=node.initial.name)
            chart.add_state(memory, node.name)
    for number, edge in enumerate(layout.edges):
        source, target = edge.source.name, edge.target.name
        around = chart.least_common_ancestor(source, target)
        if isinstance(chart.state_for(around), theirs.OrthogonalState):
            # SCXML leaves the state that holds both regions, so sismic is led out and in again.
            chart.add_state(theirs.BasicState(f"via{number}"), chart.parent_for(around))
            chart.add_transition(theirs.Transition(f"via{number}", target))
            target = f"via{number}"
        action = "".join(f"send({each.function.event!r})" for each in edge.actions) or None
        chart.add_transition(
            theirs.Transition(source, target, edge.event, guard_text(edge), action)
        )
    return chart


@pytest.mark.parametrize("seed", range(200))
def test_states_exits_and_entries_agree(seed):
    rng = random.Random(seed)
    chart = random_chart(rng, (f"s{i}" for i in itertools.count()), 3, with_regions=seed % 2)
    layout = chart.layout
    machine, peer = Machine(chart), Peer(for_sismic(layout))
    machine.step(0)
    peer.execute()
    # Regions interleave in another order there, so each is compared with those around it.
    lanes = [
        {node.name for node in layout.nodes if node.region in region.chain}
        for region in layout.nodes
        if region.is_region
    ]
    for t, event in enumerate(rng.choices(sorted(layout.events), k=60)):
        peer.clock.time = t
        machine.send(event)
        ours = [
            (sign, layout.find(path).name)
            for fired in machine.step(t).fired
            for sign, paths in (("-", fired.exited), ("+", fired.entered))
            for path in paths
        ]
        expected = [
            (sign, name)
            for macro in peer.queue(event).execute()
            for micro in macro.steps
            for sign, states in (("-", micro.exited_states), ("+", micro.entered_states))
            for name in states
        ]
        for lane in lanes:
            assert [m for m in ours if m[1] in lane] == [m for m in expected if m[1] in lane]
        active = {layout.find(path).name for path in machine.active}
        assert active == set(peer.configuration) - {chart.name}
