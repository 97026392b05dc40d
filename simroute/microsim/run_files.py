"""The files of one SUMO run or export: the user's scenario, with its routes and what it takes to measure them."""

import re
from collections.abc import Collection, Mapping
from pathlib import PurePath

import numpy as np

from simroute.formats.sumo_demand import demand_until
from simroute.formats.sumo_signals import recording_events
from simroute.formats.xml_file import document, tag
from simroute.microsim.cav_types import CavTypes
from simroute.microsim.drawn_routes import VehicleRoutes, planned_routes
from simroute.microsim.incidents import incident_signs
from simroute.microsim.pairing import paired_draws
from simroute.microsim.route_file import RouteFile
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import NETWORK_FILE, SumoScenario
from simroute.model.vehicles.population import Population

CONFIGURATION_FILE = "scenario.sumocfg"
ROUTE_FILE = "routes.rou.xml"
# What a plan is weighed against: the user's routes, or SUMO's where the files give none; and its rerouting device.
OTHER_ROUTINGS = ("given", "rerouting")
# As often as a navigation app might.
REROUTING_PERIOD_S = 60
_SEEDS = 2**31
# No type or vehicle may switch off the devices that measure it.
_MEASURING_DEVICE = re.compile(
    rb'<param [^>]*key="(has\.(tripinfo|vehroute|emissions)\.device'
    rb'|device\.(tripinfo|vehroute|emissions)\.prob\w*)"[^>]*/>'
)
# SUMO draws a number for each device that has a probability. These make the same draws, and change nothing.
_EQUIPPING = {
    "device.tripinfo.probability": "1",
    "device.vehroute.probability": "1",
    "device.emissions.probability": "0",
}
# An output that is written beside simroute's own results must not take the name of one.
_RESULT_SUFFIXES = (".csv", ".json", ".html", ".toml")


def unplanned_vehicles(scenario: Scenario, population: Population, routing: str | None = None) -> set[int]:
    """Return the vehicles whose routes are the scenario's own, or SUMO's."""
    if routing is not None:
        return set(range(len(population.depart_s)))
    return set() if scenario.settings.humans_adapt else set(np.flatnonzero(population.vehicle_class == 0).tolist())


def run_files(
    scenario: Scenario,
    world: SumoScenario,
    population: Population,
    routes: Mapping[int, str],
    *,
    seed: int,
    options: Mapping[str, str],
    unplanned: Collection[int] = (),
    routing: str | None = None,
    coloured: bool = False,
) -> dict[str, bytes]:
    """Return every file that SUMO reads in a measured run. If no route changes, the user's demand stays as written."""
    types, own, stated = CavTypes(scenario, world), world.own_files, world.export_parts.options
    rerouting = (routing or scenario.settings.humans) == "rerouting"
    equipping = {name: value for name, value in _EQUIPPING.items() if name in stated}
    settings = {"seed": str(seed % _SEEDS), **options, **equipping}
    if own and own.seed in (None, seed) and len(unplanned) == len(routes) and not (rerouting or coloured):
        files, settings = dict(own.files), settings | dict(own.options)
    else:
        drawn = paired_draws(types, population, routes, seed)
        route_file = RouteFile(world, population, routes, unplanned, rerouting, coloured, drawn=drawn)
        files = {**types.in_filters(), ROUTE_FILE: route_file.content(types.definitions())}
        settings |= _written_routes(world, unplanned, rerouting)
    if responsive := sorted({name for _, name, _ in world.queues.responsive}):
        files["signals.add.xml"] = document("additional", recording_events(responsive))
    files = _with_configuration(scenario, world, files, settings)
    return {name: _MEASURING_DEVICE.sub(b"", text) if _may_have_demand(name) else text for name, text in files.items()}


def export_files(plan: Plan, options: Mapping[str, str], *, cavs_draw: bool, coloured: bool) -> dict[str, bytes]:
    """Return the user's scenario with a plan's routes, for plain SUMO. If `cavs_draw`, SUMO draws the CAVs' routes.

    All that is random about a vehicle is left to SUMO, so that another --seed draws it anew.
    """
    scenario, world, seed = plan.scenario, plan.world, plan.scenario.settings.seed
    population = plan.population(seed)
    routes = planned_routes(plan, population, seed)
    choices = VehicleRoutes(world, population, plan.schedules) if cavs_draw else None
    types, parts, rerouting = CavTypes(scenario, world), world.export_parts, scenario.settings.humans == "rerouting"
    unplanned = unplanned_vehicles(scenario, population)
    route_file = RouteFile(world, population, routes, unplanned, rerouting, coloured, choices=choices)
    files = {**parts.files, **types.in_filters(), ROUTE_FILE: route_file.content(types.definitions())}
    settings = {**parts.options, **_written_routes(world, unplanned, rerouting), **options}
    files = _with_configuration(scenario, world, files, settings)
    names = {
        staged.encode(): own.encode()
        for staged, own in parts.output_names.items()
        if own not in files and PurePath(own).suffix not in _RESULT_SUFFIXES
    }
    staged_name = re.compile(rb'(?<=[",])output\d+-[\w.-]*(?=[",])')
    return {name: staged_name.sub(lambda found: names.get(found[0], found[0]), text) for name, text in files.items()}


def _written_routes(world: SumoScenario, unplanned: Collection[int], rerouting: bool) -> dict[str, str]:
    """Return the SUMO options that a `RouteFile` needs."""
    options = {"route-files": ROUTE_FILE}
    if rerouting:
        options["device.rerouting.period"] = world.options.get("device.rerouting.period", str(REROUTING_PERIOD_S))
    if named := world.options.get("device.rerouting.explicit"):
        planned = {name for vehicle, name in enumerate(world.trips.ids) if vehicle not in unplanned}
        options["device.rerouting.explicit"] = ",".join(n for n in re.split(r"[,\s]+", named) if n not in planned)
    return options


def _with_configuration(
    scenario: Scenario, world: SumoScenario, files: Mapping[str, bytes], options: Mapping[str, str]
) -> dict[str, bytes]:
    """Return these files on top of the scenario's own, with a configuration that has these options."""
    files = {**world.files, **files}
    if signs := incident_signs(scenario, world):
        files["incidents.add.xml"] = document("additional", signs)
    settings = {"net-file": NETWORK_FILE, "route-files": "", "additional-files": ",".join(world.additional)}
    if world.begin_s:
        settings["begin"] = str(world.begin_s)
    if world.end_s is not None and scenario.settings.drain:
        run = world.begin_s, world.end_s
        files |= {name: demand_until(content, run) for name, content in files.items() if _may_have_demand(name)}
    elif world.end_s is not None:
        settings["end"] = str(world.end_s)
    if scenario.step_s != 1:
        settings["step-length"] = f"{scenario.step_s:g}"
    if scenario.settings.meso:
        settings |= _meso_options(scenario, world)
    settings |= {**world.options, **options}
    added = sorted(files.keys() & {"incidents.add.xml", "signals.add.xml"})
    settings["additional-files"] = ",".join(filter(None, [settings["additional-files"], *added]))
    written = [tag(name, {"value": value}) for name, value in settings.items() if value]
    return files | {CONFIGURATION_FILE: document("configuration", written)}


def _may_have_demand(name: str) -> bool:
    return name.endswith((".rou.xml", ".add.xml")) and not name.startswith(("input", "window-"))


def _meso_options(scenario: Scenario, world: SumoScenario) -> dict[str, str]:
    """Return the options for SUMO's mesoscopic model. Its bias against the microscopic one is in docs/validation.md."""
    if world.mesoscopic:
        return {"mesosim": "true"}
    options = {"mesosim": "true", "meso-overtaking": "true"}
    if not world.from_table:
        # Not meso-lane-queue: SUMO 1.28 crashes with it on signalised networks.
        return options | {"meso-junction-control": "true"}
    # A run's cost is in the segments passed, and ten to a typical link resolve its queue.
    return options | {"meso-edgelength": f"{np.clip(np.median(scenario.network.length_m) / 10, 100, 2000):.0f}"}
