"""The file dynamic.json: the fitted queue model and the kept plans. Links are indices into its own list of ids."""

import json
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from simroute.errors import InputError, listing
from simroute.formats.text import read_text
from simroute.model.basics.arrays import Ints
from simroute.model.basics.tables import DENSE_CELLS, TimedTable
from simroute.model.network import Network
from simroute.model.observed.queue_fit import PER_LINK, Anchor, Choices, Offsets, QueueFit, QueueParameters
from simroute.model.roads.queue_network import GREEN_COLUMNS
from simroute.model.routing.routes import RouteSet

_Seconds = Annotated[float, Field(ge=0, le=1e7)]
_Place = Annotated[int, Field(ge=0, lt=2**31)]
_Share = Annotated[float, Field(ge=0, le=1)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Plan(_Strict):
    penetration: _Share
    problem: str
    demand: Annotated[float, Field(ge=0)] = 0.0
    offset_begin_s: float
    offset_step_s: Annotated[float, Field(gt=0)]
    offsets_s: list[Annotated[list[Annotated[float, Field(ge=-1e7, le=1e7)]], Field(min_length=1)]]
    routes: list[Annotated[list[_Place], Field(min_length=1)]]
    # Per class: a route, its mode, the begin of an interval, and the probability.
    classes: Annotated[dict[str, list[tuple[_Place, _Place, float, _Share]]], Field(min_length=1)]
    # Where they were chosen one by one: each vehicle's route, in order of trip, kind and departure.
    vehicles: list[_Place] = []
    # The seed that draws which of those vehicles are CAVs.
    members_seed: Annotated[int, Field(ge=0)] | None = None
    # In format version 3: the vehicles' routes for an export, by the seed of its draw.
    exports: dict[int, list[_Place]] = {}


class _File(_Strict):
    links: list[str]
    base_s: list[_Seconds]
    headway_s: list[_Seconds]
    friction_s: list[_Seconds]
    gap_s: list[_Seconds]
    cav_headway: list[_Seconds]
    # Per green spell of a responsive signal: a link, the begin and end, whether it gives way, and when they repeat.
    greens: list[tuple[_Place, _Seconds, _Seconds, bool, Annotated[float, Field(ge=0.001, le=1e7)]]] = []
    # Files of format version 2 lack these two.
    speeds_apart: bool = False
    short_intervals: bool = False
    plans: list[_Plan]


def queue_fit_text(fit: QueueFit, network: Network) -> str:
    """Format the fit as the content of dynamic.json."""
    content = {name: getattr(fit.parameters, name).tolist() for name in PER_LINK}
    if spells := fit.parameters.greens.tolist():
        content["greens"] = [(int(link), begin, end, yields > 0, repeat) for link, begin, end, yields, repeat in spells]
    content |= {"speeds_apart": fit.speeds_apart, "short_intervals": fit.short_intervals}
    plans = [_plan_content(anchor) for anchor in fit.anchors]
    return json.dumps({"links": network.link_ids, **content, "plans": plans}, separators=(",", ":")) + "\n"


def _plan_content(anchor: Anchor) -> dict[str, Any]:
    routes: dict[tuple[int, ...], int] = {}
    classes = {}
    for name, choices in anchor.choices.items():
        links = [tuple(choices.links[first:stop].tolist()) for first, stop in pairwise(choices.first_link.tolist())]
        rows = zip(links, choices.mode.tolist(), choices.begin_s.tolist(), choices.probability.tolist(), strict=True)
        classes[name] = [(routes.setdefault(route, len(routes)), *rest) for route, *rest in rows if route]

    def numbered(chosen: RouteSet) -> list[int]:
        whole = (tuple(chosen.links_of(vehicle).tolist()) for vehicle in range(len(chosen)))
        return [routes.setdefault(route, len(routes)) for route in whole]

    offsets, singly = anchor.offsets, dict[str, object]()
    if anchor.vehicle_routes is not None:
        singly["vehicles"] = numbered(anchor.vehicle_routes)
    if anchor.members_seed is not None:
        singly["members_seed"] = anchor.members_seed
    if anchor.export_routes:
        singly["exports"] = {seed: numbered(chosen) for seed, chosen in anchor.export_routes.items()}
    return {
        "penetration": anchor.penetration,
        "problem": anchor.problem,
        "demand": anchor.demand,
        "offset_begin_s": offsets.begin_s,
        "offset_step_s": offsets.step_s,
        "offsets_s": _rows_of(TimedTable.of(offsets.seconds)),
        "routes": list(routes),
        "classes": classes,
    } | singly


def _rows_of(table: TimedTable) -> list[list[float]]:
    """Return the table's rows as lists. A constant row has a single value."""
    rows = [[level] for level in table.level.tolist()]
    for row, cells in zip(table.cell_rows.tolist(), table.cells, strict=True):
        rows[row] = cells[: 1 if cells.min() == cells.max() else None].tolist()
    return rows


def _table_of(rows: dict[int, list[float]], links: int) -> TimedTable:
    """Build a table of offsets from each link's row. A link that has no row gets zeros."""
    steps, level = max(map(len, rows.values()), default=1), np.array([rows.get(n, [0.0])[0] for n in range(links)])
    busy = [n for n in range(links) if len(rows.get(n, ())) > 1 or links * steps <= DENSE_CELLS]
    cells = np.zeros((len(busy), steps))
    for row, link in zip(cells, busy, strict=True):
        row[:] = rows.get(link, 0.0)
    return TimedTable.of_rows(level, np.array(busy, int), cells)


def read_queue_fit(path: Path, network: Network) -> QueueFit:
    """Read the file for a network that has all its links. Any other link's parameters are NaN, for not fitted."""
    again = "Calibrate again, or remove [network] dynamic from the scenario"
    try:
        read = _File.model_validate_json(read_text(path))
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"{part}: " for part in fault["loc"])
        raise InputError(f"{path}: {place}{fault['msg']}. {again}") from None
    # An entry or an exit exists only while the demand uses it.
    if lost := [name for name in read.links if name not in network.link_index and ">" not in (name[:1], name[-1:])]:
        raise InputError(f"{path}: it was fitted to a network with the links {listing(lost)}. {again}")
    link = np.array([network.link_index.get(name, len(network)) for name in read.links], int)
    try:
        columns = np.full((5, len(network) + 1), np.nan)
        columns[:, link] = read.base_s, read.headway_s, read.friction_s, read.gap_s, read.cav_headway
        greens = np.array([(link[place], *rest) for place, *rest in read.greens], float).reshape(-1, GREEN_COLUMNS)
        anchors = sorted((_anchor(plan, link, network) for plan in read.plans), key=lambda anchor: anchor.penetration)
    except (ValueError, IndexError):
        raise InputError(f"{path}: its lists do not fit each other or the network. {again}") from None
    return QueueFit(
        QueueParameters(**dict(zip(PER_LINK, columns[:, :-1], strict=True)), greens=greens),
        tuple(anchors),
        read.speeds_apart,
        read.short_intervals,
    )


def _anchor(plan: _Plan, link: Ints, network: Network) -> Anchor:
    seconds = _table_of(dict(zip(link.tolist(), plan.offsets_s, strict=True)), len(network))
    routes = RouteSet.from_lists([[link[route].tolist()] for route in plan.routes])
    whole = routes.totals(np.arange(len(network) + 1) == len(network)) == 0
    choices = {}
    for name, rows in plan.classes.items():
        route, mode, begin_s, probability = np.array([row for row in rows if whole[row[0]]]).reshape(-1, 4).T
        taken = routes.take(route.astype(int))
        inner = np.setdiff1d(np.arange(len(taken.links)), taken.first_link)
        if (network.head[taken.links[inner - 1]] != network.tail[taken.links[inner]]).any():
            raise ValueError("a route has a gap")
        ends = network.tail[taken.links[taken.first_link[:-1]]], network.head[taken.links[taken.first_link[1:] - 1]]
        choices[name] = Choices(*ends, mode.astype(int), begin_s, probability, taken.first_link, taken.links)
    offsets = Offsets(plan.offset_begin_s, plan.offset_step_s, seconds.plain())
    chosen = routes.take(np.array(plan.vehicles)) if plan.vehicles and whole[plan.vehicles].all() else None
    exports = {seed: routes.take(np.array(each)) for seed, each in plan.exports.items() if each and whole[each].all()}
    return Anchor(plan.penetration, plan.problem, choices, offsets, plan.demand, chosen, exports, plan.members_seed)
