"""Driving a command's plans on fresh seeds, with the runs that they are weighed against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from simroute.api.command import Command
from simroute.api.spread import calibration_spread
from simroute.calibration.loop import CalibrationRecord
from simroute.errors import InputError
from simroute.evidence.certificate import Certificate
from simroute.evidence.doubts import Baseline
from simroute.evidence.effects import HUMANS_UNCERTIFIED, NO_EFFECT, UNSETTLED, by_rate, paired, savings, seeds_needed
from simroute.evidence.ghost_regret import has_few_vehicles
from simroute.evidence.regret import EQUILIBRIUM_REGRET, Regret
from simroute.evidence.validation import Validation
from simroute.microsim.run_files import OTHER_ROUTINGS
from simroute.microsim.view import View
from simroute.model.basics.seeds import nth_seed
from simroute.model.classes import ALL, HUMAN, SELFISH
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.policy import PackedPolicy, with_policy
from simroute.notes import warn
from simroute.runs.executors import Executor, executing
from simroute.runs.replications import replicate
from simroute.settling.certifying import Certifier

# With a precision to reach and no limit given.
MOST_SEEDS = 30
# Only the first stage's spread may be used, so it takes this share of the limit. Fewer seeds give too wide a t.
FIRST_STAGE_SHARE, LEAST_FIRST_STAGE = 0.2, 4
# The seeds of a study whose first ones leave a likely saving undecided.
DECIDING_SEEDS = 8
# About how many runs a study's certificates and other routings take.
CHECKING_RUNS = 8
# Another routing that is known to have this much regret on its first seeds can decide no verdict, and gets no more.
FIRST_OTHER_SEEDS, FAR_FROM_EQUILIBRIUM = 2, 2 * EQUILIBRIUM_REGRET
# Planning every rate under the rival fits takes about as long as this many rounds' plans.
SPREAD_STRETCHES = 2
SEEDS, UNCOORDINATED = "some of the seeds", "the runs with uncoordinated CAVs"


@dataclass(frozen=True)
class _Arms:
    """The planner's plans and any policy's beside them, which are driven on the same seeds."""

    command: Command
    executor: Executor
    plans: Sequence[Plan]
    policy_plans: Sequence[Plan]
    default_seeds: int
    is_whole_study: bool
    keep_outputs: bool
    view: View | None

    @property
    def quantity(self) -> str:
        """The saving that decides how many seeds are needed."""
        return "fuel" if self.command.scenario.objective == "energy" else "time"

    @property
    def first_seed(self) -> int:
        """Calibration fits routes to the random departures of the scenario's seed, which then cannot judge them."""
        scenario = self.plans[0].scenario
        has_calibrated = self.plans[0].world.trips.leave_at_random and scenario.fitted.kept_plans is not None
        return nth_seed(scenario.settings.seed, int(has_calibrated))

    def divide(self, runs: Sequence[Replication]) -> list[list[Replication]]:
        """The runs of the plans, and then those of any policy beside them, each with the runs at 0 %."""
        runs = sorted(runs, key=lambda run: (run.plan.penetration, run.seed))
        of_policy = [run for run in runs if run.plan in self.policy_plans or run.plan.penetration == 0]
        return [[run for run in runs if run.plan in self.plans], *[of_policy] * bool(self.policy_plans)]

    def drive(self, begin: int, stop: int, stage: str) -> list[Replication]:
        """Under a time limit seed by seed, and beyond the usual seeds only while the checks keep their time."""
        keeper, first_seed = self.command.timekeeper, self.first_seed
        # The policy's runs come first, so that a mistake in it shows at once.
        driven, runs = (*self.policy_plans, *self.plans), list[Replication]()
        replanner, step = self.command.planner.replanner, 1 if keeper.limit_s else stop - begin
        with keeper.if_time_allows(SEEDS):
            for low in range(begin, stop, step):
                if self.is_whole_study:
                    later = CHECKING_RUNS * (low >= self.default_seeds)
                    keeper.expect((stop - low) * len(driven) + CHECKING_RUNS - later, later)
                seeded = [(plan, nth_seed(first_seed, n)) for plan in driven for n in range(low, low + step)]
                runs += replicate(
                    self.executor, seeded, stage, replanner=replanner, keep_outputs=self.keep_outputs, view=self.view
                )
        keeper.expect(CHECKING_RUNS * self.is_whole_study, later=0)
        return runs

    def are_undecided(self, tested: Validation, runs: Sequence[Replication], slack_percent: float) -> bool:
        """Whether more seeds would probably show a saving in either arm."""
        so_far = (replace(tested, runs=arm_runs) for arm_runs in self.divide(runs))
        return any(_more_seeds_would_decide(arm, slack_percent, self.quantity) for arm in so_far)


def validate(
    command: Command,
    plans: Sequence[Plan],
    stage: str,
    *,
    default_seeds: int,
    calibrated: CalibrationRecord | None = None,
    keep_outputs: bool = False,
    view: View | None = None,
    beside: PackedPolicy | None = None,
) -> Validation:
    """Each plan on its seeds, and the further runs that its verdict takes.

    A whole study has `calibrated` its plans. It also weighs other routings, and adds seeds where they would decide.
    A policy `beside` the planner gets the same runs, and is judged against the same baseline. If a time
    limit leaves out anything but seeds, no saving is confirmed.
    """
    settings, keeper, whole = command.scenario.settings, command.timekeeper, calibrated is not None
    most = settings.seeds or (MOST_SEEDS if settings.precision else default_seeds)
    first = min(most, max(int(FIRST_STAGE_SHARE * most), LEAST_FIRST_STAGE)) if settings.precision else most
    if view is not None and first * len(plans) > 1:
        raise InputError("sumo-gui shows one run: give one penetration rate and one seed")
    looks = 2 if whole and not (settings.seeds or settings.precision) else 1
    missing_before = len(keeper.missing)
    policy_plans = [steered for plan in plans if (steered := with_policy(plan, beside)) is not plan]
    # The planner's savings, the policy's, and the differences between them share the error rate.
    families = 3 if policy_plans else 1

    with executing(settings, command.folder, command.progress) as executor:
        arms = _Arms(command, executor, plans, policy_plans, default_seeds, whole, keep_outputs, view)
        if not (runs := arms.drive(0, first, stage)):
            keeper.missing[-1] = "the validation in SUMO"
            return Validation()
        seeds = first = len({run.seed for run in runs})
        spread = {}
        if calibrated and keeper.has_time_for(stretches=SPREAD_STRETCHES):
            spread = calibration_spread(command, plans, calibrated.rivals)
        elif calibrated:
            keeper.skip("the calibration's spread")
        if settings.precision and first > 1 and (seeds := _seeds_for_precision(arms, runs, most)) > first:
            runs += arms.drive(first, seeds, "Adding seeds")

        certifier = Certifier(executor, command.planner.replanner)
        tested = Validation((), first if seeds > first else None, looks * families, spread)
        if by_rate(runs).get(0):
            with_baseline = _with_equilibrium_baseline if settings.humans_adapt else _with_unadapted_baseline
            tested, runs = with_baseline(arms, certifier, tested, runs, first if looks == 2 else None)
        planner_runs, *policy_runs = arms.divide(runs)
        if whole and settings.humans_adapt:
            with keeper.if_time_allows(UNCOORDINATED):
                tested = replace(tested, uncoordinated=_uncoordinated(command, executor, planner_runs))

        tested = _judged(arms, certifier, replace(tested, runs=planner_runs))
        other = _judged(arms, certifier, replace(tested, runs=policy_runs[0], humans={})) if policy_runs else None
        tested = replace(tested, is_unchecked=bool(set(keeper.missing[missing_before:]) - {SEEDS}))
        if other is None:
            return tested
        other = replace(other, is_unchecked=tested.is_unchecked)
        return replace(tested, selfish=other.selfish, uncoordinated=other.uncoordinated, beside=other)


def _seeds_for_precision(arms: _Arms, runs: Sequence[Replication], most: int) -> int:
    percent = 100 * arms.command.scenario.settings.precision
    needed = max(seeds_needed(arm_runs, arms.quantity, percent) for arm_runs in arms.divide(runs))
    if needed > most:
        warn(f"A precision of {percent:g} % takes {needed:,} seeds, and --seeds allows {most}.")
    return min(needed, most)


def _with_equilibrium_baseline(
    arms: _Arms, certifier: Certifier, tested: Validation, runs: list[Replication], add_from: int | None
) -> tuple[Validation, list[Replication]]:
    """Certify the runs at 0 %, and weigh other routings. Where more seeds would decide, they start at `add_from`."""
    selfish = by_rate(runs)[0]
    # A link table brings no routes, and the roads built from it tie each trip to its first link.
    routings = OTHER_ROUTINGS if arms.is_whole_study and not arms.plans[0].world.from_table else ()
    certificate, others = certifier.certify(selfish), {}
    with arms.command.timekeeper.if_time_allows("the scenario's own routes and SUMO's rerouting, beside the baseline"):
        others = {name: _other_routing(arms.executor, selfish, name) for name in routings}
    baseline = Baseline(certificate, others=list(others.values()))
    tested = replace(tested, selfish=baseline, other_routings=others)
    if add_from and certificate.holds and arms.are_undecided(tested, runs, baseline.slack_percent(arms.quantity)):
        runs = runs + arms.drive(add_from, DECIDING_SEEDS, "Adding seeds")
        certificate = certifier.certify(by_rate(runs)[0], certificate.scouting)
    return replace(tested, selfish=replace(baseline, certificate=certifier.covering_export(certificate))), runs


def _with_unadapted_baseline(
    arms: _Arms, certifier: Certifier, tested: Validation, runs: list[Replication], add_from: int | None
) -> tuple[Validation, list[Replication]]:
    """The same for humans who do not adapt: their regret is only measured, and the CAVs are also driven selfishly."""
    if add_from and arms.are_undecided(tested, runs, 0.0):
        runs = runs + arms.drive(add_from, DECIDING_SEEDS, "Adding seeds")
    tested = replace(tested, selfish=Baseline(certifier.certify(by_rate(runs)[0], scouting=False)))
    with arms.command.timekeeper.if_time_allows(UNCOORDINATED):
        tested = replace(tested, selfish_cavs=_selfish_cavs(arms.command, arms.executor, arms.divide(runs)[0]))
    return tested, runs


def _judged(arms: _Arms, certifier: Certifier, arm: Validation) -> Validation:
    """One arm, with the further runs that its verdicts wait for."""
    settings, arm = arms.command.scenario.settings, replace(arm, microscopic=())
    with arms.command.timekeeper.if_time_allows("the check in the microscopic model"):
        if settings.meso and not arms.plans[0].world.from_table:
            arm = replace(arm, microscopic=_microscopic_pair(arms.command, arms.executor, arm.runs))
    if not settings.humans_adapt:
        return arm
    return _with_doubts_settled(arm, certifier)


def _other_routing(executor: Executor, selfish: Sequence[Replication], routing: str) -> Certificate:
    seeded, stage = [(run.plan, run.seed) for run in selfish], f"Driving the {routing} routes"
    # Seeds that the user asked for are for the table as well.
    stated = selfish[0].plan.scenario.settings
    first = len(seeded) if stated.seeds or stated.precision else FIRST_OTHER_SEEDS
    runs = replicate(executor, seeded[:first], stage, routing=routing)
    found = Certificate.of(Regret(runs), HUMAN)
    if len(runs) == len(seeded) or found.regret > FAR_FROM_EQUILIBRIUM:
        return found
    return Certificate.of(Regret(runs + replicate(executor, seeded[first:], stage, routing=routing)), HUMAN)


def _more_seeds_would_decide(tested: Validation, slack_percent: float, quantity: str) -> bool:
    """Whether some rate has a likely saving for everyone that only chance keeps from being confirmed.

    Where vehicles are few, runs are cheap, and it is enough that the interval leaves such a saving open.
    """
    are_cheap = has_few_vehicles(tested.runs[0].plan)

    def is_likely(row: Mapping[str, Any]) -> bool:
        least = slack_percent, row[f"{quantity}_saving_margin_percent"] / 2, row["unended_points"]
        hoped = row[f"{quantity}_saving_percent"] + are_cheap * row[f"{quantity}_joint_margin_percent"]
        return bool(hoped > max(least))

    undecided = (row for row in tested.effects if row["class"] == ALL and row[f"{quantity}_verdict"] == NO_EFFECT)
    return any(map(is_likely, undecided))


def _with_doubts_settled(tested: Validation, certifier: Certifier) -> Validation:
    """Certify the humans at each rate, and let the baselines' drivers switch. Only a saving at stake costs runs."""

    def at_stake(rows: Sequence[Mapping[str, Any]]) -> set[float]:
        """The rates with a verdict that waits only for these runs."""
        return {row["penetration"] for row in rows if {HUMANS_UNCERTIFIED, UNSETTLED} & set(map(str, row.values()))}

    rates = at_stake([*tested.effects, *tested.coordination])
    humans, keeper = {}, certifier.executor.timekeeper
    for rate, runs in by_rate(tested.runs).items():
        if rate > 0 and HUMAN in runs[0].members():
            if keeper.can_close_with(1):
                humans[rate] = certifier.certify(runs, scouting=rate in rates)
            else:
                keeper.skip("the humans' regret among CAVs")
    tested, everyone = replace(tested, humans=humans), replace(certifier, class_name=ALL)
    between = {
        rate: everyone.switching(selfish_baseline) if rate in at_stake(tested.coordination) else selfish_baseline
        for rate, selfish_baseline in tested.uncoordinated.items()
    }
    if tested.selfish is not None and rates:
        tested = replace(tested, selfish=certifier.switching(tested.selfish))
    return replace(tested, uncoordinated=between)


def _uncoordinated(command: Command, executor: Executor, runs: Sequence[Replication]) -> dict[float, Baseline]:
    """Each run again with its CAVs routed selfishly, if being a CAV then still makes a difference."""
    scenario = command.scenario
    if not (scenario.cav_attributes or scenario.network.first_cav_mode):
        return {}
    certifier = Certifier(executor, class_name=ALL)
    return {
        rate: Baseline(certifier.certify(rate_runs))
        for rate, rate_runs in _selfish_cavs(command, executor, runs).items()
    }


def _selfish_cavs(command: Command, executor: Executor, runs: Sequence[Replication]) -> dict[float, list[Replication]]:
    """By rate, the runs that have CAVs again, with each CAV on the route that the model finds quickest for it."""
    scenario = command.scenario
    fleets = [replace(fleet, objective=SELFISH) for fleet in scenario.fleets]
    selfish = scenario.replace(fleets=fleets, settings=scenario.settings.without("strategy", "max_detour", "live"))
    groups = {rate: rate_runs for rate, rate_runs in by_rate(runs).items() if rate > 0}
    plans = {rate: command.planner.plan(selfish, rate, rate_runs[0].plan) for rate, rate_runs in groups.items()}
    seeded = [(plans[rate], run.seed) for rate, rate_runs in groups.items() for run in rate_runs]
    return by_rate(replicate(executor, seeded, "Driving the CAVs uncoordinated")) if seeded else {}


def _microscopic_pair(command: Command, executor: Executor, runs: Sequence[Replication]) -> list[Replication]:
    """The first seed at 0 % and at the rate with the largest saving, in the microscopic model."""
    groups = by_rate(runs)
    if 0 not in groups or len(groups) < 2:
        return []
    best = max(list(groups)[1:], key=lambda rate: sum(savings(paired(groups[0], groups[rate]), ALL, "time")))
    scenario = command.scenario.with_settings(meso=False)
    seeded = [(replace(run.plan, scenario=scenario), run.seed) for run in (groups[0][0], groups[best][0])]
    return replicate(executor, seeded, "Checking in the microscopic model")
