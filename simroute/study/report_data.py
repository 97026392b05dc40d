"""report_data.json: the map, the routes and the fitted curves, cut down to what a page can hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simroute.model.arrays import Floats, ratio
from simroute.model.classes import HUMAN
from simroute.model.graph import link_lines
from simroute.study.findings import Findings
from simroute.study.statics import Static

MOST_LINKS = 8000
MOST_RATES = 21
MOST_PAIRS = 60
MOST_ROUTES = 8
MOST_POINTS = 12
CURVES_SHOWN = 6
MAP_SIZE = 1000.0


def report_data(findings: Findings) -> dict[str, Any]:
    """What the report needs beyond the CSV files."""
    statics = [findings.statics[i] for i in _thinned(len(findings.statics), MOST_RATES)]
    return {"map": map_data(statics) if statics else None, "curves": _curves(findings)}


def _thinned(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _rounded(values: Floats) -> list[float]:
    return np.round(values, 1).tolist()


def map_data(statics: Sequence[Static]) -> dict[str, Any]:
    """The busiest roads as lines in a box, y downward, with their figures at each rate and at 0 %."""
    network = statics[0].scenario.network
    lines = link_lines(network)
    busiest = np.max([static.equilibrium.total_flow for static in statics], axis=0)
    drawn = sorted(lines, key=lambda link: busiest[link])[-MOST_LINKS:]
    points = np.concatenate([lines[link] for link in drawn])
    corner = np.array([points[:, 0].min(), points[:, 1].max()])
    scale = MAP_SIZE / max(float(np.ptp(points, axis=0).max()), 1e-9)
    shapes = [(lines[link][_thinned(len(lines[link]), MOST_POINTS)] - corner) * [scale, -scale] for link in drawn]
    pairs = _pairs_worth_showing(statics)
    place = {link: number for number, link in enumerate(drawn)}
    return {
        "size": _rounded(np.ptp(points, axis=0) * scale),
        "roads": len(lines),
        "ids": [network.link_ids[link] for link in drawn],
        "ends": [f"{network.node_ids[network.tail[link]]} → {network.node_ids[network.head[link]]}" for link in drawn],
        "lines": [_rounded(shape.ravel()) for shape in shapes],
        "capacity": _rounded(network.curves.capacity[drawn]),
        "selfish_flow": _rounded(statics[0].solver.reference("selfish", statics[0]).total_flow[drawn]),
        "pairs": [statics[0].scenario.demand.pair_name(pair) for pair in pairs],
        "all_pairs": len(statics[0].scenario.demand),
        "rates": [
            {
                "penetration": static.penetration,
                "flow": _rounded(static.equilibrium.total_flow[drawn]),
                "cav_flow": _rounded(_cav_flow(static)[drawn]),
                "time_s": _rounded(static.link_time_s[drawn]),
                "routes": [_routes(static, pair, place) for pair in pairs],
            }
            for static in statics
        ],
    }


def _cav_flow(static: Static) -> Floats:
    return sum((flow for name, flow in static.link_flows.items() if name != HUMAN), np.zeros(len(static.link_time_s)))


def _pairs_worth_showing(statics: Sequence[Static]) -> list[int]:
    """The largest pairs, those that split over routes first."""
    splits = np.zeros(len(statics[0].scenario.demand), bool)
    for routes in (routes for static in statics for routes in static.equilibrium.routes.values()):
        splits[routes.pair[(routes.probability > 0.01) & (routes.probability < 0.99)]] = True
    return np.lexsort((-statics[0].scenario.demand.flow, ~splits))[:MOST_PAIRS].tolist()


def _routes(static: Static, pair: int, place: dict[int, int]) -> list[dict[str, Any]]:
    shown = []
    for own in (own for own in static.problem.classes if own.flow[pair] > 0):
        routes = static.equilibrium.routes[own.name]
        for route in sorted(routes.of_pair(pair), key=lambda route: -routes.probability[route])[:MOST_ROUTES]:
            links, probability = routes.links_of(route), round(float(routes.probability[route]), 4)
            if probability > 0:
                drawn = [place[link] for link in links.tolist() if link in place]
                time_s = round(float(static.link_time_s[links].sum()), 1)
                flow = float(f"{own.flow[pair] * probability:.4g}")
                shown.append(
                    {"class": own.name, "probability": probability, "flow": flow, "time_s": time_s, "links": drawn}
                )
    return shown


def _curves(findings: Findings) -> list[dict[str, Any]]:
    """The links with the most vehicle-seconds of delay: their observations, first guess and fit."""
    seen, scenario = findings.observations, findings.scenario
    if seen is None:
        return []
    network, guess = scenario.network, scenario.uncalibrated_curves
    count = np.bincount(seen.link, minlength=len(network))
    delay = np.maximum(seen.time_s - guess.free_s[seen.link], 1e-3) * seen.flow
    ranked = np.argsort(-ratio(np.bincount(seen.link, delay, len(network)), count.max()))
    curves = []
    for link in ranked[count[ranked] > 0][:CURVES_SHOWN].tolist():
        own = np.flatnonzero(seen.link == link)
        own = own[_thinned(len(own), 300)]
        flow = np.linspace(0, 1.15 * max(float(seen.flow[own].max()), 1.0), 80)
        curves.append(
            {"link": network.link_ids[link], "flow": _rounded(flow)}
            | {"guess_s": guess.take([link]).time(flow).round(3).tolist()}
            | {"fitted_s": network.curves.take([link]).time(flow).round(3).tolist()}
            | {"observed_flow": _rounded(seen.flow[own]), "observed_s": _rounded(seen.time_s[own])}
        )
    return curves
