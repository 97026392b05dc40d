"""The audit command, which measures how far any routes are from a user equilibrium."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import pandas as pd

from simroute.api.command import as_scenario, listing_settings
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.assignment.plans import own_routes
from simroute.errors import InputError
from simroute.evidence.accounts import warn_about
from simroute.evidence.ghost_regret import regret_by_ghosts
from simroute.evidence.regret import Regret
from simroute.importing.from_files import load
from simroute.importing.sumo.own_routes import check_own_routes
from simroute.model.basics.seeds import nth_seed
from simroute.model.options.declaring import CALIBRATING, note_unused, unused
from simroute.model.options.inputs import PathLike
from simroute.model.scenario import Scenario
from simroute.model.settings import SETTINGS, Options
from simroute.notes import Progress, collect_warnings, no_progress
from simroute.report.audit import AuditTables, audit_sentences
from simroute.report.results_folder import holding, write_results
from simroute.runs.executors import Executor, executing
from simroute.runs.replications import replicate
from simroute.runs.run_folder import RunFolder
from simroute.runs.timekeeper import keeping_time

AUDIT_SEEDS = 4


class Audit:
    """The result of `audit`: how far some routes are from a user equilibrium. Times are seconds.

    Examples
    --------
    ```python
    result = simroute.audit("town.sumocfg")
    print(result.in_equilibrium, result.summary["baseline"]["regret_at_most"])
    ```
    """

    def __init__(self, found: AuditTables) -> None:
        self._found = found

    @property
    def in_equilibrium(self) -> bool | None:
        """Whether the routes are certified as a user equilibrium. None if the runs cannot tell, as with one seed."""
        return self._found.certificate.holds

    @property
    def table(self) -> pd.DataFrame:
        """A row per pair and type, with what its vehicles could save and by which route, as in regret.csv."""
        return self._found.regret

    @property
    def accounts(self) -> pd.DataFrame:
        """How all trips ended, as in accounts.csv."""
        return self._found.accounts

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json. The certificate is under ``baseline``."""
        return self._found.summary

    @property
    def warnings(self) -> list[str]:
        """All warnings, from loading the scenario on."""
        return list(self._found.warnings)

    def write(self, out: PathLike) -> Path:
        """Write the audit's files and its report to a folder.

        Parameters
        ----------
        out
            The folder to write to.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        scenario = self._found.certificate.runs[0].plan.scenario
        return write_results(out, scenario, self._found.files(Path(out)), self.summary)

    def __repr__(self) -> str:
        return "\n".join(audit_sentences(self.summary, self.table))


@listing_settings
def audit(
    scenario: Scenario | PathLike,
    *,
    routes: PathLike | None = None,
    ghosts: bool = False,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Audit:
    """Drive a SUMO scenario's own routes, and measure how far they are from a user equilibrium. It plans nothing.

    Parameters
    ----------
    scenario
        A SUMO scenario, as a `Scenario` or anything that `load` takes. A link table is refused.
    routes
        A SUMO route file to drive instead of the scenario's demand, as ``sumo -r`` would.
    ghosts
        Also count what a driver could gain by knowing its very own green and place in a queue. It is slow in a town.
    out
        A folder to write the results to. SUMO runs that are finished there are reused.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Audit
        The drivers' regret by pair, and whether the routes are certified.

    Examples
    --------
    ```python
    result = simroute.audit("town.sumocfg", routes="duaIterate.rou.xml")
    print(result.table)
    ```
    """
    loaded = as_scenario(scenario) if routes is None else with_routes(scenario, routes)
    with driving_own_routes("audit", loaded, routes, out, progress, settings) as driving:
        plan, stated = own_routes(driving.scenario), driving.scenario.settings
        seeded = [(plan, nth_seed(stated.seed, number)) for number in range(stated.seeds or AUDIT_SEEDS)]
        runs = replicate(driving.executor, seeded, "Driving the routes")
        certifier = Certifier(Driver(driving.executor), measure=regret_by_ghosts if ghosts else Regret)
        result = Audit(AuditTables(certifier.certify(runs), driving.warnings))
        warn_about(runs)
        if out is not None:
            result.write(out)
    return result


class Driving(NamedTuple):
    """The state of a running command that has no CAVs."""

    scenario: Scenario
    folder: RunFolder | None
    executor: Executor
    warnings: list[str]


@contextmanager
def driving_own_routes(
    command: str,
    scenario: Scenario,
    routes: PathLike | None,
    out: PathLike | None,
    progress: Progress,
    settings: Options,
) -> Iterator[Driving]:
    """Start a command without CAVs: check the scenario's own routes, lock the folder and open the executor.

    `routes` is the file that those routes came from, if it is not the scenario's own.
    """
    # The CAVs' type sets SUMO's step even where there are none, so what is of no use is checked and then left out.
    stated = {name: getattr(scenario.settings, name) for name in unused(command, settings, SETTINGS)}
    scenario = scenario.replace(settings=replace(scenario.settings.updated(**settings), **stated).without("humans"))
    if scenario.world is None or scenario.world.from_table:
        raise InputError(
            f"{scenario.name}: {command} drives the routes of a SUMO scenario, and a link table has none"
            + ". For its equilibrium use solve with --penetration 0" * (command == "assign")
        )
    check_own_routes(scenario, routes or ", ".join(_demand_files(scenario)))
    with (
        holding(out, command, scenario) as folder,
        collect_warnings(scenario.warnings) as warnings,
        keeping_time(scenario.settings.time_limit if command in CALIBRATING else None),
        executing(scenario.settings, folder, progress) as executor,
    ):
        note_unused(command, settings, SETTINGS)
        yield Driving(scenario, folder, executor, warnings)


def with_routes(scenario: Scenario | PathLike | None, routes: PathLike, **inputs: Any) -> Scenario:
    """Load the scenario with a route file as its demand, unscaled unless `inputs`, the keywords of `load`, scale it."""
    if not isinstance(scenario, Scenario):
        inputs |= {"demand": routes, "scale": inputs.get("scale") or 1.0}
        return load(scenario, **inputs)
    if not (network := (scenario.source or {}).get("network", {})).get("file"):
        raise InputError(f"{scenario.name}: it has no network file to drive {routes} on. Give its .sumocfg instead")
    skips = (scenario.source or {}).get("demand", {}).get("skip_unreachable")
    files = [*network.get("additional", ()), routes]
    other = load(net=network["file"], demand=files, encoding=network.get("encoding"), skip_unreachable=skips)
    kept = {name: getattr(scenario, name) for name in ("name", "settings", "incidents", "cav_type")}
    return other.replace(**kept)


def _demand_files(scenario: Scenario) -> list[str]:
    source = scenario.source or {}
    files = source.get("demand", {}).get("file") or source.get("network", {}).get("file") or scenario.name
    return [files] if isinstance(files, str) else files
