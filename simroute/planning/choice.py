"""The choice between the static and the dynamic planner."""

from simroute.errors import InputError
from simroute.model.scenario import Scenario
from simroute.model.settings import SETTINGS, Options
from simroute.notes import warn
from simroute.planning.planner import Planner

# The dynamic planner can honour these, if it is asked for by name. On their own they ask for the paper's model.
SOLVER_SETTINGS = ("gap", "max_iterations", "method")


def choose_model(scenario: Scenario, given: Options, *, calibrating: bool) -> str:
    """Return ``static`` or ``dynamic``. `given` are the command's options, which the scenario's settings include."""
    settings = scenario.settings
    only_static = {
        "max_routes": settings.max_routes is not None,
        "method alternate": settings.method == "alternate",
        "counted human flows": scenario.human_flows is not None,
    }
    obstacles = [name for name, present in only_static.items() if present]
    if not settings.humans_adapt:
        _check_humans(scenario, obstacles)
        return "dynamic"
    if not settings.model and scenario.world is not None and scenario.world.queues.reserves_part_of_a_road:
        if obstacles:
            raise InputError(
                f"{scenario.name}: only the dynamic planner knows of a reserved lane within an edge, and only the "
                f"static one has {obstacles[0]}. Make the lane an edge of its own"
            )
        return "dynamic"
    if obstacles and settings.model == "dynamic":
        remedy = ". Lift a scenario's limit with --max-routes all" * (obstacles[0] == "max_routes")
        raise InputError(f"model: only the static planner has {obstacles[0]}{remedy}")
    if settings.model:
        return str(settings.model)
    if not _suits_the_dynamic_planner(scenario, calibrating):
        return "static"
    if obstacles:
        warn(f"The static planner is used, since only it has {' and '.join(obstacles)}.")
        return "static"
    hints = [
        name
        for name in (*SOLVER_SETTINGS, *["curve"] * calibrating)
        if given.get(name) is not None or getattr(settings, name) != SETTINGS[name].default
    ]
    if hints:
        warn(f"The static planner is used, because of {' and '.join(hints)}. For the dynamic one, add --model dynamic.")
    return "static" if hints else "dynamic"


def _check_humans(scenario: Scenario, obstacles: list[str]) -> None:
    needs = f"humans: '{scenario.settings.humans}' needs"
    if scenario.world is None or scenario.world.from_table:
        raise InputError(
            f"{needs} a SUMO scenario. {scenario.name} is a link table, which brings no routes, and whose roads leave "
            "SUMO no choice of a trip's first link. For counted flows, use --human-counts"
        )
    if obstacles:
        raise InputError(f"{needs} the dynamic planner, and only the static one has {obstacles[0]}")
    if scenario.settings.model == "static":
        raise InputError(f"{needs} the dynamic planner. Leave out --model static and --observations")


def _suits_the_dynamic_planner(scenario: Scenario, calibrating: bool) -> bool:
    """Return whether the scenario has a dynamic fit, or is a SUMO scenario about to get its first calibration."""
    is_sumo = scenario.world is not None and not scenario.world.from_table
    return scenario.fitted.queues is not None or (calibrating and is_sumo and scenario.fitted.curves is None)


def planner_for(model: str) -> Planner:
    """Return a new planner. Only the one asked for is imported, since each has its kernels to load."""
    if model == "dynamic":
        from simroute.planning.dynamic.planner import DynamicPlanner

        return DynamicPlanner()
    from simroute.planning.static.planner import StaticPlanner

    return StaticPlanner()
