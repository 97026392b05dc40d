"""The lanes in which SUMO lets a vehicle with ``departLane="best"`` enter.

They are those from which it can follow its route furthest without changing lane, as far as SUMO looks ahead. Where
several end at once, they are those that lack the fewest changes.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from simroute.model.network import Network
from simroute.model.roads.queue_network import QueueNetwork

# In a town SUMO looks at nine edges.
TURNS_AHEAD = 8

Ranks = tuple[int, ...]
"""Some of a first turn's lanes, by their places among those."""


class LookAhead(NamedTuple):
    """The look-ahead along a route: the node reached, the lanes there that each entry lane leads to, the turns left."""

    node: int
    lanes: tuple[frozenset[int], ...]
    turns_left: int

    @property
    def leading(self) -> Ranks:
        """The lanes of entry that have come this far."""
        return tuple(rank for rank, lanes in enumerate(self.lanes) if lanes)


class BestLanes:
    """The search that follows routes turn by turn, until their best lanes are decided."""

    def __init__(self, network: Network, queues: QueueNetwork) -> None:
        self._network, self._turns_from = network, defaultdict[int, list[int]](list)
        self._joined = defaultdict[int, list[tuple[int, int]]](list)
        turns = np.flatnonzero(queues.road >= 0)
        for turn, node in zip(turns.tolist(), network.tail[queues.road[turns]].tolist(), strict=True):
            self._turns_from[node].append(turn)
        for turn, before, after in queues.connections.tolist():
            self._joined[turn].append((before, after))
        self.onward, self.possible = cache(self._each_turn), cache(self._possible)

    def lanes_of(self, turn: int) -> list[int]:
        """Return the lanes that lead into a turn, numbered from the right."""
        return sorted({before for before, _ in self._joined[turn]})

    def after_first(self, turn: int) -> LookAhead | Ranks:
        """Return the best lanes of a route that begins with this turn, or a `LookAhead` if they are still open."""
        lanes = tuple(frozenset([lane]) for lane in self.lanes_of(turn))
        return self._after(LookAhead(-1, lanes, TURNS_AHEAD), turn)

    def _after(self, before: LookAhead, turn: int) -> LookAhead | Ranks:
        if not (joined := self._joined[turn]):  # the route ends here
            return before.leading
        lanes = tuple(frozenset(onto for lane, onto in joined if lane in each) for each in before.lanes)
        if not any(lanes):
            changes = {n: min(abs(a - b) for a in before.lanes[n] for b, _ in joined) for n in before.leading}
            return tuple(rank for rank, count in changes.items() if count == min(changes.values()))
        after = LookAhead(int(self._network.head[turn]), lanes, before.turns_left - 1)
        if not after.turns_left or len(set(filter(None, lanes))) == 1:
            return after.leading
        return after if len(possible := self.possible(after)) > 1 else next(iter(possible), after.leading)

    def _each_turn(self, ahead: LookAhead) -> dict[int, LookAhead | Ranks]:
        return {turn: self._after(ahead, turn) for turn in self._turns_from[ahead.node]}

    def _possible(self, known: LookAhead | Ranks) -> list[Ranks]:
        """Return the best lanes of all routes that continue from `known`."""
        if not isinstance(known, LookAhead):
            return [known]
        return sorted({ranks for after in self.onward(known).values() for ranks in self.possible(after)})
