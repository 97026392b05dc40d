"""The network of a random scenario.

The entry ``in`` forks at A into roads ``a0 b0``, ``a1 b1``... that merge at B into ``out``. No road leads back, so
every queue clears in the end.
"""

import random
import subprocess
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import sumo

Route = tuple[str, ...]
Element = ElementTree.Element

SPEEDS = (8.33, 11.11, 13.89, 16.67, 22.22)


@dataclass
class Layout:
    """A network in the making."""

    signals: str
    merge: str
    roads: int
    nodes: Element = field(default_factory=lambda: Element("nodes"))
    edges: Element = field(default_factory=lambda: Element("edges"))
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    ends: dict[str, tuple[str, str]] = field(default_factory=dict)
    lanes: dict[str, int] = field(default_factory=dict)
    speeds: dict[str, float] = field(default_factory=dict)
    routes: dict[str, list[Route]] = field(default_factory=dict)
    features: list[str] = field(default_factory=list)

    def node(self, name: str, x: float, y: float, kind: str = "priority") -> None:
        self.places[name] = x, y
        control = {"type": "traffic_light", "tlType": self.signals} if kind == "signal" else {"type": kind}
        add(self.nodes, "node", id=name, x=round(x), y=round(y), **control)

    def edge(self, name: str, start: str, end: str, lanes: int = 1, speed: float = 13.89, priority: int = 2) -> None:
        self.ends[name], self.lanes[name], self.speeds[name] = (start, end), lanes, speed
        add(self.edges, "edge", id=name, **{"from": start}, to=end, numLanes=lanes, speed=speed, priority=priority)

    def ways(self, sources: Iterable[str], sinks: Collection[str]) -> Iterator[Route]:
        """Every route from one of the source edges to one of the sink edges."""
        for source in sources:
            if source in sinks:
                yield (source,)
            onward = [edge for edge, (start, _) in self.ends.items() if start == self.ends[source][1]]
            yield from ((source, *rest) for rest in self.ways(onward, sinks))


def draw_layout(draw: random.Random, longest_m: float) -> Layout:
    roads = draw.choice((2, 2, 2, 3, 3, 4))
    signals = draw.choice(("none", "none", "static", "actuated", "delay_based"))
    merges = ["priority", "right_before_left", "allway_stop"] + ["zipper"] * (2 if roads == 2 else 0)
    layout = Layout(signals, "signal" if signals != "none" and draw.random() < 0.4 else draw.choice(merges), roads)
    length = draw.uniform(300, longest_m)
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


def build_network(layout: Layout, cycle_s: int, folder: Path) -> None:
    nodes, edges = write(layout.nodes, folder / "roads.nod.xml"), write(layout.edges, folder / "roads.edg.xml")
    command = [Path(sumo.SUMO_HOME) / "bin/netconvert", "-n", nodes, "-e", edges, "-o", folder / "roads.net.xml"]
    subprocess.run([*command, "--no-turnarounds", "--tls.cycle.time", str(cycle_s)], check=True, capture_output=True)


def add(parent: Element, tag: str, **attributes: object) -> Element:
    return ElementTree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})


def write(root: Element, path: Path) -> Path:
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path)
    return path
