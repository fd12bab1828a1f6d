"""A controller's parameters: checked and replaced as a whole, never half changed."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Generic, Self, TypeVar, overload

from ..hsm.quantities import finite

Limits = tuple[float | None, float | None] | None
T = TypeVar("T")


@dataclasses.dataclass(slots=True, kw_only=True, eq=False, repr=False)
class Settings:
    """The dataclass options are the fewest that serve, since each adds to the time of an import."""

    limits: Limits = None

    @classmethod
    def names(cls) -> list[str]:
        return list(cls.__dataclass_fields__)

    def numbers(self) -> dict[str, float | None]:
        return {n: getattr(self, n) for n in self.names() if n not in ("limits", "in_range")}

    def checked(self) -> Self:
        """With each number as a float: a Decimal or a float32 would spoil the arithmetic."""
        for name, value in self.numbers().items():
            if value is not None and type(value) is not float:
                setattr(self, name, finite(name, value))
        bounds(self.limits)
        if self.limits is not None:
            low, high = (None if x is None else float(x) for x in self.limits)
            self.limits = (low, high)
        self.check()
        return self

    def check(self) -> None:
        """Raise ValueError for what a subclass does not allow."""

    def as_data(self) -> dict[str, Any]:
        limits = [x if math.isfinite(x) else None for x in bounds(self.limits)]
        return {**self.numbers(), "limits": limits}


class Setting(Generic[T]):
    """Shows one of the settings as an attribute. Assigning to it retunes."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, controller: None, owner: type) -> Setting[T]: ...
    @overload
    def __get__(self, controller: object, owner: type) -> T: ...
    def __get__(self, controller: Any, owner: type) -> Any:
        return self if controller is None else getattr(controller.settings_in_use(), self._name)

    def __set__(self, controller: Any, value: T) -> None:
        controller.retune(**{self._name: value})


def bounds(limits: Limits, name: str = "limits") -> tuple[float, float]:
    try:
        low, high = (None, None) if limits is None else limits
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (low, high), not {limits!r}") from None
    if not low < high:
        raise ValueError(f"{name} must be (low, high) with low < high, not {limits!r}")
    return low, high
