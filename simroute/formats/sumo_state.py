"""SUMO's saved states: the vehicles that it has loaded, with their types and routes resolved."""

import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

from simroute.formats.xml_file import element_text, is_true
from simroute.model.roads.speeds import CAR_TOP_SPEED, SLOWEST, mean_factor
from simroute.model.vehicles.vehicle_types import DEFAULT_CAR, DEFAULT_TYPE

# A state leaves out what a class implies. All other classes on a road are taken to be as long as a car.
_LENGTH_M = {"bus": 12.0, "coach": 14.0, "truck": 7.1, "trailer": 16.5, "delivery": 6.5, "motorcycle": 2.2}
_TOP_KMH = {
    "truck": 130,
    "trailer": 130,
    "bus": 100,
    "coach": 100,
    "moped": 60,
    "bicycle": 50,
    "scooter": 25,
    "tram": 80,
}
_DESIRED_KMH = {"bicycle": 20, "scooter": 20}


class Kind(NamedTuple):
    """What decides a vehicle's speed on an empty road: its vClass, maxSpeed, desiredMaxSpeed and mean speedFactor."""

    vehicle_class: str
    top_speed: float = CAR_TOP_SPEED
    desired_speed: float = math.inf
    factor: float = 1.0


@dataclass(frozen=True)
class VehicleType:
    """What planning needs of a vType. `space_m` is its length and its gap in a queue."""

    id: str
    vehicle_class: str
    space_m: float
    scale: float
    is_taxi: bool
    kind: Kind


@dataclass(frozen=True, slots=True)
class Loaded:
    """A vehicle as SUMO loaded it. `is_taxi` is whether SUMO dispatches it. `stops` are XML, with its timetable."""

    id: str
    depart_s: float
    type: VehicleType
    edges: tuple[str, ...]
    is_taxi: bool = False
    stops: str = ""


def read_state(content: bytes, key: str, known_routes: Mapping[str, tuple[str, ...]]) -> Iterator[tuple[str, Loaded]]:
    """Yield the value of the parameter `key` and the vehicle, for each vehicle of a state that has it."""
    routes = dict(known_routes)
    types: dict[str, VehicleType] = {}
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag not in ("route", "vType", "vehicle"):
            continue
        given = element.attrib
        parameters = {param.attrib["key"]: param.attrib["value"] for param in element.findall("param")}
        is_taxi = is_true(parameters.get("has.taxi.device", ""))
        if element.tag == "route":
            routes[given["id"]] = tuple(given["edges"].split())
        elif element.tag == "vType":
            name = given.get("vClass", "passenger")
            space_m = float(given.get("length", _LENGTH_M.get(name, DEFAULT_CAR["length"])))
            space_m += float(given.get("minGap", DEFAULT_CAR["minGap"]))
            scale = float(given.get("scale", 1))
            types[given["id"]] = VehicleType(given["id"], name, space_m, scale, is_taxi, _kind(name, given))
        elif key in parameters:
            kind = types[given.get("type", DEFAULT_TYPE)]
            edges, stops = routes[given["route"]], "".join(map(element_text, element.findall("stop")))
            vehicle = Loaded(given["id"], float(given["depart"]), kind, edges, is_taxi or kind.is_taxi, stops)
            yield parameters[key], vehicle
        element.clear()


def _kind(name: str, given: Mapping[str, str]) -> Kind:
    top_speed = float(given.get("maxSpeed", _TOP_KMH[name] / 3.6 if name in _TOP_KMH else CAR_TOP_SPEED))
    # A bicycle's maxSpeed is also the speed that it desires, unless it states both.
    usual = math.inf if "maxSpeed" in given else _DESIRED_KMH.get(name, math.inf) / 3.6
    desired = float(given.get("desiredMaxSpeed", usual))
    return Kind(name, max(top_speed, SLOWEST), max(desired, SLOWEST), mean_factor(given.get("speedFactor", "1")))
