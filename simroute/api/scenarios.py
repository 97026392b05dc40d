"""Finding a scenario to start from, and starting one's own."""

import json
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from simroute.errors import InputError
from simroute.formats.places import built_in_scenarios
from simroute.formats.scenario_file import with_relative_paths
from simroute.importing.from_files import load
from simroute.model.options.declaring import show_keywords
from simroute.model.options.inputs import INPUTS, LoadOptions, PathLike
from simroute.runs.run_folder import write_atomically
from simroute.version import FORMAT_VERSION

_TEMPLATE = """\
# A simroute scenario. Paths are relative to this file. Options on the command line override it.
format_version = {version}

[network]
{network}

[demand]
{demand}

[settings]
# penetration = "0:1:0.1"   # or 0.5, or [0, 0.5, 1]
# objective = "time"        # or "energy", "social" (everyone's time)
# max_routes = 3            # only each pair's shortest routes
# precision = "2%"          # the margin of the saving that run aims at
# rounds = 30               # the most iterations of each search for routes
# meso = false              # SUMO's mesoscopic model, for large cases

# Several fleets divide the CAVs by their shares.
# [[fleets]]
# name = "taxis"
# share = 1
# objective = "weighted"    # time_weight * seconds + fuel_weight * grams
# time_weight = 1
# fuel_weight = 0.5

# [fuel]
# dollars_per_gallon = 2.75
"""
_TABLE_HINTS = {
    "time_unit": '"min"         # or "s", "h"',
    "length_unit": '"mi"        # or "m", "km", "ft"',
    "nodes": '"nodes.csv"       # coordinates, for the map',
    "bpr": "[0.15, 4]           # instead of the table's own B and power",
}
_DEMAND_HINTS = {"scale": "1.0", "skip_unreachable": "false  # true leaves out demand that has no route"}


def list_scenarios() -> dict[str, str]:
    """List the built-in scenarios.

    Returns
    -------
    dict
        Each scenario's description, by the name that `load` takes.

    Examples
    --------
    >>> list_scenarios()["braess"]
    "The paper's Braess network. Static only."
    """
    return {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in built_in_scenarios().items()}


def init(
    path: PathLike = "scenario.toml",
    *,
    net: PathLike,
    demand: PathLike | Sequence[PathLike] | None = None,
    **options: Unpack[LoadOptions],
) -> Path:
    """Write a commented scenario file for a network and its demand, after checking that they load.

    Parameters
    ----------
    path
        The file to write. It must end in ``.toml``, and must not exist yet.
    net
        A SUMO network or configuration, a TNTP or CSV link table, or a GMNS folder.
    demand
        One or more demand files, unless `net` brings its own.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    ```python
    path = simroute.init("town.toml", net="town.net.xml", demand="town.rou.xml")
    simroute.run(path, out="study")
    ```
    """
    target = Path(path)
    if target.suffix != ".toml":
        raise InputError(f"{target}: a scenario's name must end in .toml. Give your own files with --net and --demand")
    if os.path.lexists(target):
        raise InputError(f"{target}: exists already, and is not overwritten. Choose another name")
    scenario = load(net=net, demand=demand, **options)
    given = with_relative_paths(scenario.source or {}, target.parent)

    def section(name: str, hints: dict[str, str]) -> str:
        # JSON's strings, lists, numbers and booleans are TOML's too.
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in given[name].items()]
        return "\n".join(lines + [f"# {key} = {hint}" for key, hint in hints.items() if key not in given[name]])

    hints = _TABLE_HINTS if scenario.world is None else {"additional": '["zones.taz.xml"]'}
    text = _TEMPLATE.format(
        version=FORMAT_VERSION, network=section("network", hints), demand=section("demand", _DEMAND_HINTS)
    )
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, text.encode())
    return target


show_keywords(init, INPUTS, and_others=True)
