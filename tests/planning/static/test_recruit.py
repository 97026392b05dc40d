"""The least share and the budget, against closed forms, published values, a program over all routes, and the files."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import flow, fork
from hypothesis import given, settings
from pytest import approx
from scipy.optimize import linprog
from test_equilibrium_properties import cases
from written import quickest_times

import simroute
from simroute import Demand, Fleet, InputError, Network, Scenario, TimeCurves

# The optimum's total time in vehicle-seconds per hour, and the least share, from a program solved apart.
PUBLISHED = {
    "sioux-falls": (7_194_256.1 * 60, 0.1446),
    "ema74": (27_323.9 * 3600, 0.1991),
    "anaheim": (1_395_015.1 * 60, 0.2052),
}


def parallel(free_s, rise_s, **network):
    roads = Network.from_links("aa", "bb", TimeCurves.from_terms(free_s, 1000, bpr_s=rise_s), **network)
    return Scenario(roads, Demand.from_pairs(roads, {("a", "b"): 1000}))


def test_pigous_roads():
    found = simroute.recruit(parallel([0, 100], [100, 0]).replace(fleets=[Fleet("one"), Fleet("other", 4)]))
    assert found.least_share == approx(0.5) and found.penetration == approx(0.5)
    assert found.links[["flow_human", "flow_one", "flow_other"]].to_numpy() == approx(
        np.array([[500, 0, 0], [0, 100, 400]])
    )
    # Each recruit takes the slow road, whether chosen or not.
    share = np.minimum(found.savings["share"], 0.5)
    assert found.savings["chosen_saving_percent"].tolist() == approx((100 * share * (1 - share)).tolist(), abs=1e-4)


def test_tolls_that_give_the_optimum_leave_nobody_to_recruit():
    found = simroute.recruit(parallel([0, 0], [100, 300], surcharge_s=[20, 20]), budget=0.1)
    assert found.least_share == 0 and found.summary["recruitment"]["pairs"] == 0


def test_a_scenarios_settings_against_the_optimum_are_set_aside(braess):
    result = simroute.recruit(braess.with_settings(max_detour=0, objective="energy"))
    assert result.least_share == approx(0.875) and "max_detour aside" in " ".join(result.warnings)


@pytest.mark.slow
@settings(max_examples=15)
@given(cases(["social"]))
def test_random_networks_against_a_program_over_all_routes(case):
    optimum = simroute.solve(case.solution.scenario, penetration=1, gap=1e-13).links["flow"].to_numpy()
    time = case.time(optimum)
    marginal = time + case.power * (time - case.free)
    columns, stays = [], []
    for number, pair in enumerate(case.flows):
        routes = np.array([[link in route for link in range(len(time))] for route in case.all_routes(*pair)], float)
        columns += [np.append(route, np.arange(len(case.flows)) == number) for route in routes]
        stays += list(routes @ time <= (routes @ time).min() * (1 + 1e-8))
    # Any routes that add up to the optimum's flows are of least marginal cost, so that needs no constraint.
    best = linprog(-np.array(stays, float), A_eq=np.transpose(columns), b_eq=[*optimum, *case.flows.values()])
    found = simroute.recruit(case.solution.scenario)
    assert found.least_share == approx(1 + best.fun / sum(case.flows.values()), abs=1e-6)
    assert found.links["flow"] @ marginal == approx(optimum @ marginal)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_written_plan_is_the_optimum_and_no_human_has_a_quicker_route(data, tmp_path, name):
    scenario, (total_s, least) = simroute.load(name), PUBLISHED[name]
    simroute.recruit(scenario, out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["least_share"] == approx(least, abs=1e-4)
    links, routes, shares = (
        pd.read_csv(tmp_path / f"{file}.csv", dtype={"link": str, "links": str})
        for file in ("links", "routes", "penetration")
    )

    on_links = routes.assign(link=routes["links"].str.split("|")).explode("link")
    links["flow"] = links["link"].map(on_links.groupby("link")["flow"].sum()).fillna(0)
    links["time_s"] = scenario.network.curves.time(links["flow"].to_numpy())
    assert links["flow"] @ links["time_s"] == approx(total_s, rel=1e-5)
    times = on_links["link"].map(links.set_index("link")["time_s"]).groupby(level=0).sum()
    assert (times / quickest_times(scenario, links, routes))[routes["class"] == "human"].max() <= 1 + 1e-7

    by_pair = routes.pivot_table("flow", ["origin", "destination"], "class", "sum", fill_value=0)
    assert by_pair.to_numpy().sum() == approx(scenario.demand.total)
    assert by_pair["cav"].sum() / scenario.demand.total == approx(least, abs=1e-4)
    listed = shares.set_index(["origin", "destination"])["penetration"][by_pair.index]
    assert (by_pair["cav"] / by_pair.sum(axis=1)).tolist() == approx(listed.tolist())

    again = simroute.solve(tmp_path / "recruited.toml")
    assert again.links["flow"] @ again.links["time_s"] == approx(total_s, rel=1e-5)
    assert not again.summary["scenario"]["calibrated"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "budget"), [("sioux-falls", 0.1), ("ema74", 0.05), ("anaheim", 0.05)])
def test_chosen_pairs_save_more_than_an_even_spread(data, name, budget):
    found = simroute.recruit(name, budget=budget)
    assert found.converged and found.penetration == approx(budget) and found.summary["recruitment"]["is_heuristic"]
    chosen = simroute.solve(found.scenario).classes["time_saving_percent"]["all"]
    even = [
        simroute.solve(name, penetration=budget, objective=aim).classes["time_saving_percent"]["all"]
        for aim in ("social", "time")
    ]
    assert chosen > max(even) + 0.5
    reported = found.summary["recruitment"]
    assert [reported["saving_percent"], reported["even_saving_percent"]] == approx([chosen, even[0]], abs=1e-3)


@pytest.mark.sumo
def test_sumo_drives_the_recruits(tmp_path):
    trips = flow(150) + '<flow id="local" from="down" to="out" begin="0" end="200" number="10"/>'
    scenario = simroute.load(fork(tmp_path, trips))
    free = scenario.network.curves.free_s
    steep = np.array([link == "up" for link in scenario.network.link_ids])
    calibrated = scenario.with_curves(TimeCurves.from_terms(free, 2700, bpr_s=4.0 * steep))
    found = simroute.recruit(calibrated, out=tmp_path / "recruits")
    shares = found.pairs.set_index("origin")["penetration"]
    assert shares["down"] == 0 and 0.1 < shares["in"] < 0.9
    driven = simroute.simulate(tmp_path / "recruits/recruited.toml", jobs=1)
    cavs = driven.vehicles.query("`class` == 'cav'")["vehicle"]
    assert cavs.str.startswith("f.").all() and len(cavs) == approx(150 * shares["in"], abs=3)
    assert driven.sweep["mean_time_s"].tolist() == approx(found.table["mean_time_s"].tolist())


@pytest.mark.sumo
def test_trips_through_via_points_are_refused(tmp_path):
    with pytest.raises(InputError, match="no least share can be found for trips through via points"):
        simroute.recruit(fork(tmp_path, flow(via="down")))
