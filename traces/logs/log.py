"""A plant log: times in order, and columns of numbers."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...hsm.errors import suggest
from ..arrays import Array
from .columns import Column, Columns

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_WORDS = {
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}


class Log:
    """Reads a CSV, text or xlsx log. `log[column]` is its numbers, with NaN for bad cells.

    A column is a name, ignoring case and outer spaces, or a number from 1. The options are for
    what the file leaves in doubt; a file that needs one raises ValueError and names it.

    Args:
        time: The time column.
        time_unit: Of numeric times: ns, us, ms, s, min, h or d. By default as the heading says.
        day_first: Whether 01/02 is the first of February.
        decimal: "." or ",".

    Attributes:
        t: Seconds from the first row, increasing.
        names: The columns' names.
        notes: What was left out or assumed, in words.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        time: Column | None = None,
        time_unit: str | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> None:
        from . import grid, values  # pandas is slow to import

        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
        if time_unit not in (None, *UNITS):
            raise ValueError(f"there is no time unit {time_unit!r}{suggest(time_unit, UNITS)}")
        self.path = Path(path)
        self.notes: list[str] = []
        with self._naming_the_file():
            found = grid.read_grid(self.path, encoding, sheet)
            self._cells = found.cells
            self._columns = Columns(found.headings, found.cells.shape[1], legacy=found.legacy)
            self.names = self._columns.names
            self._marks = decimal, values.decimal_mark(found.cells[:200].to_numpy().ravel())
            self._note(found.overlong, "with more cells than the others")
            index = self._find_time() if time is None else self._columns.index(time)
            self._put_in_order(self._seconds(index, time_unit, day_first), index)

    def __getitem__(self, column: Column) -> Array:
        with self._naming_the_file():
            index = self._columns.index(column)
            found = self._numbers(index)[self._rows]
            if np.isnan(found).all():
                example = self._cells[index].iloc[self._rows[0]]
                raise ValueError(f"{self.names[index]!r} holds no numbers, but {example!r}")
            return found

    def find(self, role: str, column: Column | None = None) -> int | None:
        """The number of `column`, or else of the usual "measurement", "setpoint" or "command"."""
        with self._naming_the_file():
            index = self._columns.usual(role) if column is None else self._columns.index(column)
        return None if index is None else index + 1

    def require(self, role: str, column: Column | None = None) -> int:
        if found := self.find(role, column):
            return found
        names = ", ".join(self.names[:20])
        raise ValueError(f"{self.path.name}: give --{role}, as one of the columns {names}")

    def complete(self, *columns: Column) -> tuple[list[Array], list[str]]:
        """The times and these columns, in the rows that have them all; and the notes."""
        arrays = [self.t, *(self[column] for column in columns)]
        good = np.isfinite(arrays).all(axis=0)
        flags = [i for i, name in enumerate(self.names) if re.search("(?i)quality$", name)]
        if len(flags) == 1:  # with several, it is unclear which belongs to which column
            words = self._cells[flags[0]].iloc[self._rows]
            good &= ~words.str.match("(?i)bad|uncertain").to_numpy(dtype=bool)
        notes = [_left_out(int((~good).sum()), "with a blank or bad value")] * (not good.all())
        return [array[good] for array in arrays], [*self.notes, *notes]

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path.name}: {error}") from None

    def _note(self, count: int, why: str) -> None:
        if count:
            self.notes.append(_left_out(count, why))

    def _numbers(self, index: int) -> Array:
        from .values import numbers

        return numbers(self._cells[index], *self._marks)

    def _find_time(self) -> int:
        from .values import has_clock, has_date

        if (index := self._columns.usual("time")) is not None:
            return index
        for test in (has_clock, has_date):
            if found := [i for i in self._cells if test(self._cells[i])]:
                return int(found[0])
        steps = [np.diff(x[np.isfinite(x)]) for x in map(self._numbers, self._cells.columns[:2])]
        ordered = [len(s) > 0 and abs(np.sign(s).mean()) > 0.9 for s in steps]
        counts_rows = ordered[0] and (steps[0] == 1).all()
        even = ordered[1] and steps[1].std() < 0.5 * abs(steps[1].mean())
        if even and (counts_rows or not len(steps[0])):
            index = 1
        elif ordered[0]:
            index = 0
        else:
            raise ValueError(f"give --time, as one of the columns {', '.join(self.names[:20])}")
        self.notes.append(f"Took {self.names[index]} as the time.")
        return index

    def _seconds(self, index: int, unit: str | None, day_first: bool | None) -> Array:
        from .values import clock_seconds, compact_seconds, has_clock, has_date

        column = self._cells[index]
        if has_clock(column) or has_date(column):
            others = (self._cells[i] for i in self._cells if i != index)
            if has_clock(column) != has_date(column):  # the other half may stand apart
                halves = (
                    c
                    for c in others
                    if (has_date(c), has_clock(c)) == (has_clock(column), has_date(column))
                )
                if (half := next(halves, None)) is not None:
                    column = column + " " + half if has_date(column) else half + " " + column
            return clock_seconds(column, day_first)
        if unit is None and (compact := compact_seconds(column)) is not None:
            return compact
        times = self._numbers(index)
        if np.isnan(times).all():
            return times
        return np.asarray((times - np.nanmin(times)) * UNITS[unit or self._unit_of(index, times)])

    def _unit_of(self, index: int, times: Array) -> str:
        heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(self._columns.texts(index))).lower()
        for unit, words in _UNIT_WORDS.items():
            if re.search(rf"(?<![a-z])({words})(?![a-z])", heading):
                return unit
        first, step = np.nanmin(times), np.nanmedian(np.abs(np.diff(times)))
        if 30_000 < first < 70_000 and step < 0.05:
            raise ValueError(
                f"the time {first:g} may be a spreadsheet's day; give --time-unit d or s"
            )
        # Unix times show their unit by their size.
        return "ns" if first > 1e17 else "us" if first > 1e14 else "ms" if first > 1e11 else "s"

    def _put_in_order(self, seconds: Array, index: int) -> None:
        rows = np.flatnonzero(np.isfinite(seconds))
        if len(rows) < max(2, len(seconds) // 2):
            example = self._cells[index].iloc[int(np.argmax(np.isnan(seconds)))]
            raise ValueError(f"too few times can be read from cells like {example!r}; see --time")
        self._note(len(seconds) - len(rows), "without a time")
        if (np.diff(seconds[rows]) < 0).mean() > 0.5:  # newest first
            rows = rows[::-1]
        order = rows[np.argsort(seconds[rows], kind="stable")]
        repeated = np.diff(seconds[order]) == 0
        if backward := np.flatnonzero(np.diff(seconds[rows]) < 0).tolist():
            cells = self._cells.to_numpy()
            earlier, later = order[:-1][repeated], order[1:][repeated]
            if (cells[earlier] != cells[later])[np.abs(later - earlier) > 1].any():
                raise ValueError(
                    f"the time goes back at data row {rows[backward[0] + 1] + 1} and then repeats "
                    "with other values, as when a clock is set back; split the file there"
                )
            self.notes.append(f"Sorted the rows: the time goes back {len(backward):,} times.")
        self._note(int(repeated.sum()), "whose time the next row repeats")
        self._rows = order[np.r_[~repeated, True]]
        if len(self._rows) < 2:
            raise ValueError("all rows have the same time; is --time right?")
        self.t: Array = (seconds[self._rows] - seconds[self._rows[0]]).round(9)


def _left_out(count: int, why: str) -> str:
    return f"Left out {count:,} row{'s' * (count != 1)} {why}."
