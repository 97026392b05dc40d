"""An export driven by plain sumo, and its trip time and regret, worked out with none of simroute's code."""

import heapq
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from common import plain_sumo

FRESH_SEEDS, CITY_VEHICLES = (101, 102, 103, 104), 20_000
WINDOW_S, LEAST_VEHICLES = 150.0, 4
SEARCHED_PER_RUN = 1500
# Half the usual cycle of a signal.
SHIFT_S = 45.0


@dataclass(frozen=True)
class Trip:
    """`moments` are when it entered, and when it left each edge. `mode` stands for the roads that it may use."""

    mode: int
    wait_s: float
    time_s: float
    edges: list[str]
    moments: list[float]


def shifted(routes: Path, target: Path, seed: int) -> Path:
    """The same vehicles on the same routes, each leaving a little earlier or later."""
    tree, random = ElementTree.parse(routes), np.random.default_rng(seed)
    vehicles = tree.findall("vehicle")
    first_s = float(vehicles[0].attrib["depart"])
    for vehicle in vehicles:
        vehicle.set(
            "depart", f"{max(float(vehicle.attrib['depart']) + random.uniform(-SHIFT_S, SHIFT_S), first_s):.2f}"
        )
    others = [element for element in tree.getroot() if element.tag != "vehicle"]
    tree.getroot()[:] = others + sorted(vehicles, key=lambda vehicle: float(vehicle.attrib["depart"]))
    tree.write(target)
    return target


def fresh_seeds(vehicles: int) -> Sequence[int]:
    """In a city, two seeds hold as many trips as several do in a town."""
    return FRESH_SEEDS[:2] if vehicles > CITY_VEHICLES else FRESH_SEEDS


def drive(
    configuration: Path, folder: Path, modes: Mapping[str, int], *options: object, jobs: int, shifting: bool = False
) -> list[list[Trip]]:
    """The trips of the vehicles in `modes`, on each fresh seed."""
    folder.mkdir(parents=True, exist_ok=True)

    def one(seed: int) -> list[Trip]:
        routes, trips = folder / f"routes{seed}.xml", folder / f"trips{seed}.xml"
        outputs = ["--vehroute-output", routes, "--vehroute-output.exit-times", "--vehroute-output.last-route"]
        if shifting:
            outputs += ["-r", shifted(configuration.with_name("routes.rou.xml"), folder / f"shifted{seed}.xml", seed)]
        plain_sumo("-c", configuration, "--seed", seed, *outputs, "--tripinfo-output", trips, *options)
        delays = {t.get("id"): float(t.attrib["departDelay"]) for t in ElementTree.parse(trips).iter("tripinfo")}
        driven = []
        for vehicle in ElementTree.parse(routes).iter("vehicle"):
            if (name := vehicle.attrib["id"]) in modes:
                route, depart = list(vehicle.iter("route"))[-1].attrib, float(vehicle.attrib["depart"])
                time_s = float(vehicle.attrib["arrival"]) - depart + delays[name]
                moments = [depart, *map(float, route["exitTimes"].split())]
                driven.append(Trip(modes[name], delays[name], time_s, route["edges"].split(), moments))
        return driven

    with ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(one, fresh_seeds(len(modes))))


class TurnTimes:
    """The time on an edge by the turn taken after it and the moment of entry."""

    def __init__(self, runs: Sequence[Sequence[Trip]]) -> None:
        seen, self.turns = defaultdict(list), defaultdict(set)
        for trip in (trip for run in runs for trip in run if len(trip.moments) == len(trip.edges) + 1):
            for n, turn in enumerate(zip(trip.edges, [*trip.edges[1:], None], strict=True)):
                seen[turn].append((trip.moments[n], trip.moments[n + 1] - trip.moments[n]))
                self.turns[trip.mode, turn[0]].add(turn[1])
        self._entries = {turn: sorted(entry for entry, _ in passages) for turn, passages in seen.items()}
        self._sums = {turn: [0.0, *accumulate(time for _, time in sorted(passages))] for turn, passages in seen.items()}

    def __call__(self, edge: str, onward: str | None, moment: float) -> float:
        entries, reach = self._entries.get((edge, onward)), WINDOW_S / 2
        while entries:
            low, high = bisect_left(entries, moment - reach), bisect_right(entries, moment + reach)
            if high - low >= min(LEAST_VEHICLES, len(entries)):
                return (self._sums[edge, onward][high] - self._sums[edge, onward][low]) / (high - low)
            reach *= 2
        return np.inf

    def along(self, edges: Sequence[str], moment: float) -> float:
        now = moment
        for turn in zip(edges, [*edges[1:], None], strict=True):
            now += self(*turn, now) if now < np.inf else 0
        return now - moment

    def quickest(self, trip: Trip) -> Sequence[str]:
        """Over the turns that vehicles of its mode were seen to take."""
        pending, done = [(trip.moments[0], (trip.edges[0],))], set()
        while pending:
            now, edges = heapq.heappop(pending)
            if edges[-1] == trip.edges[-1]:
                return edges
            if edges[-1] not in done:
                done.add(edges[-1])
                for onward in self.turns[trip.mode, edges[-1]] - done - {None}:
                    heapq.heappush(pending, (now + self(edges[-1], onward, now), (*edges, onward)))
        return trip.edges


def regret(runs: Sequence[Sequence[Trip]]) -> float:
    """Half the runs choose the routes and the other half time them, and back."""
    halves = runs[0::2], runs[1::2]
    tables, saved, taken = [TurnTimes(half) for half in halves], 0.0, 0.0
    for half, timing, choosing in zip(halves, tables, reversed(tables), strict=True):
        for trip in (trip for run in half for trip in run[:: len(run) // SEARCHED_PER_RUN + 1]):
            driven, best = (timing.along(edges, trip.moments[0]) for edges in (trip.edges, choosing.quickest(trip)))
            if driven < np.inf:
                saved, taken = saved + (driven - best if best < np.inf else 0.0), taken + driven + trip.wait_s
    return saved / taken


def mean_time_s(runs: Sequence[Sequence[Trip]]) -> float:
    """From the intended departure."""
    return float(np.mean([trip.time_s for run in runs for trip in run]))
