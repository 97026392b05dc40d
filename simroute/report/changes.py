"""A change for the reader: its verdict, who wins and who loses, and the scatter of the trips."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from simroute.evidence.changes import BY_ROAD, EVERYONE, QUICKER, SLOWER, UNCHANGED
from simroute.evidence.difference import SIDES, TRIPS_CUT_OFF, UNCERTIFIED, UNSETTLED, WITHIN_SLACK
from simroute.evidence.effects import CONTRADICTED, NO_EFFECT, ONE_SEED, UNCHECKED, UNENDED
from simroute.report.certificate import certificate_text
from simroute.report.figures import finish
from simroute.report.wording import Summary, cells, listed, missing_sentences, percent, simulator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAIRS_SAID, GROUPS_SHOWN = 3, 12
_QUANTITIES = {"time_s": ("time", "s"), "distance_m": ("distance", "m"), "fuel_g": ("fuel", "g"), "co2_g": ("CO2", "g")}
_DOUBTS = {
    ONE_SEED: "one seed cannot tell a difference from chance",
    UNENDED: "the trips that did not end properly could overturn it (--drain runs past a configured end)",
    WITHIN_SLACK: "other routes alone might make that much difference",
    CONTRADICTED: "the microscopic model does not bear it out",
    UNCHECKED: "the time limit left a check undone",
    **{UNCERTIFIED[side]: f"the drivers {side} the change are not certified to be in equilibrium" for side in SIDES},
    **{UNSETTLED[side]: f"selfish changes might still shorten the trips {side} the change" for side in SIDES},
}
_ADAPTED = {
    "equilibrium": "once drivers have adapted",
    "given": "on the first day, before anybody has adapted",
    "rerouting": "with drivers who follow SUMO's rerouting device",
}


def with_margin(figure: float, margin: float | None, sign: str = "+") -> str:
    """Write a figure with its margin, if it has one.

    >>> with_margin(-12.34, 2.06), with_margin(1234.5, None, "")
    ('−12.3 ± 2.1', '1,234.5')
    """
    return f"{round(figure, 1) + 0:{sign},.1f}".replace("-", "−") + ("" if pd.isna(margin) else f" ± {margin:,.1f}")


def verdict_sentence(summary: Summary) -> str:
    """Return the answer in one sentence."""
    found, before_s, said = summary["difference"], summary["before"]["mean_time_s"], summary["measures"]["said"]
    verdict, time_s, margin_s = found["verdict"], found["time_s"], found["margin_s"]
    first, second = (summary[side]["name"] for side in SIDES)
    lead = f"With {listed(said)}" if said else f"From {first} to {second}" if first != second else "After the change"
    cut_off = f"{summary['changes']['trips']['cut_off']:,} of the trips are cut off"
    size = f"{with_margin(abs(time_s), margin_s, '')} s"
    if verdict in (QUICKER, SLOWER):
        others = f"{cut_off}, and the others' " if summary["changes"]["trips"]["cut_off"] else "the "
        return f"{lead}, {others}mean trip is {size} {verdict}, or {100 * abs(time_s) / before_s:.1f} %."
    measured = f"{with_margin(time_s, margin_s)} s"
    if verdict == NO_EFFECT:
        return f"{lead}, no effect on the mean trip is shown: it changes by {measured}."
    if verdict == TRIPS_CUT_OFF:
        return f"{lead}, {cut_off}, so there is no verdict."
    return f"{lead}, there is no verdict: the mean trip changes by {measured}, but {_DOUBTS[verdict]}."


def comparison_sentences(summary: Summary, groups: pd.DataFrame) -> list[str]:
    """Say what the verdict rests on, and who wins and loses."""
    settings, changes, seeds = summary["settings"], summary["changes"], summary["difference"]["seeds"]
    [rate] = settings["penetration"]
    router = f"by the policy {summary['policy']['name']}" if "policy" in summary else "as a fleet"
    cavs = f", with {percent(rate)} connected automated vehicles (CAVs) routed {router} on both sides" * bool(rate)
    before_s, after_s = (f"{summary[side]['mean_time_s']:,.1f} s" for side in SIDES)
    sentences = [
        f"It takes {before_s} before and {after_s} after, {_ADAPTED[settings['humans']]}{cavs}. "
        f"That is in {simulator(summary)}, on {seeds} seed{'s' * (seeds != 1)}. Any ± is a 95 % interval.",
        *_missing_trips(summary),
        *account_sentences(changes, groups),
    ]
    for side in SIDES:
        if (found := summary[side].get("baseline")) and not found["in_equilibrium"]:
            state = "locks its streets up." if found["gridlocked"] else certificate_text(found)
            sentences.append(f"The routing {side} the change {state}")
    if all(summary[side].get("in_equilibrium") for side in SIDES):
        sentences.append("The selfish drivers are certified to be in equilibrium on both sides.")
    return [*sentences, *missing_sentences(summary), f"This took {summary['sumo_runs']:,} SUMO runs."]


def _missing_trips(summary: Summary) -> list[str]:
    trips, pairs, sentences = summary["changes"]["trips"], summary["changes"]["cut_off_pairs"], []
    if trips["cut_off"]:
        named = [f"{row['trips']:,} from '{row['origin']}' to '{row['destination']}'" for row in pairs[:PAIRS_SAID]]
        rest = trips["cut_off"] - sum(row["trips"] for row in pairs[:PAIRS_SAID])
        sentences.append(
            f"{trips['cut_off']:,} trips are cut off, and have no route after the change: "
            f"{listed([*named, *[f'{rest:,} more'] * bool(rest)])}. trips.csv names them all. Both means leave "
            "them out, and the other trips may gain by their absence."
        )
    if trips["cut_off"] and summary["measures"]["closed"]:
        sentences[-1] += " A trip cannot start or end on a closed road. To keep access, close only a few of its edges."
    if trips["only_before"] or trips["only_after"]:
        sentences.append(
            f"The demands differ: {trips['only_before']:,} trips are made only before, and {trips['only_after']:,} "
            "only after. Each mean has its own side's trips."
        )
    return sentences


def account_sentences(changes: Mapping[str, Any], groups: pd.DataFrame) -> list[str]:
    """Say how many trips changed beyond noise, and what a trip's distance, fuel and CO2 did."""
    trips, figures = changes["trips"], changes["per_trip"]
    if pd.isna(figures["margin_time_s"]):
        return []
    amounts = [
        f"{word} by {with_margin(figures[f'difference_{name}'], figures[f'margin_{name}'])} {unit}"
        for name, (word, unit) in list(_QUANTITIES.items())[1:]
        if not pd.isna(figures[f"difference_{name}"])
    ]
    counts = [f"{trips[word]:,} {word}" for word in (QUICKER, SLOWER)]
    text = f"Trips that changed beyond noise: {listed(counts)}. Not shown to change: {trips[UNCHANGED]:,}."
    users = groups[(groups["grouping"] == BY_ROAD) & groups["group"].str.startswith("used")]
    for row in users.dropna(subset="difference_time_s").itertuples():
        change_s = with_margin(row.difference_time_s, row.margin_time_s)
        text += f" For those who used the changed roads, the time changes by {change_s} s."
    return [text + f" The mean trip changes in {listed(amounts)}." * bool(amounts)]


def groups_table(groups: pd.DataFrame) -> dict[str, list[str]]:
    """Return the largest groups of each kind as columns of text."""
    largest = groups.sort_values("trips", ascending=False, kind="stable").groupby("grouping").head(GROUPS_SHOWN)
    rows = groups.loc[largest.index.sort_values()]
    kinds = {EVERYONE: "", BY_ROAD: "", "type": "type ", "departure": "leaving ", "district": "from "}
    table = {"group": [kinds[kind] + name for kind, name in zip(rows["grouping"], rows["group"], strict=True)]}
    counted = ["trips", QUICKER, SLOWER, *["cut_off"] * bool(rows["cut_off"].any())]
    table |= {name.replace("_", " "): cells(rows[name], ",") for name in counted}
    table["before (s)"] = cells(rows["before_time_s"], ",.1f")
    for name, (word, unit) in _QUANTITIES.items():
        figures = zip(rows[f"difference_{name}"], rows[f"margin_{name}"], strict=True)
        table[f"{word} ({unit})"] = [
            "" if pd.isna(figure) else with_margin(figure, margin) for figure, margin in figures
        ]
    return table


def trip_scatter(ax: "Axes", trips: pd.DataFrame) -> "Axes":
    """Draw each trip's mean time after against its time before."""
    for word, colour in ((UNCHANGED, "#b4b4b4"), (QUICKER, "#2166ac"), (SLOWER, "#b2182b")):
        rows = trips[trips["change"] == word]
        style: dict[str, Any] = {"markersize": 3, "alpha": 0.6, "markeredgewidth": 0, "rasterized": len(trips) > 500}
        ax.plot(rows["before_s"], rows["after_s"], "o", color=colour, label=f"{word} ({len(rows):,})", **style)
    top_s = 1.04 * trips[["before_s", "after_s"]].max().max()
    ax.axline((0, 0), slope=1, color="#555555", linewidth=0.8)
    ax.set(xlim=(0, top_s), ylim=(0, top_s))
    return finish(ax, "Trip time before (s)", "Trip time after (s)")
