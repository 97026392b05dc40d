"""The kinds of vehicle that a scenario has, and the limits that each meets on its roads."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from simroute.formats.sumo_demand import Span
from simroute.formats.sumo_net import Edge, Lane, SumoNet
from simroute.formats.sumo_signs import Signs
from simroute.formats.sumo_state import Kind
from simroute.importing.sumo.vehicles import Vehicle
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.network import LinkKind, Network
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.roads.speeds import ALIKE_S, ALIKE_SHARE, Speeds, cruising
from simroute.model.sumo_scenario import turn_id

# Generated distributions have a top speed of its own for every type, and each kind takes a row per link.
MOST_KINDS = 64
# One bit each in a signed 64-bit mask.
_MOST_LANES = 63


def _fewer_kinds(kinds: Iterable[Kind]) -> dict[Kind, Kind]:
    """Map each kind to the one that stands for it: itself, or where there are too many, a slightly quicker one."""
    chosen, grain = {kind: kind for kind in kinds}, 0.01

    def raised(value: float) -> float:
        return math.exp(math.ceil(math.log(value) / grain) * grain) if math.isfinite(value) else value

    while len(set(chosen.values())) > MOST_KINDS and grain < 1:
        chosen = {kind: Kind(kind.vehicle_class, *map(raised, kind[1:])) for kind in chosen}
        grain *= 2
    return chosen


def with_speed_groups(
    vehicles: list[Vehicle], net: SumoNet, signs: Signs, cav_class: str | None
) -> tuple[list[Vehicle], Speeds, dict[Kind, int]]:
    """Return the vehicles with their speed group in their mode, the speeds on the edges, and each kind's row."""
    patterns = Counter(vehicle.pattern for vehicle in vehicles)
    standing_for = _fewer_kinds(pattern.kind for pattern in patterns)
    kinds = sorted(set(standing_for.values()))
    speeds = _edge_speeds(net, signs, kinds, cav_class)
    row = {kind: kinds.index(to) for kind, to in standing_for.items()}
    counts = np.bincount([row[pattern.kind] for pattern in patterns], list(patterns.values()), len(speeds.factor))
    speeds = replace(speeds, group=_groups(speeds, np.array([e.lanes[0].length for e in net.edges.values()]), counts))
    if speeds.group.any():
        moved = {p: replace(p, mode=replace(p.mode, group=int(speeds.group[row[p.kind]]))) for p in patterns}
        vehicles = [vehicle._replace(pattern=moved[vehicle.pattern]) for vehicle in vehicles]
    return vehicles, speeds, row


def speeds_on_links(speeds: Speeds, net: SumoNet, network: Network) -> Speeds:
    """Extend the speeds on the edges with columns for the network's other links."""
    more, stated = ((0, 0), (0, len(network) - len(net.edges))), np.zeros(len(network))
    for connection in net.connections:
        link = network.link_index.get(turn_id(connection.from_edge, connection.to_edge))
        if link is not None and connection.inside:
            stated[link] = max(stated[link], min(lane.speed for lane in connection.inside))
    stated[: len(net.edges)] = speeds.stated
    return replace(
        speeds,
        limit=np.pad(speeds.limit, more, constant_values=np.inf),
        lanes=np.pad(speeds.lanes, more),
        stated=np.where(stated > 0, stated, np.inf),
    )


def with_mean_speeds(network: Network, speeds: Speeds, vehicles: Ints, queues: QueueNetwork, window: Span) -> Network:
    """Average the network's free-flow times over so many `vehicles` of each kind, and over the period."""
    weights = vehicles[:, None] * ((speeds.lanes > 0) | (network.kind != LinkKind.ROAD))
    extra_s = ratio((weights * speeds.extra_s(network.length_m)).sum(axis=0), weights.sum(axis=0))
    signed = np.flatnonzero(np.diff(queues.first_sign))
    for road, link in dict(zip(queues.road[signed].tolist(), signed.tolist(), strict=True)).items():
        steps, length_m = slice(*queues.first_sign[link : link + 2]), network.length_m[road]
        bounds_s = np.append(queues.sign_begin_s[steps], np.inf)
        shares = np.diff(bounds_s.clip(*window)) / (window[1] - window[0])
        unsigned_s = length_m / cruising(speeds.stated[road]) + extra_s[road]
        delay_s = length_m / cruising(queues.sign_speed[steps]) - unsigned_s
        # Even a limit of zero holds nobody for longer than it lasts.
        extra_s[road] += shares @ delay_s.clip(0, np.diff(bounds_s))
    free_s = np.maximum(network.curves.free_s + extra_s, 0)
    return replace(network, curves=replace(network.curves, free_s=free_s))


def _groups(speeds: Speeds, length_m: Floats, vehicles: Ints) -> Ints:
    """Group the kinds by travel time, and return each kind's group.

    Each joins the first group whose commonest kind it is like, preferring one that has its vehicle class.
    """
    time_s = speeds.extra_s(length_m) + length_m / cruising(speeds.stated)
    group, leaders, classes = np.zeros(len(time_s), int), list[int](), set[tuple[int, str]]()
    for kind in (kind for kind in np.argsort(-vehicles, kind="stable").tolist() if vehicles[kind]):
        differs = np.abs(time_s[leaders] - time_s[kind]) > np.maximum(ALIKE_SHARE * time_s[leaders], ALIKE_S)
        alike, name = np.flatnonzero(~(differs & (speeds.lanes[kind] > 0)).any(axis=1)), speeds.vehicle_class[kind]
        group[kind] = min(alike.tolist(), key=lambda candidate: (candidate, name) not in classes, default=len(leaders))
        leaders += [kind] * (not len(alike))
        classes.add((int(group[kind]), name))
    return group


def _edge_speeds(net: SumoNet, signs: Signs, kinds: Sequence[Kind], cav_class: str | None) -> Speeds:
    """Return the speeds on the edges for these kinds, followed by the kinds that they become as CAVs."""
    as_cavs = [kind._replace(vehicle_class=cav_class or kind.vehicle_class) for kind in kinds]
    kinds = list(dict.fromkeys([*kinds, *as_cavs]))
    of_class, stated = {}, np.zeros(len(net.edges))
    for name in {kind.vehicle_class for kind in kinds}:
        limit, lanes = np.zeros(len(net.edges)), np.zeros(len(net.edges), np.int64)
        for link, edge in enumerate(net.edges.values()):
            usable = [place for place, lane in enumerate(edge.lanes[:_MOST_LANES]) if lane.permission.admits(name)]
            lanes[link], usable_lanes = sum(1 << place for place in usable), [edge.lanes[place] for place in usable]
            limit[link] = max(_highest_limit(net, signs, edge, lane, name) for lane in usable_lanes or edge.lanes)
            stated[link] = max([stated[link], *(lane.speed for lane in usable_lanes)])
        of_class[name] = limit, lanes
    return Speeds(
        vehicle_class=tuple(kind.vehicle_class for kind in kinds),
        top_speed=np.array([kind.top_speed for kind in kinds]),
        factor=np.array([kind.factor for kind in kinds]),
        limit=np.array([np.minimum(of_class[kind.vehicle_class][0], kind.desired_speed) for kind in kinds]),
        lanes=np.array([of_class[kind.vehicle_class][1] for kind in kinds]),
        as_cav=np.array([kinds.index(kind._replace(vehicle_class=cav_class or kind.vehicle_class)) for kind in kinds]),
        group=np.zeros(len(kinds), int),
        stated=np.where(stated > 0, stated, [max(lane.speed for lane in edge.lanes) for edge in net.edges.values()]),
    )


def _highest_limit(net: SumoNet, signs: Signs, edge: Edge, lane: Lane, vehicle_class: str) -> float:
    """Return a class's highest limit on a lane. Its own limit replaces the lane's, and a sign can only lower it."""
    restricted = net.restrictions.get(edge.type, {}).get(vehicle_class)
    return restricted or max([lane.speed, *(step.speed for step in signs.get(lane.id, ()))])
