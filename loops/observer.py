"""A lag with delay, and what is known of it from its readings and the commands on their way."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..hsm.quantities import TOLERANCE

MOST_MOVES = 16  # beyond this, close ones are merged, so that time and memory are bounded
# A wrong model errs most just after our own moves, and that error is no load. So the load is
# learnt more slowly then: by this share for each tolerance that they move the plant, up to a limit.
CAUTION = 0.3
MOST_CAUTION = 4.0

Moves = tuple[tuple[float, float], ...]  # the age and the command of each, oldest first


class Lag(NamedTuple):
    gain: float
    tau: float | None
    delay: float

    def over(self, seconds: float) -> tuple[float, float]:
        """a and b in `y' = a y + b u`, for a command that stands for so long."""
        if self.tau is None:
            return 1.0, self.gain * seconds
        share = -math.expm1(-seconds / self.tau)
        return 1 - share, self.gain * share

    def slope(self, output: float, command: float) -> float:
        pull = self.gain * command
        return pull if self.tau is None else (pull - output) / self.tau

    def command_for(self, output: float, slope: float = 0.0) -> float:
        """The command under which the plant has that slope at that output."""
        return (slope if self.tau is None else output + self.tau * slope) / self.gain


class Estimate(NamedTuple):
    output: float
    load: float  # adds to the command, and takes up the ambient value too
    arrived: float  # the command that acts on the plant now
    settled: float  # the same, as slowly as the observer follows it
    moves: Moves = ()  # the commands that are still on their way

    @classmethod
    def at_rest(cls, plant: Lag, reading: float, command: float) -> Estimate:
        return cls(reading, plant.command_for(reading) - command, command, command)

    def ahead(self, plant: Lag, seconds: float) -> tuple[float, int]:
        """The output after so long, and how many moves have arrived by then."""
        output, command, passed, count = self.output, self.arrived, 0.0, 0
        for age, later in self.moves:
            due = max(plant.delay - age, 0.0)
            if due >= seconds - TOLERANCE:
                break
            a, b = plant.over(due - passed)
            output = a * output + b * (command + self.load)
            command, passed, count = later, due, count + 1
        a, b = plant.over(seconds - passed)
        return a * output + b * (command + self.load), count

    def sent(self, command: float) -> Estimate:
        if command == (self.moves[-1][1] if self.moves else self.arrived):
            return self
        moves = (*self.moves, (0.0, command))
        return self._replace(moves=_merged(moves) if len(moves) > MOST_MOVES else moves)

    def corrected(
        self, plant: Lag, seconds: float, reading: float, observer: float, tolerance: float
    ) -> Estimate:
        """After `seconds`, given the reading. Its errors fade with the time constant `observer`."""
        expected, count = self.ahead(plant, seconds)
        arrived = self.moves[count - 1][1] if count else self.arrived
        # Both poles are at the observer's rate, unless the plant forgets faster by itself.
        rate, own = 1 / observer, 0.0 if plant.tau is None else 1 / plant.tau
        other = max(rate, own - rate)
        first, second = -math.expm1(-seconds * rate), -math.expm1(-seconds * other)
        settled = self.settled + first * (arrived - self.settled)
        stirred = abs((arrived - settled) * plant.over(observer)[1]) / tolerance
        caution = min(1 + CAUTION * stirred, MOST_CAUTION)
        error = reading - expected
        return Estimate(
            expected - math.expm1(-seconds * (rate + other - own)) * error,
            self.load + first * second / plant.over(seconds)[1] * error / caution,
            arrived,
            settled,
            tuple((age + seconds, command) for age, command in self.moves[count:]),
        )

    def carried_over(self, old: Lag, new: Lag) -> Estimate:
        """For another model, with the load under which it moves as the old one did."""
        slope = old.slope(self.output, self.arrived + self.load)
        return self._replace(load=new.command_for(self.output, slope) - self.arrived)


def _merged(moves: Moves) -> Moves:
    """The two neighbours that stood for the least time, as their mean."""
    i = 0
    for j in range(1, len(moves) - 2):
        if moves[j][0] - moves[j + 2][0] < moves[i][0] - moves[i + 2][0] - TOLERANCE:
            i = j
    (start, first), (middle, second), (end, _) = moves[i : i + 3]
    mean = first + (second - first) * (middle - end) / (start - end)
    return (*moves[:i], (start, mean), *moves[i + 2 :])
