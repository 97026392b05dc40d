"""What a routing policy is shown: one trip, and the traffic at that moment."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

from simroute.microsim.policies.roads import Itinerary

# An observation's weight falls to 1/e in this time. It spans a signal's cycle, so that one red is no jam.
MEMORY_S = 90.0


@dataclass(frozen=True)
class Trip:
    """The trip of a CAV whose route a policy is asked for. Edges have SUMO's ids.

    Attributes
    ----------
    id, type
        The vehicle's id and its vType, as in the scenario's files.
    depart_s
        The simulation time at which it is, or was, due to enter.
    origin
        The edge that it enters by, or is on.
    destination
        The edge that it must end on.
    planned
        The edges that simroute's planner gives it, from `origin` on. Once it has left those, the rest of its route.
    en_route
        Whether it has already entered the network.
    via
        The edges that it has yet to pass, in this order.

    Examples
    --------
    ```python
    def reroute_taxis(trip, traffic):
        return traffic.quickest(trip) if trip.type == "taxi" else trip.planned
    ```
    """

    id: str
    type: str
    depart_s: float
    origin: str
    destination: str
    planned: tuple[str, ...]
    en_route: bool = False
    via: tuple[str, ...] = ()


class EdgeMeter:
    """A meter of edge times: the seconds that vehicles spent on an edge, over the edge lengths that they drove."""

    def __init__(self, sumo: Any, limits: Mapping[str, float]) -> None:
        self._sumo, self._limits = sumo, limits
        self._length_m = {edge: sumo.lane.getLength(f"{edge}_0") for edge in limits}
        self._seconds, self._metres = defaultdict[str, float](float), defaultdict[str, float](float)
        self.polled_s: float = sumo.simulation.getTime()

    def poll(self, now_s: float) -> None:
        """Add each vehicle's time and distance since the last poll, as if it had kept its present speed."""
        span_s, self.polled_s, vehicles = now_s - self.polled_s, now_s, self._sumo.vehicle
        kept = math.exp(-span_s / MEMORY_S)
        for edge in self._seconds:
            self._seconds[edge] *= kept
            self._metres[edge] *= kept
        for vehicle in vehicles.getIDList():
            if not is_at_a_stop(self._sumo, vehicle):
                edge = vehicles.getRoadID(vehicle)
                self._seconds[edge] += span_s
                self._metres[edge] += span_s * vehicles.getSpeed(vehicle)

    def time_s(self, edge: str) -> float:
        """Return an edge's travel time. One passage at the limit always counts, so it is finite if empty or jammed."""
        length_m = self._length_m[edge]
        seconds = self._seconds.get(edge, 0.0) + length_m / self._limits[edge]
        return float(seconds / (self._metres.get(edge, 0.0) / length_m + 1))


def is_at_a_stop(sumo: Any, vehicle: str) -> bool:
    """Return whether a vehicle is at a stop or parked, and so says nothing of the traffic. Meso has no isStopped."""
    return any(stop.arrival >= 0 for stop in sumo.vehicle.getStops(vehicle, 1))


class Traffic:
    """The running simulation, as a policy sees it. simroute makes it and passes it to the policy.

    Attributes
    ----------
    now_s
        The simulation time in seconds.
    sumo
        The TraCI connection itself, or libsumo, which has the same calls.

    Examples
    --------
    ```python
    def avoid_queues(trip, traffic):
        return traffic.quickest(trip, cost=lambda edge: traffic.travel_time(edge) + 2 * traffic.vehicles(edge))


    simroute.simulate("city-incident", penetration=0.4, policy=avoid_queues)
    ```
    """

    def __init__(self, sumo: Any, limits: Mapping[str, float], itinerary: Callable[[Trip], Itinerary]) -> None:
        self.sumo = sumo
        self.now_s: float = sumo.simulation.getTime()
        self._limits, self._itinerary = limits, itinerary
        # Polling every vehicle takes time, so it begins only when a policy first asks for a travel time.
        self._meter: EdgeMeter | None = None

    def travel_time(self, edge: str) -> float:
        """Return an edge's travel time over the last minute or two, waits included.

        Parameters
        ----------
        edge
            The edge's id in SUMO.

        Returns
        -------
        float
            Seconds. An empty edge takes its free-flow time, as do all at the first call, when measuring begins.
        """
        self._meter = self._meter or EdgeMeter(self.sumo, self._limits)
        return self._meter.time_s(self._known(edge))

    def vehicles(self, edge: str) -> int:
        """Return the number of vehicles on an edge now.

        Parameters
        ----------
        edge
            The edge's id in SUMO.

        Returns
        -------
        int
            The vehicles on all its lanes.
        """
        return int(self.sumo.edge.getLastStepVehicleNumber(self._known(edge)))

    def quickest(self, trip: Trip, cost: Callable[[str], float] | None = None) -> tuple[str, ...] | None:
        """Return the route of least cost among those that the vehicle may drive.

        Parameters
        ----------
        trip
            The trip that the policy was asked about.
        cost
            A function from an edge's id to its cost, 0 or more. Infinity bars the edge. The default is `travel_time`.

        Returns
        -------
        tuple of str or None
            The edges to the trip's destination, through its via edges. None if every route's cost is infinite.
        """

        @cache
        def checked_cost(edge: str) -> float:
            if not (value := float((cost or self.travel_time)(edge))) >= 0:
                raise ValueError(f"the cost of edge '{edge}' is {value}, and must be 0 or more")
            return value

        return self._itinerary(trip).cheapest(checked_cost)

    def _known(self, edge: str) -> str:
        if edge not in self._limits:
            raise ValueError(f"the network has no edge {edge!r}")
        return edge


Route = Callable[[Trip, Traffic], Sequence[str] | None]
"""A policy as a plain function."""


class Policy(Protocol):
    """A policy as an object."""

    def route(self, trip: Trip, traffic: Traffic, /) -> Sequence[str] | None:
        """Return the edges from the trip's origin to its destination, or None to keep its route."""
