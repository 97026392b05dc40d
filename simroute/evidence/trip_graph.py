"""The network as a driver meets it: the wait to enter depends on the first turn, which chooses the lane."""

from dataclasses import replace

import numpy as np

from simroute.cores import available_cores
from simroute.kernels.timed_search import Clock, TimedSearch, route_costs
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.network import LinkKind
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario

# The cost of a turn that is not offered. It is finite, because tables are interpolated.
BARRED = 1e9
OFFERED_BELOW = BARRED / 1e3


class TripGraph:
    """A table has a *row* for each link, and then one for the wait before each turn that a trip may take first.

    A *way* is a route in rows: that wait, and then the turns.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.world is not None
        network, road = scenario.network, scenario.world.queues.road
        self._scenario, self._trips, links, nodes = scenario, scenario.world.trips, len(network), len(network.node_ids)
        self.is_turn = road >= 0
        entries = np.flatnonzero(network.kind == LinkKind.ENTRY)
        entry_to = np.full(nodes, -1)
        entry_to[network.head[entries]] = entries
        self._entry, self._road = np.where(self.is_turn, entry_to[network.tail[road]], -1), road
        origin = np.where(self._entry >= 0, network.tail[self._entry], network.tail)
        first = np.flatnonzero(self.is_turn & np.isin(origin, scenario.demand.origin[scenario.demand.starts_trip]))
        self.rows = links + len(first)
        self.turn = np.append(np.arange(links), first)
        self.wait = np.full(links, -1)
        self.wait[first] = links + np.arange(len(first))
        # Each origin gets a node of its own, from which a wait and a copy of its turn lead into the network.
        waited = 2 * nodes + np.arange(len(first))
        self._source, self._first_junction = nodes, np.full(nodes, -1)
        self._first_junction[origin[first]] = network.tail[first]
        self._row = np.append(np.arange(self.rows), first)
        allowed = network.allowed[:, first] & network.allowed[:, road[first]]
        graph = replace(
            network,
            node_ids=("",) * (2 * nodes + len(first)),
            tail=np.concatenate([network.tail, nodes + origin[first], waited]),
            head=np.concatenate([network.head, waited, network.head[first]]),
            passable=np.append(network.passable, np.ones(nodes + len(first), bool)),
            allowed=np.hstack([network.allowed, allowed, allowed]),
        )
        self._search = TimedSearch(graph, scenario.settings.jobs or available_cores())
        self.length_m = np.append(self.is_turn * network.length_m[road], np.zeros(len(first)))
        self.tolls_s = np.append(network.surcharge_s, np.zeros(len(first))).astype(np.float32)[:, None]

    def ways(self, routes: RouteSet) -> RouteSet:
        """The ways of routes through the network."""
        turns = routes.only(self.is_turn)
        begins = turns.first_link[:-1].astype(np.int64)
        wait = np.where(np.diff(turns.first_link) > 0, np.append(self.wait[turns.links], -1)[begins], -1)
        first = turns.first_link + np.append(0, np.cumsum(wait >= 0))
        return RouteSet.of_routes(first, np.insert(turns.links.astype(np.int64), begins[wait >= 0], wait[wait >= 0]))

    def route(self, way: Ints) -> tuple[int, ...]:
        """The links of one way."""
        turns = way[1:].tolist()
        links = [int(self._entry[turns[0]])] * bool(self._entry[turns[0]] >= 0)
        return (*links, *(link for turn in turns for link in dict.fromkeys([int(self._road[turn]), turn])))

    def quickest(
        self, clock: Clock, time_s: Floats, cost: Floats, vehicles: Ints, is_cav: Flags, depart_s: Floats
    ) -> RouteSet:
        """Each vehicle's cheapest way through its via points. One that has none gets no rows."""
        network, demand, trips = self._scenario.network, self._scenario.demand, self._trips
        ends = np.column_stack([demand.mode, demand.origin, demand.destination])
        time_s, cost = time_s[self._row], cost[self._row]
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
            seconds, paid = route_costs(clock, time_s, cost, found, np.arange(len(going)), now_s[going])
            lost[going] |= ((np.diff(found.first_link) == 0) & (leg_ends[:, 1] != leg_ends[:, 2])) | ~(
                paid < OFFERED_BELOW
            )
            now_s[going] += seconds
            parts.append(self._row[found.links])
            owners.append(np.repeat(going, np.diff(found.first_link)))
        rows, owner = np.concatenate(parts), np.concatenate(owners)
        kept = np.flatnonzero(~lost[owner] & self.is_turn[self.turn[rows]])
        kept = kept[np.argsort(owner[kept], kind="stable")]
        return RouteSet.of_routes(np.searchsorted(owner[kept], np.arange(len(vehicles) + 1)), rows[kept])
