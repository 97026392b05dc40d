"""The certificate: whether drivers are in user equilibrium, and if that is not known, which roads would decide it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simroute.evidence.regret import EQUILIBRIUM_REGRET, Regret
from simroute.model.basics.arrays import Flags, Ints, ratio, spans
from simroute.model.basics.tables import TimedTable
from simroute.model.classes import HUMAN
from simroute.model.measurement import Fate
from simroute.model.observed.replication import Replication

ROADS_NAMED = 5
# A figure near the limit rests on at least the first number of trips. One that chance
# decides gets seeds for up to the second. Neither takes more than `MOST_SEEDS`.
LEAST_TRIPS, MOST_TRIPS, MOST_SEEDS = 2500, 70_000, 16
# Of several looks at a figure, one dips under the limit by chance. So only the last look may pass one above this.
SURE_REGRET = 0.8 * EQUILIBRIUM_REGRET


@dataclass(frozen=True, eq=False)
class Certificate:
    """The regret of one class under one plan.

    Attributes
    ----------
    untried, untried_roads
        The part of `regret_at_most` that rests on turns which nobody drove, and the roads that promise most of it.
    shorter
        The share of their distance that the drivers would save on their quickest known routes.
    """

    measured: Regret
    regret: float
    regret_at_most: float
    untried: float
    untried_roads: Sequence[str]
    shorter: float
    class_name: str = HUMAN

    @classmethod
    def of(cls, regret: Regret, class_name: str) -> "Certificate":
        """Build a class's certificate from the regret in a plan's runs."""
        figures = regret.at_least(class_name), regret.at_most(class_name), regret.untried(class_name)
        return cls(regret, *figures, _untried_roads(regret, class_name), _shorter(regret, class_name), class_name)

    @property
    def runs(self) -> Sequence[Replication]:
        """The runs of the plan as it is."""
        return self.measured.runs

    @property
    def probing(self) -> Sequence[Replication]:
        """The runs with probe vehicles."""
        return self.measured.probing

    @property
    def converged(self) -> bool:
        """Whether the plan met its planner's convergence criteria."""
        return self.runs[0].plan.convergence.converged

    @property
    def gridlocked(self) -> bool:
        """Whether so many trips failed in any run that its times say little."""
        return any(run.gridlocked for run in self.runs)

    @property
    def loses_trips(self) -> bool:
        """Whether too many trips of any run were discarded, removed or sent elsewhere."""
        return any(run.loses_trips for run in self.runs)

    @property
    def is_void(self) -> bool:
        """Whether its runs are no evidence of an equilibrium, whatever their regret."""
        return self.gridlocked or self.loses_trips

    @property
    def cover(self) -> dict[str, Any]:
        """Whom it covers in the first run: the drivers judged, those with via points or stops, and all vehicles."""
        run = self.runs[0]
        judged = run.members().get(self.class_name, False) & ~run.measured.lost
        is_bound = np.array([bool(element.via) for element in run.plan.world.trips.elements])
        background = int((run.measured.background_fate != Fate.NEVER_INSERTED).sum())
        return {
            "vehicles_judged": int(judged.sum()),
            "vehicles_bound": int((judged & is_bound).sum()),
            "vehicles": len(judged) + background,
            "lost_share": max(run.lost_share for run in self.runs),
        }

    @property
    def holds(self) -> bool | None:
        """Whether the drivers are certified. One seed cannot tell, unless they plainly are not."""
        if not self.converged or self.is_void:
            return False
        if len(self.runs) < 2 or math.isnan(self.regret_at_most):
            return None
        return self.regret_at_most <= EQUILIBRIUM_REGRET

    @property
    def sampling_error(self) -> float:
        """The sampling error: the part of the distance between the two regret figures that more seeds would close."""
        return self.regret_at_most - self.untried - self.regret

    @property
    def seeds_wanted(self) -> int:
        """The number of further runs without probes that it needs now. At 0 it is decided, or has all that it may.

        A figure just under the limit gets all its seeds. One gets no more if even those would likely leave it over.
        """
        seeds, trips = len(self.runs), len(self.runs[0].measured.time_s)
        least, most = (min(math.ceil(wanted / trips), MOST_SEEDS) for wanted in (LEAST_TRIPS, MOST_TRIPS))
        # A near miss is worth more seeds than a pass is, since the steps that would follow it cost more.
        most = most if self.regret_at_most <= EQUILIBRIUM_REGRET and seeds <= most else MOST_SEEDS
        is_plain = self.regret_at_most <= EQUILIBRIUM_REGRET / 4 or self.regret >= (1 + 2 / seeds) * EQUILIBRIUM_REGRET
        if self.is_void or is_plain:
            return 0
        # Chance adds about as much to the upper figure as it takes from the lower.
        in_the_end = self.regret + self.sampling_error / 2 * (1 + math.sqrt(seeds / max(most, seeds)) / 2)
        is_sure = self.regret_at_most <= max(SURE_REGRET, EQUILIBRIUM_REGRET - self.sampling_error / 2)
        is_undecided = not is_sure and in_the_end <= EQUILIBRIUM_REGRET
        return max(min(least - seeds, seeds), min(max(2, seeds // 2), most - seeds) * is_undecided, 0)

    @property
    def is_open(self) -> bool:
        """Whether only sampling error and untried roads deny the certificate, so that more runs could still win it."""
        return self.regret_at_most > EQUILIBRIUM_REGRET >= self.regret and not self.is_void

    @property
    def needs_probes(self) -> bool:
        """Whether untried roads do more than sampling error to deny it, or leave wide open how far it is missed."""
        decide = self.is_open and self.untried > min(self.sampling_error, self.regret_at_most - EQUILIBRIUM_REGRET) / 2
        return decide or (self.untried > EQUILIBRIUM_REGRET and not self.is_void)

    def summary(self) -> dict[str, Any]:
        """Return the certificate's entries of summary.json. The regret is NaN without a second seed to confirm it."""
        return {
            "regret": self.regret if len(self.runs) > 1 else math.nan,
            "regret_at_most": self.regret_at_most,
            "in_equilibrium": self.holds,
            "untried": self.untried,
            "untried_roads": list(self.untried_roads),
            "random_departures": len({run.measured.depart_s.tobytes() for run in self.runs}) > 1,
            "converged": self.converged,
            "gridlocked": self.gridlocked,
            "loses_trips": self.loses_trips,
            **self.cover,
            "seeds": len(self.runs),
            "scouts": sum(len(run.probes) for run in self.probing),
        }


def untried_promise_s(regret: Regret, class_name: str) -> Counter[int]:
    """Return, by untried link, the seconds that drivers might save on it. It is a road, or a turn off a driven one."""
    road, promise_s = regret.runs[0].plan.world.queues.road, Counter[int]()
    for optimistic, known in zip(regret.optimistic, regret.known, strict=True):
        more_s = (optimistic.gain_s - known.gain_s) * regret.members(optimistic.drivers, class_name)
        place, row, moment_s = regret.unknown_turns(optimistic)
        turn, step = regret.graph.turn[row], regret.clock.place(moment_s).round().astype(int)
        link = np.where(
            _has_known_turn(regret.times(optimistic.drivers.group).known, road, turn, step), turn, road[turn]
        )
        for untried, seconds in zip(link.tolist(), more_s[place].tolist(), strict=True):
            promise_s[untried] += max(seconds, 0)
    return +promise_s


def _has_known_turn(known: TimedTable, road: Ints, turn: Ints, step: Ints) -> Flags:
    """Return, for each turn, whether any turn off its road has a known time at its step."""
    by_road = np.argsort(road)
    first, stop = (np.searchsorted(road[by_road], road[turn], side) for side in ("left", "right"))
    asked = np.arange(len(turn)).repeat(stop - first)
    return np.bincount(asked, known[by_road[spans(first, stop - first)], step[asked]], len(turn)) > 0


def _untried_roads(regret: Regret, class_name: str) -> list[str]:
    plan, ranked = regret.runs[0].plan, [link for link, _ in untried_promise_s(regret, class_name).most_common()]
    roads = [link for link in ranked[: 3 * ROADS_NAMED] if plan.world.link_edges[link]]
    return [plan.scenario.network.link_ids[link] for link in (roads or ranked)[:ROADS_NAMED]]


def _shorter(regret: Regret, class_name: str) -> float:
    saved_m = driven_m = 0.0
    for offer in regret.known:
        members = regret.members(offer.drivers, class_name)
        before_m, after_m = (paths.totals(regret.graph.length_m) for paths in (offer.drivers.paths, offer.paths))
        saved_m += float((before_m - after_m) @ (members & (offer.gain_s > 0)))
        driven_m += float(before_m @ members)
    return max(float(ratio(saved_m, driven_m)), 0.0)
