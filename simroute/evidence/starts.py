"""The possible starts of a trip, each of which has its own wait to enter the network.

The first turn chooses the lanes in which a vehicle may enter. Where it leaves several, later turns choose the best of
them. So a driver on another route can pass a queue that waits.
"""

from dataclasses import dataclass

import numpy as np

from simroute.evidence.best_lanes import TURNS_AHEAD, BestLanes, LookAhead, Ranks
from simroute.model.basics.arrays import Flags, Ints
from simroute.model.network import LinkKind, Network
from simroute.model.scenario import Scenario

DECIDED = -1
# SUMO's own default.departlane.
DEFAULT_DEPART_LANE = "best_prob"


@dataclass(frozen=True, eq=False)
class Starts:
    """The starts of a scenario's trips. A *start* is a first turn and its best lanes.

    A *lead* is a road that is reached before those lanes are decided. Each lead serves one choice of best lanes, and
    has only the turns that leave this choice possible.

    Attributes
    ----------
    entry, origin
        Per link: the entry that leads to its road or -1, and the node at which a trip with this first turn begins.
    first, lead, line
        Per start, in order: its first turn, the lead that this turns into or `DECIDED`, and the line that it waits in.
        A first turn with one start has the line of its own number, and other lines are numbered after the links.
    onward
        A row for each turn off a lead, in order: that lead, the turn, and the next lead or `DECIDED`.
    """

    entry: Ints
    origin: Ints
    first: Ints
    lead: Ints
    line: Ints
    onward: Ints

    @classmethod
    def of(cls, scenario: Scenario) -> "Starts":
        """Find the starts that the demand's trips may take."""
        assert scenario.world is not None
        network, queues, demand = scenario.network, scenario.world.queues, scenario.demand
        entries, is_turn = np.flatnonzero(network.kind == LinkKind.ENTRY), queues.road >= 0
        entry_to = np.full(len(network.node_ids), -1)
        entry_to[network.head[entries]] = entries
        entry = np.where(is_turn, entry_to[network.tail[queues.road]], -1)
        origin = np.where(entry >= 0, network.tail[entry], network.tail)
        is_first = is_turn & np.isin(origin, _with_their_edges(network, demand.origin[demand.starts_trip]))
        looks_ahead = is_first & (np.diff(queues.first_lane) > 1) & np.isin(origin, _origins_with_best_lanes(scenario))
        starts = {turn: [(turn, DECIDED, turn)] for turn in np.flatnonzero(is_first).tolist()}
        onward = list[tuple[int, int, int]]()
        if looks_ahead.any():
            best = BestLanes(network, queues)
            looks_ahead &= ~np.isin(origin, _passing_a_via_point(scenario, best, np.flatnonzero(looks_ahead), origin))
            divided, onward = _divided(best, np.flatnonzero(looks_ahead), queues.road)
            starts |= divided
        first, lead, line = np.array([start for each in starts.values() for start in each], int).reshape(-1, 3).T
        return cls(entry, origin, first, lead, line, np.array(sorted(onward), int).reshape(-1, 3))

    def taken(self, bounds: Ints, turns: Ints) -> Ints:
        """Return the start of each route, or -1. A route's `turns` lie between two successive `bounds`."""
        begins, padded = bounds[:-1].astype(np.int64), np.append(turns, -1).astype(np.int64)
        first = np.where(np.diff(bounds) > 0, padded[begins], -1)
        start, stop = (np.searchsorted(self.first, first, side) for side in ("left", "right"))
        taken = np.where(start < stop, start, -1)
        for offset in range(1, (stop - start).max(initial=0)):
            routes = np.flatnonzero(start + offset < stop)
            fits = self._is_followed(self.lead[start[routes] + offset], padded, begins[routes], bounds[1:][routes])
            taken[routes[fits]] = start[routes[fits]] + offset
        return taken

    def _is_followed(self, lead: Ints, turns: Ints, begins: Ints, ends: Ints) -> Flags:
        """Return whether each route follows on from its lead until its lanes are decided."""
        links, is_lost = len(self.entry), np.zeros(len(lead), bool)
        keys = self.onward[:, 0] * links + self.onward[:, 1]
        for place in range(1, TURNS_AHEAD):
            going = np.flatnonzero((lead != DECIDED) & ~is_lost & (begins + place < ends))
            key = lead[going] * links + turns[begins[going] + place]
            row = np.searchsorted(keys, key).clip(max=len(keys) - 1)
            is_lost[going], lead[going] = keys[row] != key, self.onward[row, 2]
        return np.asarray((lead == DECIDED) & ~is_lost)


Rows = list[tuple[int, int, int]]


def _divided(best: BestLanes, turns: Ints, road: Ints) -> tuple[dict[int, Rows], Rows]:
    """Return the starts of those first turns that have several, and the turns off their leads."""
    leads, lines, starts, onward = dict[tuple[LookAhead, Ranks], int](), dict[tuple[int, ...], int](), {}, Rows()

    def lead(known: LookAhead | Ranks, ranks: Ranks) -> int:
        if not isinstance(known, LookAhead):
            return DECIDED
        if (known, ranks) not in leads:
            number = leads[known, ranks] = len(leads)
            fitting = {turn: after for turn, after in best.onward(known).items() if ranks in best.possible(after)}
            onward.extend([(number, turn, lead(after, ranks)) for turn, after in fitting.items()])
        return leads[known, ranks]

    def line(turn: int, ranks: Ranks) -> int:
        lanes = (best.lanes_of(turn)[rank] for rank in ranks)
        return lines.setdefault((int(road[turn]), *lanes), len(road) + len(lines))

    for turn in turns.tolist():
        if isinstance(known := best.after_first(turn), LookAhead):
            starts[turn] = [(turn, lead(known, ranks), line(turn, ranks)) for ranks in best.possible(known)]
    return starts, onward


def _with_their_edges(network: Network, origins: Ints) -> Ints:
    """Return these nodes, and those at which the entries of the zones among them begin."""
    return np.union1d(origins, network.head[(network.kind == LinkKind.CONNECTOR) & np.isin(network.tail, origins)])


def _origins_with_best_lanes(scenario: Scenario) -> Ints:
    assert scenario.world is not None
    trips, usual = scenario.world.trips, scenario.world.options.get("default.departlane", DEFAULT_DEPART_LANE)
    origin = scenario.demand.origin[trips.leg_pair[trips.first_leg[:-1]]]
    is_best = np.array([given.get("departLane", usual).startswith("best") for given in trips.attributes], bool)
    return _with_their_edges(scenario.network, origin[is_best])


def _passing_a_via_point(scenario: Scenario, best: BestLanes, turns: Ints, origin: Ints) -> list[int]:
    """Return the origins from which a lead holds a trip's first via point, which a search would then miss."""
    network, demand = scenario.network, scenario.demand
    to_via = demand.starts_trip & np.isin(demand.destination, demand.origin[~demand.starts_trip])
    passing = []
    for start in np.unique(demand.origin[to_via]).tolist():
        # A look-ahead stands at the start of its road, and a via point at the end.
        via = np.isin(network.head, demand.destination[to_via & (demand.origin == start)])
        before_via = set(network.tail[via & (network.kind == LinkKind.ROAD)].tolist())
        for turn in turns[np.isin(origin[turns], _with_their_edges(network, np.array([start])))].tolist():
            leads = [best.after_first(turn)]
            for lead in (lead for lead in leads if isinstance(lead, LookAhead)):
                leads += best.onward(lead).values()
            passing += [origin[turn] for lead in leads if isinstance(lead, LookAhead) and lead.node in before_via]
    return passing
