"""Signals, speed limits, kinds of vehicle and closures: what is planned, beside what plain sumo does."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import elements, plain_sumo, write
from pytest import approx

import simroute
from simroute import InputError
from simroute.calibration.dynamic.residuals import fit_physics
from simroute.formats.queue_fit_file import queue_fit_text, read_queue_fit
from simroute.formats.sumo_demand import ROUTED_CLASSES
from simroute.formats.xml_file import tag
from simroute.importing.sumo.speed_kinds import MOST_KINDS
from simroute.microsim.simulation import prepare, run_task
from simroute.model.observed.queue_fit import QueueFit
from simroute.model.observed.replication import Replication
from simroute.notes import collect_warnings
from simroute.planning.dynamic.planner import DynamicPlanner, problem_of
from simroute.planning.static.planner import StaticPlanner
from simroute.sumo_programs import netconvert

pytestmark = pytest.mark.sumo

NODES = {"O": (0, 0), "A": (300, 0), "S": (700, 0), "L": (700, 500), "B": (1100, 0), "D": (1400, 0), "X": (300, -300)}
ROADS = {"in": "OA", "side": "XA", "s1": "AS", "s2": "SB", "l1": "AL", "l2": "LB", "out": "BD"}
ACROSS = {"r1": "NS", "r2": "SM"}


@cache
def two_ways(control="", fast=False):
    """From 'in' and 'side' to 'out' by s1 and s2, or 480 m further by l1 and l2. `control` is the junction at S."""
    points, roads = NODES | {"N": (700, 300), "M": (700, -300)}, ROADS | (ACROSS if control else {})
    at_s = {"": {}, "crossing": {"type": "rail_crossing"}}.get(control, {"type": "traffic_light", "tlType": control})
    kinds = {"S": at_s, "B": {"type": "zipper"} if fast else {}}
    nodes = [{"id": name, "x": x, "y": y} | kinds.get(name, {}) for name, (x, y) in points.items()]
    edges = []
    for name, (tail, head) in roads.items():
        edge = {"id": name, "from": tail, "to": head, "speed": 36 if fast and name[0] == "l" else 13.9}
        edge |= {"numLanes": 2} if fast or name in ("in", "out") else {}
        edge |= {"allow": "rail"} if control == "crossing" and name in ACROSS else {}
        edges.append(edge | ({"type": "narrow"} if name == "s2" else {}))
    sources = {"nod": ("node", nodes), "edg": ("edge", edges)}
    return netconvert(
        {
            f"n.{end}.xml": tag(f"{name}s", {}, "".join(tag(name, each) for each in rows)).encode()
            for end, (name, rows) in sources.items()
        }
    ).decode()


def flow(name="f", number=100, begin=0, end=1200, origin="in", **more):
    given = {"id": name, "from": origin, "to": "out", "begin": begin, "end": end, "number": number}
    return tag("flow", given | {"departLane": "best"} | more)


def program(*phases, name="own", offset=0):
    """For S. Each phase is its seconds, the light of the short way, and perhaps the next phase."""
    links = two_ways("static").count(' tl="S"')
    rows = [{"duration": s, "state": light * links} | ({"next": then[0]} if then else {}) for s, light, *then in phases]
    given = {"id": "S", "type": "static", "programID": name, "offset": offset}
    return tag("tlLogic", given, "".join(tag("phase", row) for row in rows))


def scenario(folder, net, routes, additional="", **options):
    options = {"net-file": "n.xml", "route-files": "d.xml", "additional-files": "a.xml"} | options
    settings = "".join(tag(name.replace("_", "-"), {"value": value}) for name, value in options.items())
    files = {"n_xml": net, "d_xml": tag("routes", {}, routes), "a_xml": tag("additional", {}, additional)}
    return write(folder, **files, s_sumocfg=tag("configuration", {}, settings))[-1]


def planned(path, planner=DynamicPlanner):
    return planner().plan(simroute.load(path).with_settings(jobs=1), 0)


def short_shares(plan):
    """Per vehicle, the probability of the short way."""
    trips, schedule = plan.world.trips, plan.schedules["human"]
    is_short = schedule.routes.totals(np.array(plan.scenario.network.link_ids) == "s2")[schedule.entry_route]
    of_interval = np.bincount(schedule.entry_interval, schedule.probability * is_short)
    return of_interval[schedule.intervals.containing(trips.leg_pair, trips.earliest_s)]


def plain_time_s(path):
    plain_sumo("-c", path, "--seed", 1, "--tripinfo-output", path.parent / "t.xml")
    trips = [each for each in elements(path.parent / "t.xml", "tripinfo") if each.get("vType") != "train"]
    return np.mean([float(each.get("duration")) + float(each.get("departDelay")) for each in trips])


def driven(plan, folder):
    (folder / "run").mkdir()
    return run_task(prepare(plan, 1), folder / "run")


def short_spells(loaded):
    queues, link = loaded.world.queues, loaded.network.link_index["s1>s2"]
    own = slice(*queues.first_green[link : link + 2])
    return queues.repeat_s[link], list(zip(queues.green_begin_s[own], queues.green_end_s[own], strict=True))


@pytest.mark.parametrize("planner", [StaticPlanner, DynamicPlanner])
def test_a_phase_that_next_skips_does_not_run(tmp_path, planner):
    path = scenario(tmp_path, two_ways("static"), flow(), program((82, "G"), (3, "y"), (5, "r", 0), (900, "r")))
    plan = planned(path, planner)
    assert short_spells(plan.scenario) == (90, [(0, 82), (82, 83)])
    assert short_shares(plan).min() == 1
    assert plan.mean_time_s["all"] == approx(plain_time_s(path), rel=0.1)


@pytest.mark.parametrize(("offset", "green_s"), [("begin", 45), (20, 20), (-20, 70), ("0:02:00", 30)])
def test_a_green_begins_at_its_offset(tmp_path, offset, green_s):
    signal = program((10, "G"), (3, "y"), (77, "r"), offset=offset)
    loaded = simroute.load(scenario(tmp_path, two_ways("static"), flow(begin=45), signal, begin=45))
    assert short_spells(loaded) == (90, [(green_s, green_s + 10), (green_s + 10, green_s + 11)])


@pytest.mark.parametrize("planner", [StaticPlanner, DynamicPlanner])
@pytest.mark.parametrize("control", ["NEMA", "actuated", "delay_based"])
def test_a_responsive_signal_sends_nobody_round(tmp_path, control, planner):
    across = '<flow id="x" from="r1" to="r2" end="1200" number="100"/>'
    path = scenario(tmp_path, two_ways(control), across + flow(number=200))
    plan = planned(path, planner)
    assert short_shares(plan)[np.char.startswith(plan.world.trips.ids, "f")].mean() > 0.9
    assert plan.mean_time_s["all"] == approx(plain_time_s(path), rel=0.15)


@pytest.mark.parametrize("control", ["static", "NEMA"])
def test_a_signal_that_is_off_holds_nobody(tmp_path, control):
    path = scenario(tmp_path, two_ways(control), flow(), **{"tls.all-off": "true"})
    plan = planned(path)
    assert short_shares(plan).min() == 1 and plan.mean_time_s["all"] == approx(plain_time_s(path), rel=0.1)


def test_a_light_that_is_never_green_is_avoided(tmp_path):
    path = scenario(tmp_path, two_ways("static"), flow(number=20), program((60, "r")))
    assert short_shares(planned(path)).max() == short_shares(planned(path, StaticPlanner)).max() == 0


def test_routes_change_when_a_signal_changes_its_program(tmp_path):
    signal = program((20, "G"), (3, "y"), (97, "r"), name="day") + program((110, "G"), (3, "y"), (7, "r"), name="night")
    signal += '<WAUT id="w" refTime="0" startProg="night"><wautSwitch time="600" to="day"/></WAUT>'
    path = scenario(
        tmp_path, two_ways("static"), flow(number=200), signal + '<wautJunction wautID="w" junctionID="S"/>'
    )
    plan = planned(path)
    shares, depart_s = short_shares(plan), plan.world.trips.earliest_s
    assert shares[depart_s < 400].mean() > 0.95 and shares[depart_s > 660].mean() < 0.15
    assert plan.mean_time_s["all"] == approx(driven(plan, tmp_path).time_s.mean(), rel=0.1)
    with collect_warnings() as notes:
        planned(path, StaticPlanner)
    assert any("signals change their timing" in note for note in notes)


def test_a_level_crossing_closes_for_the_scenarios_trains(tmp_path):
    timetable = {"id": "t", "type": "train", "from": "r1", "to": "r2", "end": 1200, "period": 130, "departSpeed": "max"}
    trains = '<vType id="train" vClass="rail" maxSpeed="6"/>' + tag("flow", timetable)
    path = scenario(tmp_path, two_ways("crossing"), trains + flow(via="s1"))
    with_trains_s, predicted_s = plain_time_s(path), planned(path).mean_time_s["all"]
    path = scenario(tmp_path, two_ways("crossing"), flow(via="s1"))
    assert predicted_s - planned(path).mean_time_s["all"] == approx(with_trains_s - plain_time_s(path), rel=0.3)


def test_calibration_takes_a_responsive_signals_greens_from_its_runs(tmp_path):
    across = '<flow id="x" from="r1" to="r2" end="1200" number="5"/>'
    plan = planned(scenario(tmp_path, two_ways("actuated"), across + flow(number=330, via="s1")))
    loaded, run = plan.scenario, Replication(plan, 1, "run", driven(plan, tmp_path))
    text = queue_fit_text(QueueFit(fit_physics(problem_of(loaded, 0), [run])), loaded.network)
    fit = read_queue_fit(write(tmp_path, dynamic_json=text), loaded.network)
    queues = problem_of(loaded.replace(fitted=replace(loaded.fitted, queues=fit)), 0).model.queues

    def green_share(of, name):
        link = loaded.network.link_index[name]
        return (of.green_end_s - of.green_begin_s)[slice(*of.first_green[link : link + 2])].sum() / of.repeat_s[link]

    assert green_share(queues, "s1>s2") > green_share(loaded.world.queues, "s1>s2") + 0.15
    # Five cars say nothing of how the signal would serve their street.
    assert green_share(queues, "r1>r2") == green_share(loaded.world.queues, "r1>r2")


def test_a_program_that_sumo_refuses_is_named(tmp_path):
    short = '<tlLogic id="S" type="static" programID="x"><phase duration="9" state="G"/></tlLogic>'
    with pytest.raises(InputError, match=r"a\.xml, line 1, tlLogic 'S': SUMO cannot load it"):
        simroute.load(scenario(tmp_path, two_ways("static"), flow(), short))


@pytest.mark.parametrize("teleport_s", [30, 300, -1])
def test_the_prediction_follows_time_to_teleport(tmp_path, teleport_s):
    signal = program((57, "G"), (3, "y"), (200, "r"))
    path = scenario(tmp_path, two_ways("static"), flow(number=40, via="s1"), signal, time_to_teleport=teleport_s)
    assert planned(path).mean_time_s["all"] == approx(plain_time_s(path), rel=0.1)


@pytest.mark.parametrize("planner", [StaticPlanner, DynamicPlanner])
@pytest.mark.parametrize("kind", ['vClass="truck" maxSpeed="6"', 'desiredMaxSpeed="7"', 'speedFactor="0.6"'])
def test_a_slow_type_takes_its_own_time(tmp_path, kind, planner):
    path = scenario(tmp_path, two_ways(), f'<vType id="slow" speedDev="0" {kind}/>' + flow(number=30, type="slow"))
    assert planned(path, planner).mean_time_s["all"] == approx(plain_time_s(path), rel=0.1)


@pytest.mark.parametrize("planner", [StaticPlanner, DynamicPlanner])
def test_a_limit_for_one_class_is_planned_for(tmp_path, planner):
    limit = '<type id="narrow"><restriction vClass="passenger" speed="5"/></type>'
    path = scenario(tmp_path, two_ways().replace("<edge ", limit + "<edge ", 1), flow())
    plan = planned(path, planner)
    # The static first guess has no braking for the long way's bends, so it gets the bound of the random comparison.
    assert short_shares(plan).max() == 0 and plan.mean_time_s["all"] == approx(plain_time_s(path), rel=0.15)


def test_vans_and_cars_get_routes_of_their_own(tmp_path):
    types = '<vType id="van" maxSpeed="14"/><vType id="like" maxSpeed="45" speedFactor="1.03"/>'
    path = scenario(tmp_path, two_ways(fast=True), types + flow() + flow("l", 20, type="like") + flow("v", type="van"))
    plan = planned(path)
    is_van = np.char.startswith(plan.world.trips.ids, "v")
    assert len(plan.scenario.demand) == 2
    assert short_shares(plan)[is_van].min() > 0.95 and short_shares(plan)[~is_van].max() < 0.05
    assert plan.mean_time_s["all"] == approx(plain_time_s(path), rel=0.1)
    with collect_warnings() as notes:
        planned(path, StaticPlanner)
    assert any("vehicle types differ in speed" in note for note in notes)


@pytest.mark.parametrize("lanes", [1, 2])
def test_cars_pass_slow_vehicles_only_where_there_is_a_second_lane(tmp_path, lanes):
    routes = '<vType id="slow" maxSpeed="6"/>' + flow(number=41, via="l1 l2") + flow("s", 23, type="slow", via="l1 l2")
    path = scenario(tmp_path, two_ways(fast=lanes == 2), routes)
    assert planned(path).mean_time_s["all"] == approx(plain_time_s(path), rel=0.1)


@pytest.mark.parametrize("in_file", [False, True])
def test_routes_avoid_a_speed_sign_while_it_slows(tmp_path, in_file):
    steps = '<step time="0" speed="-1"/><step time="400" speed="3"/><step time="900"/>'
    write(tmp_path, steps_xml=tag("vss", {}, steps))
    sign = tag(
        "variableSpeedSign",
        {"id": "v", "lanes": "s2_0"} | ({"file": "steps.xml"} if in_file else {}),
        steps * (not in_file),
    )
    plan = planned(scenario(tmp_path, two_ways(), flow(number=200), sign))
    shares, depart_s = short_shares(plan), plan.world.trips.earliest_s
    assert shares[(depart_s < 300) | (depart_s > 900)].min() > 0.95
    assert shares[(depart_s > 420) & (depart_s < 720)].max() < 0.05
    assert plan.mean_time_s["all"] == approx(driven(plan, tmp_path).time_s.mean(), rel=0.1)


@pytest.mark.parametrize("planner", [StaticPlanner, DynamicPlanner])
def test_a_sign_that_stops_the_traffic_holds_it_no_longer_than_it_lasts(tmp_path, planner):
    sign = '<variableSpeedSign id="v" lanes="s2_0"><step time="400" speed="0"/><step time="460"/></variableSpeedSign>'
    # Plain sumo finds no route over a road whose limit is 0, so the flow brings its own.
    routes = '<flow id="f" end="1200" number="100" via="s1"><route edges="in s1 s2 out"/></flow>'
    path = scenario(tmp_path, two_ways(), routes, sign)
    assert planned(path, planner).mean_time_s["all"] == approx(plain_time_s(path), rel=0.15)


def test_a_sign_on_an_unknown_lane_is_named(tmp_path):
    with pytest.raises(InputError, match=r"variableSpeedSign 'v'.*s2_7"):
        simroute.load(scenario(tmp_path, two_ways(), flow(), '<variableSpeedSign id="v" lanes="s2_7"/>'))


@pytest.mark.parametrize(("top_speed", "is_slow"), [(6, True), (40, False)])
def test_a_fit_that_has_the_slow_vehicles_in_its_times_is_refused_until_it_is_renewed(tmp_path, top_speed, is_slow):
    loaded = simroute.load(scenario(tmp_path, two_ways(), f'<vType id="t" maxSpeed="{top_speed}"/>' + flow(type="t")))
    text = queue_fit_text(QueueFit(problem_of(loaded, 0).model.parameters), loaded.network)
    for content, is_older in ((text, False), (text.replace('"speeds_apart":true,', ""), True)):
        fit = read_queue_fit(write(tmp_path, dynamic_json=content), loaded.network)
        fitted = loaded.replace(fitted=replace(loaded.fitted, queues=fit))
        if is_slow and is_older:
            with pytest.raises(InputError, match="count them twice"):
                DynamicPlanner().plan(fitted, 0)
            fitted = simroute.calibrate(fitted, penetration=0, rounds=0, jobs=1).scenario
        assert DynamicPlanner().plan(fitted, 0).convergence.converged


def test_no_vehicle_is_quicker_than_its_kind_allows(tmp_path):
    """On a road with a class's own limit and on one with a raised one, the bound is what SUMO lets each drive."""
    import libsumo

    kinds = {name: {"vClass": name} for name in sorted(ROUTED_CLASSES)}
    kinds |= {"slow": {"maxSpeed": 9}, "calm": {"desiredMaxSpeed": 8, "speedFactor": 1.2}, "keen": {"speedFactor": 1.4}}
    kinds |= {"racing": {"vClass": "truck", "desiredMaxSpeed": 45}}
    routes = "".join(tag("vType", {"id": name, "speedDev": 0} | given) for name, given in kinds.items())
    routes += "".join(flow(name, 1, type=name, via="s1") for name in kinds) + flow("own", 1, speedFactor=0.5, via="s1")
    additional = (
        '<type id="narrow"><restriction vClass="truck" speed="5"/><restriction vClass="taxi" speed="20"/></type>'
    )
    additional += '<variableSpeedSign id="v" lanes="s1_0"><step time="1" speed="70"/></variableSpeedSign>'
    path = scenario(tmp_path, two_ways(), routes, additional)
    loaded, allowed = simroute.load(path), {}
    libsumo.start(["sumo", "-c", str(path), "-W"])
    while libsumo.simulation.getMinExpectedNumber():
        libsumo.simulationStep()
        for name in libsumo.vehicle.getIDList():
            allowed[name, libsumo.vehicle.getRoadID(name)] = libsumo.vehicle.getAllowedSpeed(name)
    libsumo.close()
    speeds, trips = loaded.world.speeds, loaded.world.trips
    for road in ("s1", "s2"):
        ours = np.minimum(speeds.top_speed, speeds.factor * speeds.limit[:, loaded.network.link_index[road]])
        assert dict(zip(trips.ids, ours[trips.kind], strict=True)) == approx(
            {n: allowed[n, road] for n in trips.ids}, rel=1e-3
        )


def test_a_distribution_of_many_types_makes_few_kinds_and_few_pairs(tmp_path):
    factors = np.linspace(0.9, 1.1, 200).round(3)
    types = "".join(tag("vType", {"id": f"t{n}", "speedFactor": factor}) for n, factor in enumerate(factors))
    loaded = simroute.load(
        scenario(tmp_path, two_ways(), tag("vTypeDistribution", {"id": "mix"}, types) + flow(number=400, type="mix"))
    )
    speeds, trips = loaded.world.speeds, loaded.world.trips
    stated = factors[[int(own["type"][1:]) for own in trips.attributes]]
    assert len(speeds.factor) <= MOST_KINDS and len(loaded.demand) <= 3
    assert (speeds.factor[trips.kind] >= stated - 1e-9).all() and speeds.factor[trips.kind] == approx(stated, rel=0.02)


def closing(what, sign="in"):
    return f'<rerouter id="r" edges="{sign}"><interval begin="0" end="3600">{what}</interval></rerouter>'


def plain_shorts(path):
    plain_sumo("-c", path, "--vehroute-output", path.parent / "v.xml", "--vehroute-output.last-route")
    return {
        each.get("id"): "s2" in each.find("route").get("edges") for each in elements(path.parent / "v.xml", "vehicle")
    }


@pytest.mark.parametrize(
    ("what", "sign", "diverted"),
    [
        ('<closingReroute id="s2"/>', "in", "f"),
        ('<closingReroute id="s2"/>', "in side", "fg"),
        ('<closingReroute id="s2"/>', "s2", ""),
        ('<closingReroute id="TURN" disallow="passenger"/>', "in", "f"),
        ('<closingLaneReroute id="TURN_0"/>', "in", "f"),
        ('<closingReroute id="TURN"/>', "in", ""),
    ],
)
def test_a_closure_diverts_those_whom_sumo_diverts(tmp_path, what, sign, diverted):
    net = write(tmp_path, n_xml=two_ways())
    [turn] = [
        each.get("via")[:-2]
        for each in elements(net, "connection")
        if (each.get("from"), each.get("to")) == ("in", "s1")
    ]
    routes = flow(number=10) + flow("g", 10, origin="side")
    path = scenario(tmp_path, two_ways(), routes, closing(what.replace("TURN", turn), sign))
    plan = planned(path)
    expected = {name: name[0] not in diverted for name in plan.world.trips.ids}
    assert dict(zip(plan.world.trips.ids, short_shares(plan) > 0.5, strict=True)) == expected == plain_shorts(path)
    assert not plan.scenario.warnings and not driven(plan, tmp_path).rerouted.any()
