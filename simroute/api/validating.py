"""Driving a command's plans on fresh seeds, with the runs that they are compared with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simroute.api.command import Command
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.assignment.plans import moved_share, relabelled
from simroute.calibration.record import CalibrationRecord
from simroute.errors import InputError
from simroute.evidence.certificate import Certificate
from simroute.evidence.doubts import Baseline
from simroute.evidence.effects import (
    HUMANS_UNCERTIFIED,
    UNSETTLED,
    by_rate,
    count_tests,
    paired,
    saving_estimates,
    savings,
    seeds_needed,
)
from simroute.evidence.regret import EQUILIBRIUM_REGRET, Regret
from simroute.evidence.statistics import Pilot
from simroute.evidence.validation import Validation
from simroute.microsim.run_files import OTHER_ROUTINGS
from simroute.microsim.view import View
from simroute.model.basics.seeds import nth_seed
from simroute.model.classes import ALL, HUMAN, SELFISH
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.policy import PackedPolicy, policy_of, with_policy
from simroute.model.settings import Settings
from simroute.notes import tell, warn
from simroute.runs.executors import Executor, executing
from simroute.runs.replications import replicate
from simroute.runs.timekeeper import Timekeeper

# A whole study aims at this margin of everyone's saving, unless it is told its seeds or another precision.
PRECISION = 0.02
# A pilot of fewer seeds knows its spread so poorly that it calls for more in all.
PILOT_SEEDS, MOST_SEEDS = 6, 30
# About how many runs a study's certificates and other routings take.
CHECKING_RUNS = 8
# Another routing that is known to have this much regret on its first seeds can decide no verdict, and gets no more.
FIRST_OTHER_SEEDS, FAR_FROM_EQUILIBRIUM = 2, 2 * EQUILIBRIUM_REGRET
SEEDS, UNCOORDINATED = "some of the seeds", "the runs with uncoordinated CAVs"


@dataclass(frozen=True)
class _Arms:
    """The planner's plans and any policy's beside them, which are driven on the same seeds."""

    command: Command
    executor: Executor
    plans: Sequence[Plan]
    policy_plans: Sequence[Plan]
    is_whole_study: bool
    view: View | None

    @property
    def quantity(self) -> str:
        """The saving that decides how many seeds are needed."""
        return "fuel" if self.command.scenario.objective == "energy" else "time"

    @property
    def first_seed(self) -> int:
        """The first seed to validate on. It skips the scenario's own if the search for routes used that draw."""
        scenario = self.plans[0].scenario
        would_repeat = self.is_whole_study or self.plans[0].world.trips.leave_at_random
        return nth_seed(scenario.settings.seed, int(would_repeat and scenario.fitted.kept_plans is not None))

    def divide(self, runs: Sequence[Replication]) -> list[list[Replication]]:
        """Split the runs into those of the plans and those of any policy, each with the runs at 0 %."""
        runs = sorted(runs, key=lambda run: (run.plan.penetration, run.seed))
        of_policy = [run for run in runs if run.plan in self.policy_plans or run.plan.penetration == 0]
        of_planner = [run for run in runs if run.plan in self.plans]
        return [of_planner, of_policy] if self.policy_plans else [of_planner]

    def drive(self, begin: int, stop: int, stage: str, unchanged: Sequence[Plan] = ()) -> list[Replication]:
        """Drive the plans on the seeds numbered from `begin` up to `stop`. The `unchanged` share the baseline's runs.

        Under a time limit they go seed by seed, and beyond the first seeds only while time is left for the checks.
        """
        keeper, first_seed = self.command.timekeeper, self.first_seed
        # The policy's runs come first, so that a mistake in it shows at once.
        driven = [plan for plan in (*self.policy_plans, *self.plans) if plan not in unchanged]
        runs = list[Replication]()
        replanner, step = self.command.planner.replanner, 1 if keeper.limit_s else max(stop - begin, 1)
        keep = not self.is_whole_study  # SUMO's own outputs, which only simulate leaves in the folder
        with keeper.if_time_allows(SEEDS):
            for low in range(begin, stop, step):
                if self.is_whole_study:
                    later = CHECKING_RUNS * (low >= FIRST_OTHER_SEEDS)
                    keeper.expect((stop - low) * len(driven) + CHECKING_RUNS - later, later)
                seeded = [(plan, nth_seed(first_seed, n)) for plan in driven for n in range(low, low + step)]
                runs += replicate(self.executor, seeded, stage, replanner=replanner, keep_outputs=keep, view=self.view)
        keeper.expect(CHECKING_RUNS * self.is_whole_study, later=0)
        return runs + [relabelled(run, plan) for plan in unchanged for run in runs if run.plan.penetration == 0]


def validate(
    command: Command,
    plans: Sequence[Plan],
    *,
    calibrated: CalibrationRecord | None = None,
    view: View | None = None,
    beside: PackedPolicy | None = None,
) -> Validation:
    """Drive each plan on its seeds, and make the further runs that its verdict takes.

    A whole study has `calibrated` its plans. It is also compared with other routings, and by default aims at a
    precision. A policy `beside` the planner gets the same runs, and is judged against the same baseline. If a time
    limit leaves out anything but seeds, no saving is confirmed.
    """
    settings, keeper, whole = command.scenario.settings, command.timekeeper, calibrated is not None
    precision, pilot = pilot_for(settings, PRECISION if whole else None)
    first = pilot.seeds
    if view is not None and first * len(plans) > 1:
        raise InputError("sumo-gui shows one run: give one penetration rate and one seed")
    missing_before = len(keeper.missing)
    policy_plans = [steered for plan in plans if (steered := with_policy(plan, beside)) is not plan]
    # The planner's savings, the policy's, and the differences between them share the error rate.
    tested = Validation(pilot=pilot if precision else None, families=3 if policy_plans else 1)

    with executing(settings, command.folder, command.progress) as executor:
        arms = _Arms(command, executor, plans, policy_plans, whole, view)
        if not (runs := arms.drive(0, first, "Validating" if whole else "Simulating")):
            keeper.missing[-1] = "the validation in SUMO"
            return Validation()
        if len({run.seed for run in runs}) < first:
            tested = replace(tested, pilot=None)
        elif precision and first > 1:
            unchanged = _unchanged_plans(arms.divide(runs)[0]) if whole else []
            seeds = _seeds_for_precision(arms, tested, runs, precision, len(unchanged))
            runs += arms.drive(first, seeds, "Adding seeds", unchanged)

        certifier = Certifier(Driver(executor, replanner=command.planner.replanner))
        if by_rate(runs).get(0):
            with_baseline = _with_equilibrium_baseline if settings.humans_adapt else _with_unadapted_baseline
            tested = with_baseline(arms, certifier, tested, runs)
        if calibrated and calibrated.other_equilibrium:
            others = {**tested.other_routings, "second equilibrium": calibrated.other_equilibrium}
            tested = replace(tested, other_routings=others)
        planner_runs, *policy_runs = arms.divide(runs)
        if whole and settings.humans_adapt:
            with keeper.if_time_allows(UNCOORDINATED):
                tested = replace(tested, uncoordinated=_uncoordinated(arms, planner_runs))

        tested = _judged(arms, certifier, replace(tested, runs=planner_runs))
        other = _judged(arms, certifier, replace(tested, runs=policy_runs[0], humans={})) if policy_runs else None
        tested = replace(tested, is_unchecked=bool(set(keeper.missing[missing_before:]) - {SEEDS}))
        if other is None:
            return tested
        other = replace(other, is_unchecked=tested.is_unchecked)
        return replace(tested, selfish=other.selfish, uncoordinated=other.uncoordinated, beside=other)


def _unchanged_plans(runs: Sequence[Replication]) -> list[Plan]:
    """Return the plans with CAVs that keep the baseline's routes, and that SUMO drove just like it, trip for trip."""

    def is_same(seeds: Sequence[tuple[Replication, Replication]]) -> bool:
        before, after = (run.plan for run in seeds[0])
        if _has_more_than_routes(after) or after.world.trips.leave_at_random:
            return False
        if before.vehicle_routes is None or after.vehicle_routes is None or moved_share(before, after):
            return False
        return all(np.array_equal(one.measured.time_s, other.measured.time_s) for one, other in seeds)

    at = by_rate(runs)
    pairs = [paired(at.get(0, []), rate_runs) for rate, rate_runs in at.items() if rate]
    return [seeds[0][1].plan for seeds in pairs if seeds and is_same(seeds)]


def _has_more_than_routes(plan: Plan) -> bool:
    """Return whether a plan's CAVs drive differently from other cars, or know the traffic of the moment."""
    return bool(plan.scenario.cavs_differ or plan.scenario.settings.live or policy_of(plan))


def _seeds_for_precision(
    arms: _Arms, tested: Validation, runs: Sequence[Replication], precision: float, unchanged: int
) -> int:
    """Work out from the pilot's runs how many seeds each rate gets. The `unchanged` plans take no more runs."""
    pilot, keeper, needed = tested.pilot, arms.command.timekeeper, 0
    assert pilot is not None
    for arm_runs in arms.divide(runs):
        # A saving is split into two more tests where CAVs differ from other cars.
        splits = 2 * (len(arms.plans) - 1) * (arms.is_whole_study and arms.command.scenario.cavs_differ)
        tests = tested.families * (count_tests(saving_estimates(arm_runs, pilot).values()) + splits)
        needed = max(needed, seeds_needed(arm_runs, arms.quantity, 100 * precision, pilot, tests))
    plans = len(arms.plans) + len(arms.policy_plans) - unchanged
    return seeds_after_pilot(needed, pilot, arms.command.scenario.settings, keeper, plans, precision)


def pilot_for(settings: Settings, usual_precision: float | None) -> tuple[float | None, Pilot]:
    """Return any margin to aim at, and the seeds to drive first and at most. Stated seeds replace the usual aim."""
    precision = settings.precision or (None if settings.seeds else usual_precision)
    most = settings.seeds or (MOST_SEEDS if precision else 1)
    return precision, Pilot(min(most, PILOT_SEEDS) if precision else most, most)


def seeds_after_pilot(
    needed: int, pilot: Pilot, settings: Settings, keeper: Timekeeper, plans: int, precision: float
) -> int:
    """Return how many seeds each of some plans gets in all, and say how long they will take."""
    seeds, points = max(min(needed, pilot.most), pilot.seeds), 100 * precision
    if needed > pilot.most and settings.precision:
        warn(f"A precision of {points:g} % takes {needed:,} seeds, and --seeds allows {pilot.most}.")
    if more := (seeds - pilot.seeds) * plans:
        tell(
            f"For a margin of ± {points:g} points, the first {pilot.seeds} seeds call for {seeds} in all"
            f"{', which is the most' * (needed > seeds)}. That is {more} more SUMO runs{keeper.forecast(more)}."
        )
    return seeds


def _with_equilibrium_baseline(
    arms: _Arms, certifier: Certifier, tested: Validation, runs: Sequence[Replication]
) -> Validation:
    """Certify the runs at 0 % as the baseline, and drive other routings for comparison."""
    selfish = by_rate(runs)[0]
    # A link table brings no routes, and the roads built from it tie each trip to its first link.
    routings = OTHER_ROUTINGS if arms.is_whole_study and not arms.plans[0].world.from_table else ()
    certificate, others = certifier.certify(selfish), {}
    with arms.command.timekeeper.if_time_allows("the scenario's own routes and SUMO's rerouting, beside the baseline"):
        others = {name: _other_routing(arms.executor, selfish, name) for name in routings}
    return replace(tested, selfish=Baseline(certificate, others=list(others.values())), other_routings=others)


def _with_unadapted_baseline(
    arms: _Arms, certifier: Certifier, tested: Validation, runs: Sequence[Replication]
) -> Validation:
    """Add a baseline for humans who do not adapt: only measure their regret, and drive the CAVs selfishly too."""
    tested = replace(tested, selfish=Baseline(certifier.judge(by_rate(runs)[0])))
    with arms.command.timekeeper.if_time_allows(UNCOORDINATED):
        tested = replace(tested, selfish_cavs=_selfish_cavs(arms, arms.divide(runs)[0]))
    return tested


def _judged(arms: _Arms, certifier: Certifier, arm: Validation) -> Validation:
    """Add the further runs that the verdicts of one arm, the planner's or the policy's, depend on."""
    settings, arm = arms.command.scenario.settings, replace(arm, microscopic=())
    with arms.command.timekeeper.if_time_allows("the check in the microscopic model"):
        if settings.meso and not arms.plans[0].world.from_table:
            arm = replace(arm, microscopic=_microscopic_pair(arms, arm.runs))
    return _with_certified_humans(arm, certifier) if settings.humans_adapt else arm


def _other_routing(executor: Executor, selfish: Sequence[Replication], routing: str) -> Certificate:
    seeded, stage = [(run.plan, run.seed) for run in selfish[:PILOT_SEEDS]], f"Comparing with the {routing} routes"
    runs = replicate(executor, seeded[:FIRST_OTHER_SEEDS], stage, routing=routing)
    found = Certificate.of(Regret(runs), HUMAN)
    if len(runs) == len(seeded) or found.regret > FAR_FROM_EQUILIBRIUM:
        return found
    return Certificate.of(Regret(runs + replicate(executor, seeded[FIRST_OTHER_SEEDS:], stage, routing=routing)), HUMAN)


def _with_certified_humans(tested: Validation, certifier: Certifier) -> Validation:
    """Certify the humans at each rate, and let the baselines' drivers reroute. Only a saving at stake costs runs."""

    def at_stake(rows: Sequence[Mapping[str, Any]]) -> set[float]:
        """Return the rates with a verdict that waits only for these runs."""
        return {row["penetration"] for row in rows if {HUMANS_UNCERTIFIED, UNSETTLED} & set(map(str, row.values()))}

    rates = at_stake([*tested.effects, *tested.coordination])
    humans, keeper = {}, certifier.driver.executor.timekeeper
    unchanged = _unchanged_plans(tested.runs)
    for rate, runs in by_rate(tested.runs).items():
        if rate > 0 and HUMAN in runs[0].members():
            if not keeper.can_close_with(1):
                keeper.skip("the humans' regret among CAVs")
            elif tested.selfish and runs[0].plan in unchanged:
                found = tested.selfish.certificate
                humans[rate] = certifier.judge([relabelled(run, runs[0].plan) for run in (*found.runs, *found.probing)])
            else:
                humans[rate] = (certifier.certify if rate in rates else certifier.judge)(runs)
    tested, everyone = replace(tested, humans=humans), replace(certifier, class_name=ALL)
    between = {
        rate: everyone.switching(baseline) if rate in at_stake(tested.coordination) else baseline
        for rate, baseline in tested.uncoordinated.items()
    }
    if tested.selfish is not None and rates:
        tested = replace(tested, selfish=certifier.switching(tested.selfish))
    equilibria = [rate for rate in rates if _is_a_quicker_equilibrium(tested, rate, everyone)]
    return replace(tested, uncoordinated=between, equilibrium_rates=equilibria)


def _is_a_quicker_equilibrium(tested: Validation, rate: float, everyone: Certifier) -> bool:
    """Return whether a fleet has only found another user equilibrium, whose saving takes no cooperation."""
    baseline, runs = (by_rate(tested.runs)[one] for one in (0, rate))
    if _has_more_than_routes(runs[0].plan) or sum(savings(paired(baseline, runs), ALL, "time")) <= 0:
        return False
    probed = tested.humans[rate].probing if rate in tested.humans else ()
    found = everyone.judge([*runs, *probed])
    return bool((everyone.certify(runs, probed) if found.is_open else found).holds)


def _uncoordinated(arms: _Arms, runs: Sequence[Replication]) -> dict[float, Baseline]:
    """Drive and certify each run again with its CAVs routed selfishly, if CAVs differ from other cars."""
    if not arms.command.scenario.cavs_differ:
        return {}
    certifier = Certifier(Driver(arms.executor), ALL)
    return {rate: Baseline(certifier.certify(rate_runs)) for rate, rate_runs in _selfish_cavs(arms, runs).items()}


def _selfish_cavs(arms: _Arms, runs: Sequence[Replication]) -> dict[float, list[Replication]]:
    """Repeat the runs that have CAVs, with each CAV on its own quickest route in the model. Return them by rate."""
    scenario = arms.command.scenario
    fleets = [replace(fleet, objective=SELFISH) for fleet in scenario.fleets]
    selfish = scenario.replace(fleets=fleets, settings=scenario.settings.without("strategy", "max_detour", "live"))
    groups = {rate: rate_runs for rate, rate_runs in by_rate(runs).items() if rate > 0}
    plans = {rate: arms.command.planner.plan(selfish, rate, rate_runs[0].plan) for rate, rate_runs in groups.items()}
    seeded = [(plans[rate], run.seed) for rate, rate_runs in groups.items() for run in rate_runs]
    return by_rate(replicate(arms.executor, seeded, "Driving the CAVs uncoordinated")) if seeded else {}


def _microscopic_pair(arms: _Arms, runs: Sequence[Replication]) -> list[Replication]:
    """Drive the first seed in the microscopic model, at 0 % and at the rate with the largest saving."""
    groups = by_rate(runs)
    if 0 not in groups or len(groups) < 2:
        return []
    best = max(list(groups)[1:], key=lambda rate: sum(savings(paired(groups[0], groups[rate]), ALL, "time")))
    scenario = arms.command.scenario.with_settings(meso=False)
    seeded = [(replace(run.plan, scenario=scenario), run.seed) for run in (groups[0][0], groups[best][0])]
    return replicate(arms.executor, seeded, "Checking in the microscopic model")
