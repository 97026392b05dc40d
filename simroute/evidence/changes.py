"""Who wins and who loses between two sets of runs on the same seeds: by trip, by group of trips and by road.

One changed route alters most trips of a run by chance. So a trip or a road counts as changed only where its difference
stands out from the seeds' own scatter, at a false discovery rate of 5 % (Benjamini and Hochberg, 1995).
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from simroute.evidence.effects import PairedRuns
from simroute.evidence.matching import Matching
from simroute.evidence.road_figures import LinkFigures
from simroute.evidence.statistics import ERROR_RATE, Estimate, Pilot
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.measurement import Fate, Measurement
from simroute.model.observed.replication import Replication
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE

QUICKER, SLOWER, UNCHANGED = "quicker", "slower", "unchanged"
CUT_OFF, ONLY_BEFORE, ONLY_AFTER = "cut off", "only before", "only after"
QUANTITIES = ("time_s", "distance_m", "fuel_g", "co2_g")
EVERYONE, BY_ROAD = "all", "road"
# Departures are grouped by the shortest of these lengths that gives no more than so many groups.
PERIODS_S, MOST_PERIODS = (300, 900, 1800, 3600, 7200, 21_600, 86_400), 8
# SUMO times a vehicle to its step, so no difference of times is known more closely than this.
RESOLUTION_S = 1.0


def stands_out(differences: Floats) -> tuple[Flags, Floats]:
    """Test each column of differences by seed. Return which are real, and each one's own 95 % margin."""
    from scipy.special import stdtr, stdtrit

    seeds = np.isfinite(differences).sum(axis=0)
    mean = ratio(np.nansum(differences, axis=0), seeds)
    variance = ratio(np.nansum((differences - mean) ** 2, axis=0), np.maximum(seeds - 1, 0), np.nan)
    error, tested = np.sqrt(np.maximum(variance, RESOLUTION_S**2) / np.maximum(seeds, 1)), seeds > 1
    p_value = np.where(tested, 2 * stdtr(seeds - 1, -np.abs(mean) / error), np.inf)
    ranked = np.sort(p_value[tested])
    passing = ranked[ranked <= ERROR_RATE * np.arange(1, len(ranked) + 1) / max(len(ranked), 1)]
    return p_value <= passing.max(initial=-1), stdtrit(seeds - 1, 1 - ERROR_RATE / 2) * error


@dataclass(frozen=True, eq=False)
class Changes:
    """The differences from the first run of each pair to the second.

    Trips are numbered as in the first scenario, followed by those that only the second has.

    Attributes
    ----------
    districts
        The district of each road, by its id in either scenario.
    altered
        The ids of the roads that were closed or given another limit. Their users are a group of their own.
    """

    pairs: PairedRuns
    matching: Matching
    pilot: Pilot | None = None
    districts: Mapping[str, str] = field(default_factory=dict)
    altered: Collection[str] = ()

    @cached_property
    def _added(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.pairs[0][1].measured.time_s)), self.matching.trip)

    def either(self, before: Any, after: Any) -> np.ndarray:
        """Join a value for each of the first scenario's vehicles with those of the vehicles that it lacks."""
        return np.concatenate([np.asarray(before), np.asarray(after)[self._added]])

    def _aligned(self, before: Floats | Ints, after: Floats | Ints) -> Floats:
        """Return two rows by trip, with NaN where a scenario lacks it."""
        vehicles = np.append(self.matching.trip, self._added)
        return np.array([np.append(before, np.full(len(self._added), np.nan)), np.append(after, np.nan)[vehicles]])

    @cached_property
    def is_cut_off(self) -> Flags:
        """Which trips the second scenario has no route for."""
        return np.append(self.matching.is_cut_off, np.zeros(len(self._added), bool))

    @cached_property
    def amounts(self) -> dict[str, Floats]:
        """Each quantity by seed, side and trip. All but the time are known only of those who arrived on both sides."""
        found: dict[str, list[Floats]] = {name: [] for name in QUANTITIES}
        for before, after in ((first.measured, second.measured) for first, second in self.pairs):
            failed = (self._aligned(before.fate, after.fate) > Fate.ARRIVED).any(axis=0)
            for name, by_seed in found.items():
                sides = self._aligned(_per_trip(before, name), _per_trip(after, name))
                by_seed.append(sides if name == "time_s" else np.where(failed, np.nan, sides))
        return {name: np.array(by_seed) for name, by_seed in found.items()}

    @cached_property
    def trip_changes(self) -> tuple[np.ndarray, Floats]:
        """What became of each trip, and the 95 % margin of its difference in time."""
        before_s, after_s = self.amounts["time_s"].swapaxes(0, 1)
        is_real, margin_s = stands_out(after_s - before_s)
        is_quicker = (after_s - before_s).sum(axis=0) < 0
        cases = [self.is_cut_off, np.isnan(after_s[0]), np.isnan(before_s[0]), ~is_real, is_quicker]
        return np.select(cases, [CUT_OFF, ONLY_BEFORE, ONLY_AFTER, UNCHANGED, QUICKER], SLOWER), margin_s

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """For each way to group the trips: each one's group, by seed where that differs. "" is in no group."""
        runs = self.pairs[0]
        types = ([stated.get("type", DEFAULT_TYPE) for stated in run.plan.world.trips.attributes] for run in runs)
        depart_s = np.array([self.either(*(run.measured.depart_s for run in pair)) for pair in self.pairs])
        labels = {EVERYONE: np.full(len(self.is_cut_off), EVERYONE), "type": self.either(*types)}
        labels["departure"] = _periods(depart_s)
        if self.districts:
            labels["district"] = self.either(*(self._first_districts(run) for run in runs))
        if self.altered:  # a trip that only the second scenario has goes by its route there
            is_user = self.either(*map(self._uses_altered, runs))
            labels[BY_ROAD] = np.where(is_user, "used the changed roads before", "did not use the changed roads before")
        return labels

    def _first_districts(self, run: Replication) -> list[str]:
        """Return the district in which each vehicle starts."""
        world, routes = run.plan.world, run.measured.routes
        first = (
            next(edge for link in routes.links_of(n) for edge in world.link_edges[link]) for n in range(len(routes))
        )
        return np.array([self.districts.get(edge, "outside") for edge in first])[run.measured.route].tolist()

    def _uses_altered(self, run: Replication) -> Flags:
        is_altered = np.isin(run.plan.scenario.network.link_ids, list(self.altered))
        return run.measured.routes.totals(1.0 * is_altered)[run.measured.route] > 0

    @cached_property
    def groups(self) -> list[dict[str, Any]]:
        """The rows of groups.csv, everyone's first. The means leave out the trips that are cut off, on both sides."""
        rows, change = [], self.trip_changes[0]
        for grouping, labels in self.labels.items():
            names, group = np.unique(labels, return_inverse=True)
            group = np.broadcast_to(group.reshape(labels.shape), (len(self.pairs), len(change)))
            means = {name: self._means(by_seed, group, len(names)) for name, by_seed in self.amounts.items()}
            for number, name in enumerate(names.tolist() if len(names) > 1 or grouping == EVERYONE else ()):
                found = change[group[0] == number]
                row: dict[str, Any] = {"grouping": grouping, "group": name, "trips": len(found)}
                row |= {
                    word.replace(" ", "_"): int(np.sum(found == word)) for word in (QUICKER, SLOWER, UNCHANGED, CUT_OFF)
                }
                for quantity, by_seed in means.items():
                    row |= self._figures(quantity, by_seed[:, :, number])
                rows.append(row)
        return rows

    def _means(self, amounts: Floats, group: Ints, groups: int) -> Floats:
        """Return the means by seed, side and group."""
        known = np.isfinite(amounts) & ~self.is_cut_off
        cell = (np.arange(2 * len(amounts)).reshape(-1, 2, 1) * groups + group[:, None])[known]
        sums = (np.bincount(cell, weights, 2 * len(amounts) * groups) for weights in (amounts[known], None))
        return ratio(next(sums), next(sums), np.nan).reshape(-1, 2, groups)

    def _figures(self, quantity: str, by_seed: Floats) -> dict[str, float]:
        before, after = by_seed[np.isfinite(by_seed).all(axis=1)].T
        difference = Estimate.of((after - before).tolist(), self.pilot)
        sides = {"before": Estimate.of(before.tolist()).mean, "after": Estimate.of(after.tolist()).mean}
        figures = sides | {"difference": difference.mean, "margin": difference.margin()}
        return {f"{name}_{quantity}": figure for name, figure in figures.items()}

    @cached_property
    def time_s(self) -> Floats:
        """Everyone's mean trip time by seed and side."""
        everyone = np.zeros((len(self.pairs), len(self.is_cut_off)), int)
        return self._means(self.amounts["time_s"], everyone, 1)[:, :, 0]

    @cached_property
    def road_changes(self) -> tuple[Flags, Flags]:
        """For each link of the first scenario, whether its flow changed, and whether its delay did.

        Fixed routes give the same flow on every seed, and near-equal routes can be shared out in many ways. So a flow
        must change by more than two days' counts would differ, which are taken to be Poisson.
        """
        figures = np.array([self._on_same_roads(*pair) for pair in self.pairs])
        (before, after), delay_s = figures[:, :, 0].swapaxes(0, 1), figures[:, 1, 2] - figures[:, 0, 2]
        is_large = np.abs((after - before).mean(axis=0)) > 2 * np.sqrt((after + before).mean(axis=0))
        return is_large & stands_out(after - before)[0], stands_out(delay_s)[0]

    def _on_same_roads(self, before: Replication, after: Replication) -> list[Floats]:
        gone = [[0.0], [np.nan], [np.nan]]
        return [np.array(LinkFigures.of([before])), np.hstack([LinkFigures.of([after]), gone])[:, self.matching.road]]


def _per_trip(measured: Measurement, quantity: str) -> Floats:
    amounts: Floats = getattr(measured, quantity)
    return amounts if quantity in ("time_s", "distance_m") else measured.filled_in(amounts)


def _periods(depart_s: Floats) -> np.ndarray:
    """Name each departure's period by the clock."""
    first_s, last_s = depart_s.min(), depart_s.max()
    length_s = next((s for s in PERIODS_S if last_s // s - first_s // s < MOST_PERIODS), PERIODS_S[-1])
    period = (depart_s // length_s).astype(int)
    clock = [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in np.arange(period.max() + 2) * length_s // 60]
    return np.array([f"{begin} to {end}" for begin, end in pairwise(clock)])[period]
