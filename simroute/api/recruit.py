"""The recruit command and its result."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from simroute.api.command import as_command, as_scenario, starting
from simroute.api.results import Solution, axes_or_new
from simroute.errors import InputError
from simroute.model.options.inputs import PathLike
from simroute.model.scenario import Scenario
from simroute.model.settings import SETTINGS, Options
from simroute.notes import Progress, no_progress, warn
from simroute.planning.static.planner import StaticPlanner
from simroute.planning.static.recruiting import find_recruits
from simroute.report import figures
from simroute.report.recruitment import RecruitmentTables, recruitment_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The settings that recruit cannot follow, each with the reason.
_DECIDED = {
    "penetration": "it finds the share itself",
    "strategy": "the recruits follow the system optimum",
    "max_detour": "the system optimum may need any detour",
    "max_routes": "the system optimum is over all routes",
    "method": "it needs the accuracy of the gradient method",
}


class Recruitment(Solution):
    """The result of `recruit`: the CAVs chosen by pair, and the equilibrium with them.

    `scenario` has their shares, and can be simulated.

    Examples
    --------
    >>> recruits = recruit("braess", budget=0.5)
    >>> round(recruits.penetration, 6), round(recruits.least_share, 6)
    (0.5, 0.875)
    """

    _study: RecruitmentTables

    @property
    def least_share(self) -> float:
        """The smallest share of all trips with which the system optimum is reached."""
        return self._study.recruits.least_share

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each pair's share of CAVs and their veh/h, as in penetration.csv."""
        return self._study.pairs

    @cached_property
    def savings(self) -> pd.DataFrame:
        """The saving by share, for chosen and for evenly spread CAVs, as in savings.csv."""
        return self._study.savings

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "savings") -> "Axes":
        """Plot the savings, the recruits or the network's load.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        quantity
            The ``savings`` by share, the recruits' ``origins`` or ``destinations``, or the network's ``load``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        ```python
        simroute.recruit("braess").plot(quantity="savings").figure.savefig("savings.png")
        ```
        """
        panels = recruitment_panels(self._study.drawn)
        figures.require(quantity, (*panels, "load"))
        return super().plot(ax) if quantity == "load" else panels[quantity](axes_or_new(ax))


@as_command
def recruit(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Recruitment:
    """Find the fewest vehicles that must follow the fleet to reach the system optimum, and on which pairs.

    With a ``budget`` below that share, choose the pairs that save the most, by a heuristic.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load` takes.
    out
        A folder to write the results to.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    Recruitment
        Each pair's share of CAVs, and the equilibrium with them.

    Examples
    --------
    >>> round(recruit("braess").least_share, 6)
    0.875
    """
    static = as_scenario(scenario).with_settings(model="static")
    with starting("recruit", static, out, progress, settings) as command:
        planner = StaticPlanner()
        found = find_recruits(planner, _for_everyone(command.scenario), progress)
        tables = RecruitmentTables(
            "recruit", found.plan.scenario, planner, [found.plan], warnings=command.warnings, recruits=found
        )
        result = Recruitment(tables)
        if command.folder is not None:
            result.write(command.folder.path)
        return result


def _for_everyone(scenario: Scenario) -> Scenario:
    """Give the fleets the social objective. A setting of the scenario's that conflicts is set aside."""
    if scenario.human_flows is not None:
        raise InputError(f"{scenario.name}: recruit needs the humans' pairs, and counts give only their link flows")
    has_lanes = scenario.world is not None and scenario.world.queues.reserves_part_of_a_road
    if scenario.cav_pce != 1 or scenario.demand.class_pce or scenario.network.first_cav_mode or has_lanes:
        raise InputError(f"{scenario.name}: recruit needs CAVs that take the road space and the roads of the humans")
    if scenario.demand.pce is not None:
        raise InputError(f"{scenario.name}: recruit needs vehicles of one size, and this demand has lorries or buses")
    for name, reason in _DECIDED.items():
        if getattr(scenario.settings, name) != SETTINGS[name].default:
            warn(f"recruit sets the scenario's {name} aside, since {reason}.")
    static = scenario.replace(
        settings=scenario.settings.without(*_DECIDED), fitted=replace(scenario.fitted, queues=None)
    )
    return static.with_settings(objective="social")
