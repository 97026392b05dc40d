"""report_data.json: the map, the routes and the fitted curves, cut down to what a page can hold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, ratio, thinned
from simroute.model.classes import HUMAN
from simroute.model.plan import AgainstSelfish, Plan
from simroute.report.drawn_roads import busiest_roads, road_lines, rounded
from simroute.report.study_tables import StudyTables
from simroute.report.timeline import timeline_data
from simroute.runs.run_folder import json_text

REPORT_DATA = "report_data.json"
MOST_RATES = 21
MOST_PAIRS = 60
MOST_ROUTES = 8
CURVES_SHOWN = 6


def data_file(data: Mapping[str, Any]) -> dict[str, str]:
    """Return the content of report_data.json under its name."""
    return {REPORT_DATA: json_text(data, indent=None)}


def report_data(study: StudyTables) -> dict[str, Any]:
    """Return what the report needs beyond the CSV files."""
    plans = [study.plans[i] for i in thinned(len(study.plans), MOST_RATES)]
    timeline = timeline_data(study, _drawn(plans)) if study.command not in ("solve", "export") else None
    return {"map": map_data(plans, study.comparisons[plans[0]]), "curves": _curves(study), "timeline": timeline}


def _drawn(plans: Sequence[Plan]) -> list[int]:
    """Return the roads to draw on the map, the busiest last."""
    return busiest_roads(plans[0].scenario.network, np.max([plan.total_flow for plan in plans], axis=0))


def map_data(plans: Sequence[Plan], beside: AgainstSelfish) -> dict[str, Any]:
    """Return the busiest roads, with their figures at each rate and at 0 %."""
    network, drawn, pairs = plans[0].scenario.network, _drawn(plans), _pairs_worth_showing(plans)
    place = {link: number for number, link in enumerate(drawn)}
    return road_lines((plans[0].scenario, drawn)) | {
        "ends": [f"{network.node_ids[network.tail[link]]} → {network.node_ids[network.head[link]]}" for link in drawn],
        "capacity": rounded(network.curves.capacity[drawn]),
        "selfish_flow": rounded(beside.selfish_flow[drawn]),
        "pairs": [plans[0].scenario.demand.pair_name(pair) for pair in pairs],
        "all_pairs": len(plans[0].scenario.demand),
        "rates": [
            {
                "penetration": plan.penetration,
                "flow": rounded(plan.total_flow[drawn]),
                "cav_flow": rounded(_cav_flow(plan)[drawn]),
                "time_s": rounded(plan.link_time_s[drawn]),
                "routes": [_routes(plan, pair, place) for pair in pairs],
            }
            for plan in plans
        ],
    }


def _cav_flow(plan: Plan) -> Floats:
    return sum((flow for name, flow in plan.link_flows.items() if name != HUMAN), np.zeros(len(plan.link_time_s)))


def _pairs_worth_showing(plans: Sequence[Plan]) -> list[int]:
    """Return the largest pairs, those that split over routes first."""
    splits = np.zeros(len(plans[0].scenario.demand), bool)
    for routes in (routes for plan in plans for routes in plan.routes.values()):
        splits[routes.pair[(routes.probability > 0.01) & (routes.probability < 0.99)]] = True
    return np.lexsort((-plans[0].scenario.demand.flow, ~splits))[:MOST_PAIRS].tolist()


def _routes(plan: Plan, pair: int, place: dict[int, int]) -> list[dict[str, Any]]:
    shown = []
    for vehicle_class in (candidate for candidate in plan.classes if candidate.flow[pair] > 0):
        name, routes = vehicle_class.name, plan.routes[vehicle_class.name]
        for route in sorted(routes.of_pair(pair), key=lambda route: -routes.probability[route])[:MOST_ROUTES]:
            links, probability = routes.links_of(route), round(float(routes.probability[route]), 4)
            if probability > 0:
                drawn = [place[link] for link in links.tolist() if link in place]
                time_s = round(float(plan.link_time_s[links].sum()), 1)
                flow = float(f"{vehicle_class.flow[pair] * probability:.4g}")
                shown.append(
                    {"class": name, "probability": probability, "flow": flow, "time_s": time_s, "links": drawn}
                )
    return shown


def _curves(study: StudyTables) -> list[dict[str, Any]]:
    """Return the observations, first guess and fit of the links with the most delay."""
    if study.calibrated is None:
        return []
    seen, scenario = study.calibrated.observations, study.scenario
    network, guess = scenario.network, scenario.uncalibrated_curves
    count = np.bincount(seen.link, minlength=len(network))
    delay = np.maximum(seen.time_s - guess.free_s[seen.link], 1e-3) * seen.flow
    ranked = np.argsort(-ratio(np.bincount(seen.link, delay, len(network)), count.max()))
    curves = []
    for link in ranked[count[ranked] > 0][:CURVES_SHOWN].tolist():
        link_rows = np.flatnonzero(seen.link == link)
        link_rows = link_rows[thinned(len(link_rows), 300)]
        flow = np.linspace(0, 1.15 * max(float(seen.flow[link_rows].max()), 1.0), 80)
        curves.append(
            {"link": network.link_ids[link], "flow": rounded(flow)}
            | {"guess_s": guess.take([link]).time(flow).round(3).tolist()}
            | {"fitted_s": network.curves.take([link]).time(flow).round(3).tolist()}
            | {"observed_flow": rounded(seen.flow[link_rows]), "observed_s": rounded(seen.time_s[link_rows])}
        )
    return curves
