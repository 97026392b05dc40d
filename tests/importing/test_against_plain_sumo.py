"""Scenarios drawn from random combinations of SUMO's features, driven by simroute and by plain sumo.

SIMROUTE_SCENARIOS=500 runs that many. The attributes that a vehicle may have come from SUMO's own schema.
"""

import os
import random
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import elements, plain_sumo, times_s, write
from pytest import approx

import simroute
from simroute.assignment.plans import own_routes
from simroute.formats.xml_file import tag
from simroute.microsim.simulation import prepare, run_task
from simroute.model.measurement import Fate
from simroute.planning.static.planner import StaticPlanner
from simroute.sumo_programs import netconvert, sumo_home

pytestmark = pytest.mark.sumo

NODES = {"P": (0, 0), "Q": (200, 0), "R": (200, 200), "S": (0, 200)}
NODES |= {"A": (-150, 0), "B": (200, -150), "X": (350, 200), "Y": (0, 350)}
# A one-way ring with two ways in and two out has one route per pair. The chord gives cars a second.
RING = ["PQ", "QR", "RS", "SP", "AP", "BQ", "RX", "SY"]


@cache
def network(chord):
    nodes = "".join(tag("node", {"id": name, "x": x, "y": y}) for name, (x, y) in NODES.items())
    edges = [{"id": edge, "from": edge[0], "to": edge[1], "speed": 14} for edge in RING + ["PR"] * chord]
    edges = "".join(tag("edge", edge | ({"disallow": "truck bus"} if edge["id"] == "PR" else {})) for edge in edges)
    sources = {"n.nod.xml": f"<nodes>{nodes}</nodes>".encode(), "n.edg.xml": f"<edges>{edges}</edges>".encode()}
    return netconvert(sources, "--offset.disable-normalization")


# A value for each attribute that says neither who a vehicle is, nor when or where it goes.
VALUES = {
    "color": "1,2,3",
    "departLane": "best",
    "departSpeed": "max",
    "departPosLat": "center",
    "arrivalLane": "current",
}
VALUES |= {
    "arrivalSpeed": "5",
    "arrivalPosLat": "center",
    "personNumber": "1",
    "containerNumber": "0",
    "reroute": "true",
}
VALUES |= {"speedFactor": "1.1", "insertionChecks": "all", "parkingBadges": "b", "line": "L1", "departEdge": "0"}
DRAWN_ELSEWHERE = {"id", "type", "route", "via", "fromTaz", "toTaz", "departPos", "arrivalPos", "arrivalEdge", "depart"}
# Only SUMO's outputs have these.
DRAWN_ELSEWHERE |= {"arrival", "routeLength"}
PARAMETERS = [("owner", "R&D"), ("has.rerouting.device", "true"), ("has.ssm.device", "false"), ("has.fcd.device", "1")]


@cache
def schema_attributes():
    schema = ElementTree.parse(sumo_home() / "data/xsd/types/route.xsd")
    return {each.get("name") for each in schema.iterfind("{*}complexType[@name='vehicleType']/{*}attribute")}


def test_every_attribute_of_the_schema_is_drawn():
    assert "departLane" in schema_attributes() and schema_attributes() <= VALUES.keys() | DRAWN_ELSEWHERE


def extras(draw):
    """Some attributes and parameters."""
    names = draw.sample(sorted(schema_attributes() & VALUES.keys()), draw.choice([0, 0, 1, 3]))
    parameters = draw.sample(PARAMETERS, draw.choice([0, 0, 1, 2]))
    return {name: VALUES[name] for name in names}, "".join(tag("param", {"key": k, "value": v}) for k, v in parameters)


def vehicle_types(draw):
    scale = draw.choice([1, 1, 1, 0.5, 2, 1.5])
    return f"""<vType id="DEFAULT_VEHTYPE" sigma="0"/><vType id="car" sigma="0">DEVICE</vType>
    <vType id="lorry" vClass="truck" sigma="0"/><vType id="slow" refId="lorry" maxSpeed="9"/>
    <vType id="bus" vClass="bus" sigma="0"/><vType id="scaled" sigma="0" scale="{scale}"/>
    <vTypeDistribution id="mix" vTypes="car slow bus" probabilities="6 3 1"/>
    <vTypeDistribution id="nested"><vType id="van" vClass="delivery" sigma="0" probability="1"/>
    <vType id="small" length="3" sigma="0" probability="2"/></vTypeDistribution>"""


def ends(draw):
    """The attributes and children that say where an entry goes."""
    first, last = draw.choice(["AP", "BQ", "PQ"]), draw.choice(["RX", "SY", "RS"])
    plain = {"from": first, "to": last}
    return draw.choice(
        [
            (plain, ""),
            (plain | {"via": "QR"}, ""),
            (plain | {"departPos": draw.choice([60, -30]), "arrivalPos": draw.choice([40, -20, "max"])}, ""),
            ({"from": "QR", "to": "QR", "departPos": 120, "arrivalPos": draw.choice([30, 160])}, ""),
            ({"fromJunction": draw.choice("APQ"), "toJunction": draw.choice("RXY")}, ""),
            ({"fromJunction": "A", "toJunction": "Y", "viaJunctions": "Q"}, ""),
            ({"fromTaz": "south", "toTaz": "north"}, ""),
            ({"fromTaz": "south", "to": last}, ""),
            (plain | {"fromTaz": "south", "toTaz": "north"}, ""),
            ({"fromXY": draw.choice(["-70,-2", "90,-2"]), "toXY": draw.choice(["280,198", "2,300"])}, ""),
            ({"route": draw.choice(["named", "either"])}, ""),
            ({}, '<route edges="BQ QR RS SY"/>'),
            ({}, '<routeDistribution><route edges="AP PQ QR RX"/><route edges="BQ QR RX"/></routeDistribution>'),
            (plain, tag("stop", {"edge": "QR", "endPos": 90} | draw.choice([{"duration": 8}, {"until": 70}]))),
            ({"fromTaz": "south", "toTaz": "north"}, '<stop busStop="shop" duration="12" parking="true"/>'),
            ({"route": "stopping"}, ""),
        ]
    )


def timing(draw, begin, has_end, is_random):
    end = begin + draw.choice([60, 100, 150])
    if is_random:
        return {"begin": begin, "end": end} | draw.choice([{"probability": 0.08}, {"period": "exp(0.08)"}])
    return draw.choice(
        [
            {"begin": begin, "end": end, "number": draw.randint(2, 7)},
            {"begin": begin, "end": f"0:{end // 60}:{end % 60}", "period": draw.choice([17, 22.5])},
            {"begin": begin, "end": end, "vehsPerHour": 170},
            {"begin": begin, "number": 4, "period": 19},
            {"begin": begin, "period": 45} | ({} if has_end else {"end": end}),
        ]
    )


def demand(draw, has_end, is_random, steady):
    parts = ['<trip id="first" depart="21" from="AP" to="RX"/>']
    for number in range(draw.randint(2, 5)):
        begin, is_flow = 22 + 13 * number, draw.random() < 0.7
        where, content = ends(draw)
        while is_flow and not (is_random or steady) and (where.get("route") == "either" or "Distribution" in content):
            where, content = ends(draw)  # a flow that draws its routes is a random one
        kind = draw.choice([None, "car", "lorry", "slow", "bus", "scaled", "mix", "mix", "nested"])
        attributes, parameters = extras(draw)
        given, content = (
            {"id": f"e{number}"} | where | attributes | ({"type": kind} if kind else {}),
            content + parameters,
        )
        if not is_flow:
            routed = "route" in where or "<route" in content
            parts.append(tag("vehicle" if routed else "trip", given | {"depart": begin + 0.5}, content))
        elif draw.random() < 0.25:
            flow = tag(
                "flow", given | draw.choice([{"number": 3}, {"period": 30}, {"number": 3, "period": 50}]), content
            )
            parts.append(tag("interval", {"begin": begin, "end": begin + 80}, flow))
        else:
            parts.append(tag("flow", given | timing(draw, begin, has_end, is_random), content))
    return parts


def draw_scenario(seed, steady=False, is_random=False):
    """The files, whether each pair has one route, and whether a type switches the measuring devices off.

    `steady` drivers neither dawdle nor differ in speed, so that times can be compared where routes are written anew.
    """
    draw = random.Random(seed)

    def sometimes(share=0.15):
        return draw.random() < share

    options = {"net-file": "n.net.xml", "route-files": "my%20cars.rou.xml", "additional-files": "${TOWN}.add.xml"}
    options |= {"default.speeddev": 0} if steady else {"seed": seed + 5, "summary-output": "summary.xml"}
    options |= {"junction-taz": draw.choice(["true", "yes", "on", "1", "x"])}
    choices = {"scale": [0.5, 1.5, 2], "random-depart-offset": [30], "begin": [10, "0:00:21"], "end": [160, 400]}
    choices |= {"max-depart-delay": [1], "step-length": [0.5], "time-to-teleport": [5]}
    choices |= {} if steady else {"device.rerouting.probability": [0.5], "route-steps": [30]}
    options |= {name: draw.choice(values) for name, values in choices.items() if sometimes(0.22)}
    if "time-to-teleport" in options and sometimes(0.5):
        options["time-to-teleport.remove"] = "yes"
    chord = sometimes(0.3)
    additional = [
        vehicle_types(draw).replace('sigma="0"', 'sigma="0"' * steady),
        '<busStop id="shop" lane="QR_0" startPos="40" endPos="70"/>',
        '<route id="stopping" edges="BQ QR RX" color="red"><stop busStop="shop" duration="6"/></route>',
        '<taz id="south" edges="AP BQ"/><taz id="north" edges="RX SY"/><route id="named" edges="AP PQ QR RX"/>',
        '<route id="other" edges="BQ QR RS"/><routeDistribution id="either" routes="named other"/>',
    ]
    if sometimes():
        additional.append(
            '<calibrator id="k" edge="RS" pos="50"><flow begin="0" end="300" route="other" vehsPerHour="0"/></calibrator>'
        )
    if sometimes(0.1):
        additional.append('<vaporizer id="BQ" begin="60" end="100"/>')
    if chord and sometimes(0.6):
        closing = tag("closingReroute", {"id": "PR"} | draw.choice([{}, {"disallow": "all"}]))
        additional.append(
            f'<rerouter id="r" edges="AP SP"><interval begin="70" end="900">{closing}</interval></rerouter>'
        )
    parts = demand(draw, "end" in options, is_random, steady)
    # simroute refuses to scale or delay a vehicle that a ride names.
    if sometimes(0.5) and not options.keys() & {"scale", "random-depart-offset"}:
        parts.append('<trip id="lift" depart="95" from="AP" to="SY"/>')
        parts.append('<person id="p" depart="triggered"><ride from="AP" to="SY" lines="lift"/></person>')
    written = [
        tag(name, {}, str(value)) if sometimes() else tag(name, {"value": value}) for name, value in options.items()
    ]
    files = {
        "n_net.xml": network(chord),
        "my cars_rou.xml": "<routes>" + "\n".join(parts) + "</routes>",
        "town_add.xml": "<additional>" + "\n".join(additional) + "</additional>",
        draw.choice(["s_sumocfg", "s_sumo.cfg"]): "<configuration>" + "\n".join(written) + "</configuration>",
    }
    return files, not chord, sometimes(0.3)


def trips_of(path):
    return {trip.get("id"): trip.attrib for trip in elements(path, "tripinfo")}


def facts(trips):
    """The type, intended departure and first edge of each vehicle that entered."""
    return {
        name: (trip["vType"], round(float(trip["depart"]) - float(trip["departDelay"]), 1), trip["departLane"])
        for name, trip in trips.items()
        if float(trip["depart"]) >= 0
    }


SEEDS = range(int(os.environ.get("SIMROUTE_SCENARIOS", "8")))
ALL_TRIPS = ["--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted", "--tripinfo-output"]


@pytest.fixture(autouse=True)
def town(monkeypatch):
    monkeypatch.setenv("TOWN", "town")


def written(folder, seed, **kind):
    files, *_ = draw_scenario(seed, **kind)
    return write(folder, **files | {"town_add.xml": files["town_add.xml"].replace("DEVICE", "")})[-1]


def ended_times_s(path):
    return times_s({k: t for k, t in trips_of(path).items() if float(t["arrival"]) >= 0 and not t["vaporized"]})


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_route_changed_every_trip_is_that_of_plain_sumo(seed, tmp_path):
    configuration = written(tmp_path, seed)
    plain_sumo("-c", configuration, *ALL_TRIPS, tmp_path / "t.xml")
    theirs, scenario = ended_times_s(tmp_path / "t.xml"), simroute.load(configuration)
    (tmp_path / "run").mkdir()
    measured = run_task(prepare(own_routes(scenario), scenario.settings.seed), tmp_path / "run")
    trips = scenario.world.trips
    ours = {
        name: time_s for name, time_s, end in zip(trips.ids, measured.time_s, measured.finished, strict=True) if end
    }
    assert ended_times_s(tmp_path / "run/tripinfo.xml") == theirs
    assert {name: ours[name] for name in ours.keys() & theirs.keys()} == approx(
        {name: theirs[name] for name in theirs.keys() & set(trips.ids)}, abs=0.011
    )
    types = {name: trip["vType"] for name, trip in trips_of(tmp_path / "t.xml").items()}
    read = {name: own.get("type", "DEFAULT_VEHTYPE") for name, own in zip(trips.ids, trips.attributes, strict=True)}
    assert all(types[name].partition("@")[0] == read[name] for name in read.keys() & types.keys())


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 4])
def test_random_flows_take_as_long_as_in_plain_sumo(seed, tmp_path):
    configuration, ours, theirs = written(tmp_path, seed, is_random=True), [], []
    plan = own_routes(simroute.load(configuration))
    for run in range(6):
        (tmp_path / str(run)).mkdir()
        run_task(prepare(plan, 1000 * run), tmp_path / str(run))
        plain_sumo("-c", configuration, "--seed", 1000 * run + 500, *ALL_TRIPS, tmp_path / "t.xml")
        for means, path in ((ours, tmp_path / f"{run}/tripinfo.xml"), (theirs, tmp_path / "t.xml")):
            means.append(np.mean(list(ended_times_s(path).values())))
    # Types and routes are drawn once for all our runs, so their mean has the scatter of one run of SUMO's.
    assert np.mean(ours) == approx(np.mean(theirs), abs=4 * np.hypot(np.std(ours), np.std(theirs)) + 0.5)


def stated(element):
    """All that an element says, but for its route, when it leaves, and which of a distribution's types it has."""
    routing = ("route", "from", "to", "fromJunction", "toJunction", "fromXY", "toXY", "reroute")
    timing = ("id", "type", "depart", "begin", "end", "number", "period", "vehsPerHour")
    children = [c for c in element if not c.tag.startswith("route") and "rerouting" not in c.get("key", "")]
    attributes = {name: value for name, value in element.items() if name not in routing + timing}
    return attributes, [c.attrib for c in children if c.tag == "param"]


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_the_export_differs_in_routes_alone_and_its_audit_agrees(seed, tmp_path):
    configuration, out = written(tmp_path, seed), tmp_path / "out"
    assigned = simroute.assign(configuration, out=out, rounds=1, jobs=1)
    given = {e.get("id"): e for e in ElementTree.parse(tmp_path / "my cars.rou.xml").iter() if "id" in e.attrib}
    for vehicle in elements(out / "routes.rou.xml", "vehicle"):
        name = vehicle.get("id")
        assert stated(vehicle) == stated(given[name.partition(".")[0]]), name

    def options(path):
        replaced = ("net-file", "route-files", "additional-files", "scale", "random-depart-offset", "begin", "end")
        written = (option for option in ElementTree.parse(path).getroot() if option.tag not in replaced)
        return {o.tag: {"yes": "true", "on": "true", "x": "true"}.get(v := o.get("value", o.text), v) for o in written}

    ours, theirs = options(out / "scenario.sumocfg"), options(configuration) | {"junction-taz": "true"}
    assert ours | {"ignore-route-errors": "true"} == theirs | {"ignore-route-errors": "true"}

    def definitions(path):
        return [(e.tag, {k: v for k, v in e.items() if k != "scale"}) for e in ElementTree.parse(path).iter()]

    assert definitions(out / "additional1.add.xml") == definitions(tmp_path / "town.add.xml")
    for path, name in ((configuration, "before.xml"), (out / "scenario.sumocfg", "after.xml")):
        plain_sumo("-c", path, "--max-depart-delay", -1, *ALL_TRIPS, tmp_path / name)
    before, after = (facts(trips_of(tmp_path / name)) for name in ("before.xml", "after.xml"))
    assert all(before[name][:2] == after[name][:2] for name in before.keys() & after.keys())
    assert (
        before.keys() == after.keys()
        or "end" in configuration.read_text()
        or "vaporizer" in str(definitions(tmp_path / "town.add.xml"))
    )

    found, audited = assigned.summary["baseline"], simroute.audit(out / "scenario.sumocfg", jobs=1).summary["baseline"]
    assert audited["mean_time_s"] == approx(
        found["mean_time_s"], abs=found["time_margin_s"] + audited["time_margin_s"] + 0.01
    )
    assert audited["vehicles_bound"] == found["vehicles_bound"] or found["lost_share"]
    if found["in_equilibrium"]:
        assert audited["regret"] <= 0.025


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_has_the_same_vehicles_and_times_as_plain_sumo(seed, tmp_path, record_property):
    files, one_route, devices_off = draw_scenario(seed, steady=True)
    definitions = files["town_add.xml"]
    *_, configuration = write(tmp_path, **files | {"town_add.xml": definitions.replace("DEVICE", "")})
    options = ["--seed", 1, "--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted"]
    options.append("--tripinfo-output")
    plain_sumo("-c", configuration, *options, tmp_path / "t.xml")
    theirs = trips_of(tmp_path / "t.xml")

    off = '<param key="has.tripinfo.device" value="false"/><param key="has.vehroute.device" value="false"/>'
    write(tmp_path, **{"town_add.xml": definitions.replace("DEVICE", off * devices_off)})
    plan = StaticPlanner().plan(simroute.load(configuration).with_settings(jobs=1, backend="traci"), 0.5)
    (tmp_path / "run").mkdir()
    measured = run_task(prepare(plan, 1), tmp_path / "run")
    ours = trips_of(tmp_path / "run/tripinfo.xml")
    time_s = dict(zip(plan.world.trips.ids, measured.time_s, strict=True))
    names = [*plan.world.trips.ids, *measured.background_ids]
    fate = dict(zip(names, [*measured.fate, *measured.background_fate], strict=True))

    assert len(fate) == len(names) and theirs.keys() <= fate.keys()
    choosing = {
        name for name, own in zip(plan.world.trips.ids, plan.world.trips.elements, strict=True) if any(own.zones)
    }
    our_facts, their_facts = ({k: f[: 2 if k in choosing else 3] for k, f in facts(t).items()} for t in (ours, theirs))
    if "max-depart-delay" in configuration.read_text():
        # Of two vehicles that are due on one lane in one step, either may be the one to be discarded.
        plain_sumo("-c", configuration, *options, tmp_path / "all.xml", "--max-depart-delay", -1)
        due = trips_of(tmp_path / "all.xml") | theirs
        assert our_facts.keys() <= due.keys()
        assert all(our_facts[name] == their_facts[name] for name in our_facts.keys() & their_facts.keys())
    else:
        due = theirs
        assert our_facts == their_facts
    # Plain SUMO reports no vehicle that it discards, or that falls due in its last step.
    assert {fate[name] for name in fate.keys() - due.keys()} <= {Fate.DISCARDED, Fate.NEVER_INSERTED}
    ended = [name for name in our_facts if name in theirs and float(theirs[name]["arrival"]) >= 0]
    arrived = [name for name in ended if not theirs[name]["vaporized"] and fate[name] == Fate.ARRIVED]
    arrived = [name for name in arrived if name not in choosing]
    assert [ours[name]["arrivalLane"] for name in arrived] == [theirs[name]["arrivalLane"] for name in arrived]
    if one_route and not choosing:
        routed = [name for name in ended if name in time_s and fate[name] != Fate.REMOVED]
        expected = np.mean([float(theirs[name]["duration"]) + float(theirs[name]["departDelay"]) for name in routed])
        mean = np.mean([time_s[name] for name in routed])
        record_property("error", float(mean / expected - 1))
        assert mean == approx(expected, rel=0.02)
