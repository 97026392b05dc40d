"""Operations on whole route sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, ratio, spans
from simroute.model.routing.routes import RouteSet

# Flow under this share of a class is rounding that the solver has not yet cleared, not a route in use.
UNUSED_SHARE = 1e-6


def scrambled(numbers: Ints) -> Ints:
    """Return a 64-bit hash of each number, such that sums of hashes identify sets of numbers."""
    bits = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        bits = bits * np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(29)
    return bits


def signatures(routes: RouteSet, counted: Flags) -> Ints:
    """Return a number per route, equal for the routes of a pair that share all their `counted` links."""
    hashes = scrambled(np.arange(len(counted))) * counted
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes[routes.links])])
    return np.diff(running[routes.first_link]) + scrambled(routes.pair + len(counted))


def gathered(pairs: int, pair: Ints, first: Ints, size: Ints, links: Ints, probability: Floats) -> RouteSet:
    """Build a route set from routes in any order, each a stretch of `links`."""
    order = np.argsort(pair, kind="stable")
    return RouteSet(
        np.searchsorted(pair[order], np.arange(pairs + 1)),
        np.append(0, np.cumsum(size[order], dtype=np.int64)),
        links[spans(first[order], size[order])].astype(np.uint32),
        probability[order],
    )


def only(routes: RouteSet, kept: Flags) -> RouteSet:
    """Return the `kept` routes, with their probabilities unchanged."""
    first, size = routes.first_link[:-1][kept], np.diff(routes.first_link)[kept]
    return gathered(len(routes.first_route) - 1, routes.pair[kept], first, size, routes.links, routes.probability[kept])


def pooled(sets: Sequence[RouteSet], link_count: int) -> tuple[RouteSet, Floats]:
    """Return the union of the sets, with the first set's probabilities, and each set's probabilities on that union."""
    keys = np.concatenate([signatures(routes, np.ones(link_count, bool)) for routes in sets])
    pair = np.concatenate([routes.pair for routes in sets])
    size = np.concatenate([np.diff(routes.first_link) for routes in sets]).astype(np.int64)
    _, sample, distinct = np.unique(keys, return_index=True, return_inverse=True)
    order = np.lexsort((sample, pair[sample]))
    sample, place = sample[order], np.argsort(order)[distinct]
    probability = np.zeros((len(sets), len(sample)))
    owner = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    np.add.at(probability, (owner, place), np.concatenate([routes.probability for routes in sets]))
    first, links = (np.cumsum(size) - size)[sample], np.concatenate([routes.links for routes in sets])
    union = gathered(len(sets[0].first_route) - 1, pair[sample], first, size[sample], links, probability[0])
    return union, probability


def carrying(routes: RouteSet, vehicles: Floats, otherwise: Floats) -> RouteSet:
    """Return the routes in use, with probabilities in proportion to `vehicles`. A pair with none gets `otherwise`."""
    probability = ratio(vehicles, np.bincount(routes.pair, vehicles)[routes.pair], otherwise)
    return only(replace(routes, probability=probability), probability > 0)


def least_per_pair(routes: RouteSet, per_route: Floats) -> Floats:
    """Return the least value among each pair's routes."""
    return np.minimum.reduceat(per_route, routes.first_route[:-1])
