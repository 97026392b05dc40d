"""The bottlenecks that runs have shown. More trips through one would only lengthen its queue, and raise no count."""

from typing import Any

import numpy as np

from simroute.calibration.demand.cells import Cells
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.network import LinkKind
from simroute.model.observed.replication import Replication
from simroute.model.observed.traversals import Traversals
from simroute.model.routing.routes import RouteSet
from simroute.model.sumo_scenario import SumoScenario

# A link is overloaded if its queue delays its vehicles by more than this on average.
TOLERATED_S = 300.0
# A vehicle leaves its queue where it has had this share of its delay.
DELAY_BEHIND = 0.9
# A queue is another's tail if this share of its vehicles goes on into that one.
GOING_ON = 0.05
# A link with this share of its limit is full.
FULL = 0.9


class Bottlenecks:
    """The trips that each known bottleneck can take. `limits` are by link and by `Cells.window` of departure.

    A bottleneck is a turn or an entry, and no whole road: one lane may be full while those beside it have room.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells, self.limits = cells, dict[tuple[int, int], float]()

    def learn(self, run: Replication, cell: Ints) -> None:
        """Find the heads of a run's queues, and limit them. `cell` is that of each vehicle.

        Trips that come for a time T at r times a bottleneck's capacity wait T (r - 1) / 2 on average.
        """
        from scipy.sparse import csr_array

        passed, links = Traversals.measured(run), len(run.plan.scenario.network)
        (head, delay_s), roads = _queue_heads(run, passed), queue_roads(run.plan.world)
        for window, period_s in enumerate(self._cells.windows_s.tolist()):
            inside = self._cells.window[cell] == window
            rows = inside[passed.vehicle]
            passing = csr_array((np.ones(rows.sum()), (passed.link[rows], passed.vehicle[rows])), (links, len(cell)))
            vehicles = passing.sum(axis=1)
            caused_s = ratio(np.bincount(head[inside], delay_s[inside], links), vehicles)
            overloaded = np.flatnonzero(caused_s > TOLERATED_S).tolist()
            goes_on = np.isin(head, overloaded)
            # The tail of a queue fills its road, and so holds up the drivers of every turn.
            heads = [
                link
                for link, road in zip(overloaded, roads[overloaded].tolist(), strict=True)
                if (passing[[road]] @ (goes_on & _lies_ahead(passed, head, road)))[0] < GOING_ON * vehicles[road]
            ]
            full = [
                link for (link, when), most in self.limits.items() if when == window and vehicles[link] >= FULL * most
            ]
            for link in {*heads, *full}:
                self.limits[link, window] = vehicles[link] * (period_s + TOLERATED_S) / (period_s + 2 * caused_s[link])

    def loads(self, routes: RouteSet, cell: Ints) -> Any:
        """Return a sparse matrix of limits by vehicles: whether each vehicle's route loads that bottleneck."""
        from scipy.sparse import csr_array

        vehicle = np.repeat(np.arange(len(routes)), np.diff(routes.first_link))
        window = self._cells.window[cell][vehicle]
        loading = [vehicle[(routes.links == link) & (window == when)] for link, when in self.limits]
        row = np.repeat(np.arange(len(loading)), list(map(len, loading)))
        return csr_array((np.ones(len(row)), (row, np.concatenate([*loading, row[:0]]))), (len(loading), len(cell)))


def queue_roads(world: SumoScenario) -> Ints:
    """Return, for each link, where the vehicles queue that wait for it: on the road before a turn, or in an entry."""
    road = world.queues.road
    return np.where(road < 0, np.arange(len(road)), road)


def _queue_heads(run: Replication, passed: Traversals) -> tuple[Ints, Floats]:
    """Return the turn or entry at which each vehicle got free, or where it was stuck, and its delay until then."""
    network, measured = run.plan.scenario.network, run.measured
    free_s = run.plan.scenario.uncalibrated_curves.free_s[passed.link]
    stopped_s = np.roll(measured.stopped_s, -1) if len(measured.stopped_s) else 0.0
    left_s = np.where(np.isnan(passed.left_s) & measured.unfinished[passed.vehicle], measured.end_s, passed.left_s)
    is_queue = np.isin(network.kind[passed.link], (LinkKind.ROAD, LinkKind.ENTRY))
    lost_s = np.nan_to_num(left_s - passed.entered_s - stopped_s - free_s).clip(0) * is_queue
    delay_s = np.bincount(passed.vehicle, lost_s).astype(float)
    reached_s = delay_s.cumsum() - (1 - DELAY_BEHIND) * delay_s
    row = np.searchsorted(lost_s.cumsum(), reached_s).clip(max=len(lost_s) - 1)
    return passed.link[row + (network.kind[passed.link[row]] == LinkKind.ROAD)], delay_s


def _lies_ahead(passed: Traversals, head: Ints, road: int) -> np.ndarray:
    """Return whether each vehicle passes a road, and the turn off it, before it reaches its `head`."""
    place, (at_road, at_head) = np.arange(len(passed.link)), np.zeros((2, len(head)), int)
    for found, is_there in ((at_road, passed.link == road), (at_head, passed.link == head[passed.vehicle])):
        found[passed.vehicle[is_there]] = place[is_there]
    return at_road + 1 < at_head
