"""Traffic against counts, for the reader: the sentences, TAG's criteria and the figures."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simroute.evidence.counts import LENGTH_CHANGE, REGRESSIONS, SHARE_TO_PASS
from simroute.evidence.unmet_counts import CONTRADICTION, HELD_BACK, NO_PAIR, QUEUE, ROUTES
from simroute.model.basics.palette import FLEET_COLOURS, HUMAN_COLOUR
from simroute.model.basics.units import HOUR
from simroute.model.observed.counts import GEH_LIMIT
from simroute.report.count_tables import CROSS_VALIDATED
from simroute.report.figures import finish
from simroute.report.maps import Drawn, base_map, name_streets
from simroute.report.wording import Summary, cells, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EDGES_SAID, ROWS_SHOWN = 3, 30
_WHY = {
    QUEUE: "a queue limits the flow, so more demand would only lengthen it. The roads cannot carry that many",
    CONTRADICTION: "another count on the same traffic contradicts it",
    ROUTES: "route choice misses, rather than the demand. Enough drivers have a plausible other route, but in the "
    "equilibrium they do not take it",
    NO_PAIR: "no pair of the demand passes there at that time",
    HELD_BACK: "meeting it would take the demand too far from the prior and from the other counts",
}
_GEH_CLASSES = ((0, GEH_LIMIT, "#1b7837", "o"), (GEH_LIMIT, 10, "#e69f00", "s"), (10, np.inf, "#b2182b", "^"))


def _agreeing(found: Mapping[str, Any], what: str) -> str:
    passed, error = round(found["geh_under_5"] * found["counts"]), found["nrmse"]
    text = f"GEH is under 5 on {passed:,} of the {found['counts']:,} {what} ({100 * found['geh_under_5']:.0f} %)"
    return text + ("" if pd.isna(error) else f", and the error is {100 * error:.1f} % of their mean")


def count_sentences(summary: Summary, counts: pd.DataFrame | None) -> list[str]:
    """Say how well the traffic matches the counts, fitted and unseen apart, and why any fitted one is missed."""
    if counts is None:
        return []
    fitted, checked, sentences = summary["counts"]["fitted"], summary["counts"]["checked"], []
    if fitted is None:
        return [f"{_agreeing(checked, 'counts')}."]
    before = f" With the prior it was under 5 on {100 * fitted['before']['geh_under_5']:.0f} %."
    sentences.append(f"{_agreeing(fitted, 'counts that were fitted')}.{before * summary['demand']['has_prior']}")
    if checked is None:
        sentences.append("How well other roads match is not known: that takes counts on two roads or more.")
    elif checked["by"] == CROSS_VALIDATED:
        sentences.append(
            f"On a road that was not counted, expect less: with its road left out of the last fit, "
            f"{_agreeing(checked, 'counts')}. This cross-validation keeps the routes as they are."
        )
    else:
        seen = checked["on_fitted_roads"]
        same = f" {seen:,} of them are on fitted roads, and so say nothing of the others." * bool(seen)
        sentences.append(f"{_agreeing(checked, 'counts that were kept out of the fit')}.{same}")
    return [*sentences, *_unmet_sentences(counts)]


def _unmet_sentences(counts: pd.DataFrame) -> Iterator[str]:
    for reason, why in _WHY.items():
        rows = counts[counts["reason"] == reason].sort_values("geh", ascending=False).drop_duplicates("edge")
        named, relation = [], "against" if reason == CONTRADICTION else "held up at"
        for row in rows.fillna({"caused_at": ""}).head(EDGES_SAID).itertuples():
            cause = f", {relation} '{row.caused_at}'" if row.caused_at else ""
            named.append(f"'{row.edge}' ({row.simulated:,.0f} for {row.counted:,.0f} counted{cause})")
        if named:
            more = [f"{len(rows) - len(named):,} more"] * (len(rows) > len(named))
            yield f"Not met on {listed([*named, *more])}: {why}."


def demand_sentences(summary: Summary) -> list[str]:
    """Say how the demand changed, and how much of it no count has seen."""
    found, unit = summary["demand"], summary["demand"]["unit"]
    text = f"The fitted demand has {found['fitted']:,.0f} {unit}"
    if found["has_prior"]:
        lengths = [f"{found['trip_length'][side]['mean_m']:,.0f}" for side in ("prior", "fitted")]
        text += f", where the prior had {found['prior']:,.0f}."
        if lengths[0] != "0":
            text += f" On the fitted routes, their mean length went from {lengths[0]} to {lengths[1]} m."
    else:
        text += ". There was no prior, so other matrices may match these counts as well."
    unseen = 100 * found["uncounted_share"]
    if not unseen:
        return [f"{text} Every trip passes a fitted count."]
    return [
        f"{text} {unseen:.{0 if unseen >= 1 else 1}f} % of the trips pass no fitted count. No count tests "
        "them: they were only scaled along with the counted trips."
    ]


def criteria_table(summary: Summary) -> dict[str, list[str]]:
    """Return the criteria of TAG unit M3.1 as columns of text, each marked met or not."""
    rows, share = [], f"on more than {100 * SHARE_TO_PASS:.0f} %"
    for name, found in summary["counts"].items():
        if found is not None:
            which = "cross-validated" if found.get("by") == CROSS_VALIDATED else name
            for key, test in (("geh_under_5", "GEH under 5"), ("flow_within_limits", "Flow within TAG's limits")):
                criterion = f"{test} {share} of the {which} counts"
                rows.append((criterion, f"{100 * found[key]:.0f} %", found[key] > SHARE_TO_PASS))
    if (demand := summary.get("demand")) and demand["has_prior"]:
        for key, word in (("mean_m", "Mean"), ("deviation_m", "Standard deviation of the")):
            prior_m, fitted_m = (demand["trip_length"][side][key] for side in ("prior", "fitted"))
            if prior_m >= 1:
                change, criterion = fitted_m / prior_m - 1, f"{word} trip length within 5 % of the prior's"
                rows.append((criterion, f"{round(100 * change, 1) + 0:+.1f} %", abs(change) <= LENGTH_CHANGE))
        for name, (slack, least) in REGRESSIONS.items():
            slope, fit = (demand[name.replace(" ", "_")][key] for key in ("slope", "r_squared"))
            if not pd.isna(slope):
                criterion = f"{name.capitalize()} against the prior's: slope 1 ± {slack:g}, and R² above {least:g}"
                rows.append((criterion, f"{slope:.3f}, {fit:.3f}", abs(slope - 1) <= slack and fit > least))
    criteria, figures, met = zip(*rows, strict=True)
    return {"criterion": [*criteria], "found": [*figures], "met": ["met" if is_met else "not met" for is_met in met]}


def worst_counts(counts: pd.DataFrame) -> dict[str, list[str]]:
    """Return the rows of counts.csv with the highest GEH as columns of text."""
    rows = counts.sort_values("geh", ascending=False, kind="stable").head(ROWS_SHOWN)
    periods = [f"{begin:,.0f} to {end:,.0f}" for begin, end in zip(rows["begin_s"], rows["end_s"], strict=True)]
    table = {"edge": rows["edge"].tolist(), "period (s)": periods}
    table |= {name: cells(rows[name], ",.0f") for name in ("counted", "before", "simulated")}
    table["GEH"] = cells(rows["geh"], ".1f")
    if "reason" in rows and (rows["reason"].notna() | ~rows["fitted"]).any():
        table["missed because of"] = rows["reason"].fillna("").where(rows["fitted"], "not fitted").tolist()
    return table


def count_scatter(ax: "Axes", counts: pd.DataFrame) -> "Axes":
    """Draw simulated against counted flows, with the band in which GEH is under 5."""
    hourly = counts[["counted", "before", "simulated"]].div((counts["end_s"] - counts["begin_s"]) / HOUR, axis=0)
    top = 1.05 * max(hourly.to_numpy().max(), 10)
    flow = np.linspace(0, top, 200)
    middle, half = flow + GEH_LIMIT**2 / 4, GEH_LIMIT * np.sqrt(flow + GEH_LIMIT**2 / 16)
    ax.fill_between(flow, middle - half, middle + half, color="#e3efe3", linewidth=0, label="GEH under 5")
    if (hourly["before"] != hourly["simulated"]).any():
        ax.plot(hourly["counted"], hourly["before"], ".", color="#aaaaaa", markersize=4, label="before")
    kept_out = "kept out of the fit" if counts["fitted"].any() else "simulated"
    for rows, marker, colour, label in (
        (hourly[counts["fitted"]], "o", FLEET_COLOURS[0], "fitted"),
        (hourly[~counts["fitted"]], "s", HUMAN_COLOUR, kept_out),
    ):
        if len(rows):
            ax.plot(rows["counted"], rows["simulated"], marker, color=colour, markersize=4, label=label)
    ax.set(xlim=(0, top), ylim=(0, top))
    return finish(ax, "Counted (veh/h)", "Simulated (veh/h)")


def geh_map(ax: "Axes", drawn: Drawn, counts: pd.DataFrame) -> "Axes":
    """Mark each counted road by its highest GEH. A turn's count stands on the road that it leaves."""
    lines, place = base_map(ax, drawn), {name: road for road, name in enumerate(drawn["ids"])}
    road = counts["edge"].map(lambda name: place.get(name, place.get(name.partition(">")[0])))
    worst = counts["geh"].groupby(road).max().sort_values(ascending=False)
    for low, high, colour, marker in _GEH_CLASSES:
        middles = [lines[int(n)].mean(axis=0) for n in worst.index[(worst >= low) & (worst < high)]]
        label = f"GEH under {high:g}" if not low else f"{low:g} to {high:g}" if high < np.inf else f"{low:g} or more"
        ax.plot(*np.reshape(middles, (-1, 2)).T, marker, color=colour, markeredgecolor="white", label=label)
    name_streets(ax, drawn, lines, [int(n) for n in worst.index[worst >= GEH_LIMIT]])
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize="small")
    return ax


def matrix_scatter(ax: "Axes", matrix: pd.DataFrame) -> "Axes":
    """Draw each pair's fitted trips against its prior's."""
    style: dict[str, Any] = {"markersize": 3.5, "alpha": 0.6, "markeredgewidth": 0, "rasterized": len(matrix) > 500}
    is_counted = matrix["counted_share"] > 0
    for rows, colour, label in (
        (matrix[is_counted], FLEET_COLOURS[0], "pair"),
        (matrix[~is_counted], "#999", "not counted"),
    ):
        if len(rows):
            ax.plot(rows["prior"], rows["fitted"], "o", color=colour, label=label, **style)
    ax.axline((0, 0), slope=1, color="#999999", linewidth=0.8, label="unchanged")
    return finish(ax, "Prior", "Fitted")


def trip_lengths(ax: "Axes", matrix: pd.DataFrame) -> "Axes":
    """Draw the share of the trips by their pair's mean length, in the prior and in the fitted demand."""
    length_km = matrix["length_m"] / 1000
    edges = np.linspace(0, 1.001 * length_km.max(), 21)
    for side, colour, filled in (("prior", "#cccccc", True), ("fitted", FLEET_COLOURS[0], False)):
        shares = np.histogram(length_km, edges, weights=100 * matrix[side] / matrix[side].sum())[0]
        ax.stairs(shares, edges, color=colour, fill=filled, linewidth=1.5 * (not filled), label=side)
    return finish(ax, "Trip length (km)", "Share of the trips (%)")
