"""The compare command: two scenarios, each with its drivers adapted, and what differs for whom and where."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from simroute.api.assign import Assignment
from simroute.api.audit import Driving, driving_own_routes
from simroute.api.command import DEFAULT_RATE, also_reading, as_scenario, listing_settings, with_human_routes
from simroute.api.measures import Measures, Roads, SpeedLimits, load_second
from simroute.api.results import axes_or_new
from simroute.api.validating import PRECISION, SEEDS, pilot_for, seeds_after_pilot
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.assignment.loop import USUAL_RUNS
from simroute.calibration.sides import Routing, Side
from simroute.errors import InputError
from simroute.evidence.accounts import warn_about
from simroute.evidence.changes import Changes
from simroute.evidence.difference import SIDES, Standing, verdict_on
from simroute.evidence.matching import Matching
from simroute.evidence.statistics import Estimate, Pilot
from simroute.importing.counts import paths_of
from simroute.importing.districts import read_districts
from simroute.microsim.exporting import assigned_files
from simroute.microsim.policies.packing import PolicyLike, pack
from simroute.model.basics.seeds import nth_seed
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.policy import PackedPolicy, with_policy
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.model.vehicles.population import with_fixed_departures
from simroute.notes import Progress, no_progress, warn
from simroute.report.assignment import AssignmentTables
from simroute.report.change_tables import ChangeTables
from simroute.report.changes import comparison_sentences, trip_scatter, verdict_sentence
from simroute.report.figures import require
from simroute.report.maps import difference_map
from simroute.report.outputs import REPORT_DATA
from simroute.report.results_folder import write_results
from simroute.report.road_tables import csv_text
from simroute.report.study_tables import summary_head
from simroute.runs.replications import replicate
from simroute.runs.run_folder import Files, json_text
from simroute.runs.timekeeper import counting_from_now

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pair = tuple[Replication, Replication]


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


@listing_settings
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
    with counting_from_now():
        first = as_scenario(before)
        second = None if after is None else load_second(after)
        read = [*(second.provenance.files if isinstance(second, Scenario) else paths_of(second)), *paths_of(districts)]
        with driving_own_routes("compare", also_reading(first, read), None, out, progress, settings) as driving:
            rate = _rate(driving.scenario, packed)
            first = with_fixed_departures(driving.scenario.with_settings(penetration=rate))
            assert first.world is not None
            measures = Measures.of(first.world, close, speed, signals)
            measures = Measures.another_network(second) if isinstance(second, Path) else measures
            second = _as_second(second, first, settings) if isinstance(second, Scenario) else measures.applied(first)
            homes = read_districts(Path(districts) if districts else None, first)
            matching = Matching.of(first, second)
            if measures.said:  # SUMO does not even load a vehicle that cannot enter its first road
                matching = replace(matching, is_cut_off=matching.trip < 0)
            driving.executor.timekeeper.expect(2 * USUAL_RUNS, later=2 * pilot_for(first.settings, PRECISION)[1].seeds)
            routing = Routing(
                driving.executor, rate, packed is None, lambda s: with_human_routes(s, driving.folder, progress)
            )
            sides = routing.both(first, second, matching)
            pairs, pilot = _driven(driving, [with_policy(_metered(side.plan), packed) for side in sides], matching)
            changes = Changes(pairs, matching, pilot, homes, {*measures.closed, *measures.speeds})
            result = _judged(driving, sides, changes, {"measures": measures.summary()}, packed)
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
    for message in scenario.warnings:
        warn(message)
    return with_fixed_departures(scenario)


def _metered(plan: Plan) -> Plan:
    """Meter every vehicle. One sample on all seeds would have an error that no interval holds."""
    return replace(plan, scenario=plan.scenario.with_settings(fuel_sample=plan.scenario.settings.fuel_sample or 1.0))


def _driven(driving: Driving, plans: Sequence[Plan], matching: Matching) -> tuple[list[Pair], Pilot | None]:
    """Drive both plans on a pilot's seeds, and then on as many as the margin takes."""
    settings, keeper, pairs = driving.scenario.settings, driving.executor.timekeeper, list[Pair]()
    precision, pilot = pilot_for(settings, PRECISION)

    def drive(seeds: int, stage: str) -> None:
        keeper.expect(2 * (seeds - len(pairs)), later=0)
        step = 1 if keeper.limit_s else max(seeds - len(pairs), 1)
        for low in range(len(pairs), seeds, step):
            # The first seed drove the routes that the searches began with.
            seeded = [(plan, nth_seed(settings.seed, 1 + n)) for n in range(low, low + step) for plan in plans]
            runs = replicate(driving.executor, seeded, stage, draw=settings.seed)
            pairs.extend(zip(runs[::2], runs[1::2], strict=True))

    drive(1 if keeper.limit_s else pilot.seeds, "Driving both scenarios")
    with keeper.if_time_allows(SEEDS):
        drive(pilot.seeds, "Driving both scenarios")
        if precision and pilot.seeds > 1:
            before_s, after_s = Changes(pairs[:], matching).time_s.T
            needed = Estimate.of((after_s - before_s).tolist(), pilot).samples_for(precision * before_s.mean())
            drive(seeds_after_pilot(needed, pilot, settings, keeper, 2, precision), "Adding seeds")
    return pairs, pilot if precision and len(pairs) >= pilot.seeds else None


def _judged(
    driving: Driving, sides: Sequence[Side], changes: Changes, parts: dict[str, Any], policy: PackedPolicy | None
) -> Comparison:
    """Certify both sides on the verdict's seeds, and give the verdict."""
    keeper, scenario = driving.executor.timekeeper, changes.pairs[0][0].plan.scenario
    runs = dict(zip(SIDES, zip(*changes.pairs, strict=True), strict=True))
    standings = [_standing(driving, side, runs[name]) for name, side in zip(SIDES, sides, strict=True)]
    before_s, after_s = changes.time_s.T
    difference_s, microscopic_s = Estimate.of((after_s - before_s).tolist(), changes.pilot), None
    if scenario.settings.meso and abs(difference_s.mean) > difference_s.margin():
        with keeper.if_time_allows("the check in the microscopic model"):
            seeded = [
                (replace(run.plan, scenario=run.plan.scenario.with_settings(meso=False)), run.seed)
                for run in changes.pairs[0]
            ]
            first, second = replicate(
                driving.executor, seeded, "Checking in the microscopic model", draw=scenario.settings.seed
            )
            microscopic_s = float(np.diff(Changes([(first, second)], changes.matching).time_s)[0, 0])
    doubts: dict[str, Any] = {"microscopic_s": microscopic_s, "is_unchecked": bool(set(keeper.missing) - {SEEDS})}
    verdict = verdict_on(
        difference_s, before_s.mean(), changes.pairs, standings, cuts_off=bool(changes.is_cut_off.any()), **doubts
    )
    summary, files = (
        summary_head("compare", scenario) | {"settings": asdict(scenario.settings)} | parts,
        dict[str, str | bytes](),
    )
    for name, side, standing, times_s in zip(SIDES, sides, standings, changes.time_s.T, strict=True):
        warn_about(runs[name], whose=f" {name} the change")
        time_s, found = Estimate.of(times_s.tolist(), changes.pilot), standing.certificate
        summary[name] = {"name": side.plan.scenario.name, "mean_time_s": time_s.mean, "margin_s": time_s.margin()}
        summary[name] |= {"in_equilibrium": found.holds, "baseline": found.summary()} if found else {}
        files |= {
            f"{name}/{file}": content for file, content in _side_files(driving, side, standing, changes.pilot).items()
        }
    summary["difference"] = {"time_s": difference_s.mean, "margin_s": difference_s.margin(), "verdict": verdict}
    summary["difference"] |= {"seeds": len(changes.pairs), "microscopic_s": microscopic_s}
    summary |= {"policy": {"name": policy.name, "digest": policy.digest}} if policy else {}
    tables = ChangeTables(changes)
    return Comparison(
        tables, summary | {"changes": tables.summary, **keeper.summary(), "warnings": driving.warnings}, files
    )


def _standing(driving: Driving, side: Side, runs: Sequence[Replication]) -> Standing:
    settings = runs[0].plan.scenario.settings
    if not settings.humans_adapt or HUMAN not in runs[0].members():
        return Standing(None, has_fleet=side.fleets is not None)
    earlier = side.best.certificate if side.best and side.best.plan.penetration == runs[0].plan.penetration else None
    found = Certifier(Driver(driving.executor, draw=settings.seed)).certify(runs, earlier.probing if earlier else ())
    return Standing(found, side.equilibrium is None or bool(side.equilibrium.settled), side.fleets is not None)


def _side_files(driving: Driving, side: Side, standing: Standing, pilot: Pilot | None) -> Files:
    """Return a side's scenario with its routes. Where only selfish drivers were routed, add what `assign` writes."""
    if not (side.equilibrium and side.best and side.own and standing.certificate) or side.plan.penetration:
        return assigned_files(side.plan)
    runs = {run.key for run in (*side.equilibrium.trials.driver.runs, *standing.certificate.runs)}
    course = side.equilibrium.candidates, side.best, standing.has_settled, False, {"sumo_runs": len(runs)}, side.own
    tables = AssignmentTables(
        standing.certificate,
        driving.warnings,
        side.plan.scenario.replace(source=None),
        *course,
        side.ending,
        pilot=pilot,
    )
    with tempfile.TemporaryDirectory(prefix="simroute-") as scratch:
        written = Assignment(tables).write(scratch)
        return {path.name: path.read_bytes() for path in sorted(written.iterdir()) if not path.name.startswith(".")}
