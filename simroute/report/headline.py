"""The first screen of a study's report, for a reader who knows nothing of simroute: one sentence, a chart and a map."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simroute.evidence.effects import LOSES, SAVES
from simroute.model.classes import ALL, BACKGROUND
from simroute.report.answer import aimed_at, percent_with_margin
from simroute.report.drawn_roads import svg_roads
from simroute.report.figures import MARKERS, class_colours, finish, plain
from simroute.report.humans import humans_routing
from simroute.report.policy import arms
from simroute.report.saved import Saved
from simroute.report.wording import class_name, percent, simulator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAVS = "connected automated vehicles (CAVs)"


def compared_rows(saved: Saved) -> pd.DataFrame | None:
    """Return the rows of effects.csv that the first screen is about, or None if SUMO measured no saving.

    In a study with a user's policy they are the policy's.
    """
    if saved.effects is None:
        return None
    planner, policy = arms(saved.effects)
    rows = planner if policy is None else policy
    return rows if rows is not None and rows[f"{aimed_at(saved.sweep)}_saving_percent"].notna().any() else None


def _best_row(rows: pd.DataFrame, quantity: str) -> pd.Series:
    """Return everyone's row at the rate with the largest confirmed saving, or else with the largest of any."""
    everyone = rows[rows["class"] == ALL].dropna(subset=f"{quantity}_saving_percent")
    everyone = everyone.assign(
        is_confirmed=everyone[f"{quantity}_verdict"] == SAVES, margin=everyone[f"{quantity}_joint_margin_percent"]
    )
    return everyone.sort_values(["is_confirmed", f"{quantity}_saving_percent"]).iloc[-1]


def headline(saved: Saved, rows: pd.DataFrame) -> str:
    """Return the answer in one sentence."""
    quantity, sumo = aimed_at(saved.sweep), simulator(saved.summary)
    best = _best_row(rows, quantity)
    saving, rate = best[f"{quantity}_saving_percent"], best["penetration"]
    router = f"by the policy {saved.summary['policy']['name']}" if "policy" in saved.summary else "as one fleet"
    if len(saved.summary["settings"].get("fleets", ())) > 1 and "policy" not in saved.summary:
        router = "by rival fleets"
    if not best["is_confirmed"]:
        loses = (rows.loc[(rows["class"] == ALL) & (rows["penetration"] > 0), f"{quantity}_verdict"] == LOSES).all()
        finding = (
            f"{sumo} measured a loss of {quantity}" if loses else f"no saving of {quantity} is confirmed in {sumo}"
        )
        return f"When some or all of the cars are {_CAVS} routed {router}, {finding} at the shares that were driven."
    who = "all the cars" if rate == 1 else f"{percent(rate)} of the cars"
    size = percent_with_margin(saving, best["margin"])
    return (
        f"When {who} are {_CAVS} routed {router}, trips in {sumo} take {size} less "
        f"{quantity} than with no CAVs{_in_total(saved, rows, saving, quantity)}."
    )


def _in_total(saved: Saved, rows: pd.DataFrame, saving_percent: float, quantity: str) -> str:
    """Put a saving into hours, or kilograms of fuel, over all the routed trips of one run."""
    if saved.accounts is None:
        return ""
    routed = saved.accounts[(saved.accounts["penetration"] == 0) & (saved.accounts["class"] != BACKGROUND)]
    trips = routed.groupby("seed")["vehicles"].sum().mean()
    column, per_unit, unit = ("time_s", 3600, "hours") if quantity == "time" else ("fuel_g", 1000, "kg")
    total = saving_percent / 100 * _baseline_row(rows)[f"simulated_{column}"] * trips / per_unit
    return f": {total:,.{0 if total >= 10 else 1}f} {unit} over the {trips:,.0f} trips"


def _baseline_row(rows: pd.DataFrame) -> pd.Series:
    return rows[(rows["class"] == ALL) & (rows["penetration"] == 0)].iloc[0]


def mean_trips(saved: Saved, rows: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the mean trip today, in the baseline and with the fleet, each with a line that says which it is."""
    summary, best = saved.summary, _best_row(rows, aimed_at(saved.sweep))
    given = [row for row in summary.get("baselines", ()) if row["routing"] == "given" and not humans_routing(summary)]
    times = [(row["mean_time_s"], "today, on the scenario's own routes") for row in given]
    if routing := humans_routing(summary):
        baseline = f"with no CAVs, {routing}"
    elif (summary.get("baseline") or {}).get("in_equilibrium"):
        baseline = "with no CAVs, once every driver has a quickest route (the user equilibrium)"
    else:
        baseline = "with no CAVs, on selfish routes that are not certified as a user equilibrium"
    times.append((_baseline_row(rows)["simulated_time_s"], f"{baseline}. Savings are measured from here"))
    times.append((best["simulated_time_s"], f"with {percent(best['penetration'])} CAVs"))
    return [(f"{time_s:,.0f} s", label) for time_s, label in times]


def saving_chart(ax: "Axes", rows: pd.DataFrame, quantity: str) -> "Axes":
    """Draw each class's measured saving at the rates that were driven. A hollow point is not confirmed."""
    rows = rows.assign(margin=rows[f"{quantity}_joint_margin_percent"].fillna(0)).dropna(
        subset=f"{quantity}_saving_percent"
    )
    rows = rows[(rows["class"] == ALL) | (rows.groupby("penetration")["class"].transform("size") > 2)]
    colours, rates = class_colours(rows["class"]), 100 * rows["penetration"].unique()
    ax.axhline(0, color="#888", linewidth=0.8)
    for number, (name, colour) in enumerate(colours.items()):
        own, marker = rows[rows["class"] == name], MARKERS[number % len(MARKERS)]
        beside = 2 * (number - (len(colours) - 1) / 2)  # so that the intervals do not hide each other
        x, y = 100 * own["penetration"] + beside, own[f"{quantity}_saving_percent"]
        label, is_open = plain(class_name(name)), ~own[f"{quantity}_verdict"].isin([SAVES, LOSES])
        ax.errorbar(x, y, own["margin"], fmt=marker, color=colour, capsize=3, linewidth=1, label=label)
        ax.plot(x[is_open], y[is_open], marker, color=colour, markerfacecolor="white", zorder=3)
    ax.set(xlim=(-4, 106), xticks=np.union1d([0, 100], rates) if len(rates) < 8 else np.arange(0, 101, 20))
    # The lone marker of a legend with one class would look like a saving at 0 %.
    labels = "Share of the cars that are CAVs (%)", f"{quantity.capitalize()} saved (%)"
    return finish(ax, *labels, legend=len(colours) > 1)


def shifted_traffic(saved: Saved, rows: pd.DataFrame) -> Mapping[str, Any] | None:
    """Return the map of the roads that gain and lose traffic at the headline's rate. A policy's routes have none."""
    drawn, rate = saved.data["map"], _best_row(rows, aimed_at(saved.sweep))["penetration"]
    flows = next((at["flow"] for at in drawn["rates"] if np.isclose(at["penetration"], rate)), None)
    if flows is None or "policy" in saved.summary:
        return None
    change = np.subtract(flows, drawn["selfish_flow"]).round()
    kinds = np.where(change > 0, "take", "leave").tolist()
    roads = svg_roads(drawn, kinds, np.abs(change).tolist(), exponent=1.0)
    return {"size": drawn["size"], "rate": percent(rate), "roads": roads}
