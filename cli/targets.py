"""Finding the object that a TARGET on the command line names."""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from ..hsm import Chart, Machine
from ..hsm.errors import suggest
from ..hsm.subjects import Subject
from ..loops import Controller
from ..supervisors import Planner, Supervisor


def load(target: str, kinds: Sequence[type]) -> Any:
    """The object in `file.py[:name]` or `module:name`, which may be a function that builds it.

    With no name, it is the one object of the first of `kinds` that the file has.
    """
    place, name = target, ""
    if not target.endswith(".py") and ":" in target:
        place, _, name = target.rpartition(":")
    module = _import(place)
    wanted = " or ".join(kind.__name__ for kind in kinds)
    if not name:
        return _only(module, kinds, f"{place} has no {wanted} at its top level", place)
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            public = [n for n in dir(found) if not n.startswith("_")]
            raise ValueError(f"{place} has no {name!r}{suggest(part, public)}")
        found = getattr(found, part)
    if inspect.isfunction(found):
        found = found()
    if not isinstance(found, tuple(kinds)):
        raise ValueError(f"{target} is a {type(found).__name__}, not a {wanted}")
    return found


def load_subject(target: str) -> Subject:
    """The outermost thing with a chart that the target has, or the loops of its scenario."""
    from ..plants import Scenario

    found = load(target, [Planner, Supervisor, Controller, Machine, Chart, Scenario])
    return found.control if isinstance(found, Scenario) else cast(Subject, found)


def _only(module: ModuleType, kinds: Sequence[type], complaint: str, place: str) -> Any:
    for kind in kinds:
        found: dict[int, tuple[str, Any]] = {
            id(v): (n, v) for n, v in vars(module).items() if isinstance(v, kind)
        }
        if kind is Chart:  # those nested in others are not what is meant
            nested = {n.state.chart for _, c in found.values() for n in c.layout.nodes[1:]}
            found = {key: pair for key, pair in found.items() if pair[1] not in nested}
        names = [name for name, _ in found.values()]
        if len(found) > 1:
            raise ValueError(f"{place} has {', '.join(names)}; choose one, as {place}:{names[-1]}")
        if found:
            return vars(module)[names[0]]
    raise ValueError(f"{complaint}; name one, or a function that returns one, as {place}:name")


def _import(place: str) -> ModuleType:
    path = Path(place)
    if not place.endswith(".py") and not path.is_file() and len(path.parts) == 1:
        sys.path.append(str(Path.cwd()))
        return importlib.import_module(place)
    if not path.is_file():
        raise ValueError(f"there is no file {place}")
    # Under a name of its own, so that a file called control.py hides no library.
    spec = importlib.util.spec_from_file_location("holdband_target", path)
    if spec is None or spec.loader is None:
        raise ValueError(f"{place} is not a Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.resolve().parent))
    spec.loader.exec_module(module)
    return module
