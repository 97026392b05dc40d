"""The network as a driver meets it: the wait to enter depends on how its route starts."""

from dataclasses import replace

import numpy as np

from simroute.cores import available_cores
from simroute.evidence.failed_turns import FailedTurns
from simroute.evidence.starts import DECIDED, Starts
from simroute.evidence.stops import Stops
from simroute.kernels.timed_search import Clock, TimedSearch, route_costs
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.basics.tables import TimedTable
from simroute.model.measurement import Measurement
from simroute.model.network import LinkKind
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario

# The cost of a turn that is not offered. It is finite, because tables are interpolated.
BARRED = 1e9
OFFERED_BELOW = BARRED / 1e3


class TripGraph:
    """The graph in which drivers' routes are searched and timed, with the wait to enter and the stops.

    A table has a *row* for each link, for the wait to enter by each of the `Starts`, and for each length of stop.
    `paths` are routes written in rows: that wait, and then the turns. A stop stands before the turn off its road. The
    stops are those that were `measured` in a run.
    """

    def __init__(self, scenario: Scenario, measured: Measurement) -> None:
        assert scenario.world is not None
        network, road = scenario.network, scenario.world.queues.road
        self._scenario, self._trips, links, nodes = scenario, scenario.world.trips, len(network), len(network.node_ids)
        self.is_turn, self._road, self._reopened_mode = road >= 0, road, scenario.world.reopened(scenario.demand.mode)
        starts = self.starts = Starts.of(scenario)
        first, origin = starts.first, starts.origin[starts.first]
        self.stops, self.failed, self.first_stop = Stops(road, measured), FailedTurns(scenario), links + len(first)
        self.stop_s = np.append(np.zeros(self.first_stop), self.stops.lengths_s)
        self.rows = len(self.stop_s)
        # A stop is no turn, so it stands for a link that is none.
        self.turn = np.concatenate([np.arange(links), first, np.full(len(self.stops.lengths_s), self.is_turn.argmin())])
        # Each origin gets a node of its own, from which a wait and a copy of its turn lead into the network.
        waited = 2 * nodes + np.arange(len(first))
        self._source, self._first_junction = nodes, np.full(nodes, -1)
        self._first_junction[origin] = network.tail[first]
        # So does each lead, whose turns are copies too.
        leads, (lead, onward, next_lead) = 2 * nodes + len(first), starts.onward.T
        turns, then = np.append(first, onward), np.append(starts.lead, next_lead)
        # A zone's own node leads to those of its edges.
        connectors = np.flatnonzero(network.kind == LinkKind.CONNECTOR)
        self._connector = {(int(network.tail[link]), int(network.head[link])): link for link in connectors.tolist()}
        tail = [network.tail, nodes + origin, waited, leads + lead, nodes + network.tail[connectors]]
        head = [network.head, waited, np.where(then == DECIDED, network.head[turns], leads + then)]
        head.append(nodes + network.head[connectors])
        self._row, turns = np.concatenate([np.arange(self.first_stop), turns, connectors]), np.append(first, turns)
        added, allowed = nodes + len(first) + lead.max(initial=-1) + 1, network.allowed
        graph = replace(
            network,
            node_ids=("",) * (nodes + added),
            tail=np.concatenate(tail),
            head=np.concatenate(head),
            passable=np.append(network.passable, np.ones(added, bool)),
            allowed=np.hstack([allowed, allowed[:, turns] & allowed[:, road[turns]], allowed[:, connectors]]),
        )
        near = np.concatenate([np.arange(nodes), np.arange(nodes), np.zeros(added - nodes, int)])
        self._search = TimedSearch(graph, scenario.settings.jobs or available_cores(), self._row, near)
        self.length_m = np.append(self.is_turn * network.length_m[road], np.zeros(self.rows - links))
        self.tolls_s = np.append(network.surcharge_s, np.zeros(self.rows - links)).astype(np.float32)[:, None]

    def waits(self, bounds: Ints, turns: Ints) -> Ints:
        """Return the row of each route's wait to enter, or -1. Its `turns` lie between two successive `bounds`."""
        start = self.starts.taken(bounds, turns)
        return np.where(start >= 0, len(self.is_turn) + start, -1)

    def paths(self, routes: RouteSet) -> RouteSet:
        """Convert routes from the network's links to rows."""
        turns = routes.only(self.is_turn)
        begins = turns.first_link[:-1].astype(np.int64)
        wait = self.waits(turns.first_link, turns.links)
        first = turns.first_link + np.append(0, np.cumsum(wait >= 0))
        return RouteSet.of_routes(first, np.insert(turns.links.astype(np.int64), begins[wait >= 0], wait[wait >= 0]))

    def with_stops(self, paths: RouteSet, vehicles: Ints) -> RouteSet:
        """Return these vehicles' routes in rows, with their own stops and no others."""
        if self.rows == self.first_stop:
            return paths
        paths = paths.only(np.arange(self.rows) < self.first_stop)
        places, lengths = self.stops.along(paths, vehicles)
        first = paths.first_link + np.searchsorted(places, paths.first_link)
        return RouteSet.of_routes(first, np.insert(paths.links, places, self.first_stop + lengths))

    def route(self, path: Ints, vehicle: int | None = None) -> tuple[int, ...]:
        """Convert one route from rows to the network's links. Given a `vehicle`, add the connectors of its zones."""
        turns = path[path < len(self.is_turn)].tolist()
        links = [entry] if (entry := int(self.starts.entry[turns[0]])) >= 0 else []
        links += [link for turn in turns for link in dict.fromkeys([int(self._road[turn]), turn])]
        if vehicle is None:
            return tuple(links)
        network, demand, legs = self._scenario.network, self._scenario.demand, self._trips.legs[vehicle]
        before = self._connector.get((int(demand.origin[legs[0]]), int(network.tail[links[0]])))
        after = self._connector.get((int(network.head[links[-1]]), int(demand.destination[legs[-1]])))
        return tuple(link for link in (before, *links, after) if link is not None)

    def may_drive(self, paths: RouteSet, vehicles: Ints, depart_s: Floats) -> Flags:
        """Return whether each vehicle's route is free of turns that have failed for vehicles like it."""
        turns, is_barred = self.failed.barred(vehicles, depart_s)
        has_turn = [paths.totals(1.0 * (np.arange(self.rows) == turn)) > 0 for turn in turns]
        return ~(np.reshape(has_turn, is_barred.T.shape).astype(bool) & is_barred.T).any(axis=0)

    def quickest(
        self, clock: Clock, time_s: TimedTable, cost: TimedTable, vehicles: Ints, is_cav: Flags, depart_s: Floats
    ) -> RouteSet:
        """Return each vehicle's cheapest route in rows, through its via points and stops, or else an empty one."""
        network, demand, trips = self._scenario.network, self._scenario.demand, self._trips
        ends = np.column_stack([demand.mode, demand.origin, demand.destination])
        first, stop = (np.searchsorted(trips.leg_vehicle, vehicles, side) for side in ("left", "right"))
        source = self._source + ends[trips.leg_pair[first], 1]
        # A via point on the first road leaves no choice before it, and the first turn comes after it.
        first += (ends[trips.leg_pair[first], 2] == self._first_junction[source - self._source]) & (stop - first > 1)
        # The tables hold the wait for a closure to end.
        search, mode = self._search, self._reopened_mode[trips.leg_pair[first]] + is_cav * network.first_cav_mode
        if self.failed:
            search, mode = self._avoiding_failed_turns(mode, vehicles, depart_s)
        now_s, lost, parts, owners = depart_s.copy(), np.zeros(len(vehicles), bool), [], []
        for leg in range(int((stop - first).max(initial=1))):
            going = np.flatnonzero(first + leg < stop)
            leg_ends = ends[trips.leg_pair[first[going] + leg]]
            now_s[going] += self._stop_before_s(vehicles[going], leg_ends[:, 1], is_first=not leg)
            leg_ends[:, 0] = mode[going]
            leg_ends[:, 1] = leg_ends[:, 1] if leg else source[going]
            found = search.cheapest(clock, time_s, cost, leg_ends, now_s[going])
            found = replace(found, links=self._row[found.links])
            seconds, paid = route_costs(clock, time_s, cost, found, np.arange(len(going)), now_s[going])
            has_no_route = (np.diff(found.first_link) == 0) & (leg_ends[:, 1] != leg_ends[:, 2])
            lost[going] |= has_no_route | ~(paid < OFFERED_BELOW)
            now_s[going] += seconds
            parts.append(found.links)
            owners.append(np.repeat(going, np.diff(found.first_link)))
        rows, owner = np.concatenate(parts), np.concatenate(owners)
        kept = np.flatnonzero(~lost[owner] & self.is_turn[self.turn[rows]])
        kept = kept[np.argsort(owner[kept], kind="stable")]
        paths = RouteSet.of_routes(np.searchsorted(owner[kept], np.arange(len(vehicles) + 1)), rows[kept])
        return self.with_stops(paths, vehicles)

    def _stop_before_s(self, vehicles: Ints, origins: Ints, *, is_first: bool) -> Floats | float:
        """Return each vehicle's stop time on the road from which a leg begins. A first leg begins before its road."""
        if self.rows == self.first_stop:
            return 0.0
        network = self._scenario.network
        nodes = self._first_junction[origins] if is_first else origins
        stops = (self.stops.of_vehicle.get(vehicle, ()) for vehicle in vehicles.tolist())
        lengths = ([n for road, n in own if network.head[road] == node] for own, node in zip(stops, nodes, strict=True))
        return np.array([self.stops.lengths_s[some].sum() for some in lengths])

    def _avoiding_failed_turns(self, mode: Ints, vehicles: Ints, depart_s: Floats) -> tuple[TimedSearch, Ints]:
        """Return a search with a mode for each set of failed turns that these vehicles must avoid, and their modes."""
        turns, is_barred = self.failed.barred(vehicles, depart_s)
        distinct, new_mode = np.unique(np.column_stack([mode, is_barred]), axis=0, return_inverse=True)
        closed = np.array([np.isin(self._row, turns[row[1:] > 0]) for row in distinct], bool)
        return self._search.in_modes(distinct[:, 0], closed.reshape(-1, len(self._row))), new_mode.ravel()
