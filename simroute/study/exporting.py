"""A folder that plain sumo or sumo-gui runs, with no controller."""

from simroute.formats.table import table_text
from simroute.microsim.plan import draw_vehicles, route_choices
from simroute.microsim.run_files import loaded_routes, run_files
from simroute.microsim.view import EDGE_DATA_FILE, VIEW_FILE
from simroute.model.arrays import Floats
from simroute.study.statics import Static
from simroute.study.trials import view_files, world_of


def exported_files(static: Static, measured_s: Floats | None) -> dict[str, bytes]:
    """The CAVs draw their routes from distributions. `measured_s` are link times from a run, if there was one."""
    scenario, world, seed = static.scenario, world_of(static), static.scenario.settings.seed
    draw = draw_vehicles(scenario, world, static.penetration, seed)
    choices = route_choices(world, static.equilibrium.routes)
    routes = loaded_routes(scenario, world, draw, choices, seed)
    options = {"gui-settings-file": VIEW_FILE, "edgedata-files": EDGE_DATA_FILE}
    files = run_files(scenario, world, draw, routes, seed=seed, options=options, distributions=choices)
    if world.entry_edges is not None:
        edges = {"link": scenario.network.link_ids, "edges": [" ".join(edges) for edges in world.link_edges]}
        files["link_edges.csv"] = table_text(edges).encode()
    return files | view_files(static, measured_s)
