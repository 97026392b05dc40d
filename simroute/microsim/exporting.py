"""The export of a plan, as a folder that plain sumo or sumo-gui runs with no controller."""

from collections.abc import Sequence

from simroute.formats.csv_output import table_text
from simroute.microsim.drawn_routes import planned_routes
from simroute.microsim.run_files import export_files
from simroute.microsim.view import EDGE_DATA_FILE, VIEW_FILE, view_files
from simroute.model.observed.replication import Replication
from simroute.model.observed.road_times import Visits
from simroute.model.plan import Plan
from simroute.model.settings import Settings


def exported_files(plan: Plan, run: Replication | None, planned: Sequence[Visits]) -> dict[str, bytes]:
    """Return an export's files. In sumo-gui, the roads can be coloured by the `planned` times and by the `run`."""
    scenario, world, settings = plan.scenario, plan.world, plan.scenario.settings
    options = {"seed": str(settings.seed), "gui-settings-file": VIEW_FILE, "edgedata-files": EDGE_DATA_FILE}
    files = export_files(plan, options, cavs_draw=settings.dispatch != "quota", coloured=True)
    if world.from_table:
        edges = {"link": scenario.network.link_ids, "edges": [" ".join(edges) for edges in world.link_edges]}
        files["link_edges.csv"] = table_text(edges).encode()
    return files | view_files(plan, run, planned)


def assigned_files(plan: Plan) -> dict[str, bytes]:
    """Return the files of the user's scenario with a route for each vehicle, and no view settings or colours."""
    seed = plan.scenario.settings.seed
    is_stated = seed != Settings().seed or "seed" in plan.world.export_parts.options
    return export_files(plan, {"seed": str(seed)} if is_stated else {}, cavs_draw=False, coloured=False)


def routes_by_id(plan: Plan) -> dict[str, list[str]]:
    """Return, by vehicle id, the edges that `assigned_files` gives each vehicle."""
    seed = plan.scenario.settings.seed
    routes = planned_routes(plan, plan.population(seed), seed)
    return {plan.world.trips.ids[vehicle]: edges.split() for vehicle, edges in routes.items()}
