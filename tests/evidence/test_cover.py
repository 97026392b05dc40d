"""A certificate is about what was driven, and says whom it covers."""

import hashlib

import numpy as np
import pytest
from helpers import flow, fork, plain_mean_s, plain_sumo, routes_in, trips_of, write
from pytest import approx

import simroute
from simroute.assignment.plans import own_routes
from simroute.evidence.regret import Regret
from simroute.notes import no_progress
from simroute.runs import replications
from simroute.runs.executors import executing
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo

LONG = '<route id="long" edges="in down down2 out"/>'
SHORT = '<route id="short" edges="in up up2 out"/>'
SLOW_UP = '<variableSpeedSign id="works" lanes="up_0 up2_0"><step time="0" speed="4"/></variableSpeedSign>'
SLOW_DOWN = SLOW_UP.replace("up", "down")
ZONES = '<taz id="home" edges="up down"/><taz id="work" edges="up2 down2"/>'


def on(route, number=20, end=200, content="", **more):
    extra = " ".join(f'{key}="{value}"' for key, value in ({"id": "f"} | more).items())
    return f'<flow route="{route}" end="{end}" number="{number}" {extra}>{content}</flow>'


def roads(folder, routes, edges, connections="", additional="", options=(), **nodes):
    """A scenario on roads whose ids are their two nodes."""
    sources = {
        "n.nod.xml": "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in nodes.items()),
        "n.edg.xml": "".join(
            f'<edge id="{edge}" from="{edge[0]}" to="{edge[1]}" {stated}>{lanes}</edge>'
            for edge, text in edges.items()
            for stated, _, lanes in [text.partition("|")]
        ),
        "n.con.xml": connections,
    }
    net = netconvert({name: f"<all>{text}</all>".encode() for name, text in sources.items()}, *options)
    names = '<n value="n.net.xml"/><r value="r.rou.xml"/><a value="a.add.xml"/>'
    files = {"n_net.xml": net, "r_rou.xml": f"<routes>{routes}</routes>", "a_add.xml": f"<add>{additional}</add>"}
    return write(folder, **files, s_sumocfg=f"<configuration>{names}</configuration>")[-1]


def found(result):
    return result.summary["baseline"]


def brackets(certificate, share, slack=0.05):
    return certificate["regret"] - slack <= share <= certificate["regret_at_most"] + slack


def gain(tmp_path, slow, quick, **more):
    """The share of its time that light traffic saves in plain sumo on other routes."""
    before, after = (plain_mean_s(fork(tmp_path / "plain", routes, **more), "--seed", 1) for routes in (slow, quick))
    return 1 - after / before


@pytest.mark.parametrize("ends", ['fromTaz="home" toTaz="work"', 'fromJunction="a" toJunction="b"'])
def test_trips_between_zones_choose_their_first_and_last_edge(tmp_path, ends):
    late = SLOW_UP.replace('time="0"', 'time="1"')
    trips = f'<flow id="f" end="200" number="12" {ends}/>'
    path = fork(tmp_path, trips, additional=ZONES + late, options='<junction-taz value="true"/>')
    assigned = simroute.assign(path, out=tmp_path / "out")
    assert assigned.summary["own_routes"]["mean_time_s"] == approx(plain_mean_s(path, "--seed", 1), abs=0.01)
    assert assigned.in_equilibrium and {*map(tuple, assigned.routes.values())} == {("down", "down2")}
    assert simroute.audit(tmp_path / "out/scenario.sumocfg").in_equilibrium
    # The export, and routes for these trips, leave the same choice.
    wrong = (tmp_path / "out/routes.rou.xml").read_text().replace("down down2", "up up2")
    bare = '<routes><vehicle id="f.0" depart="9"><route edges="up up2"/></vehicle></routes>'
    for scenario, routes in ((tmp_path / "out/scenario.sumocfg", wrong), (path, bare)):
        assert found(simroute.audit(scenario, routes=write(tmp_path, w_xml=routes)))["regret_at_most"] > 0.5


def test_a_fleet_between_zones_is_planned_and_dispatched(tmp_path):
    path = fork(tmp_path, '<flow id="f" end="99" number="8" fromTaz="home" toTaz="work"/>', additional=ZONES + SLOW_UP)
    for model in ("static", "dynamic"):
        simroute.simulate(path, penetration=0.5, model=model, out=tmp_path / model)
        [driven] = (tmp_path / model).glob("runs/*/vehroutes.xml")
        assert set(routes_in(driven).values()) == {"down :m_0 down2"}
    study = simroute.run(path, penetration="0,1", rounds=1)
    assert found(study)["in_equilibrium"] and study.accounts["arrived"].eq(8).all()


def test_a_stated_edge_or_route_binds_a_vehicle_that_names_zones(tmp_path):
    routes = '<route id="r" edges="up up2"/>' + on("r", 6, fromTaz="home", toTaz="work")
    kept = simroute.audit(fork(tmp_path, routes, additional=ZONES + SLOW_UP))
    assert kept.in_equilibrium and kept.warnings[0].startswith("6 vehicles name zones of several edges, but keep")
    path = fork(tmp_path, routes, additional=ZONES + SLOW_UP, options='<device.rerouting.with-taz value="1"/>')
    assert simroute.audit(path).in_equilibrium is False


@pytest.mark.parametrize("seconds", [1, 1500])
def test_cars_with_stops_are_judged_by_their_time_on_the_road(tmp_path, seconds):
    stop = f'<stop edge="out" endPos="100" duration="{seconds}" parking="true"/>'
    buses = '<vType id="bus" vClass="bus"/><flow id="b" type="bus" from="island" to="island" end="99" number="3"/>'
    audited = simroute.audit(fork(tmp_path, LONG + on("long", content=stop) + buses, additional=SLOW_DOWN))
    share = gain(tmp_path, LONG + on("long"), SHORT + on("short"), additional=SLOW_DOWN)
    assert audited.in_equilibrium is False and brackets(found(audited), share, 0.07)
    assert "covers 20 of the 23 vehicles, of which 20 are bound by via points or stops" in repr(audited)


def test_the_leg_after_a_stop_is_timed_when_it_is_driven(tmp_path):
    """The short way is slow only after the stop has ended."""
    stop = '<stop lane="in_0" endPos="60" duration="900" parking="true"/>'
    routes = SHORT + on("short", 8, content=stop) + on("short", 8, id="g")
    assigned = simroute.assign(fork(tmp_path, routes, additional=SLOW_UP.replace('time="0"', 'time="600"')))
    assert assigned.in_equilibrium
    long_way = [name[0] for name, route in assigned.routes.items() if route[1] == "down"]
    # One car on the long way for nothing is a regret of 1 %, which a certificate allows.
    assert long_way.count("f") == 8 and long_way.count("g") <= 1


def test_cars_that_cannot_pull_out_of_a_stop_do_not_make_their_route_look_slow(tmp_path):
    """Only parked cars take the short way, and the stream on the long way keeps them at the kerb."""
    stop = '<stop lane="in_0" endPos="120" duration="10" parking="true"/>'
    stream = on("long", 150, end=300, id="g", departSpeed="max")
    scenario = simroute.load(fork(tmp_path, SHORT + LONG + on("short", 10, end=300, content=stop) + stream))
    with executing(scenario.settings, None, no_progress) as executor:
        [run] = replications.replicate(executor, [(own_routes(scenario), 1)], "")
    regret, turn = Regret([run]), np.array([scenario.network.link_index["in>up"]])
    ids = np.array(run.plan.world.trips.ids)
    group = {name: group for group, members in regret.timing.members(run).items() for name in ids[members]}
    parked, passing = (regret.times(group[name]).known.dense(turn) for name in ("f.0", "g.0"))
    assert parked.any() and not passing.any()


def test_a_stop_binds_the_route(tmp_path):
    routes = LONG + on("long", 6, content='<stop busStop="shop" duration="5"/>')
    shop = '<busStop id="shop" lane="down2_0" startPos="50" endPos="80"/>'
    assert simroute.audit(fork(tmp_path, routes, additional=SLOW_DOWN + shop)).in_equilibrium


def closure(sign, what, begin=0):
    return f'<rerouter id="r" edges="{sign}"><interval begin="{begin}" end="900">{what}</interval></rerouter>'


def test_advice_that_diverts_nobody_closes_no_road(tmp_path):
    additional = SLOW_DOWN + closure("up", '<closingReroute id="up2"/>')
    audited = simroute.audit(fork(tmp_path, LONG + on("long"), additional=additional))
    assert brackets(found(audited), gain(tmp_path, LONG + on("long"), SHORT + on("short"), additional=additional))
    assert audited.in_equilibrium is False


def test_waiting_for_a_closure_to_end_may_beat_the_way_round(tmp_path):
    """The short way opens at 100 s. In plain SUMO those who wait for that are quicker than on the crawling long way."""
    works = '<rerouter id="r" edges="up"><interval end="100"><closingReroute id="up2" disallow="all"/></interval></rerouter>'
    works += '<variableSpeedSign id="s" lanes="down2_0"><step time="0" speed="2"/></variableSpeedSign>'
    cars = "".join(
        f'<vehicle id="v{n}" depart="{30 + 3 * n}"><route edges="in down down2 out"/></vehicle>' for n in range(12)
    )
    path = fork(tmp_path, cars, additional=works)
    assert simroute.audit(path).in_equilibrium is False
    assert simroute.assign(path, out=tmp_path / "out").in_equilibrium
    assert plain_mean_s(tmp_path / "out/scenario.sumocfg") < 0.7 * plain_mean_s(path)


def test_a_calibrator_may_make_an_untried_road_quicker(tmp_path):
    calibrators = "".join(
        f'<calibrator id="{edge}" edge="{edge}" pos="0"><flow begin="0" end="900" speed="55"/></calibrator>'
        for edge in ("down", "down2")
    )
    share = gain(tmp_path, SHORT + on("short"), LONG + on("long"), additional=calibrators)
    audited = simroute.audit(fork(tmp_path, SHORT + on("short"), additional=calibrators))
    assert share > 0.05 and audited.in_equilibrium is False and brackets(found(audited), share)


def test_sumos_default_lane_of_departure_is_the_best_lane(tmp_path):
    """The short road is slow, and its queue reaches back to the entry in the right lane alone."""
    edges = {"sa": 'numLanes="2"', "ab": 'numLanes="2"', "bc": 'speed="1.5"', "ct": "", "bd": "", "dc": ""}
    nodes = {"s": (0, 0), "a": (50, 0), "b": (100, 0), "c": (130, -10), "d": (200, 200), "t": (200, -50)}
    lanes = (
        '<connection from="ab" to="bc" fromLane="0" toLane="0"/><connection from="ab" to="bd" fromLane="1" toLane="0"/>'
    )
    regrets = []
    for lane in ({}, {"departLane": "best_prob"}):
        routes = '<route id="r" edges="sa ab bc ct"/>' + on("r", 60, 60, **lane)
        regrets.append(found(simroute.audit(roads(tmp_path, routes, edges, lanes, **nodes)))["regret_at_most"])
    assert regrets[0] == regrets[1] > 0.2


def test_cars_that_a_rerouter_diverts_are_written_as_they_drive(tmp_path):
    """Cars may pass the closure, but SUMO gives all at its sign a new route, by the speed limits alone."""
    red = '<vType id="slow" maxSpeed="2" vClass="bicycle"/><flow id="b" type="slow" from="up" to="up2" end="99" period="20"/>'
    lorries = closure("in", '<closingReroute id="down2" disallow="truck"/>', 40)
    assigned = simroute.assign(fork(tmp_path, red + flow(12, 120), additional=lorries), out=tmp_path / "out")
    plain_sumo("-c", tmp_path / "out/scenario.sumocfg", "--vehroute-output", tmp_path / "v.xml")
    driven = routes_in(tmp_path / "v.xml")
    assert {name: driven[name].split() for name in assigned.routes} == assigned.routes
    assert "down" in assigned.routes["f.1"] and "up" in assigned.routes["f.9"]
    assert found(assigned)["untried"] < 0.01 and assigned.in_equilibrium


FORK = {"s": (-200, 0), "a": (0, 0), "b": (100, 0), "c": (400, 0), "d": (250, -300), "t": (500, 0)}


def test_a_turn_behind_a_solid_line_is_neither_planned_nor_a_gain(tmp_path):
    edges = {
        "sa": "",
        "ab": 'numLanes="2"|<lane index="0" changeLeft="authority"/>',
        "bc": "",
        "bd": "",
        "dc": "",
        "ct": "",
    }
    pairs = [("sa", "ab", 0), ("ab", "bd", 0), ("ab", "bc", 1)]
    lanes = "".join(f'<connection from="{a}" to="{b}" fromLane="{lane}" toLane="0"/>' for a, b, lane in pairs)
    path = roads(tmp_path, '<route id="r" edges="sa ab bd dc ct"/>' + on("r", 10), edges, lanes, **FORK)
    assert simroute.simulate(path, penetration=1).vehicles["time_s"].mean() == approx(plain_mean_s(path, "--seed", 1))
    assigned = simroute.assign(path)
    assert assigned.in_equilibrium and assigned.summary["sumo_runs"] < 8
    # Where no probe at loading has found it, a probe does.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simroute.importing.sumo.undrivable.MOST_PROBES", 0)
        audited = simroute.audit(path)
    assert audited.in_equilibrium and found(audited)["scouts"] == 1


def test_a_road_that_a_departure_cannot_brake_for_is_neither_planned_nor_a_gain(tmp_path):
    edges = {"ab": 'speed="28" length="50"', "bc": 'speed="8" length="60"', "ct": ""}
    edges |= dict.fromkeys(["bd", "dc"], 'speed="28" length="900"')
    straight = '<connection from="ab" to="bd" fromLane="0" toLane="0" speed="28"/><connection from="ab" to="bc" fromLane="0" toLane="0"/>'
    routes = '<vType id="car" speedDev="0"/><route id="r" edges="ab bd dc ct"/>' + on(
        "r", 10, type="car", departSpeed=27
    )
    path = roads(tmp_path, routes, edges, straight, **FORK)
    assert simroute.simulate(path, penetration=1).vehicles["time_s"].mean() == approx(plain_mean_s(path, "--seed", 1))
    assert simroute.assign(path).in_equilibrium
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simroute.importing.sumo.undrivable.MOST_PROBES", 0)
        audited = simroute.audit(path)
    assert audited.in_equilibrium and found(audited)["scouts"] == 1


def test_assigned_routes_keep_a_turn_ban_that_sumos_router_ignores(tmp_path):
    edges = dict.fromkeys(["ab", "bc", "bd", "dc", "ct"], "")
    ban = '<connection from="ab" to="bc" fromLane="0" toLane="0" disallow="truck"/><connection from="ab" to="bd" fromLane="0" toLane="0"/>'
    routes = '<vType id="t" vClass="truck"/><flow id="t" type="t" from="ab" to="ct" end="99" number="4"/>'
    path = roads(tmp_path, routes, edges, ban, options=["--no-internal-links"], **FORK)
    assigned = simroute.assign(path, out=tmp_path / "out")
    assert all("bd" in route for route in assigned.routes.values())
    assert found(assigned)["mean_time_s"] == approx(plain_mean_s(tmp_path / "out/scenario.sumocfg"), rel=0.05)
    assert simroute.audit(tmp_path / "out/scenario.sumocfg").in_equilibrium


def test_routes_that_lose_trips_are_not_certified_and_steps_that_change_nothing_end(tmp_path):
    path = fork(
        tmp_path, '<flow id="f" from="up" to="out" end="30" number="60"/>', options='<max-depart-delay value="5"/>'
    )
    arrived = trips_of(path, "--seed", 1)
    audited = simroute.audit(path)
    assert audited.in_equilibrium is False and "were discarded, removed or sent elsewhere" in repr(audited)
    assert found(audited)["vehicles_judged"] == len(arrived) < 30
    assert found(audited)["mean_time_s"] > 0.8 * plain_mean_s(path, "--seed", 1)
    assigned = simroute.assign(path)
    assert "ended because its steps moved no driver" in repr(assigned) and assigned.summary["sumo_runs"] < 12


def retarget(trip, traffic):
    for vehicle in traffic.sumo.vehicle.getIDList():
        if (edge := traffic.sumo.vehicle.getRoadID(vehicle)) in ("up", "down"):
            traffic.sumo.vehicle.changeTarget(vehicle, edge)


def test_trips_that_a_policy_cuts_short_save_nothing(tmp_path):
    result = simroute.simulate(fork(tmp_path, flow(30, 180)), penetration="0,1", seeds=3, policy=retarget)
    assert result.accounts.query("penetration == 1")["sent_elsewhere"].min() > 20
    assert "saves" not in set(result.table["time_verdict"])


def test_a_trip_that_is_sent_past_its_via_point_has_not_been_made(tmp_path):
    sent = SHORT + closure("in", '<routeProbReroute id="short"/>')
    audited = simroute.audit(fork(tmp_path, flow(5, via="down"), additional=sent))
    assert audited.in_equilibrium is False and audited.accounts["sent_elsewhere"].eq(5).all()


def test_a_teleport_after_a_collision_is_counted(tmp_path):
    routes = """<vType id="rash" tau="0.1" sigma="0" speedFactor="1.5" speedDev="0"/>
    <trip id="van" depart="0" from="up" to="out"><stop edge="up" endPos="200" duration="25"/></trip>
    <flow id="f" type="rash" from="up" to="out" begin="12" end="22" number="4" departSpeed="max"/>"""
    path = fork(tmp_path, routes, options='<collision.stoptime value="10"/>')
    log = plain_sumo("-c", path, "--seed", 1, "--aggregate-warnings", -1).stderr
    teleported = {line.split("'")[1] for line in log.splitlines() if "Teleporting vehicle" in line}
    assert "after earlier collision" in log
    assert simroute.audit(path, seeds=1).accounts["teleports"].sum() == len(teleported)


def test_seeds_share_no_random_stream_of_a_lane(tmp_path):
    """Two roads that are alike, and whose lanes have neighbouring streams."""
    flows = "".join(f'<flow id="{e}" type="t" from="{e}" to="{e}" end="100" period="2"/>' for e in ("ab", "cd"))
    nodes = {"a": (0, 0), "b": (500, 0), "c": (0, 90), "d": (500, 90)}
    path = roads(tmp_path, '<vType id="t" speedDev="0"/>' + flows, {"ab": "", "cd": ""}, **nodes)
    vehicles = simroute.simulate(path, penetration=0, seeds=4).vehicles
    fuel = vehicles.groupby(["seed", vehicles["vehicle"].str[0]])["fuel_g"].sum()
    assert fuel.round(4).nunique() == 8


def test_no_departures_or_seeds_that_calibrated_a_plan_judge_it(tmp_path, monkeypatch):
    departures, prepare = {}, replications.prepare

    def noting(plan, seed, **options):
        task = prepare(plan, seed, **options)
        departures[task.key] = seed, hashlib.sha256(np.sort(task.population.depart_s)).digest()
        return task

    monkeypatch.setattr(replications, "prepare", noting)
    path = fork(tmp_path, '<flow id="f" end="100" probability="0.3" from="in" to="out"/>')
    study = simroute.run(path, penetration=0, rounds=1, seeds=3, out=tmp_path / "out")
    calibrating, judging = (
        {fact for key in table["run"] for fact in departures[key]}
        for table in (study.calibration.table, study.validation)
    )
    assert len(judging) == 6 and not calibrating & judging
