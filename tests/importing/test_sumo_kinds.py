"""Each kind of thing that a SUMO scenario can say, beside what plain sumo makes of it."""

from collections import Counter

import numpy as np
import pytest
from helpers import elements, flow, fork, plain_sumo, write
from pytest import approx

import simroute
from simroute import InputError
from simroute.formats.sumo_demand import ROUTED_CLASSES

pytestmark = pytest.mark.sumo

NO_LORRIES_UP = """<connections><connection from="in" to="up" fromLane="1" toLane="0" disallow="truck"/>
<connection from="in" to="down" fromLane="0" toLane="0"/></connections>"""
MIX = """<vType id="lorry" vClass="truck"/><vTypeDistribution id="mix"><vType id="car" probability="6"/>
<vType id="slow" refId="lorry" maxSpeed="20" probability="3"/><vType id="coach" vClass="coach" probability="1"/>
</vTypeDistribution>"""
BUS = '<vType id="bus" vClass="bus"/>'
ZONES = '<taz id="home" edges="in"/><taz id="work"><tazSink id="out" weight="99"/><tazSink id="up" weight="1"/></taz>'


def plain_trips(scenario):
    plain_sumo("-c", scenario, "--seed", 1, "--tripinfo-output", scenario.parent / "t.xml")
    return {trip.get("id"): trip for trip in elements(scenario.parent / "t.xml", "tripinfo")}


def types_of(scenario):
    trips = scenario.world.trips
    return {name: own.get("type") for name, own in zip(trips.ids, trips.attributes, strict=True)}


def may_drive(scenario, link):
    """Per routed vehicle."""
    modes = scenario.demand.mode[[legs[0] for legs in scenario.world.trips.legs]]
    return scenario.network.allowed[modes, scenario.network.link_index[link]]


def ends_of(scenario):
    return [scenario.demand.pair_name(pair) for pair in range(len(scenario.demand))]


def test_each_vehicle_has_the_type_that_sumo_draws_and_its_own_roads(tmp_path):
    path = fork(tmp_path, MIX + flow(type="mix"), connections=NO_LORRIES_UP)
    theirs, scenario = {name: trip.get("vType") for name, trip in plain_trips(path).items()}, simroute.load(path)
    assert set(theirs.values()) == {"car", "slow", "coach"}
    assert types_of(scenario) | dict.fromkeys(scenario.world.unrouted_ids, "coach") == theirs
    assert may_drive(scenario, "in>up").tolist() == [kind == "car" for kind in types_of(scenario).values()]


def test_the_space_of_every_class_is_sumos(tmp_path):
    import libsumo

    names = sorted(ROUTED_CLASSES)
    routes = "".join(f'<vType id="{name}" vClass="{name}"/>' + flow(1, id=name, type=name) for name in names)
    path = fork(tmp_path, routes + '<vType id="own" length="9" minGap="1"/>' + flow(1, type="own"))
    scenario = simroute.load(path)
    libsumo.start(["sumo", "-c", str(path), "-W"])
    kinds = libsumo.vehicletype
    expected = [kinds.getLength(kind) + kinds.getMinGap(kind) for kind in types_of(scenario).values()]
    libsumo.close()
    assert scenario.world.trips.space_m.tolist() == approx(expected)


@pytest.mark.parametrize("scale", [0.5, 2.5])
def test_scales_apply_once_and_to_the_background(tmp_path, scale):
    routes = BUS + '<vType id="twice" scale="2"/>' + flow(4, type="twice") + flow(4, id="line", type="bus")
    path = fork(tmp_path, routes + '<trip id="t" depart="9" from="in" to="up"/>', options=f'<scale value="{scale}"/>')
    vehicles = simroute.simulate(path).vehicles
    assert sorted(vehicles["vehicle"]) == sorted(plain_trips(path))
    assert set(vehicles["fate"]) == {"arrived"}


def test_random_flows_and_matrices_follow_scales_and_mixed_types(tmp_path):
    types = """<vTypeDistribution id="mix">
<vType id="a" scale="2" probability="3"/><vType id="b" scale="2"/></vTypeDistribution>"""
    poisson = '<flow id="p" type="mix" begin="50" end="1050" period="exp(1)" from="in" to="out"/>'
    matrix = '<interval id="mix" begin="50" end="1050"><tazRelation from="in" to="out" count="1000"/></interval>'
    for demand in (poisson, matrix):
        scenario = simroute.load(fork(tmp_path, types + demand, options='<scale value="0.25"/>'))
        counts, trips = Counter(types_of(scenario).values()), scenario.world.trips
        assert (counts["a"], counts["b"]) == approx((375, 125), rel=0.15) and counts["a"] + counts["b"] == 500
        assert (trips.earliest_s.min(), trips.latest_s.max()) == (50, 1050)


def test_thin_random_flows_add_up(tmp_path):
    flows = "".join(
        f'<flow id="{n}" begin="{n}" end="{n + 5}" probability="0.1" from="in" to="up"/>' for n in range(40)
    )
    assert len(simroute.load(fork(tmp_path, flows, options='<scale value="0.2"/>')).world.trips) == 4


def test_a_matrix_of_buses_is_driven(tmp_path):
    matrix = '<interval id="bus" begin="0" end="99"><tazRelation from="in" to="out" count="3"/></interval>'
    accounts = simroute.simulate(fork(tmp_path, BUS + flow(2) + matrix)).accounts.set_index("class")
    assert accounts.loc["background", "arrived"] == 3


@pytest.mark.parametrize(
    ("ends", "pair"),
    [
        ('fromJunction="a" toJunction="b"', "a → b"),
        ('fromJunction="s" toJunction="t"', "in → out"),
        ('fromTaz="home" toTaz="work"', "in → work"),
        ('from="in" to="out" fromTaz="home" toTaz="work"', "in → out"),
        ('fromXY="100,155" toXY="700,158"', "in → out"),
    ],
)
def test_a_trip_is_between_zones_where_they_leave_it_a_choice_of_edge(tmp_path, ends, pair):
    path = fork(
        tmp_path, f'<trip id="t" depart="0" {ends}/>', additional=ZONES, options="<junction-taz>on</junction-taz>"
    )
    trip = plain_trips(path)["t"]
    assert ends_of(simroute.load(path)) == [pair]
    route = simroute.assign(path).routes["t"]
    assert [route[0], route[-1]] == [trip.get("departLane")[:-2], trip.get("arrivalLane")[:-2]]


def test_a_part_of_a_road_is_not_timed_as_the_whole(tmp_path):
    local = '<flow id="l" from="up" to="out" departPos="-20" arrivalPos="random" begin="0" end="200" number="12"/>'
    result = simroute.simulate(fork(tmp_path / "in", flow(3) + local), out=tmp_path / "out")
    scenario = simroute.load(tmp_path / "in/fork.sumocfg")
    trips, network = scenario.world.trips, scenario.network
    up, is_local = network.link_index["up"], np.char.startswith(trips.ids, "l")
    assert trips.first_share == approx(np.where(is_local, 20 / network.length_m[up], 1))
    assert trips.last_share == approx(np.where(is_local, 0.5, 1))
    with np.load(tmp_path / "out/runs" / result.validation["run"][0] / "measurement.npz") as measured:
        assert measured["observed"][up] == 3
        assert measured["link_time_s"][up] == approx(network.length_m[up] / 14, rel=0.2)


def test_options_in_any_spelling(tmp_path, monkeypatch):
    monkeypatch.setenv("TOWN", "fork")
    fork(tmp_path, flow() + '<trip id="lost" depart="0" from="island" to="out"/>')
    (tmp_path / "fork.rou.xml").rename(tmp_path / "my cars.xml")
    options = """<input><n v="${TOWN}.net.xml"/><routes value="my%20cars.xml"/></input>
    <end>0:01:40</end><scale> 2 </scale><ignore-route-errors value="Yes"/>"""
    for name in ("a_sumo.cfg", "a_config.xml"):
        world = simroute.load(write(tmp_path, **{name: f"<sumoConfiguration>{options}</sumoConfiguration>"})).world
        assert (len(world.trips), world.end_s, world.unrouted_ids) == (40, 100, ("lost", "lost.1"))


@pytest.mark.parametrize(
    "option", ['load-state value="s.xml"', 'device.taxi.probability value="0.1"', 'mesosim value="perhaps"']
)
def test_an_option_is_refused_by_name(tmp_path, option):
    with pytest.raises(InputError, match=f"line 1, {option.split()[0]}: "):
        simroute.load(fork(tmp_path, flow(), options=f"<{option}/>"))


def test_what_the_plan_cannot_hold_is_noted_by_name(tmp_path):
    options = '<remote-port value="9"/><max-num-teleports value="5"/><random value="1"/><scale value="2"/>'
    routes = flow(2) + flow(3, id="j", viaJunctions="m") + '<person id="p" depart="0"><walk edges="in"/></person>'
    vaporizer = '<vaporizer id="up" begin="9" end="20"/>'
    notes = " ".join(simroute.load(fork(tmp_path, routes, options=options, additional=vaporizer)).warnings)
    for name in (
        "remote-port",
        "max-num-teleports",
        "random:",
        "6 with viaJunctions",
        "vaporizer",
    ):
        assert name in notes


def test_a_configurations_mesosim_is_a_setting_that_can_be_overridden(tmp_path):
    path = fork(tmp_path, '<vType id="c" sigma="0" speedDev="0"/>' + flow(5, type="c"), options='<mesosim value="on"/>')
    scenario = simroute.load(path)
    assert scenario.settings.meso
    for meso in (True, False):
        plain_sumo("-c", path, f"--mesosim={meso}", "--tripinfo-output", tmp_path / "t.xml")
        theirs = [float(trip.get("duration")) for trip in elements(tmp_path / "t.xml", "tripinfo")]
        assert simroute.simulate(scenario, meso=meso).vehicles["time_s"].tolist() == approx(theirs, abs=0.01)


def test_random_offsets_are_departures_and_not_delays(tmp_path):
    path = fork(tmp_path, flow(10), options='<random-depart-offset value="300"/>')
    theirs = {name: float(t.get("depart")) - float(t.get("departDelay")) for name, t in plain_trips(path).items()}
    vehicles = simroute.simulate(path).vehicles.set_index("vehicle")
    assert vehicles["depart_s"].to_dict() == approx(theirs) and vehicles["entry_wait_s"].max() < 5


def test_a_flow_ends_with_its_interval_or_the_run(tmp_path):
    routes = """<flow id="a" from="in" to="out" end="1e9" period="100"/><flow id="b" from="in" to="out" period="150"/>
    <interval begin="0" end="60"><flow id="c" from="in" to="out" number="9" period="50"/></interval>"""
    trips = simroute.load(fork(tmp_path, routes, options='<end value="300"/>')).world.trips
    assert sorted(trips.ids) == ["a.0", "a.1", "a.2", "b.0", "b.1", "c.0", "c.1"]


def test_cars_with_passengers_run_as_they_are(tmp_path):
    routes = """<trip id="lift" depart="0" from="in" to="out"/><trip id="own" depart="triggered" from="in" to="out"/>
    <person id="p" depart="triggered"><ride from="in" to="out" lines="lift"/></person>
    <person id="q" depart="9"><ride from="in" to="out" lines="own"/></person>"""
    result = simroute.simulate(fork(tmp_path, routes + flow(2, begin=20)))
    assert result.accounts.set_index("class").loc["background", ["vehicles", "arrived"]].tolist() == [2, 2]
    assert any("1 with a passenger, 1 with a triggered departure" in note for note in result.warnings)


def closing(what, begin=100, end=9999):
    return f'<rerouter id="r" edges="in"><interval begin="{begin}" end="{end}">{what}</interval></rerouter>'


@pytest.mark.parametrize(
    "what", ['<closingReroute id="up"/>', '<closingReroute id="up" disallow="all"/>', '<closingLaneReroute id="up_0"/>']
)
def test_a_closure_is_planned_for(tmp_path, what):
    scenario = simroute.load(fork(tmp_path, flow(15, 300), additional=closing(what, end=200)))
    # The closed road is 15 s from the start.
    assert scenario.world.trips.earliest_s[~may_drive(scenario, "up")].tolist() == [100, 120, 140, 160, 180]
    assert simroute.simulate(scenario).validation.iloc[-1][["arrived", "rerouted"]].tolist() == [15, 0]


def test_a_closure_binds_only_its_classes_and_random_departures_keep_to_their_side(tmp_path):
    routes = (
        '<vType id="lorry" vClass="truck"/><flow id="p" type="lorry" end="200" probability="0.1" from="in" to="out"/>'
    )
    closure = closing('<closingReroute id="up" disallow="truck"/>')
    scenario = simroute.load(fork(tmp_path, routes + flow(), additional=closure))
    trips, is_open = scenario.world.trips, may_drive(scenario, "up")
    lorry = np.char.startswith(trips.ids, "p")
    assert is_open[~lorry].all() and (~is_open).sum() == approx(20 * 115 / 200, abs=1)
    assert trips.latest_s[lorry & is_open].max() == trips.earliest_s[~is_open].min() == approx(85, abs=1)


def test_a_trip_between_junctions_does_not_start_on_a_closed_road(tmp_path):
    routes = '<flow id="f" fromJunction="a" toJunction="t" end="200" number="2"/>'
    closure = closing('<closingReroute id="up" disallow="all"/>', begin=50)
    assigned = simroute.assign(fork(tmp_path, routes, additional=closure)).routes
    assert [route[0] for route in assigned.values()] == ["up", "down"]


def test_a_closure_with_no_way_round_is_noted(tmp_path):
    closure = closing('<closingReroute id="out" disallow="all"/>', begin=0)
    scenario = simroute.load(fork(tmp_path, flow(4), additional=closure))
    assert may_drive(scenario, "out").all() and scenario.warnings[0].startswith("4 vehicles have no way round")


def test_stragglers_do_not_thin_the_demand(tmp_path):
    late = '<trip id="z" depart="7000" from="in" to="out"/>'
    scenario = simroute.load(fork(tmp_path, flow(250, 600) + late))
    assert scenario.demand.total == approx(1500, rel=0.01) and scenario.world.trips.latest_s.max() == 7000
    two_peaks = flow(100, 600) + flow(100, 7200, id="g", begin=6600)
    assert simroute.load(fork(tmp_path, two_peaks)).world.hours == approx(2, rel=0.01)


@pytest.mark.sumo
def test_micro_overrides_a_mesoscopic_configuration_and_is_kept(tmp_path):
    scenario = fork(tmp_path, flow(10), options='<mesosim value="true"/>')
    assert set(simroute.simulate(scenario).table["simulator"]) == {"mesoscopic"}
    micro = simroute.calibrate(scenario, meso=False, model="static", penetration=0, rounds=0, out=tmp_path / "out")
    plain = simroute.calibrate(fork(tmp_path / "plain", flow(10)), model="static", penetration=0, rounds=0)
    assert micro.table["simulated_time_s"].tolist() == plain.table["simulated_time_s"].tolist()
    assert not simroute.load(tmp_path / "out/calibrated.toml").settings.meso
