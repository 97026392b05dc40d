"""One function per command.

Each takes a `Scenario` or anything that `load` takes, and any setting as a keyword: ``penetration``, ``objective``,
``gap``, ``max_routes``, ``seeds``, ``rounds``, ``jobs`` and the others in docs/reference.md. With ``out`` it writes
its files to that folder, and resumes from the SUMO runs finished there.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from simroute.api.results import Calibration, Result, Simulation, Solution, Study, Sweep, has_report
from simroute.calibration.observations import Observations
from simroute.calibration.time_fit import fit_time_curves
from simroute.errors import InputError
from simroute.formats.link_values import read_observations
from simroute.microsim.view import View, require_display
from simroute.model.scenario import Scenario
from simroute.model.settings import parse_rates
from simroute.notes import Progress, collect_warnings, no_progress, warn
from simroute.report.page import REPORT_FILES, write_page
from simroute.study.executors import executing
from simroute.study.exporting import exported_files
from simroute.study.findings import Findings
from simroute.study.loading import PathLike, load
from simroute.study.loop import observations_of, run_loop
from simroute.study.outputs import FILES
from simroute.study.run_folder import RunFolder
from simroute.study.statics import Solver, Static
from simroute.study.trials import drivable, try_in_sumo, warn_about

DEFAULT_SCENARIO = "braess-roads"
DEFAULT_RATE = 0.5
SWEEP_RATES = parse_rates("0:1:0.1")
VALIDATION_RATES = parse_rates("0:1:0.25")
CALIBRATION_RATES = (0.0, 0.5, 1.0)
VALIDATION_SEEDS = 3

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass
class _Command:
    """What every command starts with and ends with."""

    name: str
    scenario: Scenario
    folder: RunFolder | None
    progress: Progress
    warnings: list[str]

    def rates(self, default: Sequence[float] | None = None) -> Sequence[float]:
        own = self.scenario.demand.own_penetration
        return self.scenario.settings.penetration or default or (DEFAULT_RATE if own is None else own,)

    def solve_one(self) -> Static:
        if len(self.rates()) > 1:
            raise InputError(f"penetration: {self.name} takes one rate, such as 0.5. Use sweep for several")
        return Solver(self.scenario).solve(self.rates()[0], self.progress)

    def solve_all(self, rates: Sequence[float]) -> list[Static]:
        solver, statics = Solver(self.scenario), list[Static]()
        for rate in rates:
            statics.append(
                solver.solve(rate, lambda _, done: self.progress("Solving", (len(statics) + done) / len(rates)))
            )
        self.progress("Solving", 1.0)
        return statics

    def plans(self, statics: Sequence[Static], default_seeds: int) -> list[tuple[Static, int]]:
        settings = self.scenario.settings
        return [(static, settings.seed + n) for static in statics for n in range(settings.seeds or default_seeds)]

    def finish(self, kind: type[AnyResult], **parts: Any) -> AnyResult:
        warn_about(parts.get("trials", ()))
        result = kind(Findings(self.name, self.scenario, warnings=self.warnings, **parts))
        if self.folder is not None:
            result.write(self.folder.path)
        return result


@contextmanager
def _command(
    name: str, scenario: Scenario | PathLike, out: PathLike | None, progress: Progress, settings: dict[str, Any]
) -> Iterator[_Command]:
    loaded = (scenario if isinstance(scenario, Scenario) else load(scenario)).with_settings(**settings)
    folder = None if out is None else RunFolder(out)
    if folder is not None:
        folder.check(FILES[name] + REPORT_FILES * has_report(name, loaded))
    with collect_warnings(loaded.warnings) as warnings:
        yield _Command(name, loaded, folder, progress, warnings)


def solve(
    scenario: Scenario | PathLike, *, out: PathLike | None = None, progress: Progress = no_progress, **settings: Any
) -> Solution:
    """Solve one static equilibrium, at a penetration of 0.5 unless told otherwise.

    Examples
    --------
    >>> solve("braess", penetration=0.5).classes["mean_time_s"].round(2).to_dict()
    {'human': 3900.0, 'cav': 4462.5, 'all': 4181.25}
    """
    with _command("solve", scenario, out, progress, settings) as command:
        return command.finish(Solution, statics=[command.solve_one()])


def sweep(
    scenario: Scenario | PathLike, *, out: PathLike | None = None, progress: Progress = no_progress, **settings: Any
) -> Sweep:
    """Solve static equilibria over penetration rates, ``0:1:0.1`` unless told otherwise."""
    with _command("sweep", scenario, out, progress, settings) as command:
        return command.finish(Sweep, statics=command.solve_all(command.rates(SWEEP_RATES)))


def export(
    scenario: Scenario | PathLike,
    *,
    out: PathLike,
    measure: bool = True,
    progress: Progress = no_progress,
    **settings: Any,
) -> Solution:
    """Solve, and write ``out/scenario.sumocfg`` with all that plain sumo or sumo-gui needs to run it.

    Parameters
    ----------
    measure
        Simulate once, so that roads can be coloured by the prediction's error too.
    """
    with _command("export", scenario, out, progress, settings) as command:
        command.scenario = drivable(command.scenario)
        static, measured_s = command.solve_one(), None
        if measure:
            with executing(command.scenario.settings, None, progress) as executor:
                measured_s = try_in_sumo(executor, command.plans([static], 1)[:1], "Measuring")[0].measured.link_time_s
        RunFolder(out).write(exported_files(static, measured_s))
        return command.finish(Solution, statics=[static])


def simulate(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    gui: bool = False,
    screenshots: Sequence[float] = (),
    color_by: str = "class",
    progress: Progress = no_progress,
    **settings: Any,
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
    """
    if color_by not in ("class", "route"):
        raise InputError(f"color_by: choose class or route, not '{color_by}'")
    view = View(tuple(screenshots), color_by == "route", watched=gui) if gui or screenshots else None
    if view is not None:
        require_display()
        if screenshots and out is None:
            raise InputError("screenshots need a folder: give out")
        settings["seeds"] = settings.get("seeds") or 1
    with _command("simulate", scenario, out, progress, settings) as command:
        command.scenario = drivable(command.scenario)
        statics = command.solve_all(command.rates())
        plans = command.plans(statics, 1)
        if view is not None and len(plans) > 1:
            raise InputError("sumo-gui shows one run: give one penetration rate and one seed")
        with executing(command.scenario.settings, command.folder, progress) as executor:
            trials = try_in_sumo(executor, plans, "Simulating", keep_outputs=True, view=view)
        if screenshots and command.folder is not None:
            taken = list(command.folder.run_path(trials[0].key).glob("screenshot-*.png"))
            command.folder.write({picture.name: picture.read_bytes() for picture in taken})
            if len(taken) < len(set(screenshots)):
                warn(f"The run ended at {trials[0].measured.end_s:g} s, before some of the screenshots were due.")
        return command.finish(Simulation, statics=statics, trials=trials)


def calibrate(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    observations: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Any,
) -> Calibration:
    """Fit the cost curves to SUMO, at 0, 50 and 100 % CAVs unless told otherwise, and sweep the fitted model.

    Parameters
    ----------
    observations
        A CSV of link, flow and time to fit instead, with no simulation.
    """
    with _command("calibrate", scenario, out, progress, settings) as command:
        given = command.scenario
        # A penetration given with the command outranks a calibrate_at that stands only in the scenario's file.
        overruled = settings.get("penetration") is not None and not settings.get("calibrate_at")
        rates = (None if overruled else given.settings.calibrate_at) or command.rates(CALIBRATION_RATES)
        if observations is None:
            parts = _calibrate_in_sumo(command, rates)
        else:
            seen = Observations.of(*read_observations(Path(observations), given.network))
            fit = fit_time_curves(given.network.curves, seen, curve=given.settings.curve, groups=given.network.kind)
            command.scenario, parts = given.with_curves(fit), {"observations": seen}
        return command.finish(Calibration, statics=command.solve_all(sorted({*rates, *SWEEP_RATES})), **parts)


def _calibrate_in_sumo(command: _Command, rates: Sequence[float]) -> dict[str, Any]:
    scenario = drivable(command.scenario)
    with executing(scenario.settings, command.folder, command.progress) as executor:
        rounds, best, command.scenario = run_loop(scenario, rates, executor)
    seen = Observations.joined([observations_of(trial) for each in rounds for trial in each.trials])
    return {"rounds": rounds, "best": best, "observations": seen}


def run(
    scenario: Scenario | PathLike = DEFAULT_SCENARIO,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Any,
) -> Study:
    """The whole study: calibrate, sweep, validate in SUMO on fresh seeds, and report.

    The rates given are swept and validated, along with 0 %. Without any, the sweep is ``0:1:0.1`` and the validation
    ``0:1:0.25``.
    """
    with _command("run", scenario, out, progress, settings) as command:
        own = command.scenario.settings
        validated = sorted({0.0, *command.rates(VALIDATION_RATES)})
        calibrated = own.calibrate_at or (validated if len(validated) <= len(CALIBRATION_RATES) else CALIBRATION_RATES)
        parts = _calibrate_in_sumo(command, calibrated)
        statics = command.solve_all(sorted({*validated, *command.rates(SWEEP_RATES)}))
        plans = command.plans([static for static in statics if static.penetration in validated], VALIDATION_SEEDS)
        with executing(own, command.folder, progress) as executor:
            trials = try_in_sumo(executor, plans, "Validating")
        resolved = replace(own, seeds=own.seeds or VALIDATION_SEEDS, calibrate_at=tuple(calibrated))
        command.scenario = replace(command.scenario, settings=replace(resolved, penetration=tuple(validated)))
        return command.finish(Study, statics=statics, trials=trials, **parts)


def write_report(folder: PathLike) -> Path:
    """Build ``report.html`` and its figures again from the files in a run folder, and return the page's path."""
    return write_page(RunFolder(folder))
