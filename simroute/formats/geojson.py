"""Link results as GeoJSON lines."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from simroute.model.network import Network
from simroute.model.roads.graph import link_lines


def links_geojson(network: Network, properties: Sequence[Mapping[str, Any]]) -> str:
    """Format a network in longitude and latitude as GeoJSON: a feature per road, with that link's `properties`."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": line.round(7).tolist()},
            "properties": {key: None if value != value else value for key, value in properties[link].items()},
        }
        for link, line in link_lines(network, planar=False).items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False, allow_nan=False)
