"""Where a saving comes from: the junctions whose delay changed, and the CAVs that go out of their way."""

from typing import Any

import numpy as np

from simroute.evidence.congestion import JUNCTIONS_NAMED, junction_losses_s
from simroute.evidence.effects import PairedRuns
from simroute.evidence.statistics import Estimate
from simroute.model.basics.arrays import ratio
from simroute.model.observed.replication import Replication

# A route is out of the way if it takes this much longer on empty roads.
DETOUR_S = 1.0


def saving_sources(pairs: PairedRuns) -> dict[str, Any]:
    """Describe how the second runs differ from the first, which have no CAVs. This is a part of summary.json."""
    plan = pairs[0][1].plan
    cavs, shortening, detouring, longer_s, longer_m, changed_s = np.mean(
        [_detours(*pair) for pair in pairs], axis=0
    ).tolist()
    return {
        "penetration": plan.penetration,
        "cavs": cavs,
        "cavs_on_detours": detouring,
        "cavs_on_shorter_routes": shortening,
        "detour_s": float(ratio(longer_s, detouring)),
        "detour_m": float(ratio(longer_m, detouring)),
        "detour_trip_change_s": float(ratio(changed_s, detouring)),
        "junctions": [] if plan.scenario.settings.meso else _junctions(pairs),
    }


def _detours(before: Replication, after: Replication) -> list[float]:
    """Count the CAVs, those on shorter routes and those on longer ones. Sum what the last add in three measures."""
    scenario, is_cav = after.plan.scenario, after.measured.vehicle_class > 0
    longer_s, longer_m = (
        np.subtract(*(run.measured.routes.totals(per_link)[run.measured.route] for run in (after, before)))
        for per_link in (scenario.uncalibrated_curves.free_s, scenario.network.length_m)
    )
    detouring, changed_s = is_cav & (longer_s > DETOUR_S), after.measured.time_s - before.measured.time_s
    counts = [float(flags.sum()) for flags in (is_cav, is_cav & (longer_s < -DETOUR_S), detouring)]
    return [*counts, *(change[detouring].sum() for change in (longer_s, longer_m, changed_s))]


def _junctions(pairs: PairedRuns) -> list[dict[str, Any]]:
    """Return the junctions whose delay per trip changed most, if significantly when all are tested together."""
    losses = [(junction_losses_s(before), junction_losses_s(after)) for before, after in pairs]
    falls = {name: Estimate.of([before[name] - after[name] for before, after in losses]) for name in losses[0][0]}
    tests = sum(fall.error > 0 for fall in falls.values()) or 1
    largest = sorted(falls, key=lambda name: -abs(falls[name].mean))[:JUNCTIONS_NAMED]
    rows = [{"junction": name, "saved_s": falls[name].mean, "margin_s": falls[name].margin(tests)} for name in largest]
    return [row for row, name in zip(rows, largest, strict=True) if abs(falls[name].mean) > falls[name].margin(tests)]
