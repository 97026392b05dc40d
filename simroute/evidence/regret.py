"""Regret: the share of their time that drivers would save if each, alone, took the quickest route when they left.

It is measured from SUMO's exit times alone, as two figures.

- ``regret`` is what is known to be there. A turn that was not driven is barred, and routes are chosen on some seeds
  and timed on others. Both choices can only make it smaller.
- ``regret_at_most`` is what cannot be ruled out. Such a turn is as quick as it could be, and routes are chosen on the
  runs that time them, so that sampling error counts as a gain. Both can only make it larger.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from simroute.evidence.timing import Group, Timing
from simroute.evidence.turn_times import Delays, TurnTimes, clock_for
from simroute.kernels.timed_search import route_costs
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.basics.tables import TimedTable
from simroute.model.measurement import Fate
from simroute.model.observed.replication import Replication
from simroute.model.routing.detours import Detour
from simroute.model.routing.routes import RouteSet

# Up to this share, drivers count as being in equilibrium.
EQUILIBRIUM_REGRET = 0.025
# More vehicles of one run than this add little to a mean, and each costs a search.
MOST_VEHICLES = 20_000


@dataclass(frozen=True, eq=False)
class Drivers:
    """Some vehicles of one run that are timed alike, with the routes that they drove and the time that they took."""

    run: int
    group: Group
    vehicles: Ints
    is_cav: Flags
    depart_s: Floats
    paths: RouteSet
    taken_s: Floats
    stuck_s: Floats

    def take(self, places: Ints) -> "Drivers":
        """Return the drivers at these places."""
        columns: dict[str, Any] = {
            name: column[places] for name, column in vars(self).items() if isinstance(column, np.ndarray)
        }
        return replace(self, paths=self.paths.take(places), **columns)

    @property
    def query(self) -> tuple[Group | bytes, ...]:
        """A key of all that their quickest routes depend on. It is the same in runs on one draw of departures."""
        return self.group, *(column.tobytes() for column in (self.vehicles, self.is_cav, self.depart_s))

    def detour(self, place: int, links: tuple[int, ...]) -> Detour:
        """Return a `Detour` that sends the driver at `place` along these links."""
        return Detour(int(self.vehicles[place]), bool(self.is_cav[place]), float(self.depart_s[place]), links)


@dataclass(frozen=True, eq=False)
class Offer:
    """The best route found for each of some drivers, and the seconds that it would save."""

    drivers: Drivers
    paths: RouteSet
    gain_s: Floats


class Regret:
    """The regret in runs of one plan.

    Probes change the traffic. So where some runs have none, the drivers are those of these runs, and the other runs
    add only what their probes measured.
    """

    def __init__(
        self, runs: Sequence[Replication], *, heeding_probes: bool = True, timing: Timing | None = None
    ) -> None:
        self.runs = [run for run in runs if not run.probes] or list(runs)
        self.probing = [run for run in runs if run.probes]
        self.timing = timing or Timing(self.runs)
        self.graph, self.clock = self.timing.graph, clock_for(runs)
        self.graph.failed.learn(runs)
        self._heeding_probes, self._kept_times = heeding_probes, cache(self._times)

    def forget(self) -> None:
        """Free the tables and the offers, which are large in a city. They are made again if they are asked for."""
        self._kept_times.cache_clear()
        for name in ("drivers", "optimistic", "known", "cross_validated", "_probed"):
            vars(self).pop(name, None)

    def _delays(self, run: Replication) -> Delays:
        delays = self.timing.delays(run)
        return delays if self._heeding_probes else delays.only(~delays.is_probe)

    @cached_property
    def _probed(self) -> list[Delays]:
        passages = (self._delays(run) for run in self.probing if run not in self.runs)
        return [delays.only(delays.is_probe) for delays in passages]

    def times(self, group: Group, half: int | None = None) -> TurnTimes:
        """Return a group's turn times, from all runs or from one `half`. Probes are few, and serve both halves."""
        return self._kept_times(group, half)

    def _times(self, group: Group, half: int | None) -> TurnTimes:
        runs = self.runs if half is None else self.runs[half::2]
        delays = Delays.joined([*map(self._delays, runs), *self._probed])
        is_timed = self.graph.is_turn[self.graph.turn]
        times = TurnTimes.of(self.timing.like(group, delays), self.timing.free_s(group), is_timed, self.clock)
        return replace(times, optimistic_s=self.timing.with_closures(group, times.optimistic_s, self.clock))

    @cached_property
    def drivers(self) -> list[Drivers]:
        """The drivers judged: all but probe vehicles and lost trips. Their times leave out the time at stops."""
        parts = []
        for number, run in enumerate(self.runs):
            measured = run.measured
            vehicles = np.flatnonzero(~run.is_probe & ~measured.lost)
            vehicles = vehicles[:: len(vehicles) // MOST_VEHICLES + 1]
            paths, driving_s = self.graph.paths(measured.routes), measured.time_s - measured.stop_time_s
            # A trip that failed timed few of its turns, but it took at least as long as it was seen to.
            so_far_s = np.where(measured.finished, measured.time_s, measured.end_s - measured.depart_s)
            stuck_s = np.where(measured.fate == Fate.ARRIVED, 0.0, so_far_s)
            for group, members in self.timing.members(run).items():
                if len(alike := vehicles[members[vehicles]]):
                    is_cav, depart_s = measured.vehicle_class[alike] > 0, measured.depart_s[alike]
                    driven = self.graph.with_stops(paths.take(measured.route[alike]), alike)
                    parts.append(
                        Drivers(number, group, alike, is_cav, depart_s, driven, driving_s[alike], stuck_s[alike])
                    )
        return parts

    def costs_s(self, times: TurnTimes, paths: RouteSet, depart_s: Floats, barred: TimedTable | float = 0.0) -> Floats:
        """Return each route's cost for its departure time. Drivers weigh tolls, so the cost includes them."""
        cost = times.optimistic_s + self.graph.tolls_s + barred
        return route_costs(self.clock, times.optimistic_s, cost, paths, np.arange(len(depart_s)), depart_s)[1]

    def offer(self, drivers: Drivers, choosing: TurnTimes, timing: TurnTimes, barred: TimedTable | float) -> Offer:
        """Return the cheapest routes by the `choosing` times plus `barred`, with their gains by the `timing` ones."""
        cost = choosing.optimistic_s + self.graph.tolls_s + barred
        paths = self.graph.quickest(
            self.clock, choosing.optimistic_s, cost, drivers.vehicles, drivers.is_cav, drivers.depart_s
        )
        return self._timed(drivers, paths, timing)

    def _timed(self, drivers: Drivers, paths: RouteSet, timing: TurnTimes) -> Offer:
        driven_s, best_s = (self.costs_s(timing, path, drivers.depart_s) for path in (drivers.paths, paths))
        return Offer(drivers, paths, (np.maximum(driven_s, drivers.stuck_s) - best_s) * (np.diff(paths.first_link) > 0))

    def _offers(self, known_only: bool) -> list[Offer]:
        return [
            Offer(found.drivers, found.paths, np.maximum(found.gain_s, 0))
            for found in self._searched(lambda _: (None, None), known_only)
        ]

    def _searched(self, halves: Callable[[int], tuple[int | None, ...]], known_only: bool) -> list[Offer]:
        """Find every driver's offer. `halves` says which runs time the routes of a run, and which choose them."""
        offers, earlier = [], dict[object, RouteSet]()
        for drivers in self.drivers:
            timing, choosing = (self.times(drivers.group, half) for half in halves(drivers.run))
            if (query := (halves(drivers.run), drivers.query)) in earlier:
                offers.append(self._timed(drivers, earlier[query], timing))
                continue
            barred = timing.barred + choosing.barred * (timing is not choosing) if known_only else 0.0
            offers.append(self.offer(drivers, choosing, timing, barred))
            earlier[query] = offers[-1].paths
        return offers

    @cached_property
    def optimistic(self) -> list[Offer]:
        """The optimistic offers: each driver's best route if every untried turn is as quick as it could be."""
        return self._offers(known_only=False)

    @cached_property
    def known(self) -> list[Offer]:
        """The offers on turns that were driven. Their gains include sampling error."""
        return self._offers(known_only=True)

    @cached_property
    def cross_validated(self) -> list[Offer]:
        """The offers on driven turns, chosen on half the runs and timed on the other. With one run, `known`."""
        return self.known if len(self.runs) < 2 else self._searched(lambda run: (run % 2, 1 - run % 2), True)

    def members(self, drivers: Drivers, class_name: str) -> Flags:
        """Return which of the drivers belong to a class."""
        members = self.runs[drivers.run].members().get(class_name)
        return np.zeros(len(drivers.vehicles), bool) if members is None else members[drivers.vehicles]

    def share(self, offers: Sequence[Offer], class_name: str) -> float:
        """Return what a class would gain from these offers, as a share of its time. A net loss counts as 0."""
        masked = [(offer, self.members(offer.drivers, class_name)) for offer in offers]
        gain_s = sum(offer.gain_s[members].sum() for offer, members in masked)
        taken_s = sum(offer.drivers.taken_s[members].sum() for offer, members in masked)
        return float(np.maximum(ratio(gain_s, taken_s, np.nan), 0))

    def at_most(self, class_name: str) -> float:
        """Return a class's ``regret_at_most``, the figure that errs high."""
        return self.share(self.optimistic, class_name)

    def at_least(self, class_name: str) -> float:
        """Return a class's ``regret``, the figure that errs low."""
        return float(np.minimum(self.share(self.cross_validated, class_name), self.at_most(class_name)))

    def seen(self, class_name: str) -> float:
        """Return the part of `at_most` that is on driven turns. Unlike `at_least`, it includes sampling error."""
        return float(np.minimum(self.share(self.known, class_name), self.at_most(class_name)))

    def untried(self, class_name: str) -> float:
        """Return the part of `at_most` that rests on turns which nobody drove."""
        return self.at_most(class_name) - self.seen(class_name)

    def unknown_turns(self, offer: Offer) -> tuple[Ints, Ints, Floats]:
        """Return the driver's place, the row and the moment of each unknown turn or wait on the offered routes."""
        times, paths, clock = self.times(offer.drivers.group), offer.paths, self.clock
        now_s, sizes, found = offer.drivers.depart_s.copy(), np.diff(paths.first_link), []
        for step in range(int(sizes.max(initial=1))):
            going = np.flatnonzero(sizes > step)
            row = paths.links[paths.first_link[going] + step]
            place = clock.place(now_s[going])
            unknown = ~(times.known[row, np.floor(place).astype(int)] & times.known[row, np.ceil(place).astype(int)])
            found.append((going[unknown], row[unknown], now_s[going][unknown]))
            now_s[going] += times.optimistic_s[row, place.round().astype(int)]
        places, rows, moments_s = zip(*found, strict=True)
        return np.concatenate(places), np.concatenate(rows), np.concatenate(moments_s)
