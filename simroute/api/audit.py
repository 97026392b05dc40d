"""The audit command, which measures how far any routes are from a user equilibrium."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from simroute.api.command import also_reading, as_command, as_scenario, driving_own_routes
from simroute.api.results import CommandResult
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.assignment.plans import own_routes
from simroute.errors import InputError
from simroute.evidence.accounts import warn_about
from simroute.evidence.counts import simulated_counts
from simroute.evidence.ghost_regret import regret_by_ghosts
from simroute.evidence.regret import Regret
from simroute.importing.counts import CountFiles, paths_of, read_counts
from simroute.importing.from_files import load
from simroute.model.basics.seeds import nth_seed
from simroute.model.observed.counts import Counts
from simroute.model.observed.replication import Replication
from simroute.model.options.inputs import PathLike
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.notes import Progress, no_progress
from simroute.report.assignment import routing_sentences
from simroute.report.audit import AuditTables
from simroute.report.count_tables import CountTables
from simroute.runs.replications import replicate
from simroute.runs.run_folder import Files

AUDIT_SEEDS = 4


class Audit(CommandResult):
    """The result of `audit`: how far some routes are from a user equilibrium. Times are seconds.

    Its `summary` has the certificate under ``baseline``.

    Examples
    --------
    ```python
    result = simroute.audit("town.sumocfg")
    print(result.in_equilibrium, result.summary["baseline"]["regret_at_most"])
    ```
    """

    def __init__(self, found: AuditTables) -> None:
        super().__init__(found.certificate.runs[0].plan.scenario, found.warnings, lambda: found.summary)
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
    def links(self) -> pd.DataFrame:
        """Each road's flow, time and delay in SUMO, as in links.csv."""
        return self._found.links.reset_index(drop=True)

    @property
    def counts(self) -> pd.DataFrame | None:
        """A row per count with what SUMO counted there, as in counts.csv. None if no counts were given."""
        return None if self._found.counts is None else self._found.counts.table

    def _files(self, folder: Path) -> Files:
        return self._found.files(folder)

    def __repr__(self) -> str:
        return "\n".join(routing_sentences(self.summary, self.table, self.counts))


@as_command
def audit(
    scenario: Scenario | PathLike,
    *,
    routes: PathLike | None = None,
    ghosts: bool = False,
    counts: CountFiles | None = None,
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
    counts
        Traffic counts to hold the routes against, as `fit_demand` takes them. They change nothing.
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
    loaded = also_reading(loaded, paths_of(counts))
    with driving_own_routes(
        "audit", loaded, out, progress, settings, routes=routes, has_counts=bool(counts)
    ) as driving:
        counted = read_counts(counts, driving.scenario) if counts else None
        plan, stated = own_routes(driving.scenario), driving.scenario.settings
        seeded = [(plan, nth_seed(stated.seed, number)) for number in range(stated.seeds or AUDIT_SEEDS)]
        runs = replicate(driving.executor, seeded, "Driving the routes")
        certifier = Certifier(Driver(driving.executor), measure=regret_by_ghosts if ghosts else Regret)
        found = certifier.certify(runs)
        result = Audit(AuditTables(found, driving.warnings, counts=held_against(counted, found.runs, found.runs)))
        warn_about(runs)
        if out is not None:
            result.write(out)
    return result


def held_against(
    counts: Counts | None, before: Sequence[Replication], runs: Sequence[Replication]
) -> CountTables | None:
    """Hold the runs that a command began with, and those that it ended with, against any counts."""
    if counts is None:
        return None
    traffic = simulated_counts(counts, before), simulated_counts(counts, runs)
    return CountTables(runs[0].plan.scenario, counts, *traffic, np.zeros(len(counts), bool))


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
