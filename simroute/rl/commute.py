"""What stays the same from day to day: who travels when, which of them are agents, and what those may choose."""

from dataclasses import dataclass

import numpy as np

from simroute.api.command import starting
from simroute.errors import InputError
from simroute.importing.tables.driving import drivable
from simroute.model.basics.arrays import Ints
from simroute.model.options.inputs import PathLike
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.model.settings import Options
from simroute.model.vehicles.population import Population
from simroute.notes import no_progress
from simroute.rl.menus import Links, Menus


@dataclass(frozen=True, eq=False)
class Commute:
    """The travellers and their route choices, fixed for all days. Vehicles are in the order of `SumoScenario.trips`.

    Attributes
    ----------
    plan
        The planner's plan, which only the humans follow.
    seed
        The seed of the `population`, and of the humans' routes.
    agents
        The vehicles that are CAVs, by departure.
    choices
        For each agent, the route of each action. Where its menu is shorter than that, it starts over.
    """

    plan: Plan
    seed: int
    population: Population
    menus: Menus
    agents: Ints
    choices: list[list[Links]]


def commute_of(scenario: Scenario | PathLike, routes: int, settings: Options) -> Commute:
    """Build a scenario's commute. It is planned as `simulate` plans it, so a learner meets the same humans there."""
    if settings.get("live"):
        raise InputError("live: an agent picks its route before the day begins. Give live to simulate instead")
    seed = settings.get("seed") or 0
    with starting("simulate", scenario, None, no_progress, settings) as command:
        drivable_scenario = command.scenario = drivable(command.scenario)
        if len(command.rates()) > 1:
            raise InputError("penetration: an environment takes one rate, such as 0.5")
        plan = command.plan_one()
        menus = Menus(command.planner.plan(drivable_scenario, 0.0))
    population = plan.population(seed)
    cavs = np.flatnonzero(population.vehicle_class)
    if not len(cavs):
        raise InputError(f"penetration: at {plan.penetration:g} no vehicle is a CAV, so there is no agent")
    agents = cavs[np.argsort(population.depart_s[cavs], kind="stable")]
    offered = [menus.of_trip(plan.world.trips.legs[vehicle], routes) for vehicle in agents.tolist()]
    choices = [[menu[action % len(menu)] for action in range(routes)] for menu in offered]
    return Commute(plan, seed, population, menus, agents, choices)
