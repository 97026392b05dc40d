"""A study that a person can wait for. The clock here moves by a minute for each SUMO run that has finished."""

import json
import re

import pytest
from helpers import cli_here, flow, fork

import simroute
from simroute.evidence.effects import SAVES, UNCHECKED
from simroute.model.options.checks import duration
from simroute.runs.timekeeper import counting_from_now

pytestmark = pytest.mark.sumo

ALL_ON_ONE = '<route id="r" edges="in up up2 out"/><flow id="f" route="r" begin="0" end="160" number="40"/>'
SLOW = '<variableSpeedSign id="works" lanes="up2_0"><step time="0" speed="3"/></variableSpeedSign>'


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """All drive the short way, where road works slow them."""
    return fork(tmp_path_factory.mktemp("town"), ALL_ON_ONE, additional=SLOW)


@pytest.fixture
def no_page(monkeypatch):
    """Its figures take longer than all the runs here."""
    monkeypatch.setattr("simroute.report.results_folder.page_files", lambda *_: {})


def finished(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("runs/*/measurement.npz")}


def by_the_minute(out):
    return counting_from_now(lambda: 60.0 * len(finished(out)))


def limited(command, scenario, out, minutes, *more):
    """What it said, and its summary. It must have kept to the limit."""
    before = len(finished(out))
    with by_the_minute(out):
        done = cli_here(command, scenario, "--out", out, "--time-limit", f"{minutes}min", "--jobs", 1, *more)
    assert done.returncode == 0, done.stderr
    summary, said = json.loads((out / "summary.json").read_bytes()), " ".join(done.stdout.split())
    assert len(finished(out)) - before < minutes and summary["sumo_runs"] == len(finished(out))
    page = (out / "report.html").read_text("utf-8").replace("&#39;", "'")
    assert all(part in said and part in page for part in summary["missing"])
    return said, done.stderr, summary


@pytest.mark.parametrize("text", ["0", "-5", "soon", "10 days", "1:30", "1:75:00", "inf", "9" * 400, True])
def test_a_wrong_time_is_refused(text):
    with pytest.raises(simroute.InputError, match=r"time_limit: .* such as 90s"):
        duration(text, "time_limit")


def test_assign_ends_in_time_without_a_certificate_and_goes_on_later(town, tmp_path):
    said, log, summary = limited("assign", town, tmp_path, 5)
    assert summary["missing"] and not summary["baseline"]["in_equilibrium"] and "is an equilibrium" not in said
    assert summary["baseline"]["mean_time_s"] < 0.8 * summary["own_routes"]["mean_time_s"]
    assert len(re.findall(r"(?m)^About \d+ SUMO runs are planned, with 1 done. The time limit .* 4 min", log)) == 1
    assert "time_limit" not in (tmp_path / "calibrated.toml").read_text()

    earlier = finished(tmp_path)
    _, log, summary = limited("assign", town, tmp_path, 600)
    assert summary["missing"] == [] and summary["baseline"]["in_equilibrium"]
    assert earlier.items() < finished(tmp_path).items()
    # The runs that were read back took no time, and yet each to come is expected to take its minute.
    planned, done, minutes = map(int, re.search(r"About (\d+) .* with (\d+) done.* about (\d+) min", log).groups())
    # The last earlier run may have served only to state the regret, and then it is not on the way.
    assert done - len(earlier) in (0, 1) and minutes == planned - done


def test_the_forecast_counts_on_no_more_jobs_than_a_round_has_runs(town, tmp_path, no_page):
    with by_the_minute(tmp_path):
        log = cli_here("assign", town, "--out", tmp_path, "--jobs", 8, "--rounds", 1).stderr
    planned, minutes = map(int, re.search(r"About (\d+) .* with 1 done.* about (\d+) min", log).groups())
    assert minutes == planned - 1


def test_a_limit_that_no_round_fits_in_is_an_error(town, tmp_path):
    with by_the_minute(tmp_path):
        done = cli_here("calibrate", town, "--out", tmp_path, "--time-limit", "90s", "--jobs", 1)
    assert done.returncode == 1 and "error: time_limit: 90 s is too short" in done.stderr
    assert "about 60 s each" in done.stderr and len(finished(tmp_path)) == 1


def test_a_run_that_overruns_is_stopped(tmp_path):
    endless, out = fork(tmp_path, flow(2000, 200_000)), tmp_path / "out"
    with (
        counting_from_now(lambda: 3600.0 * any(out.glob("runs/*/*.log"))),
        pytest.raises(simroute.SimrouteError, match="too short"),
    ):
        simroute.assign(endless, out=out, time_limit="30min")
    assert not finished(out)


def test_run_keeps_time_for_validation(town, tmp_path):
    _, _, summary = limited("run", town, tmp_path, 14)
    assert summary["settings"]["penetration"] == [0, 1] and "the validation between 0 and 100 %" in summary["missing"]
    assert "the iterations that an equilibrium takes" in summary["missing"] and summary["baseline"]["seeds"] >= 2


def test_a_saving_with_a_check_left_out_is_not_confirmed(tmp_path, no_page):
    # The checks go before a third seed, so these drivers are alike enough for two seeds to show the saving.
    town = fork(tmp_path / "town", '<vType id="DEFAULT_VEHTYPE" speedDev="0"/>' + ALL_ON_ONE, additional=SLOW)

    def study(**limit):
        with by_the_minute(tmp_path):
            options = {"humans": "given", "penetration": 1, "rounds": 0, "seeds": 3, "meso": True, "jobs": 1}
            result = simroute.run(town, **options | limit)
        return result.table.query("penetration == 1")["time_verdict"].iloc[-1], result.summary

    verdict, summary = study(out=tmp_path, time_limit="10min")
    assert verdict == UNCHECKED and "the check in the microscopic model" in summary["missing"]
    verdict, summary = study(out=tmp_path)
    assert verdict == SAVES and "missing" not in summary and summary["sumo_runs"] == len(finished(tmp_path))


def test_an_interrupted_calibration_leaves_a_fit_and_plans_only_its_rates(town, tmp_path, no_page):
    def interrupt(stage, done):
        if len(finished(tmp_path)) > 2:
            raise KeyboardInterrupt

    options = {"out": tmp_path, "penetration": 0, "rounds": 1, "jobs": 1}
    with pytest.raises(KeyboardInterrupt):
        simroute.calibrate(town, progress=interrupt, **options)
    assert simroute.load(tmp_path / "calibrated.toml").fitted.kept_plans is not None

    earlier, result = finished(tmp_path), simroute.calibrate(town, **options)
    assert earlier.items() < finished(tmp_path).items()
    assert result.summary["settings"]["penetration"] == (0,) and "price_of_anarchy" in result.summary
    assert set(result.convergence["penetration"]) <= {0} and len(result._study.planner._plans) == 1
    assert result.solutions[0.8].penetration == 0.8 and len(result.solutions) == 11


def test_the_runs_that_read_given_routes_are_counted(tmp_path, no_page):
    trips, out = fork(tmp_path, flow()), tmp_path / "out"
    result = simroute.simulate(trips, humans="given", penetration=0.5, out=out)
    assert result.summary["sumo_runs"] == len(finished(out)) > 1


def test_compare_gives_both_sides_their_turn_and_no_verdict_that_it_has_not_checked(town, tmp_path):
    _, _, summary = limited("compare", town, tmp_path, 12, "--close", "down")
    assert summary["missing"] and summary["difference"]["verdict"] not in ("quicker", "slower")
