"""Seeded random small SUMO scenarios, and deliberately bad routes for them.

road_layout.py draws the network, and road_features.py the zones, stops and closures.
"""

import random
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from xml.etree import ElementTree

from road_features import Closure, Features, Flow
from road_layout import Element, Layout, Route, add, build_network, draw_layout, write

TYPES = {
    "car": {},
    "van": {"vClass": "delivery", "maxSpeed": "13"},
    "lorry": {"vClass": "truck", "maxSpeed": "10"},
}
MIXES = ({"car": 1.0}, {"car": 1.0}, {"car": 0.7, "van": 0.3}, {"car": 0.8, "lorry": 0.2})
MIXES += ({"car": 0.6, "van": 0.25, "lorry": 0.15},)
# The weight of each equal slice of the period.
PEAKS = {"flat": (1,), "middle": (2, 4, 2), "early": (4, 3, 1), "late": (1, 3, 4), "double": (3, 1, 3)}
# Vehicles a second that each kind of merge passes, roughly. Demand is a multiple of it.
MERGE_CAPACITY = {"priority": 0.45, "zipper": 0.45, "right_before_left": 0.35, "allway_stop": 0.25, "signal": 0.4}
LOADS = {"light": 0.55, "busy": 0.9, "full": 1.15, "congested": 1.45}
LARGE_EVERY = 6
# Rounding and random departures keep the true count between 2,100 and 2,400.
LARGE_COUNTS = (2230, 2270)


@dataclass(frozen=True)
class Vehicle:
    id: str
    depart_s: float
    type: str
    route: Route

    @property
    def flow(self) -> str:
        return self.id.partition("-")[0]


@dataclass(frozen=True)
class Roads:
    """A written scenario. ``vehicles`` is one draw of the demand, each on the first route of its flow."""

    configuration: Path
    description: str
    signals: str
    features: list[str]
    flows: dict[str, Flow]
    vehicles: list[Vehicle]
    closure: Closure | None


def make(seed: int, folder: Path, features: bool = False) -> Roads:
    """Write the scenario of this seed.

    With ``features`` it may also have zones, stops, the default lane of departure, a closure and a calibrator, and
    every sixth seed has over 2,000 vehicles. They have a random stream of their own.
    """
    draw, large = random.Random(seed), features and seed % LARGE_EVERY == 0
    folder.mkdir(parents=True, exist_ok=True)
    layout, cycle_s = draw_layout(draw, 400 if large else 700), draw.choice((40, 60, 90))
    load, peak = draw.choice([load for load in LOADS if not large or load != "congested"]), draw.choice(list(PEAKS))
    rate = MERGE_CAPACITY[layout.merge] * LOADS[load]
    count = draw.randint(100, min(280, round(rate * 900)))
    mix, departures = draw.choice(MIXES), draw.choice(("regular", "regular", "random", "random", "poisson"))
    counts = {flow: count if flow == "main" else round(count * draw.uniform(0.08, 0.16)) for flow in layout.routes}
    if large:
        scale = draw.randint(*LARGE_COUNTS) / sum(counts.values())
        counts = {flow: round(number * scale) for flow, number in counts.items()}
        # Over so long a period, a peak above the load would leave hundreds waiting to enter.
        rate *= fmean(PEAKS[peak]) / max(PEAKS[peak])
    period_s = round(counts["main"] / rate)
    flows = {name: Flow.between_edges(routes, counts[name]) for name, routes in layout.routes.items()}
    extras = Features(random.Random(f"features {seed}"), layout, flows, period_s)
    if features:
        extras.draw_all([vehicle_class(kind) for kind in mix])
    build_network(layout, cycle_s, folder)
    demand, vehicles = _demand(draw, flows, mix, period_s, PEAKS[peak], departures)
    write(demand, folder / "demand.rou.xml")
    if draw.random() < 0.3:
        _add_speed_sign(extras.additional, draw, layout, period_s)
    options = {"net-file": "roads.net.xml", "route-files": "demand.rou.xml"} | extras.options
    if len(extras.additional):
        options["additional-files"] = write(extras.additional, folder / "roads.add.xml").name
    configuration = Element("configuration")
    for option, value in options.items():
        add(configuration, option, value=value)
    words = [f"{len(flows['main'].routes)} routes", f"{layout.merge} merge", *layout.features, "+".join(mix)]
    words.append(f"{load}: {len(vehicles)} {departures} in {period_s} s, {peak}")
    path = write(configuration, folder / "roads.sumocfg")
    names = extras.names + ["over 2,000 vehicles"] * (len(vehicles) > 2000)
    return Roads(path, ", ".join(words), layout.signals, names, flows, vehicles, extras.closure)


def vehicle_class(kind: str) -> str:
    return TYPES[kind].get("vClass", "passenger")


def _add_speed_sign(root: Element, draw: random.Random, layout: Layout, period_s: int) -> None:
    edge = draw.choice(layout.routes["main"])[-2]
    layout.features.append(f"speed sign on {edge}")
    lanes = " ".join(f"{edge}_{lane}" for lane in range(layout.lanes[edge]))
    sign = add(root, "variableSpeedSign", id="sign", lanes=lanes)
    add(sign, "step", time=round(period_s * draw.uniform(0.2, 0.5)), speed=draw.choice((3, 5, 7)))
    add(sign, "step", time=round(period_s * draw.uniform(0.7, 1.0)), speed=-1)


def _demand(
    draw: random.Random,
    flows: Mapping[str, Flow],
    mix: Mapping[str, float],
    period_s: int,
    peak: tuple[int, ...],
    departures: str,
) -> tuple[Element, list[Vehicle]]:
    """Regular flows, trips at random times, or flows whose times SUMO draws anew for each seed."""
    root, vehicles = _with_types(mix), []
    for part, weight in enumerate(peak):
        begin, end = round(period_s * part / len(peak)), round(period_s * (part + 1) / len(peak))
        for flow_name, flow in flows.items():
            for kind, share in (mix if flow_name == "main" else {"car": 1.0}).items():
                name, number = f"{flow_name}-{kind}-{part}", max(1, round(flow.count * share * weight / sum(peak)))
                for index in range(number):
                    along = index / number if departures == "regular" else draw.random()
                    depart_s = round(begin + along * (end - begin), 2)
                    vehicles.append(Vehicle(f"{name}.{index}", depart_s, kind, flow.routes[0]))
                size = {"number": number} if departures == "regular" else {"period": f"exp({number / (end - begin)})"}
                if departures != "random":
                    flow.add_to(root, "flow", id=name, begin=begin, end=end, **size, type=kind)
    vehicles.sort(key=lambda vehicle: vehicle.depart_s)
    if departures == "random":
        for vehicle in vehicles:
            flows[vehicle.flow].add_to(root, "trip", id=vehicle.id, depart=vehicle.depart_s, type=vehicle.type)
    return root, vehicles


def all_on_one_road(roads: Roads, path: Path) -> Path:
    """Write routes that send every driver with a choice down the first road that serves its trip."""
    return _write_vehicles(roads, roads.vehicles, path)


def one_type_wrong(roads: Roads, path: Path, good: Path | None = None) -> Path:
    """Write routes that send the commonest type after cars, or else the cars, down the road that it uses least."""
    vehicles = _start(roads, good)
    others = Counter(vehicle.type for vehicle in vehicles if vehicle.type != "car")
    kind = max(others, key=others.__getitem__, default="car")
    victims = [vehicle for vehicle in vehicles if vehicle.type == kind]
    return _write_vehicles(roads, _misroute(roads, vehicles, victims), path)


def one_period_wrong(roads: Roads, path: Path, good: Path | None = None) -> Path:
    """Write routes that send the middle third of the departures down the road that they use least."""
    vehicles = _start(roads, good)
    victims = vehicles[len(vehicles) // 3 : 2 * len(vehicles) // 3]
    return _write_vehicles(roads, _misroute(roads, vehicles, victims), path)


def _start(roads: Roads, good: Path | None) -> list[Vehicle]:
    """The vehicles of a route file. Without one, each flow takes its routes in turn."""
    if good is None:
        choices = (roads.flows[vehicle.flow].routes for vehicle in roads.vehicles)
        return [
            replace(vehicle, route=routes[index % len(routes)])
            for index, (vehicle, routes) in enumerate(zip(roads.vehicles, choices, strict=True))
        ]
    root, vehicles = ElementTree.parse(good).getroot(), []
    named = {route.get("id"): route for route in root.findall("route")}
    for vehicle in root.iter("vehicle"):
        route = named[vehicle.get("route")] if "route" in vehicle.attrib else next(vehicle.iter("route"))
        given = vehicle.attrib
        vehicles.append(
            Vehicle(given["id"], float(given["depart"]), given["type"], tuple(route.attrib["edges"].split()))
        )
    return vehicles


def _misroute(roads: Roads, vehicles: list[Vehicle], victims: list[Vehicle]) -> list[Vehicle]:
    use, moved = Counter(vehicle.route for vehicle in victims), {vehicle.id for vehicle in victims}
    wrong = {name: min(reversed(flow.routes), key=use.__getitem__) for name, flow in roads.flows.items()}
    return [replace(vehicle, route=wrong[vehicle.flow]) if vehicle.id in moved else vehicle for vehicle in vehicles]


def _write_vehicles(roads: Roads, vehicles: list[Vehicle], path: Path) -> Path:
    """Each keeps its flow's zones, via points, stop and lane, and gets no route on which SUMO would quit."""
    root = _with_types(sorted({vehicle.type for vehicle in vehicles}))
    for vehicle in vehicles:
        flow, route = roads.flows[vehicle.flow], vehicle.route
        if roads.closure and roads.closure.refuses(route, vehicle_class(vehicle.type), vehicle.depart_s):
            route = next(other for other in flow.routes if roads.closure.edge not in other)
        flow.add_to(root, "vehicle", route, id=vehicle.id, type=vehicle.type, depart=vehicle.depart_s)
    return write(root, path)


def _with_types(kinds: Iterable[str]) -> Element:
    root = Element("routes")
    for kind in kinds:
        add(root, "vType", id=kind, **TYPES[kind])
    return root
