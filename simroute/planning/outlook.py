"""Live feedback: what either planner tells the CAVs that are on their way."""

from collections.abc import Mapping, Sequence

from simroute.model.basics.arrays import Floats
from simroute.model.basics.units import HOUR
from simroute.model.classes import VehicleClass
from simroute.model.network import Network
from simroute.model.routing.replanner import Outlook
from simroute.planning.delays import TOLERATED_S


def outlook(
    network: Network, classes: Sequence[VehicleClass], delay_s: Floats, time_s: Floats, costs: Mapping[str, Floats]
) -> Outlook:
    """A gain that is within the scatter of a minute's sample turns nobody round."""
    time_weights = {vehicle_class.name: float(vehicle_class.time_weight) for vehicle_class in classes}
    return Outlook(delay_s > 0, time_s, costs, time_weights, HOUR / network.curves.capacity, TOLERATED_S)
