from xml.etree import ElementTree

import pytest

from holdband.diagrams import render, to_dot
from holdband.hsm import Chart, State, Transition
from holdband.loops import BandPI
from support import TAGS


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
