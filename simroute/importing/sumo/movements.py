"""The queue model's view of a SUMO network before any simulation: lanes, green spells and who gives way to whom."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.formats.sumo_net import Connection, Lane, SumoNet
from simroute.formats.sumo_signs import Signs, road_steps
from simroute.importing.queue_layout import HEADWAY_S, Movement, lane_capacity, queue_network
from simroute.importing.sumo.first_guess import driving_time, green_growth
from simroute.model.basics.units import HOUR, JAM_SPACING_M
from simroute.model.network import Network
from simroute.model.roads.queue_network import CAVS, HUMANS, QueueNetwork
from simroute.model.roads.signals import PERMITTED, PROTECTED
from simroute.model.roads.speeds import ACCELERATION, DECELERATION, cruising
from simroute.model.sumo_scenario import turn_id

# A queue starts from rest, so its cars cross the line at about this speed in m/s, whatever the limit.
DISCHARGE_SPEED = 11.0


def sumo_queues(
    net: SumoNet, signs: Signs, network: Network, own_classes: Sequence[str], cav_class: str | None
) -> QueueNetwork:
    """Build the movements of a SUMO network, on the lanes that some of these vehicle classes may use."""
    classes = [*own_classes, *filter(None, [cav_class])]
    index, movements = network.link_index, [Movement() for _ in range(len(network))]
    number: dict[Lane, int] = {}

    def numbered(lanes: Sequence[Lane]) -> list[int]:
        return sorted({number.setdefault(lane, len(number)) for lane in lanes})

    turns: dict[int, list[Connection]] = {}
    for connection in net.connections:
        link = index.get(turn_id(connection.from_edge, connection.to_edge))
        if link is not None and any(map(connection.admits, classes)):
            turns.setdefault(link, []).append(connection)
    link_of = {connection: link for link, connections in turns.items() for connection in connections}
    for link, connections in turns.items():
        served = [connection for connection in connections if not _never_green(connection, net)]
        best = min(
            served or connections,
            key=lambda connection: sum(map(driving_time, (connection.from_lane, *connection.inside))),
        )
        lanes = numbered([connection.from_lane for connection in connections])
        movements[link] = _turn(best, index[best.from_edge], lanes, net)
        # Two lanes that merge into one pass no more than one does.
        movements[link].headway_s *= max(len(lanes) / len({connection.to_lane for connection in connections}), 1)
        # At a zipper both streams are marked as giving way, and take turns without stopping.
        yielding = [connection for connection in connections if connection.state != "Z"]
        foes = {link_of.get(foe, link) for connection in yielding for foe in net.gives_way.get(connection, ())}
        movements[link].foes = sorted(foes - {link})
    along = {}
    for edge in net.edges.values():
        usable = [lane for lane in edge.lanes if any(map(lane.permission.admits, classes))] or edge.lanes
        along[index[edge.id]] = len(usable) > 1, road_steps(usable, signs)
        if (link := index.get(turn_id(edge.id, ""))) is not None:
            lane = min(usable, key=driving_time)
            movements[link] = Movement(index[edge.id], numbered(usable), driving_time(lane), 0.0, HEADWAY_S)
    for movement in (movement for movement in movements if movement.road >= 0):
        movement.overtaking, movement.signs = along[movement.road]
    users = [
        HUMANS * any(map(lane.permission.admits, own_classes)) + CAVS * lane.permission.admits(cav_class)
        if cav_class
        else HUMANS + CAVS
        for lane in number
    ]
    place = {lane: n for edge in net.edges.values() for n, lane in enumerate(edge.lanes)}
    joined = [(link, place[connection.from_lane], place[connection.to_lane]) for connection, link in link_of.items()]
    queues = queue_network(movements, [lane.length / JAM_SPACING_M for lane in number], users)
    return replace(queues, connections=np.array(joined, int).reshape(-1, 3))


def _turn(connection: Connection, road: int, lanes: list[int], net: SumoNet) -> Movement:
    before, after = connection.from_lane, connection.to_lane
    speed = min(lane.speed for lane in (before, after, *connection.inside))
    movement = Movement(
        road,
        lanes,
        driving_time(before) + (before.speed - speed) ** 2 / (2 * DECELERATION * before.speed),
        sum(map(driving_time, connection.inside)) + (after.speed - speed) ** 2 / (2 * ACCELERATION * after.speed),
        _headway_s(speed),
        speed / (2 * ACCELERATION),
    )
    if (signal := net.signals.get(name := connection.signal or "")) is None:
        return movement
    index = connection.signal_index
    movement.repeat_s, movement.greens = signal.repeat_s, signal.spells(index)
    movement.cycle_s = signal.cycle_s(index) if name in net.programs else 0.0  # trains keep to the clock
    if len(signal.phases) > 1:
        movement.headway_s = _headway_s(min(speed, DISCHARGE_SPEED))
    if signal.responsive:
        green_s = sum(end - begin for begin, end, _ in movement.greens) / max(len(signal.green_begins_s(index)), 1)
        movement.extension_s, movement.responsive = green_s * (green_growth(signal) - 1), (name, index)
    return movement


def _never_green(connection: Connection, net: SumoNet) -> bool:
    signal = net.signals.get(connection.signal or "")
    return signal is not None and not any(
        light in PROTECTED + PERMITTED for _, light in signal.lights(connection.signal_index)
    )


def _headway_s(limit: float) -> float:
    """Return the headway of a queue that discharges under this limit, which dawdling drivers do not quite reach."""
    return HOUR / lane_capacity(float(cruising(limit)))
