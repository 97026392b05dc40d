"""A SUMO scenario's vehicles as cells of a matrix, and the scenario with other numbers of them."""

from dataclasses import dataclass, replace

import numpy as np

from simroute.calibration.demand.factors import Prior
from simroute.errors import InputError
from simroute.model.basics.arrays import Floats, Ints, spans
from simroute.model.basics.limits import check_limit
from simroute.model.basics.units import HOUR
from simroute.model.observed.counts import Counts
from simroute.model.observed.fitted import Fitted
from simroute.model.scenario import Scenario
from simroute.model.vehicles.population import with_fixed_departures
from simroute.model.vehicles.trips import Trips

# The counts' periods divide the departures, but into no parts shorter than this.
SHORTEST_PERIOD_S = 900.0
# A copy of a vehicle with a fixed departure leaves within this time of it.
COPY_WITHIN_S = 150.0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Sample:
    """A scenario with a fitted number of vehicles. Each is a `copy` of a prior `original`, which is its copy 0."""

    scenario: Scenario
    original: Ints
    copy: Ints


class Cells:
    """The prior's vehicles by pair, first and last road, via points and period of departure.

    Attributes
    ----------
    first
        The prior itself, with the departures of its seed.
    cell
        The cell of each of its vehicles.
    pairs, pair
        The names of each pair's origin and destination, and the pair of each cell.
    window, windows_s
        The periods joined into windows of about an hour: that of each cell, and how long each lasts.
    """

    def __init__(self, scenario: Scenario, counts: Counts) -> None:
        assert scenario.world is not None
        trips, fixed = scenario.world.trips, with_fixed_departures(scenario)
        assert fixed.world is not None
        self._trips, vehicles = fixed.world.trips, np.arange(len(trips))
        self.first, depart_s = Sample(fixed, vehicles, 0 * vehicles), self._trips.earliest_s
        bounds_s = _period_bounds_s(counts, float(trips.earliest_s.min()), float(trips.latest_s.max()))
        period = np.searchsorted(bounds_s[1:-1], depart_s, "right")
        self.pairs, pair = np.unique(scenario.trip_ends(), axis=0, return_inverse=True)
        via = np.unique([" ".join(element.via) for element in trips.elements], return_inverse=True)[1]
        # A zone's trips may begin and end on several roads, and the counts may tell those apart.
        first = scenario.demand.origin[trips.leg_pair[trips.first_leg[:-1]]]
        last = scenario.demand.destination[trips.leg_pair[trips.first_leg[1:] - 1]]
        keys, cell = np.unique(np.column_stack([pair.ravel(), via, period, first, last]), axis=0, return_inverse=True)
        self.cell, self.pair = cell.ravel(), keys[:, 0]
        ends = (np.unique(names, return_inverse=True)[1][self.pair] for names in self.pairs.T)
        groupings = [*ends, *keys[:, 2:].T, self.pair, np.arange(len(keys))]
        self.prior = Prior(np.bincount(self.cell).astype(float), groupings, scenario.demand.is_known)
        _, window = np.unique(((bounds_s[:-1] + bounds_s[1:]) / 2 - bounds_s[0]) // HOUR, return_inverse=True)
        self.window, self.windows_s = window[keys[:, 2]], np.bincount(window, np.diff(bounds_s))
        reach_s = COPY_WITHIN_S * (trips.earliest_s == trips.latest_s)
        self._earliest_s = np.maximum(trips.earliest_s - reach_s, bounds_s[period])
        self._latest_s = np.minimum(trips.latest_s + reach_s, bounds_s[period + 1])
        # Any first few of a cell's vehicles in this order are spread over its period.
        by_time = np.lexsort((depart_s, self.cell))
        self._in_turn = by_time[np.lexsort((vehicles * _GOLDEN % 1, self.cell[by_time]))]

    def sample(self, trips: Floats) -> Sample:
        """Return the scenario with these trips in each cell. A small change of them changes few vehicles."""
        check_limit("vehicles", trips.sum(), "the fitted demand")
        sizes, cells = self.prior.trips.astype(int), np.arange(len(trips))
        wanted = np.floor(trips + (cells * _GOLDEN + 0.5) % 1).astype(int)
        if not wanted.any():
            raise InputError("counts: they leave no vehicle of the demand. Are they all 0?")
        cell, turn = np.repeat(cells, wanted), spans(0 * cells, wanted)
        original, copy = self._in_turn[(sizes.cumsum() - sizes)[cell] + turn % sizes[cell]], turn // sizes[cell]
        chance = (np.random.default_rng(0).random(len(self.cell))[original] + copy * _GOLDEN) % 1
        drawn_s = (
            self._earliest_s[original] + np.floor(100 * chance * (self._latest_s - self._earliest_s)[original]) / 100
        )
        depart_s = np.where(copy > 0, drawn_s, self._trips.earliest_s[original])
        copied = self._trips.take(original.tolist())
        copied = replace(copied, ids=self._ids(original, copy), earliest_s=depart_s, latest_s=depart_s)
        order = np.lexsort((original, depart_s))
        return Sample(_with_trips(self.first.scenario, copied.take(order.tolist())), original[order], copy[order])

    def _ids(self, original: Ints, copy: Ints) -> tuple[str, ...]:
        """Name a copy after its original. SUMO names the vehicles of flows with a dot, so this is no such name."""
        ids, taken, names = self._trips.ids, {*self._trips.ids}, []
        for vehicle, number in zip(original.tolist(), copy.tolist(), strict=True):
            name = f"{ids[vehicle]}_copy{number}" if number else ids[vehicle]
            while number and name in taken:
                name += "_"
            names.append(name)
        return tuple(names)


def _with_trips(scenario: Scenario, trips: Trips) -> Scenario:
    """Return the scenario with other vehicles between its pairs, and the flows that they come to."""
    assert scenario.world is not None
    used, vehicles = np.unique(trips.leg_pair, return_counts=True)
    number = {pair: rank for rank, pair in enumerate(used.tolist())}
    trips = replace(trips, legs=tuple(tuple(number[pair] for pair in legs) for legs in trips.legs))
    demand = replace(scenario.demand.take(used), flow=vehicles / scenario.world.hours, is_known=True)
    return scenario.replace(demand=demand, world=replace(scenario.world, trips=trips, own_files=None), fitted=Fitted())


def _period_bounds_s(counts: Counts, first_s: float, last_s: float) -> Floats:
    bounds_s = [first_s]
    for moment_s in np.union1d(counts.begin_s, counts.end_s).tolist():
        # The first departure may come a little after the first period has begun.
        least_s = SHORTEST_PERIOD_S if bounds_s[1:] else SHORTEST_PERIOD_S / 2
        if bounds_s[-1] + least_s <= moment_s <= last_s - SHORTEST_PERIOD_S / 2:
            bounds_s.append(moment_s)
    return np.array([*bounds_s, last_s])
