"""Reading all the files of a user's SUMO scenario: the network, the demand, and the rest."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from xml.etree import ElementTree

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import read_demand_table
from simroute.formats.omx import read_omx
from simroute.formats.sumo_demand import (
    ROUTED_CLASSES,
    TRAVELLERS,
    VEHICLES,
    Entry,
    Span,
    Weighted,
    read_entry,
    read_zone,
)
from simroute.formats.sumo_matrix import Matrix, amitran_intervals, read_visum_matrix
from simroute.formats.sumo_net import SumoNet, read_sumo_net
from simroute.formats.text import read_text, suffix_of
from simroute.formats.xml_file import Element, document, element_text, read_elements
from simroute.importing.sumo.removed_roads import RemovedRoads
from simroute.importing.sumo.staging import Configuration, Staging, read_configuration
from simroute.model.basics.units import HOUR
from simroute.model.demand import nominal_trips
from simroute.model.sumo_scenario import NETWORK_FILE
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE
from simroute.notes import warn
from simroute.sumo_programs import netconvert, sumo_home

_IN_ROUTE_FILES = {"vType", "vTypeDistribution", "route", "routeDistribution", *VEHICLES, *TRAVELLERS}
_UNPLANNED = ("calibrator", "vaporizer", "preference")
_NAMED_BY_DEMAND = re.compile(r"vType.*|route.*|taz|.*Stop|parkingArea|chargingStation|overheadWireSegment|preference")
_SOURCE_ENDINGS = (".nod.xml", ".edg.xml", ".con.xml", ".tll.xml")


@dataclass(frozen=True, eq=False)
class Cell:
    """One cell of a matrix. `ends` are its pairs of source and sink edge, with od2trips' weights."""

    zones: tuple[str, str]
    count: float
    window: Span
    vehicle_type: str
    ends: dict[tuple[str, ...], float]
    cav_share: float | None = None


@dataclass(frozen=True, eq=False)
class SourceFile:
    """One XML file of the scenario: its definitions, and its vehicles, flows and persons as entries, in their order."""

    path: Path
    is_route_file: bool
    parts: list[Element | Entry] = field(default_factory=list)

    @property
    def entries(self) -> list[Entry]:
        """The parts that are demand."""
        return [part for part in self.parts if isinstance(part, Entry)]

    @property
    def by_departure(self) -> list[tuple[float, Entry]]:
        """The entries with their departure times, sorted. A triggered one takes the time of the entry before it."""
        timed, due_s = [], 0.0
        for entry in self.entries:
            due_s = entry.begin_s if math.isfinite(entry.begin_s) else due_s
            timed.append((due_s, entry))
        return sorted(timed, key=lambda pair: pair[0])


@dataclass
class SumoFiles:
    """The parsed files of a SUMO scenario.

    Attributes
    ----------
    sources
        Its additional files and route files, in the order that SUMO reads them.
    entries, travellers, definitions
        From all of those: the vehicles and flows, the persons and containers, and all that is not demand.
    types
        The vTypes and their distributions.
    awaited
        The ids that a ride or the taxi service names, and the flows that they may be from.
    replaced
        Where other demand takes the place of the configuration's: the attributes of its trips and flows between zones.
    only_lists_pairs
        Whether all its demand is matrices of zeros. The `cells` then have a few trips each.
    """

    configuration: Configuration
    staging: Staging
    net: SumoNet
    sources: list[SourceFile] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)
    travellers: list[Entry] = field(default_factory=list)
    definitions: list[Element] = field(default_factory=list)
    types: dict[str, Element] = field(default_factory=dict)
    awaited: set[str] = field(default_factory=set)
    replaced: dict[str, dict[str, str]] = field(default_factory=dict)
    only_lists_pairs: bool = False

    @cached_property
    def removed_roads(self) -> RemovedRoads:
        """What became of the demand that names edges which the network lacks, where that is allowed."""
        return RemovedRoads(self.net.edges)

    @cached_property
    def defined(self) -> dict[tuple[str, str], Element]:
        """The definitions, and the routes inside distributions, by tag and id."""
        members = (route for definition in self.definitions for route in definition.children("route"))
        return {(element.tag, element.get("id", "")): element for element in (*members, *self.definitions)}

    @cached_property
    def has_parking_search(self) -> bool:
        """Whether a rerouter may send a vehicle to another parking area than its own."""
        return any(definition.find("interval/parkingAreaReroute") is not None for definition in self.definitions)

    @property
    def named_by_demand(self) -> list[Element]:
        """The definitions without which SUMO cannot load the vehicles."""
        return [element for element in self.definitions if _NAMED_BY_DEMAND.fullmatch(element.tag)]


def is_sumo_network(path: Path) -> bool:
    """Tell whether the path is a configuration, a network, or a folder of netconvert's sources."""
    return any(path.glob("*.nod.xml")) if path.is_dir() else suffix_of(path) in (".sumocfg", ".cfg", ".xml")


def read_sumo_files(
    network: Path, additional: Sequence[Path], demand: Sequence[Path], *, matrix: str | None, lookup: str | None
) -> SumoFiles:
    """Read a configuration or a network, and further files. Demand that is given replaces the route-files."""
    staging = Staging()
    is_net = network.is_dir() or (
        suffix_of(network) == ".xml" and not next(read_elements(network)).tag.lower().endswith("configuration")
    )
    configuration = Configuration(network, network) if is_net else read_configuration(network, staging)
    files = SumoFiles(configuration, staging, _read_network(configuration.net, staging))
    hour = configuration.begin_s, configuration.begin_s + HOUR
    matrices: list[Element | Matrix] = []
    supplements = [*configuration.additional, *additional]
    for number, path in enumerate([*supplements, *(demand or configuration.routes)]):
        if suffix_of(path) == ".omx":
            matrices.append(Matrix(read_omx(path, matrix, lookup), *hour))
        elif suffix_of(path) in (".csv", ".tsv"):
            matrices.append(Matrix(read_demand_table(path), *hour))
        elif suffix_of(path) != ".xml" and not read_text(path).lstrip().startswith("<"):
            matrices.append(read_visum_matrix(path))
        else:
            matrices += _read_xml(path, files, is_demand=number >= len(supplements))
    if demand and any(entry.has_route for entry in files.entries):
        files.replaced = _between_zones([path for path in configuration.routes if path.is_file()])
    files.sources.sort(key=lambda source: source.is_route_file)
    # Matrices come last, since they may use zones and types that a later file defines.
    files.cells += _cells(matrices, files)
    if matrices and not files.cells and all(_is_background(entry, files) for entry in files.entries):
        listed = list(_cells(matrices, files, with_zeros=True))
        files.cells, files.only_lists_pairs = [replace(c, count=nominal_trips(len(listed))) for c in listed], True
    files.awaited.update(staging.options.get("device.taxi.explicit", "").replace(",", " ").split())
    files.awaited |= {name.rpartition(".")[0] for name in files.awaited}
    if any("Junction" in key for entry in files.entries for key in entry.element.attrib):
        staging.options["junction-taz"] = "true"
    return files


def _is_background(entry: Entry, files: SumoFiles) -> bool:
    kind = files.types.get(entry.element.get("type", ""))
    return kind is not None and kind.get("vClass", "passenger") not in ROUTED_CLASSES


def _between_zones(paths: list[Path]) -> dict[str, dict[str, str]]:
    elements = (element for path in paths for top in read_elements(path) for element in top.iter())
    trips = (e for e in elements if e.tag in VEHICLES and "route" not in e.attrib and e.find(".//route") is None)
    return {trip.get("id", ""): trip.attrib for trip in trips if re.search("Taz|Junction", " ".join(trip.attrib))}


def _read_network(path: Path, staging: Staging) -> SumoNet:
    content = None
    if path.is_dir():
        sources = {
            f"source{number}{file.name[-8:]}": read_text(file).encode()
            for number, file in enumerate(sorted(path.iterdir()))
            if file.name.endswith(_SOURCE_ENDINGS)
        }
        content = netconvert(sources).decode()
    elements = read_elements(path, content=content)
    root = next(elements)
    if root.tag != "net":
        raise InputError(f"{root.place}: a SUMO network starts with <net>. Is this the demand file?")
    copied = []

    def copying() -> Iterator[Element]:
        for element in elements:
            copied.append(element_text(staging.staged(element)))
            yield element

    net = read_sumo_net(copying())
    if not net.edges:
        raise InputError(f"{path}: the network has no edges")
    staging.files[NETWORK_FILE] = document("net", copied, root.attrib)
    return net


def _read_xml(path: Path, files: SumoFiles, *, is_demand: bool) -> list[Element]:
    """Add a file's definitions and demand to `files`, and return its matrices."""
    root, *elements = read_elements(path)
    if root.tag == "net":
        raise InputError(f"{root.place}: this is a network, where demand or an additional file was expected")
    if root.tag in _known_elements() and ("id" in root.attrib or root.tag == "interval"):
        # SUMO heeds no root, so a file may be one bare definition, such as a signal's program.
        root[:], elements = elements, [root]
    elements = [part for top in elements for part in (amitran_intervals(top) if top.tag == "actorConfig" else [top])]
    parts: list[Element | Entry] = []
    for top in elements:
        for part in top.iter():
            if part.tag != "param":
                part.attrib = {name: value.strip() for name, value in part.attrib.items()}
        interval = top if top.tag == "interval" else None
        kept = filter(files.removed_roads.survives, [top] if interval is None else top.children())
        for element in map(files.staging.staged, kept):
            if element.tag in (*VEHICLES, *TRAVELLERS):
                parts.append(entry := read_entry(element, files.configuration.run, interval))
                (files.entries if element.tag in VEHICLES else files.travellers).append(entry)
                files.awaited.update(name for ride in element for name in ride.get("lines", "").split())
            elif element.tag != "tazRelation" or interval is None:
                _check_known(element, is_demand)
                _define(element, files)
                parts.append(element)
    definitions = [part for part in parts if isinstance(part, Element)]
    if is_demand and any(definition.tag not in _IN_ROUTE_FILES for definition in definitions):
        # Zones, signal programs and the like may be given along with the demand. SUMO takes them as additional.
        files.sources.append(SourceFile(path, False, [*definitions]))
        parts = [part for part in parts if isinstance(part, Entry)]
    files.sources += [SourceFile(path, is_demand, parts)] if parts else []
    return [element for element in elements if element.tag == "interval" and element.children("tazRelation")]


@cache
def _known_elements() -> set[str]:
    """Return the tags that SUMO's schema allows in an additional file."""
    schema = ElementTree.parse(sumo_home() / "data" / "xsd" / "additional_file.xsd")
    return {element.attrib["name"] for element in schema.iterfind(".//{*}element[@name]")}


def _check_known(element: Element, is_demand: bool) -> None:
    """Refuse what may be demand in a form that is not read. Other elements go to SUMO, whatever they are."""
    if element.tag in ("edge", "edgeRelation") and is_demand:
        raise InputError(
            f"{element.place}: these are counts, and not demand. SUMO's routeSampler.py makes routes of them"
        )
    has_vehicles = any(part.tag in (*VEHICLES, *TRAVELLERS, "tazRelation") for part in element.iter())
    if element.tag not in _known_elements() and (is_demand or has_vehicles):
        raise InputError(
            f"{element.place}: this is no demand that simroute can read. Give trips, vehicles, flows, or a matrix as "
            "tazRelations in intervals, in the Amitran, O or V format, or as CSV or OMX"
        )


def _define(element: Element, files: SumoFiles) -> None:
    files.definitions.append(element)
    if element.tag in ("vType", "vTypeDistribution"):
        files.types |= {kind.need("id"): kind for kind in (element, *element.children("vType")) if "id" in kind.attrib}
    elif element.tag == "tlLogic":
        files.net.add_program(element)
    elif element.tag == "type":
        files.net.add_type(element)
    elif element.tag in _UNPLANNED:
        warn(f"{element.path}: SUMO applies its <{element.tag}>, but the plan does not foresee it.")


def _cells(matrices: list[Element | Matrix], files: SumoFiles, *, with_zeros: bool = False) -> Iterator[Cell]:
    zones = {taz.need("id"): read_zone(taz) for taz in files.definitions if taz.tag == "taz" and matrices}

    def ends(name: str, side: int, place: str) -> Weighted:
        if name not in zones and name not in files.net.edges:
            hint = suggest(name, zones) if zones else "Give the file of TAZ along with the demand."
            raise InputError(f"{place}: there is no zone '{name}'. {hint}")
        weighted_edges = zones[name][side] if name in zones else [(name, 1.0)]
        for edge in {edge for edge, _ in weighted_edges} - files.net.edges.keys():
            raise InputError(
                f"{place}: zone '{name}': the network has no edge '{edge}'. {suggest(edge, files.net.edges)}"
            )
        return weighted_edges

    for matrix in matrices:
        if isinstance(matrix, Matrix):
            cells, window, kind = matrix.cells, (matrix.begin_s, matrix.end_s), matrix.vehicle_type
            used = range(len(cells.flow)) if with_zeros else cells.flow.nonzero()[0].tolist()
            rows = [(cells.origins[n], cells.destinations[n], float(cells.flow[n]), cells.place(n)) for n in used]
            shares = [None if cells.penetration is None else float(cells.penetration[n]) for n in used]
        else:
            window, kind = (matrix.time("begin"), matrix.time("end")), matrix.get("id")
            rows = [(r.need("from"), r.need("to"), r.number("count"), r.place) for r in matrix.children("tazRelation")]
            shares = [None] * len(rows)
        kind = kind if kind in files.types else DEFAULT_TYPE
        for (origin, destination, count, place), share in zip(rows, shares, strict=True):
            if not count and (not with_zeros or origin == destination):
                continue
            if window[1] <= window[0]:
                raise InputError(f"{place}: the interval must end after it begins")
            weights: dict[tuple[str, ...], float] = {}
            sinks = ends(destination, 1, place)
            for first, one in ends(origin, 0, place):
                for last, other in sinks:
                    weights[first, last] = weights.get((first, last), 0.0) + one * other
            yield Cell((origin, destination), count, window, kind, weights, share)
