"""The static planner's fit: which plans to drive, how far to trust each run, and which round to keep."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.calibration.electric_fit import refit_electric
from simroute.calibration.fuel_fit import refit_fuel
from simroute.calibration.record import Round
from simroute.calibration.static.halfway import with_halfway_plans
from simroute.calibration.static.outliers import without_cleared_jams
from simroute.calibration.static.time_fit import fit_time_curves
from simroute.evidence.prediction_error import link_error, trip_error
from simroute.model.basics.arrays import ratio
from simroute.model.classes import HUMAN
from simroute.model.curves import TimeCurves
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.observations import Observations
from simroute.model.observed.replication import GRIDLOCKED_SHARE, Replication
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.notes import warn
from simroute.planning.static.planner import StaticPlanner

# Unless the setting `rounds` says otherwise.
REFITS = 7
# The energy curves are fitted to this many last rounds. Earlier ones drove other routes, and are often jammed.
ENERGY_ROUNDS = 3
# The step size of a refit. A whole step overshoots, since the routes then move too.
STEP = 0.8
# Earlier rounds saw other congestion around each link, which a link's own curve cannot know of.
AGEING = 0.8
# A run this much slower than the best at its rate had spillback, and counts as 1/e.
JAMMED = 0.15
# Even a gridlock shows where the first guess was too hopeful, and at first it may be all there is. So every run is
# trusted a little, and the best of them enough to outweigh the first guess.
LEAST_TRUST, LEAST_TRUST_IN_THE_BEST = 0.002, 0.1
# Once a first fit has found the bottlenecks, and early enough for true runs to follow.
HALFWAY_ROUNDS = (1, 2, 3)
# Errors and changes this small are about what another seed gives, so more rounds would not shrink them.
GOOD_TRIP_ERROR, GOOD_LINK_ERROR, SETTLED = 0.02, 0.04, 0.01
# The factors tried on the CAVs' road space at each refit.
PCE_FACTORS = (1.0, 0.92, 1.08)


class StaticFit:
    """The fit of a scenario's time curves at some rates."""

    def __init__(self, scenario: Scenario, rates: Sequence[float]) -> None:
        self._scenario, self._rates, self._planner = scenario, rates, StaticPlanner()
        self.most_refits: int = REFITS if scenario.settings.rounds is None else scenario.settings.rounds

    def propose(self, parameters: Fitted, rounds: Sequence[Round]) -> list[Plan]:
        """Return the equilibrium at each rate, or a halfway plan in the place of one that repeats another."""
        scenario = self._scenario.replace(fitted=parameters)
        plans = [rounds[-1][-1].plan] if rounds else []
        for rate in self._rates:
            plans.append(self._planner.plan(scenario, rate, plans[-1] if plans else None))
        plans = plans[-len(self._rates) :]
        # A halfway plan has all classes on the same routes, which says nothing where the classes' vehicles differ.
        alike = scenario.cav_pce == 1 and not scenario.network.first_cav_mode
        explores = alike and len(rounds) in HALFWAY_ROUNDS and len(rounds) < self.most_refits
        return with_halfway_plans(plans, self._planner) if explores else plans

    def is_done(self, rounds: Sequence[Round]) -> bool:
        """Return whether the last two fitted rounds predict every rate well, and SUMO's times have stopped moving."""
        return len(rounds) >= 3 and all(
            max(abs(trip_error(before)), abs(trip_error(now))) <= GOOD_TRIP_ERROR
            and link_error(now) <= GOOD_LINK_ERROR
            and abs(now.simulated_time_s - before.simulated_time_s) <= SETTLED * before.simulated_time_s
            for before, now in zip(rounds[-2], rounds[-1], strict=True)
        )

    def refit(self, parameters: Fitted, rounds: Sequence[Round]) -> Fitted:
        """Fit the time curves and the energy curves to the rounds so far."""
        scenario = self._scenario
        curves, cav_pce = refit_curves(scenario, rounds, parameters.curves), parameters.cav_pce
        if scenario.cav_pce != 1 and scenario.settings.cav_pce is None and len(self._rates) > 1:
            present = scenario.replace(fitted=parameters).cav_pce
            tried = {pce: _with_pce(rounds, pce) for pce in (present * factor for factor in PCE_FACTORS)}
            fits = {pce: refit_curves(scenario, recounted, None) for pce, recounted in tried.items()}
            cav_pce = min(tried, key=lambda pce: _misfit(fits[pce], tried[pce]))
            curves = refit_curves(scenario, tried[cav_pce], parameters.curves)
        latest = _runs(rounds[-ENERGY_ROUNDS:])
        electric = refit_electric(scenario, latest) or parameters.electric
        return Fitted(curves, refit_fuel(scenario, latest), cav_pce=cav_pce, electric=electric)

    def keep(self, rounds: Sequence[Round]) -> tuple[Fitted, list[Replication]]:
        """Return the fit and runs of the round with the least sum of prediction error and excess time over the best."""

        def score(runs: Round) -> float:
            errors = [(abs(trip_error(run)) + link_error(run)) / 2 for run in runs]
            return float(np.mean(errors) + np.mean([_slowness(run, rounds) for run in runs]))

        if gridlocked := sum(run.gridlocked for run in _runs(rounds)):
            warn(
                f"{gridlocked} calibration runs had many teleports or stuck vehicles, and got little weight in the fit."
            )
        best = min(rounds, key=score)
        if best is rounds[0] and len(rounds) > 1:
            warn("No fitted model predicted SUMO better than the uncalibrated one, so that one is kept.")
        kept = best[0].plan.scenario.fitted
        fuel = kept.fuel or refit_fuel(self._scenario, _runs(rounds[-ENERGY_ROUNDS:]))
        return replace(kept, queues=None, fuel=fuel), best


def _runs(rounds: Sequence[Round]) -> list[Replication]:
    return [run for runs in rounds for run in runs]


def _with_pce(rounds: Sequence[Round], pce: float) -> list[Round]:
    """Return the same rounds with `pce` as the CAVs' passenger car equivalent."""

    def changed(run: Replication) -> Replication:
        classes = tuple(each if each.name == HUMAN else replace(each, pce=pce) for each in run.plan.classes)
        return replace(run, plan=replace(run.plan, classes=classes))

    return [list(map(changed, runs)) for runs in rounds]


def _misfit(curves: TimeCurves, rounds: Sequence[Round]) -> float:
    sound = [run for run in _runs(rounds) if not run.gridlocked] or rounds[-1][:1]
    seen = Observations.joined([run.observations for run in sound])
    return float(seen.weight @ np.abs(curves.take(seen.link).time(seen.flow) - seen.time_s))


def _slowness(run: Replication, rounds: Sequence[Round]) -> float:
    """Return the share by which a run was slower than the quickest at its rate."""
    kind = run.plan.penetration, run.plan.is_halfway
    peers = [peer for peer in _runs(rounds) if (peer.plan.penetration, peer.plan.is_halfway) == kind]
    return float(ratio(run.simulated_time_s, min(peer.simulated_time_s for peer in peers), 1.0)) - 1


def refit_curves(scenario: Scenario, rounds: Sequence[Round], previous: TimeCurves | None) -> TimeCurves:
    """Return the scenario's curves, fitted to these rounds and damped toward the `previous` fit."""
    aged = [(run, len(rounds) - number) for number, runs in enumerate(rounds, start=1) for run in runs]
    trust = np.array(
        [
            AGEING**age * math.exp(-((_slowness(run, rounds) / JAMMED) ** 2) - run.failed_share / GRIDLOCKED_SHARE)
            for run, age in aged
        ]
    )
    # A gridlock's times have no bound, so it fades the more, the worse it was.
    least = [LEAST_TRUST / (1 + _slowness(run, rounds) * run.gridlocked) ** 2 for run, _ in aged]
    trust = np.maximum(trust / max(trust.max(), 1e-300) * max(trust.max(), LEAST_TRUST_IN_THE_BEST), least)
    seen = [run.observations.discounted(share) for (run, _), share in zip(aged, trust, strict=True)]
    latest = seen[-len(rounds[-1]) :]
    seen = [without_cleared_jams(run, latest, len(scenario.network)) for run in seen[: -len(latest)]] + latest
    return fit_time_curves(
        scenario.network.curves,
        Observations.joined(seen),
        curve=scenario.settings.curve,
        groups=scenario.network.kind,
        period_s=aged[0][0].plan.world.period_s,
        previous=None if all(run.gridlocked for run, age in aged if age) else previous,
        step=STEP,
    )
