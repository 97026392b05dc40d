"""Equilibrium routes for a SUMO scenario's own vehicles."""

from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Unpack

import pandas as pd

from simroute.api.audit import Audit, driving_own_routes
from simroute.api.command import as_scenario, listing_settings
from simroute.calibration.loop import SETTLING, fitted_to_settled, settling_runs_left
from simroute.evidence.accounts import warn_about
from simroute.evidence.certificate import Certificate
from simroute.importing.fit_record import with_record
from simroute.microsim.exporting import assigned_files
from simroute.model.basics.seeds import calibration_seed, nth_seed
from simroute.model.observed.replication import Replication
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.routing.detours import Detour
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.notes import Progress, no_progress, warn
from simroute.report.assignment import AssignmentTables, assignment_sentences, best_so_far
from simroute.report.results_folder import write_results
from simroute.runs.executors import Executor
from simroute.runs.replications import replicate
from simroute.runs.timekeeper import counting_from_now
from simroute.settling.certifying import CERTIFYING, Certifier, unfinished
from simroute.settling.loop import CERTIFIED, ROUNDS_PER_REFIT, Settling
from simroute.settling.plans import own_routes

# The model's fit takes about as long as this many steps.
FIT_STRETCHES = 3
# The fewest that a certificate takes.
JUDGING_SEEDS = 2
# How many sets of routes may be put to fresh seeds. Each is one more chance for a false certificate.
MOST_JUDGED = 3


class Assignment(Audit):
    """Routes that drivers have settled on, and their audit. Times are seconds."""

    def __init__(self, found: AssignmentTables) -> None:
        super().__init__(found)
        self._assigned = found

    @property
    def rounds(self) -> pd.DataFrame:
        """A row for each set of routes that was driven, as in rounds.csv. The first is the scenario's own."""
        return self._assigned.rounds

    @property
    def routes(self) -> dict[str, list[str]]:
        """Each vehicle's edges, by its id."""
        return self._assigned.routes

    @property
    def scenario(self) -> Scenario:
        """The scenario, calibrated to these routes, as in calibrated.toml. A time limit may leave it as it was."""
        return self._assigned.scenario

    def write(self, out: PathLike) -> Path:
        """Write ``scenario.sumocfg`` with all that it needs, the tables and the report to a folder, and return it."""
        files = assigned_files(self._assigned.best.plan) | self._assigned.files(Path(out))
        return write_results(out, self.scenario, files, self.summary)

    def __repr__(self) -> str:
        return "\n".join(assignment_sentences(self.summary))


class _Driver:
    """Drives the one draw of departures that the result will hold, each time on new seeds."""

    def __init__(self, executor: Executor, draw: int) -> None:
        self._executor, self._draw, self._runs = executor, draw, 0
        self.stage = ""

    def __call__(self, plan: Plan, detours: Sequence[Sequence[Detour]]) -> list[Replication]:
        seeded = [(plan, calibration_seed(self._draw, self._runs + number)) for number in range(len(detours))]
        self._runs += len(seeded)
        return replicate(self._executor, seeded, self.stage, detours=detours, scouting=True, draw=self._draw)


def _settled_and_judged(
    settling: Settling, executor: Executor, most_rounds: int, after_round: Callable[[], None]
) -> tuple[Certificate, str]:
    """The certificate of the best routes, and why the steps ended.

    The runs that chose the routes flatter them, so fresh seeds judge them. Where those deny what the others had
    granted, they steer further steps instead.
    """
    keeper, draw = executor.timekeeper, settling.best.plan.scenario.settings.seed
    last_seed, attempts = draw, 0
    while True:
        ending, found, attempts = "its time was up", None, attempts + 1
        with keeper.if_time_allows(SETTLING):
            ending = settling.run(most_rounds, after_round)
        best = settling.best
        with keeper.if_time_allows(CERTIFYING):
            seeded = [(best.plan, nth_seed(last_seed, number + 1)) for number in range(JUDGING_SEEDS)]
            found = Certifier(executor, draw=draw).certify(replicate(executor, seeded, "Certifying", draw=draw))
        found = found or unfinished(best.certificate or settling.certificate_of(best))
        if found.holds is not False or ending != CERTIFIED or attempts == MOST_JUDGED or keeper.missing:
            return found, ending
        settling.go_on_from_best([*found.runs, *found.scouting])
        last_seed = found.runs[-1].seed


@listing_settings
def assign(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Assignment:
    """Find a SUMO scenario's dynamic user equilibrium, with no CAVs. It stops once that is certified and settled.

    ``out/scenario.sumocfg`` then runs in plain sumo. It is written after each round that finds better routes.
    """
    with (
        counting_from_now(),
        driving_own_routes("assign", as_scenario(scenario), None, out, progress, settings) as driving,
    ):
        given, folder, written, rounds = driving.scenario, driving.folder, list[Plan](), count(1)
        executor, seed = driving.executor, given.settings.seed
        drive = _Driver(executor, seed)
        keeper, most = executor.timekeeper, ROUNDS_PER_REFIT * given.settings.rounds
        keeper.closing_stretches = 2  # the last step and the certificate, since the fit may be left out
        keeper.report_s /= 2  # its page has no figures
        keeper.expect(1 + settling_runs_left(start := own_routes(given), 0, most) + JUDGING_SEEDS)
        [own] = replicate(executor, [(start, seed)], "Driving the scenario's own routes")
        settling = Settling([own], drive)

        def keep_best() -> None:
            best = settling.best
            keeper.expect(settling_runs_left(best.plan, len(keeper.keys) - 1, most) + JUDGING_SEEDS)
            drive.stage = f"Round {next(rounds)}. {best_so_far(best)}"
            if folder is not None and best.plan not in written:
                written[:] = [best.plan]
                folder.write_unfinished(assigned_files(best.plan))

        keep_best()
        found, ending = _settled_and_judged(settling, executor, most, keep_best)
        best = settling.best
        warn_about(found.runs)
        settling.close()
        kept = given.replace(settings=given.settings.without("time_limit"))
        if is_fitted := not given.incidents and keeper.can_close_with(FIT_STRETCHES):
            progress("Fitting the model", 0.0)
            kept = with_record(kept, fitted_to_settled(given, best))
        elif given.incidents:
            warn(
                "These drivers know of the incidents, and no plan may. So no calibrated.toml is written: use calibrate."
            )
        else:
            keeper.skip("the model's fit, for calibrated.toml")
        spent, stages, has_settled = keeper.summary(), settling.stages, settling.is_done or best.has_settled
        result = Assignment(
            AssignmentTables(found, driving.warnings, kept, stages, best, has_settled, is_fitted, spent, own, ending)
        )
        if folder is not None:
            result.write(folder.path)
    return result
