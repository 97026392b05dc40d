"""Maps for the report and for slides: they fill their frame, and have a scale and the names of streets."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simroute.model.basics.arrays import Floats
from simroute.report.drawn_roads import on_the_right
from simroute.report.figures import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LONGER_INCHES, SHORTER_INCHES, KEY_INCHES = 6.4, 2.2, 0.7
STREETS_NAMED = 8
# In thousandths of the map's longer side: names stay this far apart, across and down.
NAME_WIDTH, NAME_HEIGHT = 230, 45
QUIET_ROAD = "#c8c8c8"

Drawn = Mapping[str, Any]


def _frame(drawn: Drawn) -> tuple[Floats, Floats, float]:
    """Return the frame's lower left corner and its sides, with y pointing up, and a thousandth of the longer side."""
    left, top, right, bottom = drawn["frame"]
    sides = np.array([right - left, bottom - top])
    return np.array([left, -bottom]), sides, max(float(sides.max()), 1.0) / 1000


def map_inches(drawn: Drawn) -> tuple[float, float]:
    """Return the size of a figure that the map fills, with its key below."""
    _, sides, unit = _frame(drawn)
    width, height = np.maximum(LONGER_INCHES * sides / (1000 * unit), SHORTER_INCHES).tolist()
    return max(width, 2 * SHORTER_INCHES), height + KEY_INCHES


def base_map(ax: "Axes", drawn: Drawn) -> list[Floats]:
    """Draw all roads in grey, each a little to the right of its direction, with a scale. Return their lines."""
    from matplotlib.collections import LineCollection

    ((left, bottom), (width, height), unit), is_small = _frame(drawn), len(drawn["ids"]) < 200
    lines: list[Floats] = [on_the_right(line, (5 if is_small else 2) * unit) * [1, -1] for line in drawn["lines"]]
    ax.add_collection(LineCollection(lines, colors=QUIET_ROAD, linewidths=1.4 if is_small else 0.6))
    ax.set(xlim=(left - 25 * unit, left + width + 25 * unit), ylim=(bottom - 75 * unit, bottom + height + 25 * unit))
    ax.set_aspect("equal")
    ax.set_axis_off()
    if metres := drawn["metres_per_unit"]:
        most_m = max(width / 4, 100 * unit) * metres
        power = 10 ** math.floor(math.log10(most_m))
        bar_m = max(step * power for step in (1, 2, 5) if step * power <= most_m)
        end, y = left + bar_m / metres, bottom - 50 * unit
        ax.plot([left, end], [y, y], color="#222", linewidth=2, solid_capstyle="butt", clip_on=False)
        ax.text(
            end + 12 * unit, y, f"{bar_m / 1000:g} km" if bar_m >= 1000 else f"{bar_m:g} m", va="center", size="small"
        )
    else:
        ax.text(left, bottom - 50 * unit, "Not to scale", va="center", size="small", color="#555")
    return lines


def name_streets(ax: "Axes", drawn: Drawn, lines: Sequence[Floats], roads: Sequence[int]) -> None:
    """Label the first of these roads whose names find room, each street once. In a network with no names, ids do."""
    from matplotlib.patheffects import withStroke

    placed, (corner, sides, unit) = dict[str, Floats](), _frame(drawn)
    names = drawn["streets"] if any(drawn["streets"]) else drawn["ids"]
    for road in roads:
        name, line = names[road], lines[road]
        middle = (line[(len(line) - 1) // 2] + line[len(line) // 2]) / 2
        is_clear = all((np.abs(middle - other) / unit > (NAME_WIDTH, NAME_HEIGHT)).any() for other in placed.values())
        if name and name not in placed and is_clear and len(placed) < STREETS_NAMED:
            placed[name], side = middle, 1 if middle[0] < corner[0] + sides[0] / 2 else -1
            rises = np.prod(line[-1] - line[0]) > 0  # the name stands where the road does not go
            ax.annotate(
                plain(name if len(name) < 30 else f"{name[:28]}…"),
                (middle[0], middle[1]),
                (14 * side, -12 * side if rises else 12 * side),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                fontsize="small",
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
                arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0},
            ).set_in_layout(False)


def difference_map(ax: "Axes", drawn: Drawn, quantity: str) -> "Axes":
    """Draw the roads whose ``flow`` or ``delay`` changed beyond noise, in colour and as wide as the change."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    lines, change = base_map(ax, drawn), np.array(drawn[quantity], float)
    order = np.argsort(np.abs(change), kind="stable")[len(change) - np.count_nonzero(change) :]
    most = max(float(np.abs(change).max()), 1.0)
    # No colour is near the grey of a road that has not changed.
    stops = [(0, "#08306b"), (0.499, "#74b3dd"), (0.501, "#f4a26a"), (1, "#99000d")]
    roads = LineCollection(
        [lines[road] for road in order],
        linewidths=1.2 + 3.5 * np.abs(change[order]) / most,
        cmap=LinearSegmentedColormap.from_list("change", stops),
        capstyle="round",
    )
    roads.set_array(change[order])
    roads.set_clim(-most, most)
    ax.add_collection(roads)
    altered = drawn["altered"]
    for colour, width, style in (("white", 1.8, "-"), ("#111", 1.8, ":")):
        ax.add_collection(LineCollection([lines[road] for road in altered], colors=colour, lw=width, linestyles=style))
    name_streets(ax, drawn, lines, [*altered[:1], *order[::-1].tolist()])
    label = "Change in flow (veh/h)" if quantity == "flow" else "Change in delay (s a vehicle)"
    if len(order):
        ax.figure.colorbar(roads, ax=ax, label=label, location="bottom", shrink=0.6, aspect=35, pad=0.01)
    else:
        ax.set_title(f"No road's {quantity} changed beyond noise", fontsize="medium", y=-0.1)
    return ax
