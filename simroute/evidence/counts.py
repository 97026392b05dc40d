"""Simulated traffic beside counts, by the criteria of the UK's Transport Analysis Guidance, unit M3.1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, ratio
from simroute.model.observed.counts import GEH_LIMIT, Counts
from simroute.model.observed.replication import Replication
from simroute.model.observed.traversals import Traversals
from simroute.model.scenario import Scenario

# More than this share of the counts must pass each test.
SHARE_TO_PASS = 0.85
# The mean and the standard deviation of the trip length may change by this share.
LENGTH_CHANGE = 0.05
# How far the slope of the fitted trips against the prior's may be from 1, and the least R², for cells and trip ends.
REGRESSIONS = {"matrix cells": (0.02, 0.95), "trip ends": (0.01, 0.98)}


def background_counts(counts: Counts, scenario: Scenario) -> Floats:
    """Return the vehicles of each count that simroute does not route, such as buses."""
    return counts.tally(Traversals.of_background(scenario))


def simulated_counts(counts: Counts, runs: Sequence[Replication]) -> Floats:
    """Return the vehicles that passed each count in SUMO, as a mean over the runs."""
    routed = np.mean([counts.tally(Traversals.reached(run)) for run in runs], axis=0)
    return np.asarray(routed + background_counts(counts, runs[0].plan.scenario))


def agreement(counts: Counts, simulated: Floats, chosen: Flags) -> dict[str, Any]:
    """Return the error of the `chosen` counts, and the shares of them that pass TAG's two tests."""
    missed, hourly = simulated - counts.counted, counts.counted / counts.hours
    allowed = np.select([hourly < 700, hourly <= 2700], [100.0, 0.15 * hourly], 400.0)
    return {
        "counts": int(chosen.sum()),
        "nrmse": float(ratio(np.sqrt(np.mean(missed[chosen] ** 2)), counts.counted[chosen].mean(), np.nan)),
        "geh_under_5": float(np.mean(counts.geh(simulated)[chosen] < GEH_LIMIT)),
        "flow_within_limits": float(np.mean((np.abs(missed) / counts.hours <= allowed)[chosen])),
    }


def regression(prior: Floats, fitted: Floats) -> dict[str, float]:
    """Return the slope and R² of the fitted trips against the prior's. They are NaN if the prior's are all equal."""
    if not np.ptp(prior) or not np.ptp(fitted):
        return {"slope": np.nan, "r_squared": np.nan}
    (spread, together), (_, fitted_spread) = np.cov(prior, fitted)
    return {"slope": float(together / spread), "r_squared": float(together**2 / spread / fitted_spread)}


def length_moments(length_m: Floats, trips: Floats) -> dict[str, float]:
    """Return the mean and the standard deviation of the trip length, where each length has so many trips."""
    mean_m = float(np.average(length_m, weights=trips))
    return {"mean_m": mean_m, "deviation_m": float(np.sqrt(np.average((length_m - mean_m) ** 2, weights=trips)))}
