"""Fleets in the one loop: what SUMO lets them keep, and whose routes those are."""

from collections import Counter

import numpy as np
import pytest
from helpers import flow, fork, plain_mean_s
from pytest import approx

import simroute
from simroute.assignment.candidates import Proposed, Trials
from simroute.assignment.driver import Driver
from simroute.assignment.fleet_optimum import FleetOptimum
from simroute.assignment.loop import search
from simroute.assignment.plans import as_driven, own_routes, with_cavs, with_routes_of
from simroute.assignment.proposals import PricedSteps
from simroute.microsim.drawn_routes import VehicleRoutes, edges_of
from simroute.model.routing.vehicle_routes import following_schedules
from simroute.model.vehicles.population import draw_population, places_in_line
from simroute.notes import no_progress
from simroute.runs.executors import executing

pytestmark = pytest.mark.sumo


def fleet_goal(executor, scenario):
    """A whole fleet on the scenario's own routes, driven on three seeds."""
    driver = Driver(executor, 1)
    runs = with_cavs(driver.on_new_seeds(as_driven(driver.on_new_seeds(own_routes(scenario))[0]), 3), 1.0)
    trials = Trials(driver, runs[0])
    return trials, FleetOptimum(trials, trials.adopt(runs, "baseline"), 10)


def test_a_proposal_that_sumo_refutes_is_taken_back_and_shortened(tmp_path):
    route = '<route id="r" edges="in {0} {0}2 out"/><flow id="f" route="r" begin="0" end="200" number="30"/>'
    short, long = (simroute.load(fork(tmp_path / way, route.format(way))) for way in ("up", "down"))
    sizes = []
    with executing(short.settings, None, no_progress) as executor:
        trials, goal = fleet_goal(executor, short)
        detour = as_driven(Driver(executor).on_new_seeds(own_routes(long))[0])

        def the_long_way(start, step_size):
            sizes.append(step_size)
            return Proposed(with_routes_of(start.runs[-1], detour))

        the_long_way.name = "the long way"
        search(goal, [the_long_way], 10)
        assert goal.choose(goal.contenders()) is goal.candidates[0]
    assert sizes == [1, 0.5, 0.25] and all(trial.before is goal.candidates[0] for trial in goal.candidates[1:])
    assert [run.plan.penetration for run in trials.driver.rounds[-1]] == [1]


@pytest.mark.slow
def test_a_price_on_delay_alone_takes_a_fleet_off_the_shortcut(tmp_path):
    """Selfish drivers take over 450 s here, and the queue model's optimum 378 s."""
    simroute.export("braess-peak", penetration=0, model="dynamic", measure=False, out=tmp_path)
    scenario = simroute.load(tmp_path / "scenario.sumocfg")
    with executing(scenario.settings, None, no_progress) as executor:
        trials, goal = fleet_goal(executor, scenario)
        search(goal, [PricedSteps(trials)], 5)
    assert goal.best.time_s < 0.95 * goal.candidates[0].time_s


def test_a_fleet_that_finds_nothing_says_so_and_keeps_the_selfish_routes(tmp_path):
    path = fork(tmp_path, '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>' + flow(20))
    result = simroute.calibrate(path, penetration="0,0.5,1", rounds=2)
    assert sum("keeps the selfish ones" in warning for warning in result.warnings) == 2
    simroute.export(result.scenario, penetration=1, measure=False, out=tmp_path / "out")
    assert plain_mean_s(tmp_path / "out/scenario.sumocfg") == approx(plain_mean_s(path), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_fleets_members_are_the_same_places_on_every_draw(seed):
    city = simroute.load("city")
    by_place = []
    for draw in (seed, 10, 11):
        drawn = draw_population(city, city.world, 0.4, draw, members_seed=seed)
        by_place.append(drawn.vehicle_class[np.argsort(places_in_line(city.world.trips, drawn.depart_s))].tolist())
    assert by_place[0] == by_place[1] == by_place[2] and np.mean(by_place[0]) == approx(0.4, abs=0.005)


def test_a_fleet_follows_a_new_schedule_with_the_fewest_changes_and_no_human_moves(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(80, 40)))
    plan = simroute.solve(scenario, penetration=0.5)._study.plans[0]
    with executing(scenario.settings, None, no_progress) as executor:
        own = as_driven(Driver(executor, 1).on_new_seeds(own_routes(scenario))[0]).vehicle_routes
    population, fleet = plan.population(1), {"cav": plan.schedules["cav"]}
    place, is_cav = places_in_line(scenario.world.trips, population.depart_s), population.vehicle_class > 0
    before, after = (
        np.array([edges_of(scenario.world, routes.links_of(n).tolist()) for n in place])
        for routes in (own, following_schedules(scenario, population, own, fleet))
    )
    wanted = Counter(VehicleRoutes(scenario.world, population, fleet).dispatched(1, quota=True).values())
    assert len(wanted) == 2 and all(abs(wanted[route] - count) <= 1 for route, count in Counter(after[is_cav]).items())
    assert (before != after).sum() == (Counter(after[is_cav]) - Counter(before[is_cav])).total() > 0
    assert (before == after)[~is_cav].all()
