"""What calibration learns for the dynamic planner."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ReadOnlyArrays
from simroute.model.basics.tables import TimedTable
from simroute.model.classes import HUMAN
from simroute.model.roads.queue_network import GREEN_COLUMNS
from simroute.model.routing.routes import RouteSet

PER_LINK = ("base_s", "headway_s", "friction_s", "gap_s", "cav_headway")


@dataclass(frozen=True, eq=False)
class QueueParameters(ReadOnlyArrays):
    """The queue model's parameters, per link. NaN stands for a link that was not fitted.

    Attributes
    ----------
    base_s, headway_s
        As in `QueueNetwork`.
    friction_s
        What each vehicle ahead in the lane adds to the base time: drivers differ, and the slower set the pace.
    gap_s
        A driver who gives way goes if no foe is due within this time.
    cav_headway
        The factor on the CAVs' road space here: their short gaps count for more on a slow road than on a fast one.
    greens
        Not per link: the green spells that responsive signals gave in a run, as `QueueNetwork.with_greens` takes them.
    """

    base_s: Floats
    headway_s: Floats
    friction_s: Floats
    gap_s: Floats
    cav_headway: Floats
    greens: Floats = field(default_factory=lambda: np.zeros((0, GREEN_COLUMNS)))


@dataclass(frozen=True, eq=False)
class Offsets(ReadOnlyArrays):
    """The travel time that the queue model does not explain: links by times, from `begin_s` in steps of `step_s`.

    `seconds` is an array, except on a large network with quiet roads.
    """

    begin_s: float
    step_s: float
    seconds: Floats | TimedTable


@dataclass(frozen=True, eq=False)
class Choices(ReadOnlyArrays):
    """A class's route choices, independent of any one demand: a row per pair, interval and route in use.

    Attributes
    ----------
    origin, destination, mode
        As in `Demand`.
    first_link, links
        Each row's route.
    """

    origin: Ints
    destination: Ints
    mode: Ints
    begin_s: Floats
    probability: Floats
    first_link: Ints
    links: Ints


def for_class(choices: Mapping[str, Choices], name: str) -> Choices:
    """Return a class's own choices, or else those of the class most like it. The humans' come first in `choices`."""
    return choices.get(name) or list(choices.values())[0 if name == HUMAN else -1]


@dataclass(frozen=True, eq=False)
class Anchor:
    """A plan that calibration kept, and the offsets that make the model agree with SUMO on it.

    Attributes
    ----------
    problem
        A hash of the demand and the objectives. The plan is reused for the same problem, and is a start for others.
    demand
        The veh/h that it was driven with, or 0 if that is not known.
    vehicle_routes, export_routes, members_seed
        As in `Plan`. The `choices` then summarise the `vehicle_routes`.
    """

    penetration: float
    problem: str
    choices: Mapping[str, Choices]
    offsets: Offsets
    demand: float = 0.0
    vehicle_routes: RouteSet | None = None
    export_routes: Mapping[int, RouteSet] = field(default_factory=dict)
    members_seed: int | None = None


@dataclass(frozen=True, eq=False)
class QueueFit:
    """The fitted queue model, with its plans in order of penetration rate.

    Attributes
    ----------
    speeds_apart
        Whether slow kinds and speed signs were timed apart. In files of format version 2 they are part of the fit.
    short_intervals
        Whether the plans of a short period have intervals of under a minute, which those of that version have not.
    """

    parameters: QueueParameters
    anchors: tuple[Anchor, ...] = ()
    speeds_apart: bool = True
    short_intervals: bool = True

    def around(self, rate: float) -> list[tuple[float, Anchor]]:
        """Return the plans to interpolate between at this rate, with weights: one on either side, or the nearest."""
        lower = next((anchor for anchor in reversed(self.anchors) if anchor.penetration <= rate), None)
        upper = next((anchor for anchor in self.anchors if anchor.penetration >= rate), None)
        if lower is None or upper is None or lower.penetration == upper.penetration:
            return [(1.0, anchor) for anchor in (lower or upper,) if anchor]
        share = (rate - lower.penetration) / (upper.penetration - lower.penetration)
        return [(1 - share, lower), (share, upper)]
