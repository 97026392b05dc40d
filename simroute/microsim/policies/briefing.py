"""The CAVs' trips and roads in SUMO's edges, as plain data for the controller."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from simroute.model.network import LinkKind, Network
from simroute.model.plan import Plan
from simroute.model.roads.speeds import SLOWEST
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.population import Population
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE


def briefing(plan: Plan, population: Population, cavs: Iterable[int]) -> dict[str, Any]:
    """Return what `Steering` must know of these CAVs. They may drive the roads that a planner may give them."""
    world, network, demand = plan.world, plan.scenario.network, plan.scenario.demand
    leaving, arriving = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for link, (tail, head) in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        leaving[tail].append(link)
        arriving[head].append(link)
    trips, modes = {}, dict[int, int]()
    for vehicle in cavs:
        legs = world.trips.legs[vehicle]
        mode = int(demand.mode[legs[0]]) + network.first_cav_mode
        origin, destination = int(demand.origin[legs[0]]), int(demand.destination[legs[-1]])
        if world.from_table:
            starts = [world.entry_edges[link] for link in leaving[origin] if network.allowed[mode, link]]
            ends = [world.link_edges[link][-1] for link in arriving[destination]]
        else:
            # An entry, an exit and a zone's connectors all have the edge in their ids.
            starts = [network.link_ids[link].partition(">")[2] for link in leaving[origin]]
            ends = [network.link_ids[link].partition(">")[0] for link in arriving[destination]]
        trips[world.trips.ids[vehicle]] = {
            "type": world.trips.attributes[vehicle].get("type", DEFAULT_TYPE),
            "depart_s": float(population.depart_s[vehicle]),
            "mode": modes.setdefault(mode, len(modes)),
            "starts": starts,
            "via": [demand.zone_names[int(demand.destination[leg])] for leg in legs[:-1]],
            "ends": ends,
        }
    onward = _onward_on_table if world.from_table else _onward_by_turns
    return {
        "trips": trips,
        "mesoscopic": bool(plan.scenario.settings.meso),
        "limits": {edge: max(SLOWEST, *lanes.values()) for edge, lanes in world.lanes.items()},
        "onward": [onward(world, network, mode, leaving) for mode in modes],
    }


def _onward_by_turns(
    world: SumoScenario, network: Network, mode: int, leaving: Mapping[int, list[int]]
) -> dict[str, list[str]]:
    allowed, head = network.allowed[mode], network.head.tolist()
    return {
        world.link_edges[road][0]: [
            world.link_edges[following][0]
            for turn in leaving[head[road]]
            for following in leaving[head[turn]]
            if allowed[turn] and allowed[following]
        ]
        for road in np.flatnonzero(allowed & (network.kind == LinkKind.ROAD)).tolist()
    }


def _onward_on_table(
    world: SumoScenario, network: Network, mode: int, leaving: Mapping[int, list[int]]
) -> dict[str, list[str]]:
    """Return the edges that may follow each edge of a link table's roads: through no zone, and never straight back."""
    allowed, onward = network.allowed[mode], dict[str, list[str]]()
    for link in np.flatnonzero(allowed).tolist():
        edges, head = (world.entry_edges[link], *world.link_edges[link]), int(network.head[link])
        onward |= {edge: [following] for edge, following in pairwise(edges)}
        onward[edges[-1]] = [
            world.link_edges[following][0]
            for following in leaving[head]
            if allowed[following] and network.passable[head] and network.head[following] != network.tail[link]
        ]
    return onward
