"""Running a study's independent jobs, here or on any executor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from ..plants.simulation import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_all(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    results = []
    for result in executor.map(work, jobs) if executor else map(work, jobs):
        results.append(result)
        if progress:
            progress(len(results), len(jobs))
    return results
