"""How much of a trip is congestion, and where: the sentences, the table and the map."""

import math
from collections.abc import Mapping
from typing import Any

from simroute.model.options.declaring import WITHOUT_CAVS
from simroute.report.wording import Summary, listed

# The time on empty roads is good to about this share of a trip (docs/validation.md).
LEAST_SHARE_TOLD = 0.03
# A junction is shown if it has this share of the congestion.
LEAST_JUNCTION_SHARE = 0.01
JUNCTIONS_SAID = 3
# In the map's units, whose longer side is 1,000.
LARGEST_RADIUS, SMALLEST_RADIUS = 34, 11


def _junctions(summary: Summary) -> list[dict[str, Any]]:
    """Return the junctions that are worth showing, each with its `share` of the congestion."""
    found = summary.get("congestion")
    if not found or found["share"] < LEAST_SHARE_TOLD:
        return []
    # Elsewhere vehicles may be quicker than alone, as where a queue holds a green.
    whole_s = max(found["congestion_s"], sum(row["lost_per_trip_s"] for row in found["junctions"]))
    rows = [row | {"share": row["lost_per_trip_s"] / whole_s} for row in found["junctions"]]
    return [row for row in rows if row["share"] >= LEAST_JUNCTION_SHARE]


def congestion_sentences(summary: Summary) -> list[str]:
    """Say how much of a trip is congestion, and where, if the summary records that."""
    if not (found := summary.get("congestion")):
        return []
    time_s, empty_s = round(found["mean_time_s"]), round(found["empty_roads_s"])
    lead = "The" if summary["command"] in WITHOUT_CAVS else "With no CAVs, the"
    text = f"{lead} mean trip of {time_s:,} s would take about {empty_s:,} s on the same routes with the roads empty"
    if found["gridlocked"]:
        text += ". The streets locked up, so the rest is no sound measure of congestion."
    elif found["share"] < LEAST_SHARE_TOLD:
        return [f"{text}. Congestion is too small a part of it to tell."]
    else:
        text += f", signals included. Congestion is the other {time_s - empty_s:,} s, or {100 * found['share']:.0f} %."
        if (entering_s := round(found["waiting_to_enter_s"])) >= max(0.1 * found["congestion_s"], 1):
            text += f" Of that, {entering_s:,} s is the wait to enter the network."
    if worst := _junctions(summary)[:JUNCTIONS_SAID]:
        places = listed(f"'{row['junction']}' ({100 * row['share']:.0f} % of it)" for row in worst)
        text += f" The junction{'s that lose most are' if len(worst) > 1 else ' that loses most is'} {places}."
    return [text]


def congestion_in_brief(summary: Summary) -> str:
    """Give the share of congestion and the worst junction in one line, where these can be told."""
    found = summary.get("congestion")
    if not found or found["gridlocked"]:
        return ""
    subject = "Congestion" if summary["command"] in WITHOUT_CAVS else "With no CAVs, congestion"
    if found["share"] < LEAST_SHARE_TOLD:
        return f"{subject} is too small a part of the mean trip to tell."
    lost_s = round(found["mean_time_s"]) - round(found["empty_roads_s"])
    text = f"{subject} is {lost_s:,} s of the mean trip, or {100 * found['share']:.0f} %."
    for worst in _junctions(summary)[:1]:
        text += f" The junction that loses most is '{worst['junction']}' ({100 * worst['share']:.0f} % of that time)."
    return text


def junction_table(summary: Summary) -> dict[str, list[str]]:
    """Return the junctions as columns of text, the greatest loss first."""
    if not (rows := _junctions(summary)):
        return {}
    return {
        "rank": [str(rank) for rank in range(1, len(rows) + 1)],
        "junction": [row["junction"] for row in rows],
        "share of congestion (%)": [f"{100 * row['share']:.0f}" for row in rows],
        "vehicles": [f"{row['vehicles']:,.0f}" for row in rows],
        "lost by each (s)": [f"{row['lost_per_vehicle_s']:,.1f}" for row in rows],
        "most on road": [row["worst_road"] for row in rows],
    }


def junction_map(summary: Summary, drawn: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Return the roads as one SVG path, and a circle at the end of each junction's worst road."""
    if not drawn or not (rows := _junctions(summary)):
        return None
    line_of = dict(zip(drawn["ids"], drawn["lines"], strict=True))
    circles = [
        {"rank": rank, "junction": row["junction"], "centre": line_of[row["worst_road"]][-2:]}
        | {"radius": round(max(LARGEST_RADIUS * math.sqrt(row["share"] / rows[0]["share"]), SMALLEST_RADIUS))}
        for rank, row in enumerate(rows, start=1)
        if row["worst_road"] in line_of
    ]
    path = "".join("M" + " ".join(f"{number:.0f}" for number in line) for line in drawn["lines"])
    return {"size": drawn["size"], "path": path, "circles": circles[::-1]}
