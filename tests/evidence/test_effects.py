"""Intervals and verdicts, and how often they are wrong."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from simroute.evidence.effects import verdicts
from simroute.evidence.statistics import Estimate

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
    estimates = {n: Estimate.of((n / 8 + random.normal(size=6)).tolist(), spread=n % 3) for n in range(-40, 40)}
    judged = verdicts(estimates, looks=2)
    assert {verdict for verdict, *_ in judged.values()} == {"saves", "loses", "no effect shown"}
    for n, (verdict, p_value, margin) in judged.items():
        assert (verdict != "no effect shown") == (abs(estimates[n].mean) > margin) == (p_value < 0.05)
        assert margin > n % 3


def placebo(random, seeds, effect=0.0):
    """Four rates with three classes each, all against one baseline, as in a study."""
    return effect + random.normal(size=seeds) - random.normal(size=(12, seeds))


def judge(samples, precision):
    if precision is None:
        return {n: Estimate.of(own[:3].tolist()) for n, own in enumerate(samples)}
    needed = max(Estimate.of(own[:4].tolist()).samples_for(precision) for own in samples[::3])
    return {n: Estimate.of(own[: max(int(np.ceil(needed)), 4)].tolist(), 4) for n, own in enumerate(samples)}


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
def test_two_stages_reach_the_precision_and_keep_their_coverage():
    random = np.random.default_rng(1)
    estimates = [judge(placebo(random, 400, effect=2.0)[:1], 1.0)[0] for _ in range(STUDIES)]
    assert max(each.margin() for each in estimates) <= 1.0
    assert np.mean([abs(each.mean - 2) <= each.margin() for each in estimates]) == approx(0.95, abs=0.015)
