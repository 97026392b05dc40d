"""What a user's scenario has beyond trips from edge to edge: zones, stops, via points, closures and calibrators."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from road_layout import SPEEDS, Element, Layout, Route, add

# Cars that stop on the road block their lane for at most this share of the period.
MOST_BLOCKED = 0.2
# SUMO quits at a route over a barred edge, unless it has one of these options.
LENIENT_OPTIONS = ({"ignore-route-errors": "true"}, {"device.rerouting.mode": "8"})


@dataclass(frozen=True)
class Flow:
    """Vehicles with the same trip, and all the routes that serve it."""

    routes: list[Route]
    count: int
    attributes: dict[str, str]
    stop: dict[str, object] | None = None

    @classmethod
    def between_edges(cls, routes: list[Route], count: int) -> Self:
        ends = {"from": routes[0][0], "to": routes[0][-1]}
        return cls(routes, count, ends | {"departLane": "best", "departSpeed": "max"})

    def without(self, *names: str) -> dict[str, str]:
        return {name: value for name, value in self.attributes.items() if name not in names}

    def add_to(self, root: Element, tag: str, route: Route | None = None, **given: object) -> None:
        """Add a flow or a trip, or a vehicle with its route."""
        element = add(root, tag, **given, **(self.without("from", "to") if route else self.attributes))
        if route:
            add(element, "route", edges=" ".join(route))
        if self.stop:
            add(element, "stop", **self.stop)


@dataclass(frozen=True)
class Closure:
    """``refused`` has the classes for which SUMO quits if they leave for the edge before it opens."""

    edge: str
    end_s: int
    refused: Sequence[str]

    def refuses(self, route: Route, vehicle_class: str, depart_s: float) -> bool:
        return self.edge in route and vehicle_class in self.refused and depart_s <= self.end_s


@dataclass
class Features:
    """Draws features into a layout and its flows, and collects their names, additional elements and options."""

    draw: random.Random
    layout: Layout
    flows: dict[str, Flow]
    period_s: int
    names: list[str] = field(default_factory=list)
    additional: Element = field(default_factory=lambda: Element("additional"))
    options: dict[str, str] = field(default_factory=dict)
    closure: Closure | None = None

    def draw_all(self, classes: Sequence[str]) -> None:
        """The order matters: a closure needs the trips' routes, and no stop may bind a car to the closed edge."""
        if self.draw.random() < 0.4:
            self.draw.choice((self._zones, self._zones, self._junctions))()
        if self.draw.random() < 0.45:
            self._close(classes)
        if self.draw.random() < 0.4:
            self._stops()
        if self.draw.random() < 0.25:
            self._via()
        if self.draw.random() < 0.4:
            self._default_lane()
        if self.draw.random() < 0.2:
            self._calibrators()

    def _note(self, name: str, words: str) -> None:
        self.names.append(name)
        self.layout.features.append(words)

    def _zones(self) -> None:
        """A second entry joins the highest road, and a second exit leaves the lowest."""
        layout, top = self.layout, f"M{self.layout.roads - 1}"
        layout.node("R", -self.draw.uniform(100, 250), layout.places[top][1] + 100)
        layout.node("F", layout.places["D"][0] + self.draw.uniform(0, 150), layout.places["M0"][1] - 100)
        layout.edge("ramp", "R", top, speed=self.draw.choice(SPEEDS), priority=1)
        layout.edge("off", "M0", "F", speed=self.draw.choice(SPEEDS), priority=1)
        sources, sinks = ("in", "ramp"), ("out", "off")
        for zone, tag, edges in (("west", "tazSource", sources), ("east", "tazSink", sinks)):
            element = add(self.additional, "taz", id=zone)
            for edge in edges:
                add(element, tag, id=edge, weight=1)
        self._give_ends({"fromTaz": "west", "toTaz": "east"}, sources, sinks)
        self._note("zones", "between zones")

    def _junctions(self) -> None:
        origin, destination = self.draw.choice(("AB", "AB", "AD", "OB"))
        sources = [edge for edge, (start, _) in self.layout.ends.items() if start == origin]
        sinks = [edge for edge, (_, end) in self.layout.ends.items() if end == destination]
        self.options["junction-taz"] = "true"
        self._give_ends({"fromJunction": origin, "toJunction": destination}, sources, sinks)
        self._note("zones", f"from junction {origin} to {destination}")

    def _give_ends(self, ends: dict[str, str], sources: Sequence[str], sinks: Sequence[str]) -> None:
        main, routes = self.flows["main"], list(self.layout.ways(sources, sinks))
        self.flows["main"] = replace(main, routes=routes, attributes=ends | main.without("from", "to"))

    def _close(self, classes: Sequence[str]) -> None:
        """Close the second half of a road that every flow can avoid."""
        edges = [f"b{road}" for road in range(self.layout.roads)]
        edge = self.draw.choice([edge for edge in edges if not any(_need(flow, edge) for flow in self.flows.values())])
        kind = self.draw.choice(["hard", "advisory"] + ["one-class"] * (len(classes) > 1) * 2)
        barred = {"hard": classes, "advisory": [], "one-class": [self.draw.choice(classes)]}[kind]
        begin_s, end_s = (round(self.period_s * self.draw.uniform(*part)) for part in ((0.1, 0.4), (0.55, 0.85)))
        strict = bool(barred) and self.draw.random() < 0.35
        if strict:
            # A later start would catch a car that was routed before it and still waits to enter.
            begin_s = 0
        elif barred:
            self.options |= self.draw.choice(LENIENT_OPTIONS)
        before_fork = self.draw.random() < 0.5 and any("in" in route for route in self.flows["main"].routes)
        sign = "in" if before_fork else edge.replace("b", "a")
        interval = add(add(self.additional, "rerouter", id="works", edges=sign), "interval", begin=begin_s, end=end_s)
        permissions = {"disallow": "all" if kind == "hard" else barred[0]} if barred else {}
        add(interval, "closingReroute", id=edge, **permissions)
        self.closure = Closure(edge, end_s, barred if strict else [])
        self._note("closures", f"{'strict ' * strict}{kind} closure of {edge} with its sign on {sign}")

    def _stops(self) -> None:
        main, parking = self.flows["main"], self.draw.random() < 0.5
        edge, duration_s = self._edge_to_pass(self.draw.random() < 0.4), self.draw.choice((5, 15, 30, 60, 120, 240))
        count = round(main.count * self.draw.uniform(0.1, 0.4))
        if not parking:
            duration_s = min(duration_s, round(MOST_BLOCKED * self.period_s))
            count = min(count, round(MOST_BLOCKED * self.period_s / duration_s))
        stop = {"lane": f"{edge}_0", "endPos": -25, "duration": duration_s} | ({"parking": "true"} if parking else {})
        self._split_off("stopping", edge, count, stop=stop)
        self._note("stops", f"{'parking' if parking else 'stops'} of {duration_s} s on {edge}")

    def _via(self) -> None:
        main, edge = self.flows["main"], self._edge_to_pass(shared=False)
        count = round(main.count * self.draw.uniform(0.1, 0.3))
        self._split_off("via", edge, count, attributes=main.attributes | {"via": edge})
        self._note("via", f"via {edge}")

    def _edge_to_pass(self, shared: bool) -> str:
        """An edge of all the main routes if that is asked for and there is one, or else an edge of some."""
        main = self.flows["main"]
        open_routes = [route for route in main.routes if not self.closure or self.closure.edge not in route]
        edges = sorted({edge for route in open_routes for edge in route})
        return self.draw.choice([edge for edge in edges if _need(main, edge) == shared] or edges)

    def _split_off(self, name: str, edge: str, count: int, **changes: object) -> None:
        main = self.flows["main"]
        self.flows[name] = replace(main, routes=[way for way in main.routes if edge in way], count=count, **changes)
        self.flows["main"] = replace(main, count=main.count - count)

    def _default_lane(self) -> None:
        self.flows |= {name: replace(flow, attributes=flow.without("departLane")) for name, flow in self.flows.items()}
        self._note("default lane", "default lane")

    def _calibrators(self) -> None:
        """Make the slowest road quicker than any limit in the network says."""
        halves = [(f"a{road}", f"b{road}") for road in range(self.layout.roads)]
        slowest = max(halves, key=lambda edges: sum(1 / self.layout.speeds[edge] for edge in edges))
        begin_s = self.draw.choice((0, round(self.period_s / 3)))
        for edge in slowest:
            # With a threshold, it would remove the vehicles of a queue.
            calibrator = add(self.additional, "calibrator", id=f"faster-{edge}", edge=edge, pos=0, jamThreshold=0)
            add(calibrator, "flow", begin=begin_s, end=self.period_s, speed=max(SPEEDS) + 3)
        self._note("calibrator", f"calibrators on {' '.join(slowest)}")


def _need(flow: Flow, edge: str) -> bool:
    return all(edge in route for route in flow.routes)
