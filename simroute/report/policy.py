"""What a report says of a user's policy."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simroute.evidence.effects import NO_EFFECT, ONE_SEED, UNCHECKED, UNENDED
from simroute.model.classes import HUMAN
from simroute.model.policy import BY_POLICY, ROUTED_BY
from simroute.report.wording import Summary, change, digits, percent

_NOT_SHOWN = {
    NO_EFFECT: ", which shows no difference",
    ONE_SEED: ", on one seed",
    UNENDED: ", which the trips that did not end properly could overturn",
    UNCHECKED: ", which the time limit left unchecked",
}


def is_policy_alone(summary: Summary) -> bool:
    """Whether a policy routed all the CAVs that were driven, so that the model's figures describe none of them."""
    return "policy" in summary and "against_planner" not in summary["policy"]


def arms(effects: pd.DataFrame) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """Split effects.csv into the planner's rows and the policy's, each with those at 0 %, or None."""
    if ROUTED_BY not in effects:
        return effects, None
    by_policy, no_cavs = effects[ROUTED_BY] == BY_POLICY, effects["penetration"] == 0
    return None if (by_policy | no_cavs).all() else effects[~by_policy], effects[by_policy | no_cavs]


def humans_unadapted(effects: pd.DataFrame) -> str:
    """Warn that the humans did not adapt to the policy, if any rate has humans."""
    has_humans = ((effects[ROUTED_BY] == BY_POLICY) & (effects["class"] == HUMAN)).any()
    caveat = " The humans' routes were planned beside simroute's own fleet, and did not adapt to the policy."
    return caveat if has_humans else ""


def against_planner(summary: Summary) -> str:
    """Compare the policy's time with the planner's, rate by rate."""

    def part(row: Mapping[str, Any]) -> str:
        saving, margin = row["time_saving_percent"], row["time_margin_percent"]
        interval = "" if pd.isna(margin) else f" (± {margin:.{digits(saving)}f})"
        return (
            f"{change(saving, 'time')}{interval} at {percent(row['penetration'])}{_NOT_SHOWN.get(row['outcome'], '')}"
        )

    parts = "; ".join(map(part, summary["policy"]["against_planner"]))
    return f"Compared with simroute's planner on the same seeds, the policy takes {parts}."
