import threading
import time
from concurrent.futures import CancelledError

import pytest

import simroute
from simroute.errors import InputError
from simroute.notes import collect_warnings, warn
from simroute.planning import threads
from simroute.planning.dynamic.planner import DynamicPlanner
from simroute.planning.threads import side_by_side, threads_for

pytestmark = pytest.mark.sumo


@pytest.fixture(scope="module")
def scenario():
    return simroute.load("braess-roads").with_settings(jobs=2)


def test_results_and_warnings_are_in_order_whichever_ends_first(scenario):
    second_done = threading.Event()

    def work(number):
        assert number == 2 or second_done.wait(60)
        warn(f"piece {number}")
        second_done.set()
        return 10 * number

    with collect_warnings() as warnings:
        assert side_by_side(scenario, work, [1, 2]) == [10, 20]
    assert warnings == ["piece 1", "piece 2"]


def test_an_error_ends_the_planning_beside_it(scenario):
    planning, endings = threading.Event(), []

    def work(fails):
        if fails:
            planning.wait(60)
            raise InputError("no road")
        planning.set()
        try:
            deadline = time.monotonic() + 60
            while time.monotonic() < deadline:
                DynamicPlanner().plan(scenario, 0.5)
        except CancelledError:
            endings.append("stopped")

    with pytest.raises(InputError, match="no road"):
        side_by_side(scenario, work, [True, False])
    assert endings == ["stopped"]


def test_threads_are_bounded_by_jobs_and_by_memory(scenario, monkeypatch):
    assert [threads_for(scenario.with_settings(jobs=jobs), 5) for jobs in (1, 4, 64)] == [1, 4, 5]
    for room, expected in ((3.5, 3), (0.5, 1)):
        monkeypatch.setattr(threads, "MOST_VEHICLES_AT_ONCE", int(room * len(scenario.world.trips)))
        assert threads_for(scenario.with_settings(jobs=64), 5) == expected


def test_a_calibration_and_its_sweep_do_not_depend_on_the_threads():
    one, three = (
        simroute.calibrate("braess-roads", penetration=[0, 1], rounds=1, max_iterations=5, jobs=jobs) for jobs in (1, 3)
    )
    assert one.table.equals(three.table)
    sweeps = [simroute.sweep(each.scenario, penetration="0:1:0.25", jobs=jobs) for each, jobs in ((one, 1), (three, 3))]
    assert sweeps[0].table.equals(sweeps[1].table)
