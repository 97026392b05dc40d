"""The PettingZoo environment: spaces, observations, rewards and episodes."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from pettingzoo import ParallelEnv

from simroute.errors import InputError, SimrouteError, listing
from simroute.microsim.drawn_routes import edges_of
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.options.checks import one_of, whole_number
from simroute.model.routing.routes import RouteSet
from simroute.rl.commute import Commute
from simroute.rl.engines import ModelEngine, SumoEngine
from simroute.rl.learned import LearnedRoutes, Lesson
from simroute.rl.menus import Links

ENGINES: dict[str, type[ModelEngine | SumoEngine]] = {"model": ModelEngine, "sumo": SumoEngine}
REWARDS = ("own", "fleet", "everyone")
NO_ACTION = -1
# Learning libraries hand out larger seeds than SUMO takes.
SUMO_SEEDS = 2**31

Infos = dict[str, dict[str, Any]]


def check_arguments(routes: int, engine: str, reward: str, days: int) -> None:
    """Refuse invalid arguments of `parallel_env`, before any planning."""
    whole_number(1, "routes per pair")(routes, "routes")
    one_of(*ENGINES)(engine, "engine")
    one_of(*REWARDS)(reward, "reward")
    whole_number(1)(days, "days")


class RoutingEnv(ParallelEnv):
    """A PettingZoo parallel environment in which each CAV picks a route each day. `parallel_env` creates it.

    Agents have their vehicles' ids, in order of departure.

    Examples
    --------
    ```python
    env = parallel_env("braess-roads", penetration=0.5)
    agent = env.possible_agents[0]
    ```
    """

    def __init__(self, commute: Commute, engine: str, reward: str, days: int) -> None:
        self.metadata, self.render_mode = {"name": "simroute_v0", "render_modes": []}, None
        self._commute, self._engine, self._reward, self._days = commute, ENGINES[engine](commute), reward, days
        self.possible_agents = [commute.plan.world.trips.ids[vehicle] for vehicle in commute.agents]
        self.agents: list[str] = []
        self._row = {agent: row for row, agent in enumerate(self.possible_agents)}
        self._routes = routes = len(commute.choices[0])
        depart_s = commute.population.depart_s
        self._departure = ratio(depart_s[commute.agents] - depart_s.min(), np.ptp(depart_s))
        free_s = commute.plan.scenario.uncalibrated_curves.free_s
        self._free_s = RouteSet.from_lists(commute.choices).totals(free_s).reshape(-1, routes)
        self._masks = (np.arange(routes) < np.array([[len(set(menu))] for menu in commute.choices])).astype(np.int8)
        self._masks.flags.writeable = False
        low = np.array([0, NO_ACTION, *[0] * 2 * routes], np.float32)
        high = np.array([1, routes - 1, *[np.inf] * 2 * routes], np.float32)
        self.observation_spaces = {agent: Box(low, high) for agent in self.possible_agents}
        self.action_spaces = {agent: Discrete(routes) for agent in self.possible_agents}
        self.state_space = Box(np.tile(low, (len(self._row), 1)), np.tile(high, (len(self._row), 1)))
        self._seed_days(commute.seed)
        self._forget()

    def _seed_days(self, seed: int) -> None:
        self._day_seed, self._random = seed, np.random.default_rng(seed)

    def _forget(self) -> None:
        self._day, self._last_s = 0, self._free_s.copy()
        self._last_action: Ints = np.full(len(self._row), NO_ACTION)

    def observation_space(self, agent: str) -> Box:
        """Return the space of an agent's observations.

        Parameters
        ----------
        agent
            The agent's id.

        Returns
        -------
        Box
            A vector of its departure (0 to 1 over the period), its last action (-1 at first), each route's free-flow
            seconds, and the seconds that each route last took it (at first those at free flow).

        Examples
        --------
        ```python
        inputs = env.observation_space(agent).shape[0]
        ```
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Discrete:
        """Return the space of an agent's actions.

        Parameters
        ----------
        agent
            The agent's id.

        Returns
        -------
        Discrete
            An index into the agent's `routes`.

        Examples
        --------
        ```python
        action = env.action_space(agent).sample()
        ```
        """
        return self.action_spaces[agent]

    def routes(self, agent: str) -> list[tuple[str, ...]]:
        """Return the route of each of an agent's actions.

        Parameters
        ----------
        agent
            The agent's id.

        Returns
        -------
        list of tuple of str
            SUMO's edge ids, by action. An agent with fewer routes than actions has some of them repeated.

        Examples
        --------
        ```python
        first_choice = env.routes(agent)[0]
        ```
        """
        if agent not in self._row:
            raise InputError(f"there is no agent {agent!r}. The agents are {listing(self.possible_agents)}")
        return [self._edges(links) for links in self._commute.choices[self._row[agent]]]

    def state(self) -> Floats:
        """Return all agents' observations together.

        Returns
        -------
        numpy.ndarray
            A row for each of `possible_agents`.

        Examples
        --------
        ```python
        departures = env.state()[:, 0]
        ```
        """
        return np.column_stack([self._departure, self._last_action, self._free_s, self._last_s]).astype(np.float32)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Floats], Infos]:
        """Begin an episode. The travellers stay the same.

        Parameters
        ----------
        seed
            The first day's seed, which also decides those that follow.
        options
            Ignored.

        Returns
        -------
        observations, infos : dict
            By agent. Each info has an ``action_mask``, which is 0 for an action that repeats a route.

        Examples
        --------
        ```python
        observations, infos = env.reset(seed=0)
        ```
        """
        if seed is not None:
            self._seed_days(int(seed) % SUMO_SEEDS)
        self._forget()
        self.agents = list(self.possible_agents)
        return self._by_agent(self.state()), self._by_agent({"action_mask": mask} for mask in self._masks)

    def step(
        self, actions: Mapping[str, int]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Drive one day.

        Parameters
        ----------
        actions
            For every agent, the index of its route in `routes`.

        Returns
        -------
        observations, rewards, terminations, truncations, infos : dict
            By agent. No agent terminates, and all are truncated on the last day. Each info has the ``action_mask``,
            the trip's ``time_s``, and whether the vehicle ``arrived``.

        Examples
        --------
        ```python
        observations, rewards, terminations, truncations, infos = env.step(dict.fromkeys(env.agents, 0))
        ```
        """
        if not self.agents:
            raise SimrouteError("no episode is under way: call reset first")
        chosen, agents = self._checked(actions), self._commute.agents
        day = self._engine.drive(chosen, self._day_seed)
        self._day, self._day_seed = self._day + 1, int(self._random.integers(SUMO_SEEDS))
        self._last_action, self._last_s[np.arange(len(agents)), chosen] = chosen, day.time_s[agents]
        if is_over := self._day == self._days:
            self.agents = []
        trips = zip(self._masks, day.time_s[agents].tolist(), day.arrived[agents].tolist(), strict=True)
        return (
            self._by_agent(self.state()),
            self._by_agent((-self._counted_s(day.time_s)).tolist()),
            dict.fromkeys(self.possible_agents, False),
            dict.fromkeys(self.possible_agents, is_over),
            self._by_agent({"action_mask": mask, "time_s": time_s, "arrived": done} for mask, time_s, done in trips),
        )

    def policy(self, actions: Mapping[str, int]) -> LearnedRoutes:
        """Turn one action per agent into a routing policy.

        Parameters
        ----------
        actions
            For every agent, the index of its route in `routes`.

        Returns
        -------
        LearnedRoutes
            A `policy` for `simulate`, on the same scenario and any seeds.

        Examples
        --------
        ```python
        env = parallel_env("braess-roads", penetration=0.5)
        policy = env.policy(dict.fromkeys(env.possible_agents, 0))
        simroute.simulate("braess-roads", penetration=0.5, policy=policy)
        ```
        """
        commute, trips = self._commute, self._commute.plan.world.trips
        taught = defaultdict[tuple[int, ...], list[Lesson]](list)
        for vehicle, choices, action in zip(commute.agents, commute.choices, self._checked(actions), strict=True):
            depart_s = float(commute.population.depart_s[vehicle])
            taught[trips.legs[vehicle]].append(Lesson(trips.ids[vehicle], depart_s, self._edges(choices[action])))
        # Leaving the others on the planner's routes would credit the learner with the planner's saving.
        for legs in set(trips.legs) - set(taught):
            taught[legs].append(Lesson(None, 0.0, self._edges(commute.menus.of_trip(legs, 1)[0])))
        return LearnedRoutes({vehicle: taught[legs] for vehicle, legs in zip(trips.ids, trips.legs, strict=True)})

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _edges(self, links: Links) -> tuple[str, ...]:
        return tuple(edges_of(self._commute.plan.world, links).split())

    def _counted_s(self, time_s: Floats) -> Floats:
        """Return the seconds that each agent's reward counts."""
        agents, vehicle_class = self._commute.agents, self._commute.population.vehicle_class
        if self._reward == "fleet":
            return ratio(np.bincount(vehicle_class, time_s), np.bincount(vehicle_class))[vehicle_class[agents]]
        return time_s[agents] if self._reward == "own" else np.full(len(agents), time_s.mean())

    def _checked(self, actions: Mapping[str, int]) -> Ints:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions: give a dict with an action for each agent, not a {type(actions).__name__}")
        if strangers := [repr(name) for name in actions if name not in self._row]:
            raise InputError(f"actions: there is no agent {listing(strangers)}")
        if len(actions) < len(self._row):
            raise InputError(f"actions: there is none for {listing(a for a in self._row if a not in actions)}")
        for agent, action in actions.items():
            if not _is_whole(action) or not 0 <= action < self._routes:
                raise InputError(f"actions: {agent} needs a whole number from 0 to {self._routes - 1}, not {action!r}")
        return np.array([actions[agent] for agent in self.possible_agents], np.int64)


def _is_whole(action: Any) -> bool:
    """Return whether an action is an integer. An array with no dimensions counts, as it does for `Discrete`."""
    return isinstance(action[()] if isinstance(action, np.ndarray) else action, int | np.integer)
