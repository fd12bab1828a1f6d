"""One connection's own thread, so that a server that hangs holds up no scan."""

from __future__ import annotations

import contextlib
import logging
import math
import threading
import time
from collections.abc import Hashable

from ...loops.controller import reading
from .connection import Connection

_log = logging.getLogger("holdband")
RETRY = 0.5  # seconds from a failure to the next attempt
Values = dict[Hashable, float]


class Channel:
    def __init__(self, connection: Connection, *, patience: float, shadow: bool) -> None:
        self.connection = connection
        self._driver, self._shadow = connection.driver, shadow
        self._patience = patience  # how long a scan waits for a reading
        self._shared = connection.operator_points  # which both we and an operator write
        self._points = list(dict.fromkeys([*connection.measurements.values(), *self._shared]))
        self._commands = set(connection.commands.values())
        self._changed = threading.Condition()
        self._read_wanted = self._write_wanted = self._reading = self._closing = False
        self._prompt = True  # whether its last answer came in time to be waited for
        self._down = False
        self._fresh: Values = {}
        self._wanted: Values = {}
        self._written: dict[Hashable, tuple[float, float]] = {}  # the value, and when
        self._shown: Values = {}  # what the shared points held when last read
        self._entered: Values = {}  # by an operator, and not yet answered
        self._collected: Values = {}
        self._faults: set[tuple[str, Hashable]] = set()
        self._thread = threading.Thread(target=self._work, name=str(self._driver), daemon=True)
        self._thread.start()

    # For the scan's thread.

    def request(self) -> None:
        with self._changed:
            self._prompt &= not (self._read_wanted or self._reading)
            self._read_wanted = True
            self._changed.notify_all()

    def wait(self, deadline: float) -> None:
        with self._changed:
            if self._prompt:
                self._prompt = self._changed.wait_for(
                    lambda: not (self._read_wanted or self._reading), deadline - time.monotonic()
                )

    def collect(self) -> tuple[Values, Values]:
        """The readings since the last call, and what an operator has entered."""
        with self._changed:
            fresh, self._fresh = self._fresh, {}
            self._collected = dict(self._entered)
            return fresh, self._collected

    def cannot_write(self, point: Hashable) -> bool:
        return not self._shadow and (self._down or ("write", point) in self._faults)

    def publish(self, values: Values) -> None:
        with self._changed:
            for point, value in self._collected.items():
                if self._entered.get(point) == value:
                    del self._entered[point]
            self._wanted, self._write_wanted = values, not self._shadow
            self._changed.notify_all()

    def finish(self, last: Values) -> None:
        """Have `last` written, whatever was before, and the driver closed."""
        with self._changed:
            self._wanted, self._closing = {} if self._shadow else last, True
            self._changed.notify_all()

    def finished(self) -> bool:
        """Wait for `finish`, and tell whether all was written."""
        self._thread.join(2 * self._driver.timeout + 1)
        if self._thread.is_alive():  # stuck in a call; the outputs matter more than the rules
            rescue = threading.Thread(target=self._write_last, daemon=True)
            rescue.start()
            rescue.join(self._driver.timeout)
        return not self._wanted

    # In its own thread.

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._read_wanted or self._write_wanted or self._closing
                )
                if self._closing:
                    break
                write, self._write_wanted = self._write_wanted, False
                self._reading, self._read_wanted = self._read_wanted, False
            try:
                if write:
                    self._write()
                if self._reading:
                    self._read()
            except Exception as error:
                self._lose(error)
        if self._wanted and not self._write_last():
            self._close()
            self._write_last()  # the old connection may have died unnoticed
        self._close()

    def _read(self) -> None:
        began = time.monotonic()
        values = self._fetch(self._points)
        took = time.monotonic() - began
        if took > self._driver.timeout:  # too old to control with
            values = dict.fromkeys(values, math.nan)
        with self._changed:
            self._fresh = values
            self._notice_entries(values)
            self._prompt = self._prompt or took < self._patience
            self._reading = False
            self._changed.notify_all()

    def _fetch(self, points: list[Hashable]) -> Values:
        if not points:
            return {}
        values = {}
        for point, answer in zip(points, self._driver.read(points), strict=True):
            failed = isinstance(answer, Exception)
            if failed or self._faults:
                self._report("read", point, answer if isinstance(answer, Exception) else None)
            values[point] = math.nan if failed else reading(answer)
        self._regain()
        return values

    def _notice_entries(self, values: Values) -> None:
        for point in self._shared:
            if not math.isnan(value := values[point]):
                # The first value after connecting is no entry: a restarted PLC holds zeros.
                followed = self._shadow and point in self.connection.setpoints.values()
                if self._shown.get(point, None if followed else value) != value:
                    self._entered[point] = value
                    self._written[point] = (value, time.monotonic())
                self._shown[point] = value

    def _write(self) -> None:
        now, refresh = time.monotonic(), self.connection.refresh or math.inf
        with self._changed:
            due = {}
            for point, value in self._wanted.items():
                last, when = self._written.get(point, (None, now))
                old = point in self._commands and now - when >= refresh
                if (value != last or old) and point not in self._entered:
                    due[point] = value
        if not due:
            return
        failed = self._driver.write(due)
        self._regain()
        for point, value in due.items():
            self._report("write", point, failed.get(point))
            self._written[point] = (math.nan if point in failed else value, now)
        # Read back, since the point may have rounded what we wrote.
        for point, value in self._fetch([point for point in self._shared if point in due]).items():
            self._shown[point] = value
            if math.isnan(value):
                del self._shown[point]

    def _write_last(self) -> bool:
        try:
            failed = self._driver.write(self._wanted)
        except Exception:
            return False
        self._wanted = {point: self._wanted[point] for point in failed}
        return not failed

    def _lose(self, error: Exception) -> None:
        if not self._down:
            _log.warning("%s: no connection: %s", self._driver, str(error) or type(error).__name__)
        with self._changed:
            self._down, self._prompt, self._reading = True, False, False
            self._written.clear()
            self._shown.clear()
            self._changed.notify_all()
        self._close()
        with self._changed:
            self._changed.wait_for(lambda: self._closing, RETRY)

    def _regain(self) -> None:
        if self._down:
            _log.info("%s: connected again", self._driver)
        self._down = False

    def _close(self) -> None:
        with contextlib.suppress(Exception):
            self._driver.close()

    def _report(self, what: str, point: Hashable, error: Exception | None) -> None:
        """Log a point's fault when it begins and when it ends, not in every scan."""
        name = getattr(point, "__name__", point)
        if error is None and (what, point) in self._faults:
            self._faults.remove((what, point))
            _log.info("%s: can %s %s again", self._driver, what, name)
        elif error is not None and (what, point) not in self._faults:
            self._faults.add((what, point))
            _log.warning("%s: cannot %s %s: %s", self._driver, what, name, error)
