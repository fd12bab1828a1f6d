"""The trace file and the state file. A slow or full disk is reported, and holds up no scan."""

from __future__ import annotations

import csv
import functools
import io
import json
import logging
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..supervisors import SnapshotError, snapshot
from ..traces.scanned import Scanned
from ..traces.trace import header

_log = logging.getLogger("holdband")
MAX_STATE_BYTES = 200_000_000


class Background:
    """Hands items to `write` in a thread. If it falls `backlog` behind, the oldest are lost."""

    def __init__(self, what: str, write: Callable[[list[Any]], None], backlog: int) -> None:
        self._what, self._write = what, write
        self._items: deque[Any] = deque(maxlen=backlog)
        self._wake = threading.Event()
        self._closing = self._failing = False
        self.failures = 0
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def put(self, item: Any) -> None:
        if len(self._items) == self._items.maxlen != 1:
            self._fail("the disk is too slow")
        self._items.append(item)
        self._wake.set()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(5)

    def _work(self) -> None:
        while self._items or not self._closing:
            if not self._items:
                self._wake.wait()
                self._wake.clear()
                continue
            try:
                self._write([self._items.popleft() for _ in range(len(self._items))])
            except (OSError, ValueError) as error:
                self._fail(error)
            else:
                if self._failing:
                    _log.info("%s is being written again", self._what)
                self._failing = False

    def _fail(self, reason: object) -> None:
        self.failures += 1
        if not self._failing:
            _log.error("cannot write %s, but control goes on: %s", self._what, reason)
        self._failing = True


class TraceFile:
    """A simulation's CSV columns, then the clock time. It adds to a file of the same loops."""

    def __init__(self, path: Path, loops: Scanned) -> None:
        self._path, self._loops = path, loops
        self._header = _csv([[*header(loops, has_planner=bool(loops.planner)), "utc"]])
        self._updates = {tag: loop.controller.updates for tag, loop in loops.loops.items()}
        self.writer = Background(f"the trace {path}", self._append, backlog=1000)

    def record(self, t: float) -> None:
        row: list[Any] = [round(t, 9)]
        for tag, loop in self._loops.loops.items():
            updated = int(loop.controller.updates != self._updates[tag])
            self._updates[tag] = loop.controller.updates
            row += (self._loops.setpoint(loop), loop.measurement, loop.output, updated, loop.state)
        if planner := self._loops.planner:
            commands = self._loops.commands()
            row += (planner.measurements[tag] for tag in self._loops.signals)
            row += (commands[name] for name in self._loops.outputs)
            row += (*(alarm.state for alarm in self._loops.alarms.values()), planner.state)
        self.writer.put([*row, datetime.now(UTC).isoformat(timespec="milliseconds")])

    def _append(self, rows: list[Any]) -> None:
        # Opened each time, so that the file can be rotated, or its disk freed, during a run.
        with open(self._path, "a+b") as file:
            lead = self._header
            if file.seek(0, os.SEEK_END):
                file.seek(0)
                if file.read(len(lead)) != lead:
                    raise ValueError("it already holds other columns")
                file.seek(-1, os.SEEK_END)
                lead = b"" if file.read(1) == b"\n" else b"\r\n"  # a row that was cut short
            file.write(lead + _csv(rows))


class StateFile:
    """A snapshot with the Unix time `saved_at`, replaced atomically."""

    def __init__(self, path: Path, loops: Scanned, max_age: float) -> None:
        self._path, self._loops = path, loops
        self._seen: object = None
        # One bad value must not keep a trip from being saved.
        self._warn_once = functools.cache(lambda problem: _log.error("%s: %s", path, problem))
        self._saved = -math.inf
        self._every = min(5.0, max_age / 2)  # the timers move even when nothing else does
        if path.exists():
            self._resume(max_age)
        self.writer = Background(f"the state {path}", self._replace, backlog=1)

    def record(self, t: float, *, always: bool = False) -> None:
        control = self._loops.control
        seen = [control.state, control.trip_cause] + [
            (
                loop.state,
                loop.output,
                loop.setpoint,
                loop.trip_cause,
                loop.controller.settings_in_use(),
            )
            for loop in self._loops.loops.values()
        ]
        seen += (alarm.state for alarm in self._loops.alarms.values())
        if always or seen != self._seen or t - self._saved >= self._every:
            self._seen, self._saved = seen, t
            self.writer.put({**snapshot.take(control.snapshot_units()), "saved_at": time.time()})

    def _resume(self, max_age: float) -> None:
        try:
            if self._path.stat().st_size > MAX_STATE_BYTES:
                raise SnapshotError(f"it is over the limit of {MAX_STATE_BYTES:,} bytes")
            try:
                saved = json.loads(self._path.read_bytes())
            except (ValueError, RecursionError) as error:
                raise SnapshotError(f"it is damaged, or is no JSON: {error}") from None
            when = saved.get("saved_at") if isinstance(saved, dict) else None
            age = time.time() - when if isinstance(when, int | float) else math.inf
            age = max(age, 0.0) if age > -1 else math.inf  # the clock was set back: trust nothing
            self._loops.control.restore(saved, 0.0, age=age, max_age=max_age)
        except SnapshotError as error:
            raise SnapshotError(f"{self._path}: {error}. Move it away to start afresh") from None
        how = "going through startup" if age > max_age else "resuming"
        _log.info("%s is %.1f s old; %s", self._path, age, how)

    def _replace(self, snapshots: list[Any]) -> None:
        text = json.dumps(snapshot.sealed(snapshots[-1], self._warn_once))
        draft = self._path.with_name(self._path.name + ".new")
        with open(draft, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, self._path)


def _csv(rows: list[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
