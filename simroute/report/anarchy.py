"""What the price of anarchy is a ratio of."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simroute.model.scenario import Scenario
from simroute.report.humans import humans_routing

_COSTS = {"time": "time", "generalised": "generalised cost (time with tolls and distance)"}


def anarchy_basis(scenario: Scenario) -> dict[str, str]:
    """Return the cost and the routes that the price of anarchy refers to, for summary.json."""
    cost = "generalised" if scenario.network.surcharge_s.any() else "time"
    return {"price_of_anarchy_cost": cost, "price_of_anarchy_routes": "all"}


def anarchy_sentence(summary: Mapping[str, Any]) -> str:
    """State the price of anarchy, if it was worked out, with its basis where the summary has that."""
    if pd.isna(summary["price_of_anarchy"]):
        return ""
    text = f"Price of anarchy: {summary['price_of_anarchy']:.4f}"
    if "price_of_anarchy_cost" in summary:
        text += f", in {_COSTS[summary['price_of_anarchy_cost']]}, over all routes"
        if limit := summary["settings"]["max_routes"]:
            text += f", not only the {limit} per pair that the plans may use"
    if humans_routing(summary):
        text += ". It is that of the model's equilibrium, and not of this baseline"
    return text + "."
