"""How a fleet's cost changes with its flows once the humans have responded.

On the routes that they use, the humans' costs stay equal. Let the columns of D be the differences between two such
routes of a pair, and T hold the slopes of the link times. A change dy in the fleet's link flows then moves the humans
by D·z, where Dᵀ·T·(dy + D·z) = 0. One solve with the same matrix gives the effect on the fleet of every link's dy.
"""

from dataclasses import dataclass, replace

import numpy as np

from simroute.model.basics.arrays import Floats, ratio
from simroute.model.classes import VehicleClass
from simroute.model.routing.routes import RouteSet
from simroute.planning.static.link_costs import pack_links, price_links
from simroute.planning.static.problem import Problem
from simroute.planning.static.route_sets import UNUSED_SHARE, only, signatures

# Many pairs share the same detours, so the differences are not independent. This much on the diagonal picks one z.
RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Prices:
    """A fleet's link costs and marginal costs at given flows.

    Attributes
    ----------
    total
        What it minimises: its own vehicles' cost, or everyone's if it is social.
    cost, marginal
        The cost of one vehicle, and of one more with the delay that it causes, while the humans stay as they are.
    marginal_slope, time_slope
        How fast the marginal cost and the time rise with flow.
    """

    total: float
    cost: Floats
    marginal: Floats
    marginal_slope: Floats
    time_slope: Floats


def prices(problem: Problem, fleet: VehicleClass, own_flow: Floats, total_flow: Floats) -> Prices:
    """Return the fleet's link costs and marginal costs at these flows."""
    views = (fleet, replace(fleet, objective="selfish"), VehicleClass("time", fleet.flow))
    links = pack_links(problem.network, views, problem.fuel)
    links.flow[0], links.total[:] = own_flow, total_flow
    price_links(links)
    total = float((total_flow if fleet.objective == "social" else own_flow) @ links.cost[1])
    return Prices(total, links.cost[1], links.cost[0], links.slope[0], links.slope[2])


def foreseen_marginal(priced: Prices, humans: VehicleClass, routes: RouteSet) -> Floats:
    """Return the gradient of the fleet's cost by its link flows, with the humans in equilibrium on their `routes`."""
    from scipy.sparse import csr_array, diags_array, eye_array
    from scipy.sparse.linalg import splu

    used = (routes.probability > UNUSED_SHARE) & (humans.flow[routes.pair] > 0)
    split = only(routes, used & (np.bincount(routes.pair, used)[routes.pair] > 1))
    others = np.flatnonzero(np.diff(split.pair, prepend=-1) == 0)
    marks = signatures(split, np.ones(len(priced.cost), bool))
    changes = marks[others] - marks[others - 1]
    others = others[np.unique(np.minimum(changes, -changes), return_index=True)[1]]
    if not len(others):
        return priced.marginal
    shape = len(split), len(priced.cost)
    incidence = csr_array((np.ones(len(split.links)), split.links.astype(np.int64), split.first_link), shape)
    differences = incidence[others] - incidence[others - 1]
    differences = diags_array(ratio(1.0, np.sqrt(abs(differences) @ priced.time_slope))) @ differences
    matrix = differences @ diags_array(priced.time_slope) @ differences.T + RIDGE * eye_array(len(others))
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    shift = factors.solve(differences @ (priced.marginal - priced.cost))
    return priced.marginal - priced.time_slope * (differences.T @ shift)
