"""The cap on detours, against closed forms, all routes of random networks, and the public networks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from test_equilibrium_properties import cases
from written import quickest_times

import simroute
from simroute import Demand, Network, Scenario, TimeCurves
from simroute.planning.static.capped import solve_within_cap
from simroute.planning.static.planner import StaticPlanner


def pigou(**network):
    """A road that takes 100 s, and one that does so when all 1000 veh/h are on it."""
    roads = Network.from_links("aa", "bb", TimeCurves.from_terms([0, 100], 1000, bpr_s=[100, 0]), **network)
    return Scenario(roads, Demand.from_pairs(roads, {("a", "b"): 1000}))


@pytest.mark.parametrize(("cap", "on_quick_road"), [(0, 1000), ("25%", 800), (0.6, 625), (1.5, 500)])
def test_pigous_roads(cap, on_quick_road):
    solution = simroute.solve(pigou(), penetration=1, max_detour=cap)
    assert solution.converged and solution.links["flow"][0] == approx(on_quick_road, rel=2e-4)
    mean_s = 100 - on_quick_road / 10 + on_quick_road**2 / 10_000
    assert solution.classes["cap_cost_percent"]["cav"] == approx(100 * (mean_s / 75 - 1), abs=0.01)


def test_a_detour_is_in_time_whatever_the_tolls():
    solution = simroute.solve(pigou(surcharge_s=[500, 0]), penetration=0.9, max_detour=0.25)
    assert solution.links["flow_cav"].tolist() == approx([800, 100], rel=1e-3)


def test_a_cap_that_no_permitted_route_meets():
    curves = TimeCurves.from_terms([50, 100], 1000, bpr_s=[100, 0])
    roads = Network.from_links("aa", "bb", curves)
    scenario = Scenario(roads, Demand.from_pairs(roads, {("a", "b"): 1000})).with_settings(max_routes=1)
    for strategy in ("nash", "leader"):
        missed = simroute.solve(scenario, max_detour=0.4, strategy=strategy)
        assert not missed.converged and "cap on detours of 40 % is not met" in missed.warnings[0]
        assert "50.00 % slower" in missed.warnings[0] and len(missed.warnings) == 1
        assert simroute.solve(scenario, max_detour=0.5, strategy=strategy).converged


def solved_with_margin(scenario, **options):
    """The solution, and how far below the cap a route counted as full. The solver widens that where pairs push each other."""
    solution, capped = simroute.solve(scenario, **options), scenario.with_settings(**options)
    problem = StaticPlanner().problem(capped, capped.classes(options["penetration"]))
    limits = {"gap": capped.settings.target_gap, "max_iterations": capped.settings.max_iterations}
    start = StaticPlanner().plan(scenario, options["penetration"]).routes
    return solution, solve_within_cap(
        replace(problem, max_detour=options["max_detour"]), start=start, **limits
    ).cap_margin


@pytest.mark.slow
@pytest.mark.parametrize("objectives", [["time"], ["social"], ["time", "energy"]], ids="+".join)
@settings(max_examples=25)
@given(drawn=st.data(), cap=st.floats(0.005, 0.2))
def test_no_fleet_has_a_cheaper_route_with_room_under_the_cap(drawn, cap, objectives):
    case = drawn.draw(cases(objectives))
    solution, margin = solved_with_margin(case.solution.scenario, penetration=case.solution.penetration, max_detour=cap)
    flow = solution.links["flow"].to_numpy()
    assert solution.converged and margin <= 2e-3  # above that, the user gets a warning
    for number, objective in enumerate(objectives):
        cost = case.fuel if objective == "energy" else case.time
        counted = flow if objective == "social" else solution.links[f"flow_fleet{number}"].to_numpy()
        marginal = cost(flow) + counted * (cost(flow + 1e-3) - cost(flow - 1e-3)) / 2e-3
        for row in solution.routes.query(f"`class` == 'fleet{number}' and probability > 1e-3").itertuples():
            routes = [list(route) for route in case.all_routes(int(row.origin), int(row.destination))]
            times, costs = (
                np.array([per_link[route].sum() for route in routes]) for per_link in (case.time(flow), marginal)
            )
            assert row.time_s <= (1 + cap + 1e-4) * times.min()
            own = marginal[[int(link) - 1 for link in row.links.split("|")]].sum()
            assert own <= costs[times < (1 + cap - margin - 1e-4) * times.min()].min() * (1 + 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective", "rate", "cap"), [("anaheim", "social", 0.1, 0.1), ("ema74", "energy", 1, 0.01)]
)
def test_pairs_that_push_each_other_off_a_link_come_to_rest(data, name, objective, rate, cap):
    solution = simroute.solve(name, objective=objective, penetration=rate, max_detour=cap, max_iterations=100)
    assert solution.converged and solution.classes["detour_worst_percent"]["cav"] <= 100 * cap + 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sioux-falls", "ema74", "anaheim"])
def test_the_public_networks(data, name):
    scenario = simroute.load(name)
    for rate in (0.5, 1):
        capped = simroute.solve(scenario, penetration=rate, max_detour=0.1)
        detours = capped.routes["time_s"] / quickest_times(scenario, capped.links, capped.routes) - 1
        assert capped.converged and 0.09 < detours.max() <= 0.101
        assert capped.classes["detour_worst_percent"]["cav"] == approx(100 * detours.max())

    def times(**options):
        return simroute.solve(scenario, gap=1e-11, **options).links["time_s"].tolist()

    assert times(max_detour=0) == approx(times(penetration=0), rel=1e-6)
    assert times(max_detour=10) == times()
