import runpy

import numpy as np
import pytest

from support import ROOT


def run(name):
    return runpy.run_path(ROOT / "examples" / f"{name}.py")["scenario"].run()


def final_error(loop):
    return abs(loop.setpoint[-1] - loop.actual[-1])


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_each_runs_as_a_script(path, capsys):
    runpy.run_path(path, run_name="__main__")
    assert capsys.readouterr().out


def test_one_loop():
    loop = run("one_loop")["FIC_101"]
    assert (loop.metrics().updates, final_error(loop) <= 0.005) == (14, True)


def test_wood_berry_ends_in_its_bands():
    assert all(final_error(loop) <= 0.02 for loop in run("wood_berry").loops.values())


def test_batch_goes_through_its_phases():
    trace = run("batch")
    phases = ["auto.charge", "auto.heat", "auto.react", "auto.cool", "shutdown"]
    assert list(dict.fromkeys(trace.planner_state)) == phases
    reacting = trace["reactor"].actual[trace.planner_state == "auto.react"]
    assert (len(reacting), np.abs(reacting - 70).max() < 1) == (600, True)


def test_tclab_ends_within_band_plus_one_sensor_step():
    trace = run("tclab_heaters")
    assert final_error(trace["T1"]) <= 0.015 * 50 + 0.3223
    assert final_error(trace["T2"]) <= 0.015 * 40 + 0.3223


def test_the_flow_rig_goes_through_every_mode():
    modes = run("flow_rig")["flow"].mode
    assert list(dict.fromkeys(modes)) == ["startup", "auto", "manual", "shutdown"]
    assert (modes == "auto").sum() == 3785


def test_on_off():
    oven = run("on_off")["oven"]
    assert set(oven.command) == {0, 100}
    assert np.abs(oven.actual[400:] - 60).max() < 3
