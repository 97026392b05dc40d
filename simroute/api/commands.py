"""The commands that take the model as it is.

Every command takes a `Scenario` or anything that `load` takes, and any setting as a keyword. With ``out`` it writes
its files to that folder, and resumes from the SUMO runs finished there.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from simroute.api.command import as_command, starting
from simroute.api.results import SWEEP_RATES, Simulation, Solution, Sweep
from simroute.api.validating import validate
from simroute.errors import InputError
from simroute.evidence.accounts import warn_about
from simroute.evidence.validation import Validation
from simroute.importing.tables.driving import drivable
from simroute.microsim.exporting import exported_files
from simroute.microsim.policies.packing import PolicyLike, pack
from simroute.microsim.view import View, require_display
from simroute.model.options.inputs import PathLike
from simroute.model.policy import PackedPolicy, policy_of, with_policy
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.notes import Progress, no_progress, warn
from simroute.report.page import PAGE, page_files
from simroute.runs.executors import executing
from simroute.runs.given_routes import with_given_routes
from simroute.runs.replications import replicate, require_cap
from simroute.runs.run_folder import SUMMARY, RunFolder


@as_command
def solve(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Solution:
    """Compute the equilibrium of humans and fleets at one penetration rate.

    The default rate is 0.5, or the demand's own where it gives a CAV share per pair.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes.
    out
        A folder to write the results to.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Solution
        Each class's mean time, the link flows and the routes.

    Examples
    --------
    >>> solve("braess", penetration=0.5).classes["mean_time_s"].round(2).to_dict()
    {'human': 3900.0, 'cav': 4462.5, 'all': 4181.25}
    """
    with starting("solve", scenario, out, progress, settings) as command:
        return command.finish(Solution, [command.plan_one()])


@as_command
def sweep(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Sweep:
    """Compute the equilibrium at each of several penetration rates, by default ``0:1:0.1``.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes.
    out
        A folder to write the results to.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Sweep
        A table by rate and class, and the solution at each rate.

    Examples
    --------
    >>> table = sweep("braess", penetration=[0, 0.5, 1]).table
    >>> table.loc[table["class"] == "all", "mean_time_s"].round(2).tolist()
    [4800.0, 4181.25, 3881.25]
    """
    with starting("sweep", scenario, out, progress, settings) as command:
        return command.finish(Sweep, command.plan_all(command.rates(SWEEP_RATES)))


@as_command
def export(
    scenario: Scenario | PathLike,
    *,
    out: PathLike,
    measure: bool = True,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Solution:
    """Solve at one rate, and write ``out/scenario.sumocfg`` with all that plain sumo or sumo-gui needs to run it.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes.
    out
        The folder for the SUMO scenario and the results.
    measure
        Simulate once, so that roads can be coloured by the prediction's error too.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Solution
        The plan that was exported.

    Examples
    --------
    ```python
    simroute.export("braess-roads", penetration=0.5, out="exported")
    # Then: sumo-gui -c exported/scenario.sumocfg
    ```
    """
    with starting("export", scenario, out, progress, settings) as command:
        command.scenario = drivable(command.scenario)
        plan, run = command.plan_one(), None
        require_cap(plan)
        seeded = [(plan.as_exported(), command.scenario.settings.seed)]
        with executing(command.scenario.settings, None, progress) as executor:
            (ready,) = with_given_routes(executor, seeded)
            if measure:
                (run,) = replicate(executor, seeded, "Measuring", replanner=command.planner.replanner)
        return command.finish(Solution, [plan], files=exported_files(ready, run, command.planner.visits(plan)))


@as_command
def simulate(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    gui: bool = False,
    screenshots: Sequence[float] = (),
    color_by: str = "class",
    policy: PolicyLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Simulation:
    """Solve, then drive the plans in SUMO with the dispatcher, once per rate and seed.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes.
    out
        A folder to write the results to. SUMO runs that are finished there are reused.
        SUMO's outputs stay under ``out/runs``.
    gui
        Watch the run in sumo-gui. It takes one rate and one seed.
    screenshots
        Simulation times, in seconds, at which sumo-gui saves ``out/screenshot-TIME.png``.
    color_by
        Colour the CAVs by ``class`` or by ``route``.
    policy
        Your own code routes the CAVs: an object with a method ``route(trip, traffic)``, its class, such a function,
        or the ``"FILE.py:NAME"`` of one.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Simulation
        The measured results beside the predicted ones.

    Examples
    --------
    ```python
    result = simroute.simulate("braess-roads", penetration=[0, 0.5], seeds=5)
    print(result.table[["penetration", "class", "simulated_time_s", "time_saving_percent"]])
    ```
    """
    if color_by not in ("class", "route"):
        raise InputError(f"color_by: choose class or route, not '{color_by}'")
    view = View(tuple(screenshots), color_by == "route", watched=gui) if gui or screenshots else None
    if view is not None:
        require_display()
        if screenshots and out is None:
            raise InputError("screenshots need a folder: give out")
        settings["seeds"] = settings.get("seeds") or 1
    packed = pack(policy)
    with starting("simulate", scenario, out, progress, settings) as command:
        command.scenario = drivable(command.scenario)
        plans = command.plan_all(command.rates())
        driven = [with_policy(plan, packed) for plan in plans]
        tested = validate(command, driven, view=view)
        note_on_policy(packed, tested)
        runs, pictures = tested.runs, {}
        if screenshots and command.folder is not None:
            taken = command.folder.run_path(runs[0].key).glob("screenshot-*.png")
            pictures = {picture.name: picture.read_bytes() for picture in taken}
            if len(pictures) < len(set(screenshots)):
                warn(f"The run ended at {runs[0].measured.end_s:g} s, before some of the screenshots were due.")
        return command.finish(Simulation, plans, tested, files=pictures)


def note_on_policy(policy: PackedPolicy | None, tested: Validation) -> None:
    """Warn if a policy had no CAVs to route, and of the trips that did not end properly under it."""
    if policy is not None and tested.policy is None:
        warn(f"The policy {policy.name} was not used, since no rate has CAVs.")
    if tested.beside is not None:
        warn_about([run for run in tested.beside.runs if policy_of(run.plan)], whose=" under the policy")


def write_report(folder: PathLike) -> Path:
    """Build ``report.html`` and its figures again from the files in a run folder.

    Parameters
    ----------
    folder
        The ``out`` folder of a finished command.

    Returns
    -------
    pathlib.Path
        The path of the page.

    Examples
    --------
    ```python
    simroute.sweep("braess", out="results")
    page = simroute.write_report("results")
    ```
    """
    if not Path(folder, SUMMARY).exists():
        raise InputError(f"{folder}: there is no {SUMMARY}. Give the --out folder of a finished command")
    with RunFolder(folder).locked() as held:
        held.write(page_files(held.path))
    return held.path / PAGE
