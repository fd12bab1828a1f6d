"""Builders and reference values that several test files share."""

import math
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from holdband.loops import ArzenPI, BandPI, DurandMarchandPI, PeriodicPID, PredictiveHold
from holdband.supervisors import Supervisor

ROOT = Path(__file__).parents[1]
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
TAGS = ["FIC_101", "TIC-101.PV", "a:b", "温度", 'say "x" <b>&\\N $a$ [red]', "=1+1", "*"]

# Each has a gain of 2 per process unit, adds 0.5 per unit of error to its integral once a
# second, and has limits of 0 and 100.
CONTROLLERS = {
    "BandPI": lambda **o: BandPI.standard(2, 4, band=1, dwell=1, limits=(0, 100), **o),
    "PeriodicPID": lambda **o: PeriodicPID(2, 4, period=1, limits=(0, 100), **o),
    "ArzenPI": lambda **o: ArzenPI(2, 4, 0.01, h_max=3, period=1, limits=(0, 100), **o),
    "DurandMarchandPI": lambda **o: DurandMarchandPI(2, 4, 0.01, 3, 1, limits=(0, 100), **o),
}


def predictive(**changes):
    usual = {"gain": 2, "tau": 10, "delay": 3, "tolerance": 0.5, "dwell": 2, "limits": (0, 100)}
    return PredictiveHold(**usual | changes)


def make_loop(tag="loop", setpoint=50, kind="BandPI", **options):
    return Supervisor(tag, CONTROLLERS[kind](), setpoint, **options)


def boom(*_):
    raise RuntimeError("boom")


def note(text):
    """An action, named `text`, for a model that is a list."""

    def action(log):
        log.append(text)

    action.__name__ = text
    return action


def first_order_run(step, setpoint, load=lambda t: 0.0):
    """The paper's plant, 1/(1+s), written out. Returns the commands and the outputs."""
    a, y, commands, outputs = math.exp(-0.05), 0.0, [], []
    for k in range(400):
        t = k * 0.05
        commands.append(step(t, setpoint(t), y))
        outputs.append(y)
        y = a * y + (1 - a) * (commands[-1] + load(t))
    return commands, outputs


CASE_I = (lambda t: 0 if t < 1 else 1 if t < 10 else 2, lambda t: 0.0)
CASE_II = (lambda t: 0 if t < 2 else 1, lambda t: 0.0 if t < 12 else 0.1)


def measured_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is public data that is not distributed with the project")
    return path


def command_line(*arguments):
    return [sys.executable, "-P", "-m", "holdband.cli", *map(str, arguments)]


def holdband(*arguments, cwd=None):
    command = command_line(*arguments)
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=150)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
