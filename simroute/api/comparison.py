"""The result of `compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simroute.api.results import axes_or_new
from simroute.model.options.inputs import PathLike
from simroute.report.change_tables import ChangeTables
from simroute.report.changes import comparison_sentences, trip_scatter, verdict_sentence
from simroute.report.figures import require
from simroute.report.maps import difference_map
from simroute.report.outputs import REPORT_DATA
from simroute.report.results_folder import write_results
from simroute.report.road_tables import csv_text
from simroute.runs.run_folder import Files, json_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison:
    """The result of `compare`: the verdict on a change, and who wins and loses. Differences are after less before.

    Attributes
    ----------
    before, after : Scenario
        The two scenarios.
    summary : dict
        The content of summary.json. The verdict is under ``difference``.

    Examples
    --------
    ```python
    result = simroute.compare("braess-roads", close="shortcut")
    print(result.verdict, result.groups)
    result.plot(quantity="flow")
    ```
    """

    def __init__(self, tables: ChangeTables, summary: dict[str, Any], sides: Files) -> None:
        self._tables, self.summary, self._sides = tables, summary, sides
        self.before, self.after = (run.plan.scenario for run in tables.changes.pairs[0])

    @property
    def verdict(self) -> str:
        """``quicker``, ``slower``, ``no effect shown``, or the reason why none of these can be given."""
        return str(self.summary["difference"]["verdict"])

    @property
    def trips(self) -> pd.DataFrame:
        """A row per trip, with its mean time on both sides and whether it changed beyond noise, as in trips.csv."""
        return self._tables.trips

    @property
    def groups(self) -> pd.DataFrame:
        """Time, distance, fuel and CO2 for everyone, and by type, departure and district, as in groups.csv."""
        return self._tables.groups

    @property
    def links(self) -> pd.DataFrame:
        """A row per road, with the flow, time and delay that SUMO measured on both sides, as in links.csv."""
        return self._tables.links

    @property
    def seeds(self) -> pd.DataFrame:
        """A row per seed, with the mean trip time on both sides, as in seeds.csv."""
        changes = self._tables.changes
        table = pd.DataFrame(changes.time_s, columns=["before_s", "after_s"])
        return table.assign(seed=[before.seed for before, _ in changes.pairs])[["seed", "before_s", "after_s"]]

    @property
    def warnings(self) -> list[str]:
        """All warnings, from loading the scenarios on."""
        return list(self.summary["warnings"])

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "trips") -> "Axes":
        """Plot the trips' times after against before, or a map of what changed.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        quantity
            The scatter of the ``trips``, or the map of the differences in ``flow`` or in ``delay``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        require(quantity, ("trips", "flow", "delay"))
        if quantity == "trips":
            return trip_scatter(axes_or_new(ax), self.trips)
        return difference_map(axes_or_new(ax), self._tables.map, quantity)

    def write(self, out: PathLike) -> Path:
        """Write the tables, the report, and both scenarios with their routes to a folder.

        Parameters
        ----------
        out
            The folder to write to.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        files = {**self._sides, **self._tables.files(), "seeds.csv": csv_text(self.seeds)}
        files[REPORT_DATA] = json_text({"map": self._tables.map}, indent=None)
        return write_results(out, self.before, files, self.summary)

    def __repr__(self) -> str:
        return "\n".join([verdict_sentence(self.summary), *comparison_sentences(self.summary, self.groups)])
