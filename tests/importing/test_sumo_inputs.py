"""Users' SUMO files, checked against what SUMO's own programs make of them."""

import gzip
import subprocess

import numpy as np
import pytest
import sumolib
from helpers import elements, flow, fork, plain_sumo, snapshot, write
from pytest import approx

import simroute
from simroute import InputError
from simroute.formats.sumo_matrix import read_visum_matrix
from simroute.sumo_programs import environment, program

pytestmark = pytest.mark.sumo

ZONES = '<taz id=" home " edges="in island "/><taz id="work"><tazSink id="out" weight="3"/><tazSink id="up2" weight="1"/></taz>'


def departures(scenario):
    return dict(zip(scenario.world.trips.ids, scenario.world.trips.earliest_s.tolist(), strict=True))


def test_flows_depart_as_in_sumo(tmp_path):
    routes = """<route id="r" edges="in up up2 out"/><flow id="a" begin="0" end="100" number="7" route="r"/>
    <flow id="b" begin="0:00:10" end="0:01:00" period="12.5" route="r"/><flow id="c" begin="20" end="90" vehsPerHour="130" route="r"/>
    <flow id="d" begin="30" number="3" period="9" route="r"/><interval begin="40" end="60"><flow id="e" number="2" route="r"/></interval>
    <trip id="g" depart="0:01:10" from="in" to="out"/>"""
    scenario = fork(tmp_path, routes)
    plain_sumo("-c", scenario, "--tripinfo-output", tmp_path / "t.xml", "--precision", 3)
    theirs = {
        t.get("id"): float(t.get("depart")) - float(t.get("departDelay"))
        for t in elements(tmp_path / "t.xml", "tripinfo")
    }
    assert departures(simroute.load(scenario)) == approx(theirs, abs=2e-3)


def test_unsorted_flows_lose_no_vehicle(tmp_path):
    routes = flow(5, 100, id="a") + flow(5, 500, id="b", begin=400) + flow(5, 100, id="c")
    assert simroute.simulate(fork(tmp_path, routes)).validation.iloc[-1]["arrived"] == 15


def test_random_flows_keep_their_mean_and_scale(tmp_path):
    routes = '<flow id="p" begin="0" end="200" probability="0.1" from="in" to="out"/><flow id="q" begin="0" end="100" period="exp(0.3)" from="in" to="up"/>'
    assert len(simroute.load(fork(tmp_path, routes)).world.trips) == 50
    assert len(simroute.load(fork(tmp_path, routes), scale=0.5).world.trips) == 25


def test_scaling_single_trips_keeps_pairs_and_unique_ids(tmp_path):
    routes = "".join(
        f'<trip id="v{n % 2 or ""}{"." * (n % 2)}{n}" depart="{n}" from="in" to="{("up", "out")[n % 2]}"/>'
        for n in range(40)
    )
    for scale in (0.5, 2.5):
        trips = simroute.load(fork(tmp_path, routes), scale=scale).world.trips
        assert np.bincount([legs[0] for legs in trips.legs]).tolist() == [20 * scale] * 2
        assert len(set(trips.ids)) == len(trips)


@pytest.mark.parametrize(
    "matrix",
    [
        "$OR;D2\n* From-Time To-Time\n7.30 8.15\n* Factor\n2.00\n home  work 200\n",
        "$VMR\n4\n7.30 8.15\n2\n2\nhome work\n0 200\n0 0\n",
    ],
)
def test_matrices_and_weighted_zones(tmp_path, matrix):
    scenario = simroute.load(fork(tmp_path, "", additional=ZONES), demand=write(tmp_path, m_od=matrix))
    trips, demand = scenario.world.trips, scenario.demand
    assert (len(trips), trips.earliest_s.min(), trips.latest_s.max()) == (400, 7.5 * 3600, 8.25 * 3600)
    shares = {demand.pair_name(pair): demand.flow[pair] / demand.total for pair in range(len(demand))}
    assert shares == approx({"in → out": 0.75, "in → up2": 0.25}, abs=0.06)  # and none from the island


def test_the_munich_matrix_reads_as_in_od2trips(data, tmp_path):
    folder = data / "tables/matrix_munich_o"
    arguments = ["-n", folder / "taZes.taz.xml", "-d", folder / "MR_7.0_8.0.txt", "-o", tmp_path / "t.xml"]
    subprocess.run([program("od2trips"), *arguments], env=environment(), check=True, capture_output=True)
    theirs = [float(trip.get("depart")) for trip in elements(tmp_path / "t.xml", "trip")]
    ours = read_visum_matrix(folder / "MR_7.0_8.0.txt")
    assert (ours.cells.flow.sum(), ours.begin_s, ours.end_s) == approx(
        (len(theirs), min(theirs), max(theirs)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("files", "vehicles"),
    [
        (["nguyen-matrix.od", "nguyen.taz.xml"], 2500),
        (["nguyen.trips.xml"], 2500),
        (["nguyen.flows.xml"], 4600),
        (["nguyencontext.rou.alt.xml"], 4600),
    ],
)
def test_nguyens_demand_in_each_form(data, files, vehicles):
    folder = data / "sumo/nguyen"
    scenario = simroute.load(net=folder / "nguyentl.net.xml", demand=[folder / file for file in files])
    assert (len(scenario.world.trips), len(scenario.demand)) == (vehicles, 4)


def test_gzipped_and_resaved_xml(tmp_path):
    expected = departures(simroute.load(fork(tmp_path, flow(id="Zoë"))))
    net, routes = tmp_path / "net.xml.gz", tmp_path / "routes.xml"
    net.write_bytes(gzip.compress((tmp_path / "fork.net.xml").read_bytes()))
    routes.write_text(
        '\n<?xml version="1.0" encoding="UTF-8"?>' + (tmp_path / "fork.rou.xml").read_text("utf-8"), "utf-16"
    )
    assert departures(simroute.load(net=net, demand=routes)) == expected


def test_a_turn_ban_for_one_class(tmp_path):
    ban = '<connections><connection from="in" to="up" fromLane="1" toLane="0" disallow="truck"/><connection from="in" to="down" fromLane="0" toLane="0"/></connections>'
    routes = '<vType id="lorry" vClass="truck"/>' + flow(6, id="car") + flow(6, id="lorry", type="lorry")
    simroute.simulate(fork(tmp_path / "in", routes, connections=ban), out=tmp_path / "out")
    driven = elements(next(tmp_path.glob("out/runs/*/vehroutes.xml")), "vehicle")
    assert {(v.get("id")[:3], " up " in v.find("route").get("edges")) for v in driven} == {
        ("car", True),
        ("lor", False),
    }


def test_via_points_are_kept_and_count_once(tmp_path):
    result = simroute.simulate(fork(tmp_path / "in", flow(10, via="down ")), out=tmp_path / "out")
    assert all(
        " down " in route.get("edges") for route in elements(next(tmp_path.glob("out/runs/*/vehroutes.xml")), "route")
    )
    everyone = result.validation.iloc[-1]
    assert everyone["vehicles"] == 10
    assert everyone["predicted_time_s"] == approx(everyone["simulated_time_s"], rel=0.15)


def test_buses_run_as_they_are_and_load_the_roads(tmp_path):
    routes = """<vType id="bus" vClass="bus"/><flow id="line" type="bus" begin="0" end="200" number="4" from="in" to="out" via="down"/>
    <trip id="van" depart="5" from="in" to="out"><stop edge="down" duration="9"/></trip>""" + flow(11, 220)
    result = simroute.simulate(fork(tmp_path, routes))
    assert result.accounts.set_index("class").loc["background", ["vehicles", "arrived"]].tolist() == [4, 4]
    assert result.solutions[0.5].links.set_index("link").loc["down", "flow_background"] >= 4 * 3600 / 200
    assert any(warning.startswith("4 vehicles") for warning in result.warnings)


def test_rerouting_devices_do_not_undo_the_routes(tmp_path):
    options = '<device.rerouting.probability value="1"/><device.rerouting.period value="1"/>'
    routes = '<vType id="nav"><param key="has.rerouting.device" value="true"/></vType>' + flow(
        10, type="nav", via="down"
    )
    assert simroute.simulate(fork(tmp_path, routes, options=options)).validation["rerouted"].sum() == 0


def test_a_rerouter_is_reported(tmp_path):
    rerouter = """<route id="round" edges="in down down2 out"/>
    <rerouter id="r" edges="in"><interval begin="0" end="999"><routeProbReroute id="round"/></interval></rerouter>"""
    result = simroute.simulate(fork(tmp_path, flow(10), additional=rerouter))
    assert result.validation.iloc[-1]["rerouted"] == 10
    assert any("did not drive the route" in warning for warning in result.warnings)


def test_nothing_is_written_beside_the_users_files(tmp_path):
    folder = tmp_path / "user" / "town"
    additional = f"""<inductionLoop id="d" lane="in_0" pos="5" period="60" file="../loop.xml"/>
    <edgeData id="e" file="{folder}/edges.xml"/><include href="more.xml"/>"""
    scenario = fork(
        folder,
        flow(5),
        additional=additional,
        options='<summary value="sum.xml"/><log value="log.txt"/><output-prefix value="../x"/>',
    )
    write(folder, more_xml='<additional><laneData id="l" file="lanes.xml"/></additional>')
    before = snapshot(tmp_path / "user")
    simroute.simulate(scenario, out=tmp_path / "out")
    assert snapshot(tmp_path / "user") == before
    assert sorted(path.name.split("-")[1] for path in tmp_path.glob("out/runs/*/output*-*.xml")) == [
        "edges.xml",
        "lanes.xml",
        "loop.xml",
        "sum.xml",
    ]


def test_demand_with_no_route_is_listed(tmp_path):
    scenario = fork(tmp_path, flow() + '<trip id="lost" depart="0" from="island" to="out"/>')
    with pytest.raises(InputError, match=r"island → out \(1\)"):
        simroute.load(scenario)
    assert len(simroute.load(scenario, skip_unreachable=True).world.trips) == 40


def test_first_guesses_follow_the_signal_program_that_runs(data, tmp_path):
    net, demand = data / "sumo/nguyen/nguyentl.net.xml", data / "sumo/nguyen/nguyen.flows.xml"
    phases = '<phase duration="15" state="GGrr"/><phase duration="51" state="rrGG"/>'
    program_file = write(
        tmp_path, tls_xml=f'<add><tlLogic id="11" type="static" programID="x">{phases}</tlLogic></add>'
    )
    own, other = (simroute.load(net=net, demand=files).network for files in ([demand], [demand, program_file]))
    link = own.link_index["10to11"]
    assert other.curves.capacity[link] == approx(own.curves.capacity[link] / 2)
    assert other.curves.free_s[link] > own.curves.free_s[link] + 5


def test_geographic_coordinates_match_sumos(data):
    import libsumo

    path = data / "sumo/ingolstadt21/ingolstadt21.net.xml"
    network = simroute.load(path.with_name("ingolstadt21.sumocfg")).network
    lanes = sumolib.net.readNet(str(path)).getEdge(network.link_ids[0]).getLanes()
    libsumo.start(["sumo", "-n", str(path), "-W"])
    expected = libsumo.simulation.convertGeo(*lanes[len(lanes) // 2].getShape()[0])
    libsumo.close()
    assert network.shapes[0][0].tolist() == approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        (
            '<trip id="a" depart="0" from="inn" to="out"/>',
            "line 1, trip 'a': .*edge 'inn' .* is not known.* Did you mean 'in'",
        ),
        ('<trip id="a" depart="soon" from="in" to="out"/>', "depart: 'soon' is not a number"),
        ('<trip id="a" depart="0" from="in" to="out"/>' * 2, "this id is taken"),
        (flow(type="ghost"), "flow 'f': .*type 'ghost' .* is not known"),
        (flow(departLane="sideways"), "flow 'f': .*departLane"),
        ('<trip id="a" depart="0"', "cut short"),
    ],
)
def test_bad_demand(tmp_path, routes, message):
    with pytest.raises(InputError, match=rf"fork\.rou\.xml.*{message}"):
        simroute.load(fork(tmp_path, routes))
