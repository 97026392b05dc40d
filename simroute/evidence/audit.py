"""Who could save time by changing route, how much, and by which way."""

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
    hoped_s: float = 0.0
    gains_s: Counter[bytes] = field(default_factory=Counter)
    departures: defaultdict[bytes, list[float]] = field(default_factory=lambda: defaultdict(list))


def regret_rows(regret: Regret) -> list[dict[str, Any]]:
    """The rows of regret.csv, the greatest loss first. Times are means per vehicle."""
    plan, found = regret.runs[0].plan, defaultdict[tuple[tuple[int, ...], str], _Trips](_Trips)
    trips, demand = plan.world.trips, plan.scenario.demand
    for borne_out, known, hoped in zip(regret.borne_out, regret.known, regret.hoped, strict=True):
        drivers = known.drivers
        for place, vehicle in enumerate(drivers.vehicles.tolist()):
            own = found[trips.legs[vehicle], trips.attributes[vehicle].get("type", DEFAULT_TYPE)]
            own.drivers += 1
            own.taken_s += drivers.taken_s[place]
            own.known_s += borne_out.gain_s[place]
            own.hoped_s += hoped.gain_s[place]
            way = known.ways.links_of(place)
            if known.gain_s[place] > 0 and not np.array_equal(way, drivers.ways.links_of(place)):
                own.gains_s[way.tobytes()] += known.gain_s[place]
                own.departures[way.tobytes()].append(drivers.depart_s[place])
    rows = []
    for (legs, kind), own in found.items():
        saving_s = float(np.clip(own.known_s, 0, own.hoped_s))
        row: dict[str, Any] = {
            "origin": demand.zone_names[int(demand.origin[legs[0]])],
            "destination": demand.zone_names[int(demand.destination[legs[-1]])],
            "via": "|".join(demand.zone_names[int(demand.destination[leg])] for leg in legs[:-1]),
            "type": kind,
            "vehicles": own.drivers / len(regret.runs),
            "time_s": own.taken_s / own.drivers,
            "could_save_s": saving_s / own.drivers,
            "could_save_at_most_s": own.hoped_s / own.drivers,
            "regret": saving_s / max(own.taken_s, 1e-9),
            "regret_at_most": own.hoped_s / max(own.taken_s, 1e-9),
        }
        rows.append(row | _best_route(regret, own))
    return sorted(rows, key=lambda row: (-row["vehicles"] * row["could_save_s"], -row["could_save_at_most_s"]))


def _best_route(regret: Regret, own: _Trips) -> dict[str, Any]:
    """The driven way that would save these drivers most, and when those who would take it leave."""
    if not own.gains_s:
        return {"route": "", "route_vehicles": 0.0, "route_begin_s": np.nan, "route_end_s": np.nan}
    plan, ((way, _),) = regret.runs[0].plan, own.gains_s.most_common(1)
    links = regret.graph.route(np.frombuffer(way, np.int64))
    return {
        "route": "|".join(plan.scenario.network.link_ids[link] for link in links if plan.world.link_edges[link]),
        "route_vehicles": len(own.departures[way]) / len(regret.runs),
        "route_begin_s": float(min(own.departures[way])),
        "route_end_s": float(max(own.departures[way])),
    }


def road_gains_s(regret: Regret) -> Floats:
    """Per road and run: the seconds saved by those who would turn onto it, less those saved by leaving it."""
    graph, road = regret.graph, regret.runs[0].plan.world.queues.road
    by_row = sum(
        sign * ways.link_flows(offer.gain_s, graph.rows)
        for offer in regret.known
        for sign, ways in ((1, offer.ways), (-1, offer.drivers.ways))
    )
    turns = np.flatnonzero(graph.is_turn)
    return np.bincount(road[turns], np.asarray(by_row)[turns], len(road)) / len(regret.runs)
