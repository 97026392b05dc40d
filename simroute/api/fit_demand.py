"""The fit-demand command, which scales a scenario's demand until its equilibrium matches traffic counts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from simroute.api.assign import FEWEST_SEEDS, judged_routes
from simroute.api.audit import driving_own_routes
from simroute.api.command import also_reading, as_scenario, listing_settings
from simroute.api.results import axes_or_new
from simroute.assignment.driver import Driver
from simroute.assignment.equilibrium import SEEKING
from simroute.assignment.loop import USUAL_RUNS, iterations_of
from simroute.assignment.own_routes import edges_by_vehicle, with_own_routes
from simroute.assignment.plans import planned_routes
from simroute.calibration.demand.in_sumo import FittedEquilibrium
from simroute.calibration.demand.outcome import FitOutcome
from simroute.calibration.demand.static import fit_matrix, static_counts
from simroute.errors import InputError, listing
from simroute.evidence.accounts import warn_about
from simroute.evidence.counts import simulated_counts
from simroute.importing.counts import CountFiles, paths_of, read_counts
from simroute.microsim.exporting import assigned_files
from simroute.model.basics.arrays import Floats
from simroute.model.basics.seeds import calibration_seed
from simroute.model.observed.counts import Counts
from simroute.model.options.declaring import refuse_unused
from simroute.model.options.inputs import PathLike
from simroute.model.scenario import Scenario
from simroute.model.settings import SETTINGS, Options
from simroute.notes import Progress, collect_warnings, no_progress, warn
from simroute.report import counts as count_figures
from simroute.report.assignment import AssignmentTables, fit_sentences
from simroute.report.count_tables import COUNTS, CountTables
from simroute.report.drawn_roads import busiest_roads
from simroute.report.figures import require
from simroute.report.fitted_demand import MATRIX, demand_summary, matrix_table
from simroute.report.outputs import REPORT_DATA, fitted_table_files
from simroute.report.plan_tables import links_table
from simroute.report.results_folder import holding, write_results
from simroute.report.road_tables import csv_text, road_files
from simroute.report.study_tables import summary_head
from simroute.runs.run_folder import Files, json_text
from simroute.runs.timekeeper import counting_from_now

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COMMAND = "fit-demand"


class FittedDemand:
    """The result of `fit_demand`: a demand whose user equilibrium matches the counts, as far as it can.

    Attributes
    ----------
    scenario : Scenario
        The scenario with the fitted demand, for any other command. SUMO's vehicles have their equilibrium routes.
    counts : pandas.DataFrame
        A row per count, as in counts.csv.
    matrix : pandas.DataFrame
        A row per pair, with its prior and its fitted trips, as in matrix.csv.
    summary : dict
        The content of summary.json.

    Examples
    --------
    ```python
    result = simroute.fit_demand("town.sumocfg", counts="counts.csv")
    print(result.summary["counts"]["checked"], result.in_equilibrium)
    simroute.run(result.scenario, penetration=1)
    ```
    """

    def __init__(
        self,
        scenario: Scenario,
        counts: CountTables,
        matrix: pd.DataFrame,
        summary: dict[str, Any],
        files: Callable[[Path], Files],
    ) -> None:
        self.scenario, self.counts, self.matrix, self._files = scenario, counts.table, matrix, files
        self.summary: dict[str, Any] = summary | {"command": COMMAND, "counts": counts.summary}

    @property
    def in_equilibrium(self) -> bool | None:
        """Whether the routes are certified as a user equilibrium, or for a link table have reached their gap."""
        found: bool | None = self.summary.get("baseline", {}).get("in_equilibrium", self.summary.get("converged"))
        return found

    @property
    def warnings(self) -> list[str]:
        """All warnings, from loading the scenario on."""
        return list(self.summary["warnings"])

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "counts") -> "Axes":
        """Plot how the traffic matches the counts, or how the demand changed.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        quantity
            Simulated against counted flows (``counts``), fitted against prior trips (``matrix``), or trip ``lengths``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        require(quantity, ("counts", "matrix", "lengths"))
        if quantity == "counts":
            return count_figures.count_scatter(axes_or_new(ax), self.counts)
        draw = count_figures.matrix_scatter if quantity == "matrix" else count_figures.trip_lengths
        return draw(axes_or_new(ax), self.matrix)

    def write(self, out: PathLike) -> Path:
        """Write the fitted scenario, the tables and the report to a folder.

        Parameters
        ----------
        out
            The folder to write to.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        tables = {COUNTS: csv_text(self.counts), MATRIX: csv_text(self.matrix)}
        return write_results(out, self.scenario, {**self._files(Path(out)), **tables}, self.summary)

    def __repr__(self) -> str:
        return "\n".join(fit_sentences(self.summary, self.counts))


@listing_settings
def fit_demand(
    scenario: Scenario | PathLike,
    *,
    counts: CountFiles,
    check_counts: CountFiles | None = None,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> FittedDemand:
    """Fit a scenario's demand to traffic counts, with its drivers in a user equilibrium.

    Vehicles are copied or dropped, and keep their types and attributes. A link table is fitted on the static solver.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes. Its demand is the prior. A matrix of zeros only lists the pairs.
    counts
        One file or several: SUMO's edgeData, edgeRelation or induction loop output, or a CSV of edge and count, with
        begin and end if it has several periods.
    check_counts
        Counts that only judge the result. Without them, the error on other roads is estimated by cross-validation.
    out
        A folder to write the results to. SUMO runs that are finished there are reused.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    FittedDemand
        The fitted scenario, and how well it matches the counts.

    Examples
    --------
    ```python
    result = simroute.fit_demand("town.sumocfg", counts="counts.csv", out="fitted")
    print(result)
    # Then: sumo -c fitted/scenario.sumocfg
    ```
    """
    refuse_unused(COMMAND, settings, SETTINGS)
    with counting_from_now():
        given = also_reading(as_scenario(scenario), [*paths_of(counts), *paths_of(check_counts)])
        with collect_warnings(given.warnings) as warnings:
            stated = given.with_settings(**settings)
            sets = [read_counts(counts, stated), *([read_counts(check_counts, stated)] if check_counts else [])]
        fitting = _fitting_a_table if given.world is None or given.world.from_table else _fitting_in_sumo
        with fitting(given.replace(warnings=warnings), sets, out, progress, settings) as result:
            if out is not None:
                result.write(out)
    return result


@contextmanager
def _fitting_in_sumo(
    scenario: Scenario, sets: list[Counts], out: PathLike | None, progress: Progress, settings: Options
) -> Iterator[FittedDemand]:
    with driving_own_routes(COMMAND, scenario, None, out, progress, settings) as driving:
        given, keeper, everything = driving.scenario, driving.executor.timekeeper, Counts.joined(sets)
        seed, iterations = given.settings.seed, iterations_of(given.settings)
        driver = Driver(driving.executor, calibration_seed(seed, 0), seed, stage="Fitting the demand and its routes")
        keeper.expect(min(USUAL_RUNS, 2 * iterations + 1) + FEWEST_SEEDS)
        goal, ending = FittedEquilibrium(given, sets[0], driver, iterations), "its time was up"
        with keeper.if_time_allows(SEEKING):
            ending = goal.seek()
        best, (found, pilot) = goal.best, judged_routes(goal.equilibrium)
        warn_about(found.runs)
        progress("Judging the fit", 0.0)
        outcome = FitOutcome.in_sumo(goal, sets[0], found.runs)
        fitted = with_own_routes(best.plan.scenario, edges_by_vehicle(best.plan.world, planned_routes(best.runs[0])))
        fitted = fitted.replace(settings=fitted.settings.without("time_limit"))
        course = [*goal.earlier, *goal.equilibrium.candidates], best, bool(goal.equilibrium.settled), False
        tables = AssignmentTables(
            found, driving.warnings, fitted, *course, keeper.summary(), goal.own, ending, pilot=pilot
        )
        traffic = simulated_counts(everything, [goal.own]), simulated_counts(everything, found.runs)
        counted, matrix, demand = _evidence(given, outcome, everything, *traffic, unit="trips")
        summary = tables.summary | {"demand": demand, "scenario": tables.summary["scenario"] | {"source": given.source}}
        yield FittedDemand(
            fitted, counted, matrix, summary, lambda folder: assigned_files(best.plan) | tables.files(folder)
        )


@contextmanager
def _fitting_a_table(
    scenario: Scenario, sets: list[Counts], out: PathLike | None, progress: Progress, settings: Options
) -> Iterator[FittedDemand]:
    given, everything = scenario.with_settings(**settings), Counts.joined(sets)
    if given.human_flows is not None:
        raise InputError(f"{given.name}: its humans are counted flows, so it has no demand of theirs to fit")
    with holding(out, COMMAND, given), collect_warnings(given.warnings) as warnings:
        found = fit_matrix(given, sets[0], iterations_of(given.settings), progress)
        plan, network = found.plan, given.network
        load = sets[0].counted / sets[0].hours / network.curves.capacity[sets[0].link]
        if overloaded := dict.fromkeys(network.link_ids[link] for link in sets[0].link[load > 1]):
            warn(
                f"The counts on {listing(overloaded)} are up to {load.max():.1f} times their links' capacity. The "
                "static model lets any flow pass, but a road could not carry that many."
            )
        traffic = static_counts(everything, found.before), static_counts(everything, plan)
        counted, matrix, demand = _evidence(
            given, FitOutcome.static(found, sets[0]), everything, *traffic, unit="veh/h"
        )
        summary = summary_head(COMMAND, plan.scenario.replace(source=given.source))
        summary |= {"settings": asdict(given.settings), "converged": plan.convergence.converged, "sumo_runs": 0}
        summary |= {"relative_gap": max(plan.convergence.gaps.values()), "demand": demand, "warnings": warnings}
        files = road_files(plan.scenario, links_table(plan))
        files[REPORT_DATA] = json_text({"map": busiest_roads(plan.scenario, plan.total_flow)}, indent=None)
        yield FittedDemand(
            plan.scenario,
            counted,
            matrix,
            summary,
            lambda folder: files | fitted_table_files(plan.scenario, given, folder),
        )


def _evidence(
    given: Scenario, outcome: FitOutcome, counts: Counts, before: Floats, simulated: Floats, *, unit: str
) -> tuple[CountTables, pd.DataFrame, dict[str, Any]]:
    """Return the tables of the counts and of the matrix, and the summary of the demand. Fitted counts come first."""
    is_fitted, has_prior = np.arange(len(counts)) < len(outcome.diagnosis.counts), given.demand.is_known
    counted = CountTables(given, counts, before * has_prior, simulated, is_fitted, reasons=outcome.diagnosis.reasons())
    if is_fitted.all():
        counted = replace(counted, cross_validated=outcome.cross_validated())
    matrix = matrix_table(outcome.cells)
    demand = demand_summary(matrix, unit, has_prior=has_prior)
    return counted, matrix.assign(prior=matrix["prior"] * has_prior), demand
