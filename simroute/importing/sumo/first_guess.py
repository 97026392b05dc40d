"""Capacities and delays of a SUMO network before any simulation, from lanes, speeds, green shares and priority."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from simroute.formats.sumo_net import Connection, Lane
from simroute.importing.queue_layout import lane_capacity
from simroute.model.roads.queue_network import TELEPORT_S
from simroute.model.roads.signals import PERMITTED, PROTECTED, Signal
from simroute.model.roads.speeds import cruising

STOP_LOSS_S = 4.0
# Of a free lane's capacity, what a stream keeps that must give way.
GIVE_WAY_SHARE = 0.5
GIVE_WAY_DELAY_S = 3.0
_GIVES_WAY = "mws=Zo"
# With the longest greens that it gives, a responsive signal loses about this share of its time between them.
LEAST_CHANGING_SHARE = 0.1


@dataclass(frozen=True)
class Guess:
    """A lone car's seconds before and inside a junction, and the veh/h that one lane gets through it."""

    wait_s: float
    crossing_s: float
    capacity: float


def driving_time(lane: Lane) -> float:
    """Return the seconds that a car takes along an empty lane."""
    return lane.length / float(cruising(lane.speed))


def guess_connection(connection: Connection, signals: Mapping[str, Signal]) -> Guess:
    """Estimate one connection's wait, crossing time and capacity, from its lanes and its signal or priority."""
    seconds = sum(map(driving_time, connection.inside))
    capacity = lane_capacity(min(lane.speed for lane in (connection.from_lane, connection.to_lane, *connection.inside)))
    if (signal := signals.get(connection.signal or "")) is None:
        if connection.state in _GIVES_WAY:
            return Guess(GIVE_WAY_DELAY_S, seconds, capacity * GIVE_WAY_SHARE)
        return Guess(0.0, seconds, capacity)
    phases, cycle = signal.lights(connection.signal_index), signal.repeat_s
    protected = sum(duration for duration, light in phases if light in PROTECTED) / cycle
    permitted = sum(duration for duration, light in phases if light in PERMITTED) / cycle
    red = 1 - protected - permitted
    red_s = red * cycle
    if not signal.is_cycle:  # the length of the red that a driver meets, which is more often a long one
        spells = groupby(phases, key=lambda phase: phase[1] in PROTECTED + PERMITTED)
        reds_s = [sum(duration for duration, _ in spell) for is_green, spell in spells if not is_green]
        red_s = sum(seconds_red**2 for seconds_red in reds_s) / (sum(reds_s) or 1)
    # Webster's uniform delay, and the time lost in braking and starting again.
    wait = red * (red_s / 2 + STOP_LOSS_S) + GIVE_WAY_DELAY_S * (permitted > protected)
    wait = min(wait, TELEPORT_S) if protected + permitted else TELEPORT_S
    share = min((protected + GIVE_WAY_SHARE * permitted) * green_growth(signal), 1.0)
    return Guess(wait, seconds, capacity * max(share, 0.02))


def green_growth(signal: Signal) -> float:
    """Return the factor by which queues raise a responsive signal's green shares above the recorded ones."""
    if not signal.responsive:
        return 1.0
    return max((1 - LEAST_CHANGING_SHARE) / max(1 - signal.changing_share, LEAST_CHANGING_SHARE), 1.0)


def discharge(connections: Sequence[Connection], guesses: Mapping[Connection, Guess]) -> float:
    """Return the veh/h through these connections together: what their lanes send, if those beyond can take it."""
    sent: dict[Lane, float] = {}
    taken: dict[Lane, float] = {}
    for connection in connections:
        for lanes, lane in ((sent, connection.from_lane), (taken, connection.to_lane)):
            lanes[lane] = max(lanes.get(lane, 0.0), guesses[connection].capacity)
    return min(sum(sent.values()), sum(taken.values()))
