"""The one table that the page and the terminal show: time and fuel per class and rate."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from simroute.evidence.effects import CONTRADICTED, DOUBTS, NO_EFFECT
from simroute.evidence.validation import UNCHECKED
from simroute.model.classes import ALL
from simroute.model.policy import ROUTED_BY
from simroute.report.humans import SELFISH_SAVING
from simroute.report.policy import arms
from simroute.report.wording import digits, percent

_MARKS = {NO_EFFECT: " †", **dict.fromkeys((*DOUBTS, UNCHECKED), " ‡"), CONTRADICTED: " §"}
_NOTES = {
    "±": "Savings compare the same vehicles at 0 %. ± is the 95 % interval that the verdict rests on. All the "
    "intervals hold together.",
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


def verdict_margins(effects: pd.DataFrame, quantity: str) -> pd.Series:
    """Return the margins that the verdicts rest on. Format version 1 has only each saving's own."""
    return effects.get(f"{quantity}_joint_margin_percent", effects[f"{quantity}_saving_margin_percent"])


def routed_by_column(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Return the column that says who routed the CAVs, in a study that has a policy."""
    return {"routed by": rows[ROUTED_BY].where(rows["penetration"] > 0, "").tolist()} if ROUTED_BY in rows else {}


def main_table(sweep: pd.DataFrame, effects: pd.DataFrame | None, simulator: str) -> dict[str, list[str]]:
    """Return the predicted and simulated figures as columns of text, leaving out empty columns."""
    rows = sweep if effects is None else effects

    def numbers(column: str, decimals: int = 1) -> list[str]:
        return [_number(value, decimals) for value in rows[column]]

    def savings(quantity: str) -> list[str]:
        columns = rows[f"{quantity}_saving_percent"], verdict_margins(rows, quantity), rows[f"{quantity}_verdict"]
        decimals = digits(rows[f"{quantity}_saving_percent"].abs().max())
        return [_saving(saving, margin, verdict, decimals) for saving, margin, verdict in zip(*columns, strict=True)]

    table = {"CAVs": list(map(percent, rows["penetration"])), **routed_by_column(rows), "class": rows["class"].tolist()}
    if effects is None:
        table |= {"time (s)": numbers("mean_time_s"), "time saved (%)": numbers("time_saving_percent", 2)}
        if "sumo_fuel_saving_percent" in rows and rows["mean_sumo_fuel_g"].notna().any():
            table |= {
                "fuel (g) fitted": numbers("mean_sumo_fuel_g"),
                "fuel saved (%)": numbers("sumo_fuel_saving_percent", 2),
            }
        else:
            table |= {"fuel (g)": numbers("mean_fuel_g"), "fuel ($)": numbers("mean_fuel_usd", 2)}
            table |= {"fuel saved (%)": numbers("fuel_saving_percent", 2)}
        table |= {"electricity (kWh)": numbers("mean_electricity_kwh", 3)} if "mean_electricity_kwh" in rows else {}
        table |= {"mean detour (%)": numbers("detour_mean_percent", 2)}
        table |= {"gap": ["" if pd.isna(gap) else f"{gap:.0e}" for gap in rows["relative_gap"]]}
        if (rows["unrestricted_gap"] > rows["relative_gap"] + 1e-12).any():
            table["gap, all routes"] = ["" if pd.isna(gap) else f"{gap:.0e}" for gap in rows["unrestricted_gap"]]
    else:
        table |= {} if arms(effects)[0] is None else {"time (s) model": numbers("predicted_time_s")}
        table |= {f"time (s) {simulator}": numbers("simulated_time_s")}
        table |= {
            f"time saved (%) {simulator}": savings("time"),
            **({_SELFISH_HEADING: numbers(SELFISH_SAVING)} if SELFISH_SAVING in rows else {}),
            f"fuel (g) {simulator}": numbers("simulated_fuel_g", 0),
        }
        table |= {f"fuel saved (%) {simulator}": savings("fuel")}
        if "simulated_electricity_kwh" in rows:
            table[f"electricity (kWh) {simulator}"] = numbers("simulated_electricity_kwh", 3)
    return {name: cells for name, cells in table.items() if any(cells)}


def coordination_table(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[str]]:
    """Return each rate's saving from driving and from coordination as columns of text."""

    def cells(part: str) -> list[str]:
        return [_saving(r[f"{part}_saving_percent"], r[f"{part}_margin_percent"], r[f"{part}_verdict"]) for r in rows]

    table = {"CAVs": [percent(row["penetration"]) for row in rows], "class": [ALL] * len(rows)}
    table |= {"saved by driving (%)": cells("driving"), "saved by coordination (%)": cells("coordination")}
    return table if rows else {}


def table_note(table: Mapping[str, list[str]]) -> str:
    """Explain the marks that a table has."""
    cells = "".join(cell for name, column in table.items() if name != "class" for cell in column)
    notes = [note for mark, note in _NOTES.items() if mark in cells]
    return " ".join(notes + [_SELFISH_NOTE] * (_SELFISH_HEADING in table))
