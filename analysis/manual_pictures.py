"""Draw the pictures of the README, the tutorial and the how-to pages. They need Chromium and a display.

Run ``analysis/studies.py bologna_acosta:1 bologna_acosta`` first.
"""

import io
import shutil
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from common import RESULTS
from PIL import Image
from playwright.sync_api import sync_playwright

import simroute

IMAGES = Path(__file__).parents[1] / "docs/images"
MINUTES = range(14, 56, 2)


def animate(report: Path) -> None:
    frames = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 720, "height": 900})
        page.goto(report.as_uri())
        play, key = (page.locator(name).bounding_box() for name in ("#play", "#timed-bar"))
        clip = {"x": 0, "y": play["y"] - 10, "width": 720, "height": key["y"] - play["y"] + 36}
        for minute in MINUTES:
            page.fill("#frame", str(minute))
            frames.append(Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip))).convert("RGB"))
    frames[0].save(IMAGES / "queues.gif", save_all=True, append_images=frames[1:], duration=350, loop=0)


def first_screen(report: Path, name: str, height: int) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1140, "height": height})
        page.goto(report.absolute().as_uri())
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(128).save(IMAGES / f"{name}.png", optimize=True)


def first_screens(folder: Path) -> None:
    first_screen(folder / "study/report.html", "study", 590)
    first_screen(folder / "assign/report.html", "assign", 640)
    first_screen(folder / "counts/report.html", "counts", 1030)
    first_screen(folder / "compare/report.html", "compare", 850)
    first_screen(folder / "audit/report.html", "audit", 1150)
    first_screen(folder / "audit/report.html", "your-network", 470)


def fitted_city(folder: Path) -> None:
    """Fit the city, with a third too few trips, to counts from half the roads of its equilibrium."""
    roads = pd.read_csv(folder / "assign/links.csv").query("flow > 100").rename(columns={"flow": "veh/h"})
    for name, half in (("given", roads[::2]), ("check", roads[1::2])):
        half[["link", "veh/h"]].to_csv(folder / f"{name}.csv", index=False)
    prior = simroute.load("city", scale=0.67)
    simroute.fit_demand(prior, counts=folder / "given.csv", check_counts=folder / "check.csv", out=folder / "counts")


class AvoidQueues:
    """The first example of docs/policies.md."""

    def route(self, trip: simroute.Trip, traffic: simroute.Traffic) -> Sequence[str] | None:
        return traffic.quickest(trip, cost=lambda edge: traffic.travel_time(edge) + 2 * traffic.vehicles(edge))


def short_studies(folder: Path) -> None:
    """Picture the reports of a link table, of humans who keep their routes, and of a policy."""
    simroute.sweep("sioux-falls", out=folder / "link-tables")
    simroute.simulate("city", humans="given", penetration=[0, 0.4], seeds=5, out=folder / "humans")
    simroute.simulate("city-incident", penetration=[0, 0.4], policy=AvoidQueues(), seeds=5, out=folder / "policies")
    for name, height in {"link-tables": 795, "humans": 607, "policies": 607}.items():
        first_screen(folder / name / "report.html", name, height)


def calibration_errors(folder: Path) -> None:
    calibration = simroute.calibrate("city", penetration=0, out=folder / "calibration")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    calibration.plot(left)
    calibration.plot(right, quantity="links")
    figure.savefig(IMAGES / "calibration.png", dpi=100)


def reserved_lane() -> None:
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
    for ax, name in zip(axes, ("open-lane", "cav-lane"), strict=True):
        simroute.sweep(name, model="dynamic", penetration="0:1:0.1").plot(ax).set_title(name, loc="right")
    figure.savefig(IMAGES / "vehicles.png", dpi=100)


if __name__ == "__main__":
    simroute.run(out=RESULTS / "pictures/study")
    simroute.assign("city", out=RESULTS / "pictures/assign")
    simroute.audit("city", out=RESULTS / "pictures/audit")
    fitted_city(RESULTS / "pictures")
    simroute.compare("braess-roads", close="shortcut", out=RESULTS / "pictures/compare")
    first_screens(RESULTS / "pictures")
    first_screen(RESULTS / "studies/bologna_acosta-1/report.html", "town", 590)
    shutil.copyfile(RESULTS / "studies/bologna_acosta/figures/saving.png", IMAGES / "rates.png")
    short_studies(RESULTS / "pictures")
    calibration_errors(RESULTS / "pictures")
    reserved_lane()
    simroute.run("braess-peak", out=RESULTS / "pictures/peak")
    animate(RESULTS / "pictures/peak/report.html")
    fitted = simroute.calibrate("braess-roads", out=RESULTS / "pictures/roads").scenario
    simroute.simulate(fitted, penetration=0.75, screenshots=[900], out=RESULTS / "pictures/gui")
    shutil.copyfile(RESULTS / "pictures/gui/screenshot-900.png", IMAGES / "sumo-gui.png")
