"""A study's tables as text, for the page and the terminal: time and fuel by class and rate, and the calibration."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from simroute.evidence.effects import CONTRADICTED, DOUBTS, NO_EFFECT, UNCHECKED
from simroute.model.classes import ALL
from simroute.model.policy import ROUTED_BY
from simroute.report.humans import SELFISH_SAVING
from simroute.report.policy import arms
from simroute.report.wording import cells, digits, percent

_MARKS = {NO_EFFECT: " †", **dict.fromkeys((*DOUBTS, UNCHECKED), " ‡"), CONTRADICTED: " §"}
_NOTES = {
    "±": "Savings compare the same vehicles at 0 %. ± is the 95 % interval that the verdict rests on. The intervals "
    "are simultaneous: that probability is for all of them at once.",
    "†": "† No effect was shown: the interval includes 0.",
    "‡": "‡ Measured, but not confirmed. effects.csv gives the reason for each figure.",
    "§": "§ The microscopic model does not bear this out.",
}
_SELFISH_HEADING = "time saved (%) if selfish"
_SELFISH_NOTE = '"If selfish" is the saving when each CAV takes its own quickest route instead. It has no verdict.'


def _number(value: float, decimals: int = 1) -> str:
    return "" if pd.isna(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def _saving(saving: float, margin: float, verdict: str, decimals: int = 1) -> str:
    return _number(saving, decimals) + f" ± {_number(margin, decimals)}" * pd.notna(margin) + _MARKS.get(verdict, "")


def _class_columns(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Return the columns that say whom a row is about: its rate, who routed the CAVs if a policy did, and its class."""
    routed_by = {"routed by": rows[ROUTED_BY].where(rows["penetration"] > 0, "").tolist()} if ROUTED_BY in rows else {}
    return {"CAVs": list(map(percent, rows["penetration"])), **routed_by, "class": rows["class"].tolist()}


def main_table(sweep: pd.DataFrame, effects: pd.DataFrame | None, simulator: str) -> dict[str, list[str]]:
    """Return the predicted or the simulated figures as columns of text, leaving out empty columns."""
    rows = sweep if effects is None else effects
    table = _class_columns(rows) | (_predicted(sweep) if effects is None else _simulated(effects, simulator))
    return {name: column for name, column in table.items() if any(column)}


def _numbers(rows: pd.DataFrame, column: str, decimals: int = 1) -> list[str]:
    return [_number(value, decimals) for value in rows.get(column, ())]


def _predicted(sweep: pd.DataFrame) -> dict[str, list[str]]:
    numbers = partial(_numbers, sweep)
    table = {"time (s)": numbers("mean_time_s"), "time saved (%)": numbers("time_saving_percent", 2)}
    if "sumo_fuel_saving_percent" in sweep and sweep["mean_sumo_fuel_g"].notna().any():
        table["fuel (g) fitted"] = numbers("mean_sumo_fuel_g")
        table["fuel saved (%)"] = numbers("sumo_fuel_saving_percent", 2)
    else:
        table |= {"fuel (g)": numbers("mean_fuel_g"), "fuel ($)": numbers("mean_fuel_usd", 2)}
        table["fuel saved (%)"] = numbers("fuel_saving_percent", 2)
    table["electricity (kWh)"] = numbers("mean_electricity_kwh", 3)
    table["mean detour (%)"] = numbers("detour_mean_percent", 2)
    table["gap"] = cells(sweep["relative_gap"], ".0e")
    if (sweep["unrestricted_gap"] > sweep["relative_gap"] + 1e-12).any():
        table["gap, all routes"] = cells(sweep["unrestricted_gap"], ".0e")
    return table


def _simulated(effects: pd.DataFrame, simulator: str) -> dict[str, list[str]]:
    def savings(quantity: str) -> list[str]:
        columns = [f"{quantity}_{name}" for name in ("saving_percent", "joint_margin_percent", "verdict")]
        decimals = digits(effects[columns[0]].abs().max())
        return [_saving(saving, margin, verdict, decimals) for saving, margin, verdict in effects[columns].to_numpy()]

    return {
        "time (s) model": [] if arms(effects)[0] is None else _numbers(effects, "predicted_time_s"),
        f"time (s) {simulator}": _numbers(effects, "simulated_time_s"),
        f"time saved (%) {simulator}": savings("time"),
        _SELFISH_HEADING: _numbers(effects, SELFISH_SAVING),
        f"fuel (g) {simulator}": _numbers(effects, "simulated_fuel_g", 0),
        f"fuel saved (%) {simulator}": savings("fuel"),
        f"electricity (kWh) {simulator}": _numbers(effects, "simulated_electricity_kwh", 3),
    }


def accounts_table(accounts: pd.DataFrame) -> dict[str, list[str]]:
    """Return accounts.csv, summed over the seeds, as columns of text."""
    groups = [name for name in ("penetration", ROUTED_BY, "class") if name in accounts]
    totals = accounts.drop(columns="seed").groupby(groups, sort=False).sum()
    counted = {str(name).replace("_", " "): cells(column, ",") for name, column in totals.items()}
    return _class_columns(totals.index.to_frame()) | counted


def coordination_table(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[str]]:
    """Return each rate's saving from driving and from coordination as columns of text."""

    def savings(part: str) -> list[str]:
        return [_saving(r[f"{part}_saving_percent"], r[f"{part}_margin_percent"], r[f"{part}_verdict"]) for r in rows]

    table = {"CAVs": [percent(row["penetration"]) for row in rows], "class": [ALL] * len(rows)}
    table |= {"saved by driving (%)": savings("driving"), "saved by coordination (%)": savings("coordination")}
    return table if rows else {}


def calibration_table(rounds: pd.DataFrame, simulator: str) -> dict[str, list[str]]:
    """Return calibration.csv as columns of text."""
    return {
        "round": [f"{'kept ' * row.kept}{row.round}" for row in rounds.itertuples()],
        "CAVs": ["probe " * row.probe + percent(row.penetration) for row in rounds.itertuples()],
        "time (s) model": cells(rounds["predicted_time_s"], ",.1f"),
        f"time (s) {simulator}": cells(rounds["simulated_time_s"], ",.1f"),
        "error (%)": cells(100 * (rounds["predicted_time_s"] / rounds["simulated_time_s"] - 1), "+.1f"),
        "link error (%)": cells(rounds["link_time_error_percent"], ".1f"),
        "regret at most (%)": cells(100 * rounds["regret_at_most"].where(rounds["penetration"] < 1), ".1f"),
    }


def table_note(table: Mapping[str, list[str]]) -> str:
    """Explain the marks that a table has."""
    text = "".join(cell for name, column in table.items() if name != "class" for cell in column)
    notes = [note for mark, note in _NOTES.items() if mark in text]
    return " ".join(notes + [_SELFISH_NOTE] * (_SELFISH_HEADING in table))
