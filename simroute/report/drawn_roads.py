"""Roads as the lines that a page or a figure draws."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, thinned
from simroute.model.basics.units import DEGREE_M
from simroute.model.network import LinkKind, Network
from simroute.model.roads.graph import link_lines
from simroute.model.scenario import Scenario

MOST_LINKS = 8000
MOST_POINTS = 12
MAP_SIZE = 1000.0
# A map is to scale if its roads' drawn lengths are within this share of their stated ones.
TO_SCALE = 0.2


def rounded(values: Floats) -> list[float]:
    """Return values to one decimal, which keeps a page small."""
    return np.round(values, 1).tolist()


def busiest_roads(network: Network, flow: Floats) -> list[int]:
    """Return as many roads as a map can hold, the busiest last."""
    roads = np.flatnonzero(network.kind == LinkKind.ROAD)
    return roads[np.argsort(flow[roads], kind="stable")[-MOST_LINKS:]].tolist()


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


def on_the_right(line: Sequence[float], distance: float) -> Floats:
    """Return a drawn line's points, moved to the right of its direction, so that a road's two directions both show."""
    points = np.reshape(line, (-1, 2))
    east, south = points[-1] - points[0]
    return points + distance * np.array([-south, east]) / (math.hypot(east, south) or 1)


def svg_roads(
    drawn: Mapping[str, Any], kinds: Sequence[str], amounts: Sequence[float], exponent: float
) -> list[dict[str, Any]]:
    """Return each road as a page draws it, the widest last.

    A road's `weight` is its share of the largest amount, to the power of `exponent`.
    """
    most, offset = max([*amounts, 1e-9]), 4.0 if len(drawn["ids"]) < 200 else 1.2
    roads = [
        {"id": name, "points": rounded(on_the_right(line, offset)), "kind": kind if amount else "other"}
        | {"amount": amount, "weight": (amount / most) ** exponent}
        for name, line, kind, amount in zip(drawn["ids"], drawn["lines"], kinds, amounts, strict=True)
    ]
    return sorted(roads, key=lambda road: road["weight"])
