"""One function per command.

Each takes a `Scenario` or anything that `load` takes, and any setting as a keyword. With ``out`` it writes its files to
that folder, and resumes from the SUMO runs finished there.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from simroute.api.checkpoints import Checkpoints
from simroute.api.command import Command, listing_settings, starting
from simroute.api.results import SWEEP_RATES, Calibration, Simulation, Solution, Study, Sweep
from simroute.api.validating import CHECKING_RUNS, validate
from simroute.calibration.loop import CalibrationRecord, fit_for, run_loop
from simroute.calibration.static.congested_branch import on_congested_branch
from simroute.calibration.static.time_fit import fit_time_curves
from simroute.errors import InputError, listing
from simroute.evidence.accounts import warn_about
from simroute.evidence.validation import Validation
from simroute.formats.link_values import read_observations
from simroute.importing.fit_record import with_record
from simroute.importing.tables.driving import drivable
from simroute.microsim.exporting import exported_files
from simroute.microsim.policies.packing import PolicyLike, pack
from simroute.microsim.view import View, require_display
from simroute.model.observed.observations import Observations
from simroute.model.options.checks import parse_rates
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.policy import PackedPolicy, policy_of, with_policy
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.notes import Progress, no_progress, warn
from simroute.report.page import write_page
from simroute.runs.executors import executing
from simroute.runs.given_routes import with_given_routes
from simroute.runs.replications import replicate
from simroute.runs.run_folder import RunFolder

DEFAULT_SCENARIO = "braess-roads"
VALIDATION_RATES = parse_rates("0:1:0.25")
CALIBRATION_RATES = (0.0, 0.5, 1.0)
VALIDATION_SEEDS = 3
# A sweep takes about as long as this many rounds' plans.
SWEEP_STRETCHES = 3


@listing_settings
def solve(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Solution:
    """Plan one equilibrium, at a penetration of 0.5 unless told otherwise.

    Examples
    --------
    >>> solve("braess", penetration=0.5).classes["mean_time_s"].round(2).to_dict()
    {'human': 3900.0, 'cav': 4462.5, 'all': 4181.25}
    """
    with starting("solve", scenario, out, progress, settings) as command:
        return command.finish(Solution, [command.plan_one()])


@listing_settings
def sweep(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Sweep:
    """Plan equilibria over penetration rates, ``0:1:0.1`` unless told otherwise."""
    with starting("sweep", scenario, out, progress, settings) as command:
        return command.finish(Sweep, command.plan_all(command.rates(SWEEP_RATES)))


@listing_settings
def export(
    scenario: Scenario | PathLike,
    *,
    out: PathLike,
    measure: bool = True,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Solution:
    """Solve, and write ``out/scenario.sumocfg`` with all that plain sumo or sumo-gui needs to run it.

    Parameters
    ----------
    measure
        Simulate once, so that roads can be coloured by the prediction's error too.
    """
    with starting("export", scenario, out, progress, settings) as command:
        command.scenario = drivable(command.scenario)
        plan, run = command.plan_one(), None
        seeded = [(plan, command.scenario.settings.seed)]
        with executing(command.scenario.settings, None, progress) as executor:
            (ready,) = with_given_routes(executor, seeded)
            if measure:
                (run,) = replicate(executor, seeded, "Measuring", replanner=command.planner.replanner)
        RunFolder(out).write(exported_files(ready, run, command.planner.visits(plan)))
        return command.finish(Solution, [plan])


@listing_settings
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
    """Solve, then run SUMO with the dispatcher, once per rate and seed. SUMO's outputs stay under ``out/runs``.

    Parameters
    ----------
    gui
        Watch the run in sumo-gui.
    screenshots
        Simulation times, in seconds, at which sumo-gui saves ``out/screenshot-TIME.png``.
    color_by
        Colour the CAVs by ``class`` or by ``route``.
    policy
        Your own code routes the CAVs: an object with a method ``route(trip, traffic)``, its class, such a function,
        or the ``"FILE.py:NAME"`` of one.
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
        tested = validate(command, driven, "Simulating", default_seeds=1, keep_outputs=True, view=view)
        _note_on_policy(packed, tested)
        runs = tested.runs
        if screenshots and command.folder is not None:
            taken = list(command.folder.run_path(runs[0].key).glob("screenshot-*.png"))
            command.folder.write({picture.name: picture.read_bytes() for picture in taken})
            if len(taken) < len(set(screenshots)):
                warn(f"The run ended at {runs[0].measured.end_s:g} s, before some of the screenshots were due.")
        return command.finish(Simulation, plans, tested)


def _note_on_policy(policy: PackedPolicy | None, tested: Validation) -> None:
    if policy is not None and tested.policy is None:
        warn(f"The policy {policy.name} was not used, since no rate has CAVs.")
    if tested.beside is not None:
        warn_about([run for run in tested.beside.runs if policy_of(run.plan)], whose=" under the policy")


@listing_settings
def calibrate(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    observations: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Calibration:
    """Fit the model to SUMO, at the rates given. Without any it takes 0, 50 and 100 %, and sweeps the fitted model.

    Parameters
    ----------
    observations
        A CSV of link, flow and time to fit instead, with no simulation.
    """
    if observations is not None:
        if settings.get("model") == "dynamic":
            raise InputError("model: only the static planner can be fitted to observations, which have no clock")
        settings["model"] = "static"
    with starting("calibrate", scenario, out, progress, settings) as command:
        given = command.scenario
        # A penetration given with the command outranks a calibrate_at that stands only in the scenario's file.
        overruled = settings.get("penetration") is not None and not settings.get("calibrate_at")
        rates = (None if overruled else given.settings.calibrate_at) or command.rates(CALIBRATION_RATES)
        if observations is None:
            record = _calibrate_in_sumo(command, rates)
        else:
            seen = _usable(Path(observations), given)
            fit = fit_time_curves(given.network.curves, seen, curve=given.settings.curve, groups=given.network.kind)
            record = CalibrationRecord(replace(given.fitted, curves=fit, queues=None), seen)
            command.scenario = with_record(given, record.fitted, simulated=False)
        swept = given.settings.penetration or given.settings.calibrate_at or SWEEP_RATES
        return command.finish(Calibration, _plans_at(command, rates, swept), calibrated=record)


def _plans_at(command: Command, needed: Sequence[float], swept: Sequence[float], before_runs: int = 0) -> list[Plan]:
    """The rates that are only `swept` are left out unless there is time for them and for the runs that follow."""
    if not set(swept) <= set(needed) and not command.timekeeper.has_time_for(before_runs, stretches=SWEEP_STRETCHES):
        command.timekeeper.skip("the model's sweep over further rates")
        swept = ()
    return command.plan_all(sorted({*needed, *swept}))


def _usable(path: Path, scenario: Scenario) -> Observations:
    seen = Observations.of(*read_observations(path, scenario.network))
    if (congested := on_congested_branch(seen)).any():
        links = listing(dict.fromkeys(scenario.network.link_ids[link] for link in seen.link[congested]))
        warn(
            f"{path}: {congested.sum():,} observations are on the congested branch, and are left out (links {links}). "
            "They are much slower than others at higher flows: in a queue a detector counts throughput, not demand."
        )
    return seen.take(~congested)


def _calibrate_in_sumo(command: Command, rates: Sequence[float]) -> CalibrationRecord:
    scenario = drivable(command.scenario)
    foreseen = scenario.replace(incidents=())  # no plan knows of them, so no fit may
    if not scenario.settings.humans_adapt:
        rates = sorted({0.0, *rates})  # that plan keeps their routes
    with executing(scenario.settings, command.folder, command.progress) as executor:
        checkpoint = Checkpoints(scenario, command.folder, command.timekeeper)
        record = run_loop(foreseen, fit_for(command.model, foreseen, rates), executor, checkpoint)
    command.timekeeper.closing_stretches = 1
    command.scenario = with_record(scenario, record.fitted)
    return record


@listing_settings
def run(
    scenario: Scenario | PathLike = DEFAULT_SCENARIO,
    *,
    out: PathLike | None = None,
    policy: PolicyLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Study:
    """The whole study: calibrate, sweep, validate in SUMO on fresh seeds, and report.

    The rates given are swept and validated, along with 0 %. Without any, the sweep is ``0:1:0.1`` and the validation
    ``0:1:0.25``.

    Parameters
    ----------
    policy
        Your own code, as in `simulate`. It is driven beside simroute's planner, at the same rates and seeds.
    """
    packed = pack(policy)
    with starting("run", scenario, out, progress, settings) as command:
        own = command.scenario.settings
        validated = sorted({0.0, *command.rates(VALIDATION_RATES)})
        calibrated = own.calibrate_at or (validated if len(validated) <= len(CALIBRATION_RATES) else CALIBRATION_RATES)
        arms = len(validated) + (len(validated) - 1) * (packed is not None)
        keeper = command.timekeeper
        keeper.expect(0, later=(validating := arms * (own.seeds or VALIDATION_SEEDS) + CHECKING_RUNS))
        record = _calibrate_in_sumo(command, calibrated)
        keeper.expect(validating, later=0)
        if not own.penetration and not keeper.has_time_for(validating):
            keeper.skip("the validation between 0 and 100 %")  # a verdict takes seeds more than it takes rates
            validated = [0.0, 1.0]
        plans = _plans_at(command, validated, command.rates(SWEEP_RATES), before_runs=validating)
        driven = [plan for plan in plans if plan.penetration in validated]
        tested = validate(
            command, driven, "Validating", default_seeds=VALIDATION_SEEDS, calibrated=record, beside=packed
        )
        if tested.runs:
            _note_on_policy(packed, tested)
        seeds = own.seeds or len(tested.runs) // len(validated) or None
        command.scenario = command.scenario.with_settings(seeds=seeds, calibrate_at=calibrated, penetration=validated)
        return command.finish(Study, plans, tested, calibrated=record)


def write_report(folder: PathLike) -> Path:
    """Build ``report.html`` and its figures again from the files in a run folder, and return the page's path."""
    return write_page(RunFolder(folder))
