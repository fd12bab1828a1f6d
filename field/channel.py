"""One connection's own thread, so that a server that hangs holds up no scan."""

from __future__ import annotations

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable, Hashable

from ..hsm.quantities import reading
from .connection import Connection, Values
from .operator_entries import OperatorEntries

_log = logging.getLogger("holdband")
RETRY = 0.5  # seconds from a failure to the next attempt


class Channel:
    def __init__(self, connection: Connection, *, patience: float, shadow: bool) -> None:
        self.connection = connection
        self._driver, self._shadow = connection.driver, shadow
        self._patience = patience  # how long a scan waits for a reading
        self._networked = getattr(self._driver, "networked", False)
        self._entries = OperatorEntries(connection, shadow=shadow)
        self._points = list(
            dict.fromkeys([*connection.measurements.values(), *connection.operator_points])
        )
        if self._networked and not self._points:  # or an outage would go unnoticed while all hold
            self._points = list(connection.commands.values())[:1]
        self._commands = set(connection.commands.values())
        self._changed = threading.Condition()
        self._read_wanted = self._write_wanted = self._reading = self._closing = False
        self._prompt = True  # whether its last answer came in time to be waited for
        self._down = False
        self._fresh: Values = {}
        self._wanted: Values = {}
        self._written: dict[Hashable, tuple[float, float]] = {}  # the value, and when
        self._writing_since = math.inf
        self._last: Values = {}
        self._unsafe: set[Hashable] = set()
        self._collected: Values = {}
        self._faults: set[tuple[str, Hashable]] = set()
        self._thread = _spawn(self._work)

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
            self._collected = dict(self._entries.entered)
            return fresh, self._collected

    def cannot_write(self, point: Hashable) -> bool:
        hung = time.monotonic() - self._writing_since > self._driver.timeout
        return not self._shadow and (self._down or hung or ("write", point) in self._faults)

    def publish(self, values: Values) -> None:
        with self._changed:
            self._entries.answered(self._collected)
            self._wanted, self._write_wanted = values, not self._shadow
            self._changed.notify_all()

    def finish(self, last: Values) -> None:
        """Have `last` written, whatever was before, and the driver closed."""
        with self._changed:
            self._last, self._closing = {} if self._shadow else last, True
            self._unsafe = set(self._last)
            self._changed.notify_all()

    def finished(self) -> bool:
        """Wait for `finish`, and tell whether all was written for good."""
        timeout = self._driver.timeout
        self._thread.join((6 if self._networked else 1) * timeout + 0.5)
        if self._thread.is_alive() and not self._networked:  # a function that does not return
            rescues = [_spawn(self._write_last, {p: value}) for p, value in self._last.items()]
            deadline = time.monotonic() + timeout
            for rescue in rescues:
                rescue.join(max(0.0, deadline - time.monotonic()))
        # A write that is stuck may yet land on top of the safe value.
        return not self._unsafe and self._writing_since == math.inf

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
        if self._last and not self._write_last(self._last):
            self._close()
            self._write_last(self._last)  # the old connection may have died unnoticed
        self._close()

    def _read(self) -> None:
        began = time.monotonic()
        answers = self._driver.read(self._points) if self._points else []
        took = time.monotonic() - began
        if took > self._driver.timeout and not self._networked:  # those time each request out
            answers = [TimeoutError(f"the answer took {took:.2g} s")] * len(answers)
        values = {}
        for point, answer in zip(self._points, answers, strict=True):
            values[point] = reading(answer)
            if isinstance(answer, Exception):
                self._report("read", point, answer)
            elif ("read", point) in self._faults:
                self._report("read", point, None)
                self._written.clear()  # a device behind the server may have restarted
        if values:
            self._regain()
        with self._changed:
            self._fresh = values
            for point in self._entries.see(values):
                self._written[point] = (values[point], began)  # not what we wrote, any more
            self._prompt = self._prompt or took < self._patience
            self._reading = False
            self._changed.notify_all()

    def _write(self) -> None:
        now, refresh = time.monotonic(), self.connection.refresh or math.inf
        with self._changed:
            due = {}
            for point, value in self._wanted.items():
                last, when = self._written.get(point, (None, now))
                old = point in self._commands and now - when >= refresh
                if (value != last or old) and point not in self._entries.entered:
                    due[point] = value
        if not due:
            return
        self._writing_since = now
        try:
            failed = self._driver.write(due)
        finally:
            self._writing_since = math.inf
        self._regain()
        for point, value in due.items():
            self._report("write", point, failed.get(point))
            self._written[point] = (math.nan if point in failed else value, now)
            if point not in failed:
                self._entries.wrote(point, value)

    def _write_last(self, values: Values) -> bool:
        try:
            failed = self._driver.write(values)
        except Exception:
            return False
        self._unsafe -= values.keys() - failed.keys()
        return not failed

    def _lose(self, error: Exception) -> None:
        if not self._down:
            _log.warning("%s: no connection: %s", self._driver, str(error) or type(error).__name__)
        with self._changed:
            self._down, self._prompt, self._reading = True, False, False
            self._written.clear()
            self._entries.forget()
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


def _spawn(work: Callable[..., object], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
