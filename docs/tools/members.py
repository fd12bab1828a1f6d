"""What the public API consists of, and what its docstrings say of each piece."""

from __future__ import annotations

import ast
import functools
import inspect
import re
import textwrap
from typing import Any, NamedTuple

# Members that the folders share, or that a shipped chart calls: not for users.
INTERNAL = {
    "*": """bench_holders bench_placed bench_scan chart_view clear_trip detached_copy forget_samples
        has_commands has_supervisor heed_downstream latch_cause load_state rehearse_retunes
        remarks resume_after_stop salvage_state save_state settings_in_use shift_feedforward
        snapshot_units stand_down start_over submit_to trip_on_error""",
    "PID": "initialise rested wait",
    "BandPI": "acts_on_share hold_begins hold_ends initialise settle_in_band update",
    "PeriodicPID": "update",
    "LevelCrossingPI": "error_moved initialise overdue sample_due update",
    "PredictiveHold": "comes_near_by_itself drive near off_course rested settle_down",
    "LoopInPlant": """follow_orders has_planner is_about_to_run is_resuming join_planner
        setpoint_plan standing_orders take_feed valid_range valid_reading""",
    "LoopModes": "is_called_for is_driving",
    "Planner": "scan_stages",
    "Alarm": "has_limits update",
    "RunStats": "count_scan",
    "Chart": "frame layout",
    "Definition": "conditions guest size",
    "State": "nests size",
    "Fired": "edge",
    "Machine": "interpreter",
    "Guard": "operands walk",
    "Trace": "counts",
    "Log": "has_doubtful_times",
    "Valve": "move",
    "Connection": "operator_points",
    "Scaled": "from_raw to_bit to_raw",
    "Register": "decode encode end is_bit mask size",
    "Topic": "decode encode",
    "StepTest": """as_long_as_up begin_waiting fit_model forget_the_wait has_responded in_manual
        in_trouble is_certain make_safe reading_stands restore step_down step_up""",
}
# A block or a driver has these by its protocol, which is documented once.
BY_PROTOCOL = {
    "supervisors": """check command downstream effect explain feed name overrides read remembers
        rest sets_setpoint source sources target why""",
    "field": "check close networked read stored write",
    "plants": "step",
}


class Docstring(NamedTuple):
    text: str
    arguments: dict[str, str]  # by one name, or several with commas
    attributes: dict[str, str]

    def mentions(self, name: str) -> bool:
        listed = ", ".join([*self.arguments, *self.attributes]).split(", ")
        quoted = " ".join(re.findall(r"`([^`]*)`", " ".join([self.text, *self.arguments.values()])))
        return name in listed or name in re.findall(r"\w+", quoted)


def docstring(thing: Any) -> Docstring:
    text = (vars(thing).get("__doc__") if inspect.isclass(thing) else inspect.getdoc(thing)) or ""
    text = inspect.cleandoc(text)
    if re.match(r"\w+\(.*\)$", text):  # made up by dataclass or NamedTuple
        text = ""
    sections: dict[str, dict[str, str]] = {"Args": {}, "Attributes": {}}
    pattern = r"^(Args|Attributes):\n((?: +.*\n?)+)"
    for title, body in re.findall(pattern, text, re.M):
        for entry in re.split(r"\n(?=\S)", textwrap.dedent(body).strip()):
            names, _, meaning = entry.partition(": ")
            sections[title][names] = " ".join(meaning.split())
    rest = re.sub(r"\n{3,}", "\n\n", re.sub(pattern, "", text, flags=re.M)).strip()
    return Docstring(rest, sections["Args"], sections["Attributes"])


def signature(function: Any) -> inspect.Signature:
    """Without `self`, annotations and private parameters."""
    try:
        given = inspect.signature(function).parameters.values()
    except ValueError:  # an exception
        return inspect.Signature()
    if getattr(function, "_is_protocol", False):
        return inspect.Signature()
    public = (p for p in given if p.name not in ("self", "cls") and not p.name.startswith("_"))
    return inspect.Signature([p.replace(annotation=p.empty) for p in public])


def members(cls: type, public: set[type]) -> dict[str, Any]:
    """Its methods and attributes, but not those of a public base. A plain attribute is None."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("holdband.")]
    hidden = set(INTERNAL["*"].split())
    for base in ours:
        hidden.update(INTERNAL.get(base.__name__, "").split())
        if base is not cls and base in public:
            hidden.update(members(base, set()))
    if not getattr(cls, "_is_protocol", False) and not hasattr(cls, "machine"):
        hidden.update(BY_PROTOCOL.get(cls.__module__.split(".")[1], "").split())
        hidden.update(getattr(cls, "remembers", ()))
    found: dict[str, Any] = {}
    for base in ours:
        for name in [*vars(base), *inspect.get_annotations(base), *_assigned(base)]:
            if not name.startswith("_") and name not in hidden:
                member = inspect.getattr_static(cls, name, None)
                kinds = (property, functools.cached_property)
                is_method = inspect.isfunction(getattr(member, "__func__", member))
                is_property = isinstance(member, kinds) and "attrgetter" not in str(member.__doc__)
                found.setdefault(name, getattr(cls, name) if is_method or is_property else None)
    return found


def _assigned(cls: type) -> list[str]:
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    stores = (n for n in ast.walk(tree) if isinstance(n, ast.Attribute))
    return [
        n.attr for n in stores if isinstance(n.ctx, ast.Store) and ast.unparse(n.value) == "self"
    ]
