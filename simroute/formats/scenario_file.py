"""Scenario files: TOML, validated, with paths relative to the file. They hold data only and never run code."""
# pydantic copies each default, so a mutable one is safe.
# ruff: noqa: RUF012

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, get_args

import tomli_w
from pydantic import Field, ValidationError

from simroute.errors import InputError, suggest
from simroute.formats.link_table import LINK_COLUMNS
from simroute.formats.sections import Amount, DemandSection, NetworkSection, Positive, Section
from simroute.formats.text import read_text
from simroute.model.options.inputs import INPUTS
from simroute.model.settings import SETTINGS, Settings
from simroute.version import FORMAT_VERSION

NAMED_PLACES = ("builtin:", "data:")
# The keys that hold paths, beside those of the input options.
_PATH_KEYS = {"network": ("additional", "curves", "dynamic"), "demand": ("classes", "penetration")}


class FuelSection(Section):
    """The [fuel] or [sumo_fuel] section of a scenario file."""

    coefficients: list[float] | None = None
    grade_coefficient: float | None = None
    speed_cap_mph: Positive | None = None
    idle_g_per_s: Amount | None = None
    dollars_per_gallon: Amount | None = None
    grams_per_gallon: Positive | None = None


class ElectricSection(Section):
    """The [electric] section of a scenario file."""

    rolling_wh_per_m: Positive | None = None
    drag_wh_per_m: Amount | None = None
    climb_wh_per_m: Amount | None = None
    descent_wh_per_m: Amount | None = None
    idle_wh_per_s: Amount | None = None
    dollars_per_kwh: Amount | None = None


class FleetSection(Section):
    """One [[fleets]] entry of a scenario file."""

    name: str
    share: Positive = 1.0
    objective: str | None = None
    time_weight: Amount = 1.0
    fuel_weight: Amount = 1.0


class IncidentSection(Section):
    """One [[incidents]] entry of a scenario file."""

    edge: str
    begin: Amount
    end: Amount
    speed: Positive


class ScenarioFile(Section):
    """The content of a whole scenario file."""

    format_version: int = FORMAT_VERSION
    name: str | None = None
    description: str = ""
    credit: str = ""
    network: NetworkSection
    demand: DemandSection = DemandSection()
    fuel: FuelSection = FuelSection()
    sumo_fuel: FuelSection | None = None
    electric: ElectricSection | None = None
    fitted_cav_pce: Positive | None = None
    fitted_to: dict[str, str] = {}
    fleets: list[FleetSection] = []
    settings: dict[str, Any] = {}
    cav_type: dict[Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")], str | int | float] = {}
    incidents: list[IncidentSection] = []


def read_scenario_file(path: Path) -> dict[str, Any]:
    """Read and check a scenario file, and return its content with absolute paths."""
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        backslash = "\\" in str(error) or "hex" in str(error)
        raise InputError(f"{path}: {error}" + (". Write paths with / or in 'single quotes'" * backslash)) from None
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} is newer than this simroute reads. Upgrade simroute")
    content = _upgraded(validate(content, path)).model_dump(exclude_defaults=True)
    return with_paths(content, lambda name: str((path.parent / name.replace("\\", "/")).absolute()))


def _upgraded(scenario: ScenarioFile) -> ScenarioFile:
    """Convert a file of an earlier format version, so that no other code needs to know which version it had."""
    if scenario.format_version == 1 and scenario.network.curves and not scenario.fitted_cav_pce:
        return scenario.model_copy(update={"fitted_cav_pce": 1.0})  # its curves count every CAV as one car
    return scenario


def validate(content: Mapping[str, Any], source: object) -> ScenarioFile:
    """Check a scenario's content, naming the first wrong key."""
    try:
        scenario = ScenarioFile.model_validate(content)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])[1:]
        cause = fault["msg"][0].lower() + fault["msg"][1:]
        if fault["type"] == "extra_forbidden":
            cause = f"unknown key. {_hint_for_unknown_key(fault['loc'])}"
        raise InputError(f"{source}: {key}: {cause}") from None
    try:
        Settings().updated(**scenario.settings)
    except InputError as error:
        raise InputError(f"{source}: [settings] {error}") from None
    for name, records, known in (
        ("network.links", scenario.network.links, [*LINK_COLUMNS, "free_flow_time", *(f"a{i}" for i in range(33))]),
        ("demand.pairs", scenario.demand.pairs, ["origin", "destination", "flow", "penetration"]),
    ):
        for number, record in enumerate(records or [], start=1):
            for key in record.keys() - set(known):
                raise InputError(f"{source}: {name}[{number}].{key}: unknown key. {suggest(key, known)}")
    return scenario


def _hint_for_unknown_key(location: tuple[int | str, ...]) -> str:
    key, section = str(location[-1]), ScenarioFile
    if key in SETTINGS:
        return "It belongs under [settings]."
    if len(location) > 1:
        kind: Any = ScenarioFile.model_fields[str(location[0])].annotation
        section = next(iter(get_args(kind)), kind)
    return suggest(key, section.model_fields)


def with_paths(content: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Return the content with `change` applied to every path but those of built-in and public data."""

    def changed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: changed(member) for key, member in value.items()}
        if isinstance(value, list):
            return [changed(member) if isinstance(member, str) else member for member in value]
        return value if value.startswith(NAMED_PLACES) else change(value)

    result = dict(content)
    for section, others in _PATH_KEYS.items():
        keys = {*others, *(option.key or name for name, option in INPUTS.items() if option.is_path)}
        if section in content:
            result[section] = {k: changed(v) if k in keys else v for k, v in content[section].items()}
    return result


def relative_path(path: str, folder: Path) -> str:
    """Return a path relative to `folder`, or as it is if it is on another drive."""
    try:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return Path(path).as_posix()


def with_relative_paths(content: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the content with its paths relative to `folder`."""
    return with_paths(content, lambda path: relative_path(path, folder))


def scenario_text(content: Mapping[str, Any], folder: Path) -> str:
    """Format the content as a TOML scenario file to be saved in `folder`."""
    return tomli_w.dumps({"format_version": FORMAT_VERSION, **with_relative_paths(content, folder)})
