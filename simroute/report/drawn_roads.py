"""Roads as the lines that a page or a figure draws."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, thinned
from simroute.model.basics.units import DEGREE_M
from simroute.model.network import LinkKind
from simroute.model.roads.graph import link_lines
from simroute.model.scenario import Scenario

MOST_LINKS = 8000
MOST_POINTS = 12
MAP_SIZE = 1000.0
TO_SCALE = 0.2


def rounded(values: Floats) -> list[float]:
    """Return values to one decimal, which keeps a page small."""
    return np.round(values, 1).tolist()


def busiest_roads(scenario: Scenario, flow: Floats) -> dict[str, Any]:
    """Return the roads with most flow as `road_lines`."""
    roads = np.flatnonzero(scenario.network.kind == LinkKind.ROAD)
    drawn = roads[np.argsort(flow[roads], kind="stable")[-MOST_LINKS:]].tolist()
    return framed(road_lines((scenario, drawn)), flow[drawn] > 0)


def road_lines(*parts: tuple[Scenario, Sequence[int]]) -> dict[str, Any]:
    """Return some roads of each scenario as lines in one box, with y pointing down, and with their names."""
    network, lines, ids, streets = parts[0][0].network, [], [], []
    for scenario, drawn in parts:
        of_links, names = link_lines(scenario.network), scenario.world.street_names if scenario.world else {}
        lines += [of_links[link] for link in drawn]
        ids += [scenario.network.link_ids[link] for link in drawn]
        streets += [names.get(scenario.network.link_ids[link], "") for link in drawn]
    points = np.concatenate(lines)
    corner = np.array([points[:, 0].min(), points[:, 1].max()])
    scale = MAP_SIZE / max(float(np.ptp(points, axis=0).max()), 1e-9)
    shapes = [line[thinned(len(line), MOST_POINTS)] for line in lines]
    numbers = rounded(((np.concatenate(shapes) - corner) * [scale, -scale]).ravel())
    bounds = accumulate((shape.size for shape in shapes), initial=0)
    metres = DEGREE_M if network.geographic else 1.0
    # Plain coordinates may have any unit, and a sketch has none. Either is told by its roads' lengths.
    drawn_m = metres * sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in lines)
    length_m = sum(scenario.network.length_m[list(drawn)].sum() for scenario, drawn in parts)
    is_to_scale = network.geographic or abs(drawn_m - length_m) <= TO_SCALE * length_m
    return {
        "size": rounded(np.ptp(points, axis=0) * scale),
        "metres_per_unit": metres / scale if is_to_scale else None,
        "roads": int(np.sum(network.kind == LinkKind.ROAD)),
        "ids": ids,
        "streets": streets,
        "lines": [numbers[first:stop] for first, stop in pairwise(bounds)],
    }


def framed(drawn: dict[str, Any], is_used: Iterable[bool]) -> dict[str, Any]:
    """Add the `frame` of the roads that are used, as left, top, right and bottom. A railway may reach far beyond."""
    used = list(compress(drawn["lines"], is_used)) or drawn["lines"]
    points = np.concatenate(used).reshape(-1, 2)
    return drawn | {"frame": [*points.min(axis=0).tolist(), *points.max(axis=0).tolist()]}
