"""The options that commands share, each declared once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Options = dict[str, tuple[Any, str, str | None]]
"""For each option: its type, its help, and the word that stands for its value."""

INPUT: Options = {
    "net": (Path, "Instead of a scenario: a SUMO network, TNTP or CSV link table, or GMNS folder.", "FILE"),
    "demand": (list[Path], "Trips, flows, routes, TAZ or a matrix. May be repeated.", "FILE"),
    "nodes": (Path, "Node coordinates for a link table.", "FILE"),
    "scale": (float, "A factor on the demand.", "FACTOR"),
    "skip_unreachable": (bool, "Leave out demand that has no route.", None),
    "time_unit": (str, "A link table's time unit: s, min or h.", "UNIT"),
    "length_unit": (str, "A link table's length unit: m, km, ft or mi.", "UNIT"),
    "matrix": (str, "The matrix to read from an OMX file.", "NAME"),
    "toll_weight": (float, "Generalised cost: time units per unit of toll.", "W"),
    "distance_weight": (float, "Generalised cost: time units per unit of length.", "W"),
    "human_counts": (Path, "A CSV of the humans' link flows, which are then not solved for.", "FILE"),
}
MODEL: Options = {
    "out": (Path, "The folder for the results. Default: simroute-results/NAME.", "DIR"),
    "penetration": (str, "The share of CAVs: 0.5, 50%, 0,0.5,1 or 0:1:0.1.", "RATES"),
    "objective": (str, "What the fleet minimises: time, energy, social or weighted.", "NAME"),
    "fleets": (int, "Divide the CAVs among this many equal rival fleets.", "N"),
    "gap": (float, "The relative gap that every class must reach. Default: 1e-8.", "GAP"),
    "max_routes": (int, "Allow only each pair's N shortest routes.", "N"),
    "method": (str, "gradient, or the paper's own: alternate.", "NAME"),
    "max_iterations": (int, "Give up after this many. Default: 1000.", "N"),
    "jobs": (int, "Solver threads and parallel SUMO runs. Default: all cores.", "N"),
}
SUMO: Options = {
    "seeds": (int, "SUMO runs per rate. Default: 3 for run, 1 for simulate.", "N"),
    "seed": (int, "The first seed. Default: 1.", "N"),
    "rounds": (int, "The most refits in calibration. Default: 7.", "N"),
    "calibrate_at": (str, "The rates to calibrate at. Default: 0,0.5,1.", "RATES"),
    "curve": (str, "The curve to fit: queue, bpr or polynomial.", "NAME"),
    "meso": (bool, "Use SUMO's mesoscopic model.", None),
    "drain": (bool, "Run past the configuration's end until all have arrived.", None),
    "live": (float, "Solve the CAVs' routes again from measured times, this often.", "SECONDS"),
    "dispatch": (str, "Follow the probabilities by quota, or at random.", "NAME"),
    "fuel_sample": (float, "The share of vehicles whose fuel SUMO meters. Default: 0.1, up to 1,000.", "SHARE"),
    "backend": (str, "auto, libsumo or traci.", "NAME"),
    "scheduler": (str, "Run SUMO on this Dask cluster.", "ADDRESS"),
}
_PANELS = {"Input": INPUT, "Model": MODEL, "SUMO and calibration": SUMO}


def with_options(*groups: Options) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Put these options in the place of a command's ``**options``. One that is not given arrives as None."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        for panel, group in _PANELS.items():
            for name, (kind, text, word) in group.items() if group in groups else ():
                flag = "--" + name.replace("_", "-") + "/--micro" * (name == "meso")
                option = typer.Option(flag, help=text, metavar=word, rich_help_panel=panel, show_default=False)
                annotation: Any = Annotated[kind | None, option]
                parameters.append(
                    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
                )
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate
