"""What SUMO says each class saved against 0 %: paired by seed, and corrected for the number of things tested."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from simroute.evidence.accounts import ENERGY_COLUMNS, validation_rows
from simroute.evidence.statistics import ROUNDING, Estimate, Pilot
from simroute.model.basics.arrays import ratio
from simroute.model.classes import ALL
from simroute.model.measurement import Fate
from simroute.model.observed.replication import Replication

SAVES, LOSES = "saves", "loses"
NO_EFFECT = "no effect shown"
ONE_SEED = "one seed: not tested"
NO_EQUILIBRIUM = "baseline not in equilibrium"
HUMANS_UNCERTIFIED = "humans not in equilibrium"
UNSETTLED = "baseline not settled"
WITHIN_SLACK = "within the baseline's slack"
ANOTHER_EQUILIBRIUM = "another equilibrium"
UNENDED = "unended trips could overturn it"
CONTRADICTED = "contradicted by the microscopic model"
OUTDATED = "run the study again"
# Each takes the place of SAVES. UNENDED may also take that of LOSES.
DOUBTS = (
    UNENDED,
    NO_EQUILIBRIUM,
    WITHIN_SLACK,
    HUMANS_UNCERTIFIED,
    UNSETTLED,
    ANOTHER_EQUILIBRIUM,
    CONTRADICTED,
    OUTDATED,
)
# It takes the place of a saving or a loss if any check of it was left undone.
UNCHECKED = "not checked in the time limit"
UNITS = {"time": "s", "fuel": "g"}

PairedRuns = Sequence[tuple[Replication, Replication]]
"""Runs before and after some change, each pair on one seed."""
Key = TypeVar("Key", bound=Hashable)


def savings(pairs: PairedRuns, class_name: str, quantity: str) -> list[float]:
    """Return, per pair of runs, the percent that the class's vehicles saved in the second run against the first.

    Fuel is known only of those who arrive, so it is compared over those who arrived in both.
    """
    means = []
    for before, after in pairs:
        runs, members = (before.measured, after.measured), after.members().get(class_name)
        if members is not None and quantity == "time":
            means.append([float(run.time_s[members].mean()) for run in runs])
        elif members is not None:
            members = members & (runs[0].fate == Fate.ARRIVED) & (runs[1].fate == Fate.ARRIVED)
            means.append([run.mean_fuel_g(members) for run in runs])
    if not means:
        return []
    before_mean, after_mean = np.transpose(means)
    return (100 * ratio(before_mean - after_mean, before_mean.mean())).tolist()


def paired(before: Sequence[Replication], after: Sequence[Replication]) -> list[tuple[Replication, Replication]]:
    """Return the pairs of runs that share a seed."""
    by_seed = {run.seed: run for run in before}
    return [(by_seed[run.seed], run) for run in after if run.seed in by_seed]


def count_tests(estimates: Iterable[Estimate]) -> int:
    """Count the savings that are tested. Where one class is everyone, the same test stands twice and counts once."""
    return len({estimate for estimate in estimates if not math.isnan(estimate.p_value)})


def verdicts(
    estimates: Mapping[Key, Estimate], families: int = 1, beside: Iterable[Estimate] = ()
) -> dict[Key, tuple[str, float, float]]:
    """Return each saving's verdict, adjusted p-value and joint margin when all are tested together (Bonferroni).

    A verdict rests on that margin alone. The error rate is shared with the tests that stand `beside` these in another
    table, and among so many such `families` of tests.
    """
    tests = families * count_tests([*estimates.values(), *beside])

    def judged(saving: Estimate) -> tuple[str, float, float]:
        if math.isnan(saving.p_value):
            return "" if math.isnan(saving.mean) else ONE_SEED, math.nan, math.nan
        margin = saving.margin(tests)
        verdict = NO_EFFECT if abs(saving.mean) <= max(margin, ROUNDING) else SAVES if saving.mean > 0 else LOSES
        return verdict, min(saving.p_value * tests, 1.0), margin

    return {key: judged(saving) for key, saving in estimates.items()}


def by_rate(runs: Sequence[Replication]) -> dict[float, list[Replication]]:
    """Group the runs by rate, each group in order of seed."""
    groups: dict[float, list[Replication]] = {}
    for run in sorted(runs, key=lambda run: (run.plan.penetration, run.seed)):
        groups.setdefault(run.plan.penetration, []).append(run)
    return groups


def seeds_needed(runs: Sequence[Replication], quantity: str, margin_percent: float, pilot: Pilot, tests: int) -> int:
    """Return the seeds needed to know everyone's saving, or without one the mean time, to that margin at every rate."""
    saved = saving_estimates(runs, pilot)
    estimates = [
        saved[rate, ALL, quantity] for rate in by_rate(runs) if not math.isnan(saved[rate, ALL, quantity].mean)
    ]
    if not estimates:
        times = [np.array([run.simulated_time_s for run in rate_runs]) for rate_runs in by_rate(runs).values()]
        estimates = [Estimate.of((100 * times_s / times_s.mean()).tolist(), pilot) for times_s in times]
    return max(estimate.samples_for(margin_percent, max(tests, 1)) for estimate in estimates)


def saving_estimates(runs: Sequence[Replication], pilot: Pilot | None) -> dict[tuple[float, str, str], Estimate]:
    """Return the estimated savings against 0 %, by rate, class and quantity."""
    groups = by_rate(runs)
    return {
        (rate, name, quantity): Estimate.of(
            savings(paired(groups.get(0, []), rate_runs), name, quantity) if rate else [], pilot
        )
        for rate, rate_runs in groups.items()
        for name in {name for run in rate_runs for name in run.members()}
        for quantity in UNITS
    }


def effect_rows(
    runs: Sequence[Replication], pilot: Pilot | None, families: int, beside: Iterable[Estimate]
) -> list[dict[str, Any]]:
    """Return a row of effects per rate and class, with verdicts that hold jointly with the tests `beside` them."""
    groups, rows = by_rate(runs), dict[tuple[float, str], list[dict[str, Any]]]()
    for row in (row for rate_runs in groups.values() for run in rate_runs for row in validation_rows(run)):
        rows.setdefault((row["penetration"], row["class"]), []).append(row)
    saved = saving_estimates(runs, pilot)
    judged, effects = verdicts(saved, families, beside), []
    for (rate, name), seed_rows in rows.items():
        effect, corrected = {"penetration": rate, "class": name, "seeds": len(seed_rows)}, dict[str, float]()
        effect |= {key: seed_rows[0][key] for key in ("predicted_time_s", "predicted_fuel_g", "fitted_fuel_g")}
        for quantity, unit in UNITS.items():
            mean = Estimate.of([row[f"simulated_{quantity}_{unit}"] for row in seed_rows], pilot)
            saving, (verdict, p_value, joint_margin) = saved[rate, name, quantity], judged[rate, name, quantity]
            effect |= {
                f"simulated_{quantity}_{unit}": mean.mean,
                f"{quantity}_margin_{unit}": mean.margin(),
                f"{quantity}_saving_percent": saving.mean,
                f"{quantity}_saving_margin_percent": saving.margin(),
                f"{quantity}_verdict": verdict,
            }
            corrected |= {f"{quantity}_adjusted_p": p_value, f"{quantity}_joint_margin_percent": joint_margin}
        energy = {
            name: float(np.mean([row[name] for row in seed_rows])) for name in ENERGY_COLUMNS if name in seed_rows[0]
        }
        effects.append(effect | corrected | energy)
    return effects
