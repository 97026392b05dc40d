"""Link results as GeoJSON lines."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from simroute.model.network import Network
from simroute.model.roads.graph import link_lines


def links_geojson(parts: Sequence[tuple[Network, Mapping[Any, Mapping[Any, Any]]]]) -> str:
    """Format roads in longitude and latitude as GeoJSON. Each network comes with its roads' properties, by link."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": line.round(7).tolist()},
            "properties": {key: None if value != value else value for key, value in properties[link].items()},
        }
        for network, properties in parts
        for link, line in link_lines(network, planar=False).items()
        if link in properties
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False, allow_nan=False)
