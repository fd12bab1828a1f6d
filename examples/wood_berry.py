"""The Wood–Berry distillation column. Time is in minutes, and all values are deviations."""

from holdband.loops import BandPI
from holdband.plants import LinearPlant, Scenario, lag
from holdband.supervisors import Planner, Supervisor

column = LinearPlant(
    [
        [lag(12.8, 16.7, delay=1), lag(-18.9, 21, delay=3), lag(3.8, 14.9, delay=8.1)],
        [lag(6.6, 10.9, delay=7), lag(-19.4, 14.4, delay=3), lag(4.9, 13.2, delay=3.4)],
    ],
    inputs=["top", "bottom", "feed"],
    outputs=["top", "bottom"],
)

# A percentage of a setpoint of zero is no band at all, so band_floor gives it a width.
top = BandPI.standard(k=0.375, ti=8.29, band=2, band_floor=0.02, dwell=0.5)
bottom = BandPI.standard(k=-0.075, ti=23.6, band=2, band_floor=0.02, dwell=0.5)
plant = Planner([Supervisor("top", top, setpoint=0), Supervisor("bottom", bottom, setpoint=0)])

scenario = Scenario(
    plant,
    column,
    duration=600,
    dt=0.1,
    setpoints={"top": {10: 1.0}},
    disturbances={"feed": {300: 0.3}},
)

if __name__ == "__main__":
    print(scenario.run().metrics())
