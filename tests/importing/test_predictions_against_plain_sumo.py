"""Lightly loaded streets with random signals, limits and vehicle types: the uncalibrated planner beside plain sumo.

SIMROUTE_STREETS=300 runs that many. Each pair has one route, so sumo drives the files as they are.
"""

import os
import random
from collections import defaultdict
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import elements, plain_sumo, write

import simroute
from simroute.formats.xml_file import tag
from simroute.planning.dynamic.planner import DynamicPlanner
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo

CONTROLS = ["static", "own", "next", "WAUT", "off", "actuated", "delay_based", "NEMA", "crossing", "priority"]
PERIOD_S = 1500


def street(draw):
    """A main street from W to E, with a street or a railway across it at each junction."""
    controls = {f"J{number}": draw.choice(CONTROLS) for number in range(draw.randint(1, 3))}
    chain, nodes, edges, x = ["W", *controls, "E"], [], [], 0
    lanes = draw.choice([1, 2])
    for name in chain:
        control, node = controls.get(name, "priority"), {"id": name, "x": x, "y": 0}
        kind = {"crossing": "rail_crossing", "priority": "priority"}.get(control, "traffic_light")
        responsive = {"tlType": control} if control in ("actuated", "delay_based", "NEMA") else {}
        nodes.append(node | {"type": kind} | responsive)
        for side, y in (("n", 1), ("s", -1)) if name in controls else ():
            nodes.append({"id": name + side, "x": x, "y": y * draw.randint(300, 600)})
            across = {"allow": "rail", "speed": 25} if control == "crossing" else {"speed": draw.choice([8.3, 13.9])}
            for tail, head in ((name + side, name), (name, name + side)):
                edges.append({"id": f"{tail}-{head}", "from": tail, "to": head, "priority": 1} | across)
        x += draw.randint(250, 700)
    for ends in pairwise(chain):
        road = {"numLanes": lanes, "priority": 2, "speed": draw.choice([8.3, 13.9, 13.9, 19.4, 27.8])}
        road |= {"type": "limited"} if draw.random() < 0.25 else {}
        edges += [{"id": f"{tail}-{head}", "from": tail, "to": head} | road for tail, head in (ends, ends[::-1])]
    sources = {
        "n.nod.xml": tag("nodes", {}, "".join(tag("node", node) for node in nodes)).encode(),
        "n.edg.xml": tag("edges", {}, "".join(tag("edge", edge) for edge in edges)).encode(),
    }
    net = netconvert(sources, "--tls.cycle.time", str(draw.choice([60, 90]))).decode()
    limit = tag(
        "restriction", {"vClass": draw.choice(["truck", "passenger", "delivery"]), "speed": draw.randint(6, 16)}
    )
    return net.replace("<edge ", tag("type", {"id": "limited"}, limit) + "<edge ", 1), controls, chain, lanes


def programs(draw, net, controls, begin):
    """Programs of their own for some signals, with the states that netconvert gave them."""
    for logic in ElementTree.fromstring(net).iter("tlLogic"):
        name, states = logic.get("id"), [phase.get("state") for phase in logic.iter("phase")]

        def program(program_id, name=name, states=states):
            phases = [{"duration": 3 if "y" in state else draw.randint(12, 50), "state": state} for state in states]
            if controls[name] == "next":
                phases[-1]["next"] = 0
                phases.append({"duration": 500, "state": "r" * len(states[0])})
            given = {"id": name, "programID": program_id, "type": "static"}
            offset = draw.choice([0, "begin", draw.randint(-80, 80)])
            return tag("tlLogic", given | {"offset": offset}, "".join(tag("phase", phase) for phase in phases))

        if controls[name] in ("own", "next"):
            yield program("own")
        elif controls[name] == "off":
            yield tag("tlLogic", {"id": name, "programID": "off", "type": "static"})
        elif controls[name] == "WAUT":
            switch = tag("wautSwitch", {"time": begin + draw.randint(300, 1200), "to": draw.choice(["late", "off"])})
            yield program("early") + program("late")
            yield tag("WAUT", {"id": name, "refTime": 0, "startProg": "early"}, switch)
            yield tag("wautJunction", {"wautID": name, "junctionID": name})


def draw_scenario(seed):
    draw = random.Random(seed)
    net, controls, chain, lanes = street(draw)
    begin = draw.choice([0, 45, 7 * 3600 + 13])
    additional = list(programs(draw, net, controls, begin))
    if draw.random() < 0.3:
        edge, first = "-".join(draw.choice(list(pairwise(chain)))), begin + draw.randint(0, 700)
        steps = [(first, draw.choice([4, 6, 9, 30])), (first + draw.randint(300, 900), -1)]
        steps = "".join(tag("step", {"time": time, "speed": speed}) for time, speed in steps)
        additional.append(
            tag("variableSpeedSign", {"id": "v", "lanes": " ".join(f"{edge}_{n}" for n in range(lanes))}, steps)
        )
    types = {
        "car": {},
        "lorry": {"vClass": "truck"} | draw.choice([{}, {"maxSpeed": draw.randint(7, 22)}]),
        "van": {"vClass": "delivery", draw.choice(["maxSpeed", "desiredMaxSpeed"]): draw.randint(8, 25)},
        "calm": {"speedFactor": draw.choice([0.7, 0.85, "normc(0.8,0.05,0.6,1)"])},
        "keen": {"speedFactor": draw.choice([1.15, 1.3])},
    }
    ends = {"W": ("W-J0", "J0-W"), "E": (f"E-{chain[-2]}", f"{chain[-2]}-E")}
    sides = [name + side for name in controls if controls[name] != "crossing" for side in "ns"]
    ends |= {side: (f"{side}-{side[:-1]}", f"{side[:-1]}-{side}") for side in sides}
    trips = []
    for kind in draw.sample(sorted(types), draw.randint(1, 3)):
        for number in range(60):
            way = draw.choice(["WE", "EW"]) if draw.random() < 0.6 else draw.sample(sorted(ends), 2)
            given = {"id": f"{kind}{number}", "type": kind, "from": ends[way[0]][0], "to": ends[way[1]][1]}
            trips.append(given | {"depart": begin + draw.randrange(PERIOD_S), "departLane": "best"})
    for name in (name for name in controls if controls[name] == "crossing"):
        for depart in range(begin + draw.randrange(200), begin + PERIOD_S, draw.choice([200, 400])):
            given = {"id": f"{name}.{depart}", "type": "train", "from": f"{name}n-{name}", "to": f"{name}-{name}s"}
            trips.append(given | {"depart": depart})
    routes = [tag("vType", {"id": name} | given) for name, given in (types | {"train": {"vClass": "rail"}}).items()]
    routes += [tag("trip", trip) for trip in sorted(trips, key=lambda trip: trip["depart"])]
    options = {"net-file": "n.net.xml", "route-files": "d.rou.xml", "additional-files": "a.add.xml", "begin": begin}
    choices = {"tls.all-off": "true", "step-length": 0.5, "time-to-teleport": draw.choice([-1, 20])}
    options |= {name: value for name, value in choices.items() if draw.random() < 0.1}
    if "off" in controls.values():  # with both, sumo 1.28 itself crashes
        options.pop("tls.all-off", None)
    return {
        "n.net_xml": net,
        "d.rou_xml": tag("routes", {}, "\n".join(routes)),
        "a.add_xml": tag("additional", {}, "\n".join(additional)),
        "s_sumocfg": tag("configuration", {}, "".join(tag(name, {"value": value}) for name, value in options.items())),
    }


def errors_by_type(seed, folder):
    """For each type, the share by which the times that routes are chosen on exceed plain sumo's."""
    *_, configuration = write(folder, **draw_scenario(seed))
    plain_sumo("-c", configuration, "--seed", 1, "--tripinfo-output", folder / "t.xml")
    driven = {each.get("id"): each.attrib for each in elements(folder / "t.xml", "tripinfo")}
    plan = DynamicPlanner().plan(simroute.load(configuration).with_settings(jobs=1), 0)
    trips, schedule = plan.world.trips, plan.schedules["human"]
    interval_s = np.bincount(schedule.entry_interval, schedule.probability * schedule.time_s)
    predicted_s = interval_s[schedule.intervals.containing(trips.leg_pair, trips.earliest_s)]
    times = defaultdict(list)
    for name, time_s in zip(trips.ids, predicted_s, strict=True):
        trip = driven[name]
        times[trip["vType"]].append((time_s, float(trip["duration"]) + float(trip["departDelay"])))
    return {kind: float(np.divide(*np.sum(own, axis=0)) - 1) for kind, own in times.items()}


def test_each_types_mean_trip_is_predicted(tmp_path, record_property):
    seeds = range(int(os.environ.get("SIMROUTE_STREETS", "6")))
    worst = np.array([max(errors_by_type(seed, tmp_path).values(), key=abs) for seed in seeds])
    record_property("errors", worst.round(3).tolist())
    assert np.mean(np.abs(worst) <= 0.15) >= 0.95 and np.abs(worst).max() < 0.3, worst.round(2).tolist()
