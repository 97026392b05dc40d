"""The leader, the cap and recruit on the command line and in the report."""

import json

import pandas as pd
import pytest
from helpers import cli_here, flow, fork


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "braess", "--strategy", "leeder"], "Did you mean 'leader'"),
        (["solve", "braess", "--strategy", "leader", "--fleets", 2], "'fleet1', 'fleet2'"),
        (["solve", "braess", "--max-detour", "-0.1"], "not a share of 0 or more"),
        (["solve", "braess", "--max-detour", "nan"], "not a share of 0 or more"),
        (["recruit", "braess", "--budget", 5], "Did you mean 0.05 or 5%"),
    ],
)
def test_bad_options(tmp_path, arguments, message):
    done = cli_here(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and not list(tmp_path.iterdir())


def test_a_cap_that_is_not_met_exits_with_1_and_is_named(data, tmp_path):
    done = cli_here("solve", "sioux-falls", "--max-routes", 1, "--max-detour", "10%", "--out", tmp_path)
    assert done.returncode == 1 and "error: the cap on detours of 10 % is not met" in done.stderr
    assert "gap" not in done.stderr and json.loads((tmp_path / "summary.json").read_text())["converged"] is False


@pytest.mark.slow
def test_a_sweep_shows_both_strategies_and_the_cost_of_the_cap(tmp_path):
    done = cli_here(
        "sweep", "braess", "--strategy", "leader", "--max-detour", 0.1, "--penetration", "0,1", "--out", tmp_path
    )
    fleet = pd.read_csv(tmp_path / "sweep.csv").set_index("class").loc["cav"]
    assert done.returncode == 0 and fleet["uncapped_time_s"] == pytest.approx(64.6875 * 60)
    # The outer routes take 45 + x/100 minutes and the zigzag 2x/100, so the cap holds from x = 3750.
    assert fleet["mean_time_s"] == pytest.approx(60 * (2 * 3750 * 37.5 + 2 * 250 * 45) / 4000, rel=1e-3)
    for text in (done.stdout, (tmp_path / "report.html").read_text()):
        assert "The worst is 10.0 %" in words(text) and "against the Nash fleet" in words(text)
    assert {"strategies.png", "cap.png"} <= {path.name for path in (tmp_path / "figures").iterdir()}


@pytest.mark.slow
def test_recruit_says_that_a_budget_is_a_heuristic_and_its_report_can_be_rebuilt(tmp_path):
    done = cli_here("recruit", "braess", "--budget", "50%", "--out", tmp_path)
    assert done.returncode == 0 and "87.50 % of the vehicles" in words(done.stdout) and "heuristic" in done.stdout
    assert "Finding the least share" in done.stderr
    page = (tmp_path / "report.html").read_text()
    (tmp_path / "report.html").unlink()
    assert cli_here("report", tmp_path).returncode == 0 and (tmp_path / "report.html").read_text() == page
    assert all(f'<figure class="{name}">' in page for name in ("origins", "destinations", "savings"))


@pytest.mark.sumo
@pytest.mark.parametrize("command", [["simulate"], ["export", "--no-measure"], ["run", "--rounds", 0]], ids=str)
def test_a_plan_that_breaks_its_cap_is_never_driven(tmp_path, command):
    """The one route that is permitted is jammed, and so far slower than the other."""
    given = "--max-routes", 1, "--max-detour", "10%", "--penetration", 1, "--out", tmp_path / "out"
    done = cli_here(*command, fork(tmp_path, flow(300, 200)), *given)
    assert done.returncode == 2 and "within the cap on detours of 10 %, so none is driven" in done.stderr
    assert not (tmp_path / "out").exists()
