"""The arguments of a `Scenario`, and how they divide into what the user stated, what was fitted, and provenance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from simroute.model.classes import Fleet
from simroute.model.curves import TimeCurves
from simroute.model.demand import Demand
from simroute.model.fuel import FuelModel
from simroute.model.network import Network
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.queue_fit import Choices
from simroute.model.settings import Settings
from simroute.model.sumo_scenario import Incident, SumoScenario


@dataclass(frozen=True)
class Provenance:
    """Where a scenario came from.

    Attributes
    ----------
    warnings
        What was noted while it was loaded.
    source
        The network and demand sections of its file, so that it can be written again.
    files
        All files that were read for it, which no result may replace.
    """

    name: str = "scenario"
    description: str = ""
    credit: str = ""
    warnings: tuple[str, ...] = ()
    source: Mapping[str, Any] | None = None
    files: frozenset[Path] = frozenset()


class Parts(TypedDict, total=False):
    """What `Scenario.replace` can change."""

    network: Network
    demand: Demand
    name: str
    description: str
    fleets: Sequence[Fleet]
    fuel: FuelModel
    sumo_fuel: FuelModel | None
    fuel_known: bool
    settings: Settings
    human_flows: ArrayLike | None
    world: SumoScenario | None
    cav_type: Mapping[str, str]
    incidents: Sequence[Incident]
    stated_curves: TimeCurves | None
    credit: str
    warnings: Sequence[str]
    source: Mapping[str, Any] | None
    fitted: Fitted
    provenance: Provenance
    human_routes: Choices | None


# The default of an argument that stands for part of `fitted` or `provenance`, and leaves that part as it is there.
AS_IS: Any = object()


def network_with(network: Network, curves: TimeCurves | None) -> Network:
    """Return the network with these curves, or unchanged if there are none."""
    return network if curves is None else replace(network, curves=curves)


def curves_apart(
    network: Network, stated_curves: TimeCurves | None, stated: Network, fitted: Fitted
) -> tuple[Network, Fitted]:
    """Separate the constructor's `network` in force and `stated_curves` into the stated network and the fit."""
    if network is AS_IS and stated_curves is AS_IS:
        return stated, fitted
    if network is AS_IS:
        network = network_with(stated, fitted.curves)
    elif stated is AS_IS:
        stated, network = network, network_with(network, fitted.curves)
    elif network.link_ids != stated.link_ids:
        fitted = replace(fitted, curves=None, queues=None)  # the rest was fitted to other roads
    if stated_curves is AS_IS:
        stated_curves = None if fitted.curves is None else stated.curves
    fitted_curves = None if stated_curves is None else network.curves
    return network_with(network, stated_curves), replace(fitted, curves=fitted_curves)
