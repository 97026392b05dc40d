"""Intervals and verdicts, and how often they are wrong."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from simroute.evidence.effects import verdicts
from simroute.evidence.statistics import Estimate, Pilot

STUDIES = 2000


def test_intervals_and_tests_are_students():
    samples = [3.0, 4.5, -0.5, 2.0]
    ours, theirs = Estimate.of(samples), stats.ttest_1samp(samples, 0)
    assert (ours.mean - ours.margin(), ours.mean + ours.margin()) == approx(tuple(theirs.confidence_interval()))
    assert ours.p_value == approx(theirs.pvalue)


def test_a_saving_that_would_pass_alone_fails_among_many():
    saving = {"a": Estimate.of([3.0, 4.0, 5.0])}
    assert verdicts(saving)["a"][0] == "saves" and verdicts(saving | {"same": saving["a"]})["a"][0] == "saves"
    others = {n: Estimate.of([n, -1.0, 0.5]) for n in range(3)} | {"b": Estimate.of([-9.0, -9.1, -9.2])}
    judged = verdicts(saving | others | {"one": Estimate.of([5.0]), "none": Estimate.of([0.0, 0.0])})
    assert [judged[key][0] for key in ("a", "b", "one", "none")] == [
        "no effect shown",
        "loses",
        "one seed: not tested",
        "no effect shown",
    ]


def test_a_verdict_is_what_its_interval_shows():
    random = np.random.default_rng(2)
    estimates = {n: Estimate.of((n / 8 + random.normal(size=6)).tolist(), Pilot(4, 6 + n % 2)) for n in range(-40, 40)}
    judged = verdicts(estimates, families=2)
    assert {verdict for verdict, *_ in judged.values()} == {"saves", "loses", "no effect shown"}
    for n, (verdict, p_value, margin) in judged.items():
        assert (verdict != "no effect shown") == (abs(estimates[n].mean) > margin) == (p_value < 0.05)


def placebo(random, seeds, effect=0.0):
    """Four rates with three classes each, all against one baseline, as in a study."""
    return effect + random.normal(size=seeds) - random.normal(size=(12, seeds))


def judge(samples, precision):
    if precision is None:
        return {n: Estimate.of(own[:3].tolist()) for n, own in enumerate(samples)}
    pilot = Pilot(6, samples.shape[1])
    needed = max(Estimate.of(own[:6].tolist(), pilot).samples_for(precision) for own in samples[::3])
    return {n: Estimate.of(own[: max(needed, 6)].tolist(), pilot) for n, own in enumerate(samples)}


@pytest.mark.slow
@pytest.mark.parametrize("precision", [None, 1.5])
def test_with_no_effect_at_most_one_study_in_twenty_confirms_anything(precision):
    random, confirmed, uncorrected = np.random.default_rng(0), 0, 0
    for _ in range(STUDIES):
        estimates = judge(placebo(random, 30), precision)
        confirmed += any(verdict == "saves" for verdict, *_ in verdicts(estimates).values())
        uncorrected += any(each.mean > each.margin() for each in estimates.values())
    assert confirmed <= 0.05 * STUDIES < uncorrected


@pytest.mark.slow
@pytest.mark.parametrize(("most", "precision"), [(400, 1.0), (30, 0.7), (30, 0.55), (30, 0.2)])
def test_two_stages_keep_their_coverage_and_reach_the_precision_or_use_all_seeds(most, precision):
    """The middle cases call for about as many seeds as are allowed, where the two intervals take turns."""
    random = np.random.default_rng(1)
    estimates = [judge(placebo(random, most, effect=2.0)[:1], precision)[0] for _ in range(2 * STUDIES)]
    assert all(each.margin() <= precision or each.degrees_of_freedom == most - 1 for each in estimates)
    # Twice the standard error of this many studies is 0.007.
    assert 0.943 <= np.mean([abs(each.mean - 2) <= each.margin() for each in estimates]) < 0.996
