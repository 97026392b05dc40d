"""Small scenarios on which a saving or an equilibrium could be confirmed falsely. The right values are plain SUMO's."""

from dataclasses import replace
from pathlib import Path

import pytest
from helpers import answer, fork
from pytest import approx

import simroute
from simroute.evidence.doubts import doubt
from simroute.evidence.effects import HUMANS_UNCERTIFIED, UNENDED, UNSETTLED, WITHIN_SLACK, paired

pytestmark = pytest.mark.sumo

CASES = Path(__file__).with_name("cases")


def case(name):
    return next(path for ending in ("toml", "sumocfg") if (path := CASES / name / f"s.{ending}").exists())


def said(result):
    return " ".join(answer(result.summary, result.sweep, result.table))


def everyone(result):
    return result.table.query("`class` == 'all'").set_index("penetration")


def verdicts(result):
    return set(result.table["time_verdict"]) | set(result.table["fuel_verdict"])


def believing(scenario, link, seconds):
    """The scenario with a false time on one link."""
    index = [scenario.network.link_index[link]]
    return scenario.with_curves(scenario.network.curves.replacing(index, simroute.TimeCurves.bpr([seconds], 9000)))


@pytest.mark.parametrize(
    ("name", "least_s", "most_s"),
    [
        ("one-route-baseline", 125, 140),  # the mean of a few seeds scatters by some 2 s
        ("signal-switch-false-saving", 120, 130),
        ("regret-blind-to-vehicle-type", 190, 197),
    ],
)
def test_calibration_finds_the_true_baseline(name, least_s, most_s):
    study = simroute.run(case(name), penetration="0,1", jobs=1)
    rows = everyone(study)
    assert least_s <= rows["simulated_time_s"][0] <= most_s and study.summary["baseline"]["in_equilibrium"]
    assert rows["time_saving_percent"][1] < 6
    assert name == "one-route-baseline" or rows["time_verdict"][1] != "saves"


def test_a_speed_limit_for_one_class_is_heeded():
    result = simroute.simulate(case("class-speed-limit"), penetration="0,1", seeds=3)
    assert everyone(result)["simulated_time_s"][0] == approx(129, rel=0.03) and "saves" not in verdicts(result)


def test_probes_find_the_road_that_a_plan_wrongly_shuns():
    """In plain SUMO each car takes 192.5 s, and 129 s the other way."""
    result = simroute.simulate(believing(simroute.load(case("class-speed-limit")), "l1", 900), penetration=0, seeds=3)
    baseline = result.summary["baseline"]
    assert baseline["in_equilibrium"] is False and baseline["scouts"] > 0 and "is no equilibrium" in said(result)
    assert (baseline["regret"], baseline["regret_at_most"]) == approx((0.35, 0.35), abs=0.04)
    # Three seeds of drivers who differ in speed scatter by over a percent.
    assert everyone(result)["simulated_time_s"][0] == approx(192.5, rel=0.025) and len(result.validation) == 6


def test_a_baseline_whose_mean_falls_has_not_settled():
    """The drivers who switch here are all of them, to the way that takes a third less."""
    scenario = simroute.load(case("class-speed-limit"))
    slow, quick = (
        simroute.simulate(own, penetration=0, seeds=2)._study.tested
        for own in (believing(scenario, "l1", 900), scenario)
    )
    assert replace(quick.selfish, switched=quick.runs).settled and quick.selfish.settled is None
    falling = replace(slow.selfish, switched=quick.runs)
    assert falling.settled is False and falling.fall_percent("time") == approx(33, abs=2)
    pairs = paired(slow.runs, quick.runs)
    assert doubt("saves", 33, 1, ("all", "time"), pairs, quick.selfish, None) == UNSETTLED
    settled = replace(quick.selfish, switched=quick.runs)
    assert doubt("saves", 33, 1, ("all", "time"), pairs, settled, None) == "saves"
    assert doubt("saves", 33, 1, ("all", "time"), pairs, settled, slow.selfish.certificate) == HUMANS_UNCERTIFIED


def test_a_certificate_of_random_departures_says_that_it_is_of_their_mean(tmp_path):
    scenario = fork(tmp_path, '<flow id="f" from="in" to="out" end="600" period="exp(0.1)"/>')
    result = simroute.simulate(scenario, penetration=0, seeds=2)
    assert result.summary["baseline"]["in_equilibrium"] and "the mean over their random departures" in said(result)
    assert "random departures" not in repr(simroute.assign(scenario))


def test_a_saving_within_the_baselines_slack_is_not_confirmed():
    """Selfish drivers who all took the main road would be quicker than the fleet."""
    result = simroute.simulate(case("slack-confirmed-as-a-saving"), penetration="0,1", seeds=4)
    row = everyone(result).loc[1]
    assert row["time_saving_percent"] > 0 and row["fuel_saving_percent"] > 0
    assert (row["time_verdict"], row["fuel_verdict"]) == (WITHIN_SLACK, WITHIN_SLACK) and "confirms" not in said(result)


def test_discarded_trips_withhold_the_verdict():
    result = simroute.simulate(case("discarded-trips-confirm-a-saving"), penetration="0,1", seeds=3)
    assert everyone(result)["time_verdict"][1] == UNENDED and not {"saves", "loses"} & verdicts(result)
    assert "did not end properly could overturn it" in said(result)


def test_trips_that_the_end_cuts_off_confirm_nothing():
    result = simroute.simulate(case("unfinished-trips-confirm-a-saving"), penetration="0,1", seeds=3)
    assert everyone(result)["time_saving_percent"][1] > 0 and not {"saves", "loses"} & verdicts(result)
    assert "trips that did not end properly" in said(result) and everyone(result)["unended_points"][1] > 20


def test_draining_shows_the_loss():
    row = everyone(
        simroute.simulate(case("unfinished-trips-confirm-a-saving"), penetration="0,1", seeds=5, drain=True)
    ).loc[1]
    assert row["time_verdict"] == "loses"
    # Plain SUMO takes 405.3 s and 453.5 s on one seed.
    assert row["time_saving_percent"] == approx(-11.9, abs=row["time_joint_margin_percent"])
