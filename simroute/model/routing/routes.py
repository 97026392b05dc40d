"""Routes with their probabilities: the paper's matrix P."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, ReadOnlyArrays, spans

# The links of this many routes fit the processor's cache. Those of a million take gigabytes.
BLOCK_ROUTES = 2000


@dataclass(frozen=True, eq=False)
class RouteSet(ReadOnlyArrays):
    """The routes of all origin-destination pairs, with their probabilities, in flat arrays.

    Pair p has the routes from ``first_route[p]`` up to ``first_route[p + 1]``, and `first_link` divides `links` alike.
    """

    first_route: Ints
    first_link: Ints
    links: Ints
    probability: Floats

    @classmethod
    def from_lists(cls, routes_of_pairs: Sequence[Sequence[Sequence[int]]]) -> "RouteSet":
        """Build a set from each pair's routes as lists of links, with probability 1 on each pair's first."""
        routes = [route for choices in routes_of_pairs for route in choices]
        return cls(
            np.cumsum([0, *map(len, routes_of_pairs)]),
            np.cumsum([0, *map(len, routes)]),
            np.array([link for route in routes for link in route], np.uint32),
            np.array([float(rank == 0) for choices in routes_of_pairs for rank in range(len(choices))]),
        )

    @classmethod
    def of_routes(cls, first_link: Ints, links: Ints) -> "RouteSet":
        """Build a set in which each route is a pair of its own."""
        return cls(np.arange(len(first_link)), first_link, links, np.ones(len(first_link) - 1))

    @classmethod
    def joined(cls, parts: Sequence["RouteSet"]) -> "RouteSet":
        """Concatenate the routes of all parts, each as a pair of its own."""
        sizes = np.concatenate([np.diff(part.first_link.astype(np.int64)) for part in parts])
        return cls.of_routes(np.append(0, np.cumsum(sizes)), np.concatenate([part.links for part in parts]))

    def take(self, routes: Ints) -> "RouteSet":
        """Select these routes, each as a pair of its own."""
        sizes: Ints = (self.first_link[1:][routes] - self.first_link[:-1][routes]).astype(np.int64)
        return self.of_routes(np.append(0, np.cumsum(sizes)), self.links[spans(self.first_link[routes], sizes)])

    def only(self, links: Flags) -> "RouteSet":
        """Return the routes with only the flagged links left in them."""
        kept = links[self.links]
        return replace(self, first_link=np.append(0, np.cumsum(kept))[self.first_link], links=self.links[kept])

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def pair(self) -> Ints:
        """The pair that each route serves."""
        return np.repeat(np.arange(len(self.first_route) - 1), np.diff(self.first_route))

    def of_pair(self, pair: int) -> range:
        """Return the numbers of one pair's routes."""
        return range(self.first_route[pair], self.first_route[pair + 1])

    def links_of(self, route: int) -> Ints:
        """Return the links of one route, in driving order."""
        return self.links[self.first_link[route] : self.first_link[route + 1]]

    def where(self, pairs: Flags, otherwise: "RouteSet") -> "RouteSet":
        """Combine these routes for the flagged pairs with those of `otherwise` for the rest."""
        sources = [self if flagged else otherwise for flagged in pairs]
        lists = [
            [source.links_of(route).tolist() for route in source.of_pair(pair)] for pair, source in enumerate(sources)
        ]
        probability = np.concatenate([source.probability[source.of_pair(pair)] for pair, source in enumerate(sources)])
        return replace(RouteSet.from_lists(lists), probability=probability)

    def totals(self, per_link: Floats) -> Floats:
        """Sum a link quantity along each route. A leg that ends where it starts has no links, and gets 0."""
        sums = np.empty(len(self))
        for first in range(0, len(self), BLOCK_ROUTES):
            stop = min(first + BLOCK_ROUTES, len(self))
            along = np.append(per_link.take(self.links[self.first_link[first] : self.first_link[stop]]), 0.0)
            starts = self.first_link[:-1][first : stop + 1] - self.first_link[first]
            sums[first:stop] = np.add.reduceat(along, starts)[:BLOCK_ROUTES]
        return np.where(np.diff(self.first_link) > 0, sums, 0.0)

    def link_flows(self, pair_flow: Floats, links: int) -> Floats:
        """Return the flow on each link, given each pair's flow."""
        flow = np.repeat(pair_flow[self.pair] * self.probability, np.diff(self.first_link))
        return np.bincount(self.links, flow, links).astype(float)

    def pair_means(self, per_link: Floats) -> Floats:
        """Sum a link quantity along each route, and average it over each pair's vehicles."""
        return np.bincount(self.pair, self.probability * self.totals(per_link), len(self.first_route) - 1).astype(float)
