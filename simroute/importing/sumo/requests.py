"""The vehicles that a scenario's demand comes to, as sumo itself loads them.

sumo runs through the period with no vehicle allowed to enter, and saves its state. That holds every vehicle with its
id, type, departure and ends, after scales and offsets, which duarouter would not apply as sumo does.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, partial

from simroute.formats.sumo_demand import TIMING, Entry, Span, inside
from simroute.formats.sumo_state import Loaded, VehicleType, is_true, read_state
from simroute.formats.xml_file import document, element_text, tag
from simroute.importing.sumo.asking_sumo import run_sumo
from simroute.importing.sumo.files import Cell, SumoFiles
from simroute.model.basics.limits import check_limit
from simroute.notes import warn

ROUTED_CLASSES = frozenset(
    {"passenger", "private", "hov", "taxi", "vip", "evehicle", "motorcycle", "delivery", "truck", "trailer"}
    | {"ignoring", "authority", "army", "custom1", "custom2"}
)
ENDS = frozenset(end + kind for end in ("from", "to") for kind in ("", "Taz", "Junction", "XY", "LonLat"))
MATRIX_ATTRIBUTES = {"departLane": "best", "departSpeed": "max"}
_TIED_TO_ITS_ROUTE = ("line", "departEdge", "arrivalEdge", "viaJunctions", "viaXY", "viaLonLat")
_NAMED_BY_DEMAND = re.compile(r"vType.*|route.*|taz|.*Stop|parkingArea|chargingStation|overheadWireSegment|preference")
_SHAPES_DEMAND = re.compile(r"junction-taz|mapmatch.*|weight.*|default\..*|no-internal-links|phemlight.*")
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


def tie_of(entry: Entry, files: SumoFiles) -> str:
    """What binds an entry to its route, if anything does, other than its stops."""
    if entry.element.get("id") in files.awaited:
        return "with a passenger"
    return next((f"with {name}" for name in _TIED_TO_ITS_ROUTE if name in entry.element.attrib), "")


def resolve(files: SumoFiles) -> tuple[list[Request], set[str]]:
    """The requests in the order of the files, and the vehicles for which SUMO finds no route."""
    configuration, (begin_s, end_s) = files.configuration, files.configuration.run
    entries = [_within(entry, begin_s, end_s) for entry in files.entries]
    outline = cache(partial(_outline, files))
    texts: list[tuple[float, str]] = []
    count, last_s = 0.0, begin_s
    for number, entry in enumerate(entries):
        is_car, least, most = outline(entry.element.get("type", "DEFAULT_VEHTYPE"))
        if entry.count > 0:
            count, last_s = count + entry.count * most, max(last_s, entry.end_s)
            check_limit("vehicles", count, entry.element.place)
            timing = _sample(entry.begin_s, entry.count * least, least) if entry.random else {}
            first_s = (entry if entry.random else files.entries[number]).begin_s
            texts.append((first_s, _handed_over(entry, timing, files, is_car, _marked(number))))
    matrix_types = sorted({cell.vehicle_type for cell in files.cells})
    for kind in matrix_types:
        _, least, most = outline(kind)
        check_limit("vehicles", most, configuration.source)
        size = _SAMPLE if kind in files.types and files.types[kind].tag != "vType" else 1
        content = tag("route", {"edges": next(iter(files.net.edges))}) + _marked(f"type {kind}")
        flow = {"id": f"{_SOURCE}.{kind}", "type": kind} | _sample(begin_s, size, least)
        texts.append((begin_s, tag("flow", flow, content)))
    demand = [text for _, text in sorted(texts, key=lambda item: item[0])]
    state, log = _load(files, demand, count, last_s - begin_s + configuration.offset_s)
    loaded: dict[str, list[Loaded]] = {}
    for source, vehicle in read_state(state, _SOURCE):
        loaded.setdefault(source, []).append(vehicle)
    requests = []
    for number, entry in enumerate(entries):
        members = sorted(loaded.get(str(number), []), key=lambda vehicle: vehicle.depart_s)
        if entry.random:
            if len({vehicle.type.scale for vehicle in members}) > 1:
                warn(f"{entry.element.place}: its types differ in scale. The mean scale applies to all of them.")
            expected, window = (
                entry.count * sum(_mix(members, configuration.scale).values()),
                (entry.begin_s, entry.end_s),
            )
            requests.append(Request(entry.element.need("id"), entry, members, expected, window))
        else:
            # A long step can carry a flow past its end.
            latest_s = entry.end_s + configuration.offset_s + configuration.step_s
            members = [vehicle for vehicle in members if vehicle.depart_s < min(end_s, latest_s)]
            requests.append(Request(entry.element.need("id"), entry, members, len(members)))
    mixes = {kind: _mix(loaded.get(f"type {kind}", []), configuration.scale) for kind in matrix_types}
    for cell in files.cells:
        name = re.sub(r"[^\w.#-]", "_", f"{cell.zones[0]}-{cell.zones[1]}-{cell.window[0]:.0f}")
        for vehicle_type, factor in mixes[cell.vehicle_type].items():
            members = [Loaded("", cell.window[0], vehicle_type, way, vehicle_type.is_taxi) for way in cell.ways]
            requests.append(Request(name, cell, members, cell.count * factor, cell.window, list(cell.ways.values())))
    return requests, set(re.findall(r"No route for vehicle '(.*)' found", log))


def _outline(files: SumoFiles, name: str) -> tuple[bool, float, float]:
    """What is sure of a type before SUMO resolves it: whether it is one to route, and the bounds of its scale."""
    parts = list(files.types[name].iter()) if name in files.types else []
    plain = name == "DEFAULT_VEHTYPE" or bool(parts)
    plain &= not any({"refId", "vTypes"} & part.attrib.keys() for part in parts)
    kinds = [kind for kind in files.types.values() if kind.tag == "vType" and (kind in parts or not plain)]
    scales = [files.configuration.scale * scale for scale in [kind.number("scale", 1.0) for kind in kinds] or [1.0]]
    is_car = plain and {kind.get("vClass", "passenger") for kind in kinds} <= ROUTED_CLASSES
    return is_car, max(min(filter(None, scales), default=1.0), 1e-6), max(scales)


def _sample(at_s: float, vehicles: float, scale: float) -> dict[str, str]:
    """The timing of a flow that has about this many vehicles once SUMO has scaled it, and at least one."""
    return {"begin": str(at_s), "end": str(at_s), "number": str(math.ceil(min(math.ceil(vehicles), _SAMPLE) / scale))}


def _within(entry: Entry, begin_s: float, end_s: float) -> Entry:
    """The part of an entry that is due between these times."""
    first, last = max(entry.begin_s, begin_s), min(entry.end_s, end_s)
    if first > last or first >= end_s:
        return replace(entry, count=0.0)
    share = (last - first) / (entry.end_s - entry.begin_s) if entry.end_s > entry.begin_s else 1.0
    return replace(entry, begin_s=first, end_s=last, count=entry.count * share)


def _marked(source: object) -> str:
    return tag("param", {"key": _SOURCE, "value": source})


def _handed_over(entry: Entry, timing: dict[str, str], files: SumoFiles, is_car: bool, mark: str) -> str:
    element = entry.element
    name, given, content = element.tag, dict(element.attrib), "".join(map(element_text, element))
    if timing:
        given = {key: value for key, value in given.items() if key not in TIMING} | timing
    if not is_true(files.staging.options.get("device.rerouting.with-taz", "")):
        for end in given.keys() & {"from", "to"}:
            given.pop(f"{end}Taz", None)
    ends = {given.get("from"), given.get("to")} & files.net.edges.keys()
    known = len(ends) == 2 == len(ENDS & given.keys()) and not entry.has_route
    if known and is_car and element.find("stop") is None and not tie_of(entry, files):
        # Its ends are all that is needed, so SUMO is spared the search for a route.
        edges = " ".join([given.pop("from"), given.pop("via", ""), given.pop("to")])
        name, content = "flow" if entry.is_flow else "vehicle", tag("route", {"edges": edges}) + content
    return inside(entry.interval, tag(name, given, content + mark))


def _load(files: SumoFiles, demand: list[str], count: float, span_s: float) -> tuple[bytes, str]:
    """SUMO's state once all are due, and its log."""
    configuration, staging = files.configuration, files.staging
    stride = max(math.ceil(span_s / configuration.step_s / min(_MOST_STEPS, 10 + _MOST_LOOKS / max(count, 1))), 1)
    if configuration.offset_s:  # SUMO rounds each offset to whole steps
        stride = min(stride, max(int(configuration.offset_s / configuration.step_s / 20), 1))
    step_s = stride * configuration.step_s
    saved_s = configuration.begin_s + (math.ceil(span_s / step_s) + 2) * step_s
    times = {"begin": configuration.begin_s, "step-length": step_s, "save-state.times": saved_s}
    options = {name: value for name, value in staging.options.items() if _SHAPES_DEMAND.fullmatch(name)}
    options |= {name: f"{value:.3f}" for name, value in (times | {"end": saved_s + step_s}).items()}
    options |= configuration.demand_options | {
        "additional-files": "definitions.xml",
        "route-files": "demand.xml",
        "save-state.files": "state.xml",
        "save-state.precision": "3",
        "max-num-vehicles": "0",
        "ignore-route-errors": "true",
        "tls.all-off": "true",
        "error-log": "log.txt",
        # Each trip is routed once, on empty roads. With with-taz SUMO does not try it out, and drop it, beforehand.
        "device.rerouting.pre-period": "1e11",
        "device.rerouting.adaptation-interval": "0",
        "device.rerouting.with-taz": "true",
    }
    # A closure can move the ends of a trip between zones. In longer steps it would begin at the wrong time.
    needed = [
        e for e in files.definitions if _NAMED_BY_DEMAND.fullmatch(e.tag) or (e.tag == "rerouter" and stride == 1)
    ]
    named = list(map(element_text, needed))
    inputs = {"definitions.xml": document("additional", named), "demand.xml": document("routes", demand)}
    state, log = run_sumo(files, options, inputs, "state.xml", "log.txt")
    return state, log.decode(errors="replace")


def _mix(sample: list[Loaded], scale: float) -> dict[VehicleType, float]:
    """The vehicles of each type for one in the files."""
    counts = Counter(vehicle.type for vehicle in sample)
    return {kind: scale * kind.scale * count / len(sample) for kind, count in counts.items()}
