"""The commands that fit the model to SUMO: `calibrate`, and `run`, which also validates it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from simroute.api.command import Command, also_reading, as_command, as_scenario, starting
from simroute.api.commands import note_on_policy
from simroute.api.results import SWEEP_RATES, Calibration, Study
from simroute.api.validating import CHECKING_RUNS, validate
from simroute.calibration.record import CalibrationRecord
from simroute.calibration.static.outliers import on_congested_branch
from simroute.calibration.static.refitting import calibrate_static
from simroute.calibration.static.time_fit import fit_time_curves
from simroute.errors import InputError, listing
from simroute.formats.link_values import read_observations
from simroute.formats.reading import reading_tables
from simroute.formats.text import code_page
from simroute.importing.fit_record import with_record
from simroute.importing.tables.driving import drivable
from simroute.microsim.policies.packing import PolicyLike, pack
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.observations import Observations
from simroute.model.options.checks import parse_rates
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.notes import Progress, muted, no_progress, warn
from simroute.report.outputs import calibrated_files
from simroute.runs.executors import executing
from simroute.runs.run_folder import RunFolder
from simroute.runs.timekeeper import Timekeeper

DEFAULT_SCENARIO = "braess-roads"
VALIDATION_RATES = parse_rates("0:1:0.25")
CALIBRATION_RATES = (0.0, 0.5, 1.0)
# For the forecast and a time limit: the seeds that a verdict usually takes, and the fewest that are worth more rates.
USUAL_SEEDS, FEWEST_SEEDS = 15, 3
# A sweep takes about as long as this many rounds' plans.
SWEEP_STRETCHES = 3
# Saving the best fit so far waits until this many times as long has passed as the last saving took.
WORK_PER_SAVE = 10


@as_command
def calibrate(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    observations: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Calibration:
    """Fit the planner's model to SUMO, or to observed link times, at the penetration rates given.

    Without any rates it calibrates at 0, 50 and 100 %, and sweeps the fitted model.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes.
    out
        A folder to write the results to. SUMO runs that are finished there are reused.
    observations
        A CSV of link, flow and time to fit the static planner to instead, with no simulation.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Calibration
        The fit's errors, and the calibrated `scenario`.

    Examples
    --------
    ```python
    calibration = simroute.calibrate("braess-roads", out="calibrated")
    simroute.solve(calibration.scenario, penetration=0.5)
    ```
    """
    if observations is not None:
        if settings.get("model") == "dynamic":
            raise InputError("model: only the static planner can be fitted to observations, which have no clock")
        settings["model"], scenario = "static", also_reading(as_scenario(scenario), [Path(observations)])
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
    """Plan the `needed` rates, and the `swept` ones too if there is time for them and for the runs that follow."""
    if not set(swept) <= set(needed) and not command.timekeeper.has_time_for(before_runs, stretches=SWEEP_STRETCHES):
        command.timekeeper.skip("the model's sweep over further rates")
        swept = ()
    return command.plan_all(sorted({*needed, *swept}))


def _usable(path: Path, scenario: Scenario) -> Observations:
    with code_page(scenario.encoding), reading_tables():
        seen = Observations.of(*read_observations(path, scenario.network))
    if (congested := on_congested_branch(seen)).any():
        links = listing(dict.fromkeys(scenario.network.link_ids[link] for link in seen.link[congested]))
        warn(
            f"{path}: {congested.sum():,} observations are on the congested branch, and are left out (links {links}). "
            "They are much slower than others at higher flows: in a queue a detector counts throughput, not demand."
        )
    return seen.take(~congested)


class _Checkpoints:
    """The writer of calibrated.toml after a round. Rounds that were only read back keep the file, which knows more."""

    def __init__(self, scenario: Scenario, folder: RunFolder | None, keeper: Timekeeper) -> None:
        self._scenario, self._folder, self._keeper = scenario, folder, keeper
        self._runs_saved, self._due_s = 0, 0.0

    def __call__(self, best_so_far: Callable[[], Fitted]) -> None:
        keeper, began_s = self._keeper, self._keeper.elapsed_s
        is_due = keeper.made > self._runs_saved and began_s >= self._due_s
        if self._folder is None or not is_due or not keeper.has_time_for(stretches=1):
            return
        with muted():
            self._folder.write_unfinished(
                calibrated_files(with_record(self._scenario, best_so_far()), self._folder.path)
            )
        self._runs_saved, self._due_s = keeper.made, keeper.elapsed_s + WORK_PER_SAVE * (keeper.elapsed_s - began_s)


def _calibrate_in_sumo(command: Command, rates: Sequence[float]) -> CalibrationRecord:
    scenario = drivable(command.scenario)
    foreseen = scenario.replace(incidents=())  # no plan knows of them, so no fit may
    with executing(scenario.settings, command.folder, command.progress) as executor:
        checkpoint = _Checkpoints(scenario, command.folder, command.timekeeper)
        if command.model == "dynamic":
            from simroute.calibration.dynamic.searches import Searches

            record = Searches(foreseen, rates, executor, checkpoint).run()
        else:
            record = calibrate_static(foreseen, rates, executor, checkpoint)
    command.timekeeper.closing_stretches = 1
    command.scenario = with_record(scenario, record.fitted)
    return record


@as_command
def run(
    scenario: Scenario | PathLike = DEFAULT_SCENARIO,
    *,
    out: PathLike | None = None,
    policy: PolicyLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Study:
    """Run a whole study: calibrate, sweep, validate in SUMO on fresh seeds, and report.

    The rates given are swept and validated, along with 0 %. Without any, the sweep is ``0:1:0.1`` and the validation
    ``0:1:0.25``.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes.
    out
        A folder to write the results to. SUMO runs that are finished there are reused.
    policy
        Your own code, as in `simulate`. It is driven beside simroute's planner, at the same rates and seeds.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Study
        The measured savings with their intervals and verdicts, the sweep and the calibration.

    Examples
    --------
    ```python
    study = simroute.run("braess-roads", penetration=0.5, out="study")
    print(study.table)  # the report is study/report.html
    ```
    """
    packed = pack(policy)
    with starting("run", scenario, out, progress, settings) as command:
        chosen = command.scenario.settings
        validated = sorted({0.0, *command.rates(VALIDATION_RATES)})
        # The static planner's curves hold for all rates, but routes that SUMO chose hold only for their own.
        is_each = command.model == "dynamic" or len(validated) <= len(CALIBRATION_RATES)
        calibrated = chosen.calibrate_at or (validated if is_each else CALIBRATION_RATES)
        arms = len(validated) + (len(validated) - 1) * (packed is not None)
        keeper = command.timekeeper
        keeper.expect(0, later=(usual := arms * (chosen.seeds or USUAL_SEEDS) + CHECKING_RUNS))
        record = _calibrate_in_sumo(command, calibrated)
        keeper.expect(usual, later=0)
        validating = arms * (chosen.seeds or FEWEST_SEEDS) + CHECKING_RUNS
        if not chosen.penetration and not keeper.has_time_for(validating):
            keeper.skip("the validation between 0 and 100 %")  # a verdict takes seeds more than it takes rates
            validated = [0.0, 1.0]
        plans = _plans_at(command, validated, command.rates(SWEEP_RATES), before_runs=validating)
        driven = [plan for plan in plans if plan.penetration in validated]
        tested = validate(command, driven, calibrated=record, beside=packed)
        if tested.runs:
            note_on_policy(packed, tested)
        seeds = chosen.seeds or len(tested.runs) // len(validated) or None
        command.scenario = command.scenario.with_settings(seeds=seeds, calibrate_at=calibrated, penetration=validated)
        return command.finish(Study, plans, tested, calibrated=record)
