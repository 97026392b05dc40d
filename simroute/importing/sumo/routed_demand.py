"""The vehicles to route: as flows per pair for the planners, and as single trips for SUMO."""

from collections import Counter

import numpy as np

from simroute.formats.numbers import parse_number
from simroute.formats.sumo_demand import TIMING, Entry, rerouting_device
from simroute.formats.sumo_state import Kind
from simroute.formats.xml_file import element_text
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.requests import ENDS, MATRIX_ATTRIBUTES
from simroute.importing.sumo.road_graph import RoadGraph
from simroute.importing.sumo.vehicles import Pattern, Vehicle
from simroute.model.basics.units import HOUR
from simroute.model.demand import Demand
from simroute.model.sumo_scenario import Trips
from simroute.model.vehicles.vehicle_types import in_cars

_REPLACED = {"id", "type", "route", "reroute", "via", *TIMING, *ENDS}


def demand_of(
    patterns: Counter[Pattern], graph: RoadGraph, edges: list[str], period_s: float
) -> tuple[Demand, dict[Pattern, tuple[int, ...]]]:
    """The demand of so many vehicles of each pattern, and each pattern's pairs."""
    legs = {pattern: graph.legs(pattern.mode, pattern.way) for pattern in patterns}
    distinct, pair = np.unique([leg for pattern in patterns for leg in legs[pattern]], axis=0, return_inverse=True)
    of_leg = [pattern for pattern in patterns for _ in legs[pattern]]
    counts = np.bincount(pair.ravel(), [patterns[pattern] for pattern in of_leg])
    cars = [patterns[pattern] * in_cars(pattern.type.space_m) for pattern in of_leg]
    pce = np.bincount(pair.ravel(), cars) / counts
    demand = Demand(
        mode=distinct[:, 0],
        origin=distinct[:, 1],
        destination=distinct[:, 2],
        flow=counts * HOUR / period_s,
        pce=pce if (pce != 1).any() else None,
        starts_trip=distinct[:, 1] % 4 == RoadGraph.ENTRY,
        zone_names={node: edges[node // 4] for node in np.unique(distinct[:, 1:]).tolist()},
    )
    in_turn = iter(pair.ravel().tolist())
    return demand, {pattern: tuple(next(in_turn) for _ in pattern_legs) for pattern, pattern_legs in legs.items()}


def trips_of(
    vehicles: list[Vehicle],
    pairs: dict[Pattern, tuple[int, ...]],
    kind_of: dict[Kind, int],
    files: SumoFiles,
    may_reroute: bool,
) -> Trips:
    """Each vehicle with its legs, and with what its element says beside its route and its departure."""
    keep_route = rerouting_device(False) if may_reroute else ""
    rows = {}
    for pattern, legs in pairs.items():
        source, kind = pattern.source, pattern.type
        attributes, children, has_route, shares = MATRIX_ATTRIBUTES, "", False, (1.0, 1.0)
        if isinstance(source, Entry):
            attributes = {name: value for name, value in source.element.items() if name not in _REPLACED}
            kept = [param for param in source.element.children("param") if "rerouting" not in param.get("key", "")]
            children, has_route = "".join(map(element_text, kept)), source.has_route
            shares = _shares(source, pattern.way, files)
        attributes = attributes | ({} if kind.id == "DEFAULT_VEHTYPE" else {"type": kind.id})
        own_edges = pattern.edges if has_route else ()
        rows[pattern] = legs, attributes, children + keep_route, own_edges, *shares, kind.space_m, kind_of[pattern.kind]
    ids, _, windows, patterns = zip(*vehicles, strict=True)
    columns = list(zip(*map(rows.__getitem__, patterns), strict=True))
    return Trips(ids, *np.array(windows).T, *columns[:4], *map(np.array, columns[4:]))


def _shares(entry: Entry, way: tuple[str, ...], files: SumoFiles) -> tuple[float, float]:
    """How much of its first and last edge a trip drives."""

    def along(name: str, edge: str, usual: float) -> float:
        text = entry.element.get(name, "")
        if not text[-1:].isdigit() and not text.endswith("."):
            return 0.5 if text.startswith(("random", "center")) else usual
        share = parse_number(text.lstrip("+-"), entry.element.place) / max(files.net.edges[edge].lanes[0].length, 0.1)
        return min(max(1 - share if text.startswith("-") and share else share, 0.0), 1.0)

    start, stop = along("departPos", way[0], 0.0), along("arrivalPos", way[-1], 1.0)
    return (max(stop - start, 0.0),) * 2 if len(way) == 2 and way[0] == way[1] else (1 - start, stop)
