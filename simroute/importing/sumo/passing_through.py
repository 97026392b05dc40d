"""The user's files as runs and exports get them: as they are written, but for the vehicles whose routes may change."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from simroute.formats.sumo_demand import Entry, in_interval
from simroute.formats.xml_file import Element, document, element_text, tag
from simroute.importing.sumo.background import as_element, is_scaled_or_delayed
from simroute.importing.sumo.files import SourceFile, SumoFiles
from simroute.importing.sumo.requests import Resolved
from simroute.importing.sumo.staging import plain_name
from simroute.importing.sumo.vehicles import Vehicle
from simroute.importing.sumo.waypoints import draws_route
from simroute.model.sumo_scenario import ExportParts, OwnFiles
from simroute.notes import warn


class Unrouted(NamedTuple):
    """All of a scenario but its routed vehicles, as `SumoScenario` holds it."""

    additional: dict[str, bytes]
    route_definitions: tuple[str, ...]
    elements: tuple[tuple[float, int, str], ...]


def reading_order(files: SumoFiles) -> dict[Element, int]:
    """Number the entries in the order in which SUMO reads them."""
    entries = (entry for source in files.sources for entry in source.entries)
    return {entry.element: number for number, entry in enumerate(entries)}


def unrouted_parts(files: SumoFiles, written: Collection[Entry], alone: Iterable[Vehicle]) -> Unrouted:
    """Collect all but the routed vehicles. `written` entries stay in place, and those `alone` join the route file."""
    additional, definitions, elements, rank = {}, [], [], reading_order(files)
    scales = _traveller_scales(files)
    for source, name in _names(files).items():
        if source.is_route_file:
            definitions += [_scaled(part, scales) for part in source.parts if isinstance(part, Element)]
            elements += [(due_s, rank[e.element], _text(e)) for due_s, e in source.by_departure if e in written]
        else:
            kept = (part for part in source.parts if isinstance(part, Element) or part in written)
            texts = [_scaled(part, scales) if isinstance(part, Element) else _text(part) for part in kept]
            additional[name] = document("additional", texts)
    if defaults := [tag("vType", {"id": n, "scale": scale}) for n, scale in scales.items() if n not in files.types]:
        additional = {"scales.add.xml": document("additional", defaults)} | additional
    for vehicle in alone:
        entry = vehicle.pattern.source
        elements.append((vehicle.depart_s, rank[entry.element] if isinstance(entry, Entry) else 0, as_element(vehicle)))
    return Unrouted(additional, tuple(definitions), tuple(elements))


def own_files(
    files: SumoFiles, resolved: Resolved, routed: Iterable[Vehicle], others: Mapping[str, bytes]
) -> OwnFiles | None:
    """Return the demand as it is written if SUMO then drives the very vehicles that were read from it, or None.

    It does not where it draws how many vehicles there are. `others` are the files that are at hand in any case.
    """
    configuration = files.configuration
    unsorted = [s.path for s in files.sources if s.is_route_file and s.entries != [e for _, e in s.by_departure]]
    for path in unsorted:
        warn(
            f"{path}: it is not sorted by departure. Plain sumo would leave vehicles out, and simroute drives them all."
        )
    if unsorted or files.cells or any(vehicle.window[0] < vehicle.window[1] for vehicle in routed):
        return None
    flows = [entry.element for entry in files.entries if entry.is_flow]
    if any(draws_route(flow, files) for flow in flows):  # from a stream that much else in a run draws on
        return None
    draws = is_scaled_or_delayed(files) or any(
        draws_route(entry.element, files) or ("vTypeDistribution", entry.element.get("type")) in files.defined
        for entry in files.entries
    )
    if draws and flows and (any(entry.random for entry in files.entries) or not resolved.in_own_steps):
        return None
    names = _names(files)
    contents = {
        name: document("routes" if source.is_route_file else "additional", map(_text, source.parts))
        for source, name in names.items()
    }
    options = dict(configuration.demand_options)
    options["additional-files"] = ",".join(name for source, name in names.items() if not source.is_route_file)
    options["route-files"] = ",".join(name for source, name in names.items() if source.is_route_file)
    options["route-steps"] = files.staging.options_for_export.get("route-steps", "200")
    changed = {name: content for name, content in contents.items() if others.get(name) != content}
    return OwnFiles(changed, options, configuration.seed if draws else None)


def export_parts(files: SumoFiles) -> ExportParts:
    """Collect the files and options that only an export has. An output keeps its name unless another has it."""
    staging, names = files.staging, dict[str, str]()
    for path, staged in staging.outputs.items():
        names.setdefault(plain_name(path), staged)
    return ExportParts(staging.files_for_export, staging.options_for_export, {new: own for own, new in names.items()})


def _names(files: SumoFiles) -> dict[SourceFile, str]:
    """Name the copy of each file. The names are not the user's, so an export beside those files replaces none."""
    return {
        source: f"demand{number}.rou.xml" if source.is_route_file else f"additional{number}.add.xml"
        for number, source in enumerate(files.sources, 1)
    }


def _text(part: Element | Entry) -> str:
    return in_interval(part.interval, element_text(part.element)) if isinstance(part, Entry) else element_text(part)


def _traveller_scales(files: SumoFiles) -> dict[str, float]:
    """Return the types of persons and containers with the total scale that SUMO must apply, where it is not 1."""
    usual = {"person": "DEFAULT_PEDTYPE", "container": "DEFAULT_CONTAINERTYPE"}
    names = {entry.element.get("type", usual[entry.element.tag.removesuffix("Flow")]) for entry in files.travellers}
    for kind in [files.types[name] for name in names if name in files.types]:
        names |= {*kind.get("vTypes", "").split(), *(member.need("id") for member in kind.children("vType"))}
    own = {name: files.types[name].number("scale", 1.0) if name in files.types else 1.0 for name in sorted(names)}
    return {name: whole for name, scale in own.items() if (whole := scale * files.configuration.scale) != 1}


def _scaled(definition: Element, scales: Mapping[str, float]) -> str:
    """Format a definition, with no type's scale but these `scales`. Others are in the written vehicles already."""
    if not definition.tag.startswith("vType"):
        return element_text(definition)
    given = {name: value for name, value in definition.items() if name != "scale"}
    if definition.tag == "vType" and given.get("id") in scales:
        given["scale"] = str(scales[given["id"]])
    return tag(definition.tag, given, "".join(_scaled(child, scales) for child in definition.children()))
