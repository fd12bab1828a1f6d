"""Guards: conditions on the model and on time, which combine with `&`, `|` and `~`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any, Protocol

from .callables import name_of, takes_data
from .errors import ChartError
from .quantities import not_negative, reached

Test = Callable[[Any], object]
Seconds = float | str | Callable[[Any], float]


class Context(Protocol):
    """What a running machine tells the guard of one transition."""

    @property
    def model(self) -> Any: ...
    def bind(self, guard: Guard) -> Test: ...
    def data(self) -> Any: ...
    def time_in_state(self) -> float: ...
    def is_complete(self) -> bool: ...
    def time_held(self, guard: Held, holds: bool) -> float: ...


class Guard:
    """A condition. Plain functions of the model work wherever a guard does."""

    def bind(self, context: Context) -> Test:
        """The function of the model that a machine calls to test this guard."""
        raise NotImplementedError

    def describe(self, model: Any = None) -> str:
        """The guard in words, with the model's present values if there is a model."""
        raise NotImplementedError

    @property
    def operands(self) -> tuple[Guard, ...]:
        return ()

    def walk(self) -> Iterator[Guard]:
        """This guard and all within it."""
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def __and__(self, other: GuardLike) -> Guard:
        return Both(self, as_guard(other))

    def __rand__(self, other: GuardLike) -> Guard:
        return Both(as_guard(other), self)

    def __or__(self, other: GuardLike) -> Guard:
        return Either(self, as_guard(other))

    def __ror__(self, other: GuardLike) -> Guard:
        return Either(as_guard(other), self)

    def __invert__(self) -> Guard:
        return Not(self)

    def __bool__(self) -> bool:
        raise ChartError("combine guards with &, | and ~, not with 'and', 'or' and 'not'")

    def __repr__(self) -> str:
        return self.describe()


GuardLike = Guard | Callable[..., object]


class _Value(Guard):
    """An immutable guard, equal to another with the same annotated fields.

    Frozen dataclasses would do the same, but are slow to define, and so to import.
    """

    _fields: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        cls._fields += tuple(inspect.get_annotations(cls))

    def __init__(self, *values: object) -> None:
        for name, value in zip(self._fields, values, strict=True):
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a guard cannot be changed")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.operands))  # users' functions may be unhashable


class Predicate(_Value):
    function: Callable[..., object]
    given_name: str | None
    label: Callable[[Any], str] | None
    wants_data: bool

    @property
    def name(self) -> str:
        return self.given_name or name_of(self.function)

    def bind(self, context: Context) -> Test:
        if self.wants_data:
            return lambda model: self.function(model, context.data())
        return self.function

    def describe(self, model: Any = None) -> str:
        if self.label and model is not None:
            with suppress(AttributeError):  # a test's model may lack what the label shows
                return self.label(model)
        return self.name


class After(_Value):
    seconds: Seconds

    def bind(self, context: Context) -> Test:
        seconds = seconds_of(self.seconds)
        return lambda model: reached(context.time_in_state(), seconds(model))

    def describe(self, model: Any = None) -> str:
        return f"after({describe_seconds(self.seconds, model)})"


class Held(_Value):
    condition: Guard
    seconds: Seconds

    @property
    def operands(self) -> tuple[Guard, ...]:
        return (self.condition,)

    def bind(self, context: Context) -> Test:
        condition, seconds = context.bind(self.condition), seconds_of(self.seconds)

        def test(model: Any) -> bool:
            holds = bool(condition(model))
            elapsed = context.time_held(self, holds)
            return holds and reached(elapsed, seconds(model))

        return test

    def describe(self, model: Any = None) -> str:
        return f"held({self.condition.describe(model)}, {describe_seconds(self.seconds, model)})"


class Done(_Value):
    def bind(self, context: Context) -> Test:
        return lambda model: context.is_complete()

    def describe(self, model: Any = None) -> str:
        return "done"


class Pair(_Value):
    left: Guard
    right: Guard

    @property
    def operands(self) -> tuple[Guard, ...]:
        return (self.left, self.right)


class Both(Pair):
    def bind(self, context: Context) -> Test:
        left, right = context.bind(self.left), context.bind(self.right)
        return lambda model: left(model) and right(model)

    def describe(self, model: Any = None) -> str:
        return " and ".join(_bracketed(g, model, " or ") for g in self.operands)


class Either(Pair):
    def bind(self, context: Context) -> Test:
        left, right = context.bind(self.left), context.bind(self.right)
        return lambda model: left(model) or right(model)

    def describe(self, model: Any = None) -> str:
        return " or ".join(g.describe(model) for g in self.operands)


class Not(_Value):
    operand: Guard

    @property
    def operands(self) -> tuple[Guard, ...]:
        return (self.operand,)

    def bind(self, context: Context) -> Test:
        operand = context.bind(self.operand)
        return lambda model: not operand(model)

    def describe(self, model: Any = None) -> str:
        return "not " + _bracketed(self.operand, model, " and ", " or ")


def guard(
    function: Callable[..., object],
    name: str | None = None,
    *,
    label: Callable[[Any], str] | None = None,
) -> Guard:
    """Make a guard of a function, to name it or to use `~` on it. Also a decorator.

    `label(model)` gives the text for diagrams, with the model's real values:

        guard(is_hot, label=lambda oven: f"T > {oven.limit} °C")
    """
    return Predicate(function, name, label, takes_data(function, "the guard"))


def after(seconds: Seconds) -> Guard:
    """True once the transition's source state has been active for `seconds`.

    `seconds` is a number, the name of an attribute of the model, or a function of the model.
    """
    return After(check_seconds("after", seconds))


def held(condition: GuardLike, seconds: Seconds) -> Guard:
    """True once `condition` has been true, in the source state, for `seconds` without a break."""
    inner = as_guard(condition)
    if wants_data(inner):
        raise ChartError(f"held() cannot watch {inner!r}, which needs an event's data")
    return Held(inner, check_seconds("held", seconds))


done: Guard = Done()
"""True once the source state's chart, or every one of its regions, is in a final state."""


def as_guard(condition: GuardLike) -> Guard:
    return condition if isinstance(condition, Guard) else guard(condition)


def wants_data(condition: Guard) -> bool:
    return any(isinstance(g, Predicate) and g.wants_data for g in condition.walk())


def check_seconds(role: str, seconds: Seconds) -> Seconds:
    if isinstance(seconds, str) or callable(seconds):
        return seconds
    try:
        return not_negative(f"the seconds of {role}", seconds)
    except ValueError as error:
        raise ChartError(str(error)) from None


def seconds_of(seconds: Seconds) -> Callable[[Any], float]:
    if isinstance(seconds, str):
        return attrgetter(seconds)
    return seconds if callable(seconds) else lambda model: seconds


def describe_seconds(seconds: Seconds, model: Any) -> str:
    if not isinstance(seconds, str) and not callable(seconds):
        return f"{seconds:g} s"
    if model is not None:
        with suppress(AttributeError):
            return f"{seconds_of(seconds)(model):g} s"
    return seconds if isinstance(seconds, str) else name_of(seconds)


def _bracketed(operand: Guard, model: Any, *looser: str) -> str:
    text = operand.describe(model)
    is_call = isinstance(operand, After | Held)
    return f"({text})" if not is_call and any(word in text for word in looser) else text
