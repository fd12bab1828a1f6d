import itertools
import json
from xml.etree import ElementTree

import pytest
from shipped import full_loop

from holdband.diagrams import render, to_dot, to_mermaid
from holdband.diagrams.dot_labels import ACTIVE_FILL
from holdband.diagrams.formats import is_current
from holdband.diagrams.layout_engine import draw
from holdband.hsm import Chart, Machine, State, Transition, after
from holdband.loops import BandPI
from holdband.plants import Replay, simulate
from holdband.supervisors import Cascade, Planner
from support import TAGS, make_loop


def texts(subject, path, **options):
    render(subject, path, **options)
    found = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return [text.text.replace("\xa0", " ") for text in found]


def test_labels_have_the_real_values():
    dot = to_dot(BandPI(kp=40, ki=0.05, band=5, dwell=0.3))
    for label in ("[|e| &gt; 5 %]", "[after(0.3 s)]", "entry / update"):
        assert label in dot


@pytest.mark.parametrize("name", [*TAGS, "node", "end\\", "a &amp; b"])
def test_names_come_out_as_typed(name, tmp_path):
    inner = Chart("inner", name, [name])
    chart = Chart(name, "a", ["a", State(name, chart=inner)], [Transition("a", name, on=name)])
    assert texts(chart, tmp_path / "chart.svg").count(name) == 4


def test_pip_alone_gives_pictures(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "pidInit" in texts(BandPI.chart, tmp_path / "chart.svg")


def boxes(subject):
    """The rectangle of each state and label, as Graphviz lays them out."""
    for node in json.loads(draw(to_dot(subject), "json"))["objects"]:
        if "pos" in node:
            (x, y), w, h = map(float, node["pos"].split(",")), node["width"], node["height"]
            yield x, y, 36 * float(w), 36 * float(h)


@pytest.mark.parametrize("count", [0, 3, 30])
def test_no_label_lies_on_another(count):
    loops = [make_loop(f"FIC_{i}") for i in range(count)]
    links = [Cascade(f"FIC_{i}", f"FIC_{i + 1}") for i in range(0, count, 3)]
    found = list(boxes(Planner(loops, links=links) if count else full_loop()))
    assert len(found) > count
    for (x, y, w, h), (x2, y2, w2, h2) in itertools.combinations(found, 2):
        assert abs(x - x2) >= w + w2 or abs(y - y2) >= h + h2
    assert max(x + w for x, _, w, _ in found) < 900


def test_active_states_depth_and_counts():
    loop = make_loop()
    assert ACTIVE_FILL not in to_dot(loop)
    trace = simulate(loop, Replay([0, 9], {"loop": [40, 40]}), duration=5, dt=1)
    (active,) = [line for line in to_dot(loop).splitlines() if ACTIVE_FILL in line]
    assert "ErrorOutRange" in active
    assert "[after(1 s)] (4×)" in to_dot(loop, trace=trace)
    folded = to_dot(loop, depth=1)
    assert ("auto …" in folded, "pidInit" in folded) == (True, False)
    with pytest.raises(ValueError, match="trace is not of"):
        to_dot(make_loop(), trace=trace)


def test_counts_from_a_machines_records():
    machine = Machine(Chart("c", "a", ["a"], [Transition("a", "a", when=after(1))]))
    assert "(2×)" in to_mermaid(machine, trace=[machine.step(t) for t in range(3)])


def test_mermaid_and_markdown(tmp_path):
    chart = Chart(
        "c", "a", ["a", State('"b": <', final=True)], [Transition("a", '"b": <', on="x|y;")]
    )
    assert to_mermaid(chart).split("\n    ") == [
        "stateDiagram-v2",
        'state "a" as s1',
        "[*] --> s1",
        'state "#34;b#34;#58; #60;" as s2',
        "s2 --> [*]",
        "s1 --> s2 : x|y#59;\n",
    ]
    render(chart, tmp_path / "c.md")
    assert r'| a | "b": \< | x\|y; |  |  |' in (tmp_path / "c.md").read_text()


def test_jupyter_shows_a_picture():
    for subject in (BandPI.chart, Machine(Chart("c", "pidInit", ["pidInit"])), make_loop()):
        assert "pidInit</text>" in subject._repr_svg_()


@pytest.mark.parametrize("kind", ["svg", "png", "pdf", "dot", "mmd", "md"])
def test_a_file_is_current_until_the_chart_or_the_file_changes(kind, tmp_path):
    loop, path = make_loop(), tmp_path / f"chart.{kind}"
    render(loop, path)
    assert is_current(make_loop(), path, depth=None, trace=None)
    loop.controller.band = 2
    assert not is_current(loop, path, depth=None, trace=None)
    path.write_bytes(b" " + path.read_bytes())
    assert not is_current(make_loop(), path, depth=None, trace=None)
