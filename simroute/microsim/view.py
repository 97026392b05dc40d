"""How sumo-gui shows a run."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simroute.errors import InputError
from simroute.formats.xml_file import document, tag
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.basics.palette import class_colour
from simroute.model.observed.replication import Replication
from simroute.model.observed.road_times import Frames, RoadTimes, Visits
from simroute.model.plan import Plan
from simroute.model.sumo_scenario import NETWORK_FILE, SumoScenario

VIEW_FILE = "view.xml"
EDGE_DATA_FILE = "edgedata.xml"
WATCHING_S = 120.0
WINDOW_SIZE = "1400,900"
# sumo-gui picks a colouring by its place in the menu, and takes its colours by name.
BY_EDGE_DATA, BY_EDGE_DATA_NUMBER = "by edgeData (numerical, streetwise)", 33
NO_DATA, NO_DATA_COLOUR = sys.float_info.max, "245,245,245"
# A road coloured by data is drawn this share of the network wide, so that its colour shows at any size.
DATA_ROAD_WIDTH, LANE_WIDTH_M = 0.007, 3.2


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
    """Return a class's colour as SUMO writes it."""
    return ",".join(map(str, bytes.fromhex(class_colour(class_number)[1:])))


def view_files(plan: Plan, run: Replication | None = None, planned: Sequence[Visits] = ()) -> dict[str, bytes]:
    """Return sumo-gui's files, with the prediction and, given a run, its error. `planned` adds both by interval."""
    world, flow = plan.world, plan.total_flow
    values = {"predicted_flow": flow, "predicted_time": plan.link_time_s}
    if run is not None:
        values["prediction_error_percent"] = _error_percent(plan.link_time_s, run.measured.link_time_s)
    intervals = [edge_data(world, values, world.begin_s, 10**7), *_by_interval(plan, run, planned)]
    return {
        VIEW_FILE: view_settings(world, max(float(flow.max()), 10.0), plan.scenario.step_s, timed=len(intervals) > 1),
        EDGE_DATA_FILE: document("meandata", intervals),
    }


def _error_percent(predicted: Floats, measured: Floats) -> Floats:
    return 100 * (ratio(predicted, measured, np.nan) - 1)


def _by_interval(plan: Plan, run: Replication | None, planned: Sequence[Visits]) -> Iterator[str]:
    if not any(len(draw.link) for draw in planned):
        return
    frames = Frames.covering(planned)
    tables = {"planned_time_s": (time_s := RoadTimes.of(plan, planned, frames).time_s)}
    if run is not None:
        measured_s = RoadTimes.of(plan, [Visits.measured(run)], frames).time_s
        tables["interval_error_percent"] = _error_percent(time_s, measured_s)
    for frame in range(frames.count):
        begin_s = frames.begin_s + frame * frames.step_s
        values = {name: table[:, frame] for name, table in tables.items()}
        yield edge_data(plan.world, values, begin_s, begin_s + frames.step_s)


def view_settings(world: SumoScenario, flow_scale: float, step_s: float, *, timed: bool) -> bytes:
    """Return the view settings: vehicles coloured by class (shown first), and roads by prediction and by error."""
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
    left, bottom, right, top = _boundary(world)

    def scheme(name: str, roads: Mapping[str, object], colours: str, *, legend: bool) -> str:
        """Return one scheme. It inherits from the one before, so each sets all that any other does."""
        edges = tag("edges", {"laneShowBorders": 0, **roads}, colours)
        key = tag("legend", {"showColorLegend": int(legend)})
        return tag("scheme", {"name": name}, background + edges + vehicles + key)

    def by_data(name: str, steps: Mapping[float, str]) -> str:
        entries = [tag("entry", {"color": colour, "threshold": round(value)}) for value, colour in steps.items()]
        entries.append(tag("entry", {"color": NO_DATA_COLOUR, "threshold": NO_DATA, "name": "missing data"}))
        colours = tag("colorScheme", {"name": BY_EDGE_DATA, "interpolated": 1}, "".join(entries))
        width = max(right - left, top - bottom) * DATA_ROAD_WIDTH / LANE_WIDTH_M
        roads = {"laneEdgeMode": BY_EDGE_DATA_NUMBER, "edgeData": name, "edgeDataID": "simroute"}
        return scheme(name.replace("_", " "), roads | {"widthExaggeration": max(round(width), 1)}, colours, legend=True)

    grey = tag("colorScheme", {"name": "uniform"}, tag("entry", {"color": "190,190,190", "name": "road"}))
    # A picture is drawn per step, so the delay sets how long the demand takes to watch.
    steps = (world.trips.latest_s.max() - world.begin_s + 1) / step_s
    errors = {-50.0: "33,102,172", 0: "225,225,225", 50: "178,24,43"}
    times = {0.0: "225,225,225", 60: "33,145,140", 300: "68,1,84"}
    elements = [by_data("planned_time_s", times), by_data("interval_error_percent", errors)] * timed
    elements += [
        by_data("predicted_flow", {0: "225,225,225", flow_scale / 2: "33,145,140", flow_scale: "68,1,84"}),
        by_data("prediction_error_percent", errors),
        scheme("classes", {"laneEdgeMode": 0, "widthExaggeration": 1.5}, grey, legend=False),
        tag("delay", {"value": round(min(max(1000 * WATCHING_S / steps, 10), 100))}),
    ]
    if right > left or top > bottom:
        elements.append(tag("viewport", {"zoom": 90, "x": (left + right) / 2, "y": (bottom + top) / 2}))
    return document("viewsettings", elements)


def _boundary(world: SumoScenario) -> list[float]:
    """Return the network's left, bottom, right and top, or zeros where it does not state them."""
    found = re.search(rb'convBoundary="((?:-?\d+\.?\d*,){3}-?\d+\.?\d*)"', world.files[NETWORK_FILE])
    return [float(side) for side in found[1].split(b",")] if found else [0.0] * 4


def edge_data(world: SumoScenario, values: Mapping[str, Floats], begin_s: float, end_s: float) -> str:
    """Return values per link as an interval of SUMO's edgeData. Unknown values are left out."""
    edges = [
        tag("edge", {"id": edge} | {name: f"{v[link]:.2f}" for name, v in values.items() if v[link] == v[link]})
        for link in np.flatnonzero(~np.isnan(list(values.values())).all(axis=0))
        for edge in world.link_edges[link]
    ]
    return tag("interval", {"id": "simroute", "begin": begin_s, "end": end_s}, "\n".join(edges))
