"""The vehicles that simroute routes, with all that the user's files say of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ReadOnlyArrays
from simroute.model.basics.units import JAM_SPACING_M


@dataclass(frozen=True, eq=False)
class TripElement:
    """What the user's element says of a trip, beyond the attributes and children that its vehicle always keeps.

    Attributes
    ----------
    rank
        Its turn among the elements that are due at the same moment. SUMO lets vehicles enter in the order of reading.
    routing
        The attributes by which SUMO finds its route, such as ``from`` and ``to``. A written route replaces them.
    route_attributes, route_children
        What its route says beside the edges.
    via
        The edges that it must pass, as via points or for its stops.
    zones
        The zone that it leaves and the one that it goes to, or "" where that end is an edge.
    last_edges
        The edges of the destination zone. Reaching any of them counts as arrival.
    bernoulli_flow
        The id of its flow, if that has a ``probability`` and so sends at most one vehicle in a step.
    cell
        For a trip from a matrix: the zones that it leaves and goes to.
    """

    rank: int = 0
    routing: Mapping[str, str] = field(default_factory=dict)
    route_attributes: Mapping[str, str] = field(default_factory=dict)
    route_children: str = ""
    via: tuple[str, ...] = ()
    zones: tuple[str, str] = ("", "")
    last_edges: tuple[str, ...] = ()
    bernoulli_flow: str = ""
    cell: tuple[str, ...] = ()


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
    elements: tuple[TripElement, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "elements", self.elements or (TripElement(),) * len(self))
        for name, usual in (("first_share", 1.0), ("last_share", 1.0), ("space_m", JAM_SPACING_M), ("kind", 0)):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), usual))
        super().__post_init__()

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def leave_at_random(self) -> bool:
        """Whether departure times differ from seed to seed."""
        return bool((self.latest_s > self.earliest_s).any())

    @cached_property
    def bernoulli_flows(self) -> dict[tuple[str, float, float], list[int]]:
        """The vehicles of each flow that has a ``probability``, by its id and the times between which they leave."""
        flows: dict[tuple[str, float, float], list[int]] = {}
        for vehicle, element in enumerate(self.elements):
            if element.bernoulli_flow:
                key = element.bernoulli_flow, float(self.earliest_s[vehicle]), float(self.latest_s[vehicle])
                flows.setdefault(key, []).append(vehicle)
        return flows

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
        """The index of each vehicle's first leg, followed by the total number of legs."""
        return np.searchsorted(self.leg_vehicle, np.arange(len(self) + 1))

    @cached_property
    def leg_pair(self) -> Ints:
        """The pair of each leg."""
        return np.array([pair for legs in self.legs for pair in legs])

    def take(self, vehicles: Sequence[int]) -> "Trips":
        """Select these vehicles, in this order."""
        columns: dict[str, Any] = {}
        for name in (declared.name for declared in fields(self)):
            column = getattr(self, name)
            columns[name] = column[vehicles] if isinstance(column, np.ndarray) else tuple(column[v] for v in vehicles)
        return Trips(**columns)

    def on_other_roads(self, moved: Sequence[bool]) -> "Trips":
        """Return a copy in which the `moved` vehicles keep only their type: lanes and positions belong to a road."""
        attributes = tuple(
            {name: value for name, value in stated.items() if name == "type"} if is_moved else stated
            for stated, is_moved in zip(self.attributes, moved, strict=True)
        )
        own_edges = tuple(() if is_moved else edges for edges, is_moved in zip(self.own_edges, moved, strict=True))
        first, last = (np.where(moved, 1.0, share) for share in (self.first_share, self.last_share))
        children = tuple("" if is_moved else text for text, is_moved in zip(self.children, moved, strict=True))
        elements = tuple(TripElement() if is_moved else own for own, is_moved in zip(self.elements, moved, strict=True))
        bare = replace(self, attributes=attributes, children=children, elements=elements)
        return replace(bare, own_edges=own_edges, first_share=first, last_share=last)
