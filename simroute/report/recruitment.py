"""What recruit found: its tables, sentences and figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simroute.model.basics.arrays import ratio, thinned
from simroute.model.basics.palette import FLEET_COLOURS
from simroute.model.roads.graph import drawing_positions, link_lines
from simroute.model.routing.recruitment import Recruits
from simroute.report.drawn_roads import MOST_LINKS, MOST_POINTS
from simroute.report.figures import finish
from simroute.report.study_tables import StudyTables
from simroute.report.wording import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PENETRATION, RECRUITED = "penetration.csv", "recruited.toml"
LARGEST_DOT = 350


@dataclass(frozen=True, eq=False, repr=False)
class RecruitmentTables(StudyTables):
    """The tables of the recruits' plan, and those of the choice."""

    recruits: Recruits = field(kw_only=True)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The table of penetration.csv: each pair's share of CAVs."""
        demand = self.scenario.demand
        shares = demand.cav_shares(self.recruits.plan.penetration)
        ends = {end: [demand.zone_names[n] for n in getattr(demand, end).tolist()] for end in ("origin", "destination")}
        table = pd.DataFrame(ends | {"penetration": shares, "recruits": shares * demand.flow * demand.starts_trip})
        by_name = table.groupby(list(ends), sort=False, as_index=False)
        return by_name.agg({"penetration": "first", "recruits": "sum"})

    @cached_property
    def savings(self) -> pd.DataFrame:
        """The table of savings.csv: the saving by share of CAVs."""
        found = self.recruits
        times = {"chosen": found.chosen_time_s, "even": found.even_time_s}
        return pd.DataFrame(
            {"share": found.shares}
            | {f"{kind}_time_s": time_s for kind, time_s in times.items()}
            | {f"{kind}_saving_percent": 100 * (1 - ratio(s, found.even_time_s[0], 1.0)) for kind, s in times.items()}
        )

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        found, savings = self.recruits, self.savings
        here = savings.loc[(savings["share"] - found.plan.penetration).abs().idxmin()]
        budget = self.scenario.settings.budget
        return super().summary | {
            "least_share": found.least_share,
            "recruitment": {
                "share": found.plan.penetration,
                "is_heuristic": budget is not None and budget < found.least_share,
                "pairs": int((self.pairs["penetration"] > 0).sum()),
                "saving_percent": float(here["chosen_saving_percent"]),
                "even_saving_percent": float(here["even_saving_percent"]),
                "optimum_saving_percent": float(savings["chosen_saving_percent"].iloc[-1]),
            },
        }

    @cached_property
    def drawn(self) -> dict[str, Any]:
        """What the figures need, for report_data.json: the savings, the roads, and the recruits at each end."""
        plan, demand = self.recruits.plan, self.scenario.demand
        lines, positions = link_lines(self.scenario.network), drawing_positions(self.scenario.network)
        corner, scale = positions.min(axis=0), 1000 / max(float(np.ptp(positions, axis=0).max()), 1e-9)
        recruits = demand.flow * demand.cav_shares(plan.penetration)

        def placed(points: np.ndarray) -> list[list[float]]:
            return list(((points - corner) * scale).round(1).tolist())

        def zones(nodes: np.ndarray) -> dict[str, Any]:
            recruited, everyone = np.bincount(nodes, recruits), np.bincount(nodes, demand.flow)
            shown = [node for node in np.argsort(-recruited).tolist() if recruited[node] > 0]
            shares = recruited[shown] / everyone[shown]
            return {
                "at": placed(positions[shown]),
                "recruits": recruited[shown].tolist(),
                "share": shares.round(4).tolist(),
            }

        busiest = sorted(lines, key=lambda link: plan.total_flow[link])[-MOST_LINKS:]
        return {
            "savings": self.savings.to_dict("list"),
            "least_share": self.recruits.least_share,
            "roads": [placed(lines[link][thinned(len(lines[link]), MOST_POINTS)]) for link in busiest],
            "origins": zones(demand.origin),
            "destinations": zones(demand.destination),
        }


def recruitment_sentences(summary: Summary) -> list[str]:
    """Say how many vehicles must be recruited, and what those chosen save."""
    if "recruitment" not in summary:
        return []
    found, least = summary["recruitment"], summary["least_share"]

    def saves(key: str) -> str:
        saving = round(found[key], 2)
        return f"{'lose' if saving < 0 else 'save'} {abs(saving):.2f} %"

    if least == 0:
        return ["In the model, selfish routing is already the system optimum: nobody needs to be recruited."]
    pairs = f"{found['pairs']:,} pair{'s' * (found['pairs'] != 1)}"
    text = f"In the model, {100 * least:.2f} % of the vehicles are enough for the system optimum"
    text += f": they {saves('optimum_saving_percent')} of everyone's time."
    if found["is_heuristic"]:
        text += f" The {100 * found['share']:.4g} % of the budget, on {pairs}, {saves('saving_percent')}."
        text += " They were chosen by a heuristic, and a better choice may exist."
    else:
        text += f" They travel on {pairs}."
        text += " The rest of the budget is not needed." * ((summary["settings"]["budget"] or 0) > least)
    return [f"{text} As many CAVs spread evenly {saves('even_saving_percent')}."]


def recruitment_panels(drawn: Mapping[str, Any] | None) -> dict[str, Callable[..., Any]]:
    """Return the figures of a recruitment, if there is one."""
    if drawn is None:
        return {}
    maps = {end: partial(recruits_map, drawn=drawn, end=end) for end in ("origins", "destinations")}
    return {"savings": partial(savings_by_share, drawn=drawn), **maps}


def savings_by_share(ax: "Axes", drawn: Mapping[str, Any]) -> "Axes":
    """Draw everyone's saving against the share of CAVs, chosen and spread evenly."""
    savings = drawn["savings"]
    shares, least = 100 * np.array(savings["share"]), 100 * drawn["least_share"]
    ax.plot(shares, savings["chosen_saving_percent"], "o-", color=FLEET_COLOURS[0], markersize=3, label="chosen pairs")
    ax.plot(shares, savings["even_saving_percent"], "s--", color=FLEET_COLOURS[4], markersize=3, label="spread evenly")
    ax.axvline(least, color="#999999", linewidth=0.8, label=f"least share, {least:.2f} %")
    return finish(ax, "Share of vehicles recruited (%)", "Saving in everyone's time (%)")


def recruits_map(ax: "Axes", drawn: Mapping[str, Any], end: str) -> "Axes":
    """Draw a dot per zone, as large as its recruits and coloured by their share of its trips."""
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(drawn["roads"], colors="#c8c8c8", linewidths=0.6, zorder=1))
    zones, most = drawn[end], max(drawn["origins"]["recruits"] + drawn["destinations"]["recruits"], default=1.0)
    x, y = np.reshape(zones["at"], (-1, 2)).T
    area = LARGEST_DOT * min(1, 8 / np.sqrt(max(len(x), 1))) * np.array(zones["recruits"]) / most
    highest = 100 * max(drawn["origins"]["share"] + drawn["destinations"]["share"], default=1.0)
    style: dict[str, Any] = {"cmap": "viridis_r", "vmin": 0, "vmax": highest, "edgecolors": "white", "linewidths": 0.4}
    dots = ax.scatter(x, y, area, 100 * np.array(zones["share"]), zorder=2, **style)
    ax.autoscale()
    ax.set_aspect("equal")
    ax.set_axis_off()
    largest = f" (largest dot: {max(zones['recruits']):,.0f} veh/h)" if len(x) else ""
    ax.set_title(f"Where recruits {'start' if end == 'origins' else 'end'}{largest}", fontsize="medium")
    ax.figure.colorbar(dots, ax=ax, label="Share of the zone's trips (%)", shrink=0.7)
    return ax
