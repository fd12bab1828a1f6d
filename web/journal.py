"""The screen's event log."""

from __future__ import annotations

import itertools
import logging
import time
from collections import deque
from typing import Any

from ..traces.events import Event

KEPT = 1000


class Journal(logging.Handler):
    """It takes the plant's events, the screen's entries, and warnings such as a lost connection."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.t = 0.0  # of the latest scan
        self._numbers = itertools.count(1)
        self._entries: deque[dict[str, Any]] = deque(maxlen=KEPT)

    def add(self, event: Event, kind: str = "plant") -> None:
        if event.text.startswith("tripped") or event.text.endswith("→ unacknowledged"):
            kind = "abnormal"
        entry = {"number": next(self._numbers), "clock": time.time(), "kind": kind}
        self._entries.append({**entry, **event._asdict(), "text": event.text[:500]})

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg != "%s tripped: %s":  # that is an event too
            self.add(Event(self.t, "", record.getMessage()), "abnormal")

    def after(self, number: float) -> list[dict[str, Any]]:
        return [entry for entry in self._entries.copy() if entry["number"] > number]
