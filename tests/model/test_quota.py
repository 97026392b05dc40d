"""From probabilities to routes."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from simroute.model.routing.dispatch import at_random, by_quota
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.schedule import Intervals, Schedule

PHASES = st.floats(0, 1, exclude_max=True)


def pairs_alike(count, shares):
    routes = RouteSet.from_lists([[[link] for link in range(len(shares))]] * count)
    return Schedule.constant(replace(routes, probability=np.tile(shares, count)))


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=4), st.integers(1, 300), PHASES)
def test_the_quota_never_strays(weights, vehicles, phase):
    """By less than one vehicle from rounding the total, and about one from taking turns."""
    shares = np.array(weights) / sum(weights)
    counts = np.eye(len(shares))[by_quota(pairs_alike(1, shares), np.zeros(vehicles, int), phase)].cumsum(axis=0)
    assert counts[-1] == approx(vehicles * shares, abs=1)
    assert np.abs(counts - np.outer(np.arange(1, vehicles + 1), counts[-1] / vehicles)).max() < 1.25


@given(st.integers(1, 6), PHASES)
def test_a_small_probability_on_thin_pairs_gets_its_due(each, phase):
    picks = by_quota(pairs_alike(200, [0.9, 0.07, 0.03]), np.repeat(np.arange(200), each), phase)
    assert np.array_equal(picks // 3, np.repeat(np.arange(200), each))
    assert np.sum(picks % 3 > 0) == approx(20 * each, abs=1)


def test_over_the_phases_every_route_has_its_probability():
    schedule, vehicles = pairs_alike(3, [0.2, 0.75, 0.05]), np.repeat(np.arange(3), 2)
    picks = np.concatenate([by_quota(schedule, vehicles, phase) for phase in np.arange(0.005, 1, 0.01)])
    assert np.bincount(picks) / 200 == approx(schedule.probability, abs=0.006)


@given(PHASES)
def test_the_remainder_is_carried_across_intervals_and_stays_where_it_may_drive(phase):
    intervals = Intervals(np.array([0, 100]), np.arange(100.0), np.arange(1.0, 101))
    schedule = Schedule(pairs_alike(1, [0.95, 0.05]).routes, intervals, np.array([1, 0] * 50 + [0.9, 0.1] * 50))
    picks = by_quota(schedule, intervals.containing(np.zeros(100, int), np.arange(100) + 0.5), phase)
    assert (picks[:50].sum(), picks[50:].sum()) == (0, 5)


def test_random_dispatch_follows_the_probabilities():
    picks = "".join(map(str, at_random(pairs_alike(2, [0.3, 0, 0.7]), np.ones(5000, int), np.random.default_rng(1))))
    assert picks.count("3") == approx(1500, abs=100) and "333" in picks and set(picks) == {"3", "5"}
