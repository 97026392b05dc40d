"""The files of one SUMO run: its configuration and its route file, beside the scenario's own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.sumo_demand import rerouting_device
from simroute.formats.xml_file import document, tag
from simroute.microsim.cav_types import DEFAULT_TYPE, CavTypes, cav_type
from simroute.microsim.drawn_routes import Choice, VehicleRoutes
from simroute.microsim.pairing import paired_draws
from simroute.microsim.view import sumo_colour
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import NETWORK_FILE, SumoScenario
from simroute.model.vehicles.population import Population

CONFIGURATION_FILE = "scenario.sumocfg"
ROUTE_FILE = "routes.rou.xml"
MOST_COMBINATIONS = 1000
# What a plan is weighed against: the user's routes, or SUMO's where the files give none; and its rerouting device.
OTHER_ROUTINGS = ("given", "rerouting")
# As often as a navigation app might.
REROUTING_PERIOD_S = 60


def run_files(
    scenario: Scenario,
    world: SumoScenario,
    population: Population,
    routes: Mapping[int, str],
    *,
    seed: int,
    options: Mapping[str, str],
    distributions: VehicleRoutes | None = None,
    routing: str | None = None,
    any_seed: bool = False,
    coloured: bool = True,
) -> dict[str, bytes]:
    """Everything that SUMO reads. With `distributions` the CAVs draw their own routes, with no controller.

    Files for `any_seed` leave all that is random about a vehicle to SUMO, so that another --seed draws it anew.
    Vehicles are `coloured` by their class.
    """
    types = CavTypes(scenario, world)
    extra = _incidents(scenario, world) + types.definitions()
    world = replace(world, files={**world.files, **types.in_filters()})
    if drawn := {} if any_seed else paired_draws(types, population, routes, seed):
        attributes = tuple(
            {**stated, **drawn.get(vehicle, {})} for vehicle, stated in enumerate(world.trips.attributes)
        )
        world = replace(world, trips=replace(world.trips, attributes=attributes))
    if routing is None:
        files = {**world.files, ROUTE_FILE: _route_file(scenario, world, population, routes, distributions, coloured)}
    else:
        files = {
            **world.files,
            ROUTE_FILE: _unplanned_file(scenario, world, population, routes, routing == "rerouting"),
        }
    if extra:
        files["scenario.add.xml"] = document("additional", extra)
    settings = {"net-file": NETWORK_FILE, "route-files": ROUTE_FILE, "begin": str(world.begin_s), "seed": str(seed)}
    if additional := ",".join([*world.additional, *["scenario.add.xml"] * bool(extra)]):
        settings["additional-files"] = additional
    if world.end_s is not None and not scenario.settings.drain:
        settings["end"] = str(world.end_s)
    if scenario.step_s != 1:
        settings["step-length"] = f"{scenario.step_s:g}"
    if scenario.settings.meso:
        settings |= _meso_options(scenario, world)
    if (routing or scenario.settings.humans) == "rerouting":
        settings["device.rerouting.period"] = str(REROUTING_PERIOD_S)
    settings |= {**world.options, **options}
    files[CONFIGURATION_FILE] = document("configuration", [tag(name, {"value": v}) for name, v in settings.items()])
    return files


def _meso_options(scenario: Scenario, world: SumoScenario) -> dict[str, str]:
    """Their bias against the microscopic model is in docs/validation.md."""
    if world.mesoscopic:
        return {"mesosim": "true"}
    options = {"mesosim": "true", "meso-overtaking": "true"}
    if not world.from_table:
        # Not meso-lane-queue: SUMO 1.28 crashes with it on signalised networks.
        return options | {"meso-junction-control": "true"}
    # A run's cost is in the segments passed, and ten to a typical link resolve its queue.
    return options | {"meso-edgelength": f"{np.clip(np.median(scenario.network.length_m) / 10, 100, 2000):.0f}"}


def _route_file(
    scenario: Scenario,
    world: SumoScenario,
    population: Population,
    routes: Mapping[int, str],
    choices: VehicleRoutes | None,
    coloured: bool,
) -> bytes:
    trips, prefix = world.trips, world.id_prefix
    route_ids: dict[str, str] = {}
    choice_ids: dict[tuple[Choice, ...], str] = {}
    vehicles = list(world.unrouted_elements)
    for vehicle, edges in routes.items():
        number = int(population.vehicle_class[vehicle])
        colour = {"color": sumo_colour(number)} if coloured else {}
        if not (number or scenario.settings.humans_adapt):
            rerouting = scenario.settings.humans == "rerouting"
            text = _unplanned_vehicle(scenario, world, population, vehicle, edges, rerouting, colour)
            vehicles.append((population.depart_s[vehicle], text))
            continue
        if number and choices is not None:
            route = choice_ids.setdefault(choices.choices(vehicle), f"{prefix}.choice{len(choice_ids)}")
        else:
            route = route_ids.setdefault(edges, f"{prefix}.route{len(route_ids)}")
        attributes = {"id": trips.ids[vehicle], "depart": f"{population.depart_s[vehicle]:.3f}", "route": route}
        attributes |= {**trips.attributes[vehicle], **colour}
        if number and scenario.cav_attributes:
            attributes["type"] = cav_type(attributes.get("type", DEFAULT_TYPE), prefix)
        vehicles.append((population.depart_s[vehicle], tag("vehicle", attributes, trips.children[vehicle])))
    definitions = [tag("route", {"id": name, "edges": edges}) for edges, name in route_ids.items()]
    if choices is not None:
        definitions += [_distribution(name, legs, choices) for legs, name in choice_ids.items()]
    return document("routes", definitions + [text for _, text in sorted(vehicles, key=lambda departure: departure[0])])


def _unplanned_file(
    scenario: Scenario, world: SumoScenario, population: Population, routes: Mapping[int, str], rerouting: bool
) -> bytes:
    """The same trips without the planned `routes`, of which only the ends count."""
    vehicles = list(world.unrouted_elements)
    for vehicle, depart_s in enumerate(population.depart_s):
        text = _unplanned_vehicle(scenario, world, population, vehicle, routes[vehicle], rerouting, {})
        vehicles.append((depart_s, text))
    return document("routes", [text for _, text in sorted(vehicles, key=lambda departure: departure[0])])


def _unplanned_vehicle(
    scenario: Scenario,
    world: SumoScenario,
    population: Population,
    vehicle: int,
    planned: str,
    rerouting: bool,
    looks: Mapping[str, str],
) -> str:
    """On its own route, or as a trip between the ends of the `planned` one."""
    trips, demand = world.trips, scenario.demand
    attributes = {
        "id": trips.ids[vehicle],
        "depart": f"{population.depart_s[vehicle]:.3f}",
        **trips.attributes[vehicle],
    }
    via = [demand.zone_names[int(demand.destination[leg])] for leg in trips.legs[vehicle][:-1]]
    attributes |= {**({"via": " ".join(via)} if via else {}), **looks}
    children = trips.children[vehicle].replace(rerouting_device(False), "") + rerouting_device(True) * rerouting
    if edges := trips.own_edges[vehicle]:
        return tag("vehicle", attributes, tag("route", {"edges": " ".join(edges)}) + children)
    return tag("trip", attributes | {"from": planned.partition(" ")[0], "to": planned.rpartition(" ")[2]}, children)


def _distribution(name: str, legs: tuple[Choice, ...], choices: VehicleRoutes) -> str:
    """A trip through via points chooses once per leg, so its routes are the likeliest combinations."""
    routes: list[tuple[float, list[str]]] = [(1.0, [])]
    for leg in legs:
        combined = [(p * q, [*start, *edges.split()]) for p, start in routes for q, edges in choices.alternatives(leg)]
        routes = sorted(combined, reverse=True)[:MOST_COMBINATIONS]
    members = "".join(tag("route", {"edges": " ".join(edges), "probability": p}) for p, edges in routes)
    return tag("routeDistribution", {"id": name}, members)


def _incidents(scenario: Scenario, world: SumoScenario) -> list[str]:
    signs: list[str] = []
    for incident in scenario.incidents:
        link = scenario.network.link_index.get(incident.edge)
        if link is None or not world.link_edges[link]:
            hint = suggest(incident.edge, scenario.network.link_ids)
            raise InputError(f"{scenario.name}: an incident is on '{incident.edge}', which is no road. {hint}")
        for lane, limit in world.lanes[world.link_edges[link][-1]].items():
            steps = ((incident.begin, incident.speed), (incident.end, limit))
            content = "".join(tag("step", {"time": time, "speed": speed}) for time, speed in steps)
            name = f"{world.id_prefix}.incident{len(signs)}"
            signs.append(tag("variableSpeedSign", {"id": name, "lanes": lane}, content))
    return signs
