"""The calibration loop: solve, simulate, refit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroute.calibration.fuel_fit import FuelObservations, fit_fuel
from simroute.calibration.observations import Observations
from simroute.calibration.outdated import without_cleared_jams
from simroute.calibration.time_fit import fit_time_curves
from simroute.model.arrays import ratio
from simroute.model.curves import TimeCurves
from simroute.model.fuel import FuelModel
from simroute.model.scenario import Scenario
from simroute.model.units import HOUR
from simroute.notes import warn
from simroute.study.executors import Executor
from simroute.study.probes import with_probes
from simroute.study.statics import Solver
from simroute.study.trials import Trial, try_in_sumo, world_of

# Validation counts its seeds up from `seed`, and there are at most 1000, so these are never among them.
FIRST_SEED = 10_000
STEP = 0.8
# Earlier rounds saw other congestion around each link, which a link's own curve cannot know of.
AGEING = 0.8
# A run this much slower than the best at its rate had spillback, and counts as 1/e.
JAMMED = 0.15
GRIDLOCKED_SHARE = 0.02
LEAST_TRUST = 0.002
# Once a first fit has found the bottlenecks, and early enough for true runs to follow.
PROBING_ROUNDS = (1, 2, 3)
GOOD_ENOUGH = 0.02
SETTLED = 0.01


@dataclass(frozen=True, eq=False)
class Round:
    """A model, tried at each rate on a seed that it was not fitted to."""

    number: int
    trials: list[Trial]

    @property
    def scenario(self) -> Scenario:
        """The scenario with this round's curves."""
        return self.trials[0].static.scenario

    @property
    def error(self) -> float:
        """The mean over the rates of the trip time's relative error and the links'."""
        return float(np.mean([(abs(trip_error(trial)) + link_error(trial)) / 2 for trial in self.trials]))


def trip_error(trial: Trial) -> float:
    """The relative error of the predicted mean trip time."""
    return float(ratio(trial.predicted_time_s, trial.simulated_time_s, 1.0)) - 1


def link_error(trial: Trial) -> float:
    """The links' absolute time errors, summed over the vehicles, as a share of their time."""
    measured = trial.measured
    wrong = np.nansum(measured.observed * np.abs(trial.static.link_time_s - measured.link_time_s))
    return float(ratio(wrong, np.nansum(measured.observed * measured.link_time_s), 1.0))


def run_loop(scenario: Scenario, rates: Sequence[float], executor: Executor) -> tuple[list[Round], Round, Scenario]:
    """Every round, the best of them, and the scenario with that round's curves and a fitted fuel curve."""
    settings = scenario.settings
    rounds: list[Round] = []
    solver, fit = Solver(scenario), None
    for number in range(settings.rounds + 1):
        statics = [solver.solve(rate) for rate in rates]
        if number in PROBING_ROUNDS and number < settings.rounds:
            statics = with_probes(statics)
        plans = [(static, settings.seed + FIRST_SEED + number) for static in statics]
        rounds.append(Round(number, try_in_sumo(executor, plans, f"Calibrating, round {number}", surprises=False)))
        if number == settings.rounds or _has_settled(rounds):
            break
        fit = _refit(scenario, rounds, fit)
        solver = Solver(replace(scenario.with_curves(fit), sumo_fuel=_refit_fuel(scenario, rounds)), like=solver)
    if gridlocked := sum(_gridlocked(trial) for each in rounds for trial in each.trials):
        warn(f"{gridlocked} calibration runs had many teleports or stuck vehicles, and got little weight in the fit.")
    best = min(rounds, key=lambda each: each.error + np.mean([_slowness(trial, rounds) for trial in each.trials]))
    if best.number == 0 and len(rounds) > 1:
        warn("No fitted model predicted SUMO better than the uncalibrated one, so that one is kept.")
    return rounds, best, replace(best.scenario, sumo_fuel=best.scenario.sumo_fuel or _refit_fuel(scenario, rounds))


def _has_settled(rounds: Sequence[Round]) -> bool:
    """Two fitted rounds running predict every rate well, and SUMO's times have stopped moving."""
    if len(rounds) < 3:
        return False
    return all(
        max(abs(trip_error(before)), abs(trip_error(now)), link_error(now) / 2) <= GOOD_ENOUGH
        and abs(now.simulated_time_s - before.simulated_time_s) <= SETTLED * before.simulated_time_s
        for before, now in zip(rounds[-2].trials, rounds[-1].trials, strict=True)
    )


def _gridlocked(trial: Trial) -> bool:
    return trial.failed_share > GRIDLOCKED_SHARE


def _slowness(trial: Trial, rounds: Sequence[Round]) -> float:
    """How much slower a run was than the quickest at its rate."""
    plan = trial.static.penetration, trial.static.is_probe
    peers = [t for each in rounds for t in each.trials if (t.static.penetration, t.static.is_probe) == plan]
    return float(ratio(trial.simulated_time_s, min(other.simulated_time_s for other in peers), 1.0)) - 1


def observations_of(trial: Trial) -> Observations:
    """The link times of one run."""
    measured = trial.measured
    seen = np.flatnonzero(measured.observed > 0)
    return Observations.of(seen, trial.wanted_flow[seen], measured.link_time_s[seen], measured.observed[seen])


def _refit(scenario: Scenario, rounds: Sequence[Round], previous: TimeCurves | None) -> TimeCurves:
    trials = [(trial, rounds[-1].number - each.number) for each in rounds for trial in each.trials]
    trust = np.array(
        [
            AGEING**age * math.exp(-((_slowness(trial, rounds) / JAMMED) ** 2) - trial.failed_share / GRIDLOCKED_SHARE)
            for trial, age in trials
        ]
    )
    # Even a gridlock shows where the first guess was too hopeful, and at first it may be all there is. But its
    # times have no bound, so it fades the more, the worse it was.
    least = [LEAST_TRUST / (1 + _slowness(trial, rounds) * _gridlocked(trial)) ** 2 for trial, _ in trials]
    trust = np.maximum(trust / max(trust.max(), 1e-300) * max(trust.max(), 0.1), least)
    seen = [observations_of(trial).discounted(share) for (trial, _), share in zip(trials, trust, strict=True)]
    latest = seen[-len(rounds[-1].trials) :]
    seen = [without_cleared_jams(run, latest, len(scenario.network)) for run in seen[: -len(latest)]] + latest
    world = world_of(trials[0][0].static)
    return fit_time_curves(
        scenario.network.curves,
        Observations.joined(seen),
        curve=scenario.settings.curve,
        groups=scenario.network.kind,
        period_s=HOUR if world.entry_edges else world.hours * HOUR,
        previous=None if all(_gridlocked(trial) for trial, age in trials if age) else previous,
        step=STEP,
    )


def _refit_fuel(scenario: Scenario, rounds: Sequence[Round]) -> FuelModel | None:
    runs = []
    for trial in (trial for each in rounds[-3:] for trial in each.trials):
        measured = trial.measured
        known, driving_s = np.isfinite(measured.fuel_g), measured.time_s - measured.wait_s
        time_s = np.where(measured.observed > 0, np.maximum(measured.link_time_s, 0.01), trial.static.link_time_s)
        runs.append(
            FuelObservations(measured.routes, measured.route[known], driving_s[known], measured.fuel_g[known], time_s)
        )
    return fit_fuel(scenario.fuel, scenario.network, runs)
