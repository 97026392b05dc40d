"""User-equilibrium routes for a SUMO scenario's own vehicles."""

from pathlib import Path
from typing import Unpack

import pandas as pd

from simroute.api.audit import Audit, held_against
from simroute.api.command import also_reading, as_command, as_scenario, driving_own_routes
from simroute.assignment.candidates import Candidate
from simroute.assignment.certifying import CERTIFYING, Certifier, unfinished
from simroute.assignment.driver import Driver
from simroute.assignment.equilibrium import SEEKING, Equilibrium
from simroute.assignment.loop import USUAL_RUNS, iterations_of
from simroute.evidence.accounts import warn_about
from simroute.evidence.certificate import MOST_SEEDS, Certificate
from simroute.evidence.statistics import Estimate, Pilot
from simroute.importing.counts import CountFiles, paths_of, read_counts
from simroute.importing.fit_record import with_record
from simroute.microsim.exporting import assigned_files
from simroute.model.basics.seeds import calibration_seed
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.notes import Progress, no_progress, warn
from simroute.report.assignment import AssignmentTables, SearchRecord, best_so_far
from simroute.runs.run_folder import Files

# The model's fit takes about as long as this many steps.
FIT_STRETCHES = 3
# The mean trip rests on at least so many seeds, and on enough for a margin of this share, as far as `MOST_SEEDS` go.
FEWEST_SEEDS, MEAN_PRECISION = 3, 0.05


class Assignment(Audit):
    """The result of `assign`: the best routes found for a user equilibrium, and their audit. Times are seconds.

    Examples
    --------
    ```python
    result = simroute.assign("town.sumocfg")
    print(result.in_equilibrium, result.rounds)
    result.write("assigned")
    ```
    """

    _found: AssignmentTables

    def __init__(self, found: AssignmentTables) -> None:
        super().__init__(found)
        self._scenario = found.scenario

    @property
    def rounds(self) -> pd.DataFrame:
        """A row for each set of routes that was driven, as in rounds.csv. The first is the scenario's own."""
        return self._found.rounds

    @property
    def routes(self) -> dict[str, list[str]]:
        """Each vehicle's route as a list of edges, by the vehicle's id."""
        return self._found.routes

    @property
    def scenario(self) -> Scenario:
        """The scenario, calibrated to these routes, as in calibrated.toml. A time limit may leave it as it was."""
        return self._scenario

    def _files(self, folder: Path) -> Files:
        return assigned_files(self._found.search.best.plan) | self._found.files(folder)


def judged_routes(goal: Equilibrium) -> tuple[Certificate, Pilot | None]:
    """Certify the best routes, on enough seeds that did not choose them to state their mean trip time too."""
    best, driver, pilot = goal.best, goal.trials.driver, None
    keeper, certifier = driver.executor.timekeeper, Certifier(driver, timing=goal.trials.timing)
    with keeper.if_time_allows(CERTIFYING):
        if best.certificate is None:
            goal.certify(best)
    if (found := best.certificate) is None:
        return unfinished(certifier.judge(best.runs)), pilot
    runs = list(found.runs)
    with keeper.if_time_allows("some of the seeds"):
        runs += driver.on_new_seeds(best.plan, FEWEST_SEEDS - len(runs))
        pilot = Pilot(len(runs), MOST_SEEDS)
        time_s = Estimate.of([run.simulated_time_s for run in runs], pilot)
        needed = 0 if found.is_void else min(time_s.samples_for(MEAN_PRECISION * time_s.mean), MOST_SEEDS)
        runs += driver.on_new_seeds(best.plan, needed - len(runs))
    return certifier.certify(runs, found.probing) if len(runs) > len(found.runs) else found, pilot


@as_command
def assign(
    scenario: Scenario | PathLike,
    *,
    counts: CountFiles | None = None,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Assignment:
    """Find a SUMO scenario's dynamic user equilibrium, with no CAVs.

    It stops once the routes are certified and selfish changes no longer lower the mean trip time, or else at the limit
    on iterations or time, or when the search makes no progress.

    Parameters
    ----------
    scenario
        A SUMO scenario, as a `Scenario` or anything that `load` takes. A link table is refused.
    counts
        Traffic counts to hold the routes against, as `fit_demand` takes them. They change nothing.
    out
        A folder to write the results to. SUMO runs that are finished there are reused.
        ``out/scenario.sumocfg`` runs in plain sumo, and is written after each iteration that finds better routes.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Assignment
        The best routes found, and whether they are certified.

    Examples
    --------
    ```python
    result = simroute.assign("town.sumocfg", out="assigned", time_limit="30min")
    print(result)
    # Then: sumo -c assigned/scenario.sumocfg
    ```
    """
    loaded = also_reading(as_scenario(scenario), paths_of(counts))
    with driving_own_routes("assign", loaded, out, progress, settings, has_counts=bool(counts)) as driving:
        given, folder, keeper = driving.scenario, driving.folder, driving.executor.timekeeper
        counted = read_counts(counts, given) if counts else None
        seed, iterations, written = given.settings.seed, iterations_of(given.settings), list[Plan]()
        # Every run has the one draw of random departures that the result will hold.
        driver = Driver(driving.executor, calibration_seed(seed, 0), seed, stage="Driving the scenario's own routes")
        keeper.closing_stretches = 2  # the last step and the certificate, since the fit may be left out
        keeper.report_s /= 2  # its page has no figures
        keeper.expect(usual := min(USUAL_RUNS, 2 * iterations + 1 + FEWEST_SEEDS))
        goal = Equilibrium.from_own_routes(driver, given, seed)
        [own] = driver.runs

        def keep_best(_: Candidate) -> None:
            keeper.expect(max(usual - len(keeper.keys), FEWEST_SEEDS))
            driver.stage = f"Iteration {len(goal.candidates)}. {best_so_far(goal.best)}"
            if folder is not None and goal.best.plan not in written:
                written[:] = [goal.best.plan]
                folder.write_unfinished(assigned_files(goal.best.plan))

        goal.trials.on_change, ending = keep_best, "its time was up"
        keep_best(goal.best)
        with keeper.if_time_allows(SEEKING):
            ending = goal.seek(iterations)
        best, (found, pilot) = goal.best, judged_routes(goal)
        warn_about(found.runs)
        kept = given.replace(settings=given.settings.without("time_limit"))
        if is_fitted := not given.incidents and keeper.can_close_with(FIT_STRETCHES):
            from simroute.calibration.dynamic.fit import QueueModelFit

            progress("Fitting the model", 0.0)
            kept = with_record(kept, QueueModelFit(given, driver).keeping({0.0: best}))
        elif given.incidents:
            warn(
                "These drivers know of the incidents, and no plan may. So no calibrated.toml is written: use calibrate."
            )
        else:
            keeper.skip("the model's fit, for calibrated.toml")
        search = SearchRecord(own, goal.candidates, best, bool(goal.settled), ending, keeper.summary())
        checked = held_against(counted, [own], found.runs)
        result = Assignment(
            AssignmentTables(found, driving.warnings, kept, search, is_fitted, pilot=pilot, counts=checked)
        )
        if folder is not None:
            result.write(folder.path)
    return result
