"""compare: its verdicts against plain sumo, its placebos, and its account of who wins and loses."""

import json
import re
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pyproj
import pytest
from helpers import cli_here, elements, flow, fork, plain_sumo, routes_in, times_s, trips_of, write
from pytest import approx

import simroute
from simroute.evidence.changes import stands_out
from simroute.sumo_programs import netconvert, run_program

# Two roads from west to east near Greenwich, with a signal on the quicker, and a village behind a bridge.
PLACES = {"w": (0, 0), "a": (3, 0), "m": (6, 0), "l": (6, 4), "b": (9, 0), "e": (12, 0), "v": (12, -3), "u": (15, -3)}
ENDS = {"in": "wa", "main": "am", "main2": "mb", "lane": "al", "lane2": "lb", "out": "be", "bridge": "ev"}
ENDS |= {"village": "vu", "back": "ba"}
STREETS = {"main": "Hauptstraße", "main2": "Hauptstraße", "bridge": "Bridge &lt;b&gt;"}
DEMAND = """<vType id="car"/><vType id="lorry" vClass="truck"/><vType id="bus" vClass="bus"/>
<flow id="cars" type="car" from="in" to="out" begin="0" end="600" number="50" departSpeed="max"/>
<flow id="lorries" type="lorry" from="in" to="out" via="main" begin="0" end="600" number="10"/>
<flow id="home" type="car" from="in" to="village" begin="0" end="600" number="12"/>
<vehicle id="bus" type="bus" depart="100"><route edges="in main main2 out"/></vehicle>"""
SIGNAL = '<tlLogic id="m" type="static" programID="own"><phase duration="30" state="G"/><phase duration="3" state="y"/><phase duration="12" state="r"/></tlLogic>'


@cache
def network():
    nodes = "".join(
        f'<node id="{n}" x="{x / 1000}" y="{51.5 + y / 1000}" type="{"traffic_light" if n == "m" else "priority"}"/>'
        for n, (x, y) in PLACES.items()
    )
    edges = "".join(
        f'<edge id="{name}" from="{a}" to="{b}" speed="14" name="{STREETS.get(name, "Lane")}"/>'
        for name, (a, b) in ENDS.items()
    )
    sources = {"n.nod.xml": f"<nodes>{nodes}</nodes>", "n.edg.xml": f"<edges>{edges}</edges>"}
    return netconvert({name: text.encode() for name, text in sources.items()}, "--proj.utm").decode()


def town(folder, net=None, demand=DEMAND):
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        "t.net_xml": net or network(),
        "t.rou_xml": f"<routes>{demand}</routes>",
        "t.add_xml": f"<additional>{SIGNAL}</additional>",
    }
    write(folder, **files)
    return write(
        folder,
        t_sumocfg='<configuration><n value="t.net.xml"/><r value="t.rou.xml"/><a value="t.add.xml"/></configuration>',
    )


def plain_means_s(configuration, seeds=range(500, 504)):
    runs = (times_s(trips_of(configuration, "--seed", seed)) for seed in seeds)
    return np.array([np.mean([time_s for name, time_s in run.items() if name != "bus"]) for run in runs])


def test_noise_stands_out_one_time_in_twenty_and_a_real_change_nearly_always():
    random = np.random.default_rng(1)
    assert np.mean([stands_out(random.normal(0, 20, (6, 50)))[0].any() for _ in range(2000)]) == approx(0.05, abs=0.015)
    is_real, margin = stands_out(random.normal(0, 20, (12, 500)) + 40 * (np.arange(500) < 100))
    assert is_real[:100].mean() > 0.95 and is_real[100:].mean() < 0.03
    assert margin.mean() == approx(2.2 * 20 / 12**0.5, rel=0.1)


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("closure")
    west = [[[-0.001, 51.49], [0.004, 51.49], [0.004, 51.51], [-0.001, 51.51]]]
    feature = {"properties": {"Name": "=West"}, "geometry": {"type": "Polygon", "coordinates": west}}
    districts = write(folder, d_geojson=json.dumps({"features": [feature]}))
    demand = DEMAND + '<flow id="late" type="car" from="out" to="out" begin="100" end="600" number="5"/>'
    arguments = (
        "compare",
        town(folder, demand=demand),
        "--close",
        "HAUPTSTRASSE",
        "--districts",
        districts,
        "--out",
        folder / "out",
    )
    done = cli_here(*arguments)
    assert done.returncode == 0, done.stderr
    return folder / "out", json.loads((folder / "out/summary.json").read_text())


@pytest.mark.sumo
def test_a_closure_is_slower_by_what_plain_sumo_measures_on_the_two_exports(closed):
    out, summary = closed
    found, plain_s = (
        summary["difference"],
        [plain_means_s(out / side / "scenario.sumocfg") for side in ("before", "after")],
    )
    assert found["verdict"] == "slower" and found["time_s"] > 10
    assert found["time_s"] == approx(summary["after"]["mean_time_s"] - summary["before"]["mean_time_s"])
    # Plain sumo's four seeds have an error of their own, about as large as the margin.
    assert found["time_s"] == approx(np.mean(plain_s[1] - plain_s[0]), abs=2 * found["margin_s"])
    routes = routes_in(out / "after/routes.rou.xml")
    assert [name for name, edges in routes.items() if "main" in edges] == ["bus"]
    assert any("10 trips had a closed road as a via point" in text for text in summary["warnings"])
    assert json.loads((out / "after/summary.json").read_text())["baseline"]["in_equilibrium"]


@pytest.mark.sumo
def test_the_account_by_trip_group_and_road_is_what_sumo_meters(closed, tmp_path):
    out, summary = closed
    trips, groups, links = (pd.read_csv(out / f"{name}.csv") for name in ("trips", "groups", "links"))
    assert trips["difference_s"].mean() == approx(summary["difference"]["time_s"], abs=0.01)
    assert set(trips.query("origin == 'out'")["change"]) == {"unchanged"}
    assert (trips.query("origin == 'in'")["change"] == "slower").mean() > 0.8
    sizes = groups.set_index(["grouping", "group"])["trips"]
    assert sizes["type"].to_dict() == {"car": 67, "lorry": 10} and sizes["departure"].sum() == 77
    assert sizes["district"].to_dict() == {"'=West": 72, "outside": 5}
    request = write(tmp_path, **{"e.add_xml": '<additional><edgeData id="e" file="e.xml"/></additional>'})
    added = f"{out / 'after/additional1.add.xml'},{request}"
    metering = "--device.emissions.probability", 1, "--tripinfo-output", tmp_path / "t.xml"
    plain_sumo("-c", out / "after/scenario.sumocfg", "-a", added, *metering)
    co2_g = [
        float(trip[0].get("CO2_abs")) / 1000
        for trip in elements(tmp_path / "t.xml", "tripinfo")
        if trip.get("id") != "bus"
    ]
    assert groups["after_co2_g"][0] == approx(np.mean(co2_g), rel=0.02)
    lane = next(edge for edge in elements(tmp_path / "e.xml", "edge") if edge.get("id") == "lane")
    row = links.set_index("link").loc["lane"]
    assert row["after_time_s"] == approx(float(lane.get("traveltime")), rel=0.05)
    assert row["after_flow"] == approx(6 * int(lane.get("entered")), rel=0.03) and row["flow_changed"]


@pytest.mark.sumo
def test_the_roads_are_in_their_place_on_the_globe_and_the_maps_are_written_for_slides(closed):
    out = closed[0]
    for folder in (out, out / "before"):
        features = {f["properties"]["link"]: f for f in json.loads((folder / "links.geojson").read_text())["features"]}
        longitude, latitude = features["village"]["geometry"]["coordinates"][-1]
        assert pyproj.Geod(ellps="WGS84").inv(longitude, latitude, 0.015, 51.497)[2] < 5
        assert features["main"]["properties"]["street"] == "Hauptstraße"
    assert {path.name for path in (out / "figures").iterdir()} == {
        f"{n}.{k}" for n in ("flow", "delay", "trips") for k in ("png", "pdf")
    }
    page = (out / "report.html").read_text()
    assert simroute.write_report(out).read_text() == page


@pytest.mark.sumo
def test_the_page_opens_with_the_verdict_and_the_maps(closed, page):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto((closed[0] / "report.html").as_uri())
    assert re.fullmatch(
        r"With 'HAUPTSTRASSE' closed, the mean trip is [\d.]+ ± [\d.]+ s slower.*", page.inner_text("#headline")
    )
    assert page.locator(".flow img").bounding_box()["y"] < 720 and page.locator("img").count() == 3
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280


@pytest.mark.sumo
def test_simulate_writes_the_time_that_sumo_measured_beside_the_models(tmp_path):
    simroute.simulate(fork(tmp_path, flow(60, 100)), penetration=0, out=tmp_path / "out")
    routes = [vehicle.find("route") for vehicle in elements(next(tmp_path.glob("out/runs/*/vehroutes.xml")), "vehicle")]
    left_s = [
        list(zip(route.get("edges").split(), map(float, route.get("exitTimes").split()), strict=True))
        for route in routes
    ]
    on_road_s = [
        to_s - from_s for moments in left_s for (_, from_s), (edge, to_s) in pairwise(moments) if edge == "up2"
    ]
    row = pd.read_csv(tmp_path / "out/links.csv").set_index("link").loc["up2"]
    assert row["time_s"] == approx(np.mean(on_road_s), abs=0.01) != row["predicted_time_s"]
    assert row["flow"] == approx(row["flow_human"]) == approx(36 * len(on_road_s), rel=0.02)


@pytest.mark.sumo
def test_a_renamed_copy_and_the_closure_of_an_unused_road_show_no_effect(tmp_path):
    def renamed(text):
        names = "|".join(sorted(ENDS, key=len, reverse=True))
        return re.sub(rf'(?<=[" ])({names})(?=(_\d)?[" ])', lambda found: f"x{found[1][::-1]}", text)

    demand = re.sub(r'id="(cars|lorries|home)"', r'id="z\1"', renamed(DEMAND))
    before, copy = town(tmp_path / "a"), town(tmp_path / "b", renamed(network()), demand)
    for result in (simroute.compare(before, copy, seeds=4), simroute.compare(before, close="back", seeds=4)):
        assert result.verdict == "no effect shown"
        assert set(result.trips["change"]) == {"unchanged"} and len(result.trips) == 72
        assert result.summary["changes"]["roads"] == {"all": len(ENDS), "changed": 0}


@pytest.mark.sumo
@pytest.mark.parametrize("how", ["close", "the user's network"])
def test_a_village_that_is_cut_off_is_reported_and_never_as_a_saving(tmp_path, how):
    before = town(tmp_path / "a")
    if how == "close":
        result = simroute.compare(
            before, close=["Bridge <b>"], speed={"Hauptstraße": "100km/h"}, seeds=3, out=tmp_path / "out"
        )
        assert "<b>" not in (tmp_path / "out/report.html").read_text()
    else:
        net = (
            network()
            .replace('<lane id="bridge_0"', '<lane id="bridge_0" allow="bicycle"')
            .replace('speed="14.00"', 'speed="28"')
        )
        result = simroute.compare(before, town(tmp_path / "b", net), seeds=3)
    assert result.verdict == "trips are cut off" and result.summary["difference"]["time_s"] < 0
    assert result.trips.query("change == 'cut off'")["vehicle"].tolist() == [f"home.{n}" for n in range(12)]
    assert "12 from 'in' to 'village'" in repr(result)
    assert result.summary["before"]["mean_time_s"] == approx(
        result.trips.query("change != 'cut off'")["before_s"].mean(), abs=0.01
    )


@pytest.mark.sumo
@pytest.mark.parametrize("is_bare", [True, False])
def test_routes_over_a_removed_road_are_found_anew_and_trips_to_one_are_cut_off(tmp_path, is_bare):
    demand = '<route id="r" edges="in lane lane2 out bridge village"/><flow id="home" route="r" end="100" number="3"/>'
    demand += '<flow id="f" end="100" number="9" via="lane"><route edges="in lane lane2 out"/></flow>'
    town(tmp_path / "a", demand=demand)
    removing = "-s", "a.net.xml", "--remove-edges.explicit", "lane,village", "-o", "b.net.xml"
    [net] = run_program("netconvert", removing, {"a.net.xml": network().encode()}, "b.net.xml")
    after = town(tmp_path / "b", net.decode(), demand)
    result = simroute.compare(tmp_path / "a/t.sumocfg", after.with_name("t.net.xml") if is_bare else after, seeds=2)
    assert result.trips.query("change == 'cut off'")["vehicle"].tolist() == ["home.0", "home.1", "home.2"]
    roads = result.links.set_index("link")
    assert (
        roads.loc["lane", "after_flow"] == 0 < roads.loc["main", "after_flow"] and result.verdict == "trips are cut off"
    )


@pytest.mark.sumo
def test_on_the_first_day_drivers_keep_their_routes_and_later_they_avoid_a_slow_street(tmp_path):
    scenario = town(tmp_path)
    first, later = (
        simroute.compare(scenario, speed="Hauptstraße=10km/h", seeds=3, humans=humans)
        for humans in ("given", "equilibrium")
    )
    assert first.verdict == later.verdict == "slower"
    assert first.summary["difference"]["time_s"] > 1.5 * later.summary["difference"]["time_s"]
    shifted = [result.links.set_index("link")["difference_flow"]["lane"] for result in (first, later)]
    assert shifted[0] == 0 and shifted[1] > 300
    street = first.links.set_index("link").loc["main2"]
    assert street["after_time_s"] - street["after_delay_s"] == approx(street["length_m"] / (10 / 3.6), rel=0.01)


@pytest.mark.sumo
def test_actuated_signals_keep_their_phases_and_a_fleet_drives_on_both_sides(tmp_path):
    result = simroute.compare(
        town(tmp_path), signals="actuated", penetration=1, seeds=3, rounds=2, out=tmp_path / "out"
    )
    [program] = elements(tmp_path / "out/after/additional1.add.xml", "tlLogic")
    assert program.get("type") == "actuated"
    assert [(phase.get("state"), phase.get("maxDur")) for phase in program] == [("G", "50"), ("y", None), ("r", None)]
    assert "100 % connected automated vehicles" in repr(result) and len(result.seeds) == 3


def longest_way(trip, traffic):
    return ["in", "down", "down2", "out"]


@pytest.mark.sumo
def test_a_policy_routes_the_cavs_on_both_sides_and_another_demand_is_said_to_differ(tmp_path):
    before, after = fork(tmp_path / "a", flow(20)), fork(tmp_path / "b", flow(20) + flow(5, id="more"))
    result = simroute.compare(before, after, policy=longest_way, seeds=2)
    assert (result.links.set_index("link").loc["down", ["before_flow", "after_flow"]] > 150).all()
    assert result.summary["changes"]["trips"]["only_after"] == 5 and "The demands differ" in repr(result)


@pytest.mark.sumo
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either a second scenario, or the measures"),
        ({"close": "Hauptstrase"}, "no edge or street 'Hauptstrase'. Did you mean 'Hauptstraße'"),
        ({"close": "in"}, "with 'in' closed: it cuts every trip off"),
        ({"speed": "main=30"}, "is not a speed unit. Give the limit as 30km/h"),
        ({"speed": "main"}, "is not a road and its limit"),
        ({"speed": "main=0km/h"}, "use --close"),
        ({"signals": "smart"}, "signals: 'smart' is unknown"),
        ({"close": "back", "penetration": "0,1"}, "compare takes one rate"),
        ({"after": "braess"}, "compare drives the trips of a SUMO scenario"),
    ],
)
def test_a_wrong_measure_is_refused_before_any_run(tmp_path, options, message):
    with pytest.raises(simroute.InputError, match=message):
        simroute.compare(town(tmp_path), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
