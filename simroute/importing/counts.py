"""From files of counts to `Counts` on a scenario's links."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from simroute.errors import InputError, listing, suggest
from simroute.formats.counts import LOOP, LOOP_TAGS, ROAD, TURN, CountRow, read_count_rows
from simroute.formats.numbers import plain_id
from simroute.formats.reading import reading_tables
from simroute.formats.text import code_page
from simroute.formats.xml_file import Element, elements_of
from simroute.model.basics.units import HOUR
from simroute.model.observed.counts import Counts
from simroute.model.options.inputs import PathLike
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import SumoScenario, turn_id
from simroute.notes import warn

CountFiles = PathLike | Sequence[PathLike]


def paths_of(files: CountFiles | None) -> list[Path]:
    """Return one file, several or none as a list."""
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files or ())]


def read_counts(files: CountFiles, scenario: Scenario) -> Counts:
    """Read files of counts, and check each against the scenario's roads and its period."""
    if not (paths := paths_of(files)):
        raise InputError("counts: give at least one file")
    with code_page(scenario.encoding), reading_tables():
        read = [read_count_rows(path) for path in paths]
    rows, loops = [row for rows, _ in read for row in rows], [loop for _, loops in read for loop in loops]
    world = None if scenario.world is None or scenario.world.from_table else scenario.world
    rows = [row for row in rows if row.kind != LOOP] + list(_on_roads(rows, loops, world))
    if not rows:
        raise InputError(f"{listing(map(str, paths))}: there is no count that covers a whole road")
    between = {} if world else _links_between(scenario)
    links = [_link(row, scenario, between) for row in rows]
    whole_s = world.demand_period_s if world else (0.0, HOUR)
    periods = [row.period_s or whole_s for row in rows]
    for row in rows:
        _check_period(row, world, drains=scenario.settings.drain)
    _check_once(rows, links, periods)
    counted = [_vehicles(row, (end_s - begin_s) / HOUR) for row, (begin_s, end_s) in zip(rows, periods, strict=True)]
    begin_s, end_s = np.array(periods).T
    return Counts(np.array(links), begin_s, end_s, np.array(counted), np.array([not row.period_s for row in rows]))


def _links_between(scenario: Scenario) -> dict[tuple[str, ...], list[int]]:
    network, between = scenario.network, defaultdict[tuple[str, ...], list[int]](list)
    for link, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        between[tuple(network.node_ids[node] for node in ends)].append(link)
    return between


def _link(row: CountRow, scenario: Scenario, between: dict[tuple[str, ...], list[int]]) -> int:
    """Find a count's link. In a link table, which has the links `between` its nodes, two ends name a link."""
    index = scenario.network.link_index
    if row.kind == TURN and between:
        first, last = map(plain_id, row.names)
        if len(links := between.get((first, last), [])) != 1:
            cause = "several links. Give the link's id" if links else "no link"
            raise InputError(f"{row.place}: from node '{first}' to '{last}' the network has {cause}")
        return links[0]
    names = [name if name in index else plain_id(name) for name in row.names]
    for name in (name for name in names if name not in index):
        roads = (link for link in index if ">" not in link)
        raise InputError(
            f"{row.place}: the network has no {'link' if between else 'edge'} '{name}'. {suggest(name, roads)}"
        )
    if row.kind == TURN and turn_id(*names) not in index:
        raise InputError(f"{row.place}: no car can turn from edge '{names[0]}' to '{names[1]}'")
    return index[turn_id(*names) if row.kind == TURN else names[0]]


def _check_period(row: CountRow, world: SumoScenario | None, *, drains: bool) -> None:
    if row.period_s is None:
        return
    begin_s, end_s = row.period_s
    if end_s <= begin_s:
        raise InputError(f"{row.place}: its period must end after it begins")
    if world is None:
        return
    first_s, last_s = float(world.trips.earliest_s.min()), float(world.trips.latest_s.max())
    # The last trips are on the road for some time after they leave.
    cleared_s = last_s + min(max(4 * (last_s - first_s), HOUR / 2), HOUR)
    is_beyond_traffic = row.value > 0 and (end_s <= first_s or end_s > cleared_s)
    stop_s = math.inf if world.end_s is None or drains else world.end_s
    if begin_s < world.begin_s or end_s > stop_s or is_beyond_traffic:
        until = f"{stop_s:,.0f} s" if stop_s < math.inf else "the last arrival"
        raise InputError(
            f"{row.place}: its period, {begin_s:,.0f} to {end_s:,.0f} s, reaches outside the scenario, which runs from "
            f"{world.begin_s:,.0f} s to {until}, with departures from {first_s:,.0f} to {last_s:,.0f} s. Give the "
            "periods in the simulation's time, and a demand that lasts as long as they do"
        )
    if row.value > 0 and begin_s < last_s < end_s - HOUR / 2:
        warn(
            f"Some counts go on until {end_s:,.0f} s, but the departures end at {last_s:,.0f} s. All the counted "
            "vehicles are taken to leave by then."
        )


def _check_once(rows: Sequence[CountRow], links: Sequence[int], periods: Sequence[tuple[float, float]]) -> None:
    first: dict[tuple[int, tuple[float, float]], CountRow] = {}
    for row, link, period_s in zip(rows, links, periods, strict=True):
        if (other := first.setdefault((link, period_s), row)) is not row:
            raise InputError(
                f"{row.place}: '{turn_id(*row.names) if row.kind == TURN else row.names[0]}' has a count for the same "
                f"period already ({other.place}). Add them up, or give each its begin and end"
            )


def _vehicles(row: CountRow, hours: float) -> float:
    if row.is_hourly is None and not math.isclose(hours, 1, rel_tol=0.01):
        raise InputError(
            f"{row.place}: a 'flow' over {60 * hours:.3g} minutes may be vehicles, or vehicles an hour. Call the "
            "column 'count' or 'veh/h'"
        )
    return row.value * (hours if row.is_hourly else 1.0)


def _on_roads(rows: Sequence[CountRow], loops: Sequence[Element], world: SumoScenario | None) -> Iterator[CountRow]:
    """Add up the induction loops across each road. Those along one lane see the same vehicles, and are averaged."""
    if not (rows := [row for row in rows if row.kind == LOOP]):
        return
    if world is None:
        raise InputError(f"{rows[0].place}: induction loops lie on SUMO's lanes, and a link table has none")
    defined = (e for text in world.definitions for e in elements_of(text))
    lane_of = {loop.need("id"): loop.need("lane") for loop in (*defined, *loops) if loop.tag in LOOP_TAGS}
    seen = defaultdict[tuple[str, object], dict[str, list[CountRow]]](dict)
    for row in rows:
        if (lane := lane_of.get(row.names[0])) is None:
            raise InputError(f"{row.place}: no file defines this loop. Give its additional file as --counts too")
        seen[lane.rpartition("_")[0], row.period_s].setdefault(lane, []).append(row)
    partial = {edge for (edge, _), lanes in seen.items() if world.car_lanes.get(edge, frozenset()) - lanes.keys()}
    if partial:
        warn(f"The loops on {listing(sorted(partial))} miss a lane that cars may use, so their counts are left out.")
    for (edge, _), lanes in seen.items():
        if edge not in partial:
            vehicles = sum(fmean(row.value for row in along) for along in lanes.values())
            yield next(iter(lanes.values()))[0]._replace(kind=ROAD, names=(edge,), value=vehicles)
