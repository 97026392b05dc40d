"""Queue networks written out by hand, with no SUMO behind them."""

from dataclasses import dataclass

import numpy as np

from simroute import Demand, Network, Scenario, TimeCurves
from simroute.importing.queue_layout import Movement, queue_network
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.queue_fit import QueueFit, QueueParameters
from simroute.model.roads.queue_network import CAVS, HUMANS
from simroute.model.roads.speeds import Speeds
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.trips import Trips
from simroute.planning.dynamic.queue_model import QueueModel


@dataclass
class Road:
    """One movement. It has a lane of its own, unless it names the road whose `lane` it shares."""

    tail: str
    head: str
    base_s: float = 10.0
    headway_s: float = 2.0
    storage: float = 10_000
    cycle_s: float = 0.0
    green: tuple = ()
    foes: tuple = ()
    lane: int | None = None


def model_of(*roads):
    def column(name):
        return np.array([getattr(road, name) for road in roads], float)

    count = len(roads)
    curves = TimeCurves.bpr(column("base_s"), 3600 / column("headway_s"))
    network = Network.from_links(
        [r.tail for r in roads], [r.head for r in roads], curves, length_m=15 * column("base_s")
    )
    movements = [
        Movement(
            road=link,
            lanes=[link if road.lane is None else road.lane],
            base_s=float(road.base_s),
            headway_s=float(road.headway_s),
            cycle_s=float(road.cycle_s),
            repeat_s=float(road.cycle_s),
            greens=[(*road.green, False)] if road.green else [],
            foes=list(road.foes),
        )
        for link, road in enumerate(roads)
    ]
    queues = queue_network(movements, column("storage").tolist(), [HUMANS + CAVS] * count)
    return QueueModel(
        network,
        queues,
        QueueParameters(queues.base_s, queues.headway_s, np.zeros(count), np.full(count, 3.5), np.ones(count)),
    )


def drive(model, departures, routes):
    """`routes` is one for all, or one per vehicle."""
    routes = routes if isinstance(routes[0], list | tuple) else [routes] * len(departures)
    first, links = np.cumsum([0, *map(len, routes)]), np.array([link for route in routes for link in route])
    return model.load(np.array(departures, float), first, links)


def trip_times(loading):
    passages = loading.passages
    return passages.end_s[passages.first[1:] - 1] - passages.depart_s


def scenario_of(model, departures, ends=("a", "b"), **more):
    """One pair, whose vehicles leave at these times."""
    count, departures = len(departures), np.array(departures, float)
    hours = np.ptp(departures) / 3600
    trips = Trips(
        tuple(map(str, range(count))),
        departures,
        departures,
        ((0,),) * count,
        ({},) * count,
        ("",) * count,
        ((),) * count,
    )
    edges = tuple((link,) for link in model.network.link_ids)
    speeds = Speeds.of_cars(np.full(len(edges), 15.0), np.ones(len(edges), int))
    world = SumoScenario(
        files={}, hours=hours, trips=trips, link_edges=edges, lanes={}, queues=model.queues, speeds=speeds
    )
    demand = Demand.from_pairs(model.network, {ends: count / hours})
    return Scenario(model.network, demand, world=world, fitted=Fitted(queues=QueueFit(model.parameters)), **more)
