"""Drivable SUMO roads for a link table, which has no lanes or junctions of its own."""

import numpy as np

from simroute.errors import InputError
from simroute.formats.xml_file import document, tag
from simroute.importing.queue_layout import Movement, lane_capacity, queue_network
from simroute.importing.tables.road_layout import netconvert_input
from simroute.importing.tables.road_sizes import size_roads
from simroute.model.basics.arrays import Floats, Ints, whole_counts
from simroute.model.basics.limits import check_limit
from simroute.model.basics.units import HOUR, JAM_SPACING_M
from simroute.model.demand import Demand
from simroute.model.network import LinkKind
from simroute.model.roads.queue_network import CAVS, HUMANS, QueueNetwork
from simroute.model.roads.speeds import Speeds
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import NETWORK_FILE, SumoScenario
from simroute.model.vehicles.trips import Trips
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE
from simroute.sumo_programs import netconvert

# Drivers keep to the table's speed and to their lane.
VEHICLE_TYPE = {"id": DEFAULT_TYPE, "sigma": 0.1, "speedDev": 0, "lcKeepRight": 0}
# Choosing the freest lane favours the right one, which then overloads its zipper.
_INSERTION = {"departLane": "random", "departSpeed": "max"}


def drivable(scenario: Scenario) -> Scenario:
    """Return the scenario with a SUMO scenario, which is built from its link table if it has none."""
    if scenario.human_flows is not None:
        raise InputError(f"{scenario.name}: counted human flows have no routes, so SUMO cannot drive them")
    if scenario.demand.class_pce:
        raise InputError(f"{scenario.name}: a pce per class gives SUMO no vehicle types, so it cannot drive them")
    return scenario if scenario.world is not None else scenario.replace(world=build_roads(scenario))


def build_roads(scenario: Scenario) -> SumoScenario:
    """Build the roads, and an hour of the demand."""
    network = scenario.stated_network
    roads = size_roads(network, scenario)
    trips = _trips(scenario.demand, roads.sample, scenario.name)
    main = [f"link{number}" for number in range(1, len(network) + 1)]
    sources, lanes, link_edges = netconvert_input(network, scenario.demand, roads, main)
    options = ("--no-internal-links", "--precision", "4", "--offset.disable-normalization", "--no-warnings")
    files = {
        NETWORK_FILE: netconvert(sources, *options),
        "definitions.add.xml": document("additional", [tag("vType", VEHICLE_TYPE)]),
    }
    is_road = network.kind == LinkKind.ROAD
    return SumoScenario(
        files=files,
        additional=("definitions.add.xml",),
        hours=roads.sample,
        trips=trips,
        link_edges=link_edges,
        from_table=True,
        entry_edges=tuple(f"{edge}.entry" for edge in main),
        lanes=lanes,
        queues=_queues(roads.length_m / roads.speed, roads.speed, roads.lanes),
        speeds=Speeds.of_cars(np.where(is_road, roads.speed, np.inf), roads.lanes * is_road),
    )


def _trips(demand: Demand, sample: float, name: str) -> Trips:
    check_limit("vehicles", demand.total * sample, name)
    pairs = np.repeat(np.arange(len(demand)), whole_counts(demand.flow * sample)).tolist()
    if not pairs:
        raise InputError(f"{name}: the demand comes to less than one vehicle in an hour. Raise it with --scale")
    count = len(pairs)
    legs = tuple((pair,) for pair in pairs)
    return Trips(
        tuple(map(str, range(count))),
        np.zeros(count),
        np.full(count, HOUR),
        legs,
        (_INSERTION,) * count,
        ("",) * count,
        ((),) * count,
    )


def _queues(free_s: Floats, speed: Floats, lanes: Ints) -> QueueNetwork:
    """Build the movements of a link table's roads: each link is one lane with the capacity and storage of all."""
    movements = [
        Movement(link, [link], free_s[link], 0.0, HOUR / (count * lane_capacity(speed[link])), overtaking=count > 1)
        for link, count in enumerate(lanes.tolist())
    ]
    return queue_network(movements, (free_s * speed * lanes / JAM_SPACING_M).tolist(), [HUMANS + CAVS] * len(lanes))
