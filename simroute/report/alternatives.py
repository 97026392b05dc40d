"""A leader beside the Nash fleet, and a capped fleet beside a free one: their columns, sentences and figures."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from simroute.model.basics.arrays import ratio
from simroute.model.basics.palette import EVERYONE_COLOUR, FLEET_COLOURS
from simroute.model.classes import ALL, HUMAN
from simroute.model.plan import Plan
from simroute.report.figures import PENETRATION_AXIS, class_colours, finish, span_rates
from simroute.report.policy import is_policy_alone
from simroute.report.wording import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MINIMISED = {
    "time": "the fleet's time",
    "energy": "the fleet's fuel",
    "social": "everyone's time",
    "weighted": "the fleet's weighted cost",
}


def beside_alternatives(plan: Plan, name: str) -> dict[str, float]:
    """Return a class's time in the plan's alternatives, and a fleet's gain by its own objective."""
    others = plan.alternatives
    figures = {f"{kind}_time_s": others[kind].mean_time_s[name] for kind in ("nash", "uncapped") if kind in others}
    for kind, other in others.items() if name not in (HUMAN, ALL) else ():
        change = 100 * (float(ratio(plan.total_cost(name), other.total_cost(name), 1.0)) - 1)
        figures |= {"cap_cost_percent": change} if kind == "uncapped" else {f"gain_over_{kind}_percent": 0.0 - change}
    return figures


def _having(sweep: pd.DataFrame, column: str) -> pd.DataFrame:
    return sweep.dropna(subset=column) if column in sweep else sweep.iloc[:0]


def _minimised(sweep: pd.DataFrame) -> str:
    return _MINIMISED.get(sweep["objective"].iloc[0], "a fleet's own cost")


def _at(row: Any, rows: pd.DataFrame, superlative: str) -> str:
    return f"At {100 * row['penetration']:.4g} % CAVs" + f", {superlative}," * (rows["penetration"].nunique() > 1)


def _small(percent: float) -> str:
    return f"{abs(percent):.{2 if abs(percent) >= 0.1 else 3}f} %"


def _saves(percent: float) -> str:
    """Word a saving or a loss. A leader can lose under a cap, since selfish drivers may detour to avoid tolls."""
    return f"{'loses' if round(percent, 3) < 0 else 'saves'} {_small(percent)}"


def alternative_sentences(summary: Summary, sweep: pd.DataFrame) -> list[str]:
    """Say what leading gains and what the cap costs, in the model."""
    sentences: list[str] = []
    if is_policy_alone(summary):
        return sentences
    if len(led := _having(sweep, "gain_over_nash_percent")):
        row = led.loc[led["gain_over_nash_percent"].idxmax()]
        sentences.append(
            f"{_at(row, led, 'where it gains most')} leading {_saves(row['gain_over_nash_percent'])} of "
            f"{_minimised(sweep)} against the Nash fleet, and {_saves(row['gain_over_selfish_percent'])} against "
            "driving selfishly, in the model. A leader's plan is the best found, and may not be the best there is."
        )
    cap, detours = summary["settings"].get("max_detour"), _having(sweep, "detour_worst_percent")
    if cap is not None and len(detours):
        text = (
            f"The cap on detours is {100 * cap:g} %. The worst is {detours['detour_worst_percent'].max():.1f} % and "
            f"the 95th percentile {'at most ' * (len(detours) > 1)}{detours['detour_p95_percent'].max():.1f} %."
        )
        if len(capped := _having(sweep, "cap_cost_percent")):
            row = capped.loc[capped["cap_cost_percent"].idxmax()]
            change = "lowers" if row["cap_cost_percent"] < 0 else "raises"
            text += f" {_at(row, capped, 'where it costs most')} the cap {change} {_minimised(sweep)} by "
            text += f"{_small(row['cap_cost_percent'])}, in the model."
        sentences.append(text)
    return sentences


def alternative_panels(sweep: pd.DataFrame) -> dict[str, Callable[..., Any]]:
    """Return the figures that this sweep has the columns for."""
    drawings = {"strategies": (strategies, "gain_over_nash_percent"), "cap": (cap_cost, "cap_cost_percent")}
    return {name: partial(draw, sweep=sweep) for name, (draw, column) in drawings.items() if column in sweep}


def strategies(ax: "Axes", sweep: pd.DataFrame) -> "Axes":
    """Draw what the leader and the Nash fleet save against driving selfishly, by the fleet's objective."""
    rows = _having(sweep, "gain_over_nash_percent")
    leader, rates = rows["gain_over_selfish_percent"], 100 * rows["penetration"]
    nash = 100 - (100 - leader) / (1 - rows["gain_over_nash_percent"] / 100)
    ax.plot(rates, leader, "o-", color=FLEET_COLOURS[0], markersize=4, label="leader")
    ax.plot(rates, nash, "s--", color=FLEET_COLOURS[4], markersize=4, fillstyle="none", label="Nash")
    ax.axhline(0, color=EVERYONE_COLOUR, linewidth=0.8, label="selfish")
    span_rates(ax, sweep)
    return finish(ax, PENETRATION_AXIS, f"Saving in {_minimised(sweep)} (%)")


def cap_cost(ax: "Axes", sweep: pd.DataFrame) -> "Axes":
    """Draw the time that CAVs and everyone save, with the cap and without."""
    rows = _having(sweep, "uncapped_time_s")
    for name, colour in class_colours(rows.loc[rows["class"] != HUMAN, "class"]).items():
        class_rows = rows[rows["class"] == name]
        saving, rates = class_rows["time_saving_percent"], 100 * class_rows["penetration"]
        free = 100 - (100 - saving) * class_rows["uncapped_time_s"] / class_rows["mean_time_s"]
        ax.plot(rates, saving, "o-", color=colour, markersize=4, label=f"{name}, capped")
        ax.plot(rates, free, "s--", color=colour, markersize=4, fillstyle="none", label=f"{name}, no cap")
    span_rates(ax, sweep)
    return finish(ax, PENETRATION_AXIS, "Time saved against no CAVs (%)")
