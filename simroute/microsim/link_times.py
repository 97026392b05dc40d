"""Link times from the times at which vehicles left their edges, so that they sum to trip times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, ratio, spans
from simroute.model.observed.passages import WHOLE_SHARE, quickest_stream_s
from simroute.model.sumo_scenario import SumoScenario, link_names


@dataclass(frozen=True, eq=False)
class MappedRoutes:
    """Sequences of SUMO edges in terms of the static network, one after another.

    Attributes
    ----------
    links
        The routes' links. Those of route r begin at ``first_link[r]``.
    position
        For the wait to enter and then for each edge: its place among its route's links. Those of route r begin at
        ``first_position[r]``.
    """

    first_link: Ints
    links: Ints
    first_position: Ints
    position: Ints

    def take(self, routes: Ints) -> "MappedRoutes":
        """Return these routes, in this order."""
        links, positions = np.diff(self.first_link)[routes], np.diff(self.first_position)[routes]
        return MappedRoutes(
            np.append(0, links.cumsum()),
            self.links[spans(self.first_link[routes], links)],
            np.append(0, positions.cumsum()),
            self.position[spans(self.first_position[routes], positions)],
        )

    @cached_property
    def route(self) -> Ints:
        """The route of each of `links`."""
        return np.repeat(np.arange(len(self.first_link) - 1), np.diff(self.first_link))

    @cached_property
    def place(self) -> Ints:
        """The place of each of `links` in its route."""
        return np.arange(len(self.links)) - self.first_link[self.route]


@dataclass(frozen=True, eq=False)
class MappedRoute:
    """One route's `links` and `position`, as in `MappedRoutes`."""

    links: Ints
    position: Ints


class LinkTimer:
    """An accumulator of vehicles' times per link."""

    def __init__(self, world: SumoScenario, link_ids: Sequence[str]) -> None:
        self._index = {link: number for number, link in enumerate(link_ids)}
        self._has_turns, self._trips = not world.from_table, world.trips
        self._link_of_edge = {edge: link for link, edges in enumerate(world.link_edges) for edge in edges}
        self._link_of_edge |= {edge: link for link, edge in enumerate(world.entry_edges)}
        # One slot more, for what has no link: the exit of a vehicle that was sent elsewhere, say.
        self._nowhere = len(link_ids)
        slots = len(link_ids) + 1
        self._vehicles, self._seconds, self._approach_vehicles, self._approach_seconds = np.zeros((4, slots))
        self._road_before = np.full(slots, self._nowhere)

    def mapped(self, edges: str) -> MappedRoute:
        """Map a route of space-separated edges, which may include those inside junctions, to the network's links."""
        return self._with_turns(edges.split()) if self._has_turns else self._on_table(edges.split())

    def all_mapped(self, routes: Iterable[str]) -> MappedRoutes:
        """Map several routes, as `mapped` does."""
        mapped = [self.mapped(edges) for edges in routes]
        return MappedRoutes(
            np.cumsum([0, *(len(route.links) for route in mapped)]),
            np.concatenate([route.links for route in mapped]),
            np.cumsum([0, *(len(route.position) for route in mapped)]),
            np.concatenate([route.position for route in mapped]),
        )

    def _on_table(self, edges: list[str]) -> MappedRoute:
        on = np.array([self._link_of_edge[edge] for edge in edges])
        starts = np.diff(on, prepend=-1) != 0
        return MappedRoute(on[starts], np.append(0, np.cumsum(starts) - 1))

    def _with_turns(self, edges: list[str]) -> MappedRoute:
        roads, position = [], [0]
        for edge in edges:
            if is_road := edge[0] != ":":
                roads.append(edge)
            position.append(2 * len(roads) - is_road)
        links = np.fromiter(map(self._index.get, link_names(roads), repeat(self._nowhere)), int)
        self._road_before[links[2::2]] = links[1::2]
        return MappedRoute(links, np.array(position))

    def add(self, driven: MappedRoutes, seconds: Floats, reached: Flags) -> None:
        """Count the `seconds` on the links that were `reached`, but not on a part of a road. Each trip has a route."""
        counted, slots = reached.copy(), self._nowhere + 1
        if self._has_turns:
            counted[driven.first_link[:-1] + 1] &= self._trips.first_share >= WHOLE_SHARE
            counted[driven.first_link[1:] - 2] &= self._trips.last_share >= WHOLE_SHARE
            roads = np.flatnonzero(counted & (driven.place % 2 == 1))
            self._approach_vehicles += np.bincount(driven.links[roads + 1], minlength=slots)
            self._approach_seconds += np.bincount(driven.links[roads + 1], seconds[roads], slots)
        self._vehicles += np.bincount(driven.links, counted, slots)
        self._seconds += np.bincount(driven.links, seconds * counted, slots)

    def result(self) -> tuple[Floats, Floats]:
        """Return the number of vehicles measured and their mean seconds, per link.

        Cars wait for a turn while still on the road before it. So a road gets the time of its quickest stream, and
        each turn what its own stream took longer, plus the time inside the junction.
        """
        vehicles, road = self._vehicles, self._road_before
        approach = ratio(self._approach_seconds, self._approach_vehicles, np.nan)
        timed = self._approach_vehicles > 0
        quickest = quickest_stream_s(road[timed], approach[timed], self._approach_vehicles[timed], vehicles)
        mean = np.where(np.isfinite(quickest), quickest, ratio(self._seconds, vehicles, np.nan))
        turns = timed & (road != self._nowhere)
        mean[turns] = np.nan_to_num(mean[turns]) + approach[turns] - mean[road[turns]]
        return np.where(turns, self._approach_vehicles, vehicles)[:-1], mean[:-1]
