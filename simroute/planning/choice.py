"""Which planner a command uses."""

from simroute.errors import InputError
from simroute.model.scenario import Scenario
from simroute.model.settings import SETTINGS, Options
from simroute.notes import warn
from simroute.planning.planner import Planner

# The dynamic planner can honour these, if it is asked for by name. On their own they ask for the paper's model.
SOLVER_SETTINGS = ("gap", "max_iterations", "method")


def choose_model(scenario: Scenario, given: Options, *, calibrating: bool) -> str:
    """``static`` or ``dynamic``. `given` are the command's own options, which the scenario's settings include."""
    settings = scenario.settings
    only_static = {
        "max_routes": settings.max_routes is not None,
        "method alternate": settings.method == "alternate",
        "counted human flows": scenario.human_flows is not None,
    }
    obstacles = [name for name, present in only_static.items() if present]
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


def _suits_the_dynamic_planner(scenario: Scenario, calibrating: bool) -> bool:
    """It was calibrated for that planner, or it is SUMO's and is about to be calibrated for the first time."""
    is_sumo = scenario.world is not None and not scenario.world.from_table
    return scenario.fitted.queues is not None or (calibrating and is_sumo and scenario.fitted.curves is None)


def planner_for(model: str) -> Planner:
    """A new planner. Only the one asked for is imported, since each has its kernels to load."""
    if model == "dynamic":
        from simroute.planning.dynamic.planner import DynamicPlanner

        return DynamicPlanner()
    from simroute.planning.static.planner import StaticPlanner

    return StaticPlanner()
