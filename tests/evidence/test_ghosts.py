"""Ghosts beside the experiment that really sends a vehicle the other way."""

import importlib
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, fork

import simroute
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.assignment.plans import own_routes
from simroute.evidence.ghost_regret import GhostRegret, regret_by_ghosts
from simroute.evidence.ghosts import Ghosts
from simroute.evidence.regret import Regret
from simroute.model.routing.routes import RouteSet
from simroute.notes import no_progress
from simroute.runs.executors import executing
from simroute.runs.replications import replicate

pytestmark = pytest.mark.sumo

# It forks, which the process of the tests must not.
TRIALS = """
import json, sys, experiment
options = ["sumo", "-c", sys.argv[1], "-r", sys.argv[2], "--seed", "1", "--route-steps", "0", "-W", "--no-step-log"]
drivers = [driver for driver in experiment.read_drivers(options) if driver.others][:: int(sys.argv[3])]
elsewhere = experiment.drive(options, drivers)[1]
print(json.dumps([(driver.id, route, arrival - driver.due_s) for (driver, route), arrival in elsewhere.items()]))
"""


@pytest.fixture(scope="module")
def random_roads():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "analysis")
        importlib.import_module("experiment")
        return importlib.import_module("random_roads")


def trials(configuration, routes, run, every):
    """Some of the vehicles, each with the turns of another way and the time that it really takes there on seed 1."""
    command = [sys.executable, "-c", TRIALS, configuration, routes, str(every)]
    printed = subprocess.run(command, cwd=ROOT / "analysis", capture_output=True, text=True, check=True).stdout
    names, edges, true_s = zip(*json.loads(printed.splitlines()[-1]), strict=True)
    link = run.plan.scenario.network.link_index
    turns = RouteSet.from_lists(
        [[[link[f"{before}>{after}"] for before, after in zip(way, [*way[1:], ""], strict=True)]] for way in edges]
    )
    return np.array([run.plan.world.trips.ids.index(name) for name in names]), turns, true_s


@pytest.fixture(scope="module")
def jam(random_roads, tmp_path_factory):
    """Three routes taken in turn, with a fixed-time signal, and a speed sign that backs the traffic up."""
    roads = random_roads.make(70, folder := tmp_path_factory.mktemp("jam"))
    routes = random_roads.one_period_wrong(roads, folder / "given.rou.xml")
    scenario = simroute.load(roads.configuration, demand=routes).with_settings(jobs=1)
    with executing(scenario.settings, None, no_progress) as executor:
        plan = own_routes(scenario)
        return roads.configuration, routes, replicate(executor, [(plan, 1), (plan, 2)], "")


def test_a_ghost_on_its_own_route_takes_the_vehicles_own_time(jam):
    run = jam[2][0]
    measured = run.measured
    turns = measured.routes.take(measured.route).only(run.plan.world.queues.road >= 0)
    error_s = Ghosts(run).times_s(np.arange(len(turns)), turns) - measured.time_s
    # Vehicles that are due in the same second are not told apart.
    assert np.median(np.abs(error_s)) < 0.01 and np.mean(np.abs(error_s)) < 0.01 * measured.time_s.mean()


def test_ghosts_are_nearer_to_the_experiment_than_the_tables_are(jam):
    configuration, routes, (run, _) = jam
    (vehicle, turns, true_s), tables = trials(configuration, routes, run, 12), Regret([run])
    by_tables_s = tables.costs_s(
        tables.times(tables.timing.groups[0]), tables.graph.paths(turns), run.measured.depart_s[vehicle]
    )
    ghost_error_s, table_error_s = (
        np.abs(times_s - true_s).mean() for times_s in (Ghosts(run).times_s(vehicle, turns), by_tables_s)
    )
    assert ghost_error_s < 0.25 * table_error_s and ghost_error_s < 0.03 * np.mean(true_s)


def test_a_ghost_is_not_kept_at_a_red_that_a_vehicle_would_have_ended(random_roads, tmp_path):
    """Only probes take the road with the delay-based signal, which stays red while nobody comes."""
    roads = random_roads.make(336, tmp_path)
    routes = random_roads.all_on_one_road(roads, tmp_path / "given.rou.xml")
    routes.write_text(routes.read_text().replace("a0 b0", "a1 b1"))
    scenario = simroute.load(roads.configuration, demand=routes).with_settings(jobs=1)
    with executing(scenario.settings, None, no_progress) as executor:
        plan = own_routes(scenario)
        found = Certifier(Driver(executor), measure=regret_by_ghosts).certify(
            replicate(executor, [(plan, 1), (plan, 2)], "")
        )
    vehicle, turns, true_s = trials(roads.configuration, routes, found.runs[0], 2)
    ghost_s = Ghosts(found.runs[0]).times_s(vehicle, turns, [*map(Ghosts, found.probing)])
    # The drivers give the mean a standard error of 1 %, and all ghosts share the luck of 15 probes in one run.
    # The lights as they were recorded would add 19 %.
    assert np.mean(ghost_s) == pytest.approx(np.mean(true_s), rel=0.05)


def test_a_side_road_that_joins_beside_a_queue_is_no_equilibrium(random_roads, tmp_path):
    """The two roads are in balance. But the cross link ends in a lane that is dropped, and so passes the queue."""
    roads = random_roads.make(308, tmp_path)
    routes = random_roads.all_on_one_road(roads, tmp_path / "given.rou.xml")
    road = iter(
        "00000000000000000000000000000000000000010000010111101011111001000110101000100001011110001000111010110000111001"
    )
    routes.write_text(re.sub("a0 b0", lambda _: "a{0} b{0}".format(next(road)), routes.read_text()))
    found = simroute.audit(roads.configuration, routes=routes, ghosts=True, jobs=1).summary["baseline"]
    # The default number of trials leaves a standard error of over 2 %, against a regret of about 6 %.
    true = importlib.import_module("experiment").measure(roads.configuration, routes, trials=640)
    assert true["regret"] - 2 * true["regret_error"] > 0.025 and not found["in_equilibrium"]
    assert found["regret_at_most"] > true["regret"] - 2 * true["regret_error"]


def test_only_runs_of_one_draw_have_ghosts(jam, tmp_path):
    assert [type(regret_by_ghosts(runs)) for runs in (jam[2], jam[2][:1])] == [GhostRegret, Regret]
    path = fork(tmp_path, '<flow id="f" from="in" to="out" end="200" period="exp(0.1)"/>')
    assert not simroute.audit(path, ghosts=True, seeds=2).summary["ghosts"]
