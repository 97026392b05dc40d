"""The district of each road, from SUMO's zones or polygons, or from GeoJSON."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simroute.errors import InputError
from simroute.formats.sumo_demand import read_zone
from simroute.formats.sumo_net import SumoNet, read_points, read_sumo_net
from simroute.formats.text import code_page, read_text
from simroute.formats.xml_file import Element, elements_of, is_true, read_elements
from simroute.model.basics.arrays import Floats
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import NETWORK_FILE

# A district's name, its outline, the holes in it, and whether these are in longitude and latitude.
Area = tuple[str, Floats, Sequence[Floats], bool]


def read_districts(path: Path | None, scenario: Scenario) -> dict[str, str]:
    """Return each road's district by a file's zones or polygons, or without a file by the scenario's own zones.

    A road belongs to the first zone that lists it, or else to the first area that its middle lies in.
    """
    from matplotlib.path import Path as Outline

    world = scenario.world
    assert world is not None
    if path is None:
        return _districts_of_zones(element for text in world.definitions for element in elements_of(text))
    with code_page(scenario.encoding):
        is_xml = (text := read_text(path)).lstrip().startswith("<")
        elements = list(read_elements(path)) if is_xml else []
    districts = {edge: name for edge, name in _districts_of_zones(elements).items() if edge in world.lanes}
    net = read_sumo_net(elements_of(world.files[NETWORK_FILE]))
    middles = np.array([edge.shape[:, :2].mean(axis=0) for edge in net.edges.values()])
    for name, outline, holes, in_degrees in _areas(elements) if is_xml else _geojson_areas(text, path):
        points = _in_degrees(net, middles, path) if in_degrees else middles
        within, *in_holes = (Outline(ring).contains_points(points) for ring in (outline, *holes))
        for edge in np.array(list(net.edges))[within & ~np.any(in_holes, axis=0)].tolist():
            districts.setdefault(edge, name)
    if not districts:
        raise InputError(f"{path}: no road lies in any of its zones or polygons. Are they of this network?")
    return districts


def _districts_of_zones(elements: Iterable[Element]) -> dict[str, str]:
    zones = [element for element in elements if element.tag == "taz"]
    # Trips are grouped by where they start, so a zone's sources come before any zone's sinks.
    return {edge: taz.need("id") for side in (1, 0) for taz in reversed(zones) for edge, _ in read_zone(taz)[side]}


def _areas(elements: Iterable[Element]) -> Iterator[Area]:
    for element in elements:
        if element.tag in ("poly", "taz") and element.get("shape"):
            name = element.get("name") or element.need("id")
            yield name, read_points(element, "shape")[:, :2], (), is_true(element.get("geo", ""))


def _geojson_areas(text: str, path: Path) -> Iterator[Area]:
    try:
        for number, feature in enumerate(json.loads(text)["features"], 1):
            named = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
            name = next(filter(None, [*map(named.get, ("name", "district", "zone", "id")), feature.get("id"), number]))
            geometry = feature["geometry"] or {"type": None}
            polygons: dict[Any, Any] = {
                "Polygon": [geometry.get("coordinates")],
                "MultiPolygon": geometry.get("coordinates"),
            }
            for rings in polygons.get(geometry["type"], ()):
                outline, *holes = (np.array(ring, float)[:, :2] for ring in rings)
                yield str(name), outline, holes, True
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path}: this is neither SUMO's zones or polygons, nor a GeoJSON of polygons ({error})"
        ) from None


def _in_degrees(net: SumoNet, points: Floats, path: Path) -> Floats:
    if (degrees := net.to_degrees(points)) is None:
        raise InputError(f"{path}: its areas are in longitude and latitude, but the network has no projection")
    return degrees
