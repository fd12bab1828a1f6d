"""One supervised loop on a first-order plant: a setpoint step, then a load."""

from holdband.loops import BandPI
from holdband.plants import Scenario, lag
from holdband.supervisors import Supervisor

pi = BandPI.standard(k=3.36, ti=1.163, band=0.5, dwell=0.25, limits=(0, 10))
loop = Supervisor("FIC_101", pi, setpoint=0)

scenario = Scenario(
    loop,
    lag(gain=1, tau=1),
    duration=20,
    dt=0.05,
    setpoints={"FIC_101": {2: 1.0}},
    disturbances={"FIC_101": {12: 0.1}},
)

if __name__ == "__main__":
    print(scenario.run().metrics())
