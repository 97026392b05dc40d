"""The network as a driver meets it: the wait to enter depends on how its route starts."""

from dataclasses import replace

import numpy as np

from simroute.cores import available_cores
from simroute.evidence.starts import SETTLED, Starts
from simroute.kernels.timed_search import Clock, TimedSearch, route_costs
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.basics.tables import Table
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario

# The cost of a turn that is not offered. It is finite, because tables are interpolated.
BARRED = 1e9
OFFERED_BELOW = BARRED / 1e3


class TripGraph:
    """A table has a *row* for each link, and then one for the wait to enter by each of the `Starts`.

    A *way* is a route in rows: that wait, and then the turns.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.world is not None
        network, road = scenario.network, scenario.world.queues.road
        self._scenario, self._trips, links, nodes = scenario, scenario.world.trips, len(network), len(network.node_ids)
        self.is_turn, self._road = road >= 0, road
        starts = self.starts = Starts.of(scenario)
        first, origin = starts.first, starts.origin[starts.first]
        self.rows = links + len(first)
        self.turn = np.append(np.arange(links), first)
        # Each origin gets a node of its own, from which a wait and a copy of its turn lead into the network.
        waited = 2 * nodes + np.arange(len(first))
        self._source, self._first_junction = nodes, np.full(nodes, -1)
        self._first_junction[origin] = network.tail[first]
        # So does each lead, whose turns are copies too.
        leads, (lead, onward, next_lead) = 2 * nodes + len(first), starts.onward.T
        turns, then = np.append(first, onward), np.append(starts.lead, next_lead)
        tail = [network.tail, nodes + origin, waited, leads + lead]
        head = [network.head, waited, np.where(then == SETTLED, network.head[turns], leads + then)]
        self._row, turns = np.append(np.arange(self.rows), turns), np.append(first, turns)
        added = nodes + len(first) + lead.max(initial=-1) + 1
        graph = replace(
            network,
            node_ids=("",) * (nodes + added),
            tail=np.concatenate(tail),
            head=np.concatenate(head),
            passable=np.append(network.passable, np.ones(added, bool)),
            allowed=np.hstack([network.allowed, network.allowed[:, turns] & network.allowed[:, road[turns]]]),
        )
        near = np.concatenate([np.arange(nodes), np.arange(nodes), np.zeros(added - nodes, int)])
        self._search = TimedSearch(graph, scenario.settings.jobs or available_cores(), self._row, near)
        self.length_m = np.append(self.is_turn * network.length_m[road], np.zeros(len(first)))
        self.tolls_s = np.append(network.surcharge_s, np.zeros(len(first))).astype(np.float32)[:, None]

    def waits(self, bounds: Ints, turns: Ints) -> Ints:
        """The row of each route's wait, or -1. Its turns lie between two successive `bounds`."""
        start = self.starts.taken(bounds, turns)
        return np.where(start >= 0, len(self.is_turn) + start, -1)

    def ways(self, routes: RouteSet) -> RouteSet:
        """The ways of routes through the network."""
        turns = routes.only(self.is_turn)
        begins = turns.first_link[:-1].astype(np.int64)
        wait = self.waits(turns.first_link, turns.links)
        first = turns.first_link + np.append(0, np.cumsum(wait >= 0))
        return RouteSet.of_routes(first, np.insert(turns.links.astype(np.int64), begins[wait >= 0], wait[wait >= 0]))

    def route(self, way: Ints) -> tuple[int, ...]:
        """The links of one way."""
        turns = way[1:].tolist()
        links = [entry] if (entry := int(self.starts.entry[turns[0]])) >= 0 else []
        return (*links, *(link for turn in turns for link in dict.fromkeys([int(self._road[turn]), turn])))

    def quickest(
        self, clock: Clock, time_s: Table, cost: Table, vehicles: Ints, is_cav: Flags, depart_s: Floats
    ) -> RouteSet:
        """Each vehicle's cheapest way through its via points. One that has none gets no rows."""
        network, demand, trips = self._scenario.network, self._scenario.demand, self._trips
        ends = np.column_stack([demand.mode, demand.origin, demand.destination])
        first, stop = (np.searchsorted(trips.leg_vehicle, vehicles, side) for side in ("left", "right"))
        source = self._source + ends[trips.leg_pair[first], 1]
        # A via point on the first road leaves no choice before it, and the first turn comes after it.
        first += (ends[trips.leg_pair[first], 2] == self._first_junction[source - self._source]) & (stop - first > 1)
        now_s, lost, parts, owners = depart_s.copy(), np.zeros(len(vehicles), bool), [], []
        for leg in range(int((stop - first).max(initial=1))):
            going = np.flatnonzero(first + leg < stop)
            leg_ends = ends[trips.leg_pair[first[going] + leg]]
            leg_ends[:, 0] += is_cav[going] * network.first_cav_mode
            leg_ends[:, 1] = leg_ends[:, 1] if leg else source[going]
            found = self._search.cheapest(clock, time_s, cost, leg_ends, now_s[going])
            found = replace(found, links=self._row[found.links])
            seconds, paid = route_costs(clock, time_s, cost, found, np.arange(len(going)), now_s[going])
            lost[going] |= ((np.diff(found.first_link) == 0) & (leg_ends[:, 1] != leg_ends[:, 2])) | ~(
                paid < OFFERED_BELOW
            )
            now_s[going] += seconds
            parts.append(found.links)
            owners.append(np.repeat(going, np.diff(found.first_link)))
        rows, owner = np.concatenate(parts), np.concatenate(owners)
        kept = np.flatnonzero(~lost[owner] & self.is_turn[self.turn[rows]])
        kept = kept[np.argsort(owner[kept], kind="stable")]
        return RouteSet.of_routes(np.searchsorted(owner[kept], np.arange(len(vehicles) + 1)), rows[kept])
