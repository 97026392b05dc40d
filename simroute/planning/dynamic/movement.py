"""The queue model: every vehicle moved by events, through lanes that are first in, first out.

The vehicle at the head of a lane leaves once it has driven the road, the one before it is a headway ahead, its light
is green, no foe is near, and the next road has room. Room that a vehicle frees reaches the start of its lane only with
the backward wave, as in the link transmission model (Yperman, 2007). Only a quicker kind overtakes, on a road of
several lanes.
"""

from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.kernels.heap import pop, push
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.basics.units import JAM_SPACING_M
from simroute.model.roads.queue_network import CAVS
from simroute.model.roads.speeds import DAWDLING_MPS, LEAST_CRUISING_SHARE

# SUMO's default tau. A driver takes this long to see that a foe has passed, or that the car ahead has made room.
REACTION_S = 1.0
# SUMO's drivers grow impatient, and after about this long push in.
PATIENCE_S = 60.0
# SUMO's default max-gap: an actuated signal ends its green when no vehicle has come for this long.
EXTENDING_GAP_S = 3.0


class Roads(NamedTuple):
    """A `QueueNetwork` and its parameters, as flat arrays for the kernels.

    After the real lanes comes one per link, where vehicles wait to enter. Then, for each real lane, one in which
    nobody stands: it keeps the headway between the vehicles that are inserted there.
    """

    first_lane: Ints
    lanes: Ints
    waiting_lane: Ints
    is_entry: Flags
    onto: Ints
    base_s: Floats
    crossing_s: Floats
    headway_s: Floats
    friction_s: Floats
    gap_s: Floats
    cav_headway: Floats
    stop_loss_s: Floats
    cycle_s: Floats
    repeat_s: Floats
    extension_s: Floats
    first_green: Ints
    green_begin_s: Floats
    green_end_s: Floats
    green_yields: Flags
    first_foe: Ints
    foes: Ints
    length_m: Floats  # of its road
    overtaking: Flags
    first_sign: Ints
    sign_begin_s: Floats
    sign_speed: Floats
    teleport_s: float
    first_slot: Ints  # per real lane: its places for vehicles
    wave_s: Floats
    lane_users: Ints


class MovingVehicles(NamedTuple):
    """The vehicles and their passages. The kernel fills `end_s` and what follows it."""

    depart_s: Floats
    by_departure: Ints
    size: Floats  # in cars
    factor: Floats  # on speed limits
    user: Ints  # HUMANS, CAVS, or their sum for the background
    entering: Ints  # the movement whose lanes it is inserted on
    first: Ints
    link: Ints
    part: Floats  # the share of its road that a passage drives
    extra_s: Floats  # how much longer its kind takes for that than the base time allows
    early_s: float  # by how much all departures were brought forward, and so the signs' steps must be
    not_before_s: Floats  # for a replay, in which storage is not checked; empty otherwise
    end_s: Floats
    slowed_s: Floats  # `extra_s`, and what signs added
    lane: Ints
    left_s: Floats
    gain_s: Floats  # how much sooner it would have left with one vehicle fewer ahead; -1 if it met no queue
    ahead: Ints
    order: Ints  # the passages, as they left their lanes


class Workspace(NamedTuple):
    """The state of the vehicles, the lanes and the event queue during one loading."""

    passage: Ints  # per vehicle
    ready_s: Floats
    behind: Ints
    head: Ints  # per lane
    tail: Ints
    entered: Ints
    left: Ints
    last_left_s: Floats
    free_s: Floats
    due_s: Floats  # when the head will pass, unless it is known to be held up
    called_s: Floats  # its one event that counts: a head that is overtaken leaves another behind
    blocked_since_s: Floats
    slot_free_s: Floats
    last_pass_s: Floats  # per link
    keys: Floats
    items: Ints


def new_state(roads: Roads, vehicles: int, passages: int) -> Workspace:
    """Return the workspace for a loading that starts on empty roads."""
    lanes = 2 * len(roads.wave_s) + len(roads.base_s)
    return Workspace(
        passage=np.zeros(vehicles, np.int64),
        ready_s=np.zeros(vehicles),
        behind=np.full(vehicles, -1),
        head=np.full(lanes, -1),
        tail=np.full(lanes, -1),
        entered=np.zeros(lanes, np.int64),
        left=np.zeros(lanes, np.int64),
        last_left_s=np.full(lanes, -np.inf),
        free_s=np.full(lanes, -np.inf),
        due_s=np.full(lanes, -np.inf),
        called_s=np.full(lanes, np.nan),
        blocked_since_s=np.full(lanes, np.inf),
        slot_free_s=np.full(roads.first_slot[-1], -np.inf),
        last_pass_s=np.full(len(roads.base_s), -np.inf),
        keys=np.empty(lanes + passages + 1),
        items=np.empty(lanes + passages + 1, np.int64),
    )


@kernel
def _next_green(roads: Roads, link: int, now: float) -> tuple[float, float, bool]:
    """Return the first moment of green from `now` on, that green's end, and whether the movement gives way in it."""
    repeat, first, stop = roads.repeat_s[link], roads.first_green[link], roads.first_green[link + 1]
    if repeat == 0:
        return now, np.inf, True
    if first == stop:
        return np.inf, np.inf, False
    start, spell, above = np.floor((now + 1e-6) / repeat) * repeat, first, stop
    while spell < above:
        middle = (spell + above) // 2
        if now + 1e-6 < start + roads.green_end_s[middle]:
            above = middle
        else:
            spell = middle + 1
    if spell == stop:
        start, spell = start + repeat, first
    return max(now, start + roads.green_begin_s[spell]), start + roads.green_end_s[spell], roads.green_yields[spell]


@kernel
def _green_for_head(roads: Roads, state: Workspace, lane: int, link: int, now: float) -> tuple[float, float, bool]:
    """Return `_next_green` for a lane's first vehicle. A responsive signal stays green if it follows closely."""
    green, spell_end, yields = _next_green(roads, link, now)
    follows = green > now and roads.extension_s[link] > 0 and now - state.last_left_s[lane] <= EXTENDING_GAP_S
    if follows and _next_green(roads, link, now - roads.extension_s[link])[0] < now:
        return now, now, False
    return green, spell_end, yields


@kernel
def sign_delay_s(roads: Roads, link: int, begin_s: float, part: float, free_s: float, factor: float) -> float:
    """Return the delay that speed signs add for a vehicle that would drive this `part` of the road in `free_s`."""
    first, stop, now, left = roads.first_sign[link], roads.first_sign[link + 1], begin_s, 1.0
    for step in range(first, stop):
        until_s = roads.sign_begin_s[step + 1] if step + 1 < stop else np.inf
        if until_s > now:
            speed = factor * roads.sign_speed[step]
            speed = max(speed - DAWDLING_MPS, LEAST_CRUISING_SHARE * speed)
            whole_s = max(free_s, part * roads.length_m[link] / speed)
            if now + left * whole_s <= until_s:
                return now + left * whole_s - begin_s - free_s
            now, left = until_s, left - (until_s - now) / whole_s
    return 0.0


@kernel
def _next_gap(roads: Roads, traffic: MovingVehicles, state: Workspace, link: int, now: float) -> float:
    """Return `now` if no conflicting vehicle is near, or else the time at which to look for a gap again."""
    clear, gap = now, roads.gap_s[link]
    for entry in range(roads.first_foe[link], roads.first_foe[link + 1]):
        foe = roads.foes[entry]
        # On a short road a foe shows itself too late. The rest of the gap is then kept after it, which passes as many.
        clear = max(clear, state.last_pass_s[foe] + REACTION_S + max(gap - roads.base_s[foe], 0.0))
        for choice in range(roads.first_lane[foe], roads.first_lane[foe + 1]):
            lane = roads.lanes[choice]
            if state.head[lane] >= 0 and traffic.link[state.passage[state.head[lane]]] == foe:
                if now < state.due_s[lane] < now + gap:
                    clear = max(clear, state.due_s[lane] + REACTION_S)
                elif state.blocked_since_s[lane] < np.inf and roads.onto[foe] == roads.onto[link]:
                    clear = max(clear, now + gap)  # it has the first claim to any room
    return clear


@kernel
def _has_lane_for(roads: Roads, link: int, user: int) -> bool:
    users = 0
    for choice in range(roads.first_lane[link], roads.first_lane[link + 1]):
        users |= roads.lane_users[roads.lanes[choice]]
    return users & user != 0


@kernel
def _lane_with_room(
    roads: Roads, state: Workspace, link: int, user: int, now: float, unlimited: bool
) -> tuple[int, float]:
    """Return the movement's emptiest lane that has room, or -1, and the soonest time at which one may have room."""
    best, fewest, soonest = -1, 2**62, np.inf
    for choice in range(roads.first_lane[link], roads.first_lane[link + 1]):
        lane = roads.lanes[choice]
        if not roads.lane_users[lane] & user and _has_lane_for(roads, link, user):
            continue
        slots, present = roads.first_slot[lane + 1] - roads.first_slot[lane], state.entered[lane] - state.left[lane]
        if unlimited:
            room_s = now
        elif present < slots:
            room_s = state.slot_free_s[roads.first_slot[lane] + state.entered[lane] % slots]
        else:
            room_s = now + max(roads.wave_s[lane], REACTION_S)
        if room_s <= now and present < fewest:
            best, fewest = lane, present
        soonest = min(soonest, room_s)
    return best, soonest


@kernel
def _call_head(roads: Roads, traffic: MovingVehicles, state: Workspace, lane: int, events: int) -> int:
    """Set the event at which a lane's new head first tries to leave."""
    vehicle = state.head[lane]
    due = max(state.ready_s[vehicle], state.free_s[lane])
    if lane < len(roads.wave_s):
        green = _green_for_head(roads, state, lane, traffic.link[state.passage[vehicle]], due)[0]
        due = min(green, due + roads.teleport_s)
    state.due_s[lane], state.called_s[lane] = due, due
    return push(state.keys, state.items, events, due, lane)


@kernel
def _whom_to_follow(roads: Roads, traffic: MovingVehicles, state: Workspace, vehicle: int, lane: int) -> int:
    """Return the vehicle to queue behind: the lane's last, or the one ahead of those overtaken. -1 means none."""
    if state.head[lane] < 0:
        return -1
    passage, last = state.passage[vehicle], state.tail[lane]
    may_pass = lane < len(roads.wave_s) and roads.overtaking[traffic.link[passage]]
    if not may_pass or state.ready_s[last] <= state.ready_s[vehicle]:
        return last
    follows, other = -1, state.head[lane]
    while other >= 0:
        is_slower = traffic.extra_s[state.passage[other]] > traffic.extra_s[passage] + 1e-3
        if is_slower and state.ready_s[other] > state.ready_s[vehicle]:
            break
        follows, other = other, state.behind[other]
    return follows


@kernel
def _join(roads: Roads, traffic: MovingVehicles, state: Workspace, vehicle: int, lane: int, events: int) -> int:
    state.entered[lane] += 1
    follows = _whom_to_follow(roads, traffic, state, vehicle, lane)
    state.behind[vehicle] = state.head[lane] if follows < 0 else state.behind[follows]
    if state.behind[vehicle] < 0:
        state.tail[lane] = vehicle
    if follows >= 0:
        state.behind[follows] = vehicle
        return events
    state.head[lane] = vehicle
    return _call_head(roads, traffic, state, lane, events)


@kernel
def _insertion_lane(roads: Roads, state: Workspace, link: int) -> int:
    """Return the lane on which a vehicle for this movement can be inserted soonest."""
    first = len(roads.wave_s) + len(roads.base_s)
    best = first + roads.lanes[roads.first_lane[link]]
    for choice in range(roads.first_lane[link] + 1, roads.first_lane[link + 1]):
        if state.free_s[first + roads.lanes[choice]] < state.free_s[best]:
            best = first + roads.lanes[choice]
    return best


@kernel
def _may_cross(roads: Roads, traffic: MovingVehicles, state: Workspace, lane: int, link: int, now: float) -> float:
    """Return `now` if the signal and conflicting traffic let a lane's head cross, or else when to try again."""
    green, spell_end, yields = _green_for_head(roads, state, lane, link, now)
    standing_since_s = max(state.ready_s[state.head[lane]], state.free_s[lane])
    if now >= standing_since_s + roads.teleport_s:
        return now
    if green > now + 1e-6:
        state.due_s[lane] = min(green, standing_since_s + roads.teleport_s)
        return state.due_s[lane]
    if not yields or now > standing_since_s + PATIENCE_S + roads.cycle_s[link]:
        return now
    return min(_next_gap(roads, traffic, state, link, now), spell_end)


@kernel
def _leave(
    roads: Roads, traffic: MovingVehicles, state: Workspace, vehicle: int, lane: int, was_blocked: bool, now: float
) -> float:
    """Record the vehicle's passage through a lane, and return when it ends."""
    passage = state.passage[vehicle]
    link = traffic.link[passage]
    ready, gain = state.ready_s[vehicle], -1.0
    if ready < state.free_s[lane]:
        alone = _next_green(roads, link, ready)[0]
        # What is lost behind a full road is counted once, in the queue on that road.
        gain = 0.0 if was_blocked else now - max(state.last_left_s[lane], alone)
        if lane >= len(roads.wave_s) and now > state.free_s[lane] + 1e-6:
            gain = 0.0  # it waited behind a vehicle for another lane
        gain = -1.0 if alone >= now - 1e-6 else gain
    end = now + roads.crossing_s[link] + min(roads.stop_loss_s[link], now - ready)
    traffic.lane[passage], traffic.left_s[passage], traffic.gain_s[passage] = lane, now, gain
    traffic.end_s[passage] = end
    state.last_left_s[lane], state.last_pass_s[link] = now, now
    size = traffic.size[vehicle] * (roads.cav_headway[link] if traffic.user[vehicle] == CAVS else 1.0)
    # A vehicle that is slow takes longer to clear its own length, too.
    slowness_s = max(traffic.slowed_s[passage], 0.0) * JAM_SPACING_M / max(roads.length_m[link], JAM_SPACING_M)
    state.free_s[lane] = now + (roads.headway_s[link] + slowness_s) * size
    if lane < len(roads.wave_s):
        slots = roads.first_slot[lane + 1] - roads.first_slot[lane]
        state.slot_free_s[roads.first_slot[lane] + state.left[lane] % slots] = now + roads.wave_s[lane]
    return end


@kernel
def move_vehicles(roads: Roads, traffic: MovingVehicles, state: Workspace) -> tuple[int, int]:
    """Drive all vehicles to their ends. Returns the length of `traffic.order`, and the number of teleports."""
    events, booked, teleports, replaying = 0, 0, 0, len(traffic.not_before_s) > 0
    for vehicle in traffic.by_departure:
        if traffic.first[vehicle] < traffic.first[vehicle + 1]:
            state.passage[vehicle], link = traffic.first[vehicle], traffic.link[traffic.first[vehicle]]
            state.ready_s[vehicle] = traffic.depart_s[vehicle] + roads.base_s[link] * roads.is_entry[link]
            events = _join(roads, traffic, state, vehicle, roads.waiting_lane[link], events)
    while events:
        now, lane = state.keys[0], state.items[0]
        events = pop(state.keys, state.items, events)
        if now != state.called_s[lane]:
            continue
        vehicle, state.due_s[lane], state.called_s[lane] = state.head[lane], -np.inf, np.nan
        passage, stop = state.passage[vehicle], traffic.first[vehicle + 1]
        # A vehicle whose route has no entry link waits to enter all the same, as part of its first passage.
        has_begun = lane < len(roads.wave_s) or roads.is_entry[traffic.link[passage]]
        retry, onward, target, serving = now, passage + has_begun, -1, lane
        if has_begun:
            if lane < len(roads.wave_s):
                retry = _may_cross(roads, traffic, state, lane, traffic.link[passage], now)
            else:
                serving = _insertion_lane(roads, state, traffic.entering[vehicle])
                retry = state.free_s[serving]
            if replaying and retry <= now < traffic.not_before_s[passage]:
                retry = traffic.not_before_s[passage]
        if retry <= now and onward < stop:
            target, room_s = _lane_with_room(roads, state, traffic.link[onward], traffic.user[vehicle], now, replaying)
            if target < 0:
                state.blocked_since_s[lane] = min(state.blocked_since_s[lane], now)
                if lane >= len(roads.wave_s) or now < state.blocked_since_s[lane] + roads.teleport_s:
                    retry = room_s
        if retry > now:
            state.called_s[lane] = retry
            events = push(state.keys, state.items, events, retry, lane)
            continue
        end = now
        if has_begun:
            end = _leave(roads, traffic, state, vehicle, serving, state.blocked_since_s[lane] < np.inf, now)
            traffic.order[booked] = passage
            booked += 1
        state.left[lane] += 1
        state.head[lane], state.blocked_since_s[lane] = state.behind[vehicle], np.inf
        if state.head[lane] >= 0:
            state.free_s[lane] = max(state.free_s[lane], now)
            events = _call_head(roads, traffic, state, lane, events)
        teleports += target < 0 and onward < stop
        while target < 0 and onward < stop:
            end += roads.base_s[traffic.link[onward]] + roads.crossing_s[traffic.link[onward]]
            traffic.end_s[onward] = end
            onward += 1
            if onward < stop:
                target = _lane_with_room(roads, state, traffic.link[onward], traffic.user[vehicle], now, False)[0]
        if target >= 0:
            link, ahead = traffic.link[onward], state.entered[target] - state.left[target]
            state.passage[vehicle], traffic.ahead[onward] = onward, ahead
            part, extra_s = traffic.part[onward], traffic.extra_s[onward]
            traffic.slowed_s[onward] = extra_s + sign_delay_s(
                roads, link, end + traffic.early_s, part, roads.base_s[link] * part + extra_s, traffic.factor[vehicle]
            )
            driving_s = (roads.base_s[link] + roads.friction_s[link] * ahead) * part
            state.ready_s[vehicle] = end + driving_s + traffic.slowed_s[onward]
            events = _join(roads, traffic, state, vehicle, target, events)
    return booked, teleports


@kernel
def delay_others(traffic: MovingVehicles, booked: int, counts: Floats, owed: Floats, delay_s: Floats) -> None:
    """Fill `delay_s` with the delay that each passage causes later in its lane's busy period, weighted by `counts`."""
    for position in range(booked - 1, -1, -1):
        passage = traffic.order[position]
        lane, gain = traffic.lane[passage], traffic.gain_s[passage]
        delay_s[passage] = owed[lane]
        owed[lane] = owed[lane] + gain * counts[passage] if gain >= 0 else 0.0
