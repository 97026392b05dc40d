"""The tables of one plan: by class, by link and by route."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from simroute.evidence.accounts import WH_PER_KWH
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.classes import ALL, BACKGROUND, HUMAN
from simroute.model.plan import AgainstSelfish, Plan
from simroute.model.routing.routes import BLOCK_ROUTES
from simroute.model.vehicles.vehicle_types import is_electric
from simroute.report.alternatives import beside_alternatives

DETOUR_COLUMNS = ("detour_mean_percent", "detour_p95_percent", "detour_worst_percent")

Columns = dict[str, np.ndarray]


def class_figures(plan: Plan, beside: AgainstSelfish) -> dict[str, dict[str, float]]:
    """Return every figure that is reported per class, with NaN where one does not apply."""
    scenario, convergence, time_s = plan.scenario, plan.convergence, plan.mean_time_s
    fuel_g, sumo_fuel_g = plan.mean_fuel_g(scenario.fuel), plan.mean_fuel_g(scenario.sumo_fuel)

    def gap(gaps: Mapping[str, float], name: str) -> float:
        counted = name == HUMAN and scenario.human_flows is not None
        return max(gaps.values()) if name == ALL else math.nan if counted else gaps[name]

    def saving(planned: float, selfish: float) -> float:
        return 100 * (1 - float(ratio(planned, selfish, 1.0)))

    has_electric_cavs = is_electric(scenario.cav_attributes)
    return {
        name: {
            "mean_time_s": time_s[name],
            "mean_fuel_g": fuel_g[name],
            "relative_gap": gap(convergence.gaps, name),
            "demand": demand,
            "unrestricted_gap": gap(convergence.unrestricted_gaps, name),
            "mean_fuel_usd": scenario.fuel.dollars(fuel_g[name]),
            "mean_sumo_fuel_g": sumo_fuel_g[name],
            "time_saving_percent": saving(time_s[name], beside.selfish_time_s[name]),
            "fuel_saving_percent": saving(fuel_g[name], beside.selfish_fuel_g[name]),
            **dict(zip(DETOUR_COLUMNS, beside.detours.get(name, (math.nan,) * 3), strict=True)),
            "sumo_fuel_saving_percent": saving(sumo_fuel_g[name], beside.selfish_fitted_g[name]),
            **({"mean_electricity_kwh": plan.mean_electricity_wh[name] / WH_PER_KWH} if has_electric_cavs else {}),
            **beside_alternatives(plan, name),
        }
        for name, demand in plan.demands.items()
    }


def links_table(plan: Plan) -> pd.DataFrame:
    """Return the table of links.csv: each link's flows, time and fuel."""
    network = plan.scenario.network
    nodes = np.array(network.node_ids, object)
    columns: dict[str, Any] = {"link": network.link_ids, "from": nodes[network.tail], "to": nodes[network.head]}
    columns |= {"flow": plan.vehicle_flow} | {f"flow_{name}": flow for name, flow in plan.link_flows.items()}
    columns |= {f"flow_{BACKGROUND}": network.background} if network.background.any() else {}
    columns |= {"time_s": plan.link_time_s, "fuel_g": plan.link_fuel_g(plan.scenario.fuel)}
    columns |= {"capacity": network.curves.capacity, "length_m": network.length_m}
    return pd.DataFrame(columns | ({} if plan.vehicle_flow is plan.total_flow else {"flow_in_cars": plan.total_flow}))


def routes_table(plan: Plan) -> pd.DataFrame:
    """Return the table of routes.csv: the routes in use."""
    return _table(route_blocks(plan))


def schedule_table(plan: Plan) -> pd.DataFrame:
    """Return the table of schedule.csv: the routes in use, by interval of departure."""
    return _table(schedule_blocks(plan))


def route_blocks(plan: Plan) -> Iterator[Columns]:
    """Yield the rows of `routes_table`, a few at a time."""
    for vehicle_class in plan.classes:
        routes = plan.routes[vehicle_class.name]
        flow = vehicle_class.flow[routes.pair] * routes.probability
        figures = {"probability": routes.probability, "flow": flow, "time_s": plan.route_time_s(vehicle_class.name)}
        used = np.flatnonzero(flow > 0)
        yield from _blocks(plan, vehicle_class.name, used, {name: column[used] for name, column in figures.items()})


def schedule_blocks(plan: Plan) -> Iterator[Columns]:
    """Yield the rows of `schedule_table`, a few at a time."""
    for name, schedule in plan.timed.items():
        assert schedule.vehicles is not None and schedule.time_s is not None
        vehicles = schedule.vehicles[schedule.entry_interval] * schedule.probability
        used = np.flatnonzero(vehicles > 0)
        interval = schedule.entry_interval[used]
        figures = {"begin_s": schedule.intervals.begin_s[interval], "end_s": schedule.intervals.end_s[interval]}
        figures |= {
            "vehicles": vehicles[used],
            "probability": schedule.probability[used],
            "time_s": schedule.time_s[used],
        }
        yield from _blocks(plan, name, schedule.entry_route[used], figures)


def _table(blocks: Iterable[Columns]) -> pd.DataFrame:
    tables = [pd.DataFrame(block) for block in blocks]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _blocks(plan: Plan, class_name: str, route: Ints, figures: Mapping[str, Floats]) -> Iterator[Columns]:
    network, demand, routes = plan.scenario.network, plan.scenario.demand, plan.routes[class_name]
    zones, link_ids = np.empty(len(network.node_ids), object), np.array(network.link_ids, object)
    zones[list(demand.zone_names)] = list(demand.zone_names.values())
    # Where cars and lorries have roads of their own, one pair of edges is two pairs.
    has_modes = demand.mode.any()
    for start in range(0, max(len(route), 1), BLOCK_ROUTES):
        rows = slice(start, start + BLOCK_ROUTES)
        pair, taken = routes.pair[route[rows]], routes.take(route[rows])
        names, bounds = link_ids.take(taken.links).tolist(), pairwise(taken.first_link.tolist())
        block = {"class": np.full(len(pair), class_name, object)}
        block |= {"origin": zones[demand.origin[pair]], "destination": zones[demand.destination[pair]]}
        block |= {name: column[rows] for name, column in figures.items()}
        block["links"] = np.array(["|".join(names[first:stop]) for first, stop in bounds], object)
        yield block | ({"mode": demand.mode[pair]} if has_modes else {})
