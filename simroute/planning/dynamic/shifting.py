"""Moving probability toward each interval's cheapest routes, within a trust region."""

from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.model.basics.arrays import Flags, Floats, Ints


class Entries(NamedTuple):
    """The layout of a `Schedule`, as flat arrays for the kernels."""

    first_entry: Ints
    route: Ints
    first_link: Ints
    links: Ints


@kernel
def _mark(entries: Entries, entry: int, marks: Flags, value: bool) -> None:
    for place in range(entries.first_link[entries.route[entry]], entries.first_link[entries.route[entry] + 1]):
        marks[entries.links[place]] = value


@kernel
def _least_room(entries: Entries, entry: int, room: Floats, driven: Flags) -> float:
    least = np.inf
    for place in range(entries.first_link[entries.route[entry]], entries.first_link[entries.route[entry] + 1]):
        if not driven[entries.links[place]]:
            least = min(least, room[entries.links[place]])
    return least


@kernel
def _add(entries: Entries, entry: int, room: Floats, vehicles: float) -> None:
    for place in range(entries.first_link[entries.route[entry]], entries.first_link[entries.route[entry] + 1]):
        room[entries.links[place]] += vehicles


@kernel
def shift(
    entries: Entries,
    order: Ints,
    vehicles: Floats,
    gain: Floats,
    cost: Floats,
    probability: Floats,
    room: Floats,
    driven: Flags,
) -> None:
    """Move each route's probability, by `gain` times its relative excess cost, to the cheapest route with `room`."""
    for interval in order:
        first, stop = entries.first_entry[interval], entries.first_entry[interval + 1]
        for dear in range(first, stop if stop - first > 1 else first):
            if probability[dear] == 0:
                continue
            cheap, most = dear, 0.0
            _mark(entries, dear, driven, True)
            for other in range(first, stop):
                if cost[other] < cost[cheap]:
                    free = _least_room(entries, other, room, driven)
                    if free > 1e-9 or vehicles[interval] == 0:
                        cheap, most = other, max(free, 1e-9) / max(vehicles[interval], 1e-12)
            _mark(entries, dear, driven, False)
            if cheap != dear:
                step = min(probability[dear], gain[interval] * (1 - cost[cheap] / cost[dear]), most)
                probability[dear] -= step
                probability[cheap] += step
                _add(entries, dear, room, step * vehicles[interval])
                _add(entries, cheap, room, -step * vehicles[interval])
