"""The vehicles that a scenario's demand comes to, as sumo itself loads them.

sumo runs through the period with no vehicle allowed to enter, and saves its state. That holds every vehicle with its
id, type, departure and ends, after scales and offsets, which duarouter would not apply as sumo does.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from simroute.errors import InputError
from simroute.formats.sumo_demand import DAY_S, ROUTED_CLASSES, TIMING, Entry, Span, in_interval
from simroute.formats.sumo_state import Loaded, VehicleType, read_state
from simroute.formats.xml_file import document, element_text, is_true, tag
from simroute.importing.sumo.asking_sumo import run_sumo
from simroute.importing.sumo.files import Cell, SumoFiles
from simroute.importing.sumo.staging import Configuration
from simroute.model.basics.limits import check_limit
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE

ENDS = frozenset(end + kind for end in ("from", "to") for kind in ("", "Taz", "Junction", "XY", "LonLat"))
MATRIX_ATTRIBUTES = {"departLane": "best", "departSpeed": "max"}
_FIXES_ROUTE = ("line", "departEdge", "arrivalEdge", "viaJunctions", "viaXY", "viaLonLat")
SHAPES_DEMAND = re.compile(r"junction-taz|mapmatch.*|weight.*|default\..*|no-internal-links|phemlight.*")
_SOURCE = "simroute.source"
# Of a random flow or a matrix SUMO loads at most this many vehicles, which stand for the types and ends of all.
_SAMPLE = 1000
# Every step looks at every waiting vehicle. Longer steps change only the order of SUMO's random draws.
_MOST_STEPS, _MOST_LOOKS = 10_000, 2_000_000


@dataclass(frozen=True, eq=False)
class Request:
    """The vehicles of one entry, or of one type in one cell of a matrix.

    Attributes
    ----------
    window
        Where they leave at random: between which times. `members` are then a sample, which stands for `count` vehicles.
    weights
        For a cell: the weight of each member, which is one choice of source and sink.
    """

    name: str
    source: Entry | Cell
    members: list[Loaded]
    count: float
    window: Span | None = None
    weights: list[float] | None = None


class Resolved(NamedTuple):
    """The demand as SUMO loaded it.

    Attributes
    ----------
    requests
        The vehicles of each entry and cell, in the order of the files.
    lost
        The vehicles for which it finds no route.
    in_own_steps
        Whether it took the scenario's own steps, and so drew the vehicles of flows in the order that a run does.
    """

    requests: list[Request]
    lost: set[str]
    in_own_steps: bool


def why_route_is_fixed(entry: Entry, files: SumoFiles) -> str:
    """Say what binds an entry to its route, other than its stops, or return "" if nothing does."""
    if entry.element.get("id") in files.awaited:
        return "with a passenger"
    return next((f"with {name}" for name in _FIXES_ROUTE if name in entry.element.attrib), "")


def resolve_demand(files: SumoFiles) -> Resolved:
    """Have SUMO load the demand. It reads the files as in a run, so that it makes the same random draws."""
    configuration, (begin_s, end_s) = files.configuration, files.configuration.run
    entries = [_within(entry, begin_s, end_s) for entry in files.entries]
    type_bounds = cache(partial(_type_bounds, files))
    texts = {entry: in_interval(entry.interval, element_text(entry.element)) for entry in files.travellers}
    count, last_s = 0.0, begin_s
    for number, (stated, entry) in enumerate(zip(files.entries, entries, strict=True)):
        is_car, least, most = type_bounds(entry.type_id)
        if entry.count > 0:
            count, last_s = count + entry.count * most, max(last_s, entry.end_s)
            check_limit("vehicles", count, entry.element.place)
            check_limit("days from the begin to a departure", (last_s - begin_s) // DAY_S, entry.element.place)
        if entry.count > 0 or not entry.random:
            timing = _sample(entry.begin_s, entry.count * least, least) if entry.random else {}
            texts[stated] = _entry_text(entry, timing, files, is_car, number)
    matrix_types, samples = sorted({cell.vehicle_type for cell in files.cells}), []
    for kind in matrix_types:
        _, least, most = type_bounds(kind)
        check_limit("vehicles", most, configuration.source)
        size = _SAMPLE if kind in files.types and files.types[kind].tag != "vType" else 1
        content = tag("route", {"edges": next(iter(files.net.edges))}) + _source_parameter(f"type {kind}")
        samples.append(tag("flow", {"id": f"{_SOURCE}.{kind}", "type": kind} | _sample(begin_s, size, least), content))
    span_s = last_s - begin_s + configuration.offset_s
    stride = _stride(configuration, count, span_s)
    state, log = _load(files, texts, samples, stride, span_s)
    loaded: dict[str, list[Loaded]] = {}
    for source, vehicle in read_state(state, _SOURCE, _embedded_routes(files.entries)):
        loaded.setdefault(source, []).append(vehicle)
    requests = []
    for number, entry in enumerate(entries):
        members = sorted(loaded.get(str(number), []), key=lambda vehicle: vehicle.depart_s)
        if entry.random:
            if len({vehicle.type.scale for vehicle in members}) > 1:
                raise InputError(
                    f"{entry.element.place}: this random flow's types differ in scale. Give each its own flow"
                )
            expected = entry.count * sum(_vehicles_by_type(members, configuration.scale).values())
            requests.append(Request(entry.element.need("id"), entry, members, expected, (entry.begin_s, entry.end_s)))
        else:
            # A long step can carry a flow past its end.
            latest_s = entry.end_s + configuration.offset_s + configuration.step_s
            members = [vehicle for vehicle in members if vehicle.depart_s < min(end_s, latest_s)]
            requests.append(Request(entry.element.need("id"), entry, members, len(members)))
    mixes = {kind: _vehicles_by_type(loaded.get(f"type {kind}", []), configuration.scale) for kind in matrix_types}
    for cell in files.cells:
        name = re.sub(r"[^\w.#-]", "_", f"{cell.zones[0]}-{cell.zones[1]}-{cell.window[0]:.0f}")
        for vehicle_type, factor in mixes[cell.vehicle_type].items():
            members = [Loaded("", cell.window[0], vehicle_type, ends, vehicle_type.is_taxi) for ends in cell.ends]
            requests.append(Request(name, cell, members, cell.count * factor, cell.window, list(cell.ends.values())))
    late = {entry.element.need("id") for entry in entries if not entry.count}
    lost = {name for name in re.findall(r"No route for vehicle '(.*)' found", log) if name not in late}
    return Resolved(requests, lost, stride == 1)


def _embedded_routes(entries: list[Entry]) -> dict[str, tuple[str, ...]]:
    """Return the routes of flows' own distributions by SUMO's ids. A state lacks them once the flow has ended."""
    return {
        f"!{entry.element.need('id')}#{number}": tuple(route.get("edges", "").split())
        for entry in entries
        for number, route in enumerate(entry.element.iterfind("routeDistribution/route") if entry.is_flow else ())
    }


def _type_bounds(files: SumoFiles, name: str) -> tuple[bool, float, float]:
    """Return what is sure before SUMO resolves a type: whether it is one to route, and the bounds of its scale."""
    parts = list(files.types[name].iter()) if name in files.types else []
    plain = name == DEFAULT_TYPE or bool(parts)
    plain &= not any({"refId", "vTypes"} & part.attrib.keys() for part in parts)
    kinds = [kind for kind in files.types.values() if kind.tag == "vType" and (kind in parts or not plain)]
    scales = [files.configuration.scale * scale for scale in [kind.number("scale", 1.0) for kind in kinds] or [1.0]]
    is_car = plain and {kind.get("vClass", "passenger") for kind in kinds} <= ROUTED_CLASSES
    return is_car, max(min(filter(None, scales), default=1.0), 1e-6), max(scales)


def _sample(at_s: float, vehicles: float, scale: float) -> dict[str, str]:
    """Return the timing of a flow that has about this many vehicles once SUMO has scaled it, and at least one."""
    return {"begin": str(at_s), "end": str(at_s), "number": str(math.ceil(min(math.ceil(vehicles), _SAMPLE) / scale))}


def _within(entry: Entry, begin_s: float, end_s: float) -> Entry:
    """Return the part of an entry that is due between these times."""
    first, last = max(entry.begin_s, begin_s), min(entry.end_s, end_s)
    if first > last or first >= end_s:
        return replace(entry, count=0.0)
    share = (last - first) / (entry.end_s - entry.begin_s) if entry.end_s > entry.begin_s else 1.0
    return replace(entry, begin_s=first, end_s=last, count=entry.count * share)


def _source_parameter(source: object) -> str:
    return tag("param", {"key": _SOURCE, "value": source})


def _entry_text(entry: Entry, timing: dict[str, str], files: SumoFiles, is_car: bool, number: int) -> str:
    element = entry.element
    name, given, content = element.tag, dict(element.attrib), "".join(map(element_text, element))
    if timing:
        given = {key: value for key, value in given.items() if key not in TIMING} | timing
    if not is_true(files.staging.options.get("device.rerouting.with-taz", "")):
        for end in given.keys() & {"from", "to"}:
            given.pop(f"{end}Taz", None)
    ends = {given.get("from"), given.get("to")} & files.net.edges.keys()
    known = len(ends) == 2 == len(ENDS & given.keys()) and not entry.has_route
    if known and is_car and element.find("stop") is None and not why_route_is_fixed(entry, files):
        # Its ends are all that is needed, so SUMO is spared the search for a route.
        edges = " ".join([given.pop("from"), given.pop("via", ""), given.pop("to")])
        name, content = "flow" if entry.is_flow else "vehicle", tag("route", {"edges": edges}) + content
    if math.isinf(entry.begin_s):  # it has no departure to read
        return in_interval(entry.interval, element_text(element))
    return in_interval(entry.interval, tag(name, given, content + _source_parameter(number)))


def _stride(configuration: Configuration, count: float, span_s: float) -> int:
    """Return how many of the scenario's steps SUMO takes at once while it loads the demand."""
    stride = max(math.ceil(span_s / configuration.step_s / min(_MOST_STEPS, 10 + _MOST_LOOKS / max(count, 1))), 1)
    if configuration.offset_s:  # SUMO rounds each offset to whole steps
        stride = min(stride, max(int(configuration.offset_s / configuration.step_s / 20), 1))
    return stride


def _load(
    files: SumoFiles, texts: Mapping[Entry, str], samples: list[str], stride: int, span_s: float
) -> tuple[bytes, str]:
    """Run SUMO until all vehicles are due, and return its saved state and its log."""
    configuration, staging = files.configuration, files.staging
    # A closure can move the ends of a trip between zones. In longer steps it would begin at the wrong time.
    closing = [element for element in files.definitions if element.tag == "rerouter" and stride == 1]
    loaded_at_once, inputs = list(map(element_text, files.named_by_demand + closing)), dict[str, bytes]()
    for source in files.sources:
        demand = [texts[entry] for _, entry in source.by_departure if entry in texts]
        if source.is_route_file:
            inputs[f"demand{len(inputs)}.xml"] = document("routes", demand)
        else:
            loaded_at_once += demand
    inputs["samples.xml"] = document("routes", samples)
    step_s = stride * configuration.step_s
    saved_s = configuration.begin_s + (math.ceil(span_s / step_s) + 2) * step_s
    times = {"begin": configuration.begin_s, "step-length": step_s, "save-state.times": saved_s}
    options = {name: value for name, value in staging.options.items() if SHAPES_DEMAND.fullmatch(name)}
    options["route-steps"] = staging.options_for_export.get("route-steps", "200")
    options |= {name: f"{value:.3f}" for name, value in (times | {"end": saved_s + step_s}).items()}
    options |= configuration.demand_options | {
        "seed": str(configuration.seed),
        "additional-files": "definitions.xml",
        "route-files": ",".join(inputs),
        "save-state.files": "state.xml",
        "save-state.precision": "3",
        "max-num-vehicles": "0",
        "max-num-persons": "0",
        "ignore-route-errors": "true",
        "tls.all-off": "true",
        "error-log": "log.txt",
        # Each trip is routed once, on empty roads. With with-taz SUMO does not try it out, and drop it, beforehand.
        "device.rerouting.pre-period": "1e11",
        "device.rerouting.adaptation-interval": "0",
        "device.rerouting.with-taz": "true",
    }
    inputs["definitions.xml"] = document("additional", loaded_at_once)
    state, log = run_sumo(files, options, inputs, "state.xml", "log.txt")
    return state, log.decode(errors="replace")


def _vehicles_by_type(sample: list[Loaded], scale: float) -> dict[VehicleType, float]:
    """Return how many vehicles of each type SUMO makes for one vehicle in the files."""
    counts = Counter(vehicle.type for vehicle in sample)
    return {kind: scale * kind.scale * count / len(sample) for kind, count in counts.items()}
