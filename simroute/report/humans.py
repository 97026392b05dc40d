"""What a report says where the humans do not adapt."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simroute.model.classes import ALL, HUMAN
from simroute.report.wording import change, digits, percent, simulator

SELFISH_SAVING, SELFISH_MARGIN = "selfish_time_saving_percent", "selfish_time_margin_percent"
_ROUTING = {"given": "on the scenario's own routes", "rerouting": "with SUMO's rerouting device"}


def humans_routing(summary: Mapping[str, Any]) -> str:
    """How they drive, or nothing if they adapt."""
    return _ROUTING.get(summary["settings"].get("humans"), "")


def measured_against(summary: Mapping[str, Any], baseline_s: float) -> str:
    """The baseline, of which nothing is claimed."""
    return (
        f"The baseline is the same trips {humans_routing(summary)}, with no CAVs: {baseline_s:,.1f} s in "
        f"{simulator(summary)}. The humans drive so at every rate. A saving therefore includes what drivers could "
        "gain without cooperating."
    )


def beside_selfish(effects: pd.DataFrame, quantity: str) -> str:
    """At the rate that saves most, the CAVs' time beside what they take as selfish drivers."""
    if SELFISH_SAVING not in effects or effects[SELFISH_SAVING].isna().all():
        return ""
    everyone = effects[(effects["class"] == ALL) & effects[SELFISH_SAVING].notna()]
    rate = everyone.loc[everyone[f"{quantity}_saving_percent"].fillna(0).idxmax(), "penetration"]
    fleets = effects[(effects["penetration"] == rate) & ~effects["class"].isin([HUMAN, ALL])]

    def figure(saving: float, margin: float) -> str:
        return change(saving, "time") + ("" if pd.isna(margin) else f" (± {margin:.{digits(saving)}f})")

    return "".join(
        f" Against their own trips in the baseline, at {percent(rate)} the CAVs"
        f"{'' if row['class'] == 'cav' else ' of ' + repr(row['class'])} take "
        f"{figure(row['time_saving_percent'], row['time_joint_margin_percent'])}. "
        "As selfish drivers, each on the route that the model finds quickest, they take "
        f"{figure(row[SELFISH_SAVING], row[SELFISH_MARGIN])}."
        for _, row in fleets.iterrows()
    )
