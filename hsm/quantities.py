"""Checking and comparing the times and numbers that callers pass in."""

import math

# Above the rounding of a Unix time held in a float (2.4e-7 s), far below any scan period.
TOLERANCE = 1e-6


def reached(elapsed: float, seconds: float) -> bool:
    """Whether `elapsed` is at least `seconds`, allowing for rounding."""
    return elapsed >= seconds - (TOLERANCE if seconds > 2 * TOLERANCE else seconds / 2)


def check_time(t: float, previous: float) -> float:
    """Return `t` as a float, unless it is not finite or comes before `previous`."""
    t = finite("time", t)
    if t < previous:
        raise ValueError(f"time went backwards: t={t!r} after t={previous!r}")
    return t


def finite(name: str, value: float) -> float:
    """Return `value` as a float, unless it is not a finite number."""
    try:
        if math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise ValueError(f"{name} must be a finite number, not {value!r}")


def positive(name: str, value: float) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return float(value)


def not_negative(name: str, value: float) -> float:
    if finite(name, value) < 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}")
    return float(value)
