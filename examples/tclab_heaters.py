"""The two coupled heaters of the TCLab emulator. Needs `pip install tclab`."""

import random

from tclab import TCLabModel

from holdband.loops import BandPI
from holdband.plants import Scenario
from holdband.supervisors import Planner, Supervisor


class Heaters:
    """Any object with this step method is a plant."""

    def __init__(self):
        random.seed(0)  # the emulator draws its noise from the global generator
        self.lab = TCLabModel(synced=False)
        self.lab.update(0.0)

    def step(self, t, dt, inputs):
        self.lab.Q1(inputs["T1"])
        self.lab.Q2(inputs["T2"])
        self.lab.update(t)
        return {"T1": self.lab.T1, "T2": self.lab.T2}


def heater(tag, k, setpoint):
    pi = BandPI.standard(k, ti=150, band=1.5, inner_band=0.5, dwell=10, limits=(0, 100))
    return Supervisor(tag, pi, setpoint, interlocks={"too hot": lambda s: s.measurement > 80})


plant = Planner([heater("T1", k=4, setpoint=50), heater("T2", k=8, setpoint=40)])
scenario = Scenario(plant, Heaters(), duration=1800, dt=1)

if __name__ == "__main__":
    print(scenario.run().metrics())
