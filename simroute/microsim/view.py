"""How sumo-gui shows a run."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass

from simroute.errors import InputError
from simroute.formats.xml_file import document, tag
from simroute.model.arrays import Floats
from simroute.model.palette import class_colour
from simroute.model.world import World

VIEW_FILE = "view.xml"
EDGE_DATA_FILE = "edgedata.xml"
WATCHING_S = 120.0
WINDOW_SIZE = "1400,900"


@dataclass(frozen=True)
class View:
    """A run in sumo-gui. `screenshots` are simulation times in seconds. Unless `watched`, it runs at full speed."""

    screenshots: tuple[float, ...] = ()
    colour_by_route: bool = False
    watched: bool = True


def require_display() -> None:
    """Refuse to open a window where there is no screen."""
    if sys.platform.startswith("linux") and not os.environ.get("DISPLAY"):
        raise InputError(
            "sumo-gui needs a display, and DISPLAY is not set. Leave out --gui; or use 'simroute export' and open "
            "the folder on a desktop; or, for screenshots, run this command under 'xvfb-run -a'"
        )


def sumo_colour(class_number: int) -> str:
    """A class's colour as SUMO writes it."""
    return ",".join(map(str, bytes.fromhex(class_colour(class_number)[1:])))


def view_settings(world: World, flow_scale: float) -> bytes:
    """Three schemes: vehicles by class (the one shown), and roads by predicted flow and by prediction error."""
    vehicles = tag(
        "vehicles",
        {
            "vehicleQuality": 1,
            "vehicle_minSize": 0,
            "vehicle_exaggeration": 0.55,
            "showBlinker": 0,
            "vehicle_constantSize": 1,
        },
    )
    background = tag("background", {"backgroundColor": "white"})

    def scheme(name: str, road_settings: Mapping[str, object], colouring: str, steps: Mapping[float, str]) -> str:
        entries = "".join(tag("entry", {"color": colour, "threshold": value}) for value, colour in steps.items())
        colours = tag("colorScheme", {"name": colouring, "interpolated": int(len(steps) > 1)}, entries)
        roads = tag("edges", {"laneShowBorders": 0, "widthExaggeration": 1.5, **road_settings}, colours)
        return tag("scheme", {"name": name}, background + roads + vehicles)

    def by_data(name: str, steps: Mapping[float, str]) -> str:
        settings = {"laneEdgeMode": _BY_EDGE_DATA, "edgeData": name, "edgeDataID": "simroute", "widthExaggeration": 4}
        return scheme(
            name.replace("_", " "), settings, "by edgeData (numerical, streetwise)", {-1e9: "225,225,225"} | dict(steps)
        )

    # A picture is drawn per step, so the delay sets how long the demand takes to watch.
    steps = (world.trips.latest_s.max() - world.begin_s + 1) / float(world.options.get("step-length", 1))
    elements = [
        by_data("predicted_flow", {0: "225,225,225", flow_scale / 2: "33,145,140", flow_scale: "68,1,84"}),
        by_data("prediction_error_percent", {-50: "33,102,172", 0: "225,225,225", 50: "178,24,43"}),
        scheme("classes", {"laneEdgeMode": 0}, "uniform", {0: "170,170,170"}),
        tag("delay", {"value": round(min(max(1000 * WATCHING_S / steps, 10), 100))}),
    ]
    return document("viewsettings", elements)


_BY_EDGE_DATA = 34


def edge_data(world: World, values: Mapping[str, Floats]) -> bytes:
    """Values per link as SUMO edgeData. Those that are not known are left out."""
    edges = [
        tag("edge", {"id": edge} | {name: f"{v[link]:.2f}" for name, v in values.items() if v[link] == v[link]})
        for link, members in enumerate(world.link_edges)
        for edge in members
    ]
    return document(
        "meandata", [tag("interval", {"id": "simroute", "begin": world.begin_s, "end": 10**7}, "\n".join(edges))]
    )
