"""The dispatcher and the export, on real SUMO."""

import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import elements, flow, fork, plain_sumo
from pytest import approx

import simroute
from simroute.model.vehicles.population import draw_population


@pytest.fixture(scope="module")
def dispatched(roads, tmp_path_factory):
    out = tmp_path_factory.mktemp("dispatched")
    result = simroute.simulate(roads, penetration=0.9, backend="libsumo", out=out)
    return result, next((out / "runs").iterdir())


def roads_of(route):
    return " ".join(edge for edge in route.get("edges").split() if edge[0] != ":")


@pytest.mark.sumo
def test_each_cav_drove_its_dispatched_route_in_the_planned_shares(dispatched):
    result, run = dispatched
    driven = {v.get("id"): roads_of(v.find("route")) for v in elements(run / "vehroutes.xml", "vehicle")}
    given = pd.read_csv(run / "dispatch.csv").set_index("vehicle")["edges"].to_dict()
    assert set(given) == set(result.vehicles.query("`class` == 'cav'")["vehicle"]) and len(given) == 738
    assert {vehicle: driven[vehicle] for vehicle in given} == given
    planned = result.solutions[0.9].routes.query("`class` == 'cav'")
    assert len(planned) > 1
    for route in planned.itertuples():
        edges = " ".join(link for link in route.links.split("|") if ">" not in link)
        assert Counter(given.values())[edges] == approx(route.probability * len(given), abs=1)


@pytest.mark.sumo
def test_a_seed_repeats_under_both_backends(roads, dispatched):
    for backend in ("libsumo", "traci"):
        assert simroute.simulate(roads, penetration=0.9, backend=backend).vehicles.equals(dispatched[0].vehicles)
    assert (
        not simroute.simulate(roads, penetration=0.9, seed=2)
        .vehicles["time_s"]
        .equals(dispatched[0].vehicles["time_s"])
    )


@pytest.mark.sumo
def test_trip_times_are_sumos_and_link_times_sum_to_them(dispatched):
    result, run = dispatched
    theirs = {
        t.get("id"): float(t.get("duration")) + float(t.get("departDelay"))
        for t in elements(run / "tripinfo.xml", "tripinfo")
    }
    assert result.vehicles.set_index("vehicle")["time_s"].to_dict() == approx(theirs, abs=0.011)
    with np.load(run / "measurement.npz") as measured:
        assert np.nansum(measured["observed"] * measured["link_time_s"]) == approx(measured["time_s"].sum())


@pytest.mark.sumo
def test_fuel_is_sumos_in_grams_and_the_sample_estimates_it(roads, dispatched, tmp_path):
    everyone = simroute.simulate(roads, penetration=0.9, fuel_sample=1, out=tmp_path).validation["simulated_fuel_g"]
    milligrams = [float(e.get("fuel_abs")) for e in elements(next(tmp_path.glob("runs/*/tripinfo.xml")), "emissions")]
    assert (len(milligrams), everyone.iloc[-1]) == (820, approx(np.mean(milligrams) / 1000))
    assert dispatched[0].validation["simulated_fuel_g"].tolist() == approx(everyone.tolist(), rel=0.02)


@pytest.mark.sumo
def test_the_route_is_set_before_the_lane_is_chosen(tmp_path):
    lanes = '<connections><connection from="in" to="up" fromLane="1" toLane="0"/><connection from="in" to="down" fromLane="0" toLane="0"/></connections>'
    simroute.simulate(
        fork(tmp_path / "in", flow(150, departLane="best"), connections=lanes), penetration=1, out=tmp_path / "out"
    )
    run = next(tmp_path.glob("out/runs/*"))
    given = pd.read_csv(run / "dispatch.csv").set_index("vehicle")["edges"]
    assert {
        (given[t.get("id")].split()[1], t.get("departLane")) for t in elements(run / "tripinfo.xml", "tripinfo")
    } == {("up", "in_1"), ("down", "in_0")}


@pytest.mark.sumo
def test_rates_are_paired():
    city = simroute.load("city")
    low, high = (draw_population(city, city.world, rate, 7) for rate in (0.3, 0.6))
    assert np.array_equal(low.depart_s, high.depart_s)
    assert np.all(high.vehicle_class >= low.vehicle_class)
    assert low.vehicle_class.sum() == round(0.3 * len(low.depart_s))
    assert not np.array_equal(low.depart_s, draw_population(city, city.world, 0.3, 8).depart_s)


@pytest.mark.sumo
def test_plain_sumo_runs_a_moved_export(roads, tmp_path):
    solution = simroute.export(roads, penetration=0.9, dispatch="random", out=tmp_path / "first")
    moved = shutil.move(tmp_path / "first", tmp_path / "déplacé ici")
    plain_sumo("-c", moved / "scenario.sumocfg", "--vehroute-output", tmp_path / "driven.xml")
    routes = [route.get("edges") for route in elements(tmp_path / "driven.xml", "route")]
    shortcut = solution.links.set_index("link").loc["shortcut", "flow"] / roads.demand.total
    assert (len(routes), np.mean(["shortcut" in route for route in routes])) == (820, approx(shortcut, abs=0.06))
    assert elements(moved / "routes.rou.xml", "routeDistribution")
    assert {"predicted_flow", "prediction_error_percent"} <= elements(moved / "edgedata.xml", "edge")[0].attrib.keys()


@pytest.mark.sumo
def test_cavs_may_have_a_type_of_their_own(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(4, 400))).replace(cav_type={"maxSpeed": "5"})
    times = simroute.simulate(scenario).validation.set_index("class")["simulated_time_s"]
    assert times["cav"] > 2 * times["human"]


@pytest.mark.sumo
def test_plain_sumo_gives_of_an_export_what_simulate_gives(roads, dispatched, tmp_path):
    simroute.export(roads, penetration=0.9, measure=False, out=tmp_path)
    plain_sumo("-c", tmp_path / "scenario.sumocfg", "--tripinfo-output", tmp_path / "trips.xml")
    times = [
        float(t.get("duration")) + float(t.get("departDelay")) for t in elements(tmp_path / "trips.xml", "tripinfo")
    ]
    assert np.mean(times) == approx(dispatched[0].vehicles["time_s"].mean(), rel=0.01)
    assert not elements(tmp_path / "routes.rou.xml", "routeDistribution")
