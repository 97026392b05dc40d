"""From a link table and its demand, as CSV, TNTP, GMNS, OMX or a scenario's own lists, to a `Scenario`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import DEMAND_COLUMNS, Cells, cells_from_table, read_demand_table
from simroute.formats.gmns import open_gmns, read_gmns
from simroute.formats.gmns_folder import GmnsFolder
from simroute.formats.link_table import LINK_COLUMNS, TableNetwork, read_link_table, read_links
from simroute.formats.nodes import NODE_COLUMNS, read_nodes, with_coordinates
from simroute.formats.omx import read_omx
from simroute.formats.places import locate
from simroute.formats.scenario_file import ScenarioFile
from simroute.formats.table import Table
from simroute.formats.text import read_text, suffix_of
from simroute.formats.tntp import read_tntp_network, read_tntp_trips
from simroute.formats.zones import with_zones
from simroute.importing.tables.demand_ends import check_spellings
from simroute.importing.tables.pairs import assemble_demand
from simroute.model.classes import HUMAN, Fleet
from simroute.model.demand import nominal_trips
from simroute.model.scenario import Scenario
from simroute.notes import warn


def from_tables(spec: ScenarioFile, path: Path | None, fleets: Sequence[Fleet], source: Path) -> Scenario:
    """Import a scenario whose links are in the table at `path`, or else listed in the scenario file itself."""
    section, read = spec.demand, _read_links(spec, path, source)

    def cells(name: str) -> Cells:
        file = locate(name)
        if suffix_of(file) == ".omx":
            return read_omx(file, section.matrix, section.lookup)
        return read_tntp_trips(file) if _is_tntp(file) else read_demand_table(file)

    _check_classes(section.classes, fleets, f"{source}: demand.classes")
    _check_classes(section.pce, fleets, f"{source}: demand.pce")
    files = list(section.file)

    def of_class(name: str) -> list[Cells]:
        return [cells(section.classes[name])] if name in section.classes else []

    if section.classes and (files or section.pairs):
        raise InputError(f"{source}: [demand] takes either a table per class or one for all, not both")
    if not (files or section.pairs or section.classes):
        in_folder = None if path is None else open_gmns(path)[1].file("demand")
        if in_folder is None:
            raise InputError(f"{source}: there is no demand. Give it with --demand, or under [demand]")
        files = [str(in_folder)]
    tables = [*map(cells, files), *of_class(HUMAN)]
    if section.pairs:
        tables.append(cells_from_table(Table.from_records(f"{source}, demand.pairs", section.pairs, DEMAND_COLUMNS)))
    fleet_tables = [of_class(fleet.name) for fleet in fleets] if section.classes else []
    if only_lists_pairs := not fleet_tables and not any(cells.flow.any() for cells in tables):
        tables = [_with_nominal_flows(cells) for cells in tables]
    check_spellings(read, list(chain(tables, *fleet_tables)), path or source)
    network, demand = assemble_demand(
        read,
        tables,
        fleet_tables,
        scale=section.scale,
        skip_unreachable=section.skip_unreachable,
        source=files[0].removeprefix("data:") if len(files) == 1 else source,
        network_source=path or source,
    )
    demand = replace(demand, class_pce=section.pce or {}, is_known=not only_lists_pairs)
    return Scenario(network, demand, fleets=tuple(fleets), fuel_known=read.fuel_known)


def _with_nominal_flows(cells: Cells) -> Cells:
    is_between = np.not_equal(cells.origins, cells.destinations)
    return replace(cells, flow=is_between * float(nominal_trips(int(is_between.sum()))))


def _is_tntp(path: Path) -> bool:
    return suffix_of(path) == ".tntp" or "<END OF METADATA>" in read_text(path)[:20_000].upper()


def _read_links(spec: ScenarioFile, path: Path | None, source: Path) -> TableNetwork:
    options = spec.network
    nodes, given, gmns = None, options.nodes, False
    if given:
        nodes = read_nodes(locate(given)) if isinstance(given, str) else Table.from_records(source, given, NODE_COLUMNS)
    if path is None:
        links = Table.from_records(f"{source}, network.links", spec.network.links or [], LINK_COLUMNS)
        read = read_link_table(links, options)
    elif not path.is_dir() and _is_tntp(path):
        read = read_tntp_network(path, options)
    else:
        file, folder = open_gmns(path)
        links = read_links(file)
        gmns = path.is_dir() or folder.file("node") is not None or ("from_node_id" in links and "to_node_id" in links)
        if gmns and not folder.files:
            folder = GmnsFolder.at(path.parent)
            warn(f"{file}: it has GMNS's columns, so its capacity is per lane, and GMNS files beside it apply.")
        read = read_gmns(links, folder, options, nodes) if gmns else read_link_table(links, options)
    if not gmns and (unused := [key for key in ("lane_capacity", "time_of_day") if getattr(options, key)]):
        warn(f"{source}: {' and '.join(unused)} is for GMNS, and changes nothing here.")
    if nodes is not None:
        read = read if gmns else with_zones(read, nodes, options, set())
        read = replace(read, network=with_coordinates(read.network, nodes, spec.network.geographic))
    if options.through_centroids:
        read = replace(read, network=replace(read.network, passable=np.ones(len(read.network.node_ids), bool)))
    return read


def _check_classes(given: Mapping[str, object], fleets: Sequence[Fleet], place: str) -> None:
    names = [HUMAN, *(fleet.name for fleet in fleets)]
    for name in given.keys() - set(names):
        raise InputError(f"{place}: there is no class '{name}'. {suggest(name, names)}")
