"""Asking a policy for CAVs' routes as they enter and en route, and giving SUMO the answers."""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from simroute.microsim.policies.asking import ask, failure, fresh_copy
from simroute.microsim.policies.roads import Itinerary, still_to_pass
from simroute.microsim.policies.traffic import Traffic, Trip

POLL_S = 5.0
# Nearer to a junction, two vehicles that want each other's lane may block both lanes until SUMO teleports them.
LANE_CHANGE_M = 50.0


class Steering:
    """The routing of one run's CAVs by a policy. The job's ``briefing`` has their trips and roads.

    Attributes
    ----------
    changed
        The whole route of each vehicle that was given another en route.
    """

    def __init__(self, sumo: Any, job: Mapping[str, Any]) -> None:
        self._sumo, self._briefing, self._trips = sumo, job["briefing"], job["briefing"]["trips"]
        self._traffic = Traffic(sumo, self._briefing["limits"], self._within_reach)
        self._policy = fresh_copy(job["seed"])
        self._planned: dict[str, tuple[str, ...]] = {}
        self._due: list[str] = []
        self._asked_s = -math.inf
        self.changed: dict[str, Sequence[str]] = {}

    @property
    def next_s(self) -> float:
        """The simulation time at which `advance` next has something to do."""
        meter = self._traffic._meter
        return min(meter.polled_s if meter else math.inf, self._asked_s if self._due else math.inf) + POLL_S

    def begin_round(self) -> None:
        """Mark every CAV on the road as due to be asked again."""
        self._due, self._asked_s = list(self._planned), -math.inf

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
        """Return the route of a CAV that is about to enter: the policy's, or else the planned one."""
        self._planned[vehicle] = tuple(planned)
        return self._answer(self._trip(vehicle, (), tuple(planned)), planned) or planned

    def _can_turn(self, vehicle: str) -> bool:
        """Return whether a vehicle can still turn: it is not inside a junction, nor too near one to stop before it."""
        vehicles = self._sumo.vehicle
        if (edge := vehicles.getRoadID(vehicle)) not in self._briefing["limits"]:
            return False
        braking_m = vehicles.getSpeed(vehicle) ** 2 / (2 * vehicles.getDecel(vehicle))
        return bool(vehicles.getLanePosition(vehicle) + braking_m <= self._sumo.lane.getLength(f"{edge}_0"))

    def _revise(self, vehicle: str) -> bool:
        vehicles, planned = self._sumo.vehicle, self._planned[vehicle]
        route, place = tuple(vehicles.getRoute(vehicle)), vehicles.getRouteIndex(vehicle)
        driven, ahead = route[: place + 1], route[place:]
        # `_lead_along` would disturb a vehicle's own stops.
        if len(ahead) < 2 or (place and self._briefing["mesoscopic"] and vehicles.getStops(vehicle, 1)):
            return False
        trip = self._trip(vehicle, driven, planned[place:] if planned[: place + 1] == driven else ahead)
        if (edges := self._answer(trip, ahead)) is None:
            return False
        if place and self._briefing["mesoscopic"]:
            self._lead_along(vehicle, edges)
        else:
            vehicles.setRoute(vehicle, list(edges))
        self.changed[vehicle] = (*driven[:-1], *edges)
        return True

    def _lead_along(self, vehicle: str, edges: Sequence[str]) -> None:
        """Put a stop on each edge, which makes SUMO route the vehicle there, and then take those stops away.

        In SUMO 1.28's mesoscopic model, every call that sets a route forgets the edges behind, and the run then fails.
        """
        vehicles, lanes, kind = self._sumo.vehicle, self._sumo.lane, self._sumo.vehicle.getVehicleClass(vehicle)
        stops = []
        for edge in edges[1:]:
            lane = next(n for n in count() if kind not in lanes.getDisallowed(f"{edge}_{n}"))
            stops.append({"edgeID": edge, "laneIndex": lane, "pos": lanes.getLength(f"{edge}_{lane}")})
            vehicles.insertStop(vehicle, len(stops) - 1, **stops[-1], duration=1)
        for stop in stops:
            vehicles.setStop(vehicle, **stop, duration=0)

    def _answer(self, trip: Trip, kept: Sequence[str]) -> tuple[str, ...] | None:
        """Return the policy's checked route, or None if the vehicle keeps the one that it has."""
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
        keeps_end = self._briefing["mesoscopic"] and trip.origin not in known["starts"]  # no stop can change it
        ends = known["ends"] if trip.destination in known["ends"] and not keeps_end else [trip.destination]
        return Itinerary(self._roads(trip), starts, trip.via, ends)

    def _within_reach(self, trip: Trip) -> Itinerary:
        """Return the itinerary for a search. Near a junction a vehicle keeps its turn, or takes one from its lane."""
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
