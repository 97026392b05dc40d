"""Redraw the paper's Figs. 2, 3b, 6 and 7 from our solver, and write them and the savings into the manual."""

import numpy as np
from common import ROOT, Rows, publish_table
from matplotlib.figure import Figure

import simroute

IMAGES = ROOT / "docs/images"
PRINTED = {("braess", "time"): "18.9 % of time", ("braess", "energy"): "19.1 % of fuel"}


def save(figure: Figure, name: str) -> None:
    figure.savefig(IMAGES / f"{name}.png", dpi=100)
    print(IMAGES / f"{name}.png")


def fuel_curve() -> None:
    figure = Figure((5.6, 3.6), layout="constrained")
    ax, speed = figure.subplots(), np.linspace(5, 100, 200)
    ax.plot(
        speed, simroute.FuelModel(speed_cap_mph=100).rate(speed, 0 * speed), "--", color="#888888", label="equation (3)"
    )
    ax.plot(speed, simroute.FuelModel().rate(speed, 0 * speed), color="#0072B2", label="with the cap at 90 mph")
    ax.set(xlabel="Mean speed (mph)", ylabel="Fuel (g/mi)", ylim=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper center")
    save(figure, "paper-2")


def convergence() -> None:
    figure = Figure((10, 3.6), layout="constrained")
    # The paper's own networks settle in a turn or two, which draws no curve.
    solution = simroute.solve("sioux-falls", penetration=0.5, method="alternate", gap=1e-4)
    for ax, quantity in zip(figure.subplots(1, 2), ("iterates", "convergence"), strict=True):
        solution.plot(ax, quantity=quantity)
    save(figure, "paper-3b")


def penetration(name: str, number: int) -> Rows:
    figure = Figure((10, 7), layout="constrained")
    panels, rows = figure.subplots(2, 2), []
    for column, objective in enumerate(("time", "energy")):
        sweep = simroute.sweep(name, objective=objective, penetration="0:1:0.025")
        for row, quantity in enumerate(("time", "fuel")):
            ax = sweep.plot(panels[row, column], quantity=quantity)
            ax.set_title(f"({'abcd'[2 * row + column]}) the fleet minimises {objective}", pad=22, loc="left")
        time, fuel = sweep.table.iloc[-1][["time_saving_percent", "fuel_saving_percent"]]
        rows.append(
            {"Network": f"`{name}`", "The fleet minimises": "Time" if objective == "time" else "Fuel"}
            | {"Time saved": f"{time:.2f} %", "Fuel saved": f"{fuel:.2f} %"}
            | {"The paper prints": PRINTED.get((name, objective), "Plots only")}
        )
    save(figure, f"paper-{number}")
    return rows


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    fuel_curve()
    convergence()
    publish_table("paper", [*penetration("braess", 6), *penetration("ema", 7)], write=True)
