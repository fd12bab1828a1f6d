"""Finding a log's time column, and reading it as seconds."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from . import values
from .columns import Column, Columns, NoTimeError
from .table import Table

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
CLOCKS = ("mm:ss", "hh:mm")
_UNIT_WORDS = {
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_COUNTER = (
    r"(?i)#|i|k|n|nr|no\.?|id|idx|index|row|line|count(er)?|"
    r"(sample|scan|step|iteration)s?( ?(#|no\.?|number))?"
)
_TWO_FIELDS = r"\s*(\d+):(\d\d)([.,]\d+)?\s*"


class Times(NamedTuple):
    seconds: Array  # for each row; NaN where it has none
    columns: list[int]  # those that it came from
    notes: list[str]
    is_doubtful: bool = False  # a guess, and the column may be a count or a measurement


def read_times(
    table: Table,
    column: Column | None,
    unit: str | None,
    day_first: bool | None,
    period: float | None,
) -> Times:
    index = _named(table) if column is None else table.columns.index(column)
    if index is not None:
        return _seconds(table, index, unit, day_first)
    index = _rising(table)
    steps = np.diff(table.numbers(index or 0))
    counts = bool((steps == 1).all())
    uneven = not np.nanstd(steps) < 0.2 * abs(np.nanmean(steps))
    if period and (index is None or counts or uneven):
        return Times(np.asarray(period * np.arange(len(table.cells)), float), [], [])
    names = table.columns.names
    if index is None:
        raise NoTimeError(
            f"it has no time column; give --period, the seconds between rows, or give --time, as "
            f"one of the columns {', '.join(names[:20])}"
        )
    doubtful = uneven or (counts and bool(re.fullmatch(_COUNTER, names[index])))
    found = _seconds(table, index, unit, day_first)
    return found._replace(notes=[f"Took {names[index]} as the time."], is_doubtful=doubtful)


def _named(table: Table) -> int | None:
    if (index := table.columns.usual("time")) is not None:
        return index
    for test in (values.has_clock, values.has_date):
        if found := [i for i in table.cells if test(table.cells[i])]:
            return int(found[0])
    return table.columns.usual("elapsed")


def _rising(table: Table) -> int | None:
    """The first column, or the second after a row count, if it rises or falls in every row."""
    first_two = [table.numbers(i) for i in table.cells.columns[:2]]
    steps = [np.diff(x[np.isfinite(x)]) for x in first_two]
    ordered = [
        len(s) > 0 and abs(np.sign(s).mean()) > 0.9 and not table.columns.has_role(i)
        for i, s in enumerate(steps)
    ]
    if len(steps) < 2:
        return None
    counts_rows = ordered[0] and (steps[0] == 1).all()
    even = ordered[1] and steps[1].std() < 0.5 * abs(steps[1].mean())
    return 1 if even and (counts_rows or not len(steps[0])) else 0 if ordered[0] else None


def _seconds(table: Table, index: int, unit: str | None, day_first: bool | None) -> Times:
    column = table.cells[index]
    clock, date = values.has_clock(column), values.has_date(column)
    if clock != date:  # the other half may stand apart
        for other, half in table.cells.items():
            if other != index and (values.has_date(half), values.has_clock(half)) == (clock, date):
                joined = column + " " + half if date else half + " " + column
                return Times(values.clock_seconds(joined, day_first), [index, other], [])
    if clock and not date:
        seconds, notes = _clock_without_date(column, _heading(table.columns, index), unit)
        return Times(seconds, [index], notes)
    if date:
        return Times(values.clock_seconds(column, day_first), [index], [])
    if unit in CLOCKS:
        raise ValueError(f"the time {column.iloc[0]!r} is not written as {unit}")
    if unit is None and (compact := values.compact_seconds(column)) is not None:
        return Times(compact, [index], [])
    times = table.numbers(index)
    if not np.isnan(times).all():
        times = (times - np.nanmin(times)) * UNITS[unit or _unit_of(table.columns, index, times)]
    return Times(times, [index], [])


def _clock_without_date(column: Any, heading: str, unit: str | None) -> tuple[Array, list[str]]:
    """Two fields, as in 07:30, may be hours and minutes, or minutes and seconds."""
    as_hours = values.clock_seconds(column, None)
    if not column.iloc[:200].str.fullmatch(_TWO_FIELDS).any():
        return as_hours, []
    fields = column.str.extract(f"^{_TWO_FIELDS}$")
    two = fields[0].notna().to_numpy()
    first, second = (fields[i][two].to_numpy(dtype=float) for i in (0, 1))
    fraction = fields[2][two].fillna("0").str.replace(",", ".").to_numpy(dtype=float)
    as_minutes = as_hours.copy()
    as_minutes[two] = 60 * first + second + fraction
    if (np.isfinite(as_hours) & ~two).any():  # others have three fields, and these must fit them
        lengths = [np.nansum(np.abs(np.diff(each))) for each in (as_minutes, as_hours)]
        return (as_minutes if fraction.any() or lengths[0] < lengths[1] else as_hours), []
    as_minutes = values.unwrapped(as_minutes, 3600)
    said = {"s": "mm:ss", "h": "hh:mm"}.get(unit or "", unit) or _said_by(heading)
    if said in CLOCKS or fraction.any():
        return (as_hours if said == "hh:mm" else as_minutes), []
    example = column[two].iloc[-1].strip()
    if first.max() > 24:
        return as_minutes, [f"Read {example} as mm:ss; for hours give --time-unit hh:mm."]
    if (first[0] > 0 and first[-1] > 0) or (np.diff(first) == -23).any():  # a stopwatch starts at 0
        return as_hours, [f"Read {example} as hh:mm; for minutes give --time-unit mm:ss."]
    raise ValueError(
        f"the time {example} may be minutes and seconds, or hours and minutes; "
        "give --time-unit mm:ss or --time-unit hh:mm"
    )


def _said_by(heading: str) -> str | None:
    if re.search(r"(?<![a-z])(h+|hrs?|hours?)[:_ .]*(mm?|mins?|minutes?)(?![a-z])", heading):
        return "hh:mm"
    if re.search(
        r"(?<![a-z])(mm|m(?=:)|mins?|minutes?)[:_ .]*(ss?|secs?|seconds?)(?![a-z])", heading
    ):
        return "mm:ss"
    return None


def _heading(columns: Columns, index: int) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(columns.texts(index))).lower()


def _unit_of(columns: Columns, index: int, times: Array) -> str:
    for unit, words in _UNIT_WORDS.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", _heading(columns, index)):
            return unit
    first, step = np.nanmin(times), np.nanmedian(np.abs(np.diff(times)))
    if 30_000 < first < 70_000 and step < 0.05:
        raise ValueError(f"the time {first:g} may be a spreadsheet's day; give --time-unit d or s")
    # Unix times show their unit by their size.
    return "ns" if first > 1e17 else "us" if first > 1e14 else "ms" if first > 1e11 else "s"
