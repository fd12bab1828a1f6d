"""The paper's flow rig, with its deployed settings, on a STAND-IN plant.

The paper publishes no model or log. Here the flow is proportional to the valve's opening, with
the bias giving the middle of the setpoint range. Both lags and the schedule are guesses.
"""

import numpy as np

from holdband.loops import BandPI
from holdband.plants import Scenario, Sensor, Valve, lag
from holdband.supervisors import Supervisor

pi = BandPI(kp=40, ki=0.05, band=5.0, dwell=0.3, bias=15.5, limits=(0, 100))
flow = Supervisor("flow", pi, setpoint=300, start_delay=1.0, shutdown_rate=5.0)

scenario = Scenario(
    flow,
    lag(gain=375 / 15.5, tau=2.0),
    duration=440,
    dt=0.1,
    setpoints={"flow": {75: 310, 150: 325, 225: 400, 300: 450}},
    actions=[(379.5, lambda: flow.manual(10.0)), (410, flow.shutdown)],
    sensors={"flow": Sensor(lag=1.0, noise_percent=0.4)},
    valves={"flow": Valve(deadband=1.0)},
)


def travel_per_minute(loop, state):
    """Each move of the command counts towards the state that made it."""
    inside = np.array([each.endswith(state) for each in loop.state])
    moves = np.abs(np.diff(loop.command, prepend=0))
    moves[np.argmax(loop.mode == "auto")] = 0  # the step from the safe output is no control move
    return moves[inside].sum() / (inside.sum() * loop.dt / 60)


if __name__ == "__main__":
    loop = scenario.run()["flow"]
    updates, samples = loop.updated.sum(), (loop.mode == "auto").sum()
    print("On a stand-in plant; the paper's figures are in brackets.")
    print(f"updates: {updates} of {samples}, {updates / samples:.1%} [389 of 3785, 10.3%]")
    print(f"valve travel holding: {travel_per_minute(loop, 'ErrorInRange'):.1f} %/min [1]")
    print(f"valve travel controlling: {travel_per_minute(loop, 'ErrorOutRange'):.1f} %/min [20]")
