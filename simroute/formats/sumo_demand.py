"""SUMO's demand elements, read only as far as is needed to hand them to SUMO, and the zones of matrices."""

import math
import re
from dataclasses import dataclass

from simroute.errors import InputError
from simroute.formats.numbers import parse_number
from simroute.formats.xml_file import Element, document, element_text, elements_of, tag
from simroute.model.basics.units import HOUR
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE
from simroute.notes import warn

DAY_S = 86400.0
RATES = ("period", "vehsPerHour", "personsPerHour", "containersPerHour", "perHour", "probability")
ROUTED_CLASSES = frozenset(
    {"passenger", "private", "hov", "taxi", "vip", "evehicle", "motorcycle", "delivery", "truck", "trailer"}
    | {"ignoring", "authority", "army", "custom1", "custom2"}
)
VEHICLES = ("trip", "vehicle", "flow")
TRAVELLERS = ("person", "personFlow", "container", "containerFlow")
TIMING = ("depart", "begin", "end", "number", *RATES)

Span = tuple[float, float]
Weighted = list[tuple[str, float]]


@dataclass(frozen=True, eq=False)
class Entry:
    """A trip, vehicle or flow, and about how many vehicles it sends between which times, before any scale.

    One that waits for a person or a train has no time: its span is infinite.
    """

    element: Element
    begin_s: float
    end_s: float
    count: float = 1.0
    random: bool = False
    interval: Element | None = None

    @property
    def is_flow(self) -> bool:
        """Whether the entry is a flow, whose vehicles get numbered ids."""
        return self.element.tag.lower().endswith("flow")

    @property
    def type_id(self) -> str:
        """The id of its vType, or of its distribution of types."""
        return self.element.get("type", DEFAULT_TYPE)

    @property
    def has_route(self) -> bool:
        """Whether it comes with a route, where SUMO would otherwise find one."""
        return "route" in self.element.attrib or bool(self.element.children("route", "routeDistribution"))


def in_interval(interval: Element | None, content: str) -> str:
    """Wrap XML in its interval element, if it has one."""
    return content if interval is None else tag("interval", interval.attrib, content)


def read_entry(element: Element, run: Span, interval: Element | None = None) -> Entry:
    """Read a demand element. A flow takes a missing begin or end from its `interval` or the `run`, if SUMO would."""
    key = "begin" if element.tag.lower().endswith("flow") else "depart"
    if element.get(key) in ("triggered", "containerTriggered", "split"):
        return Entry(element, math.inf, math.inf)
    default = run if interval is None else (interval.time("begin", run[0]), interval.time("end", run[1]))
    if element.get(key) in ("begin", "now") or (key == "begin" and key not in element.attrib):
        element.set(key, str(run[0] if key in element.attrib else default[0]))
    begin = element.time(key)
    if key == "depart":
        return Entry(element, begin, begin)
    rate = next((name for name in RATES if name in element.attrib), None)
    if "end" not in element.attrib and not (rate and "number" in element.attrib):
        if math.isinf(default[1]):
            warn(f"{element.place}: the flow has no end, so it runs for 24 hours, as in SUMO.")
        element.set("end", str(begin + DAY_S if math.isinf(default[1]) else max(default[1], begin)))
    if (end := element.time("end", math.inf)) < begin:
        raise InputError(f"{element.place}: the flow ends before it begins")
    if rate is None:
        return Entry(element, begin, end, element.number("number"), interval=interval)
    poisson = re.fullmatch(r"exp\((.*)\)", element.need(rate))
    if poisson or rate == "probability":
        per_second = parse_number(poisson[1], element.place) if poisson else element.number(rate)
    else:
        per_second = 1 / max(element.time(rate), 1e-12) if rate == "period" else element.number(rate) / HOUR
    if per_second < 1e-12:
        return Entry(element, begin, begin, 0.0)
    if math.isinf(end):
        end = max(min(default[1], begin + element.number("number") / per_second), begin)
    count = min((end - begin) * per_second, element.number("number", math.inf))
    return Entry(element, begin, end, count, bool(poisson) or rate == "probability", interval)


def demand_until(content: bytes, run: Span) -> bytes:
    """Cut a route file or additional file, so that nobody departs from the end of the `run` on."""
    root, *elements = elements_of(content)

    def due(element: Element, interval: Element | None = None) -> str:
        if element.tag == "interval":
            return in_interval(element, "".join(due(child, element) for child in element.children()))
        if element.tag not in (*VEHICLES, *TRAVELLERS):
            return element_text(element)
        entry, given = read_entry(element, run, interval), element.attrib
        if run[1] <= entry.begin_s < math.inf:
            return ""
        if run[1] <= entry.end_s < math.inf:
            if not given.keys() & {*RATES}:  # SUMO spaces a number of vehicles in whole milliseconds
                given["period"] = f"{round(1000 * (entry.end_s - entry.begin_s)) // max(entry.count, 1) / 1000:.3f}"
            given["end"] = f"{run[1]:.3f}"
            given.pop("number", None)
        return element_text(element)

    return document(root.tag, filter(None, map(due, elements)))


def read_zone(taz: Element) -> tuple[Weighted, Weighted]:
    """Read a zone's sources and sinks, weighted as in od2trips."""
    both = [(edge, 1.0) for edge in taz.get("edges", "").split()]
    sources, sinks = (
        both + [(child.need("id"), child.number("weight", 1.0)) for child in taz.children(tag)]
        for tag in ("tazSource", "tazSink")
    )
    return sources, sinks


def rerouting_device(has: bool) -> str:
    """Return the XML parameter that gives a vehicle SUMO's rerouting device, or denies it one."""
    return tag("param", {"key": "has.rerouting.device", "value": str(has).lower()})
