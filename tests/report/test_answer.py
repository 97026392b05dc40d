"""The sentences that lead in the terminal and on the page, for results made up to reach each of them."""

import pandas as pd
import pytest

import simroute
from simroute.report.answer import answer_of

EQUILIBRIUM = {"regret": 0.01, "regret_at_most": 0.02, "untried": 0.0, "untried_roads": [], "in_equilibrium": True}
EQUILIBRIUM |= {"converged": True, "gridlocked": False}


@pytest.fixture(scope="module")
def swept(braess):
    return simroute.sweep(braess, penetration="0,1")


def said(swept, verdict, saving, margin, **summary):
    effects = pd.DataFrame(
        {
            "penetration": [0, 1],
            "class": "all",
            "seeds": 3,
            "predicted_time_s": 100,
            "simulated_time_s": [100, 100 - saving],
        }
        | {"time_saving_percent": [None, saving], "time_verdict": ["", verdict]}
        | {"time_saving_margin_percent": margin / 2, "time_joint_margin_percent": margin}
    )
    return " ".join(answer_of(swept.summary | summary, swept.table, effects).lead)


def test_no_effect_says_how_large_a_one_could_have_been_missed(swept):
    assert "a saving of up to 3.5 % could have been missed" in said(
        swept, "no effect shown", 1.0, 2.5, baseline=EQUILIBRIUM
    )


def test_the_interval_of_the_best_rate_allows_for_the_choice(swept):
    assert "confirms a saving: 4.0 % less time at 100 % CAVs (95 % interval 2.0 to 6.0 %" in said(
        swept, "saves", 4.0, 2.0, baseline=EQUILIBRIUM
    )


def test_the_headline_has_every_rate_and_names_a_class_that_loses(swept):
    rows = [(0, "all", None, ""), (0.25, "all", 0.4, "no effect shown"), (0.5, "human", 9.0, "saves")]
    rows += [
        (0.5, "cav", -3.0, "loses"),
        (0.5, "all", 3.0, "saves"),
        (1, "cav", 8.0, "saves"),
        (1, "all", 8.0, "saves"),
    ]
    effects = pd.DataFrame(rows, columns=["penetration", "class", "time_saving_percent", "time_verdict"])
    effects = effects.assign(seeds=9, predicted_time_s=100, simulated_time_s=100, time_joint_margin_percent=1.5)
    headline = answer_of(swept.summary | {"baseline": EQUILIBRIUM}, swept.table, effects).lead[0]
    for part in ("8.0 % less time at 100 %", "3.0 ± 1.5 % at 50 %", "0.40 ± 1.50 % at 25 %", "At 50 % the CAVs lose"):
        assert part in headline
    assert "human drivers lose" not in headline


def test_a_class_that_needs_more_fuel_is_named_in_an_answer_about_time(swept):
    rows = [(0, "all", None, ""), (0.5, "human", 7.8, "saves"), (0.5, "cav", -3.9, "loses"), (0.5, "all", 2, "saves")]
    effects = pd.DataFrame(rows, columns=["penetration", "class", "fuel_saving_percent", "fuel_verdict"]).assign(
        time_saving_percent=[None, 7, 1, 4], time_verdict=["", *["saves"] * 3], time_joint_margin_percent=0.5
    )
    effects = effects.assign(seeds=9, predicted_time_s=100, simulated_time_s=100, fuel_joint_margin_percent=0.9)
    headline = answer_of(swept.summary | {"baseline": EQUILIBRIUM}, swept.table, effects).lead[0]
    assert headline.endswith("At 50 % the CAVs lose: they need 3.9 ± 0.9 % more fuel.")


def test_a_fleet_that_kept_the_selfish_routes_is_not_said_to_have_nothing_to_gain(swept):
    text = said(swept, "no effect shown", 0.0, 0.0, baseline=EQUILIBRIUM)
    assert "At 100 % the CAVs kept their selfish routes" in text and "± 0" not in text


def test_a_saving_from_an_earlier_release_is_not_confirmed(swept):
    text = said(swept, "run the study again", 4.0, 2.0)
    assert "confirms" not in text and "was not checked" in text and "needs running again" in text


def test_regret_is_not_said_to_bound_the_baselines_fault(swept):
    baseline = EQUILIBRIUM | {"regret": 0.03, "regret_at_most": 0.035, "in_equilibrium": False}
    text = said(swept, "baseline not in equilibrium", 40.0, 2.0, baseline=baseline)
    assert "is no equilibrium: its drivers could save 3.0 to 3.5 %" in text and "not confirmed" in text
    assert text.count("40.0 ± 2.0 %") == 1 and "points of" not in text


def test_a_baseline_that_has_not_settled_says_how_far_it_fell(swept):
    text = said(
        swept, "baseline not settled", 12.0, 2.0, baseline=EQUILIBRIUM | {"settled": False, "selfish_fall_percent": 5.2}
    )
    assert "confirms" not in text and "selfish changes of route took 5.2 % off its mean" in text


def test_a_clean_study_leads_with_two_sentences_and_every_caveat_joins_them(swept):
    others = [{"routing": "given", "mean_time_s": 150}, {"routing": "rerouting", "mean_time_s": 130}]
    clean = said(swept, "saves", 4.0, 2.0, baseline=EQUILIBRIUM, baselines=others)
    assert clean.count(". ") == 1 and "is an equilibrium" in clean
    settings = swept.summary["settings"] | {"meso": True}
    text = said(swept, "saves", 20.0, 2.0, baseline=EQUILIBRIUM, converged=False, missing=["a seed"], settings=settings)
    for caveat in ("gap was not reached", "Missing: a seed", "not checked against the micro", "off by up to 25.0 %"):
        assert caveat in text
