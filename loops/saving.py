"""A controller's memory and parameters as plain data."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from ..hsm.saving import Data, age, decode, encode, instant, is_unsaved
from .controller import Controller, Settings, bounds


def save_attributes(owner: object) -> Data:
    """The attributes that `owner` lists in `remembers`."""
    return {name: encode(name, getattr(owner, name)) for name in getattr(owner, "remembers", ())}


def load_attributes(owner: object, data: Data) -> None:
    for name in getattr(owner, "remembers", ()):
        if name in data and not is_unsaved(data[name]):  # else it keeps its initial value
            setattr(owner, name, decode(data[name]))


def save_controller(controller: Controller, t: float) -> Data:
    settings, built = _plain(controller._settings), _plain(controller._built)
    return {
        "settings": settings,
        "retuned": [name for name in settings if settings[name] != built.get(name)],
        "values": {name.lstrip("_"): getattr(controller, name) for name in controller._values},
        "ages": {n.lstrip("_"): age(t, getattr(controller, n)) for n in controller._instants},
        "remembered": save_attributes(controller),
    }


def load_controller(controller: Controller, data: Data, t: float) -> None:
    saved = {**data["settings"], "limits": tuple(data["settings"]["limits"])}
    settings = dataclasses.replace(controller._settings, **saved)
    settings.check()
    controller._adopt(settings)
    for name in controller._values:
        setattr(controller, name, data["values"][name.lstrip("_")])
    for name in controller._instants:
        setattr(controller, name, instant(t, data["ages"][name.lstrip("_")]))
    load_attributes(controller, data["remembered"])
    # What was never retuned follows the code, which may have been edited since.
    edited = {
        name: getattr(controller._built, name)
        for name, value in _plain(controller._built).items()
        if name not in data["retuned"] and value != data["settings"].get(name)
    }
    if edited.keys() & {"dwell"}:
        edited.setdefault("ki", saved["ki"])
    if edited:
        controller.retune(**edited)


def _plain(settings: Settings) -> dict[str, Any]:
    values = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    values.pop("in_range", None)  # code, not data
    values = {
        name: value if value is None or name == "limits" else float(value)
        for name, value in values.items()
    }
    return {**values, "limits": [x if math.isfinite(x) else None for x in bounds(settings.limits)]}
