"""What the model predicts, and how far to trust it, in sentences."""

import math

import pandas as pd

from simroute.model.classes import ALL, HUMAN
from simroute.report.humans import baseline_name, humans_routing
from simroute.report.wording import Summary, change, class_name, digits, percent, simulator

# A rate changes much if the humans' saving there is this share of their largest.
NOTABLE_SHARE = 0.25
# A prediction that misses by more than this percent is off, and no longer "within" anything.
OFF_PERCENT = 5.0
_COSTS = {"time": "time", "generalised": "generalised cost (time with tolls and distance)"}


def _has_fitted_fuel(sweep: pd.DataFrame) -> bool:
    return "sumo_fuel_saving_percent" in sweep and bool(sweep["sumo_fuel_saving_percent"].notna().any())


def _saving_column(sweep: pd.DataFrame, quantity: str) -> str:
    """Name the column of a saving. Where a fuel curve was fitted, that is what eco-routing minimises."""
    return f"{'sumo_' * (quantity == 'fuel' and _has_fitted_fuel(sweep))}{quantity}_saving_percent"


def prediction(summary: Summary, sweep: pd.DataFrame, quantity: str) -> str:
    """State everyone's predicted saving at the rate that saves most of a quantity."""
    model = f"the {summary['settings']['model']} model"
    everyone = sweep[(sweep["penetration"] > 0) & (sweep["class"] == ALL)]
    if everyone.empty:
        return f"With no CAVs, {model} predicts a mean trip time of {sweep['mean_time_s'].iloc[-1]:,.1f} s."
    best = everyone.loc[everyone[_saving_column(sweep, quantity)].round(3).idxmax()]
    fuel_saving = best[_saving_column(sweep, "fuel")]
    fuel = "" if math.isnan(fuel_saving) else f" and {change(fuel_saving, 'fuel')}"
    text = (
        f"At {percent(best['penetration'])} CAVs{', the best rate tried,' * (len(everyone) > 1)} {model} predicts "
        f"{change(best['time_saving_percent'], 'time')}{fuel} per trip, compared with {baseline_name(summary)}"
    )
    formula = "the curve fitted to SUMO" if _has_fitted_fuel(sweep) else "the paper's formula"
    return text + (f" (fuel by {formula})." if fuel else ".")


def prediction_by_class(sweep: pd.DataFrame, quantity: str) -> str:
    """State each class's predicted saving, at the mixed rate nearest a half among those that change much."""
    column, humans = _saving_column(sweep, quantity), sweep[(sweep["penetration"] > 0) & (sweep["class"] == HUMAN)]
    if humans.empty:
        return ""
    size = humans[column].abs()
    changed = humans[size >= NOTABLE_SHARE * size.max()]
    rates = (humans if changed.empty else changed)["penetration"]
    rate = rates.loc[(rates - 0.5).abs().idxmin()]
    classes = sweep[(sweep["penetration"] == rate) & (sweep["class"] != ALL)]
    parts = [f"{class_name(row['class'])}, {change(row[column], quantity)}" for _, row in classes.iterrows()]
    return f"The prediction by class at {percent(rate)} is: {'; '.join(parts)}."


def _worst_error_percent(everyone: pd.DataFrame) -> float:
    return float(100 * (everyone["predicted_time_s"] / everyone["simulated_time_s"] - 1).abs().max())


def is_off(everyone: pd.DataFrame) -> bool:
    """Whether the predicted times in these rows of effects.csv would mislead."""
    return _worst_error_percent(everyone) > OFF_PERCENT


def accuracy(summary: Summary, everyone: pd.DataFrame) -> str:
    """Say how near the predicted mean trip came to SUMO's."""
    is_calibrated, error = summary["scenario"]["calibrated"], _worst_error_percent(everyone)
    model = "On seeds that it was not fitted to, the calibrated" if is_calibrated else "The uncalibrated"
    text, sumo = f"{model} model's mean trip time is", simulator(summary)
    if is_off(everyone):
        return f"{text} off by up to {error:.1f} %: trust what {sumo} measured, not the prediction."
    return f"{text} within {error:.1f} % of what {sumo} measured at every rate."


def saving_accuracy(summary: Summary) -> str:
    """Say how near the predicted saving came to SUMO's, if one was measured."""
    if "saving_error_points" not in (errors := summary.get("prediction", {})):
        return ""
    ours, none = errors["saving_error_points"], errors["no_change_error_points"]
    return (
        f"The model's saving of time is off by up to {ours:.{digits(ours)}f} points, "
        f"where guessing no change is off by {none:.{digits(none)}f}."
    )


def model_basis(summary: Summary) -> str:
    """Say what a prediction rests on, where SUMO did not test it."""
    if "calibration" in summary:
        error = summary["calibration"]["link_time_error_percent"] or 0
        return f"The model's link times are off by {error:.1f} % on average."
    return f"The model is {'' if summary['scenario']['calibrated'] else 'not '}calibrated."


def shortfall(summary: Summary) -> str:
    """Say what the planner failed to reach, if anything."""
    return f"But {summary.get('shortfall', 'the gap was not reached')}." * (not summary["converged"])


def anarchy_sentence(summary: Summary) -> str:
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
