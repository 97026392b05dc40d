"""From a name, a scenario file or a pair of files to a `Scenario`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import read_penetration_table
from simroute.formats.link_values import read_curves, read_human_flows
from simroute.formats.places import built_in_scenarios, locate
from simroute.formats.queue_fit_file import read_queue_fit
from simroute.formats.reading import reading_tables
from simroute.formats.scenario_file import FuelSection, ScenarioFile, read_scenario_file, validate, with_paths
from simroute.formats.text import code_page, collect_files_read, suffix_of
from simroute.importing.fit_record import changes_to_roads, up_to_date, without_fit
from simroute.importing.sumo.files import is_sumo_network
from simroute.importing.sumo.importer import from_sumo
from simroute.importing.tables.importer import from_tables
from simroute.importing.tables.pairs import with_penetration
from simroute.model.classes import HUMAN, Fleet
from simroute.model.electric import ElectricModel
from simroute.model.fuel import FuelModel
from simroute.model.observed.fitted import Fitted
from simroute.model.options.declaring import show_keywords
from simroute.model.options.inputs import INPUTS, LoadOptions, PathLike
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import Incident
from simroute.notes import collect_warnings


def load(
    scenario: PathLike | None = None,
    *,
    net: PathLike | None = None,
    demand: PathLike | Sequence[PathLike] | None = None,
    **options: Unpack[LoadOptions],
) -> Scenario:
    """Load a scenario. The keywords are the input options, and override what its file says.

    Parameters
    ----------
    scenario
        A built-in name, a ``.toml``, a ``.sumocfg`` or a GMNS folder.
    net, demand
        Instead: a network (SUMO, TNTP, CSV or a GMNS folder) and one or more demand files.

    Returns
    -------
    Scenario
        The checked scenario, which every command takes.

    Examples
    --------
    >>> load("braess")
    <Scenario braess: 5 links, 1 pairs, 4,000 veh/h>
    """
    for name in options.keys() - INPUTS.keys():
        raise TypeError(f"load() got an unexpected keyword argument '{name}'. {suggest(name, INPUTS)}")
    with code_page(options.get("encoding")), collect_warnings() as early:
        source, content = _content(scenario, net)
    files = [demand] if isinstance(demand, str | os.PathLike) else demand
    given = _by_section({"net": net, "demand": [os.fspath(file) for file in files] if files else None, **options})
    for section, changes in given.items():
        replaced = ("links", "pairs", "classes") if "file" in changes else ()
        content[section] = {k: v for k, v in content.get(section, {}).items() if k not in replaced} | changes
    spec = validate(content, source)
    with (
        code_page(spec.network.encoding),
        collect_warnings(tuple(early)) as warnings,
        collect_files_read(source) as read,
        reading_tables(period=spec.demand.period, mode=spec.demand.mode),
    ):
        built = _with_fitted_files(_build(spec, source), spec)
    origin = with_paths({key: content[key] for key in given}, lambda path: str(Path(path).absolute()))
    return built.replace(warnings=warnings, source=origin, provenance=replace(built.provenance, files=frozenset(read)))


show_keywords(load, INPUTS, and_others=False)


def _by_section(inputs: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Arrange the input options that are given as a scenario file would hold them."""
    sections: dict[str, dict[str, Any]] = {"network": {}, "demand": {}}
    for name, option in INPUTS.items():
        if (value := inputs.get(name)) is not None:
            sections[option.section][option.key or name] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return sections


def _content(scenario: PathLike | None, net: PathLike | None) -> tuple[Path, dict[str, Any]]:
    if scenario is None:
        if net is None:
            raise InputError("give a scenario, or a network with --net and its demand with --demand")
        return Path(net), {}
    built_in = built_in_scenarios()
    path = built_in.get(scenario, Path(scenario)) if isinstance(scenario, str) else Path(scenario)
    if not path.exists():
        hint = "" if path.suffix else f" or built-in scenario. {suggest(path.name, built_in)}"
        raise InputError(f"{path}: no such file{hint}")
    if suffix_of(path) == ".toml":
        return path, read_scenario_file(path)
    return path, {"network": {"file": str(path)}}


def _build(spec: ScenarioFile, source: Path) -> Scenario:
    if (spec.network.file is None) == (spec.network.links is None):
        raise InputError(f"{source}: [network] needs either a file or links")
    try:
        fleets = tuple(Fleet(**fleet.model_dump()) for fleet in spec.fleets)
        fleets = fleets or tuple(Fleet(name) for name in spec.demand.classes if name != HUMAN) or (Fleet(),)
        fuel, sumo_fuel = _fuel(spec.fuel), _fuel(spec.sumo_fuel) if spec.sumo_fuel else None
        electric = ElectricModel(**spec.electric.model_dump(exclude_none=True)) if spec.electric else None
        incidents = tuple(Incident(**incident.model_dump()) for incident in spec.incidents)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    path = None if spec.network.file is None else locate(spec.network.file)
    if path is not None and is_sumo_network(path):
        scenario = from_sumo(spec, path, source)
    else:
        scenario = from_tables(spec, path, fleets, source)
    if spec.demand.penetration:
        shares = read_penetration_table(locate(spec.demand.penetration))
        scenario = scenario.replace(demand=with_penetration(scenario.demand, shares))
    counts = spec.demand.human_counts
    return scenario.replace(
        fitted=Fitted(fuel=sumo_fuel, electric=electric, cav_pce=spec.fitted_cav_pce, record=spec.fitted_to or None),
        name=spec.name or _name_of(source.absolute()),
        description=spec.description,
        credit=spec.credit,
        fleets=fleets,
        fuel=fuel,
        settings=scenario.settings.updated(**spec.settings),
        human_flows=read_human_flows(locate(counts), scenario.network) if counts else None,
        cav_type={key: str(value) for key, value in spec.cav_type.items()},
        incidents=incidents,
    )


def _with_fitted_files(scenario: Scenario, spec: ScenarioFile) -> Scenario:
    """Read the fitted curves and queue model, unless the roads have changed: they may name links that are gone."""
    if changes := changes_to_roads(scenario, spec.fitted_to):
        return without_fit(scenario, changes, dynamic=spec.network.dynamic is not None)
    if spec.network.curves:
        scenario = scenario.with_curves(read_curves(locate(spec.network.curves), scenario.network))
        scenario.network.check(spec.network.curves)
    if spec.network.dynamic:
        queues = read_queue_fit(locate(spec.network.dynamic), scenario.network)
        scenario = scenario.replace(fitted=replace(scenario.fitted, queues=queues))
    return up_to_date(scenario)


def _name_of(source: Path) -> str:
    """Name a scenario after its file, or after its folder where that says more."""
    name = source.name.split(".")[0]
    is_generic = name in ("", "run", "net", "osm", "link", "links", "scenario")
    return (source.parent.name or "scenario") if is_generic else name


def _fuel(section: FuelSection) -> FuelModel:
    return FuelModel(**section.model_dump(exclude_none=True))
