"""The compare command: two scenarios, each with its drivers adapted, and what differs for whom and where."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from simroute.api.command import (
    DEFAULT_RATE,
    also_reading,
    as_command,
    as_scenario,
    driving_own_routes,
    with_human_routes,
)
from simroute.api.judging_sides import driven, judged
from simroute.api.measures import Measures, Roads, SpeedLimits, load_second
from simroute.api.results import CommandResult, axes_or_new
from simroute.api.validating import PRECISION, pilot_for
from simroute.calibration.sides import Routing
from simroute.errors import InputError
from simroute.evidence.changes import Changes
from simroute.evidence.matching import Matching
from simroute.importing.counts import paths_of
from simroute.importing.districts import read_districts
from simroute.microsim.policies.packing import PolicyLike, pack
from simroute.model.options.inputs import PathLike
from simroute.model.policy import PackedPolicy, with_policy
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.model.vehicles.population import with_fixed_departures
from simroute.notes import Progress, no_progress
from simroute.report.change_tables import ChangeTables
from simroute.report.changes import comparison_sentences, trip_scatter, verdict_sentence
from simroute.report.figures import require
from simroute.report.maps import difference_map
from simroute.report.report_data import data_file
from simroute.report.road_tables import csv_text
from simroute.report.study_tables import summary_head
from simroute.runs.run_folder import Files

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(CommandResult):
    """The result of `compare`: the verdict on a change, and who wins and loses. Differences are after less before.

    Its `summary` has the verdict under ``difference``.

    Attributes
    ----------
    before, after : Scenario
        The two scenarios.

    Examples
    --------
    ```python
    result = simroute.compare("braess-roads", close="shortcut")
    print(result.verdict, result.groups)
    result.plot(quantity="flow")
    ```
    """

    def __init__(self, tables: ChangeTables, summary: dict[str, Any], sides: Files) -> None:
        self._tables, self._sides = tables, sides
        self.before, self.after = (run.plan.scenario for run in tables.changes.pairs[0])
        super().__init__(self.before, summary["warnings"], lambda: summary)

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

        Examples
        --------
        ```python
        simroute.compare("braess-roads", close="shortcut").plot(quantity="flow").figure.savefig("flow.png")
        ```
        """
        require(quantity, ("trips", "flow", "delay"))
        if quantity == "trips":
            return trip_scatter(axes_or_new(ax), self.trips)
        return difference_map(axes_or_new(ax), self._tables.map, quantity)

    def _files(self, folder: Path) -> Files:
        data = data_file({"map": self._tables.map})
        return {**self._sides, **self._tables.files(), "seeds.csv": csv_text(self.seeds), **data}

    def __repr__(self) -> str:
        return "\n".join([verdict_sentence(self.summary), *comparison_sentences(self.summary, self.groups)])


@as_command
def compare(
    before: Scenario | PathLike,
    after: Scenario | PathLike | None = None,
    *,
    close: Roads | None = None,
    speed: SpeedLimits | None = None,
    signals: str | None = None,
    districts: PathLike | None = None,
    policy: PolicyLike | None = None,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Comparison:
    """Bring two SUMO scenarios to a user equilibrium, and say what differs, for whom and where.

    Give a second scenario, or the measures that make it from the first. The settings apply to both.

    Parameters
    ----------
    before, after
        Each a `Scenario`, or anything that `load` takes. A link table is refused. The second may be a bare SUMO
        network, which then gets all else from the first.
    close
        One road or several to close to cars, each by its edge id or its street name.
    speed
        New speed limits, as ``{"Main Street": "30km/h"}`` or ``"Main Street=30km/h"``.
    signals
        ``actuated`` lets traffic stretch or cut the greens of every fixed-time signal.
    districts
        A file of SUMO's zones or polygons, or a GeoJSON, to group the trips by where they start.
        By default the scenario's own zones do.
    policy
        Your own code to route the CAVs on both sides, as in `simulate`.
    out
        A folder to write the results to. SUMO runs that are finished there are reused.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Comparison
        The verdict, and the differences by trip, by group and by road.

    Examples
    --------
    ```python
    result = simroute.compare("town.sumocfg", speed={"Main Street": "30km/h"}, out="slower-street")
    print(result)
    ```
    """
    if (after is None) == (not close and not speed and signals is None):
        raise InputError(
            "compare: give either a second scenario, or the measures that make it: --close, --speed, --signals"
        )
    packed = pack(policy)
    first, second = as_scenario(before), None if after is None else load_second(after)
    read = [*(second.provenance.files if isinstance(second, Scenario) else paths_of(second)), *paths_of(districts)]
    with driving_own_routes("compare", also_reading(first, read), out, progress, settings) as driving:
        rate, keeper = _rate(driving.scenario, packed), driving.executor.timekeeper
        first = with_fixed_departures(driving.scenario.with_settings(penetration=rate))
        assert first.world is not None
        measures = (
            Measures.another_network(second)
            if isinstance(second, Path)
            else Measures.of(first.world, close, speed, signals)
        )
        second = _as_second(second, first, settings) if isinstance(second, Scenario) else measures.applied(first)
        driving.warnings.extend(text for text in second.warnings if text not in driving.warnings)
        district_of = read_districts(Path(districts) if districts else None, first)
        matching = Matching.of(first, second)
        if measures.said:  # SUMO does not even load a vehicle that cannot enter its first road
            matching = replace(matching, is_cut_off=matching.trip < 0)

        verdict_runs = 2 * pilot_for(first.settings, PRECISION)[1].seeds
        prepared = partial(with_human_routes, folder=driving.folder, progress=progress)
        sides = Routing(driving.executor, rate, verdict_runs, packed is None, prepared).both(first, second, matching)
        pairs, pilot = driven(driving, [with_policy(side.plan, packed) for side in sides], matching)
        changes = Changes(pairs, matching, pilot, district_of, {*measures.closed, *measures.speeds})
        (verdict, files), tables = judged(driving, sides, changes), ChangeTables(changes)

        summary = summary_head("compare", first) | {"settings": asdict(first.settings), **verdict}
        summary |= {"policy": {"name": packed.name, "digest": packed.digest}} if packed else {}
        summary |= {"measures": measures.summary(), "changes": tables.summary, **keeper.summary()}
        result = Comparison(tables, summary | {"warnings": driving.warnings}, files)
        if out is not None:
            result.write(out)
    return result


def _rate(scenario: Scenario, policy: PackedPolicy | None) -> float:
    rate, *others = scenario.settings.penetration or [DEFAULT_RATE if policy else 0.0]
    if others:
        raise InputError("penetration: compare takes one rate, such as 0.5, which applies to both sides")
    if scenario.settings.live and not policy:
        raise InputError(
            "live: in compare it only says how often a --policy is asked. For a fleet that plans again, use run"
        )
    return float(rate)


def _as_second(scenario: Scenario, first: Scenario, settings: Options) -> Scenario:
    """Give the user's second scenario the first's seed, rate and drivers, and check that the two can be compared."""
    shared = {name: getattr(first.settings, name) for name in ("seed", "penetration", "humans", "drain")}
    scenario = scenario.with_settings(**settings).with_settings(**shared)
    if scenario.world is None or scenario.world.from_table or not scenario.demand.is_known:
        raise InputError(f"{scenario.name}: compare drives the trips of a SUMO scenario, and this has none")
    if scenario.settings.meso != first.settings.meso:
        raise InputError(f"{scenario.name}: only one of the two scenarios is mesoscopic. Give --meso or --micro")
    return with_fixed_departures(scenario)
