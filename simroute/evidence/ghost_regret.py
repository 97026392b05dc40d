"""Regret where the vehicles leave at the same times and on the same routes in every run.

Each driver then meets the same platoons and lights each time, and can gain by knowing that. The tables only propose
routes. Each driver's own trips are compared with those of its ghosts on these routes, run by run.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simroute.evidence.ghosts import Ghosts
from simroute.evidence.regret import Offer, Regret
from simroute.evidence.timing import Timing
from simroute.evidence.trip_graph import OFFERED_BELOW
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.basics.tables import TimedTable
from simroute.model.observed.replication import Replication
from simroute.model.routing.routes import RouteSet

# Each driver tries this many of the routes that the tables find best: as many known ones, and as many untried.
ROUTES_TRIED = 4


def regret_by_ghosts(runs: Sequence[Replication], *, timing: Timing | None = None) -> Regret:
    """Measure regret by ghosts where several runs have the same departures and routes, and else by the tables alone."""
    first, *others = plain = [run for run in runs if not run.probes] or runs[:1]
    has_ghosts = others and all(_is_same_draw(first, other) for other in others)
    return (GhostRegret if has_ghosts and not any(run.gridlocked for run in plain) else Regret)(runs, timing=timing)


def _is_same_draw(first: Replication, other: Replication) -> bool:
    def draw(run: Replication) -> tuple[Floats | Ints, ...]:
        return run.measured.depart_s, run.measured.vehicle_class, run.measured.routes.take(run.measured.route).links

    return all(map(np.array_equal, draw(first), draw(other)))


class _ChoiceSet(NamedTuple):
    """Each vehicle's own route, in vehicle order, then other routes for some of them. `gain_s` is runs by entries."""

    vehicle: Ints
    paths: RouteSet
    is_known: Flags
    gain_s: Floats


class GhostRegret(Regret):
    """A `Regret` in which the gain of each known route is measured by ghosts."""

    def forget(self) -> None:
        """Drop the cached results, those of the ghosts included."""
        super().forget()
        for name in ("_ghosts", "_choices"):
            vars(self).pop(name, None)

    @cached_property
    def _ghosts(self) -> dict[Replication, Ghosts]:
        return {run: Ghosts(run, self.graph.starts) for run in (*self.runs, *self.probing)}

    @cached_property
    def _driven(self) -> RouteSet:
        measured = self.runs[0].measured
        return self.graph.with_stops(
            self.graph.paths(measured.routes).take(measured.route), np.arange(len(measured.route))
        )

    def _by_tables(self, vehicle: Ints, paths: RouteSet) -> tuple[Floats, Flags]:
        """Return what each route would save its vehicle by the tables, and whether all its turns are known."""
        run, gain_s, is_known = self.runs[0], np.zeros(len(vehicle)), np.zeros(len(vehicle), bool)
        for group, members in self.timing.members(run).items():
            if not len(entries := np.flatnonzero(members[vehicle])):
                continue
            times = self.times(group)
            offered, depart_s = paths.take(entries), run.measured.depart_s[vehicle[entries]]
            driven_s = self.costs_s(times, self._driven.take(vehicle[entries]), depart_s)
            gain_s[entries] = driven_s - self.costs_s(times, offered, depart_s)
            is_known[entries] = self.costs_s(times, offered, depart_s, times.barred) < OFFERED_BELOW
        return gain_s, is_known

    def gains_s(self, vehicle: Ints, paths: RouteSet) -> tuple[Floats, Flags]:
        """Return each route's saving in each run, and whether it is known. If not, the saving is the optimistic one."""
        optimistic_s, is_known = self._by_tables(vehicle, paths)
        driven, marks = self._driven.take(vehicle), np.random.default_rng(0).random(self.graph.rows)
        is_other = (paths.totals(marks) != driven.totals(marks)) & (np.diff(paths.first_link) > 0)
        # The optimistic tables promise too little where an untried stream could pass a queue.
        merges = self._ghosts[self.runs[0]].merges
        merging = paths.totals(np.append(merges.entered >= 0, np.zeros(self.graph.rows - len(merges.entered)))) > 0
        followed, tolls_s = np.flatnonzero((is_known | merging) & is_other), self.graph.tolls_s[:, 0]
        tolls_saved_s = (driven.totals(tolls_s) - paths.totals(tolls_s))[followed]
        probed = [self._ghosts[run] for run in self.probing]
        gain_s = np.tile(optimistic_s * is_other, (len(self.runs), 1))
        for saved_s, run in zip(gain_s, self.runs, strict=True):
            who, own_s = vehicle[followed], run.measured.time_s[vehicle[followed]]
            # A ghost does not brake for a stop, so a vehicle that stops is weighed by a ghost on its own route.
            if len(stopping := np.flatnonzero(run.measured.stop_time_s[who])):
                own_s[stopping] = self._ghosts_s(run, who[stopping], self._driven.take(who[stopping]), probed)
            saved_s[followed] = own_s - self._ghosts_s(run, who, paths.take(followed), probed) + tolls_saved_s
        gain_s = np.where(~is_known & is_other & (gain_s.mean(axis=0) < optimistic_s), optimistic_s, gain_s)
        return gain_s * [~run.measured.lost[vehicle] for run in self.runs], is_known | ~is_other

    def _ghosts_s(self, run: Replication, vehicle: Ints, paths: RouteSet, probed: Sequence[Ghosts]) -> Floats:
        is_turn = np.arange(self.graph.rows) < len(self.graph.is_turn)
        stop_s = np.roll(self.graph.stop_s[paths.links], 1)[is_turn[paths.links]]
        return self._ghosts[run].times_s(vehicle, paths.only(is_turn), probed, stop_s)

    def _proposed(self) -> tuple[Ints, RouteSet]:
        """Return, for each driver, every route that a driver on the same journey drove or was offered by the tables."""
        run, paths = self.runs[0], defaultdict[tuple[int, bool], set[tuple[int, ...]]](set)
        keys = list(zip(run.plan.world.trips.journey.tolist(), (run.measured.vehicle_class > 0).tolist(), strict=True))
        ghosts = self._ghosts[run]
        avoided = ghosts.avoided([self._ghosts[other] for other in self.probing])
        for drivers in (drivers for drivers in self.drivers if drivers.run == 0):
            times = self.times(drivers.group)
            delay_s = np.maximum(times.optimistic_s - self.timing.free_s(drivers.group)[:, None], 0).astype(np.float32)
            passing_s = ghosts.merges.correction_s(avoided, delay_s)
            added: list[TimedTable | float] = [0.0, times.barred]
            if passing_s.cells.any():
                added += [passing_s, passing_s + times.barred]
            for offered in (drivers.paths, *(self.offer(drivers, times, times, cost).paths for cost in added)):
                found = offered.only(np.arange(self.graph.rows) < self.graph.first_stop)
                for place, vehicle in enumerate(drivers.vehicles.tolist()):
                    paths[keys[vehicle]].add(tuple(found.links_of(place).tolist()))
        choice_sets = [sorted(paths[key] - {()}) for key in keys]
        vehicle = np.repeat(np.arange(len(keys)), [len(choices) for choices in choice_sets])
        proposed = RouteSet.from_lists([[path] for choices in choice_sets for path in choices])
        kept = np.flatnonzero(self.graph.may_drive(proposed, vehicle, run.measured.depart_s[vehicle]))
        return vehicle[kept], self.graph.with_stops(proposed.take(kept), vehicle[kept])

    @cached_property
    def _choices(self) -> _ChoiceSet:
        vehicle, paths = self._proposed()
        optimistic_s, is_known = self._by_tables(vehicle, paths)
        kind = 2 * vehicle + is_known
        order = np.lexsort((-optimistic_s, kind))
        best = order[np.arange(len(order)) - np.searchsorted(kind[order], kind[order]) <= ROUTES_TRIED]
        vehicle = np.append(np.arange(len(self._driven)), vehicle[best])
        paths = RouteSet.joined([self._driven, paths.take(best)])
        gain_s, is_known = self.gains_s(vehicle, paths)
        return _ChoiceSet(vehicle, paths, is_known, gain_s)

    def _best(self, gain_s: Floats, known_only: bool) -> Ints:
        """Return each vehicle's best entry of its choice set. In a tie it keeps its route."""
        choices = self._choices
        order = np.lexsort((-gain_s * (choices.is_known | (not known_only)), choices.vehicle))
        return order[np.searchsorted(choices.vehicle[order], np.arange(len(self._driven)))]

    def _offered(self, chosen: Sequence[Ints], gain_s: Sequence[Floats]) -> list[Offer]:
        """Build the offers from the entries that the drivers of each run choose, and the gains that they are given."""
        entries = [chosen[drivers.run][drivers.vehicles] for drivers in self.drivers]
        return [
            Offer(drivers, self._choices.paths.take(entry), gain_s[drivers.run][entry])
            for drivers, entry in zip(self.drivers, entries, strict=True)
        ]

    def _offers(self, known_only: bool) -> list[Offer]:
        gain_s = self._choices.gain_s.mean(axis=0)
        return self._offered([self._best(gain_s, known_only)] * len(self.runs), [gain_s] * len(self.runs))

    @cached_property
    def cross_validated(self) -> list[Offer]:
        """For each run, the known routes that are best in all the other runs, with their gains in this one."""
        gain_s = self._choices.gain_s
        return self._offered([self._best(gain_s.sum(axis=0) - in_run, True) for in_run in gain_s], list(gain_s))
