"""What a report says where the humans do not adapt."""

import pandas as pd

from simroute.evidence.effects import LOSES, SAVES
from simroute.model.classes import ALL, HUMAN
from simroute.report.wording import Summary, change, class_name, digits, percent, simulator

SELFISH_SAVING, SELFISH_MARGIN = "selfish_time_saving_percent", "selfish_time_margin_percent"
_ROUTING = {"given": "on the scenario's own routes", "rerouting": "with SUMO's rerouting device"}


def humans_routing(summary: Summary) -> str:
    """Say how humans who do not adapt are routed. For humans who adapt the text is empty."""
    return _ROUTING.get(summary["settings"].get("humans"), "")


def baseline_name(summary: Summary) -> str:
    """Name the baseline that a saving is compared with."""
    return f"the same trips {routing}" if (routing := humans_routing(summary)) else "no CAVs"


def measured_against(summary: Summary, baseline_s: float) -> str:
    """Describe a baseline whose humans do not adapt, and which is therefore not certified."""
    return (
        f"The baseline is the same trips {humans_routing(summary)}, with no CAVs: {baseline_s:,.1f} s in "
        f"{simulator(summary)}. The humans do not adapt to the fleet, so a saving includes what drivers could "
        "gain without cooperating."
    )


def beside_selfish(effects: pd.DataFrame, quantity: str) -> str:
    """Compare the CAVs' time with what they take as selfish drivers, at the rate that saves most."""
    if SELFISH_SAVING not in effects or effects[SELFISH_SAVING].isna().all():
        return ""
    everyone = effects[(effects["class"] == ALL) & effects[SELFISH_SAVING].notna()]
    rate = everyone.loc[everyone[f"{quantity}_saving_percent"].fillna(0).idxmax(), "penetration"]
    fleets = effects[(effects["penetration"] == rate) & ~effects["class"].isin([HUMAN, ALL])]

    def figure(saving: float, margin: float) -> str:
        return change(saving, "time") + ("" if pd.isna(margin) else f" (± {margin:.{digits(saving)}f}, tested alone)")

    def sentences(row: pd.Series) -> str:
        who = class_name(row["class"])
        doubt = "" if row["time_verdict"] in (SAVES, LOSES) else f", which is not confirmed ({row['time_verdict']})"
        return (
            f" At {percent(rate)}, compared with the same vehicles in the baseline, the {who} took "
            f"{figure(row['time_saving_percent'], row['time_saving_margin_percent'])}{doubt}. As selfish drivers, each "
            f"on the route that the model finds quickest, they took {figure(row[SELFISH_SAVING], row[SELFISH_MARGIN])}."
        )

    return "".join(sentences(row) for _, row in fleets.iterrows())
