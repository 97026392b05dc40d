"""Draw the README's picture and the tutorial's, into docs/images. The second needs a display."""

import shutil
from pathlib import Path

from common import RESULTS
from matplotlib.figure import Figure

import simroute

IMAGES = Path(__file__).parents[1] / "docs/images"

if __name__ == "__main__":
    study = simroute.run(out=RESULTS / "pictures")
    figure = Figure((10, 3.5), layout="constrained")
    for ax, quantity in zip(figure.subplots(1, 2), ("time", "fuel"), strict=True):
        study.plot(ax, quantity=quantity)
    figure.savefig(IMAGES / "study.png", dpi=100)
    simroute.simulate(study.scenario, penetration=0.75, screenshots=[900], out=RESULTS / "pictures/gui")
    shutil.copyfile(RESULTS / "pictures/gui/screenshot-900.png", IMAGES / "sumo-gui.png")
