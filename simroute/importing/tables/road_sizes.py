"""The length, speed and lanes with which a road in SUMO has a link's time and capacity."""

from dataclasses import dataclass, replace

import numpy as np

from simroute.errors import InputError
from simroute.importing.queue_layout import lane_capacity
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.basics.units import JAM_SPACING_M
from simroute.model.network import LinkKind, Network
from simroute.model.scenario import Scenario
from simroute.notes import warn

MOST_LANES = 6
# Of a lane's theoretical capacity, what a zipper at speed sustains without breaking down.
MERGE_EFFICIENCY = 0.55
SHORTEST_LINK_S = 3.0
ASSUMED_SPEED = 50 / 3.6
SPEED_RANGE = (3.0, 50.0)


@dataclass(frozen=True)
class RoadSizes:
    """Each link's size in SUMO, which drives the share `sample` of the demand. Turns and connectors are `implied`."""

    length_m: Floats
    speed: Floats
    lanes: Ints
    sample: float
    implied: Flags


def size_roads(network: Network, scenario: Scenario) -> RoadSizes:
    """Choose each road's length, speed and lanes. Refuse a table that no roads can match, and warn of changes."""
    curves, name = network.curves, scenario.name
    rise = curves.time(curves.capacity) - curves.free_s
    if np.any(instant := (curves.free_s == 0) & (rise > 0)):
        raise InputError(
            f"{name}: link '{network.link_ids[instant.argmax()]}' takes no time when empty but slows with flow, "
            "which no road does, so this table cannot be driven. solve and sweep work on it; "
            "braess-roads shows the paradox in SUMO"
        )
    if network.length_m.any() and not scenario.fuel_known:
        raise InputError(f"{name}: its lengths are in doubt, so it cannot be driven. Give them all, and their units")
    stated_speed = np.where(network.length_m > 0, ratio(network.length_m, curves.free_s, ASSUMED_SPEED), ASSUMED_SPEED)
    speed = np.clip(stated_speed, *SPEED_RANGE)
    length_m = np.maximum(curves.free_s, SHORTEST_LINK_S) * speed
    implied = (network.kind != LinkKind.ROAD) & (network.length_m == 0) & (rise == 0)
    if changed := int(np.sum(~np.isclose(length_m, network.length_m) & ~implied)):
        warn(
            f"{name}: {changed} links got another length in SUMO, to take at least {SHORTEST_LINK_S:g} s "
            f"at {SPEED_RANGE[0]:g} to {SPEED_RANGE[1]:g} m/s (50 km/h where the table gives no speed)."
        )
    # Some tables put 1 for capacity and the scale into B. The flow that adds 15 % to the time is a capacity always.
    with np.errstate(all="ignore"):
        knee = np.where(curves.bpr_s > 0, (0.15 * curves.free_s / curves.bpr_s) ** (1 / curves.bpr_power), 1.0)
    capacity = curves.capacity * np.where(curves.capacity < 100, np.maximum(knee, 1.0), 1.0)
    per_lane = MERGE_EFFICIENCY * np.array([lane_capacity(v, headway_s=1.0) for v in speed])
    # A link whose time is constant, such as a connector, must carry whatever comes.
    needed = np.where(rise > 0, capacity, scenario.demand.total) / per_lane
    # Capacities far beyond all the demand mean "unlimited" too, and must not shrink the other roads.
    binding = (rise > 0) & (capacity < 2 * scenario.demand.total)
    sample = min(1.0, float(np.floor(100 * MOST_LANES / needed[binding].max(initial=1e-9)) / 100)) or 0.01
    if sample < 1:
        warn(
            f"{name}: its widest road would need more than {MOST_LANES} lanes, so SUMO drives {sample:.0%} of the "
            f"demand on {sample:.0%} of every capacity. Flows are scaled back in all results."
        )
    lanes = np.clip(np.ceil(needed * sample - 1e-9), 1, MOST_LANES).astype(int)
    return _with_implied_links_sized(network, RoadSizes(length_m, speed, lanes, sample, implied), name)


def _with_implied_links_sized(network: Network, roads: RoadSizes, name: str) -> RoadSizes:
    """Make an entry as wide and fast as the roads after it, and a turn or an exit as those before it."""
    real, entry = ~roads.implied, network.kind == LinkKind.ENTRY

    def adjoining(values: np.ndarray, least: float) -> np.ndarray:
        leaving, arriving = np.full((2, len(network.node_ids)), least, values.dtype)
        np.maximum.at(leaving, network.tail[real], values[real])
        np.maximum.at(arriving, network.head[real], values[real])
        return np.where(real, values, np.where(entry, leaving[network.head], arriving[network.tail]))

    speed, penalty_s = adjoining(roads.speed, SPEED_RANGE[0]), network.curves.free_s
    if penalties := int(np.sum(roads.implied & (penalty_s > 0))):
        warn(f"{name}: {penalties:,} turn penalties are driven in SUMO as road that takes as long, and so burn fuel.")
    length_m = np.where(real, roads.length_m, np.maximum(penalty_s * speed, JAM_SPACING_M))
    return replace(roads, length_m=length_m, speed=speed, lanes=adjoining(roads.lanes, 1))
