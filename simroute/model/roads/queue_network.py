"""The lanes, signals and right of way that the queue model moves vehicles through."""

from dataclasses import dataclass, field, replace

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, ReadOnlyArrays

HUMANS, CAVS = 1, 2
# SUMO's default for time-to-teleport.
TELEPORT_S = 300.0
# A recorded green spell has its link, its begin and end, whether it gives way, and the link's `repeat_s`.
GREEN_COLUMNS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class QueueNetwork(ReadOnlyArrays):
    """A network's links as *movements*: driving along one road, queueing at its end, and leaving it by one turn.

    On a SUMO network the movements are the turns and exits. On a link table each link is its own. Arrays are per link
    unless named otherwise, and a link that is no movement has no lanes. A ``first_`` array says where each link's part
    of the list after it begins.

    Attributes
    ----------
    road
        The link whose lanes the movement queues in, or -1.
    lanes
        The lanes that it may queue in. Each is first in, first out.
    lane_storage
        Per lane, the cars that it holds in a jam.
    lane_users
        Per lane, who may use it: `HUMANS`, `CAVS` or their sum.
    base_s, crossing_s
        A lone car's seconds to the stop line, and from there to the next road, on green.
    headway_s
        How long its lane is busy after each vehicle.
    stop_loss_s
        The time lost in starting again after a stop.
    cycle_s
        The usual length of its signal's cycle, or 0 without one.
    repeat_s
        After how long its green spells repeat: one cycle, or all of a recording. It is 0 without a signal.
    green_begin_s, green_end_s, green_yields
        Its green spells in order, from time 0 to `repeat_s`, and whether it gives way during each.
    extension_s
        For how long after such a spell a queue that is moving holds the green.
    responsive
        The links whose signal responds to traffic, each with that signal and its place in the signal's state.
    foes
        The movements that it gives way to: always, or where there is a signal in the spells that say so.
    overtaking
        Whether its road has a second lane, in which a quicker vehicle can pass a slower one.
    connections
        A row for each lane-to-lane connection: the movement, and the two lanes' places from the right of their roads.
    sign_begin_s, sign_speed
        The limits that signs set on its road, in order. One that slows nobody is infinite.
    teleport_s
        One number: a vehicle that has stood this long at the head of a lane is moved on.
    """

    road: Ints
    first_lane: Ints
    lanes: Ints
    lane_storage: Floats
    lane_users: Ints
    base_s: Floats
    crossing_s: Floats
    headway_s: Floats
    stop_loss_s: Floats
    cycle_s: Floats
    first_green: Ints
    green_begin_s: Floats
    green_end_s: Floats
    green_yields: Flags
    first_foe: Ints
    foes: Ints
    repeat_s: Floats
    extension_s: Floats
    responsive: tuple[tuple[int, str, int], ...]
    overtaking: Flags
    first_sign: Ints
    sign_begin_s: Floats
    sign_speed: Floats
    teleport_s: float = TELEPORT_S
    connections: Ints = field(default_factory=lambda: np.zeros((0, 3), int))

    def with_greens(self, greens: Floats) -> "QueueNetwork":
        """Return a copy with the green spells that a run recorded, for those responsive links that have any."""
        greens = greens[np.isin(greens[:, 0], [link for link, *_ in self.responsive])]
        if not len(greens):
            return self
        links, recorded = len(self.road), greens[:, 0].astype(int)
        stated = np.repeat(np.arange(links), np.diff(self.first_green))
        rows = np.column_stack([stated, self.green_begin_s, self.green_end_s, self.green_yields])
        rows = np.concatenate([rows[~np.isin(stated, recorded)], greens[:, :4]])
        link, begin_s, end_s, yields = rows[np.lexsort((rows[:, 1], rows[:, 0]))].T
        repeat_s, extension_s = self.repeat_s.copy(), self.extension_s.copy()
        repeat_s[recorded], extension_s[recorded] = greens[:, 4], 0.0
        return replace(
            self,
            repeat_s=repeat_s,
            extension_s=extension_s,
            first_green=np.searchsorted(link, np.arange(links + 1)),
            green_begin_s=begin_s,
            green_end_s=end_s,
            green_yields=yields > 0,
        )

    @property
    def reserves_part_of_a_road(self) -> bool:
        """Whether the lanes of some road differ in who may use them. The static planner would pool those lanes."""
        road, users = np.repeat(self.road, np.diff(self.first_lane)), self.lane_users[self.lanes]
        return len(set(zip(road[users > 0], users[users > 0], strict=True))) > len(set(road[users > 0]))

    @property
    def changes_with_time(self) -> Flags:
        """Which links have green spells that follow no single cycle, and a light that is not always the same."""
        return (self.repeat_s > self.cycle_s) & (np.diff(self.first_green) > 1)
