"""The edges that each vehicle drove and when it left them, from SUMO's route output."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from simroute.formats.sumo_output import records
from simroute.microsim.policies.roads import still_to_pass
from simroute.microsim.trip_ends import TripEnds
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.measurement import Fate
from simroute.model.vehicles.trips import Trips

ROUTE_OUTPUT = "vehroutes.xml"


@dataclass(frozen=True, eq=False)
class ExitTimes:
    """A run's exit times. Per vehicle: its index in the `distinct` edge sequences, and its entry and exit times.

    `stops` has the vehicle, the begin and the end of each stop that was made.
    """

    distinct: list[str]
    sequence: Ints
    moments: list[Floats]
    wait_s: Floats
    rerouted: Flags
    stops: list[tuple[int, float, float]]


def read_exit_times(folder: Path, demand: Trips, assigned: Mapping[str, str], trips: TripEnds) -> ExitTimes:
    """Read a finished run's exit times. A vehicle that SUMO did not report has its `assigned` edges.

    A vehicle that arrived without passing its via points is marked in `trips` as sent elsewhere.
    """
    ids, stops = demand.ids, list[tuple[int, float, float]]()
    index = {ids[vehicle]: vehicle for vehicle in np.flatnonzero(trips.fate != Fate.NEVER_INSERTED).tolist()}
    wait_s = np.where(trips.fate == Fate.DISCARDED, trips.patience_s, np.maximum(trips.end_s - trips.depart_s, 0))
    sequence, rerouted = np.full(len(ids), -1), np.zeros(len(ids), bool)
    moments: list[Floats] = [np.zeros(0)] * len(ids)
    distinct: dict[str, int] = {}

    @cache
    def roads(edges: str) -> str:
        return " ".join([edge for edge in edges.split() if edge[0] != ":"])

    for driven in records(folder / ROUTE_OUTPUT, "vehicle", "route"):
        if (vehicle := index.get(driven["id"])) is None or "exitTimes" not in driven:
            continue
        edges, planned = driven["edges"], assigned[driven["id"]]
        if trips.finished[vehicle] and (via := demand.elements[vehicle].via) and still_to_pass(via, edges.split()):
            trips.fate[vehicle], trips.finished[vehicle] = Fate.SENT_ELSEWHERE, False
        if "stops" in driven:
            spans_s = np.array(driven["stops"].split(), float).reshape(-1, 2).tolist()
            stops += [(vehicle, begin, end if end >= 0 else trips.end_s) for begin, end in spans_s if begin >= 0]
        reported = np.array([driven["depart"], *driven["exitTimes"].split()], float)
        moments[vehicle] = _moments(reported, edges.count(" ") + 1, trips, vehicle)
        sequence[vehicle] = distinct.setdefault(edges, len(distinct))
        wait_s[vehicle] = reported[0] - trips.depart_s[vehicle]
        rerouted[vehicle] = edges != planned and roads(edges) != planned
    for vehicle in np.flatnonzero(sequence < 0).tolist():
        sequence[vehicle] = distinct.setdefault(assigned[ids[vehicle]], len(distinct))
        last_s = trips.depart_s[vehicle] if trips.finished[vehicle] else trips.gone_s[vehicle]
        moments[vehicle] = np.array([last_s if np.isfinite(last_s) else max(trips.end_s, trips.depart_s[vehicle])])
    return ExitTimes(list(distinct), sequence, moments, wait_s, rerouted, stops)


def _moments(reported: Floats, edges: int, trips: TripEnds, vehicle: int) -> Floats:
    """Return when a vehicle entered, and left each edge so far. A trip that was cut short ends at that moment."""
    gone_s = trips.gone_s[vehicle]
    if trips.finished[vehicle]:
        is_timed = len(reported) == edges + 1 and not trips.jumped[vehicle]
        return reported[reported >= 0] if is_timed else np.append(reported[0], np.full(edges, gone_s))
    moments = reported[: edges + 1]
    moments = moments[moments >= 0]
    if np.isfinite(gone_s):
        return np.append(moments[moments < gone_s][:edges], gone_s)
    return np.append(moments, max(trips.end_s, trips.depart_s[vehicle]))[: edges + 1]
