"""The part of report_data.json that varies with time: roads by the minute, and route shares by departure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simroute.evidence.effects import by_rate
from simroute.model.basics.arrays import Floats, ratio, thinned
from simroute.model.observed.road_times import MOST_FRAMES, Frames, RoadTimes, Visits
from simroute.model.plan import Plan
from simroute.model.policy import policy_of
from simroute.report.study_tables import StudyTables

MOST_RATES = 5
# Roads times frames, per table. With all its rates and tables the page then stays under 10 MB.
MOST_CELLS = 60_000
FEWEST_FRAMES = 30
PAIRS_SHOWN, ROUTES_SHOWN = 3, 5
# A thin pair's probabilities jump from minute to minute, and say nothing apart from their mean.
VEHICLES_PER_POINT, MOST_POINTS = 8, 60


def timeline_data(study: StudyTables, drawn: Sequence[int]) -> dict[str, Any] | None:
    """Return the traffic through the period on the `drawn` roads, at the driven rates or some planned ones."""
    runs = by_rate(study.tested.runs)
    plans = [rate_runs[0].plan for rate_runs in runs.values()] or list(study.plans)
    plans = [plans[n] for n in thinned(len(plans), MOST_RATES)]
    predicts = not any(map(policy_of, plans))
    sources = [
        {
            "model": study.planner.visits(plan) if predicts else [],
            "sumo": [Visits.measured(run) for run in runs.get(plan.penetration, ())],
        }
        for plan in plans
    ]
    every = [visits for by_source in sources for draws in by_source.values() for visits in draws if len(visits.link)]
    if not every:
        return None
    frames = Frames.covering(every, int(np.clip(MOST_CELLS / len(drawn), FEWEST_FRAMES, MOST_FRAMES)))
    first = max(len(drawn) - MOST_CELLS // frames.count, 0)
    roads, rates = np.array(drawn[first:]), []
    for plan, by_source in zip(plans, sources, strict=True):
        tables = {name: RoadTimes.of(plan, draws, frames) for name, draws in by_source.items() if draws}
        shown = {n: {"time_s": _whole(t.time_s[roads]), "queued": _whole(t.queued[roads])} for n, t in tables.items()}
        rates.append({"penetration": plan.penetration, **shown})
    return {
        "begin_s": frames.begin_s,
        "step_s": frames.step_s,
        "frames": frames.count,
        "first_road": first,
        "length_m": plans[0].scenario.network.length_m[roads].round().tolist(),
        "rates": rates,
        "shares": _route_shares(plans[0], plans[-1]) if plans[0].timed and predicts else [],
    }


def _whole(table: Floats) -> list[list[int]]:
    """Round a table to whole numbers, to keep the page small. A time that is not known becomes 0."""
    return np.nan_to_num(table).round().astype(int).tolist()


def _route_shares(*plans: Plan) -> list[dict[str, Any]]:
    """Return each plan's shares of the same few routes by departure time, for the largest pairs that split."""
    plans, demand = tuple(dict.fromkeys(plans)), plans[0].scenario.demand
    shown: list[dict[str, Any]] = []
    for pair in np.argsort(-demand.flow, kind="stable")[: 10 * PAIRS_SHOWN].tolist():
        counts = [_vehicles_by_route(plan, pair) for plan in plans]
        totals = {
            route: sum(by_route[route].sum() for by_route, _ in counts if route in by_route)
            for by_route, _ in counts
            for route in by_route
        }
        routes = sorted(totals, key=lambda route: -totals[route])[:ROUTES_SHOWN]
        if len(shown) == PAIRS_SHOWN or totals[routes[0]] > 0.98 * sum(totals.values()):
            continue
        panels = []
        for plan, (by_route, edges_s) in zip(plans, counts, strict=True):
            vehicles = np.sum(list(by_route.values()), axis=0)
            per_point = max(VEHICLES_PER_POINT, vehicles.sum() / MOST_POINTS)
            starts = np.unique((vehicles.cumsum() - vehicles) // per_point, return_index=True)[1]
            shares = [
                ratio(np.add.reduceat(by_route.get(route, 0 * vehicles), starts), np.add.reduceat(vehicles, starts))
                for route in routes
            ]
            panels.append(
                {"penetration": plan.penetration, "edges_s": np.append(edges_s[starts], edges_s[-1]).round().tolist()}
                | {"shares": np.round(shares, 3).tolist()}
            )
        names = [_name(plans[0], route, routes) for route in routes]
        shown.append({"pair": demand.pair_name(pair), "routes": names, "panels": panels})
    return shown


def _vehicles_by_route(plan: Plan, pair: int) -> tuple[dict[tuple[int, ...], Floats], Floats]:
    """Count a pair's vehicles of all classes by route and interval, and give the intervals' bounds."""
    counts: dict[tuple[int, ...], Floats] = {}
    for schedule in plan.schedules.values():
        assert schedule.vehicles is not None
        intervals, (first, stop) = schedule.intervals, schedule.intervals.first[pair : pair + 2]
        probability = schedule.probability[schedule.first_entry[first] : schedule.first_entry[stop]]
        vehicles = probability.reshape(stop - first, -1) * schedule.vehicles[first:stop, None]
        for route, route_vehicles in zip(schedule.routes.of_pair(pair), vehicles.T, strict=True):
            if route_vehicles.any():
                links = tuple(schedule.routes.links_of(route).tolist())
                counts[links] = counts.get(links, 0.0) + route_vehicles
    return counts, np.append(intervals.begin_s[first:stop], intervals.end_s[stop - 1])


def _name(plan: Plan, route: tuple[int, ...], among: Sequence[tuple[int, ...]]) -> str:
    """Name a route by its road that the fewest of the others share, and the longest of those."""
    network = plan.scenario.network
    road = min(
        (link for link in route if plan.world.link_edges[link] and network.length_m[link] > 0),
        key=lambda link: (network.kind[link], sum(link in other for other in among), -network.length_m[link]),
        default=route[0],
    )
    return f"by {network.link_ids[road]}"
