"""One set of routes on the way to an equilibrium, with what its runs showed."""

import math
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from simroute.evidence.certificate import SURE_REGRET, Certificate
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan

# A mean that falls by more than this in a step has not settled.
SETTLED_FALL = 0.01


@dataclass(eq=False)
class Stage:
    """`expected_regret` steers the steps, and is no bound.

    Attributes
    ----------
    before
        The stage that it was a step from.
    scouted
        Earlier runs with scouts, of routes so like these that what the scouts found still holds.
    still_steps
        How many steps from it moved nobody.
    """

    before: "Stage | None" = None
    scouted: list[Replication] = field(default_factory=list)
    runs: list[Replication] = field(default_factory=list)
    expected_regret: float = np.inf
    certificate: Certificate | None = None
    still_steps: int = 0

    @property
    def plan(self) -> Plan:
        """Its routes."""
        return self.runs[0].plan

    @property
    def plain_runs(self) -> list[Replication]:
        """Those without scouts."""
        return [run for run in self.runs if not run.scouts]

    @property
    def time_s(self) -> float:
        """The mean trip, with no scout in it."""
        return fmean(run.simulated_time_s for run in self.plain_runs or self.runs)

    @property
    def is_gridlocked(self) -> bool:
        """Whether any of its runs was."""
        return any(run.gridlocked for run in self.runs)

    @property
    def is_void(self) -> bool:
        """Whether any of its runs locked up or lost trips, so that its times say little."""
        return any(run.gridlocked or run.loses_trips for run in self.runs)

    @property
    def regret(self) -> float:
        """The likeliest figure. Luck adds about as much to one of a certificate's as it takes from the other."""
        if (found := self.certificate) is None:
            return self.expected_regret
        return found.regret + found.luck / 2

    def bound_after(self, runs: int) -> float:
        """What its certificate should say with this many runs without scouts, once all roads have been tried."""
        luck = self.certificate.luck / 2 if self.certificate else 0.0
        return self.regret + luck * math.sqrt(min(len(self.plain_runs) / runs, 1))

    @property
    def seeds_lacking(self) -> int:
        """How many more runs without scouts its certificate needs."""
        return self.certificate.seeds_lacking if self.certificate else max(2 - len(self.plain_runs), 0)

    @property
    def is_certified(self) -> bool:
        """Whether enough runs say so."""
        return self.certificate is not None and bool(self.certificate.holds) and not self.seeds_lacking

    @property
    def is_sure(self) -> bool:
        """Whether fresh seeds would certify it too. Any but a noisy figure has room enough of its own."""
        if (found := self.certificate) is None or not self.is_certified:
            return False
        return found.regret_at_most <= SURE_REGRET or not found.is_noisy

    @property
    def has_settled(self) -> bool:
        """Whether selfish changes no longer make the mean trip quicker. One earlier stage may have had a slow seed."""
        earlier = [stage.time_s for stage in (self.before, self.before and self.before.before) if stage]
        return self.still_steps > 0 or self.time_s > (1 - SETTLED_FALL) * min(earlier, default=np.inf)

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """The best is the least: the quickest that is surely certified, or else that of least regret."""
        by_time = self.is_sure or self.is_gridlocked
        return not self.is_sure, not self.is_certified, self.is_void, self.time_s if by_time else self.regret


def moved_share(before: Plan, after: Plan) -> float:
    """The share of the vehicles that have another route."""
    assert before.vehicle_routes is not None and after.vehicle_routes is not None
    marks = np.random.default_rng(0).random(len(before.total_flow))
    return float(np.mean(before.vehicle_routes.totals(marks) != after.vehicle_routes.totals(marks)))
