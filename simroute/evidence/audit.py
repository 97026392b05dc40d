"""Who could save time by changing route, how much, and on which route."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simroute.evidence.regret import Regret
from simroute.model.basics.arrays import Floats
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE


@dataclass
class _Trips:
    """The drivers of one trip and type, over all runs."""

    drivers: int = 0
    taken_s: float = 0.0
    known_s: float = 0.0
    optimistic_s: float = 0.0
    gains_s: Counter[bytes] = field(default_factory=Counter)
    departures: defaultdict[bytes, list[float]] = field(default_factory=lambda: defaultdict(list))


def regret_rows(regret: Regret) -> list[dict[str, Any]]:
    """Return the rows of regret.csv, the greatest loss first. Times are means per vehicle."""
    plan, found = regret.runs[0].plan, defaultdict[tuple[tuple[int, ...], str], _Trips](_Trips)
    trips, demand = plan.world.trips, plan.scenario.demand
    for cross_validated, known, optimistic in zip(regret.cross_validated, regret.known, regret.optimistic, strict=True):
        drivers = known.drivers
        for place, vehicle in enumerate(drivers.vehicles.tolist()):
            alike = found[trips.legs[vehicle], trips.attributes[vehicle].get("type", DEFAULT_TYPE)]
            alike.drivers += 1
            alike.taken_s += drivers.taken_s[place]
            alike.known_s += cross_validated.gain_s[place]
            alike.optimistic_s += optimistic.gain_s[place]
            path = known.paths.links_of(place)
            if known.gain_s[place] > 0 and not np.array_equal(path, drivers.paths.links_of(place)):
                alike.gains_s[path.tobytes()] += known.gain_s[place]
                alike.departures[path.tobytes()].append(drivers.depart_s[place])
    rows = []
    for (legs, kind), alike in found.items():
        saving_s = float(np.clip(alike.known_s, 0, alike.optimistic_s))
        row: dict[str, Any] = {
            "origin": demand.zone_names[int(demand.origin[legs[0]])],
            "destination": demand.zone_names[int(demand.destination[legs[-1]])],
            "via": "|".join(demand.zone_names[int(demand.destination[leg])] for leg in legs[:-1]),
            "type": kind,
            "vehicles": alike.drivers / len(regret.runs),
            "time_s": alike.taken_s / alike.drivers,
            "could_save_s": saving_s / alike.drivers,
            "could_save_at_most_s": alike.optimistic_s / alike.drivers,
            "regret": saving_s / max(alike.taken_s, 1e-9),
            "regret_at_most": alike.optimistic_s / max(alike.taken_s, 1e-9),
        }
        rows.append(row | _best_route(regret, alike))
    return sorted(rows, key=lambda row: (-row["vehicles"] * row["could_save_s"], -row["could_save_at_most_s"]))


def _best_route(regret: Regret, alike: _Trips) -> dict[str, Any]:
    """Return the known route that would save these drivers most, and when those who would take it leave."""
    if not alike.gains_s:
        return {"route": "", "route_vehicles": 0.0, "route_begin_s": np.nan, "route_end_s": np.nan}
    plan, ((path, _),) = regret.runs[0].plan, alike.gains_s.most_common(1)
    links = regret.graph.route(np.frombuffer(path, np.int64))
    return {
        "route": "|".join(plan.scenario.network.link_ids[link] for link in links if plan.world.link_edges[link]),
        "route_vehicles": len(alike.departures[path]) / len(regret.runs),
        "route_begin_s": float(min(alike.departures[path])),
        "route_end_s": float(max(alike.departures[path])),
    }


def road_gains_s(regret: Regret) -> Floats:
    """Return, per road and run, the seconds saved by drivers who would switch onto it, less those saved by leaving."""
    graph, road = regret.graph, regret.runs[0].plan.world.queues.road
    by_row = sum(
        sign * paths.link_flows(offer.gain_s, graph.rows)
        for offer in regret.known
        for sign, paths in ((1, offer.paths), (-1, offer.drivers.paths))
    )
    turns = np.flatnonzero(graph.is_turn)
    return np.bincount(road[turns], np.asarray(by_row)[turns], len(road)) / len(regret.runs)
