"""Your own controller: a chart and a law, with the supervisor's modes and trips for free."""

from holdband.hsm import Chart, State, Transition, after
from holdband.loops import Controller
from holdband.plants import LinearPlant, Scenario, lag
from holdband.supervisors import Supervisor


class Thermostat(Controller):
    def __init__(self, hysteresis):
        super().__init__(limits=(0, 100))
        self.hysteresis = hysteresis

    def too_cold(self):
        return self.error > self.hysteresis

    def too_warm(self):
        return self.error < -self.hysteresis

    def switch_on(self):
        self.command(100)

    def switch_off(self):
        self.command(0)

    chart = Chart(
        "Thermostat",
        initial="off",
        states=[State("off", on_enter=switch_off), State("on", on_enter=switch_on)],
        transitions=[
            Transition("off", "on", when=after(20) & too_cold),  # the relay rests for 20 s
            Transition("on", "off", when=too_warm),
        ],
    )


loop = Supervisor("oven", Thermostat(hysteresis=1.0), setpoint=60)
oven = LinearPlant(lag(0.8, 300, delay=5), ["oven"], ["oven"], rest_outputs={"oven": 20})
scenario = Scenario(loop, oven, duration=900, dt=1)

if __name__ == "__main__":
    print(scenario.run().metrics())
