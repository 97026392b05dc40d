"""Learning to route: a PettingZoo environment, in which a step is a day. It needs the extra ``rl``.

It may import any package but `cli`.
"""

import importlib.util
from typing import TYPE_CHECKING, Unpack

from simroute.errors import SimrouteError
from simroute.model.settings import Options

if TYPE_CHECKING:
    from simroute.model.options.inputs import PathLike
    from simroute.model.scenario import Scenario
    from simroute.rl.environment import RoutingEnv

__all__ = ["parallel_env"]


def parallel_env(
    scenario: "Scenario | PathLike",
    *,
    routes: int = 3,
    engine: str = "model",
    reward: str = "own",
    days: int = 100,
    **settings: Unpack[Options],
) -> "RoutingEnv":
    """Create a PettingZoo environment in which each CAV is an agent, and picks its route day after day.

    Parameters
    ----------
    scenario
        Anything that `simulate` takes. The model is only as good as the scenario's calibration.
    routes
        How many routes each agent chooses from.
    engine
        What drives a day: the queue ``model``, or ``sumo``.
    reward
        Minus the seconds of the agent's ``own`` trip, or minus the mean of its ``fleet`` or of ``everyone``.
    days
        The length of an episode.
    settings
        As in `simulate`, with one ``penetration``. The ``seed`` draws the travellers. It is 0 unless given, so that
        `simulate`, which counts from 1, judges on others.

    Returns
    -------
    RoutingEnv
        A parallel environment in which one step drives one day.

    Examples
    --------
    ```python
    env = parallel_env("braess-roads", penetration=0.5, days=10)
    observations, infos = env.reset(seed=0)
    while env.agents:
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        observations, rewards, terminations, truncations, infos = env.step(actions)
    ```
    """
    # A learned policy is unpickled beside SUMO, perhaps on a cluster, so importing this package must need no extra.
    if missing := [name for name in ("pettingzoo", "gymnasium") if importlib.util.find_spec(name) is None]:
        raise SimrouteError(f'simroute.rl needs {" and ".join(missing)}. Run: pip install "simroute[rl]"')
    from simroute.rl.commute import commute_of
    from simroute.rl.environment import RoutingEnv, check_arguments

    check_arguments(routes, engine, reward, days)
    return RoutingEnv(commute_of(scenario, routes, settings), engine, reward, days)
