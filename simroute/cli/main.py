"""The simroute command. Heavy modules are imported only once a command runs, so that --help is quick."""

import atexit
import gc
import re
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import simroute
from simroute.cli.options import INPUT, SETTING, STUDY, with_options
from simroute.errors import InputError, SimrouteError

BAD_INPUT, FAILED = 2, 1
RESULTS = Path("simroute-results")

app = typer.Typer(
    help="Route a fleet of connected automated vehicles among selfish drivers, and check the result in SUMO.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
Scenario = Annotated[
    str | None, typer.Argument(help="A built-in name, a .toml, a .sumocfg or a GMNS folder.", show_default=False)
]


def _execute(command: str, scenario: str | None, options: dict[str, Any], **own: Any) -> None:
    from simroute.cli import terminal
    from simroute.model.limits import check_limit

    inputs = {name: options.pop(name) for name in INPUT}
    out, fleets = options.pop("out"), options.pop("fleets")
    try:
        with terminal.working() as progress:
            simroute.Settings().updated(**options)  # a wrong option should not wait for a large file
            loaded = simroute.load(scenario, **inputs)
            if fleets is not None:
                check_limit("fleets", fleets, "--fleets")
                loaded = loaded.replace(fleets=[simroute.Fleet(f"fleet{n + 1}") for n in range(fleets)])
            folder = out or RESULTS / re.sub(r"[^\w-]", "_", loaded.name)
            result = getattr(simroute, command)(loaded, out=folder, progress=progress, **own, **options)
    except KeyboardInterrupt:
        raise SimrouteError("stopped. Finished SUMO runs are kept: the same command resumes") from None
    if command == "audit":
        return terminal.print_audit(result, folder)
    terminal.print_result(result, folder)
    if not result.converged:
        raise SimrouteError(f"{result.summary['shortfall']}. The files hold the last iteration")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"simroute {simroute.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
@with_options(INPUT, STUDY, SETTING)
def run(scenario: Scenario = None, **options: Any) -> None:
    """The whole study: calibrate, sweep, validate, report."""
    from simroute.api.commands import DEFAULT_SCENARIO

    _execute("run", scenario or (None if options["net"] or options["demand"] else DEFAULT_SCENARIO), options)


@app.command()
@with_options(INPUT, STUDY, SETTING)
def solve(scenario: Scenario = None, **options: Any) -> None:
    """The plan at one penetration rate."""
    _execute("solve", scenario, options)


@app.command()
@with_options(INPUT, STUDY, SETTING)
def sweep(scenario: Scenario = None, **options: Any) -> None:
    """Plans over penetration rates."""
    _execute("sweep", scenario, options)


@app.command()
@with_options(INPUT, STUDY, SETTING)
def export(
    scenario: Scenario = None,
    measure: Annotated[bool, typer.Option(help="Simulate once, for colouring roads by prediction error.")] = True,
    **options: Any,
) -> None:
    """A folder that plain sumo or sumo-gui runs."""
    _execute("export", scenario, options, measure=measure)


@app.command()
@with_options(INPUT, STUDY, SETTING)
def simulate(
    scenario: Scenario = None,
    gui: Annotated[bool, typer.Option("--gui", help="Watch the run in sumo-gui.")] = False,
    screenshot: Annotated[
        list[str] | None, typer.Option(metavar="TIMES", help="Save sumo-gui's picture at these times: 300,600.")
    ] = None,
    color_by: Annotated[str, typer.Option(metavar="NAME", help="Colour the CAVs by class or by route.")] = "class",
    **options: Any,
) -> None:
    """Solve, then run SUMO with the dispatcher."""
    from simroute.formats.xml_file import parse_time

    times = [parse_time(time, "--screenshot") for given in screenshot or () for time in given.split(",")]
    _execute("simulate", scenario, options, gui=gui, screenshots=times, color_by=color_by)


@app.command()
@with_options(INPUT, STUDY, SETTING)
def calibrate(
    scenario: Scenario = None,
    observations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit this CSV of link, flow and time, with no simulation.")
    ] = None,
    **options: Any,
) -> None:
    """Fit the model to SUMO; writes calibrated.toml."""
    _execute("calibrate", scenario, options, observations=observations)


@app.command()
@with_options(INPUT, STUDY, SETTING)
def recruit(scenario: Scenario = None, **options: Any) -> None:
    """The fewest CAVs that give the system optimum, by pair."""
    _execute("recruit", scenario, options)


@app.command()
@with_options(INPUT, STUDY, SETTING)
def audit(
    scenario: Scenario = None,
    routes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Drive this SUMO route file instead of the scenario's demand.")
    ] = None,
    **options: Any,
) -> None:
    """How far a SUMO scenario's routes, or anybody's, are from equilibrium."""
    if routes is not None:
        options |= {"demand": [routes], "scale": options["scale"] or 1.0}
    _execute("audit", scenario, options)


@app.command()
def report(folder: Annotated[Path, typer.Argument(help="The --out folder of an earlier command.")]) -> None:
    """Build report.html again from a run folder."""
    print(simroute.write_report(folder))


@app.command()
@with_options(INPUT)
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"), **options: Any
) -> None:
    """Write a commented scenario for your files."""
    from simroute.cli import terminal

    if options["net"] is None:
        raise InputError("give your network or .sumocfg with --net, and its demand with --demand")
    with terminal.working():
        written = simroute.init(path, **options)
    print(f"Wrote {written}. Edit it, then give it to 'simroute sweep' or 'simroute run'.")


@app.command("list")
def list_scenarios() -> None:
    """Show the built-in scenarios."""
    for name, description in simroute.list_scenarios().items():
        print(f"{name:16}{description}")


def exit_status(arguments: list[str]) -> int:
    """Run a command line, and say why if it fails."""
    cause: object
    try:
        app(arguments, prog_name="simroute")
    except SystemExit as ended:
        return int(ended.code or 0)
    except InputError as error:
        cause, status = error, BAD_INPUT
    except SimrouteError as error:
        cause, status = error, FAILED
    except OSError as error:
        cause, status = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error, FAILED
    except MemoryError:
        cause, status = "out of memory. Try fewer --jobs, or a smaller --scale", FAILED
    print(f"error: {cause}", file=sys.stderr)
    return status


def main() -> None:
    """Run a command. The exit status is 0 when done, 2 for bad input and 1 for any other failure."""
    # Imports make many objects and little garbage, so searching them, now and at exit, is much of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # After each kernel a solver's thread waits this long for the interpreter, if another is writing tables.
    sys.setswitchinterval(2e-4)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(exit_status(sys.argv[1:]))
