"""What SUMO needs to drive a scenario, held in memory so that it can be sent to any worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import Floats, Ints, ReadOnlyArrays
from simroute.model.basics.units import HOUR
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.roads.speeds import Speeds
from simroute.model.routing.routes import RouteSet
from simroute.model.vehicles.trips import Trips

NETWORK_FILE = "network.net.xml"
ID_PREFIX = "simroute"


def turn_id(from_edge: str, to_edge: str) -> str:
    """Return the id of a turn link.

    An entry has no `from_edge`, an exit no `to_edge`, and a connector has a zone for one of them.
    SUMO forbids '>' in its own ids.
    """
    return f"{from_edge}>{to_edge}"


def link_names(edges: Sequence[str]) -> list[str]:
    """Return the ids of a route's links: its entry, its roads with the turns between them, and its exit.

    >>> link_names(["a", "b"])
    ['>a', 'a', 'a>b', 'b', 'b>']
    """
    names = [""] * (2 * len(edges) + 1)
    names[::2], names[1::2] = map(turn_id, ["", *edges], [*edges, ""]), edges
    return names


@dataclass(frozen=True, eq=False)
class Background(ReadOnlyArrays):
    """The vehicles that simroute does not route, as the planners expect them: their departures, links and sizes."""

    depart_s: Floats = field(default_factory=lambda: np.zeros(0))
    routes: RouteSet = field(default_factory=lambda: RouteSet.from_lists([]))
    pce: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Incident:
    """A temporary speed limit on one edge in SUMO, which no plan knows of.

    Parameters
    ----------
    edge
        The id of the edge.
    begin, end
        The simulation times, in seconds, between which the limit applies.
    speed
        The limit, in m/s.

    Examples
    --------
    ```python
    blockage = simroute.Incident("B2-C2", begin=240, end=900, speed=1.0)
    simroute.simulate(simroute.load("city").replace(incidents=[blockage]), live=60)
    ```
    """

    edge: str
    begin: float
    end: float
    speed: float

    def __post_init__(self) -> None:
        if not 0 <= self.begin < self.end:
            raise InputError(f"the incident on '{self.edge}' must begin at 0 or later, and end after it begins")
        if not 0 < self.speed < np.inf:
            raise InputError(f"the incident on '{self.edge}' needs a speed above 0, not {self.speed}")


@dataclass(frozen=True)
class Diversion:
    """A closure of `edge`, during which a rerouter diverts all vehicles bound for it that are on one of its `signs`."""

    edge: str
    signs: tuple[str, ...]
    begin_s: float
    end_s: float


@dataclass(frozen=True, eq=False, repr=False)
class OwnFiles:
    """The user's demand as it is written, for the runs in which no route is changed.

    Attributes
    ----------
    files, options
        The route files and additional files, and the options that name and shape them.
    seed
        Where SUMO draws types, routes or departures as it reads: the one seed on which it draws the `Trips`.
    """

    files: Mapping[str, bytes]
    options: Mapping[str, str]
    seed: int | None


@dataclass(frozen=True, eq=False, repr=False)
class ExportParts:
    """The parts that only an export has, and no measured run: the user's outputs, logs and window settings.

    `output_names` has the name in the user's files of each output that runs write under another.
    """

    files: Mapping[str, bytes] = field(default_factory=dict)
    options: Mapping[str, str] = field(default_factory=dict)
    output_names: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SumoScenario:
    """A SUMO scenario, and its tie to the static network.

    Attributes
    ----------
    files
        Contents by name, with every output redirected into the folder that they are written to. The routed vehicles
        and the route files are not among them.
    route_definitions
        The types and routes that the route files define.
    may_reroute
        Whether an option or a type gives vehicles SUMO's rerouting device.
    mesoscopic
        Whether the user's configuration is made for the mesoscopic model, and so brings its own options for it.
    unrouted_ids, unrouted_due_s
        Other vehicles that the user's files name, and when each is due: they are accounted for even if SUMO drops
        them, or the run ends first.
    unrouted_elements
        The departure, `TripElement.rank` and XML of the vehicles, flows and persons that are not in `files`.
    sign_steps
        By lane: from when the user's speed signs set which limit.
    reopenings
        For each mode that a closure binds: the mode of those who wait for its end instead, and when that comes.
    solid_lines
        The edges on which some change of lane is forbidden.
    undrivable_turns
        The turns that a probe vehicle could not drive, and that some modes therefore lack.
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
    car_lanes, street_names
        By edge: the lanes that cars may use, and the name of its street, where it has one.
    stranded
        The origin and destination of the vehicles that have no route.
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
    unrouted_elements: tuple[tuple[float, int, str], ...] = ()
    route_definitions: tuple[str, ...] = ()
    own_files: OwnFiles | None = None
    export_parts: ExportParts = field(default_factory=ExportParts)
    may_reroute: bool = False
    sign_steps: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    diversions: tuple[Diversion, ...] = ()
    reopenings: Mapping[int, tuple[int, float]] = field(default_factory=dict)
    solid_lines: frozenset[str] = frozenset()
    undrivable_turns: frozenset[str] = frozenset()
    link_edges: tuple[tuple[str, ...], ...]
    from_table: bool = False
    entry_edges: tuple[str, ...] = ()
    lanes: Mapping[str, Mapping[str, float]]
    car_lanes: Mapping[str, frozenset[str]] = field(default_factory=dict)
    street_names: Mapping[str, str] = field(default_factory=dict)
    stranded: frozenset[tuple[str, str]] = frozenset()
    queues: QueueNetwork
    speeds: Speeds
    background: Background = field(default_factory=Background)

    def reopened(self, modes: Ints) -> Ints:
        """Map each mode to that of the same vehicles if they may wait for closures to end."""
        return np.array([self.reopenings.get(mode, (mode,))[0] for mode in range(modes.max(initial=0) + 1)])[modes]

    @property
    def period_s(self) -> float:
        """How long the demand lasts. A table's is an hour, of which `hours` is the share that is driven."""
        return HOUR if self.from_table else self.hours * HOUR

    @property
    def demand_period_s(self) -> tuple[float, float]:
        """When the demand begins and ends, in whole minutes."""
        first_s, last_s = float(self.trips.earliest_s.min()), float(self.trips.latest_s.max())
        begin_s, end_s = max(first_s // 60 * 60, self.begin_s), -(-last_s // 60) * 60
        return begin_s, max(min(end_s, self.end_s or end_s), begin_s + 60)

    @cached_property
    def definitions(self) -> tuple[bytes, ...]:
        """XML documents with all that the scenario defines beside its network, in the order that SUMO reads it."""
        in_route_files = f"<additional>{''.join(self.route_definitions)}</additional>".encode()
        return *(self.files[name] for name in self.additional), in_route_files

    @cached_property
    def id_prefix(self) -> str:
        """An unused prefix for the ids that a run adds. The input may be an export, with the usual prefix in it."""
        prefixes = chain([ID_PREFIX], (f"{ID_PREFIX}{number}" for number in count(2)))
        return next(p for p in prefixes if not any(f'id="{p}.'.encode() in text for text in self.definitions))
