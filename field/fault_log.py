"""Logging a fault when it begins and when it ends, not in every scan."""

import logging
from collections.abc import Hashable

_log = logging.getLogger("holdband")


class FaultLog:
    def __init__(self, driver: object) -> None:
        self._driver = driver
        self._faults: set[tuple[str, Hashable]] = set()
        self.is_down = False

    def has(self, what: str, point: Hashable) -> bool:
        return (what, point) in self._faults

    def report(self, what: str, point: Hashable, error: Exception | None) -> None:
        name = getattr(point, "__name__", point)
        if error is None and self.has(what, point):
            self._faults.remove((what, point))
            _log.info("%s: can %s %s again", self._driver, what, name)
        elif error is not None and not self.has(what, point):
            self._faults.add((what, point))
            _log.warning("%s: cannot %s %s: %s", self._driver, what, name, error)

    def lose(self, error: Exception) -> None:
        if not self.is_down:
            _log.warning("%s: no connection: %s", self._driver, str(error) or type(error).__name__)
        self.is_down = True

    def regain(self) -> None:
        if self.is_down:
            _log.info("%s: connected again", self._driver)
        self.is_down = False
