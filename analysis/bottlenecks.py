"""Where the fitted queue model misjudges a town, lane by lane, on the routes that analysis/assignment.py left.

Plain sumo counts the vehicles on each lane. The model drives the same routes, without the offsets that hide its errors.
"""

from collections import defaultdict
from xml.etree import ElementTree

import numpy as np
from common import RESULTS, arguments, plain_sumo, publish_table, title

import simroute
from simroute.planning.dynamic.drives import drives
from simroute.planning.dynamic.planner import DynamicPlanner, problem_of
from simroute.planning.dynamic.starts import following

CASES = ("bologna_acosta", "bologna_pasubio")
ROADS_SHOWN = 5


def lane_ids(scenario: simroute.Scenario) -> dict[int, str]:
    """SUMO's id of each of the model's lanes, known by the turns that it leads into."""
    queues, by_number, by_place = scenario.world.queues, defaultdict(set), defaultdict(set)
    for turn, place, _ in queues.connections.tolist():
        by_place[f"{scenario.network.link_ids[queues.road[turn]]}_{place}"].add(turn)
        for lane in queues.lanes[slice(*queues.first_lane[turn : turn + 2])].tolist():
            by_number[lane].add(turn)
    alike = defaultdict(list)
    for name in sorted(by_place):
        alike[frozenset(by_place[name])].append(name)
    return {lane: alike[frozenset(by_number[lane])].pop(0) for lane in sorted(by_number)}


def modelled_s(scenario: simroute.Scenario) -> dict[str, float]:
    """The seconds that all vehicles spend on each lane."""
    problem = problem_of(scenario, 0.0)
    plan, seconds = DynamicPlanner().plan(scenario, 0.0), []
    for drive in drives(problem, following(problem, plan)):
        traffic, lanes = drive.loading.traffic, len(problem.model.slots)
        on_lane = (traffic.lane >= 0) & (traffic.lane < lanes)
        seconds.append(
            np.bincount(traffic.lane[on_lane], (traffic.left_s - drive.loading.passages.begin_s)[on_lane], lanes)
        )
    return {name: np.mean(seconds, axis=0)[lane] for lane, name in lane_ids(scenario).items()}


def misjudged(case: str) -> list[dict[str, object]]:
    folder = RESULTS / "assignment" / f"{case}-1"
    scenario = simroute.load(folder / "calibrated.toml")
    plain_sumo("-c", folder / "scenario.sumocfg", "--lanedata-output", folder / "lanes.xml")
    model_s, roads = modelled_s(scenario), []
    for edge in ElementTree.parse(folder / "lanes.xml").iter("edge"):
        if lanes := [lane for lane in edge if lane.get("id") in model_s]:
            seconds = [[float(lane.attrib["sampledSeconds"]), model_s[lane.attrib["id"]]] for lane in lanes]
            changes = sum(int(lane.attrib["laneChangedFrom"]) for lane in lanes)
            vehicles = sum(int(lane.attrib["left"]) for lane in lanes)
            roads.append((edge.attrib["id"], np.transpose(seconds) / 3600, changes / max(vehicles, 1)))
    roads.sort(key=lambda road: -np.abs(road[1][0] - road[1][1]).sum())
    return [
        {
            "Scenario": title(case),
            "Road": f"`{name}`",
            "Length (m)": f"{scenario.network.length_m[scenario.network.link_index[name]]:.0f}",
            "Lane changes per vehicle": f"{changes:.1f}",
            "Hours in SUMO, by lane from the right": ", ".join(f"{lane:.0f}" for lane in hours[0]),
            "In the model": ", ".join(f"{lane:.0f}" for lane in hours[1]),
        }
        for name, hours, changes in roads[:ROADS_SHOWN]
    ]


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for name in asked.cases:
        publish_table("bottlenecks", misjudged(name), asked.write)
