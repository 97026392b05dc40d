"""Capacities and delays of a SUMO network before any simulation, from lanes, speeds, green shares and priority."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from simroute.formats.sumo_net import Connection, Lane
from simroute.model.speeds import cruising
from simroute.model.units import HOUR, JAM_SPACING_M

Signals = Mapping[str, Sequence[tuple[float, str]]]

# SUMO's default car reacts in 1 s, which dawdling stretches.
HEADWAY_S = 1.25
STOP_LOSS_S = 4.0
# Of a free lane's capacity, what a stream keeps that must give way.
GIVE_WAY_SHARE = 0.5
GIVE_WAY_DELAY_S = 3.0
_GIVES_WAY = "mws=Zo"


@dataclass(frozen=True)
class Guess:
    """A lone car's seconds before and inside a junction, and the veh/h that one lane gets through it."""

    wait_s: float
    crossing_s: float
    capacity: float


def lane_capacity(speed: float, headway_s: float = HEADWAY_S) -> float:
    """veh/h of one unbroken lane."""
    return HOUR / (headway_s + JAM_SPACING_M / speed)


def driving_time(lane: Lane) -> float:
    """Seconds along an empty lane."""
    return lane.length / float(cruising(lane.speed))


def guess_connection(connection: Connection, signals: Signals) -> Guess:
    """The guess for one connection."""
    seconds = sum(map(driving_time, connection.inside))
    capacity = lane_capacity(min(lane.speed for lane in (connection.from_lane, connection.to_lane, *connection.inside)))
    phases = [
        (s, state[connection.signal_index : connection.signal_index + 1])
        for s, state in signals.get(connection.signal or "", ())
    ]
    cycle = sum(duration for duration, _ in phases)
    if cycle == 0:
        if connection.state in _GIVES_WAY:
            return Guess(GIVE_WAY_DELAY_S, seconds, capacity * GIVE_WAY_SHARE)
        return Guess(0.0, seconds, capacity)
    protected = sum(duration for duration, light in phases if light in "GO") / cycle
    permitted = sum(duration for duration, light in phases if light in ("g", "s", "o")) / cycle
    red = 1 - protected - permitted
    # Webster's uniform delay, and the time lost in braking and starting again.
    wait = red * (red * cycle / 2 + STOP_LOSS_S) + GIVE_WAY_DELAY_S * (permitted > protected)
    return Guess(wait, seconds, capacity * max(protected + GIVE_WAY_SHARE * permitted, 0.02))


def discharge(connections: Sequence[Connection], guesses: Mapping[Connection, Guess]) -> float:
    """veh/h through these connections together: what their lanes can send, if the lanes beyond can take it."""
    sent: dict[Lane, float] = {}
    taken: dict[Lane, float] = {}
    for connection in connections:
        for lanes, lane in ((sent, connection.from_lane), (taken, connection.to_lane)):
            lanes[lane] = max(lanes.get(lane, 0.0), guesses[connection].capacity)
    return min(sum(sent.values()), sum(taken.values()))
