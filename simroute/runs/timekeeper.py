"""How long a command's SUMO runs and computing take, when it should end, and what still fits in its time limit."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any

from simroute.context import set_within
from simroute.errors import SimrouteError
from simroute.notes import tell, warn

Clock = Callable[[], float]

# A stretch is the time that a command computes between two batches of SUMO runs. After the last run come a fit, plans
# and tables, which take about this many of its longest stretches. Then comes the report, which takes some seconds or,
# if that is more, a few times as long as loading did.
CLOSING_STRETCHES, REPORT_S, REPORT_LOADINGS = 3, 6.0, 2
# Neither the closing nor the later stages may claim more than this share of the time, on an estimate alone.
MOST_KEPT_BACK = 0.5
RUNS_REMEMBERED = 4
# The end is announced again once it has moved by this share of the whole, and by this long.
NOTABLE_SHARE, NOTABLE_S = 1 / 3, 30.0


class OutOfTime(SimrouteError):
    """The error that some runs do not fit in the time limit. It reaches the user only if there is no result at all."""


def duration_text(seconds: float) -> str:
    """Format a duration in the unit that suits it.

    >>> duration_text(45.2), duration_text(1800), duration_text(9000)
    ('45 s', '30 min', '2.5 h')
    """
    if seconds < 120:
        return f"{seconds:.{0 if seconds >= 10 else 1}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class Timekeeper:
    """A command's time budget. Stages say what they expect to run, and the executor what it ran.

    Runs that are read back from the folder do not count toward the estimated time of a run.

    Attributes
    ----------
    keys
        The keys of all runs so far, made or read back.
    made
        How many of them were made.
    missing
        What the time limit has left undone.
    report_s
        The time that is kept for writing the results.
    closing_stretches
        The stretches that must still follow the last run. A command lowers it once its fit is done or may be left out.
    """

    def __init__(self, limit_s: float | None = None, clock: Clock = time.monotonic, began: float | None = None) -> None:
        self.limit_s, self.clock, self._began = limit_s, clock, clock() if began is None else began
        self.keys, self.made, self.missing = set[str](), 0, list[str]()
        self.closing_stretches = CLOSING_STRETCHES
        self._idle_since_s = self.elapsed_s
        self.report_s = max(REPORT_S, REPORT_LOADINGS * self._idle_since_s)
        self._stretches_s, self._runs_s = list[float](), list[float]()
        self._expected = self._later = self._in_batch = 0
        self._side_by_side, self._has_result = 1, False
        self._announced_s: float | None = None
        self._lock = threading.Lock()

    @property
    def elapsed_s(self) -> float:
        """The seconds since the command began."""
        return self.clock() - self._began

    def expect(self, runs: int, later: int | None = None) -> None:
        """Note that the present stage expects this many more runs. Time is kept back for those of `later` stages."""
        self._expected, self._later = runs, self._later if later is None else later

    def forecast(self, runs: int) -> str:
        """Return how long some runs should take, as the end of a sentence. It is empty until a run has been timed."""
        seconds = math.ceil(runs / self._side_by_side) * self._run_s
        return f", which should take about {duration_text(seconds)}" if seconds else ""

    def has_time_for(self, runs: int = 0, *, stretches: int = 0) -> bool:
        """Return whether these runs, and some stretches of computing, would end within the present stage's time."""
        runs_s = math.ceil(runs / self._side_by_side) * self._run_s
        return self.elapsed_s + runs_s + stretches * self._stretch_s <= self._deadline_s

    def can_close_with(self, stretches: int) -> bool:
        """Return whether some stretches of computing still leave time for the report."""
        return self.elapsed_s + stretches * self._stretch_s + self.report_s <= (self.limit_s or math.inf)

    def require(self, runs: int = 0) -> None:
        """Raise `OutOfTime` unless there is time for these runs."""
        if not self.has_time_for(runs):
            known = f", which take about {duration_text(self._run_s)} each," if self._runs_s else ""
            raise OutOfTime(
                f"time_limit: {duration_text(self.limit_s or 0)} is too short for the first SUMO runs{known} and a "
                "report. Allow more time. Finished runs are kept in the output folder"
            )

    def skip(self, what: str) -> None:
        """Note something that there was no time for."""
        warn("The time limit cut the work short. With more time, the same command goes on from here.")
        if what not in self.missing:
            self.missing.append(what)

    @contextmanager
    def if_time_allows(self, what: str) -> Iterator[None]:
        """Leave the block when time is out, and note `what` as missing."""
        try:
            yield
        except OutOfTime:
            self.skip(what)

    @contextmanager
    def batch(self, runs: int, side_by_side: int, *, is_preparatory: bool = False) -> Iterator[None]:
        """Enclose runs that are started together. Until a batch gives a result, no time is kept for later stages."""
        self._stretches_s.append(self.elapsed_s - self._idle_since_s)
        self._in_batch, self._side_by_side = runs, max(side_by_side, 1)
        try:
            yield
            self._has_result |= not is_preparatory
        finally:
            self._idle_since_s = self.elapsed_s

    def finished(self, key: str, took_s: float | None) -> None:
        """Note that a run has ended. `took_s` is None if it was read back from the folder."""
        with self._lock:
            self.keys.add(key)
            self._in_batch -= 1
            is_expected, self._expected = self._expected + self._later > 0, max(self._expected - 1, 0)
            if took_s is not None:
                self.made += 1
                self._runs_s.append(took_s)
                if is_expected:
                    self._announce()

    def summary(self) -> dict[str, Any]:
        """Return the timekeeper's part of summary.json."""
        return {"sumo_runs": len(self.keys)} | ({"missing": list(self.missing)} if self.limit_s else {})

    @property
    def _run_s(self) -> float:
        return fmean(self._runs_s[-RUNS_REMEMBERED:] or [0.0])

    @property
    def _stretch_s(self) -> float:
        return max(self._stretches_s, default=0.0)

    @property
    def _closing_s(self) -> float:
        return self.report_s + self.closing_stretches * self._stretch_s

    @property
    def _per_run_s(self) -> float:
        """The seconds per run, with its share of the work between runs."""
        return self._run_s / self._side_by_side + sum(self._stretches_s) / max(len(self.keys) + self._in_batch, 1)

    @property
    def _deadline_s(self) -> float:
        if self.limit_s is None:
            return math.inf
        end_s = self.limit_s - min(self._closing_s, max(MOST_KEPT_BACK * self.limit_s, self.report_s))
        return end_s - min(self._later * self._per_run_s, MOST_KEPT_BACK * end_s) * self._has_result

    def _announce(self) -> None:
        left = max(self._expected, self._in_batch) + self._later
        needed_s = self.elapsed_s + left * self._per_run_s + self._closing_s
        end_s, before_s = min(needed_s, self.limit_s or math.inf), self._announced_s
        if before_s is not None and abs(end_s - before_s) <= max(NOTABLE_SHARE * before_s, NOTABLE_S):
            return
        self._announced_s, left_s = end_s, max(end_s - self.elapsed_s, 0)
        when = f"in about {duration_text(left_s)}, at {datetime.now() + timedelta(seconds=left_s):%H:%M}"
        ending = "The time limit allows fewer, and ends it" if end_s < needed_s else "It should end"
        tell(f"About {len(self.keys) + left:,} SUMO runs are planned, with {len(self.keys):,} done. {ending} {when}.")


_start: ContextVar[tuple[Clock, float] | None] = ContextVar("start", default=None)
_keeper: ContextVar[Timekeeper | None] = ContextVar("timekeeper", default=None)


@contextmanager
def counting_from_now(clock: Clock = time.monotonic) -> Iterator[None]:
    """Time any command that starts in the block from now, by this clock, unless an outer block says otherwise."""
    with set_within(_start, _start.get() or (clock, clock())):
        yield


@contextmanager
def keeping_time(limit_s: float | None) -> Iterator[Timekeeper]:
    """Yield one command's timekeeper, which all executors in the block report to."""
    with set_within(_keeper, Timekeeper(limit_s, *(_start.get() or (time.monotonic, None)))) as keeper:
        yield keeper


def timekeeper() -> Timekeeper:
    """Return the timekeeper of the command under way, or else one without a limit."""
    return _keeper.get() or Timekeeper()
