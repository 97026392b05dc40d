"""The tables and pictures of docs/operators.md: the leader, its distance from the best plan, the cap, and recruit."""

import argparse
import logging
import sys
from itertools import product

import numpy as np
from common import ROOT, Rows, arguments, print_table, publish_table
from matplotlib.figure import Figure

import simroute

NETWORKS = ("sioux-falls", "ema74", "anaheim")
CAP = 0.1


def publish(asked: argparse.Namespace, name: str, rows: Rows, figure: Figure) -> None:
    publish_table(name, rows, asked.write)
    if asked.write:
        figure.savefig(ROOT / f"docs/images/{name}.png", dpi=100)


def leader(asked: argparse.Namespace) -> None:
    figure, rows = Figure((11, 3.3), layout="constrained"), []
    for name, ax in zip(NETWORKS, figure.subplots(1, 3), strict=True):
        sweep = simroute.sweep(name, penetration="0.1:0.9:0.1", strategy="leader", jobs=asked.jobs)
        fleet, humans = (
            sweep.table[sweep.table["class"] == class_name].set_index("penetration") for class_name in ("cav", "human")
        )
        nash, selfish = fleet["gain_over_nash_percent"], fleet["gain_over_selfish_percent"]
        rows.append(
            {
                "Network": f"`{name}`",
                "Gain over Nash": f"{nash.min():.3f} to {nash.max():.3f} %",
                "Most at": f"{100 * nash.idxmax():.0f} %",
                "Gain over selfish driving": f"{selfish.min():.3f} to {selfish.max():.3f} %",
                "Humans' worst gap": f"{humans['relative_gap'].max():.1e}",
            }
        )
        sweep.plot(ax, quantity="strategies").set_title(name, pad=22)
    publish(asked, "leader", rows, figure)


def brute_force(asked: argparse.Namespace) -> None:
    sys.path.append(str(ROOT / "tests/planning/static"))
    from brute_force import SHAPES, Small

    rows = []
    for objective in ("time", "social", "weighted", "energy"):
        excess = []
        for shape, seed in product(SHAPES, range(100, 115)):
            case = Small(shape, seed)
            links = simroute.solve(case.scenario, strategy="leader", objective=objective, jobs=asked.jobs).links
            excess.append(case.cost(objective, links["flow_cav"].to_numpy()[None])[0] / case.least_cost(objective) - 1)
        close = f"{(np.array(excess) <= 1e-4).sum()} of {len(excess)}"
        rows.append(
            {"Objective": objective, "Within 0.01 % of the search": close, "Worst": f"{100 * max(excess):.3f} %"}
        )
    print_table(rows)


def cap(asked: argparse.Namespace) -> None:
    figure, rows = Figure((10, 3.5), layout="constrained"), []
    for name in NETWORKS:
        free, capped = (simroute.sweep(name, max_detour=limit, jobs=asked.jobs) for limit in (None, CAP))
        assert capped.converged
        before, after = (
            sweep.table[sweep.table["class"] == "cav"].set_index("penetration") for sweep in (free, capped)
        )
        rows.append(
            {"Network": f"`{name}`"}
            | {
                title: f"{before[column].max():.1f} → {after[column].max():.2f} %"
                for title, column in (
                    ("Worst detour", "detour_worst_percent"),
                    ("95th percentile", "detour_p95_percent"),
                )
            }
            | {f"Cost at {100 * rate:.0f} %": f"{after['cap_cost_percent'][rate]:.2f} %" for rate in (0.2, 0.5, 1)}
        )
        if name == "ema74":
            left, right = figure.subplots(1, 2)
            for table, label, style in ((before, "no cap", "s--"), (after, "capped", "o-")):
                left.plot(100 * table.index, table["detour_worst_percent"], style, color="#0072B2", label=label, ms=4)
            left.set(xlabel="CAV penetration (%)", ylabel="Worst detour (%)", ylim=(0, None))
            left.spines[["top", "right"]].set_visible(False)
            left.legend(frameon=False)
            capped.plot(right, quantity="cap")
    publish(asked, "cap", rows, figure)


def recruit(asked: argparse.Namespace) -> None:
    rows = []
    for name in NETWORKS:
        found = simroute.recruit(name, jobs=asked.jobs)
        row = {"Network": f"`{name}`", "Least share": f"{100 * found.least_share:.2f} %"}
        for title, budget in (("At that share", None), ("At 10 %", 0.1), ("At 5 %", 0.05)):
            saved = (simroute.recruit(name, budget=budget, jobs=asked.jobs) if budget else found).summary["recruitment"]
            row[title] = f"{saved['saving_percent']:.2f} ({saved['even_saving_percent']:.2f})"
        rows.append(row)
    figure = Figure((11, 3.8), layout="constrained")
    for ax, quantity in zip(figure.subplots(1, 2), ("origins", "savings"), strict=True):
        found.plot(ax, quantity=quantity)
    publish(asked, "recruit", rows, figure)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (leader, brute_force, cap, recruit)}
    options = arguments(__doc__, studies)
    logging.getLogger("simroute").setLevel(logging.ERROR)
    for case in options.cases:
        studies[case](options)
