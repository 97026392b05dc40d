"""What every command starts with and ends with."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from simroute.api.results import Result
from simroute.calibration.record import CalibrationRecord
from simroute.errors import InputError
from simroute.evidence.accounts import warn_about
from simroute.evidence.validation import Validation
from simroute.importing.fit_record import up_to_date
from simroute.importing.from_files import load
from simroute.importing.sumo.own_routes import check_own_routes
from simroute.importing.tables.driving import drivable
from simroute.model.basics.seeds import calibration_seed
from simroute.model.observed.replication import Replication
from simroute.model.options.declaring import CALIBRATING, Function, command_name, refuse_unused, serving, show_keywords
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.model.settings import SETTINGS, Options
from simroute.notes import Progress, collect_warnings
from simroute.planning.choice import choose_model, planner_for
from simroute.planning.planner import Planner
from simroute.planning.static.leader import check_one_leader
from simroute.planning.threads import side_by_side
from simroute.report.count_tables import COUNTS
from simroute.report.results_folder import holding
from simroute.report.study_tables import StudyTables
from simroute.runs.executors import Executor, executing
from simroute.runs.replications import replicate
from simroute.runs.run_folder import Files, RunFolder
from simroute.runs.timekeeper import Timekeeper, counting_from_now, keeping_time

DEFAULT_RATE = 0.5

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass
class Command:
    """The state of a running command that plans routes."""

    name: str
    scenario: Scenario
    model: str
    planner: Planner
    folder: RunFolder | None
    progress: Progress
    warnings: list[str]
    timekeeper: Timekeeper

    def rates(self, default: Sequence[float] | None = None) -> Sequence[float]:
        """Return the penetration rates asked for, or else `default`, or else the demand's own rate, or else 0.5."""
        stated = self.scenario.demand.own_penetration
        return self.scenario.settings.penetration or default or (DEFAULT_RATE if stated is None else stated,)

    def plan_one(self) -> Plan:
        """Make the plan of a command that takes one rate."""
        if len(self.rates()) > 1:
            raise InputError(f"penetration: {self.name} takes one rate, such as 0.5. Use sweep for several")
        return self.planner.plan(self.scenario, self.rates()[0], None, self.progress)

    def plan_all(self, rates: Sequence[float]) -> list[Plan]:
        """Make a plan per rate: each started from the one before, or all in parallel if that would not help."""
        done, plans = [0.0] * len(rates), list[Plan]()

        def plan(number: int) -> Plan:
            def advance(_: str, share: float) -> None:
                done[number] = share
                self.progress("Solving", sum(done) / len(done))

            made = self.planner.plan(self.scenario, rates[number], plans[-1] if plans else None, advance)
            done[number] = 1.0
            return made

        if self.planner.needs_start(self.scenario):
            for number in range(len(rates)):
                plans.append(plan(number))
        else:
            plans = side_by_side(self.scenario, plan, range(len(rates)))
        self.progress("Solving", 1.0)
        return plans

    def finish(
        self,
        kind: type[AnyResult],
        plans: Sequence[Plan],
        tested: Validation | None = None,
        calibrated: CalibrationRecord | None = None,
        files: Files | None = None,
    ) -> AnyResult:
        """Build the result, and write it with any further `files` to the command's folder if it has one."""
        tested = tested or Validation()
        warn_about(tested.runs)
        spent = self.timekeeper.summary() if tested.runs or (calibrated and calibrated.rounds) else {}
        tables = StudyTables(self.name, self.scenario, self.planner, plans, tested, calibrated, self.warnings, spent)
        result = kind(tables, files)
        if self.folder is not None:
            result.write(self.folder.path)
        return result


def as_scenario(scenario: Scenario | PathLike) -> Scenario:
    """Return a `Scenario` as it is, and load anything else."""
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def require_demand(scenario: Scenario) -> None:
    """Refuse a scenario whose matrix only lists its pairs."""
    if not scenario.demand.is_known:
        raise InputError(
            f"{demand_files(scenario)}: there is no demand, since every cell is 0, and so there are no cars "
            "to route. To estimate it from counts, use fit-demand"
        )


def demand_files(scenario: Scenario) -> str:
    """Name the files that a scenario's demand came from, for a message."""
    source = scenario.source or {}
    files = source.get("demand", {}).get("file") or source.get("network", {}).get("file") or scenario.name
    return files if isinstance(files, str) else ", ".join(files)


def also_reading(scenario: Scenario, paths: Iterable[Path]) -> Scenario:
    """Note further files that a command reads, so that its results cannot replace them."""
    read = scenario.provenance.files | {path.resolve() for path in paths}
    return scenario.replace(provenance=replace(scenario.provenance, files=read))


def configured(name: str, scenario: Scenario | PathLike, settings: Options) -> Scenario:
    """Load the scenario with a command's settings, and refuse those that the command has no use for."""
    refuse_unused(name, settings, SETTINGS)
    loaded = as_scenario(scenario).with_settings(**settings)
    return loaded if name in SETTINGS["humans"].commands else loaded.replace(settings=loaded.settings.without("humans"))


@contextmanager
def starting(
    name: str, scenario: Scenario | PathLike, out: PathLike | None, progress: Progress, settings: Options
) -> Iterator[Command]:
    """Start a command that plans: check the scenario, lock the folder and choose the planner."""
    loaded = configured(name, scenario, settings)
    check_one_leader(loaded)
    require_demand(loaded)
    with (
        keeping_time(loaded.settings.time_limit if name in CALIBRATING else None) as keeper,
        holding(out, name, loaded) as folder,
        collect_warnings(loaded.warnings) as warnings,
    ):
        model = choose_model(loaded, settings, calibrating=name in CALIBRATING)
        loaded = with_human_routes(up_to_date(loaded), folder, progress)
        loaded = drivable(loaded) if model == "dynamic" else loaded
        yield Command(name, loaded, model, planner_for(model), folder, progress, warnings, keeper)


class Driving(NamedTuple):
    """The state of a running command that starts from a SUMO scenario's own routes."""

    scenario: Scenario
    folder: RunFolder | None
    executor: Executor
    warnings: list[str]


@contextmanager
def driving_own_routes(
    name: str,
    scenario: Scenario,
    out: PathLike | None,
    progress: Progress,
    settings: Options,
    *,
    routes: PathLike | None = None,
    has_counts: bool = False,
) -> Iterator[Driving]:
    """Start a command from a SUMO scenario's own routes: check them, lock the folder and open the executor.

    `routes` is the file that those routes came from, if it is not the scenario's own.
    """
    scenario = configured(name, scenario, settings)
    if scenario.world is None or scenario.world.from_table:
        advice = "" if name == "audit" else ". For its equilibrium use solve with --penetration 0"
        raise InputError(
            f"{scenario.name}: {name} drives the routes of a SUMO scenario, and a link table has none{advice}"
        )
    if name != "fit-demand":
        require_demand(scenario)
    check_own_routes(scenario, routes or demand_files(scenario))
    with (
        holding(out, name, scenario, [COUNTS] if has_counts else []) as folder,
        collect_warnings(scenario.warnings) as warnings,
        keeping_time(scenario.settings.time_limit if name in CALIBRATING else None),
        executing(scenario.settings, folder, progress) as executor,
    ):
        yield Driving(scenario, folder, executor, warnings)


def with_human_routes(scenario: Scenario, folder: RunFolder | None, progress: Progress) -> Scenario:
    """Add the routes of humans who do not adapt, on calibration's first seed and without the unforeseen incidents."""
    if scenario.settings.humans_adapt:
        return scenario
    from simroute.calibration.dynamic.human_routes import human_routes

    def drive(plan: Plan) -> Replication:
        with executing(scenario.settings, folder, progress) as executor:
            seeded = [(plan, calibration_seed(scenario.settings.seed, 0))]
            return replicate(executor, seeded, "Reading the humans' routes", is_preparatory=True)[0]

    return scenario.replace(human_routes=human_routes(scenario.replace(incidents=()), drive))


def as_command(function: Function) -> Function:
    """Count a command's time from its call, and show the settings that it uses in its signature and docstring."""
    return show_keywords(counting_from_now()(function), serving(command_name(function), SETTINGS), and_others=True)
