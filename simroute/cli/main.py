"""The simroute command. Heavy modules are imported only once a command runs, so that --help is quick."""

import atexit
import gc
import re
import shlex
import sys
from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Annotated, Any

import typer

import simroute
from simroute.cli.options import ALL_OPTIONS, SHELL_OPTIONS, GroupedHelp, with_options
from simroute.cli.stopping import stop_on_signals
from simroute.errors import InputError, SimrouteError
from simroute.model.options.declaring import Option
from simroute.model.options.inputs import INPUTS
from simroute.notes import command_line
from simroute.runs.timekeeper import counting_from_now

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
Scenario = Annotated[str | None, typer.Argument(help="A built-in name, a .toml, a .sumocfg or a GMNS folder.")]

Policy = Annotated[
    str | None, typer.Option(metavar="FILE.py:NAME", help="Run this class or function of yours to route the CAVs.")
]

CheckedCounts = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Hold the routes against these traffic counts. May be repeated."),
]


def _command(example: str, options: Mapping[str, Option] = ALL_OPTIONS) -> Callable[[Callable[..., None]], object]:
    """Add a command that takes those of these options that it uses."""
    return lambda command: app.command(cls=GroupedHelp, epilog=example)(with_options(command, options))


@counting_from_now()
def _execute(
    command: str,
    scenario: str | None,
    options: dict[str, Any],
    load: Callable[..., "simroute.Scenario"] | None = None,
    **keywords: Any,
) -> None:
    from simroute.cli import terminal

    settings = {name: value for name, value in options.items() if name not in INPUTS | SHELL_OPTIONS}
    out, fleets = options["out"], options.get("fleets")
    try:
        with terminal.working() as progress:
            simroute.Settings().updated(**settings)  # a wrong option should not wait for a large file
            loaded = (load or simroute.load)(scenario, **{name: options.get(name) for name in INPUTS})
            loaded = _with_rivals(loaded, fleets)
            if keywords.get("after") is not None:
                from simroute.api.measures import load_second

                inputs = {name: options.get(name) for name in INPUTS.keys() - {"net", "demand"}}
                after = load_second(keywords["after"], **inputs)
                keywords["after"] = after if isinstance(after, Path) else _with_rivals(after, fleets)
            folder = out or _default_folder(command, loaded)
            result = getattr(simroute, command.replace("-", "_"))(
                loaded, out=folder, progress=progress, **keywords, **settings
            )
    except KeyboardInterrupt:
        raise SimrouteError("stopped. Finished SUMO runs are kept: the same command resumes") from None
    terminal.print_result(result, folder)
    if "shortfall" in result.summary:
        raise SimrouteError(f"{result.summary['shortfall']}. The files hold the last iteration")


def _with_rivals(scenario: "simroute.Scenario", fleets: int | None) -> "simroute.Scenario":
    from simroute.model.basics.limits import check_limit

    if fleets is None:
        return scenario
    check_limit("fleets", fleets, "--fleets")
    return scenario.replace(fleets=[simroute.Fleet(f"fleet{n + 1}") for n in range(fleets)])


def _default_folder(command: str, scenario: "simroute.Scenario") -> Path:
    """Return the first of NAME, NAME-COMMAND and so on that holds no input and no other command's results."""
    from simroute.runs.run_folder import RunFolder

    name = re.sub(r"[^\w-]", "_", scenario.name)
    names = chain([name, f"{name}-{command}"], (f"{name}-{command}-{number}" for number in count(2)))
    folders = (RunFolder(RESULTS / name) for name in names)
    return next(folder.path for folder in folders if not folder.objection(command, scenario.provenance.files))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"simroute {simroute.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@_command("simroute run town.sumocfg --penetration 25%,50% --out study")
def run(scenario: Scenario = None, policy: Policy = None, **options: Any) -> None:
    """Run the whole study: calibrate, sweep, validate, report.

    It sweeps 0:1:0.1 and validates 0:1:0.25, or else the rates given and 0 %. The default scenario is braess-roads.
    """
    from simroute.api.calibrating import DEFAULT_SCENARIO

    scenario = scenario or (None if options["net"] or options["demand"] else DEFAULT_SCENARIO)
    _execute("run", scenario, options, policy=policy)


@_command("simroute assign town.sumocfg --out equilibrium")
def assign(scenario: Scenario = None, counts: CheckedCounts = None, **options: Any) -> None:
    """Find equilibrium routes for plain SUMO, in place of duaIterate.

    Your vehicles keep their ids, types and departures. It stops by itself once the routes are certified and settled.
    """
    _execute("assign", scenario, options, counts=counts)


@_command("simroute fit-demand town.sumocfg --counts counts.csv --out fitted")
def fit_demand(
    counts: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE",
            help="edgeData, edgeRelation, loop output, or a CSV of edge, count, begin and end. May be repeated.",
        ),
    ],
    scenario: Scenario = None,
    check_counts: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Counts that only judge the result. Default: cross-validate."),
    ] = None,
    **options: Any,
) -> None:
    """Fit the demand to traffic counts, with the routes in equilibrium.

    Vehicles are copied or dropped, as near the given demand as the counts allow. A matrix of zeros lists pairs.
    """
    _execute("fit-demand", scenario, options, counts=counts, check_counts=check_counts)


@_command("simroute compare town.sumocfg --close 'Main Street' --out closure")
def compare(
    before: Scenario = None,
    after: Annotated[
        str | None, typer.Argument(help="The changed scenario or network, unless the options make it.")
    ] = None,
    close: Annotated[
        list[str] | None, typer.Option(metavar="ROAD", help="Close this edge or street to cars. May be repeated.")
    ] = None,
    speed: Annotated[
        list[str] | None, typer.Option(metavar="ROAD=LIMIT", help="Set a limit, such as 30km/h. May be repeated.")
    ] = None,
    signals: Annotated[str | None, typer.Option(metavar="NAME", help="actuated: let traffic time the greens.")] = None,
    districts: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Group the trips by these zones or polygons: SUMO's, or GeoJSON."),
    ] = None,
    policy: Policy = None,
    **options: Any,
) -> None:
    """Say what a change does, for whom and where, once drivers have adapted.

    Give two scenarios, or one with the measures to take. There are no CAVs unless --penetration says so.
    """
    measures: dict[str, Any] = {"close": close, "speed": speed, "signals": signals}
    _execute("compare", before, options, after=after, districts=districts, policy=policy, **measures)


@_command("simroute solve braess --penetration 50% --out half")
def solve(scenario: Scenario = None, **options: Any) -> None:
    """Plan the routes at one penetration rate, 50 % by default."""
    _execute("solve", scenario, options)


@_command("simroute sweep sioux-falls --penetration 0:1:0.25 --objective energy")
def sweep(scenario: Scenario = None, **options: Any) -> None:
    """Plan the routes at several rates, 0:1:0.1 by default."""
    _execute("sweep", scenario, options)


@_command("simroute export braess-roads --penetration 50% --out exported")
def export(
    scenario: Scenario = None,
    measure: Annotated[bool, typer.Option(help="Simulate once, for colouring roads by prediction error.")] = True,
    **options: Any,
) -> None:
    """Write a folder that plain sumo or sumo-gui runs.

    It holds the plan at one penetration rate, 50 % by default.
    """
    _execute("export", scenario, options, measure=measure)


@_command("simroute simulate study/calibrated.toml --penetration 0,50% --seeds 5")
def simulate(
    scenario: Scenario = None,
    policy: Policy = None,
    gui: Annotated[bool, typer.Option("--gui", help="Watch the run in sumo-gui.")] = False,
    screenshot: Annotated[
        list[str] | None, typer.Option(metavar="TIMES", help="Save sumo-gui's picture at these times: 300,600.")
    ] = None,
    color_by: Annotated[str, typer.Option(metavar="NAME", help="Colour the CAVs by class or by route.")] = "class",
    **options: Any,
) -> None:
    """Solve, then run SUMO with the dispatcher.

    The default rate is 50 %. A saving is measured only if 0 % is among the rates.
    """
    from simroute.formats.xml_file import parse_time

    times = [parse_time(time, "--screenshot") for given in screenshot or () for time in given.split(",")]
    _execute("simulate", scenario, options, policy=policy, gui=gui, screenshots=times, color_by=color_by)


@_command("simroute calibrate town.sumocfg --penetration 0,100% --out fitted")
def calibrate(
    scenario: Scenario = None,
    observations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit this CSV of link, flow and time, with no simulation.")
    ] = None,
    **options: Any,
) -> None:
    """Fit the model to SUMO; writes calibrated.toml.

    The default rates are 0, 50 and 100 %, and then it sweeps the fitted model.
    """
    _execute("calibrate", scenario, options, observations=observations)


@_command("simroute recruit sioux-falls --budget 10%")
def recruit(scenario: Scenario = None, **options: Any) -> None:
    """Find the fewest CAVs that give the system optimum, by pair."""
    _execute("recruit", scenario, options)


@_command("simroute audit town.sumocfg --routes theirs.rou.xml")
def audit(
    scenario: Scenario = None,
    routes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Drive this SUMO route file instead of the scenario's demand.")
    ] = None,
    ghosts: Annotated[
        bool, typer.Option("--ghosts", help="Also count gains from knowing one's own green and place in a queue.")
    ] = False,
    counts: CheckedCounts = None,
    **options: Any,
) -> None:
    """Measure how far anybody's SUMO routes are from equilibrium.

    It drives the scenario's own routes, or those of --routes, and plans nothing.
    """
    from simroute.api.audit import with_routes

    load = None if routes is None else partial(with_routes, routes=routes)
    _execute("audit", scenario, options, load, ghosts=ghosts, counts=counts)


@_command("simroute report study", {})
def report(folder: Annotated[Path, typer.Argument(help="The --out folder of an earlier command.")]) -> None:
    """Build report.html again from a run folder."""
    print(simroute.write_report(folder))


@_command("simroute init town.toml --net town.net.xml --demand trips.xml", INPUTS)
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
    typed = command_line.set(shlex.join(["simroute", *arguments]))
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
    finally:
        command_line.reset(typed)
    print(f"error: {cause}", file=sys.stderr)
    return status


def main() -> None:
    """Run a command. The exit status is 0 when done, 2 for bad input and 1 for any other failure."""
    # Imports make many objects and little garbage, so searching them, now and at exit, is much of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # After each kernel a solver's thread waits this long for the interpreter, if another is writing tables.
    sys.setswitchinterval(2e-4)
    stop_on_signals()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(exit_status(sys.argv[1:]))
