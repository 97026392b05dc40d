"""Figures that must not rest on an arbitrary split, or on two different costs."""

import json
from dataclasses import replace

import pytest
from helpers import cli_here
from pytest import approx

import simroute
from simroute import Demand, Fleet, Network, Scenario, TimeCurves
from simroute.model.routing.routes import RouteSet
from simroute.planning.static.planner import StaticPlanner


def two_roads(free_s, rise_s, flow=1000, **network):
    curves = TimeCurves.from_terms(free_s, 1000, bpr_s=rise_s)
    roads = Network.from_links("aa", "bb", curves, **{"length_m": [2000, 3000]} | network)
    return Scenario(roads, Demand.from_pairs(roads, {("a", "b"): flow}))


def test_classes_that_are_indifferent_share_the_routes():
    # Both roads take 200 s, and both cost everyone 300 s at the margin.
    scenario = two_roads([100, 100], [400, 400 / 3]).replace(fleets=[Fleet(objective="social")])
    solution = simroute.solve(scenario, penetration=0.4)
    assert solution.links["flow"].tolist() == approx([250, 750])
    assert solution.links["flow_cav"].tolist() == approx([100, 300])
    assert solution.classes["mean_fuel_g"].tolist() == approx([solution.classes["mean_fuel_g"]["all"]] * 3)
    assert solution.classes["relative_gap"].max() <= 1e-8


def test_fleets_with_one_aim_share_the_routes():
    fleets = [Fleet("one", 1, "social"), Fleet("other", 3, "social")]
    links = simroute.solve(two_roads([100, 150], [200, 100]).replace(fleets=fleets), penetration=1).links
    assert links["flow"].tolist() == approx([1250 / 3, 1750 / 3])
    assert links["flow_one"].tolist() == approx(links["flow"] / 4)


def test_empty_roads_of_equal_time_are_shared_whatever_the_start():
    # After a common road come two that take 100 s at any flow.
    curves = TimeCurves.from_terms([60, 100, 100], 1000, bpr_s=[30, 0, 0])
    roads = Network.from_links("abb", "bcc", curves, length_m=[1000, 2500, 1500])
    scenario = Scenario(roads, Demand.from_pairs(roads, {("a", "c"): 900}))
    planner = StaticPlanner()
    start = planner.plan(scenario, 0.5)
    apart = {name: RouteSet.from_lists([[[0, last]]]) for name, last in (("human", 1), ("cav", 2))}
    plan = planner.plan(scenario, 1 / 3, replace(start, routes=apart))
    assert plan.total_flow.tolist() == approx([900, 600, 300])
    assert plan.flows["cav"].tolist() == approx([300, 200, 100])
    assert max(plan.convergence.gaps.values()) <= 1e-8


def test_a_fleet_that_is_not_indifferent_keeps_its_split():
    # Both roads take 200 s, but the fleet's own marginal costs are equal only at 100 and 400 veh/h.
    links = simroute.solve(two_roads([0, 150], [400, 100]), penetration=0.5).links
    assert links["time_s"].tolist() == approx([200, 200])
    assert links["flow_cav"].tolist() == approx([100, 400])


def test_the_price_of_anarchy_with_tolls_is_on_one_cost():
    # Pigou's example with half of the constant road's cost as a toll. In time alone the ratio is 100 / 50.
    solution = simroute.solve(two_roads([0, 50], [100, 0], surcharge_s=[0, 50]), penetration=0)
    assert solution.price_of_anarchy == approx(4 / 3)
    assert solution.summary["price_of_anarchy_cost"] == "generalised"
    # With the toll on the other road, the optimum takes more time than selfish routing does.
    solution = simroute.solve(two_roads([0, 100], [50, 0], surcharge_s=[50, 0]), penetration=0)
    assert solution.price_of_anarchy == approx(100 / 87.5)


@pytest.mark.parametrize("rate", [0, 1])
def test_the_price_of_anarchy_is_over_all_routes(tmp_path, rate):
    done = cli_here("solve", "braess", "--max-routes", 1, "--penetration", rate, "--out", tmp_path)
    assert "1.2367, in time, over all routes, not only the 1 per pair" in " ".join(done.stdout.split())
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["price_of_anarchy"] == approx(80 / 64.6875)
    assert (summary["price_of_anarchy_cost"], summary["price_of_anarchy_routes"]) == ("time", "all")
