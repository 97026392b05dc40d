"""From a name, a scenario file or a pair of files to a `Scenario`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import (
    DEMAND_COLUMNS,
    Cells,
    cells_from_table,
    read_demand_table,
    read_penetration_table,
)
from simroute.formats.gmns import is_gmns, note_lone_table, open_gmns, read_gmns
from simroute.formats.link_table import (
    LINK_COLUMNS,
    TableNetwork,
    network_from_table,
    read_link_table,
    read_links,
)
from simroute.formats.link_values import read_counts, read_curves
from simroute.formats.nodes import NODE_COLUMNS, read_nodes, with_coordinates
from simroute.formats.omx import read_omx
from simroute.formats.places import built_in_scenarios, locate
from simroute.formats.queue_fit_file import read_queue_fit
from simroute.formats.scenario_file import FuelSection, ScenarioFile, read_scenario_file, validate, with_paths
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table
from simroute.formats.text import code_page, read_text, suffix_of
from simroute.formats.tntp import read_tntp_network, read_tntp_trips
from simroute.formats.zones import with_centroids
from simroute.importing.fit_record import changes_to_roads, up_to_date, without_fit
from simroute.importing.sumo.files import is_sumo_network, read_sumo_files
from simroute.importing.sumo.importer import import_scenario, with_meso_setting
from simroute.importing.tables.demand_ends import with_spellings_joined
from simroute.importing.tables.pairs import assemble_demand, with_penetration
from simroute.model.classes import HUMAN, Fleet
from simroute.model.electric import ElectricModel
from simroute.model.fuel import FuelModel
from simroute.model.inputs import INPUTS, LoadOptions, PathLike
from simroute.model.options import show_keywords
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import Incident
from simroute.notes import collect_warnings, warn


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
    with code_page(spec.network.encoding), collect_warnings(tuple(early)) as warnings:
        built = _with_fitted_files(_build(spec, source), spec)
    origin = with_paths({key: content[key] for key in given}, lambda path: str(Path(path).absolute()))
    return built.replace(warnings=tuple(warnings), source=origin)


show_keywords(load, INPUTS, and_others=False)


def _by_section(inputs: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The input options that are given, as a scenario file would hold them."""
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
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    for incident in spec.incidents:
        if incident.end <= incident.begin:
            raise InputError(f"{source}: the incident on '{incident.edge}' must end after it begins")
    path = None if spec.network.file is None else locate(spec.network.file)
    if path is not None and is_sumo_network(path):
        scenario = _from_sumo(spec, path, source)
    else:
        scenario = _from_tables(spec, path, fleets, source)
    if spec.demand.penetration:
        shares = read_penetration_table(locate(spec.demand.penetration))
        scenario = scenario.replace(demand=with_penetration(scenario.demand, shares))
    if spec.demand.pce:
        _class_files(dict.fromkeys(spec.demand.pce, ""), fleets, source, "pce")
        scenario = scenario.replace(demand=replace(scenario.demand, class_pce=spec.demand.pce))
    counts = spec.demand.human_counts
    return scenario.replace(
        fitted=replace(
            scenario.fitted, electric=electric, cav_pce=_fitted_cav_pce(spec), record=spec.fitted_to or None
        ),
        name=spec.name or _name_of(source.absolute()),
        description=spec.description,
        credit=spec.credit,
        fleets=fleets,
        fuel=fuel,
        sumo_fuel=sumo_fuel,
        settings=scenario.settings.updated(**spec.settings),
        human_flows=read_counts(locate(counts), scenario.network) if counts else None,
        cav_type={key: str(value) for key, value in spec.cav_type.items()},
        incidents=tuple(Incident(**incident.model_dump()) for incident in spec.incidents),
    )


def _with_fitted_files(scenario: Scenario, spec: ScenarioFile) -> Scenario:
    """Those of other roads are not even read, since they may name links that are gone."""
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
    """The file's name, or its folder's where that says more."""
    name = source.name.split(".")[0]
    return (
        source.parent.name if name in ("", "run", "net", "osm", "link", "links", "scenario") else name
    ) or "scenario"


def _fitted_cav_pce(spec: ScenarioFile) -> float | None:
    """The curves of format version 1 were fitted with every CAV counted as one car."""
    return spec.fitted_cav_pce or (1.0 if spec.format_version == 1 and spec.network.curves else None)


def _fuel(section: FuelSection) -> FuelModel:
    return FuelModel(**section.model_dump(exclude_none=True))


def _from_sumo(spec: ScenarioFile, path: Path, source: Path) -> Scenario:
    for_tables = {key for key in LinkOptions.model_fields if getattr(spec.network, key)}
    for_tables |= {key for key in ("pairs", "classes", "pce") if getattr(spec.demand, key)}
    if for_tables:
        raise InputError(f"{source}: {', '.join(sorted(for_tables))} applies to link tables, not to a SUMO network")
    additional, demand = ([locate(name) for name in names] for names in (spec.network.additional, spec.demand.file))
    files = read_sumo_files(path, additional, demand, matrix=spec.demand.matrix, lookup=spec.demand.lookup)
    network, pairs, world = import_scenario(
        files,
        scale=spec.demand.scale,
        skip_unreachable=spec.demand.skip_unreachable,
        cav_class=str(spec.cav_type.get("vClass", "")) or None,
    )
    return with_meso_setting(Scenario(network, pairs, world=world))


def _is_tntp(path: Path) -> bool:
    return suffix_of(path) == ".tntp" or "<END OF METADATA>" in read_text(path)[:20_000].upper()


def _read_links(spec: ScenarioFile, path: Path | None, source: Path) -> TableNetwork:
    options = spec.network
    nodes, given = None, spec.network.nodes
    if given:
        nodes = read_nodes(locate(given)) if isinstance(given, str) else Table.from_records(source, given, NODE_COLUMNS)
    gmns = False
    if path is None:
        links = Table.from_records(f"{source}, network.links", spec.network.links or [], LINK_COLUMNS)
        read = network_from_table(links, options)
    elif not path.is_dir() and _is_tntp(path):
        read = read_tntp_network(path, options)
    else:
        file, folder = open_gmns(path)
        links = read_links(file)
        gmns = path.is_dir() or is_gmns(links) or folder.file("node") is not None
        if gmns and not folder.files:
            note_lone_table(links, file, nodes)
        read = read_gmns(links, folder, options, nodes) if gmns else read_link_table(links, options)
    if not gmns and (unused := [key for key in ("lane_capacity", "time_of_day") if getattr(options, key)]):
        warn(f"{source}: {' and '.join(unused)} is for GMNS, and changes nothing here.")
    if nodes is not None:
        read = read if gmns else with_centroids(read, nodes)
        read = replace(read, network=with_coordinates(read.network, nodes, spec.network.geographic))
    if options.through_centroids:
        read = replace(read, network=replace(read.network, passable=np.ones(len(read.network.node_ids), bool)))
    return read


def _from_tables(spec: ScenarioFile, path: Path | None, fleets: Sequence[Fleet], source: Path) -> Scenario:
    section, read = spec.demand, _read_links(spec, path, source)

    def cells(name: str) -> Cells:
        file = locate(name)
        if suffix_of(file) == ".omx":
            return read_omx(file, section.matrix, section.lookup)
        return read_tntp_trips(file) if _is_tntp(file) else read_demand_table(file)

    files, by_class = list(section.file), _class_files(section.classes, fleets, source)
    if section.classes and (files or section.pairs):
        raise InputError(f"{source}: [demand] takes either a table per class or one for all, not both")
    if not (files or section.pairs or section.classes):
        own = None if path is None else open_gmns(path)[1].file("demand")
        if own is None:
            raise InputError(f"{source}: there is no demand. Give it with --demand, or under [demand]")
        files = [str(own)]
    tables = [cells(name) for name in files + by_class[HUMAN]]
    if section.pairs:
        tables.append(cells_from_table(Table.from_records(f"{source}, demand.pairs", section.pairs, DEMAND_COLUMNS)))
    fleet_tables = [list(map(cells, by_class[fleet.name])) for fleet in fleets] if section.classes else []
    network, demand = assemble_demand(
        with_spellings_joined(read, list(chain(tables, *fleet_tables)), path or source),
        tables,
        fleet_tables,
        scale=section.scale,
        skip_unreachable=section.skip_unreachable,
        source=files[0].removeprefix("data:") if len(files) == 1 else source,
        network_source=path or source,
    )
    return Scenario(network, demand, fleets=tuple(fleets), fuel_known=read.fuel_known)


def _class_files(
    given: Mapping[str, str], fleets: Sequence[Fleet], source: Path, key: str = "classes"
) -> dict[str, list[str]]:
    names = [HUMAN, *(fleet.name for fleet in fleets)]
    for name in given.keys() - set(names):
        raise InputError(f"{source}: demand.{key}: there is no class '{name}'. {suggest(name, names)}")
    return {name: [given[name]] if name in given else [] for name in names}
