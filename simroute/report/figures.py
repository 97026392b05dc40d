"""Each figure, drawn onto an Axes from the tables of a run folder."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simroute.errors import InputError, suggest
from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.model.basics.palette import EVERYONE_COLOUR, FLEET_COLOURS, class_colour
from simroute.model.classes import ALL, HUMAN
from simroute.report.drawn_roads import on_the_right
from simroute.report.policy import arms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PENETRATION_AXIS = "CAV penetration (%)"
MINUTES_FROM_S = 1200
# Viridis without its yellow, which a thin line on white cannot carry.
LOAD_COLOURS = ("#90d743", "#35b779", "#21918c", "#3b528b", "#440154")
# Paul Tol's bright scheme, which the colour-blind can tell apart.
ROUTE_COLOURS = ("#4477aa", "#ccbb44", "#aa3377", "#66ccee", "#228833")
MARKERS = "osD^v<>"


def require(quantity: str, choices: Sequence[str]) -> None:
    """Refuse a quantity that a plot does not have."""
    if quantity not in choices:
        raise InputError(f"quantity: '{quantity}' cannot be plotted here. {suggest(quantity, choices)}")


def class_colours(names: Iterable[str]) -> dict[str, str]:
    """Return a colour for each class, with humans first and everyone last."""
    present = list(dict.fromkeys(names))
    fleets = [name for name in present if name not in (HUMAN, ALL)]
    colours = {HUMAN: class_colour(0)} | {name: class_colour(n) for n, name in enumerate(fleets, start=1)}
    return {name: colour for name, colour in (colours | {ALL: EVERYONE_COLOUR}).items() if name in present}


def plain(text: str) -> str:
    """Escape the user's text, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def finish(ax: "Axes", x_label: str, y_label: str, *, legend: bool = True) -> "Axes":
    """Label a panel, in the style that all share."""
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.grid(color="#e6e6e6")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False)
    if legend:  # above the panel, where it covers nothing
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small", borderaxespad=0.2)
    return ax


def span_rates(ax: "Axes", sweep: pd.DataFrame) -> None:
    """Fit the x axis to the rates of a sweep."""
    rates = 100 * sweep["penetration"].unique()
    ax.set_xlim(rates.min() - 4, rates.max() + 4)
    if len(rates) == 1:
        ax.set_xticks(rates)


def fuel_column(sweep: pd.DataFrame, effects: pd.DataFrame | None) -> str | None:
    """Name the column of predicted fuel to show: the fitted curve's, else the paper's formula's, else none."""
    columns = ["mean_sumo_fuel_g"] * (effects is not None) + ["mean_fuel_g"]
    return next((column for column in columns if sweep[column].notna().any()), None)


def penetration(ax: "Axes", sweep: pd.DataFrame, effects: pd.DataFrame | None, quantity: str) -> "Axes":
    """Draw time or fuel per trip and class. Lines are the prediction, and points SUMO with 95 % intervals."""
    require(quantity, ("time", "fuel"))
    planner, policy = (None, None) if effects is None else arms(effects)
    predicts = policy is None or planner is not None
    if quantity == "time":
        column, unit, factor, label = "mean_time_s", "s", 1.0, "Mean trip time (s)"
        if sweep[column].max() > MINUTES_FROM_S:
            factor, label = 1 / 60, "Mean trip time (min)"
    elif not predicts:
        column, unit, factor, label = "", "g", 1.0, "Fuel per trip (g)"
    else:
        fuel = fuel_column(sweep, effects)
        if fuel is None:
            raise InputError("this scenario has no fuel figures: its lengths are missing or its units look wrong")
        source = "paper's formula" if fuel == "mean_fuel_g" else "fitted to SUMO"
        column, unit, factor, label = fuel, "g", 1.0, f"Fuel per trip (g), {source}"
    colours = class_colours(sweep["class"])
    is_mesoscopic = effects is not None and "mesoscopic" in set(effects.get("simulator", ()))
    for number, (name, colour) in enumerate(colours.items()):
        class_rows = sweep[sweep["class"] == name]
        if predicts:
            rates, style = 100 * class_rows["penetration"], "--" if name == ALL else "-"
            marker = "_" if len(rates) == 1 else ""
            ax.plot(rates, factor * class_rows[column], style, marker=marker, markersize=18, color=colour, label=name)
        for arm in (arm for arm in (planner, policy) if arm is not None):
            is_second = arm is policy and predicts
            runs = arm[(arm["class"] == name) & ((arm["penetration"] > 0) | (not is_second))]
            beside = number - (len(colours) - 1) / 2 + is_second / 2  # so that the intervals do not hide each other
            ax.errorbar(
                100 * runs["penetration"] + beside,
                factor * runs[f"simulated_{quantity}_{unit}"],
                factor * runs[f"{quantity}_margin_{unit}"].fillna(0),
                fmt=MARKERS[number % len(MARKERS)],
                color=colour,
                markerfacecolor="white" if is_second else colour,
                markersize=4.5,
                capsize=2,
                linewidth=1,
                label=f"{name}, policy" if is_second else f"{name}, {'mesoscopic ' * is_mesoscopic}SUMO",
            )
    span_rates(ax, sweep)
    return finish(ax, PENETRATION_AXIS, label)


def fairness(ax: "Axes", sweep: pd.DataFrame) -> "Axes":
    """Draw how much longer CAVs' routes take than their pair's quickest."""
    fleets = {n: c for n, c in class_colours(sweep["class"]).items() if n not in (HUMAN, ALL)}
    for name, colour in fleets.items():
        class_rows = sweep[sweep["class"] == name]
        rates = 100 * class_rows["penetration"]
        for key, word, style in (("mean", "mean", "o-"), ("p95", "95th percentile", "s--"), ("worst", "worst", "^:")):
            label = word if len(fleets) == 1 else f"{name}, {word}"
            ax.plot(rates, class_rows[f"detour_{key}_percent"], style, color=colour, markersize=4, label=label)
    span_rates(ax, sweep)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    return finish(ax, PENETRATION_AXIS, "Time beyond the quickest route (%)")


def convergence(ax: "Axes", history: pd.DataFrame, column: str = "relative_gap") -> "Axes":
    """Draw each class's gap, or mean time, by iteration, at the rate that took the most iterations."""
    rate = history.groupby("penetration").size().idxmax()
    shown = history[history["penetration"] == rate]
    for name, colour in class_colours(shown["class"]).items():
        class_rows = shown[shown["class"] == name]
        ax.plot(
            class_rows["iteration"], class_rows[column].clip(lower=1e-16), "o-", color=colour, markersize=3, label=name
        )
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if column == "relative_gap":
        ax.set_yscale("log")
    label = "Relative gap (share of the class's cost)" if column == "relative_gap" else "Mean trip time (s)"
    return finish(ax, f"Iteration, at {rate:.0%} CAVs", label)


def calibration_rounds(ax: "Axes", rounds: pd.DataFrame) -> "Axes":
    """Draw the error of the predicted mean trip time, round by round."""
    ax.axhline(0, color="#999999", linewidth=0.8)
    for number, kept in enumerate(rounds.loc[rounds["kept"], "round"].unique()):
        ax.axvspan(kept - 0.15, kept + 0.15, color="#e0e0e0", label=None if number else "kept")
    error = 100 * (rounds["predicted_time_s"] / rounds["simulated_time_s"] - 1)
    return _by_round(ax, rounds, error, "Error of the predicted trip time (%)")


def _by_round(ax: "Axes", rounds: pd.DataFrame, values: pd.Series, label: str) -> "Axes":
    """Draw a line for each rate, through the values of its runs."""
    for number, (rate, rows) in enumerate(rounds.groupby("penetration")):
        marker, colour = MARKERS[number % len(MARKERS)], FLEET_COLOURS[number % len(FLEET_COLOURS)]
        ax.plot(rows["round"], values[rows.index], marker=marker, markersize=4, color=colour, label=f"{rate:.0%} CAVs")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return finish(ax, "Round (0 is uncalibrated)", label)


def regret_by_round(ax: "Axes", rounds: pd.DataFrame) -> "Axes":
    """Draw the humans' regret in each run of a calibration."""
    ax.axhline(
        100 * EQUILIBRIUM_REGRET, color="#777777", linewidth=0.8, linestyle="--", label="limit of an equilibrium"
    )
    _by_round(ax, rounds[rounds["penetration"] < 1], 100 * rounds["regret_at_most"], "Regret at most, in SUMO (%)")
    ax.set_ylim(bottom=0)
    return ax


def route_shares(pairs: Sequence[Mapping[str, Any]]) -> "Figure":
    """Draw route shares by departure time, with a row per pair and a column per rate."""
    from matplotlib.figure import Figure

    figure = Figure((11.2, 2.6 * len(pairs) + 0.2), layout="constrained")
    rows = figure.subplots(len(pairs), len(pairs[0]["panels"]), squeeze=False, sharey=True)
    for pair, row in zip(pairs, rows, strict=True):
        for panel, ax in zip(pair["panels"], row, strict=True):
            percent = 100 * np.pad(panel["shares"], ((0, 0), (0, 1)), mode="edge")
            labels = [plain(name[:30]) for name in pair["routes"]]
            ax.stackplot(np.divide(panel["edges_s"], 60), percent, step="post", labels=labels, colors=ROUTE_COLOURS)
            ax.set_title(f"{plain(pair['pair'][:44])}, {panel['penetration']:.0%} CAVs", fontsize="medium")
            ax.set(ylim=(0, 100))
            ax.margins(x=0)
            finish(ax, "Departure (minutes of simulation time)", "Vehicles (%)" * (ax is row[0]), legend=False)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small", reverse=True)
    return figure


def link_times(ax: "Axes", links: pd.DataFrame) -> "Axes":
    """Draw predicted against observed link times, for links of a second or more."""
    shown = links[(links["observed_time_s"] >= 1) | (links["predicted_time_s"] >= 1)].dropna(subset="observed_time_s")
    weight = shown["vehicles" if "vehicles" in shown else "observed_flow"].to_numpy()
    x, y = shown["observed_time_s"].clip(lower=0.5), shown["predicted_time_s"].clip(lower=0.5)
    area = 3 + 40 * weight / weight.max(initial=1)
    ax.scatter(
        x, y, area, FLEET_COLOURS[0], alpha=0.5, linewidths=0, rasterized=len(x) > 500, label="link (area: traffic)"
    )
    ax.set(xscale="log", yscale="log")
    low, high = (x.min(), 1.01 * x.max()) if len(x) else (1, 2)
    ax.axline((low, low), (high, high), color="#999999", linewidth=0.8, label="equal")
    for axis, limits in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(_minor_label if limits[1] < 12 * limits[0] else "")
    return finish(ax, "Observed link time (s)", "Predicted link time (s)")


def _minor_label(value: float, _: float) -> str:
    return f"{value:g}" if f"{value:e}"[0] in "2357" else ""


def fitted_curves(curves: Sequence[Mapping[str, Any]]) -> "Figure":
    """Draw a panel for each of some links, with its observations and its curve before and after the fit."""
    from matplotlib.figure import Figure

    rows, columns = math.ceil(len(curves) / 3), min(len(curves), 3)
    figure = Figure((3.75 * columns, 2.9 * rows + 0.3), layout="constrained")
    figure.set_layout_engine("constrained", h_pad=0.1)
    for number, curve in enumerate(curves, start=1):
        ax = _fitted_curve(figure.add_subplot(rows, columns, number), curve)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _fitted_curve(ax: "Axes", curve: Mapping[str, Any]) -> "Axes":
    ax.plot(curve["flow"], curve["guess_s"], "--", color="#888888", label="first guess")
    ax.plot(curve["flow"], curve["fitted_s"], color=FLEET_COLOURS[0], label="fitted")
    ax.plot(curve["observed_flow"], curve["observed_s"], "o", color=FLEET_COLOURS[4], markersize=3.5, label="observed")
    ax.set_ylim(0, 1.3 * max(*curve["observed_s"], curve["fitted_s"][0], curve["guess_s"][0], 1))
    name = curve["link"]
    ax.set_title(plain(name if len(name) < 36 else f"{name[:17]}…{name[-17:]}"), fontsize="medium")
    return finish(ax, "Flow that wants the link (veh/h)", "Time (s)", legend=False)


def load_map(ax: "Axes", network: Mapping[str, Any]) -> "Axes":
    """Draw the roads at the map's first rate, coloured by load and as wide as their flow."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    flow = np.array(network["rates"][0]["flow"])
    widest = float(np.clip(60 / np.sqrt(len(flow)), 2, 7))
    lines = [on_the_right(line, 1.5 * widest) * [1, -1] for line in network["lines"]]
    roads = LineCollection(
        lines,
        linewidths=0.3 + widest * flow / max(flow.max(), 1e-9),
        cmap=LinearSegmentedColormap.from_list("load", LOAD_COLOURS),
    )
    roads.set_array(flow / np.maximum(network["capacity"], 0.1))
    roads.set_clim(0, 1.25)
    ax.add_collection(roads)
    ax.autoscale()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(roads, ax=ax, label="Load (flow / capacity)", shrink=0.7, extend="max")
    return ax
