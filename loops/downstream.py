"""What becomes of a controller's command."""

from math import nan
from typing import NamedTuple


class Downstream(NamedTuple):
    """What a loop is told by that which takes its command: an inner loop, or a selector.

    Attributes:
        following: If false, the controller stands still.
        achieved: The command that would explain where things are. A controller that stands still
            gets ready to go on from it; with NaN it only waits.
        blocked: 1 if a higher command would do nothing, and -1 if a lower one would.
        overridden: Another loop's command is in use, so the integral follows `achieved`.
    """

    following: bool = True
    achieved: float = nan
    blocked: int = 0
    overridden: bool = False


FOLLOWING = Downstream()
