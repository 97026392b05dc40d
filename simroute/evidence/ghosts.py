"""What a vehicle would have taken on another route in one run, from the vehicles just before and behind it.

A table's mean over a window hides where a platoon begins, which green is met, and the driver's own place in a queue.
With few vehicles those matter as much as the regret. So a *ghost* is followed through the run, turn by turn:

- if the next vehicle in its lanes had to queue, the ghost leaves in that vehicle's place;
- otherwise it meets the lights alone, has the delay of others who were alone, and passes neither of its neighbours;
- where its stream enters a road beside the queue, it avoids as much of the delay as that stream does.

A signal that responds to traffic does not see a ghost, and may stay red where it would have changed for a vehicle. So
there a ghost loses no more than any lone vehicle did.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from simroute.evidence.lone_times import Lights, driving_s
from simroute.evidence.passing import Merges
from simroute.evidence.starts import Starts
from simroute.model.basics.arrays import Flags, Floats, Ints, spans
from simroute.model.observed.passages import Passages, driven_parts
from simroute.model.observed.replication import Replication
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.routing.routes import RouteSet

# Moments closer than this are the same.
_INSTANT_S = 1e-3


class Losses(NamedTuple):
    """Seconds that vehicles lost on a turn, or in waiting to enter by it."""

    link: Ints
    begin_s: Floats
    lost_s: Floats

    def only(self, kept: Flags) -> "Losses":
        """Return the `kept` losses."""
        return Losses(self.link[kept], self.begin_s[kept], self.lost_s[kept])


class _Lines:
    """An index of the passages in each turn's lanes, in order. All turns lie on one axis, so one search serves all."""

    def __init__(self, sharing: csr_array, link: Ints, begin_s: Floats) -> None:
        sizes = np.diff(sharing.indptr)[link]
        passage, turn = np.repeat(np.arange(len(link)), sizes), sharing.indices[spans(sharing.indptr[link], sizes)]
        order = np.lexsort((begin_s[passage], turn))
        self.passage, self.turn, self._last_s = passage[order], turn[order], begin_s.max(initial=0) + 1
        self._axis = self._on_axis(self.turn, begin_s[self.passage])

    def _on_axis(self, turn: Ints, at_s: Floats) -> Floats:
        return turn * (self._last_s + 1) + np.minimum(at_s, self._last_s)

    def around(self, turn: Ints, at_s: Floats) -> tuple[Ints, Flags, Flags]:
        """Return the next passage's place, and whether the turn has a passage before that place and one at it."""
        place, turns = np.searchsorted(self._axis, self._on_axis(turn, at_s) - _INSTANT_S), np.append(self.turn, -1)
        return place, turns[place - 1] == turn, turns[place] == turn

    def between(self, values: Floats, turn: Ints, at_s: Floats) -> Floats:
        """Return the passages' values, interpolated in time. A turn with no passage has 0."""
        place, has_before, has_next = self.around(turn, at_s)
        values, axis = np.append(values[self.passage], 0), np.append(self._axis, 0)
        share = (self._on_axis(turn, at_s) - axis[place - 1]) / np.maximum(axis[place] - axis[place - 1], _INSTANT_S)
        share = np.where(has_before & has_next, share.clip(0, 1), has_next)
        return (1 - share) * values[place - 1] * has_before + share * values[place]


def _sharing(queues: QueueNetwork) -> csr_array:
    """Return, for each turn, the turns with the same lanes. A driver with a lane of its own can pass the others."""
    lanes = csr_array((np.ones(len(queues.lanes)), queues.lanes, queues.first_lane))
    common = (lanes @ lanes.T).tocoo()
    counts = np.diff(queues.first_lane)
    kept = (common.data == counts[common.row]) & (common.data == counts[common.col])
    return csr_array((common.data[kept], (common.row[kept], common.col[kept])), shape=common.shape)


class Ghosts:
    """The traffic of one run, to follow ghosts through."""

    def __init__(self, run: Replication, starts: Starts | None = None) -> None:
        measured, queues = run.measured, run.plan.world.queues.with_greens(run.measured.greens)
        self._run, self._lights, self._starts = run, Lights(queues), starts or Starts.of(run.plan.scenario)
        self._sharing = block_diag([_sharing(queues), eye_array(len(self._starts.line))], "csr")
        self._headway_s = queues.headway_s / np.maximum(np.diff(queues.first_lane), 1)
        seen = Passages.measured(measured, queues.road >= 0)
        entered = np.flatnonzero((np.diff(seen.first) > 0) & np.isfinite(measured.wait_s))
        line = self._entering_line(seen.first, seen.link)[entered]
        self._waits = Losses(line, measured.depart_s[entered], measured.wait_s[entered])
        begin_s = seen.begin_s.copy()
        begin_s[seen.first[entered]] += self._waits.lost_s
        timed = np.isfinite(seen.end_s - begin_s)
        link, vehicle, begin_s, end_s = seen.link[timed], seen.vehicle[timed], begin_s[timed], seen.end_s[timed]
        part = driven_parts(run.plan.world.trips, queues, seen.first, seen.link)[timed]
        before_s, after_s = driving_s(run, vehicle, link, part)
        unhindered_s = begin_s + before_s + after_s

        # The n-th to enter is given the n-th exit, which evens out overtaking.
        lines = self._lines = _Lines(self._sharing, link, begin_s)
        exit_s = end_s[lines.passage][np.lexsort((end_s[lines.passage], lines.turn))]
        has_queued = unhindered_s[lines.passage] < np.roll(exit_s, 1) + self._headway_s[lines.turn]
        has_queued &= np.diff(lines.turn, prepend=-1) == 0
        self._exit_s, self._has_queued = np.append(exit_s, np.inf), np.append(has_queued, False)

        is_alone, is_own = np.ones(len(link), bool), link[lines.passage] == lines.turn
        is_alone[lines.passage[has_queued & is_own]] = False
        at_light_s = self._lights.lost_s(link, begin_s + before_s)
        delays = Losses(link, begin_s, end_s - unhindered_s - at_light_s)
        self._lone_delays, self._probes_delays = delays.only(is_alone), delays.only(run.is_probe[vehicle])
        self._lone_reds = Losses(link, begin_s, at_light_s).only(is_alone)
        self._is_probes_wait, self._is_probes_delay = run.is_probe[entered], run.is_probe[vehicle[is_alone]]

        self.merges = Merges.of(run.plan.scenario)
        came_by = np.where(np.diff(seen.vehicle, prepend=-1) == 0, np.roll(seen.link, 1), -1)[timed]
        counted = is_own & (came_by[lines.passage] >= 0)
        own, place_s = lines.passage[counted], exit_s[counted]
        terms = place_s - end_s[own], np.maximum(place_s - (unhindered_s + at_light_s)[own], 0)
        self._passed_s, self._probes_passed_s = (
            np.array([np.bincount(came_by[own], term * who, len(queues.road)) for term in terms])
            for who in (1, run.is_probe[vehicle[own]])
        )

    def avoided(self, probed: Sequence["Ghosts"]) -> Floats:
        """Return, per turn, the share of the next road's delay that the vehicles taking it avoid."""
        return self.merges.avoided(*sum((run._probes_passed_s for run in probed), self._passed_s))

    def _entering_line(self, bounds: Ints, turns: Ints) -> Ints:
        """Return the line in which each route waits to enter. One that matches no start gets its first turn's line."""
        start = self._starts.taken(bounds, turns)
        return np.where(start >= 0, self._starts.line[start], np.append(turns, -1)[bounds[:-1]])

    def _over_time(self, parts: Sequence[Losses]) -> Callable[[Ints, Floats], Floats]:
        link, begin_s, lost_s = map(np.concatenate, zip(*parts, strict=True))
        return partial(_Lines(self._sharing, link, begin_s).between, lost_s)

    def _longest_reds_s(self, probed: Sequence["Ghosts"]) -> Floats:
        """Return, per link, the most that a ghost can lose at its signal."""
        queues = self._run.plan.world.queues
        longest_s = np.full(len(queues.road), -np.inf)
        for reds in (self._lone_reds, *(run._lone_reds.only(run._is_probes_delay) for run in probed)):
            np.maximum.at(longest_s, reds.link, reds.lost_s)
        responds = np.isin(np.arange(len(longest_s)), [link for link, *_ in queues.responsive])
        return np.where(responds & (longest_s >= 0), longest_s, np.inf)

    def times_s(
        self, vehicle: Ints, turns: RouteSet, probed: Sequence["Ghosts"] = (), stop_s: Floats | None = None
    ) -> Floats:
        """Return each vehicle's trip time on its `turns`, with the wait to enter and the `stop_s` before each turn.

        The probe vehicles of the `probed` runs count too.
        """
        trips, depart_s = self._run.plan.world.trips, self._run.measured.depart_s[vehicle]
        wait_s = self._over_time([self._waits, *(run._waits.only(run._is_probes_wait) for run in probed)])
        delay_s = self._over_time([self._lone_delays, *(run._lone_delays.only(run._is_probes_delay) for run in probed)])
        # Probes queue behind each other, so few are alone. But a lone vehicle would be no slower than any of them.
        most_delay_s = self._over_time([self._lone_delays, *(run._probes_delays for run in probed)])
        longest_red_s, avoided = self._longest_reds_s(probed), self.avoided(probed)
        first, all_turns = turns.first_link.astype(np.int64), turns.links.astype(np.int64)
        sizes, part = np.diff(first), np.ones(len(all_turns))
        part[first[:-1]], part[first[1:] - 1] = trips.first_share[vehicle], trips.last_share[vehicle]
        before_s, after_s = driving_s(self._run, np.repeat(vehicle, sizes), all_turns, part)
        now_s = depart_s + wait_s(self._entering_line(first, all_turns), depart_s)
        for step in range(sizes.max(initial=0)):
            going = np.flatnonzero(sizes > step)
            entry = first[going] + step
            at_s = now_s[going] + (0.0 if stop_s is None else stop_s[entry])
            turn, at_line_s = all_turns[entry], at_s + before_s[entry]
            unhindered_s = at_line_s + after_s[entry]
            at_light_s = np.minimum(self._lights.lost_s(turn, at_line_s), longest_red_s[turn])
            alone_s = unhindered_s + at_light_s + np.minimum(delay_s(turn, at_s), most_delay_s(turn, at_s))
            place, has_before, has_next = self._lines.around(turn, at_s)
            soonest_s = np.where(has_before, self._exit_s[place - 1] + self._headway_s[turn], 0)
            latest_s = np.where(has_next, np.maximum(self._exit_s[place], unhindered_s), np.inf)
            takes_place = has_next & self._has_queued[place]
            left_s = np.where(takes_place, latest_s, np.minimum(np.maximum(alone_s, soonest_s), latest_s))
            queued_s = np.maximum(left_s - unhindered_s - at_light_s, 0)
            now_s[going] = left_s - bool(step) * avoided[all_turns[entry - 1]] * queued_s
        return now_s - depart_s
