"""What the commands return: results with tidy tables, a plot, and a method that writes them."""

import base64
import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simroute.model.options.checks import parse_rates
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.report import figures
from simroute.report.alternatives import alternative_panels
from simroute.report.outputs import output_files
from simroute.report.page import PANEL_INCHES
from simroute.report.plan_tables import links_table, routes_table, schedule_table
from simroute.report.report_data import map_data
from simroute.report.results_folder import write_results
from simroute.report.study_tables import StudyTables
from simroute.runs.run_folder import Files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SWEEP_RATES = parse_rates("0:1:0.1")


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return these axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


class CommandResult(ABC):
    """What the result of every command has: a summary, the warnings, and files to write."""

    def __init__(self, scenario: Scenario, warnings: list[str], summary: Callable[[], dict[str, Any]]) -> None:
        self._scenario, self._warnings, self._summary = scenario, warnings, summary

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._summary()  # only when asked for, since it may take another solve

    @property
    def warnings(self) -> list[str]:
        """All warnings, from loading the scenario on."""
        return list(self._warnings)

    def write(self, out: PathLike) -> Path:
        """Write the command's files and its report to a folder, as its ``out`` would have.

        Parameters
        ----------
        out
            The folder to write to.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        ```python
        folder = simroute.sweep("braess").write("results")
        ```
        """
        return write_results(out, self._scenario, self._files(Path(out)), self.summary)

    @abstractmethod
    def _files(self, folder: Path) -> Files:
        """Return the contents of the files by name, apart from the summary and the report."""


class Result(CommandResult):
    """The tables and methods that the planning commands' results share. Times are seconds, flows veh/h, fuel grams."""

    def __init__(self, study: StudyTables, files: Files | None = None) -> None:
        super().__init__(study.scenario, study.warnings, lambda: study.summary)
        self._study, self._further_files = study, files or {}

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was solved. After a calibration this is the calibrated one, ready for any rates."""
        if self._study.calibrated is None:
            return self._scenario
        of_this_command = ("penetration", "seeds", "calibrate_at", "model", "precision", "time_limit")
        return self._scenario.replace(settings=self._scenario.settings.without(*of_this_command))

    @property
    def table(self) -> pd.DataFrame:
        """The main table, with a row per rate and class, as in sweep.csv."""
        return self._study.sweep

    @property
    def converged(self) -> bool:
        """Whether every class reached the gap, and kept to any cap on detours, at every rate."""
        return self._study.converged

    @property
    def solve_seconds(self) -> float:
        """Wall time in the solver for the equilibria asked for."""
        return sum(plan.solve_seconds for plan in self._study.plans)

    @property
    def convergence(self) -> pd.DataFrame:
        """Each class's gap and mean time by iteration."""
        return self._study.convergence

    @cached_property
    def solutions(self) -> dict[float, "Solution"]:
        """The equilibrium at each rate."""
        found = self._study
        return {
            s.penetration: Solution(StudyTables("solve", s.scenario, found.planner, [s], warnings=found.warnings))
            for s in self._solved()
        }

    def _solved(self) -> Sequence[Plan]:
        return self._study.plans

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "time") -> "Axes":
        """Plot a quantity against penetration: the prediction as lines, and SUMO's results as points with intervals.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        quantity
            ``time`` or ``fuel``. A leader also has ``strategies``, and a fleet with a cap on detours has ``cap``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        ```python
        simroute.sweep("braess").plot(quantity="time").figure.savefig("time.png")
        ```
        """
        found = self._study
        if draw := alternative_panels(found.sweep).get(quantity):
            return draw(axes_or_new(ax))
        return figures.penetration(axes_or_new(ax), found.sweep, found.effects if found.runs else None, quantity)

    def _files(self, folder: Path) -> Files:
        return {**self._further_files, **output_files(self._study, folder)}

    def __repr__(self) -> str:
        table = self.table.iloc[:, :9].to_string(index=False, max_rows=60)
        return f"{type(self).__name__} of {self.scenario.name}\n{table}"

    def _repr_html_(self) -> str:
        from matplotlib.figure import Figure

        figure, picture = Figure(PANEL_INCHES, layout="constrained"), io.BytesIO()
        self.plot(figure.subplots())
        figure.savefig(picture, format="png")
        table = self.table.to_html(index=False, na_rep="", max_rows=60, float_format="{:.5g}".format)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        return f'{table}<img alt="The main figure of this {type(self).__name__.lower()}" src="{source}">'


class Solution(Result):
    """The result of `solve` or `export`: the plan at one penetration rate.

    Examples
    --------
    >>> import simroute
    >>> solution = simroute.solve("braess", penetration=0)
    >>> float(solution.classes.loc["all", "mean_time_s"].round()), round(solution.price_of_anarchy, 3)
    (4800.0, 1.237)
    """

    @property
    def penetration(self) -> float:
        """The share of CAVs."""
        return self._study.plans[0].penetration

    @property
    def classes(self) -> pd.DataFrame:
        """Means, gaps, savings against 0 % and detours, indexed by class."""
        return self.table.drop(columns=["objective", "penetration"]).set_index("class")

    @cached_property
    def links(self) -> pd.DataFrame:
        """Each link's flows and times, in input order, as in links.csv."""
        return links_table(self._study.plans[0])

    @cached_property
    def routes(self) -> pd.DataFrame:
        """The routes in use with their probabilities, as in routes.csv."""
        return routes_table(self._study.plans[0])

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """The routes by departure time, as in schedule.csv. A static plan has none."""
        return schedule_table(self._study.plans[0])

    @property
    def price_of_anarchy(self) -> float:
        """Total time, with any tolls, under selfish routing over the least possible. Both may use all routes."""
        return self._study.price_of_anarchy

    @property
    def tolerance(self) -> float:
        """The relative accuracy claimed for the class means: the square root of the gap."""
        return self._study.plans[0].convergence.tolerance

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "load") -> "Axes":
        """Plot the network's load, or the solver's progress.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        quantity
            The network coloured by ``load``, the solver's ``convergence``, or its ``iterates``' mean times.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        ```python
        simroute.solve("sioux-falls").plot(quantity="load").figure.savefig("load.png")
        ```
        """
        figures.require(quantity, ("load", "convergence", "iterates"))
        if quantity != "load":
            column = "relative_gap" if quantity == "convergence" else "mean_time_s"
            return figures.convergence(axes_or_new(ax), self.convergence, column)
        return figures.load_map(axes_or_new(ax), map_data(self._study.plans, *self._study.comparisons.values()))


class Sweep(Result):
    """The result of `sweep`: the plans at several penetration rates.

    Examples
    --------
    >>> import simroute
    >>> result = simroute.sweep("braess", penetration="0:1:0.5")
    >>> result.converged, list(result.solutions)
    (True, [0.0, 0.5, 1.0])
    """


class Simulation(Result):
    """The result of `simulate`: the plans, and what SUMO measured when it drove them.

    Examples
    --------
    ```python
    result = simroute.simulate("braess-roads", penetration=[0, 0.5], seeds=5)
    print(result.validation)
    result.plot(quantity="time")
    ```
    """

    @property
    def table(self) -> pd.DataFrame:
        """A row per rate and class, over all seeds, with intervals and verdicts, as in effects.csv."""
        return self._study.effects

    @property
    def sweep(self) -> pd.DataFrame:
        """The predictions, as in sweep.csv."""
        return self._study.sweep

    @property
    def validation(self) -> pd.DataFrame:
        """A row per rate, seed and class, as in validation.csv."""
        return self._study.validation

    @property
    def accounts(self) -> pd.DataFrame:
        """How all trips ended, the background's too, as in accounts.csv."""
        return self._study.accounts

    @property
    def vehicles(self) -> pd.DataFrame:
        """A row per vehicle and run."""
        return self._study.vehicles


class Calibration(Result):
    """The result of `calibrate`: the fitted model, and how well it agrees with the measurements.

    `scenario` has the fit, and `solutions` plans the rest of ``0:1:0.1`` when it is first used.

    Examples
    --------
    ```python
    calibration = simroute.calibrate("braess-roads")
    calibration.plot(quantity="links")
    simroute.sweep(calibration.scenario)
    ```
    """

    def _solved(self) -> Sequence[Plan]:
        found, plans = self._study, list[Plan]()
        if found.command != "calibrate":
            return found.plans
        planned = {plan.penetration: plan for plan in found.plans}
        for rate in sorted({*planned, *SWEEP_RATES}):
            plans.append(planned.get(rate) or found.planner.plan(found.scenario, rate, plans[-1] if plans else None))
        return plans

    @property
    def table(self) -> pd.DataFrame:
        """A row per SUMO run, as in calibration.csv; or per observation, where the user gave them."""
        return self._study.calibration if len(self._study.calibration) else self.links

    @property
    def links(self) -> pd.DataFrame:
        """The predicted and the observed times, link by link."""
        return self._study.calibration_links

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "rounds") -> "Axes":
        """Plot how well the model fits.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        quantity
            The error by ``rounds``, or predicted against observed times of the ``links``. A fit to observations has no
            rounds, and always shows its links.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        ```python
        simroute.calibrate("braess-roads").plot(quantity="links").figure.savefig("links.png")
        ```
        """
        figures.require(quantity, ("rounds", "links"))
        if quantity == "rounds" and len(self._study.calibration):
            return figures.calibration_rounds(axes_or_new(ax), self.table)
        return figures.link_times(axes_or_new(ax), self.links)


class Study(Simulation):
    """The result of `run`: a calibration, a sweep and its validation in SUMO.

    Examples
    --------
    ```python
    study = simroute.run("braess-roads")
    print(study.table, study.calibration.table)
    study.write("study")
    ```
    """

    @property
    def baselines(self) -> pd.DataFrame:
        """The trips with no CAVs on their given routes, with SUMO's rerouting, and in equilibrium: baselines.csv."""
        return self._study.baselines

    @property
    def coordination(self) -> pd.DataFrame:
        """The saving from how CAVs differ from other cars, and that from their routes, as in coordination.csv."""
        return self._study.coordination

    @property
    def groups(self) -> pd.DataFrame:
        """At the rate that saves most: time, distance, fuel and CO2 by type, departure and zone, as in groups.csv."""
        return self._study.changes.groups if self._study.changes else pd.DataFrame()

    @property
    def trips(self) -> pd.DataFrame:
        """At that rate: each trip's mean time without and with CAVs, as in trips.csv."""
        return self._study.changes.trips if self._study.changes else pd.DataFrame()

    @property
    def links(self) -> pd.DataFrame:
        """At that rate: each road's flow, time and delay without and with CAVs, as in links.csv."""
        return self._study.changes.links if self._study.changes else pd.DataFrame()

    @property
    def calibration(self) -> Calibration:
        """The calibration on its own."""
        return Calibration(self._study)
