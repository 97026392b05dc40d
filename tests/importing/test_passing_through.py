"""What simroute drives and writes is the user's scenario, with other routes."""

import numpy as np
import pytest
from helpers import cli_here, elements, flow, fork, plain_mean_s, plain_sumo, routes_in, times_s, trips_of, write
from pytest import approx

import simroute
from simroute import Incident, InputError
from simroute.model.vehicles.population import draw_population

pytestmark = pytest.mark.sumo

LONG = '<route id="long" edges="in down down2 out"/>'
SHORT = '<route id="short" edges="in up up2 out"/>'
ZONES = '<taz id="1" edges="in"/><taz id="2" edges="out"/>'


def mean_s(result):
    return result.summary["baseline"]["mean_time_s"]


def test_an_export_keeps_types_attributes_children_options_and_outputs(tmp_path):
    routes = """<vType id="van" vClass="delivery"><param key="has.emissions.device" value="false"/></vType>
    <route id="r" edges="in down down2 out" color="green"><param key="of" value="route"/>
    <stop edge="out" endPos="90" duration="4"/></route>
    <vehicle id="v" type="van" depart="0" route="r" fromTaz="1" toTaz="2" personNumber="2">
    <param key="owner" value="R&#248;a &amp; &lt;co&gt;"/></vehicle>
    <flow id="f" begin="5" end="25" number="2" from="in" via="down" to="out" color="red"/>
    <flow id="g" begin="6" end="90" number="4" route="r"/>
    <person id="p" depart="9"><walk edges="in"/></person>"""
    options = """<seed value="42"/><tripinfo-output value="my_trips.xml"/><summary value="sub/sum.xml"/>
    <precision value="4"/><fcd-output value="routes.rou.xml"/>"""
    loop = '<inductionLoop id="d" lane="in_0" pos="5" period="60" file="loop.xml"/>'
    out = tmp_path / "out"
    simroute.assign(fork(tmp_path, routes, options=options, additional=ZONES + loop), out=out)
    vehicles = {vehicle.get("id"): vehicle for vehicle in elements(out / "routes.rou.xml", "vehicle")}
    stated = {"type": "van", "fromTaz": "1", "toTaz": "2", "personNumber": "2"}
    assert vehicles["v"].attrib == {"id": "v", "depart": "0.000"} | stated
    assert vehicles["v"].find("param").get("value") == "Røa & <co>"
    route = vehicles["v"].find("route")
    assert route.attrib == {"edges": "in up up2 out", "color": "green"} and [c.tag for c in route] == ["param", "stop"]
    assert vehicles["f.1"].attrib == {"id": "f.1", "depart": "15.000", "via": "down", "color": "red"}
    assert len(elements(out / "routes.rou.xml", "vType")[0]) == len(elements(out / "routes.rou.xml", "person")) == 1
    written = (out / "routes.rou.xml").read_bytes()
    plain_sumo("-c", out / "scenario.sumocfg")
    assert all((out / name).exists() for name in ("my_trips.xml", "sum.xml", "loop.xml"))
    assert (out / "routes.rou.xml").read_bytes() == written
    assert [elements(out / "scenario.sumocfg", name)[0].get("value") for name in ("seed", "precision")] == ["42", "4"]


def test_the_route_file_stands_alone_and_keeps_via_points_for_the_audit(tmp_path):
    routes = '<vType id="van" vClass="delivery"/>' + flow(4, type="van", via="down") + flow(6, id="g")
    assigned = simroute.assign(fork(tmp_path, routes), out=tmp_path / "out")
    plain_sumo("-n", tmp_path / "fork.net.xml", "-r", tmp_path / "out/routes.rou.xml")
    audited = simroute.audit(tmp_path / "out/scenario.sumocfg")
    assert assigned.in_equilibrium and audited.in_equilibrium
    assert "all 10 vehicles, of which 4 are bound by via points" in repr(audited)
    assert not elements(tmp_path / "out/scenario.sumocfg", "seed")


def test_an_audit_drives_the_configurations_seed_and_rerouting_devices(tmp_path):
    kept = '<flow id="f" end="200" number="20" route="long"><param key="has.rerouting.device" value="false"/></flow>'
    options = '<device.rerouting.probability value="1"/><seed value="7"/>'
    path = fork(tmp_path, LONG + kept, options=options)
    assert mean_s(simroute.audit(path, seeds=1)) == approx(plain_mean_s(path))
    assert simroute.audit(path).summary["baseline"]["regret"] > 0.05
    path = fork(tmp_path, LONG + '<flow id="f" end="200" number="20" route="long"/>', options=options)
    assert "20 of 20 simulated trips did not drive the route" in simroute.audit(path, seeds=1).warnings[-1]


def test_assign_drives_and_exports_incidents(tmp_path):
    scenario = simroute.load(fork(tmp_path, SHORT + '<flow id="f" end="200" number="10" route="short"/>'))
    scenario = scenario.replace(incidents=[Incident("up", 0, 3600, 2.0)])
    assigned = simroute.assign(scenario, out=tmp_path / "out")
    assert assigned.summary["own_routes"]["mean_time_s"] == mean_s(simroute.audit(scenario, seeds=1)) > 150
    assert all("down" in route for route in assigned.routes.values())
    assert simroute.audit(tmp_path / "out/scenario.sumocfg", routes=tmp_path / "fork.rou.xml").in_equilibrium is False


def test_an_incident_ends_no_other_and_no_sign_of_the_users(tmp_path):
    def time_s(*incidents, additional=None):
        path = fork(
            tmp_path, SHORT + '<flow id="f" begin="300" end="500" number="5" route="short"/>', additional=additional
        )
        return mean_s(simroute.audit(simroute.load(path).replace(incidents=incidents), seeds=1))

    works, over = Incident("up", 0, 3600, 3.0), Incident("up", 100, 200, 1.0)
    sign = '<variableSpeedSign id="s" lanes="up_0"><step time="0" speed="3"/></variableSpeedSign>'
    lifted = sign.replace('time="0" speed="3"', 'time="50" speed="14"')
    assert time_s(works) == time_s(works, over) == time_s(over, additional=sign) == time_s(works, additional=lifted)
    assert time_s(works) > time_s(over) + 40


def test_a_flow_with_its_own_distribution_of_routes(tmp_path):
    choices = (
        '<route cost="9" probability="1" edges="in up up2 out"/><route probability="1" edges="in down down2 out"/>'
    )
    path = fork(tmp_path, f'<flow id="0" end="180" number="14"><routeDistribution>{choices}</routeDistribution></flow>')
    plain_sumo("-c", path, "--seed", 1, "--vehroute-output", tmp_path / "v.xml")
    trips = simroute.load(path).world.trips
    assert dict(zip(trips.ids, map(" ".join, trips.own_edges), strict=True)) == routes_in(tmp_path / "v.xml")


def test_an_amitran_matrix_is_read(tmp_path):
    slices = [(0, 10), (300_000, 20)]
    matrix = "".join(
        f'<timeSlice startTime="{ms}" duration="300000"><odPair origin="1" destination="2" amount="{n}"/></timeSlice>'
        for ms, n in slices
    )
    demand = write(tmp_path, m_xml=f'<demand><actorConfig id="0">{matrix}</actorConfig></demand>')
    trips = simroute.load(fork(tmp_path, "", additional=ZONES), demand=demand).world.trips
    assert list(zip(trips.earliest_s, trips.latest_s, strict=True)) == [(0, 300)] * 10 + [(300, 600)] * 20


@pytest.mark.parametrize(
    "content",
    [
        '<population><agent id="a"/></population>',
        '<routes><group><trip id="t" depart="0" from="in" to="out"/></group></routes>',
        '<data><interval begin="0" end="9"><edge id="in" entered="5"/></interval></data>',
    ],
)
def test_demand_that_is_not_read_is_refused_by_name(tmp_path, content):
    path = fork(tmp_path, flow())
    with pytest.raises(InputError, match=r"other\.xml, line 1, .*(no demand that simroute can read|not demand)"):
        simroute.load(path, demand=[tmp_path / "fork.rou.xml", write(tmp_path, other_xml=content)])


def test_a_tables_cav_shares_hold_on_a_sumo_network(tmp_path):
    table = write(tmp_path, d_csv="origin,destination,flow,penetration\nin,out,60,0.9\nup,out,60,0\n")
    routes = simroute.solve(simroute.load(fork(tmp_path, ""), demand=table)).routes
    assert routes.query("`class` == 'cav'").groupby("origin")["flow"].sum().to_dict() == approx({"in": 54})


def test_a_flow_with_a_probability_sends_at_most_one_vehicle_a_step(tmp_path):
    routes = '<flow id="f" from="in" to="in" end="200" probability="0.9" departLane="best" departSpeed="max"/>'
    scenario = simroute.load(path := fork(tmp_path, routes))
    depart_s = draw_population(scenario, scenario.world, 0, 1).depart_s
    assert len(set(depart_s)) == len(depart_s) == 180 and set(depart_s) <= set(range(200))
    ours = simroute.audit(scenario, seeds=6).summary["baseline"]
    theirs = [plain_mean_s(path, "--seed", 1000 * seed) for seed in range(6)]
    assert ours["mean_time_s"] == approx(np.mean(theirs), abs=ours["time_margin_s"] + np.std(theirs, ddof=1))


@pytest.mark.parametrize(("options", "drain"), [("", False), ('<end value="100"/>', True)])
def test_a_run_goes_on_while_vehicles_arrive(tmp_path, options, drain):
    crawl = '<variableSpeedSign id="s" lanes="out_0"><step time="0" speed="0.2"/></variableSpeedSign>'
    path = fork(
        tmp_path, SHORT + '<flow id="f" end="99" number="200" route="short"/>', options=options, additional=crawl
    )
    theirs = trips_of(path, "--seed", 1, "--end", -1)
    assert max(float(trip["arrival"]) for trip in theirs.values()) > 2 * 3600 + 100
    assert mean_s(simroute.audit(path, seeds=1, drain=drain)) == approx(np.mean(list(times_s(theirs).values())))


def test_a_run_waits_for_a_car_that_is_parked_for_hours(tmp_path):
    path = fork(
        tmp_path, '<trip id="t" depart="0" from="in" to="out"><stop edge="up" duration="9000" parking="1"/></trip>'
    )
    result = simroute.simulate(path, penetration=0, humans="given")
    assert result.vehicles["time_s"].item() == approx(plain_mean_s(path, "--seed", 1))
    assert result.validation["predicted_time_s"][0] == approx(result.vehicles["time_s"].item(), abs=20)


def test_nobody_departs_after_the_end_of_a_drained_run(tmp_path):
    buses = [flow(20, 1000, id="n", type="bus"), '<flow id="p" type="bus" from="up" to="out" period="50" number="20"/>']
    walkers = '<personFlow id="w" end="1000" personsPerHour="72"><walk edges="in"/></personFlow>'
    routes = f'<vType id="bus" vClass="bus"/>{flow(100, 1000)}{"".join(buses)}{walkers}'
    routes += '<trip id="late" type="bus" depart="300" from="in" to="out"/>'
    result = simroute.assign(fork(tmp_path, routes, options='<end value="200"/>'), drain=True, out=tmp_path / "out")
    assert result.accounts.groupby("class")["arrived"].max().to_dict() == {"human": 20, "background": 8}
    plain_sumo("-c", tmp_path / "out/scenario.sumocfg", "--tripinfo-output", tmp_path / "t.xml")
    assert [len(elements(tmp_path / "t.xml", name)) for name in ("tripinfo", "personinfo")] == [28, 4]
    first_seed = simroute.audit(tmp_path / "fork.sumocfg", drain=True, seeds=1).accounts
    assert first_seed["arrived"].tolist() == [20, 8]


def test_the_stops_of_a_flow_and_of_a_named_route_keep_their_timetable(tmp_path):
    stop = '<stop edge="out" endPos="90" until="120" parking="true"/>'
    routes = f'<route id="r" edges="in down down2 out">{stop}</route>'
    routes += (
        f'<flow id="f" end="60" number="2" from="in" to="out">{stop}</flow><vehicle id="v" depart="70" route="r"/>'
    )
    simroute.assign(path := fork(tmp_path, routes), out=tmp_path / "out")

    def ends_s(configuration):
        plain_sumo("-c", configuration, "--stop-output", tmp_path / "s.xml")
        return {stop.get("id"): float(stop.get("ended")) for stop in elements(tmp_path / "s.xml", "stopinfo")}

    assert ends_s(tmp_path / "out/scenario.sumocfg") == ends_s(path) == {"f.0": 120, "f.1": 150, "v": 190}


def test_input_past_the_limits_of_time_and_depth_is_refused(tmp_path):
    path = fork(tmp_path, flow(2) + '<trip id="b" depart="1700000000" from="in" to="out"/>')
    with pytest.raises(InputError, match="trip 'b': 19,675 days from the begin"):
        simroute.load(path)
    write(tmp_path, **{f"{n}_xml": f'<routes><include href="{n + 1}.xml"/></routes>' for n in range(60)})
    with pytest.raises(InputError, match=r"0\.xml: its includes are nested more than 50 deep"):
        simroute.load(path, demand=tmp_path / "0.xml")


def test_an_edge_id_that_would_break_sumos_outputs_is_refused(tmp_path):
    path, net = fork(tmp_path, flow(2)), tmp_path / "fork.net.xml"
    net.write_text(net.read_text().replace("island", "&lt;b"))
    done = cli_here("audit", path, cwd=tmp_path)
    assert done.returncode == 2 and "edge '<b': SUMO allows no '<'" in " ".join(done.stderr.split())


@pytest.mark.parametrize("scale", [0.5, 3])
def test_persons_have_the_configurations_scale(tmp_path, scale):
    walk = '<personFlow id="{}" {} end="100" number="10"><walk edges="in"/></personFlow>'
    routes = '<vType id="many" vClass="pedestrian" scale="2"/>' + walk.format("p", "") + walk.format("q", 'type="many"')
    path = fork(tmp_path, routes + flow(4), options=f'<scale value="{scale}"/>')
    simroute.assign(path, out=tmp_path / "out")

    def counts(configuration):
        plain_sumo("-c", configuration, "--tripinfo-output", tmp_path / "t.xml")
        return [len(elements(tmp_path / "t.xml", name)) for name in ("tripinfo", "personinfo")]

    assert counts(tmp_path / "out/scenario.sumocfg") == counts(path) == [4 * scale, 30 * scale]
    assert mean_s(simroute.audit(path, seeds=1)) == approx(plain_mean_s(path, "--seed", 1), abs=0.01)


RIDE = '<trip id="car" depart="triggered" from="in" to="out"/><person id="p" depart="9"><ride from="in" to="out" lines="car"/></person>'
MIXED = '<vTypeDistribution id="m"><vType id="a" scale="2"/><vType id="b"/></vTypeDistribution>'


@pytest.mark.parametrize(
    ("routes", "option", "cause"),
    [
        (RIDE, '<scale value="2"/>', "trip 'car': a ride names this vehicle"),
        (RIDE, '<random-depart-offset value="9"/>', "person 'p': simroute cannot apply random-depart-offset"),
        (MIXED + '<flow id="r" type="m" end="99" probability="0.5" from="in" to="up"/>', "", "flow 'r': .* in scale"),
    ],
)
def test_a_scale_or_offset_that_cannot_be_applied_is_refused(tmp_path, routes, option, cause):
    with pytest.raises(InputError, match=cause):
        simroute.load(fork(tmp_path, flow(2) + routes, options=option))


@pytest.mark.parametrize(
    "bare",
    [
        '<variableSpeedSign id="works" lanes="up_0 down_0"><step time="0" speed="3"/></variableSpeedSign>',
        '<vType id="DEFAULT_VEHTYPE" maxSpeed="5"/>',
    ],
)
def test_a_file_may_be_one_bare_definition(tmp_path, bare):
    path = fork(tmp_path, flow(6), additional=" ")
    without_s = plain_mean_s(path, "--seed", 1)
    (tmp_path / "fork.add.xml").write_text(bare)
    ours_s = simroute.audit(path, seeds=1).summary["baseline"]["mean_time_s"]
    assert ours_s == approx(plain_mean_s(path, "--seed", 1), abs=0.01) and ours_s > 1.3 * without_s
