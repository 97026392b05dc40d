"""Independent pieces of planning, side by side. Kernels release the interpreter's lock, so threads are enough."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

from simroute.cores import sharing_the_cores
from simroute.model.scenario import Scenario
from simroute.notes import muted, warn

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds loadings of its own, and a million vehicles take gigabytes.
MOST_VEHICLES_AT_ONCE = 1_000_000

_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def threads_for(scenario: Scenario, pieces: int) -> int:
    """Return how many of these pieces of work on the scenario's vehicles to run at once."""
    vehicles = len(scenario.world.trips) if scenario.world else 0
    threads = scenario.settings.jobs or sharing_the_cores(pieces)
    return max(min(threads, pieces, MOST_VEHICLES_AT_ONCE // max(vehicles, 1)), 1)


def side_by_side(scenario: Scenario, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map `work` over `items` in threads, keeping results and warnings in order. A nested call uses no threads."""
    items, abandoned = list(items), threading.Event()
    threads = threads_for(scenario, len(items))
    if threads == 1 or _abandoned.get() is not None:
        return [work(item) for item in items]

    def one(item: Item) -> tuple[Result, list[str]]:
        _abandoned.set(abandoned)
        with muted() as warnings:
            return work(item), warnings

    pool, results = ThreadPoolExecutor(threads), []
    try:
        for result, warnings in pool.map(one, items):
            results.append(result)
            for message in warnings:
                warn(message)
        return results
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """End a thread's work after Ctrl-C or another's error. Long work calls this often."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise CancelledError
