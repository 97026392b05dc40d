"""Reading all the files of a user's SUMO scenario: the network, the demand, and the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import read_demand_table
from simroute.formats.omx import read_omx
from simroute.formats.sumo_demand import Entry, Span, Weighted, inside, read_entry, read_zone
from simroute.formats.sumo_matrix import Matrix, read_visum_matrix
from simroute.formats.sumo_net import SumoNet, read_sumo_net
from simroute.formats.text import read_text, suffix_of
from simroute.formats.xml_file import Element, document, element_text, read_elements
from simroute.importing.sumo.staging import Configuration, Staging, read_configuration
from simroute.model.basics.units import HOUR
from simroute.model.sumo_scenario import NETWORK_FILE
from simroute.notes import warn
from simroute.sumo_programs import netconvert

_TRAVELLERS = ("person", "personFlow", "container", "containerFlow")
_UNPLANNED = ("calibrator", "vaporizer", "preference")
_SOURCE_ENDINGS = (".nod.xml", ".edg.xml", ".con.xml", ".tll.xml")


@dataclass(frozen=True, eq=False)
class Cell:
    """One cell of a matrix. `ways` are its sources and sinks, with od2trips' weights."""

    zones: tuple[str, str]
    count: float
    window: Span
    vehicle_type: str
    ways: dict[tuple[str, ...], float]


@dataclass
class SumoFiles:
    """A scenario taken apart.

    Attributes
    ----------
    travellers, definitions
        Its persons and containers, and all that is not demand.
    types
        The vTypes and their distributions.
    awaited
        The ids that a ride or the taxi service names, and the flows that they may be from.
    """

    configuration: Configuration
    staging: Staging
    net: SumoNet
    entries: list[Entry] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)
    travellers: list[str] = field(default_factory=list)
    definitions: list[Element] = field(default_factory=list)
    types: dict[str, Element] = field(default_factory=dict)
    awaited: set[str] = field(default_factory=set)


def is_sumo_network(path: Path) -> bool:
    """Whether the path is a configuration, a network, or a folder of netconvert's sources."""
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
    for path in [*configuration.additional, *additional, *(demand or configuration.routes)]:
        if suffix_of(path) == ".omx":
            matrices.append(Matrix(read_omx(path, matrix, lookup), *hour))
        elif suffix_of(path) in (".csv", ".tsv"):
            matrices.append(Matrix(read_demand_table(path), *hour))
        elif suffix_of(path) != ".xml" and not read_text(path).lstrip().startswith("<"):
            matrices.append(read_visum_matrix(path))
        else:
            matrices += _read_xml(path, files)
    # Matrices come last, since they may use zones and types that a later file defines.
    files.cells += _cells(matrices, files)
    files.awaited.update(staging.options.get("device.taxi.explicit", "").replace(",", " ").split())
    files.awaited |= {name.rpartition(".")[0] for name in files.awaited}
    if any("Junction" in key for entry in files.entries for key in entry.element.attrib):
        staging.options["junction-taz"] = "true"
    return files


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


def _read_xml(path: Path, files: SumoFiles) -> list[Element]:
    """Take in a file's definitions and demand, and return its intervals of tazRelations."""
    root, *elements = read_elements(path)
    if root.tag == "net":
        raise InputError(f"{root.place}: this is a network, where demand or an additional file was expected")
    for top in elements:
        for part in top.iter():
            if part.tag != "param":
                part.attrib = {name: value.strip() for name, value in part.attrib.items()}
        interval = top if top.tag == "interval" else None
        for element in map(files.staging.staged, [top] if interval is None else top.children()):
            if element.tag in ("trip", "vehicle", "flow"):
                files.entries.append(read_entry(element, files.configuration.run, interval))
            elif element.tag in _TRAVELLERS:
                files.travellers.append(inside(interval, element_text(element)))
                files.awaited.update(name for ride in element for name in ride.get("lines", "").split())
            elif element.tag in ("edge", "edgeRelation"):
                warn(
                    f"{path}: its <{element.tag}> counts are not demand, and are not read. See SUMO's routeSampler.py."
                )
            elif element.tag != "tazRelation":
                files.definitions.append(element)
                if element.tag in ("vType", "vTypeDistribution"):
                    files.types |= {k.need("id"): k for k in (element, *element.children("vType")) if "id" in k.attrib}
                elif element.tag == "tlLogic":
                    files.net.add_program(element)
                elif element.tag == "type":
                    files.net.add_type(element)
                elif element.tag in _UNPLANNED:
                    warn(f"{path}: SUMO applies its <{element.tag}>, but the plan does not foresee it.")
    return [element for element in elements if element.tag == "interval" and element.children("tazRelation")]


def _cells(matrices: list[Element | Matrix], files: SumoFiles) -> Iterator[Cell]:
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
            used = cells.flow.nonzero()[0].tolist()
            rows = [(cells.origins[n], cells.destinations[n], float(cells.flow[n]), cells.place(n)) for n in used]
        else:
            window, kind = (matrix.time("begin"), matrix.time("end")), matrix.get("id")
            rows = [(r.need("from"), r.need("to"), r.number("count"), r.place) for r in matrix.children("tazRelation")]
        for origin, destination, count, place in (row for row in rows if row[2]):
            if window[1] <= window[0]:
                raise InputError(f"{place}: the interval must end after it begins")
            ways: dict[tuple[str, ...], float] = {}
            sinks = ends(destination, 1, place)
            for first, one in ends(origin, 0, place):
                for last, other in sinks:
                    ways[first, last] = ways.get((first, last), 0.0) + one * other
            yield Cell((origin, destination), count, window, kind if kind in files.types else "DEFAULT_VEHTYPE", ways)
