"""Seeded random small SUMO scenarios, and deliberately bad routes for them.

The entry ``in`` forks at A into roads ``a0 b0``, ``a1 b1``... that merge at B into ``out``. No road leads back, so
every queue clears in the end.
"""

import random
import subprocess
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree import ElementTree

import sumo

Route = tuple[str, ...]
Element = ElementTree.Element

TYPES = {
    "car": {},
    "van": {"vClass": "delivery", "maxSpeed": "13"},
    "lorry": {"vClass": "truck", "maxSpeed": "10"},
}
MIXES = ({"car": 1.0}, {"car": 1.0}, {"car": 0.7, "van": 0.3}, {"car": 0.8, "lorry": 0.2})
MIXES += ({"car": 0.6, "van": 0.25, "lorry": 0.15},)
# The weight of each equal slice of the period.
PEAKS = {"flat": (1,), "middle": (2, 4, 2), "early": (4, 3, 1), "late": (1, 3, 4), "double": (3, 1, 3)}
SPEEDS = (8.33, 11.11, 13.89, 16.67, 22.22)
# Vehicles a second that each kind of merge passes, roughly. Demand is a multiple of it.
MERGE_CAPACITY = {"priority": 0.45, "zipper": 0.45, "right_before_left": 0.35, "allway_stop": 0.25, "signal": 0.4}
LOADS = {"light": 0.55, "busy": 0.9, "full": 1.15, "congested": 1.45}


@dataclass(frozen=True)
class Vehicle:
    id: str
    depart_s: float
    type: str
    route: Route


@dataclass(frozen=True)
class Roads:
    """A written scenario. ``routes`` has each flow's alternatives, and ``vehicles`` one draw of the demand."""

    configuration: Path
    description: str
    signals: str
    routes: dict[str, list[Route]]
    vehicles: list[Vehicle]


@dataclass
class Layout:
    """A network in the making."""

    signals: str
    merge: str
    nodes: Element = field(default_factory=lambda: Element("nodes"))
    edges: Element = field(default_factory=lambda: Element("edges"))
    lanes: dict[str, int] = field(default_factory=dict)
    routes: dict[str, list[Route]] = field(default_factory=dict)
    features: list[str] = field(default_factory=list)

    def node(self, name: str, x: float, y: float, kind: str = "priority") -> None:
        control = {"type": "traffic_light", "tlType": self.signals} if kind == "signal" else {"type": kind}
        _add(self.nodes, "node", id=name, x=round(x), y=round(y), **control)

    def edge(self, name: str, start: str, end: str, lanes: int = 1, speed: float = 13.89, priority: int = 2) -> None:
        self.lanes[name] = lanes
        _add(self.edges, "edge", id=name, **{"from": start}, to=end, numLanes=lanes, speed=speed, priority=priority)


def make(seed: int, folder: Path) -> Roads:
    """Write the scenario of this seed."""
    draw = random.Random(seed)
    folder.mkdir(parents=True, exist_ok=True)
    layout = _layout(draw)
    _build_network(layout, draw.choice((40, 60, 90)), folder)
    load, peak = draw.choice(list(LOADS)), draw.choice(list(PEAKS))
    rate = MERGE_CAPACITY[layout.merge] * LOADS[load]
    count = draw.randint(100, min(280, round(rate * 900)))
    period_s = round(count / rate)
    mix, departures = draw.choice(MIXES), draw.choice(("regular", "regular", "random", "random", "poisson"))
    counts = {flow: count if flow == "main" else round(count * draw.uniform(0.08, 0.16)) for flow in layout.routes}
    demand, vehicles = _demand(draw, layout.routes, counts, mix, period_s, PEAKS[peak], departures)
    _write(demand, folder / "demand.rou.xml")
    files = {"net-file": "roads.net.xml", "route-files": "demand.rou.xml"}
    if draw.random() < 0.3:
        files["additional-files"] = "signs.add.xml"
        _write(_speed_sign(draw, layout, period_s), folder / "signs.add.xml")
    configuration = Element("configuration")
    for option, name in files.items():
        _add(configuration, option, value=name)
    words = [f"{len(layout.routes['main'])} routes", f"{layout.merge} merge", *layout.features, "+".join(mix)]
    words.append(f"{load}: {len(vehicles)} {departures} in {period_s} s, {peak}")
    path = _write(configuration, folder / "roads.sumocfg")
    return Roads(path, ", ".join(words), layout.signals, layout.routes, vehicles)


def _layout(draw: random.Random) -> Layout:
    roads = draw.choice((2, 2, 2, 3, 3, 4))
    signals = draw.choice(("none", "none", "static", "actuated", "delay_based"))
    merges = ["priority", "right_before_left", "allway_stop"] + ["zipper"] * (2 if roads == 2 else 0)
    layout = Layout(signals, "signal" if signals != "none" and draw.random() < 0.4 else draw.choice(merges))
    length = draw.uniform(300, 700)
    layout.node("O", -draw.uniform(100, 250), 0)
    layout.node("A", 0, 0)
    layout.node("B", length, 0, layout.merge)
    layout.node("D", length + 100, 0)
    layout.edge("in", "O", "A", draw.choice((1, 2, 2)))
    layout.edge("out", "B", "D", 1 if layout.merge == "zipper" else draw.choice((1, 2, 2)))
    layout.routes["main"] = [("in", f"a{road}", f"b{road}", "out") for road in range(roads)]
    # Road 0 is the lowest, so that a side street can meet it from below.
    heights = [-draw.uniform(50, 110)]
    for _ in range(roads - 1):
        heights.append(heights[-1] + draw.uniform(110, 180))
    signalled = signals != "none" and (layout.merge != "signal" or draw.random() < 0.4)
    side_street = signalled or draw.random() < 0.25
    for road, height in enumerate(heights):
        lanes = draw.choice(((1, 1), (1, 1), (2, 1), (2, 2)))
        kind = "zipper" if lanes == (2, 1) and draw.random() < 0.5 else "priority"
        if road == 0 and side_street:
            kind = "signal" if signalled else draw.choice(("priority", "right_before_left", "allway_stop"))
            layout.features.append(f"{kind} at a side street")
        layout.node(f"M{road}", length * draw.uniform(0.4, 0.6), height, kind)
        speed, priority = draw.choice(SPEEDS), draw.choice((2, 3))
        layout.edge(f"a{road}", "A", f"M{road}", lanes[0], speed, priority)
        layout.edge(f"b{road}", f"M{road}", "B", lanes[1], draw.choice((speed, draw.choice(SPEEDS))), priority)
    if side_street:
        layout.node("S", length / 2, heights[0] - 120)
        layout.edge("side", "S", "M0", priority=1)
        layout.routes["side"] = [("side", "b0", "out")]
    if roads < 4 and draw.random() < 0.35:
        layout.edge("link", f"M{roads - 1}", f"M{roads - 2}", speed=draw.choice(SPEEDS), priority=1)
        layout.routes["main"].append(("in", f"a{roads - 1}", "link", f"b{roads - 2}", "out"))
        layout.features.append("cross link")
    if draw.random() < 0.4:
        layout.node("X", -20, -120)
        layout.edge("exit", "A", "X", priority=1)
        layout.routes["captive"] = [("in", "exit")]
        layout.features.append("captive traffic")
    return layout


def _build_network(layout: Layout, cycle_s: int, folder: Path) -> None:
    nodes, edges = _write(layout.nodes, folder / "roads.nod.xml"), _write(layout.edges, folder / "roads.edg.xml")
    command = [Path(sumo.SUMO_HOME) / "bin/netconvert", "-n", nodes, "-e", edges, "-o", folder / "roads.net.xml"]
    subprocess.run([*command, "--no-turnarounds", "--tls.cycle.time", str(cycle_s)], check=True, capture_output=True)


def _speed_sign(draw: random.Random, layout: Layout, period_s: int) -> Element:
    edge = draw.choice(layout.routes["main"])[-2]
    layout.features.append(f"speed sign on {edge}")
    root = Element("additional")
    lanes = " ".join(f"{edge}_{lane}" for lane in range(layout.lanes[edge]))
    sign = _add(root, "variableSpeedSign", id="sign", lanes=lanes)
    _add(sign, "step", time=round(period_s * draw.uniform(0.2, 0.5)), speed=draw.choice((3, 5, 7)))
    _add(sign, "step", time=round(period_s * draw.uniform(0.7, 1.0)), speed=-1)
    return root


def _demand(
    draw: random.Random,
    routes: Mapping[str, list[Route]],
    counts: Mapping[str, int],
    mix: Mapping[str, float],
    period_s: int,
    peak: tuple[int, ...],
    departures: str,
) -> tuple[Element, list[Vehicle]]:
    """Regular flows, trips at random times, or flows whose times SUMO draws anew for each seed."""
    root, vehicles = _with_types(mix), []
    for part, weight in enumerate(peak):
        begin, end = round(period_s * part / len(peak)), round(period_s * (part + 1) / len(peak))
        for flow, (route, *_) in routes.items():
            for kind, share in (mix if flow == "main" else {"car": 1.0}).items():
                name, number = f"{flow}-{kind}-{part}", max(1, round(counts[flow] * share * weight / sum(peak)))
                for index in range(number):
                    along = index / number if departures == "regular" else draw.random()
                    vehicles.append(Vehicle(f"{name}.{index}", round(begin + along * (end - begin), 2), kind, route))
                size = {"number": number} if departures == "regular" else {"period": f"exp({number / (end - begin)})"}
                if departures != "random":
                    _add(root, "flow", id=name, begin=begin, end=end, **size, **_trip(kind, route))
    vehicles.sort(key=lambda vehicle: vehicle.depart_s)
    if departures == "random":
        for vehicle in vehicles:
            _add(root, "trip", id=vehicle.id, depart=vehicle.depart_s, **_trip(vehicle.type, vehicle.route))
    return root, vehicles


def _trip(kind: str, route: Route) -> dict[str, str]:
    return {"type": kind, "from": route[0], "to": route[-1], "departLane": "best", "departSpeed": "max"}


def all_on_one_road(roads: Roads, path: Path) -> Path:
    """Write routes that send every driver with a choice down the first road."""
    return _write_vehicles(roads.vehicles, path)


def one_type_wrong(roads: Roads, path: Path, good: Path | None = None) -> Path:
    """Write routes that send the commonest type after cars, or else the cars, down the road that it uses least."""
    vehicles = _start(roads, good)
    others = Counter(vehicle.type for vehicle in vehicles if vehicle.type != "car")
    kind = max(others, key=others.__getitem__, default="car")
    return _write_vehicles(_misroute(roads, vehicles, [vehicle for vehicle in vehicles if vehicle.type == kind]), path)


def one_period_wrong(roads: Roads, path: Path, good: Path | None = None) -> Path:
    """Write routes that send the middle third of the departures down the road that they use least."""
    vehicles = _start(roads, good)
    return _write_vehicles(_misroute(roads, vehicles, vehicles[len(vehicles) // 3 : 2 * len(vehicles) // 3]), path)


def _start(roads: Roads, good: Path | None) -> list[Vehicle]:
    """The vehicles of a route file. Without one, the main flow takes its routes in turn."""
    if good is None:
        main = roads.routes["main"]
        return [
            replace(vehicle, route=main[index % len(main)]) if vehicle.route in main else vehicle
            for index, vehicle in enumerate(roads.vehicles)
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
    main = roads.routes["main"]
    use = Counter(vehicle.route for vehicle in victims)
    wrong = min(reversed(main), key=use.__getitem__)
    moved = {vehicle.id for vehicle in victims if vehicle.route in main}
    return [replace(vehicle, route=wrong) if vehicle.id in moved else vehicle for vehicle in vehicles]


def _write_vehicles(vehicles: list[Vehicle], path: Path) -> Path:
    root = _with_types(sorted({vehicle.type for vehicle in vehicles}))
    for vehicle in vehicles:
        given = {"id": vehicle.id, "type": vehicle.type, "depart": vehicle.depart_s}
        _add(
            _add(root, "vehicle", **given, departLane="best", departSpeed="max"), "route", edges=" ".join(vehicle.route)
        )
    return _write(root, path)


def _with_types(kinds: Iterable[str]) -> Element:
    root = Element("routes")
    for kind in kinds:
        _add(root, "vType", id=kind, **TYPES[kind])
    return root


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return ElementTree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})


def _write(root: Element, path: Path) -> Path:
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path)
    return path
