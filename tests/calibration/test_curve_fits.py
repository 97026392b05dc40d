"""Fitting curves to synthetic observations."""

import numpy as np
import pytest
from curve_cases import CAPACITY, GUESS, TRUTHS, noisy
from pytest import approx

from simroute import FuelModel, Network, TimeCurves
from simroute.calibration.fuel_fit import FuelObservations, fit_fuel
from simroute.calibration.static.outliers import without_cleared_jams
from simroute.calibration.static.time_fit import fit_time_curves
from simroute.model.observed.observations import Observations
from simroute.model.routing.routes import RouteSet


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("curve", TRUTHS)
def test_known_curves_are_recovered(curve, seed):
    fitted = fit_time_curves(GUESS, Observations.of(*noisy(TRUTHS[curve], seed)), curve=curve)
    for load in (0.1, 0.5, 0.9, 1.2):
        assert fitted.time(load * CAPACITY) == approx(TRUTHS[curve].time(load * CAPACITY), rel=0.05)


@pytest.mark.parametrize("curve", TRUTHS)
def test_curves_stay_increasing_and_convex_whatever_is_observed(curve):
    link, flow, _ = noisy(GUESS, 0)
    fitted = fit_time_curves(GUESS, Observations.of(link, flow, 500 - 7 * np.sqrt(flow)), curve=curve)
    times = np.array([fitted.time(load * CAPACITY) for load in np.linspace(0, 2, 40)])
    assert np.diff(times, axis=0).min() >= 0 and np.diff(times, 2, axis=0).min() >= -1e-9


@pytest.mark.parametrize(("flow_then", "remembered"), [(500, False), (1100, True)])
def test_a_jam_is_forgotten_unless_the_links_own_flow_explains_it(flow_then, remembered):
    def run(flow, time_s):
        return Observations.of(np.array([0]), np.array([flow], float), np.array([time_s], float))

    jam, latest = run(flow_then, 900), [run(500, 40), run(520, 42)]
    before = fit_time_curves(GUESS, jam)
    seen = Observations.joined([without_cleared_jams(jam, latest, 3), *latest])
    fitted = fit_time_curves(GUESS, seen).take([0])
    assert fitted.time(np.array([500.0])) == approx(41, rel=0.1)
    assert (fitted.time(np.array([1100.0]))[0] == approx(900, rel=0.1)) == remembered
    if not remembered:
        damped = fit_time_curves(GUESS, seen, previous=before, step=0.8).take([0])
        assert damped.time(np.array([500.0])) == approx((41 + 5) ** 0.8 * (900 + 5) ** 0.2 - 5, rel=0.1)


def test_unobserved_links_follow_their_group():
    guess, link = TimeCurves.bpr([100] * 22, 1000), np.repeat(np.arange(20), 6)
    flow = np.tile(np.linspace(200, 1200, 6), 20)
    seen = Observations.of(link, flow, 100 * (1 + 0.6 * (flow / 1000) ** 4))
    at_capacity = fit_time_curves(guess, seen, curve="bpr", groups=np.array([0] * 21 + [1])).time(guess.capacity)
    assert at_capacity[20] == approx(160, rel=0.07) and at_capacity[21] == approx(115, rel=0.01)


def test_a_known_fuel_curve_is_recovered():
    random, truth = np.random.default_rng(0), FuelModel(coefficients=(4.0, -0.015, 2e-4), idle_g_per_s=0.3)
    network = Network.from_links(
        range(60), range(1, 61), TimeCurves.bpr([1] * 60, 1), length_m=random.uniform(200, 3000, 60)
    )
    time_s = network.length_m / random.uniform(2, 30, 60)
    routes = RouteSet.from_lists([[random.choice(60, 3).tolist()] for _ in range(400)])
    grams = routes.totals(truth.grams(network.length_m, time_s, network.grade_percent)) * random.normal(1, 0.03, 400)
    fitted = fit_fuel(
        FuelModel(), network, [FuelObservations(routes, np.arange(400), routes.totals(time_s), grams, time_s)]
    )
    trial = np.full(3, 1000.0), np.array([250.0, 80, 40]), np.zeros(3)
    assert fitted.grams(*trial) == approx(truth.grams(*trial), rel=0.04)
