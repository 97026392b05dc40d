"""A run folder, read back."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from simroute.errors import InputError
from simroute.evidence.effects import NO_EQUILIBRIUM, OUTDATED, SAVES, UNITS
from simroute.formats.text import read_text
from simroute.report.report_data import REPORT_DATA
from simroute.runs.run_folder import SUMMARY
from simroute.version import FORMAT_VERSION

_REBUILT = (
    "These results are of format version 3, which drove a rebuilt copy of the scenario. Run the command again if the "
    "scenario has zones, via points, stops, closures, calibrators or random flows, or vehicles with no departLane."
)
_TEXT = dict.fromkeys(("link", "class", "origin", "via", "destination", "type", "route"), str)
_TEXT |= dict.fromkeys(("edge", "caused_at", "reason", "vehicle", "group", "district"), str)


@dataclass(frozen=True, eq=False)
class Saved:
    """A command's summary.json, its report_data.json, and its CSV files by name. One that it did not write is None."""

    summary: dict[str, Any]
    data: dict[str, Any]
    sweep: pd.DataFrame
    convergence: pd.DataFrame
    effects: pd.DataFrame | None
    accounts: pd.DataFrame | None
    calibration: pd.DataFrame | None
    calibration_links: pd.DataFrame | None
    regret: pd.DataFrame | None
    rounds: pd.DataFrame | None
    counts: pd.DataFrame | None
    matrix: pd.DataFrame | None
    groups: pd.DataFrame | None
    trips: pd.DataFrame | None


def _json_file(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(path)))
    except (json.JSONDecodeError, TypeError) as error:
        raise InputError(f"{path}: damaged ({error}). Run the command again") from None


def read_saved(folder: Path, summary: dict[str, Any] | None = None) -> Saved:
    """Read what the report shows. A command that has yet to write its `summary` gives it."""
    summary = summary or _json_file(folder / SUMMARY)
    if summary.get("unfinished"):
        raise InputError(f"{folder}: {summary['command']} did not finish here. Give that command again")
    if summary.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{folder / SUMMARY}: format version {summary.get('format_version')} is unknown. Upgrade simroute"
        )

    def table(name: str) -> pd.DataFrame | None:
        if name not in summary["files"]:
            return None
        read_text(folder / name)  # for its errors
        read = pd.read_csv(folder / name, dtype=_TEXT, keep_default_na=False, na_values=[""])
        return read if len(read) else None

    tables = {field.name: table(f"{field.name}.csv") for field in fields(Saved)[2:]}
    _upgrade(summary, tables["effects"])
    return Saved(summary, _json_file(folder / REPORT_DATA), **tables)


def _upgrade(summary: dict[str, Any], effects: pd.DataFrame | None) -> None:
    """Bring the results of an earlier format version into the form that the report reads."""
    version = summary["format_version"]
    if version == 1:
        summary["settings"] = {"model": "static", **summary["settings"]}
    if version == 1 and effects is not None:
        effects["simulator"] = "mesoscopic" if summary["settings"]["meso"] else "microscopic"
        for quantity in UNITS:
            effects[f"{quantity}_joint_margin_percent"] = effects[f"{quantity}_saving_margin_percent"]
    if version < 3:
        _withdraw_certificate(summary, effects)
    elif version == 3 and summary.get("baseline"):
        summary["warnings"] = [*summary["warnings"], _REBUILT]


def _withdraw_certificate(summary: dict[str, Any], effects: pd.DataFrame | None) -> None:
    """Remove the claims of format versions 1 and 2, whose regret covers only the roads that were driven."""
    summary.pop("baseline", None)
    for row in summary.get("coordination", ()):
        row |= {name: OUTDATED for name, value in row.items() if value == SAVES}
    if effects is not None:
        for column in ("time_verdict", "fuel_verdict"):
            effects[column] = effects[column].replace(SAVES, OUTDATED).replace(NO_EQUILIBRIUM, OUTDATED)
