"""The kinds of vehicle that a scenario has, and the limits that each meets on its roads."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from simroute.formats.sumo_net import Edge, Lane, SumoNet
from simroute.formats.sumo_signs import SignStep
from simroute.formats.sumo_state import Kind
from simroute.model.speeds import Speeds

Signs = Mapping[str, Sequence[SignStep]]

# Generated distributions have a top speed of its own for every type, and each kind takes a row per link.
MOST_KINDS = 64
# One bit each in a signed 64-bit mask.
_MOST_LANES = 63


def fewer_kinds(kinds: Iterable[Kind]) -> dict[Kind, Kind]:
    """The kind that stands for each: itself, or where there are too many, one a little quicker."""
    chosen, grain = {kind: kind for kind in kinds}, 0.01

    def raised(value: float) -> float:
        return math.exp(math.ceil(math.log(value) / grain) * grain) if math.isfinite(value) else value

    while len(set(chosen.values())) > MOST_KINDS and grain < 1:
        chosen = {kind: Kind(kind.vehicle_class, *map(raised, kind[1:])) for kind in chosen}
        grain *= 2
    return chosen


def road_speeds(net: SumoNet, signs: Signs, kinds: Sequence[Kind], links: int, cav_class: str | None) -> Speeds:
    """The speeds of these kinds, and after them of the CAVs that they become. The first links are the edges."""
    as_cavs = [kind._replace(vehicle_class=cav_class or kind.vehicle_class) for kind in kinds]
    kinds = list(dict.fromkeys([*kinds, *as_cavs]))
    of_class = {}
    for name in {kind.vehicle_class for kind in kinds}:
        limit, lanes = np.full(links, np.inf), np.zeros(links, np.int64)
        for link, edge in enumerate(net.edges.values()):
            usable = [place for place, lane in enumerate(edge.lanes[:_MOST_LANES]) if lane.permission.admits(name)]
            lanes[link] = sum(1 << place for place in usable)
            own = [edge.lanes[place] for place in usable] or edge.lanes
            limit[link] = max(_highest_limit(net, signs, edge, lane, name) for lane in own)
        of_class[name] = limit, lanes
    limits = np.array([of_class[kind.vehicle_class][0] for kind in kinds])
    desired = np.array([[kind.desired_speed] for kind in kinds])
    return Speeds(
        vehicle_class=tuple(kind.vehicle_class for kind in kinds),
        top_speed=np.array([kind.top_speed for kind in kinds]),
        factor=np.array([kind.factor for kind in kinds]),
        limit=np.where(np.isfinite(limits), np.minimum(limits, desired), np.inf),
        lanes=np.array([of_class[kind.vehicle_class][1] for kind in kinds]),
        as_cav=np.array([kinds.index(kind._replace(vehicle_class=cav_class or kind.vehicle_class)) for kind in kinds]),
    )


def _highest_limit(net: SumoNet, signs: Signs, edge: Edge, lane: Lane, vehicle_class: str) -> float:
    """A class's own limit replaces the lane's, and a sign can only lower it."""
    restricted = net.restrictions.get(edge.type, {}).get(vehicle_class)
    return restricted or max([lane.speed, *(step.speed for step in signs.get(lane.id, ()))])
