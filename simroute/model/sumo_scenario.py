"""What SUMO needs to drive a scenario, held in memory so that it can be sent to any worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ReadOnlyArrays
from simroute.model.basics.units import HOUR, JAM_SPACING_M
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.roads.speeds import Speeds
from simroute.model.routing.routes import RouteSet

NETWORK_FILE = "network.net.xml"
ID_PREFIX = "simroute"


def turn_id(from_edge: str, to_edge: str) -> str:
    """The id of a turn link. An entry has no `from_edge`, an exit no `to_edge`. SUMO forbids '>' in its own ids."""
    return f"{from_edge}>{to_edge}"


def link_names(edges: Sequence[str]) -> list[str]:
    """The ids of a route's links: its entry, its roads with the turns between them, and its exit.

    >>> link_names(["a", "b"])
    ['>a', 'a', 'a>b', 'b', 'b>']
    """
    names = [""] * (2 * len(edges) + 1)
    names[::2], names[1::2] = map(turn_id, ["", *edges], [*edges, ""]), edges
    return names


@dataclass(frozen=True, eq=False)
class Trips(ReadOnlyArrays):
    """The vehicles that simroute routes.

    Attributes
    ----------
    earliest_s, latest_s
        Equal for a fixed departure. Otherwise each seed draws a time between them.
    legs
        Each vehicle's demand pairs: one, and one more per via point.
    attributes, children
        The XML that each vehicle keeps from the user's file.
    own_edges
        The route that the user's file gives it, or nothing where SUMO would find one.
    first_share, last_share
        How much of its first and of its last road it drives: 1 for all, and the mean where SUMO draws a position. A
        trip along a single road has the share that it drives in both.
    space_m
        Its length and its gap in a queue.
    kind
        Its row in the scenario's `Speeds`.
    """

    ids: tuple[str, ...]
    earliest_s: Floats
    latest_s: Floats
    legs: tuple[tuple[int, ...], ...]
    attributes: tuple[Mapping[str, str], ...]
    children: tuple[str, ...]
    own_edges: tuple[tuple[str, ...], ...]
    first_share: Floats = field(default_factory=lambda: np.zeros(0))
    last_share: Floats = field(default_factory=lambda: np.zeros(0))
    space_m: Floats = field(default_factory=lambda: np.zeros(0))
    kind: Ints = field(default_factory=lambda: np.zeros(0, int))

    def __post_init__(self) -> None:
        for name, usual in (("first_share", 1.0), ("last_share", 1.0), ("space_m", JAM_SPACING_M), ("kind", 0)):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), usual))
        super().__post_init__()

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def leave_at_random(self) -> bool:
        """Whether each seed draws other departures."""
        return bool((self.latest_s > self.earliest_s).any())

    @cached_property
    def journey(self) -> Ints:
        """A number for each vehicle, the same for those with the same legs."""
        number = {legs: rank for rank, legs in enumerate(sorted(set(self.legs)))}
        return np.array([number[legs] for legs in self.legs])

    @cached_property
    def leg_vehicle(self) -> Ints:
        """The vehicle of each leg, vehicle after vehicle."""
        return np.repeat(np.arange(len(self)), list(map(len, self.legs)))

    @cached_property
    def first_leg(self) -> Ints:
        """Where each vehicle's legs begin, and where the last one's end."""
        return np.searchsorted(self.leg_vehicle, np.arange(len(self) + 1))

    @cached_property
    def leg_pair(self) -> Ints:
        """The pair of each leg."""
        return np.array([pair for legs in self.legs for pair in legs])

    def take(self, vehicles: Sequence[int]) -> "Trips":
        """These vehicles, in this order."""
        columns: dict[str, Any] = {
            name: column[vehicles] if isinstance(column, np.ndarray) else tuple(column[v] for v in vehicles)
            for name, column in ((declared.name, getattr(self, declared.name)) for declared in fields(self))
        }
        return Trips(**columns)

    def on_other_roads(self, moved: Sequence[bool]) -> "Trips":
        """The same, with the `moved` vehicles keeping only their type: lanes and positions belong to a road."""
        attributes = tuple(
            {name: value for name, value in stated.items() if name == "type"} if is_moved else stated
            for stated, is_moved in zip(self.attributes, moved, strict=True)
        )
        own_edges = tuple(() if is_moved else edges for edges, is_moved in zip(self.own_edges, moved, strict=True))
        first, last = (np.where(moved, 1.0, share) for share in (self.first_share, self.last_share))
        return replace(self, attributes=attributes, own_edges=own_edges, first_share=first, last_share=last)


@dataclass(frozen=True, eq=False)
class Background(ReadOnlyArrays):
    """The vehicles that run as they are, as the planners expect them: each one's departure, links and size."""

    depart_s: Floats = field(default_factory=lambda: np.zeros(0))
    routes: RouteSet = field(default_factory=lambda: RouteSet.from_lists([]))
    pce: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Incident:
    """A speed limit on one edge for a while, which no plan knows of."""

    edge: str
    begin: float
    end: float
    speed: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SumoScenario:
    """A SUMO scenario, and its tie to the static network.

    Attributes
    ----------
    files
        Contents by name, with every output redirected into the folder that they are written to.
    mesoscopic
        Whether the user's configuration is made for the mesoscopic model, and so brings its own options for it.
    unrouted_ids, unrouted_due_s
        Other vehicles that the user's files name, and when each is due: they are accounted for even if SUMO drops
        them, or the run ends first.
    unrouted_elements
        The departure and XML of those that are not in `files`. They take their turn among the routed ones, since
        within a step SUMO lets vehicles enter in the order that it read them.
    hours
        Vehicles on a link, divided by this, give its flow in the static model.
    link_edges
        The SUMO edges of each link, in driving order. Turns, entries and exits have none.
    from_table
        Whether simroute built these roads from a link table, which has no turns, entries or exits.
    entry_edges
        For such roads: the edge on which trips that start with each link enter.
    lanes
        The lane ids and speed limits of each edge.
    queues
        The same roads as the queue model sees them, with its first guesses.
    speeds
        How fast each kind of vehicle may drive on them.
    """

    files: Mapping[str, bytes]
    additional: tuple[str, ...] = ()
    options: Mapping[str, str] = field(default_factory=dict)
    mesoscopic: bool = False
    begin_s: float = 0.0
    end_s: float | None = None
    hours: float
    trips: Trips
    unrouted_ids: tuple[str, ...] = ()
    unrouted_due_s: tuple[float, ...] = ()
    unrouted_elements: tuple[tuple[float, str], ...] = ()
    link_edges: tuple[tuple[str, ...], ...]
    from_table: bool = False
    entry_edges: tuple[str, ...] = ()
    lanes: Mapping[str, Mapping[str, float]]
    queues: QueueNetwork
    speeds: Speeds
    background: Background = field(default_factory=Background)

    @property
    def period_s(self) -> float:
        """How long the demand lasts. A table's is an hour, of which `hours` is the share that is driven."""
        return HOUR if self.from_table else self.hours * HOUR

    @cached_property
    def id_prefix(self) -> str:
        """For the ids that a run adds. Files that simroute wrote may have come back, with its usual ids in them."""
        prefixes = chain([ID_PREFIX], (f"{ID_PREFIX}{number}" for number in count(2)))
        defining = [self.files[name] for name in self.additional]
        return next(prefix for prefix in prefixes if not any(f'id="{prefix}.'.encode() in text for text in defining))
