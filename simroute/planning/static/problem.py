"""What the solver is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from simroute.cores import available_cores
from simroute.model.basics.arrays import Floats, ReadOnlyArrays
from simroute.model.classes import VehicleClass
from simroute.model.demand import Demand
from simroute.model.fuel import FuelModel
from simroute.model.network import Network
from simroute.model.routing.routes import RouteSet


@dataclass(frozen=True, eq=False)
class Problem:
    """A static assignment problem: vehicle classes that share a network. All flows are in passenger car units.

    Attributes
    ----------
    fixed_flow
        veh/h on each link that no class can move.
    permitted
        The only routes allowed, if they are limited.
    max_detour
        The share by which a fleet's route may outlast its pair's quickest. `solve_within_cap` heeds it.
    """

    network: Network
    demand: Demand
    classes: tuple[VehicleClass, ...]
    fuel: FuelModel
    fixed_flow: Floats
    permitted: RouteSet | None = None
    threads: int = field(default_factory=available_cores)
    max_detour: float | None = None


@dataclass(frozen=True, eq=False)
class Equilibrium(ReadOnlyArrays):
    """A solution of the static problem, with its relative gaps. Mappings are by class name.

    Attributes
    ----------
    gaps
        The share of its cost that each class would save if all of it took the cheapest permitted routes.
    unrestricted_gaps
        The gaps against all routes.
    history
        Per iteration, each class's gap and mean time.
    link_costs
        Per class in order, the cost that it sees on each link.
    negative_costs
        Whether a marginal link cost is negative, which fuel allows.
    meets_cap
        Whether every route that a fleet uses is within the problem's `max_detour`.
    cap_margin
        A route whose detour is within this of the cap counts as full, and so not toward the gap.
    """

    routes: Mapping[str, RouteSet]
    flows: Mapping[str, Floats]
    total_flow: Floats
    gaps: Mapping[str, float]
    unrestricted_gaps: Mapping[str, float]
    converged: bool
    history: tuple[Mapping[str, tuple[float, float]], ...]
    link_costs: tuple[Floats, ...]
    negative_costs: bool = False
    meets_cap: bool = True
    cap_margin: float = 0.0
