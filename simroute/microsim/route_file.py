"""The route file of a run or an export: the user's own elements, with other routes."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from simroute.formats.sumo_demand import rerouting_device
from simroute.formats.xml_file import document, tag
from simroute.microsim.cav_types import cav_type
from simroute.microsim.drawn_routes import Choice, VehicleRoutes
from simroute.microsim.view import sumo_colour
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.population import Population
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE

MOST_COMBINATIONS = 1000
_DEVICE_PARAMETER = re.compile(r'<param [^>]*key="(has\.rerouting\.device|device\.rerouting\.probability)"[^>]*/>')


@dataclass(frozen=True)
class RouteFile:
    """The route file of one seed's vehicles.

    Attributes
    ----------
    routes
        Each vehicle's edges, joined by spaces.
    unplanned
        The vehicles that keep their own element's route instead. If they are `rerouting`, all get SUMO's device.
    choices
        Where there are any, the CAVs draw their routes from these, with no controller.
    drawn
        Attributes by vehicle that stand for a random draw of SUMO's.
    coloured
        Whether vehicles have the colour of their class.
    """

    world: SumoScenario
    population: Population
    routes: Mapping[int, str]
    unplanned: Collection[int]
    rerouting: bool
    coloured: bool
    choices: VehicleRoutes | None = None
    drawn: Mapping[int, Mapping[str, str]] = field(default_factory=dict)

    def content(self, cav_types: Sequence[str]) -> bytes:
        """Return the whole file. CAVs have the `cav_types`, if there are any, which are XML."""
        world, distributions = self.world, dict[tuple[Choice, ...], str]()
        elements, definitions = list(world.unrouted_elements), [*world.route_definitions, *cav_types]
        for vehicle in self.routes:
            own, depart_s = world.trips.elements[vehicle], self.population.depart_s[vehicle]
            attributes = {"id": world.trips.ids[vehicle], "depart": f"{depart_s:.3f}"}
            attributes |= {**world.trips.attributes[vehicle], **self.drawn.get(vehicle, {})}
            number = int(self.population.vehicle_class[vehicle])
            attributes |= {"color": sumo_colour(number)} if self.coloured else {}
            if number and cav_types:
                attributes["type"] = cav_type(attributes.get("type", DEFAULT_TYPE), world.id_prefix)
            if vehicle in self.unplanned:
                text = self._unplanned(vehicle, attributes)
            elif number and self.choices is not None:
                # The distribution is shared, so the vehicle takes over its own route's stops and parameters.
                key = self.choices.choices(vehicle)
                if key not in distributions:
                    distributions[key] = f"{world.id_prefix}.choice{len(distributions)}"
                    definitions.append(_distribution(distributions[key], key, self.choices))
                children = own.route_children + self._children(vehicle, has_device=False)
                text = tag("vehicle", attributes | {"route": distributions[key]}, children)
            else:
                children = self._route(vehicle, self.routes[vehicle]) + self._children(vehicle, has_device=False)
                text = tag("vehicle", attributes, children)
            elements.append((depart_s, own.rank, text))
        return document("routes", definitions + [text for *_, text in sorted(elements, key=lambda due: due[:2])])

    def _route(self, vehicle: int, edges: str) -> str:
        own = self.world.trips.elements[vehicle]
        return tag("route", {"edges": edges, **own.route_attributes}, own.route_children)

    def _children(self, vehicle: int, *, has_device: bool) -> str:
        """Return a vehicle's child elements, with or without the rerouting device, which overrides a given route."""
        children, stated = _DEVICE_PARAMETER.subn("", self.world.trips.children[vehicle])
        return children + rerouting_device(has_device) * bool(has_device or stated or self.world.may_reroute)

    def _unplanned(self, vehicle: int, attributes: dict[str, str]) -> str:
        """Return a vehicle's XML with its own route, or as a trip. Ends that it does not state are its plan's."""
        trips, planned = self.world.trips, self.routes[vehicle].split()
        children = self._children(vehicle, has_device=True) if self.rerouting else trips.children[vehicle]
        attributes = attributes | dict(trips.elements[vehicle].routing)
        if edges := trips.own_edges[vehicle]:
            attributes = {name: value for name, value in attributes.items() if name not in ("from", "to")}
            return tag("vehicle", attributes, self._route(vehicle, " ".join(edges)) + children)
        for end, edge in (("from", planned[0]), ("to", planned[-1])):
            attributes |= {} if any(name.startswith(end) for name in attributes) else {end: edge}
        return tag("trip", attributes, children)


def _distribution(name: str, legs: tuple[Choice, ...], choices: VehicleRoutes) -> str:
    """Return a CAV's routeDistribution. With via points, it holds the likeliest combinations of the legs' routes."""
    routes: list[tuple[float, list[str]]] = [(1.0, [])]
    for leg in legs:
        combined = [(p * q, [*start, *edges.split()]) for p, start in routes for q, edges in choices.alternatives(leg)]
        routes = sorted(combined, reverse=True)[:MOST_COMBINATIONS]
    members = "".join(tag("route", {"edges": " ".join(edges), "probability": p}) for p, edges in routes)
    return tag("routeDistribution", {"id": name}, members)
