"""The files that each command leaves in its folder."""

import io
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import asdict, fields
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from simroute.evidence.prediction_error import never_observed
from simroute.evidence.road_figures import class_vehicles
from simroute.formats.csv_output import row_lines, table_text
from simroute.formats.link_values import curves_text
from simroute.formats.queue_fit_file import queue_fit_text
from simroute.formats.scenario_file import scenario_text
from simroute.model.basics.arrays import ratio
from simroute.model.classes import Fleet
from simroute.model.fuel import FuelModel
from simroute.model.observed.replication import Replication
from simroute.model.scenario import Scenario
from simroute.model.settings import SETTINGS
from simroute.notes import warn
from simroute.planning.choice import SOLVER_SETTINGS
from simroute.report.change_tables import GROUPS, TRIPS
from simroute.report.count_tables import COUNTS, FITTED_SCENARIO, FITTED_TABLE, MATRIX
from simroute.report.plan_tables import Columns, links_table, route_blocks, schedule_blocks
from simroute.report.recruitment import PENETRATION, RECRUITED, RecruitmentTables
from simroute.report.report_data import REPORT_DATA, data_file, report_data
from simroute.report.road_tables import LINKS, LINKS_MAP, csv_text, measured_columns, road_files
from simroute.report.study_tables import StudyTables
from simroute.runs.run_folder import SUMMARY, Files

CURVES, DYNAMIC, CALIBRATED = "curves.csv", "dynamic.json", "calibrated.toml"
_SOLUTION = (LINKS, "routes.csv", "schedule.csv", LINKS_MAP)
_AUDIT = ("regret.csv", "accounts.csv", LINKS, LINKS_MAP, REPORT_DATA, SUMMARY)
_CHANGES = (TRIPS, GROUPS, LINKS, LINKS_MAP)
_STATIC = ("sweep.csv", "convergence.csv", REPORT_DATA, SUMMARY)
_VALIDATION = ("validation.csv", "effects.csv", "accounts.csv")
_CALIBRATION = ("calibration.csv", "calibration_links.csv", CURVES, DYNAMIC, CALIBRATED)
FILES = {
    "solve": (*_SOLUTION, *_STATIC),
    "export": (*_SOLUTION, *_STATIC),
    "sweep": _STATIC,
    "recruit": (*_SOLUTION, PENETRATION, "savings.csv", RECRUITED, CURVES, *_STATIC),
    "simulate": (*_SOLUTION, *_VALIDATION, "vehicles.csv", *_STATIC),
    "audit": _AUDIT,
    "assign": (*_AUDIT, "rounds.csv", CURVES, DYNAMIC, CALIBRATED),
    "fit-demand": (*_AUDIT, "rounds.csv", COUNTS, MATRIX),
    "compare": (*_CHANGES, "seeds.csv", REPORT_DATA, SUMMARY),
    "calibrate": (*_CALIBRATION, *_STATIC),
    "run": (*_CALIBRATION, *_VALIDATION, "baselines.csv", "coordination.csv", *_CHANGES, *_STATIC),
}


def _csv_in_blocks(blocks: Iterable[Columns]) -> bytes:
    content = io.BytesIO()
    for block in blocks:
        columns = {name: column.tolist() for name, column in block.items()}
        content.write((row_lines(columns) if content.tell() else table_text(columns)).encode())
    return content.getvalue()


def output_files(study: StudyTables, folder: Path) -> Files:
    """Return the contents of a command's files by name, apart from the summary and the report."""
    if study.command != "solve":
        return _study_files(study, folder)
    # The price of anarchy takes another solve, whose kernels leave the interpreter free to write the tables.
    _ = study.comparisons  # both need the selfish plan
    with ThreadPoolExecutor(1) as helper:
        files = helper.submit(copy_context().run, _study_files, study, folder)
        _ = study.price_of_anarchy
    return files.result()


def _study_files(study: StudyTables, folder: Path) -> Files:
    wanted, scenario, files = FILES[study.command], study.scenario, dict[str, str | bytes]()
    if "routes.csv" in wanted and len(study.plans) == 1:
        links = links_table(study.plans[0])
        if study.runs:
            links = _as_measured(links, study.runs)
        files |= road_files(scenario, links) | {"routes.csv": _csv_in_blocks(route_blocks(study.plans[0]))}
        if study.plans[0].timed:
            files["schedule.csv"] = _csv_in_blocks(schedule_blocks(study.plans[0]))
    tables = ["sweep", "convergence"] + ["coordination"] * bool(study.tested.uncoordinated)
    tables += ["validation", "effects", "accounts", "vehicles", "baselines"] * bool(study.runs)
    files |= {f"{name}.csv": csv_text(getattr(study, name)) for name in tables if f"{name}.csv" in wanted}
    if study.calibrated is not None:
        is_unseen = never_observed(scenario.network, study.calibrated.observations)
        unseen = pd.DataFrame({"link": list(compress(scenario.network.link_ids, is_unseen)), "observed": False})
        links = pd.concat([study.calibration_links.assign(observed=True), unseen])
        files |= {"calibration.csv": csv_text(study.calibration), "calibration_links.csv": csv_text(links)}
        files |= calibrated_files(scenario, folder)
    data = report_data(study)
    if study.changes is not None:
        files, data = files | study.changes.files(), data | {"changes": study.changes.map}
    if isinstance(study, RecruitmentTables):
        files, data = files | _recruitment_files(study, folder), data | {"recruitment": study.drawn}
    return files | data_file(data)


def _as_measured(planned: pd.DataFrame, runs: Sequence[Replication]) -> pd.DataFrame:
    """Put SUMO's flows and times in the place of the model's, which stay under names that say so."""
    plan, measured = runs[0].plan, measured_columns(runs)
    columns = {f"flow_{name}": class_vehicles(runs, name) / plan.world.hours for name in plan.link_flows}
    columns |= {"fuel_g": plan.link_fuel_g(plan.scenario.fuel, measured["time_s"].to_numpy())}
    table = planned.assign(**measured.to_dict("series"), **columns).rename(
        columns={"flow_in_cars": "predicted_flow_in_cars"}
    )
    return table.assign(predicted_flow=planned["flow"], predicted_time_s=planned["time_s"])


def fitted_table_files(fitted: Scenario, given: Scenario, folder: Path) -> dict[str, str]:
    """Return a link table's fitted matrix as CSV, and a scenario file that has it in place of the `given` demand."""
    demand = fitted.demand
    ends = {end: [demand.zone_names[node] for node in getattr(demand, end)] for end in ("origin", "destination")}
    table = pd.DataFrame(ends).assign(flow=demand.flow)
    section: dict[str, Any] = {"file": [str(folder.absolute() / FITTED_TABLE)]}
    if demand.class_pce:
        section["pce"] = demand.class_pce
    if demand.cav_share is not None:
        table["penetration"] = demand.cav_share
    if period := _source(given)["demand"].get("period", "").partition(",")[0]:  # it may choose the links' columns too
        table["period"] = section["period"] = period
    files = {FITTED_TABLE: csv_text(table)}
    if demand.fleet_split is not None:
        warn(f"{FITTED_SCENARIO} is not written, since it cannot hold the fleets' own tables. Scale them by {MATRIX}.")
        return files
    return files | _with_other_demand(FITTED_SCENARIO, fitted, given, section, folder)


def calibrated_files(scenario: Scenario, folder: Path) -> dict[str, str]:
    """Return the contents of calibrated.toml and of the files that it points to."""
    queues = scenario.fitted.queues
    files = {} if queues is None else {DYNAMIC: queue_fit_text(queues, scenario.network)}
    files[CURVES] = curves_text(scenario.network)
    return files | ({CALIBRATED: _scenario_text(scenario, folder)} if _fits_a_file(scenario, CALIBRATED) else {})


def _recruitment_files(study: RecruitmentTables, folder: Path) -> dict[str, str]:
    """Return the tables of recruits, and a scenario file that has them as its CAVs."""
    scenario, files = study.scenario, {PENETRATION: csv_text(study.pairs), "savings.csv": csv_text(study.savings)}
    section = _source(scenario)["demand"] | {"penetration": str(folder.absolute() / PENETRATION)}
    return files | _with_other_demand(RECRUITED, scenario, scenario, section, folder)


def _with_other_demand(
    name: str, scenario: Scenario, given: Scenario, section: dict[str, Any], folder: Path
) -> dict[str, str]:
    """Return a scenario file with the `given` network and this `section` as its demand, and any curves it needs."""
    if not _fits_a_file(given, name):
        return {}
    with_curves = given.source is None or given.stated_curves is not None
    written = scenario.replace(source={**_source(given), "demand": section})
    files = {name: _scenario_text(written, folder, with_curves=with_curves)}
    return files | ({CURVES: curves_text(scenario.network)} if with_curves else {})


def _fits_a_file(scenario: Scenario, name: str) -> bool:
    """Whether a scenario file would load as this very scenario. One that was made in Python may hold more."""
    network, demand, source = scenario.network, scenario.demand, scenario.source
    has_classes = demand.fleet_split is not None or demand.pce is not None or bool(demand.class_pce)
    is_plain = not (network.kind.any() or has_classes) and network.passable.all()
    has_counts = scenario.human_flows is None or (source and source["demand"].get("human_counts"))
    if not (fits := bool((source or is_plain) and has_counts)):
        warn(f"{name} is not written, since it cannot hold what was changed in Python. Use the result's scenario.")
    return fits


def _fuel_section(fuel: FuelModel) -> dict[str, Any]:
    if fuel.grams_per_mile is not None:
        warn("A fuel model written in Python cannot be saved in calibrated.toml. Pass it again after loading.")
    return {field.name: getattr(fuel, field.name) for field in fields(fuel) if field.name != "grams_per_mile"}


def _scenario_text(scenario: Scenario, folder: Path, *, with_curves: bool = True) -> str:
    source = _source(scenario)
    settings = {k: v for k, v in asdict(scenario.settings).items() if SETTINGS[k].saved and v != SETTINGS[k].default}
    if scenario.world is not None and scenario.world.mesoscopic:
        settings["meso"] = scenario.settings.meso  # or the configuration would decide
    fleets = [{key: value for key, value in asdict(fleet).items() if value is not None} for fleet in scenario.fleets]
    fitted = {"curves": str(folder.absolute() / CURVES)} if with_curves else {}
    if scenario.fitted.queues is not None:
        fitted["dynamic"] = str(folder.absolute() / DYNAMIC)
        settings = {name: value for name, value in settings.items() if name not in SOLVER_SETTINGS}
    content = {
        "name": scenario.name,
        "description": scenario.description,
        "credit": scenario.credit,
        "network": {key: value for key, value in source["network"].items() if key != "dynamic"} | fitted,
        "demand": source["demand"],
        "fuel": scenario.fuel != FuelModel() and _fuel_section(scenario.fuel),
        "sumo_fuel": scenario.sumo_fuel and _fuel_section(scenario.sumo_fuel),
        "electric": scenario.fitted.electric and asdict(scenario.electric),
        "fitted_cav_pce": scenario.fitted.cav_pce,
        "fitted_to": dict(scenario.fitted.record or {}),
        "fleets": scenario.fleets != (Fleet(),) and fleets,
        "settings": settings,
        "cav_type": dict(scenario.cav_type),
        "incidents": [asdict(incident) for incident in scenario.incidents],
    }
    return scenario_text({key: value for key, value in content.items() if value}, folder)


def _source(scenario: Scenario) -> Mapping[str, Any]:
    """Return a scenario's files, or its links and pairs if it was built in Python. curves.csv has the exact curves."""
    if scenario.source:
        return scenario.source
    network, demand, curves = scenario.network, scenario.demand, scenario.uncalibrated_curves
    links = {
        "link": network.link_ids,
        "from": [network.node_ids[node] for node in network.tail],
        "to": [network.node_ids[node] for node in network.head],
        "time": curves.free_s,
        "capacity": curves.capacity,
        "b": ratio(curves.time(curves.capacity) - curves.free_s, curves.free_s),
        "power": curves.bpr_power,
        "length": network.length_m,
        "grade": network.grade_percent,
        "toll": network.surcharge_s,
    } | ({"cav_only": 1 - network.allowed[0]} if network.first_cav_mode else {})
    pairs: dict[str, Any] = {
        end: [network.node_ids[n] for n in getattr(demand, end)] for end in ("origin", "destination")
    }
    pairs |= {"flow": demand.flow} | ({} if demand.cav_share is None else {"penetration": demand.cav_share})
    units = {"time_unit": "s", "length_unit": "m", "toll_weight": 1.0}
    return {
        "network": units | {"links": pd.DataFrame(links).to_dict("records")},
        "demand": {"pairs": pd.DataFrame(pairs).to_dict("records")},
    }
