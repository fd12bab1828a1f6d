"""Supervised loops, the planner that runs them, and the blocks of a scan."""

from ..loops.downstream import Downstream
from .alarms import Alarm
from .blocks import Feed, Input, Link, Output, Scan
from .inputs import Computed, Despike, Vote
from .links import Cascade, Feedforward, GainSchedule, Ratio
from .outputs import HighSelect, LowSelect, Pulse, Split, Switch
from .planner import Planner
from .profiles import Ramp, Soak, profile
from .snapshot import SnapshotError
from .supervisor import Supervisor
from .watchdogs import frozen, no_response

__all__ = [
    "Alarm",
    "Cascade",
    "Computed",
    "Despike",
    "Downstream",
    "Feed",
    "Feedforward",
    "GainSchedule",
    "HighSelect",
    "Input",
    "Link",
    "LowSelect",
    "Output",
    "Planner",
    "Pulse",
    "Ramp",
    "Ratio",
    "Scan",
    "SnapshotError",
    "Soak",
    "Split",
    "Supervisor",
    "Switch",
    "Vote",
    "frozen",
    "no_response",
    "profile",
]
