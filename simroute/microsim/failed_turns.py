"""The turns at which SUMO did not let a vehicle drive the route that it was given."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from simroute.formats.sumo_output import Mishaps
from simroute.microsim.exit_times import ExitTimes
from simroute.model.basics.arrays import Floats
from simroute.model.sumo_scenario import SumoScenario, turn_id

Failure = tuple[int, Sequence[str], float, float]
"""A vehicle, the part of its route that is to blame, and between which times of departure others would fail alike."""


def failed_turns(
    world: SumoScenario,
    link_ids: Sequence[str],
    assigned: Mapping[int, str],
    exits: ExitTimes,
    depart_s: Floats,
    mishaps: Mishaps,
) -> Floats:
    """Return `Measurement.failed_turns` for the vehicles that were `assigned` these edges."""
    failures = [*_stuck(world, assigned, mishaps), *_diverted(world, assigned, exits, depart_s)]
    index = {link: number for number, link in enumerate(link_ids)} if failures else {}
    rows = [
        (vehicle, index[turn_id(*turn)], begin_s, end_s)
        for vehicle, edges, begin_s, end_s in failures
        for turn in pairwise(edges)
        if turn_id(*turn) in index
    ]
    return np.array(rows, float).reshape(-1, 4)


def _stuck(world: SumoScenario, assigned: Mapping[int, str], mishaps: Mishaps) -> Iterator[Failure]:
    """Yield the vehicles that SUMO did not let in, or that a solid line (and not traffic) kept in the wrong lane."""
    for vehicle, route in assigned.items() if mishaps.wrong_lane or mishaps.not_let_in else ():
        name, edges = world.trips.ids[vehicle], route.split()
        if name in mishaps.not_let_in:
            yield vehicle, edges, -math.inf, math.inf
        elif (edge := mishaps.wrong_lane.get(name, "")) in world.solid_lines and edge in edges:
            yield vehicle, edges[edges.index(edge) :][:2], -math.inf, math.inf


def _diverted(
    world: SumoScenario, assigned: Mapping[int, str], exits: ExitTimes, depart_s: Floats
) -> Iterator[Failure]:
    """Yield the vehicles that left their route after passing the sign of a closure further along it."""
    for vehicle in (v for v in np.flatnonzero(exits.rerouted).tolist() if world.diversions and v in assigned):
        edges, passed = assigned[vehicle].split(), exits.distinct[exits.sequence[vehicle]].split()
        on_edge_s = dict(zip(passed, pairwise(exits.moments[vehicle] - depart_s[vehicle]), strict=False))
        roads = [edge for edge in passed if edge[0] != ":"]
        fork = next((n for n, (planned, road) in enumerate(zip(edges, roads, strict=False)) if planned != road), 0)
        before_fork = on_edge_s.keys() & edges[:fork]
        for closure in (closure for closure in world.diversions if fork and closure.edge in edges[fork:]):
            for entered_s, left_s in (on_edge_s[sign] for sign in closure.signs if sign in before_fork):
                if (begin_s := closure.begin_s - left_s) <= depart_s[vehicle] <= (end_s := closure.end_s - entered_s):
                    yield vehicle, edges[fork - 1 : edges.index(closure.edge, fork) + 1], begin_s, end_s
