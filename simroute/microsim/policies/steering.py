"""Asking for CAVs' routes as they enter and on their way, and giving SUMO the answers."""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from simroute.microsim.policies.asking import ask, failure, fresh_copy
from simroute.microsim.policies.roads import Itinerary, still_to_pass
from simroute.microsim.policies.traffic import Traffic, Trip
from simroute.microsim.policies.way_round import WaysRound

POLL_S = 5.0
# Nearer to a junction, two vehicles that want each other's lane may block both lanes until SUMO teleports them.
LANE_CHANGE_M = 50.0


class Steering:
    """The CAVs of one run. The job's ``briefing`` has their trips and roads.

    Attributes
    ----------
    changed
        The whole route of each vehicle that was given another on its way.
    """

    def __init__(self, sumo: Any, job: Mapping[str, Any]) -> None:
        self._sumo, self._briefing, self._trips = sumo, job["briefing"], job["briefing"]["trips"]
        self._traffic = Traffic(sumo, self._briefing["limits"], self._within_reach)
        self._policy = fresh_copy(job["seed"]) if job["policy"] else None
        self._planned: dict[str, tuple[str, ...]] = {}
        self._ways_round: WaysRound | None = None
        self._due: list[str] = []
        self._asked_s = -math.inf
        self.changed: dict[str, Sequence[str]] = {}

    @property
    def next_s(self) -> float:
        """When `advance` has something to do."""
        meter = self._traffic._meter
        return min(meter.polled_s if meter else math.inf, self._asked_s if self._due else math.inf) + POLL_S

    def begin_round(self, outlook: Mapping[str, Any] | None) -> None:
        """Have every CAV on the road asked again: by the policy, or else by live feedback's `outlook`."""
        self._ways_round, self._asked_s = WaysRound(outlook) if outlook else None, -math.inf
        self._due = list(self._planned) if self._policy or outlook else []

    def advance(self, now_s: float) -> list[str]:
        """Watch the traffic, ask those who are due as soon as they can turn, and return those who changed route."""
        self._traffic.now_s, meter, turned = now_s, self._traffic._meter, []
        if meter and now_s >= meter.polled_s + POLL_S:
            meter.poll(now_s)
        if self._due and now_s >= self._asked_s + POLL_S:
            present, self._asked_s = set(self._sumo.vehicle.getIDList()), now_s
            due, self._due = [vehicle for vehicle in self._due if vehicle in present], []
            for vehicle in due:
                if not self._can_turn(vehicle):
                    self._due.append(vehicle)
                elif self._revise(vehicle):
                    turned.append(vehicle)
        return turned

    def entering(self, vehicle: str, planned: Sequence[str]) -> Sequence[str]:
        """The route of a CAV that is about to enter."""
        self._planned[vehicle] = tuple(planned)
        if self._policy is None:
            return planned
        return self._answer(self._trip(vehicle, (), tuple(planned)), planned) or planned

    def _can_turn(self, vehicle: str) -> bool:
        """Not inside a junction, nor too near one to stop before it."""
        vehicles = self._sumo.vehicle
        if (edge := vehicles.getRoadID(vehicle)) not in self._briefing["limits"]:
            return False
        braking_m = vehicles.getSpeed(vehicle) ** 2 / (2 * vehicles.getDecel(vehicle))
        return bool(vehicles.getLanePosition(vehicle) + braking_m <= self._sumo.lane.getLength(f"{edge}_0"))

    def _revise(self, vehicle: str) -> bool:
        vehicles, planned = self._sumo.vehicle, self._planned[vehicle]
        route, place = tuple(vehicles.getRoute(vehicle)), vehicles.getRouteIndex(vehicle)
        driven, ahead = route[: place + 1], route[place:]
        if len(ahead) < 2:
            return False
        trip = self._trip(vehicle, driven, planned[place:] if planned[: place + 1] == driven else ahead)
        if self._ways_round is not None:
            edges = self._ways_round.route(self._within_reach(trip), ahead, self._trips[vehicle]["fleet"])
        else:
            edges = self._answer(trip, ahead)
        if edges is not None:
            vehicles.setRoute(vehicle, list(edges))
            self.changed[vehicle] = (*driven[:-1], *edges)
        return edges is not None

    def _answer(self, trip: Trip, kept: Sequence[str]) -> tuple[str, ...] | None:
        """The policy's route, unless that is the one that the vehicle has."""
        assert self._policy is not None
        edges = ask(self._policy, trip, self._traffic)
        if edges is None or edges == tuple(kept):
            return None
        if fault := self._itinerary(trip).fault(edges, self._briefing["limits"]):
            raise failure(trip, self._traffic, f"its route {fault}. The route is {list(edges)}")
        return edges

    def _trip(self, vehicle: str, driven: Sequence[str], planned: tuple[str, ...]) -> Trip:
        known = self._trips[vehicle]
        via = still_to_pass(known["via"], driven)
        return Trip(vehicle, known["type"], known["depart_s"], planned[0], planned[-1], planned, bool(driven), via)

    def _itinerary(self, trip: Trip) -> Itinerary:
        known = self._trips[trip.id]
        starts = known["starts"] if trip.origin in known["starts"] and not trip.en_route else [trip.origin]
        ends = known["ends"] if trip.destination in known["ends"] else [trip.destination]
        return Itinerary(self._roads(trip), starts, trip.via, ends)

    def _within_reach(self, trip: Trip) -> Itinerary:
        """For a search: near a junction a vehicle keeps its turn, or takes one that its lane has."""
        itinerary, vehicles, lanes = self._itinerary(trip), self._sumo.vehicle, self._sumo.lane
        if not trip.en_route or self._briefing["mesoscopic"]:
            return itinerary
        lane = vehicles.getLaneID(trip.id)
        if not lane or lanes.getLength(lane) - vehicles.getLanePosition(trip.id) > LANE_CHANGE_M:
            return itinerary
        reached = {lanes.getEdgeID(link[0]) for link in lanes.getLinks(lane)}
        reached.update(vehicles.getRoute(trip.id)[vehicles.getRouteIndex(trip.id) + 1 :][:1])
        turns = [edge for edge in itinerary.onward.get(trip.origin, ()) if edge in reached]
        return replace(itinerary, onward=ChainMap({trip.origin: turns}, self._roads(trip)))

    def _roads(self, trip: Trip) -> dict[str, Sequence[str]]:
        onward: dict[str, Sequence[str]] = self._briefing["onward"][self._trips[trip.id]["mode"]]
        return onward
