"""Whether routes with little regret also last once selfish drivers change route."""

import pytest
from helpers import fork

import simroute
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.assignment.equilibrium import Equilibrium
from simroute.evidence.doubts import Baseline
from simroute.notes import no_progress
from simroute.runs.executors import executing

pytestmark = pytest.mark.sumo


SLOW_LONG_WAY = '<variableSpeedSign id="s" lanes="down_0"><step time="0" speed="4"/></variableSpeedSign>'


def on_both_ways(folder, short, long, additional=None):
    """Like drivers on nearly empty roads, of whom some take the long way for no reason."""
    flows = (
        f'<route id="{way}" edges="in {way} {way}2 out"/><flow id="{way}" route="{way}" begin="0" end="400" number="{cars}"/>'
        for way, cars in (("up", short), ("down", long))
        if cars
    )
    routes = '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>' + "".join(flows)
    return simroute.load(fork(folder, routes, additional=additional))


@pytest.mark.parametrize(("long", "needs_a_step", "stays"), [(2, False, True), (2, True, False), (0, True, True)])
def test_a_start_that_needs_a_step_is_certified_only_if_it_outlasts_one(tmp_path, long, needs_a_step, stays):
    scenario = on_both_ways(tmp_path, 60, long)
    with executing(scenario.settings, None, no_progress) as executor:
        first = Equilibrium.from_own_routes(Driver(executor), scenario, 1)
        goal = Equilibrium(first.trials, start := first.best, needs_a_step=needs_a_step)
        goal.seek(5)
    assert goal.best.is_certified and (goal.best is start) == start.is_certified == stays


def test_a_quicker_equilibrium_that_the_fleet_finds_becomes_the_baseline(tmp_path):
    """The users' own routes pass the certificate, although two cars go the long way."""
    study = simroute.run(on_both_ways(tmp_path, 60, 2), penetration="0,1", rounds=2, seeds=2, jobs=1)
    kept = study.calibration.table.query("kept and penetration == 0").iloc[0]
    selfish, fleet = (row for _, row in study.table.query("`class` == 'all'").iterrows())
    [slower] = [row for row in study.summary["baselines"] if row["routing"] == "second equilibrium"]
    assert kept["proposed_by"] == "the fleet's routes" and study.summary["baseline"]["in_equilibrium"]
    assert slower["regret_at_most"] <= 0.025 and slower["mean_time_s"] > selfish["simulated_time_s"]
    assert fleet["time_saving_percent"] == 0 and fleet["time_verdict"] == "no effect shown"


@pytest.mark.parametrize(("long", "settled", "seeds"), [(0, True, 4), (50, False, 6)])
def test_a_fall_is_tested_on_all_the_seeds(tmp_path, long, settled, seeds):
    scenario = on_both_ways(tmp_path, 30, long, SLOW_LONG_WAY)
    with executing(scenario.settings, None, no_progress) as executor:
        certifier = Certifier(driver := Driver(executor))
        runs = driver.on_new_seeds(Equilibrium.from_own_routes(driver, scenario, 1).best.plan, 6)
        baseline = certifier.switching(Baseline(certifier.judge(runs)))
    assert baseline.settled is settled and [run.seed for run in baseline.switched] == [run.seed for run in runs[:seeds]]
