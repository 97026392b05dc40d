"""The fit-demand command, which scales a scenario's demand until its equilibrium matches traffic counts."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from simroute.api.assign import FEWEST_SEEDS, judged_routes
from simroute.api.command import also_reading, as_command, as_scenario, driving_own_routes
from simroute.api.results import CommandResult, axes_or_new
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
from simroute.report.assignment import AssignmentTables, SearchRecord, fit_sentences
from simroute.report.count_tables import (
    COUNTS,
    FITTED_SCENARIO,
    FITTED_TABLE,
    MATRIX,
    CountTables,
    demand_summary,
    matrix_table,
)
from simroute.report.drawn_roads import busiest_roads, framed, road_lines
from simroute.report.figures import require
from simroute.report.outputs import fitted_table_files
from simroute.report.plan_tables import links_table
from simroute.report.report_data import data_file
from simroute.report.results_folder import holding
from simroute.report.road_tables import csv_text, road_files
from simroute.report.study_tables import summary_head
from simroute.runs.run_folder import Files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COMMAND = "fit-demand"


class FittedDemand(CommandResult):
    """The result of `fit_demand`: a demand whose user equilibrium matches the counts, as far as it can.

    Attributes
    ----------
    scenario : Scenario
        The scenario with the fitted demand, for any other command. SUMO's vehicles have their equilibrium routes.
    counts : pandas.DataFrame
        A row per count, as in counts.csv.
    matrix : pandas.DataFrame
        A row per pair, with its prior and its fitted trips, as in matrix.csv.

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
        summary = summary | {"command": COMMAND, "counts": counts.summary}
        super().__init__(scenario, summary["warnings"], lambda: summary)
        self.scenario, self.counts, self.matrix, self._scenario_files = scenario, counts.table, matrix, files

    @property
    def in_equilibrium(self) -> bool | None:
        """Whether the routes are certified as a user equilibrium, or for a link table have reached their gap."""
        found: bool | None = self.summary.get("baseline", {}).get("in_equilibrium", self.summary.get("converged"))
        return found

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

        Examples
        --------
        ```python
        simroute.fit_demand("town.sumocfg", counts="counts.csv").plot().figure.savefig("counts.png")
        ```
        """
        require(quantity, ("counts", "matrix", "lengths"))
        if quantity == "counts":
            return count_figures.count_scatter(axes_or_new(ax), self.counts)
        draw = count_figures.matrix_scatter if quantity == "matrix" else count_figures.trip_lengths
        return draw(axes_or_new(ax), self.matrix)

    def _files(self, folder: Path) -> Files:
        return {**self._scenario_files(folder), COUNTS: csv_text(self.counts), MATRIX: csv_text(self.matrix)}

    def __repr__(self) -> str:
        return "\n".join(fit_sentences(self.summary, self.counts))


@as_command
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
    given = also_reading(as_scenario(scenario), [*paths_of(counts), *paths_of(check_counts)])
    with collect_warnings(given.warnings) as warnings:
        stated = given.with_settings(**settings)
        sets = [read_counts(counts, stated), *([read_counts(check_counts, stated)] if check_counts else [])]
    fit = _fit_link_table if given.world is None or given.world.from_table else _fit_in_sumo
    return fit(given.replace(warnings=warnings), sets[0], Counts.joined(sets), out, progress, settings)


def _fit_in_sumo(
    scenario: Scenario, to_fit: Counts, counts: Counts, out: PathLike | None, progress: Progress, settings: Options
) -> FittedDemand:
    """Fit the vehicles of a SUMO scenario. `counts` are those `to_fit`, followed by those that only judge."""
    with driving_own_routes(COMMAND, scenario, out, progress, settings) as driving:
        given, keeper = driving.scenario, driving.executor.timekeeper
        seed, iterations = given.settings.seed, iterations_of(given.settings)
        driver = Driver(driving.executor, calibration_seed(seed, 0), seed, stage="Fitting the demand and its routes")
        keeper.expect(min(USUAL_RUNS, 2 * iterations + 1) + FEWEST_SEEDS)
        goal, ending = FittedEquilibrium(given, to_fit, driver, iterations), "its time was up"
        with keeper.if_time_allows(SEEKING):
            ending = goal.seek()
        best, (found, pilot) = goal.best, judged_routes(goal.equilibrium)
        warn_about(found.runs)
        progress("Judging the fit", 0.0)
        outcome = FitOutcome.in_sumo(goal, to_fit, found.runs)
        fitted = with_own_routes(best.plan.scenario, edges_by_vehicle(best.plan.world, planned_routes(best.runs[0])))
        fitted = fitted.replace(settings=fitted.settings.without("time_limit"))
        candidates, has_settled = [*goal.earlier, *goal.equilibrium.candidates], bool(goal.equilibrium.settled)
        search = SearchRecord(goal.own, candidates, best, has_settled, ending, keeper.summary())
        tables = AssignmentTables(found, driving.warnings, fitted, search, pilot=pilot)
        traffic = simulated_counts(counts, [goal.own]), simulated_counts(counts, found.runs)
        counted, matrix, demand = _evidence(given, outcome, counts, *traffic, unit="trips")
        summary = tables.summary | {"demand": demand, "scenario": tables.summary["scenario"] | {"source": given.source}}
        result = FittedDemand(
            fitted, counted, matrix, summary, lambda folder: assigned_files(best.plan) | tables.files(folder)
        )
        if out is not None:
            result.write(out)
    return result


def _fit_link_table(
    scenario: Scenario, to_fit: Counts, counts: Counts, out: PathLike | None, progress: Progress, settings: Options
) -> FittedDemand:
    """Fit the matrix of a link table, on the static solver."""
    given = scenario.with_settings(**settings)
    if given.human_flows is not None:
        raise InputError(f"{given.name}: its humans are counted flows, so it has no demand of theirs to fit")
    with holding(out, COMMAND, given, [FITTED_TABLE, FITTED_SCENARIO]), collect_warnings(given.warnings) as warnings:
        found = fit_matrix(given, to_fit, iterations_of(given.settings), progress)
        plan, fitted, network = found.plan, found.plan.scenario, given.network
        load = to_fit.counted / to_fit.hours / network.curves.capacity[to_fit.link]
        if overloaded := dict.fromkeys(network.link_ids[link] for link in to_fit.link[load > 1]):
            warn(
                f"The counts on {listing(overloaded)} are up to {load.max():.1f} times their links' capacity. The "
                "static model lets any flow pass, but a road could not carry that many."
            )
        traffic = static_counts(counts, found.before), static_counts(counts, plan)
        counted, matrix, demand = _evidence(given, FitOutcome.static(found, to_fit), counts, *traffic, unit="veh/h")
        summary = summary_head(COMMAND, fitted.replace(source=given.source))
        summary |= {"settings": asdict(given.settings), "converged": plan.convergence.converged, "sumo_runs": 0}
        summary |= {"relative_gap": max(plan.convergence.gaps.values()), "demand": demand, "warnings": warnings}
        files = road_files(fitted, links_table(plan))
        drawn = busiest_roads(network, plan.total_flow)
        files |= data_file({"map": framed(road_lines((fitted, drawn)), plan.total_flow[drawn] > 0)})
        result = FittedDemand(
            fitted, counted, matrix, summary, lambda folder: files | fitted_table_files(fitted, given, folder)
        )
        if out is not None:
            result.write(out)
    return result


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
