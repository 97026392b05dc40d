"""What a scenario was like when it was calibrated, and what becomes of its fit once that has changed."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from xml.etree import ElementTree

from simroute.model.electric import ElectricModel
from simroute.model.observed.fitted import Fitted
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import NETWORK_FILE
from simroute.notes import warn

# The parts of the record that the roads' fit rests on, as the user is told of them.
_ROADS = {"network": "network", "signals": "signals", "types": "vehicle types", "step_length": "step length"}
_PART_OF_ELEMENT = {
    **dict.fromkeys(("rerouter", "variableSpeedSign"), "network"),
    **dict.fromkeys(("tlLogic", "WAUT", "wautJunction"), "signals"),
    "vType": "types",
}
_PART_OF_OPTION = {
    "network": re.compile(r"no-internal-links|lateral-resolution"),
    "signals": re.compile(r"tls\..*"),
    "types": re.compile(r"default\.(?!depart).*|carfollow\.model"),
}
# They say how a type looks, and how many there are of it.
_NOT_DRIVING = frozenset({"color", "guiShape", "osgFile", "probability", "scale"})


def record_of(scenario: Scenario) -> dict[str, str]:
    """Hash each part of a scenario that a fit depends on. The demand is not one: a fit should serve others too."""
    world, network = scenario.world, scenario.stated_network
    record = {"cav_type": _digest(map(repr, sorted(scenario.cav_attributes.items())))}
    if world is None or world.from_table:
        columns = network.curves.free_s, network.curves.capacity, network.length_m, network.grade_percent
        ends = (network.node_ids[node] for node in (*network.tail, *network.head))
        numbers = (f"{value + 0.0:.6g}" for column in columns for value in column.tolist())
        return record | {"network": _digest([*network.link_ids, *ends, *numbers])}
    parts = _parts_of((world.files[NETWORK_FILE], *world.definitions))
    for part, pattern in _PART_OF_OPTION.items():
        options = sorted(f"{name}={value}" for name, value in world.options.items() if pattern.fullmatch(name))
        record[part] = _digest([parts[part], *options])
    return record | {"step_length": f"{float(world.options.get('step-length', 1)):g}"}


def with_record(scenario: Scenario, fitted: Fitted, *, simulated: bool = True) -> Scenario:
    """Return the scenario with a new fit, and the record of what it was fitted to.

    Unless the times were `simulated`, only the network and signals count: real roads owe nothing to SUMO's types.
    """
    record = {part: value for part, value in record_of(scenario).items() if simulated or part in ("network", "signals")}
    return scenario.replace(fitted=replace(fitted, record=record))


def changes_to_roads(scenario: Scenario, record: Mapping[str, str] | None) -> list[str]:
    """Name the parts that differ from the record. Files of earlier format versions have none, and are trusted."""
    now = record_of(scenario) if record else {}
    return [name for part, name in _ROADS.items() if record and part in record and record[part] != now.get(part)]


def without_fit(scenario: Scenario, changes: list[str], *, dynamic: bool) -> Scenario:
    """Warn of the `changes`, and drop the fitted times and plans. A `dynamic` fit's planner stays selected."""
    warn(
        f"The scenario's {' and '.join(changes)} changed after it was calibrated. Its fitted times and plans are set "
        "aside, and it is planned again as if uncalibrated. Calibrate it again."
    )
    fitted = Fitted(fuel=scenario.fitted.fuel, electric=scenario.fitted.electric)
    if _ROADS["types"] in changes:  # of their energy only the price holds, which is the user's
        fitted = Fitted(electric=fitted.electric and ElectricModel(dollars_per_kwh=fitted.electric.dollars_per_kwh))
    settings = scenario.settings
    if dynamic and settings.model is None:
        settings = settings.updated(model="dynamic")
    return scenario.replace(fitted=fitted, settings=settings)


def up_to_date(scenario: Scenario) -> Scenario:
    """Return the scenario with only as much of its fit as still holds, and warn of the rest."""
    fitted = scenario.fitted
    if changes := changes_to_roads(scenario, fitted.record):
        return without_fit(scenario, changes, dynamic=fitted.queues is not None)
    if not fitted.record or fitted.record.get("cav_type") in (None, record_of(scenario)["cav_type"]):
        return scenario
    warn(
        f"The CAVs' type changed after the scenario was calibrated, and SUMO's step is {scenario.step_s:g} s with it. "
        "It is planned again, with times that were fitted to the earlier type and its step. Calibrate it again."
    )
    queues = fitted.queues
    if queues is not None:  # a kept plan that is of no known problem serves only as a start
        queues = replace(queues, anchors=tuple(replace(anchor, problem="") for anchor in queues.anchors))
    return scenario.replace(fitted=replace(fitted, queues=queues, cav_pce=None))


@lru_cache(maxsize=1)
def _parts_of(files: tuple[bytes, ...]) -> dict[str, str]:
    """Hash the network, signals and types in these files, of which the first is the network.

    Neither comments nor the order of attributes or of types count.
    """
    network, *additional = map(ElementTree.fromstring, files)
    parts: dict[str, list[str]] = {part: [] for part in _PART_OF_OPTION}
    for element in network:
        parts[_PART_OF_ELEMENT.get(element.tag, "network")].append(_described(element))
    for element in (member for root in additional for member in root.iter() if member.tag in _PART_OF_ELEMENT):
        parts[_PART_OF_ELEMENT[element.tag]].append(_described(element))
    parts["types"].sort()
    return {part: _digest(texts) for part, texts in parts.items()}


def _described(element: ElementTree.Element) -> str:
    ignored = _NOT_DRIVING if element.tag == "vType" else ()
    attributes = sorted(item for item in element.items() if item[0] not in ignored)
    return f"{element.tag}{attributes}[{''.join(map(_described, element))}]"


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]
