"""sumo-gui on a virtual screen."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from helpers import COMMAND, cli, cli_here, flow, fork, need
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import simroute
from simroute.microsim.view import WINDOW_SIZE
from simroute.model.basics.palette import class_colour
from simroute.sumo_programs import environment, program


def pixels_of(picture, class_number):
    return int((np.abs(imread(picture)[..., :3] - to_rgb(class_colour(class_number))).max(axis=2) < 0.03).sum())


@pytest.mark.sumo
@pytest.mark.parametrize("colouring", ["class", "route"])
def test_a_screenshot_shows_both_classes(screen, tmp_path, monkeypatch, colouring):
    monkeypatch.setenv("DISPLAY", screen["DISPLAY"])
    scenario = fork(tmp_path, flow(20, 40), options='<end value="50"/>')
    done = cli_here(
        "simulate", scenario, "--gui", "--screenshot", 40, "--color-by", colouring, "--out", tmp_path / "out"
    )
    assert done.returncode == 0, done.stderr
    picture = tmp_path / "out/screenshot-40.png"
    assert pixels_of(picture, 0) > 100
    assert (pixels_of(picture, 1) > 100) == (colouring == "class")


@pytest.mark.sumo
@pytest.mark.parametrize("meso", [False, True])
def test_an_export_colours_roads_by_predicted_flow(screen, tmp_path, meso):
    simroute.export(fork(tmp_path, flow(20, 40)), out=tmp_path / "out", meso=meso)
    chosen = f'<scheme name="predicted flow"/><snapshot file="{tmp_path}/flow.png" time="2"/></viewsettings>'
    view = tmp_path / "out/view.xml"
    view.write_text(view.read_text().replace("</viewsettings>", chosen))
    command = [program("sumo-gui"), "-c", "out/scenario.sumocfg", "--start", "--quit-on-end", "--end", "5"]
    # Otherwise the window has the size that it last had on this machine.
    command += ["--window-size", WINDOW_SIZE, "--window-pos", "0,0"]
    subprocess.run(command, cwd=tmp_path, env=environment() | screen, check=True, timeout=100)
    # The legend, on the right, has every colour. The busiest road, on the left, has the darkest.
    left = imread(tmp_path / "flow.png")[:, :700, :3]
    assert (np.abs(left - to_rgb("#440154")).max(axis=2) < 0.03).sum() > 100


@pytest.mark.sumo
def test_the_window_shows_one_seed_of_a_scenario_that_asks_for_more(screen, tmp_path, monkeypatch):
    monkeypatch.setenv("DISPLAY", screen["DISPLAY"])
    scenario = simroute.load(fork(tmp_path, flow(5, 10))).with_settings(seeds=3)
    assert set(simroute.simulate(scenario, screenshots=[5], out=tmp_path / "out").validation["seed"]) == {1}


@pytest.mark.sumo
def test_closing_the_window_ends_the_run_cleanly(screen, tmp_path):
    need(shutil.which("xdotool"), "xdotool is not installed")
    command = [
        *COMMAND,
        "simulate",
        fork(tmp_path, flow(500, 9000)),
        "--gui",
        "--screenshot",
        "30",
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(command, env=screen, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        while not list(tmp_path.glob("out/runs/*/screenshot-30.png")) and process.poll() is None:
            time.sleep(0.1)
        subprocess.run(["xdotool", "mousemove", "700", "500", "click", "1", "key", "ctrl+q"], env=screen, check=True)
        _, said = process.communicate(timeout=100)
    assert process.returncode == 0, said
    assert "window was closed early" in said and (tmp_path / "out/validation.csv").exists()


@pytest.mark.slow
def test_no_display_says_the_way_out(tmp_path):
    done = cli(
        "simulate", "braess-roads", "--gui", cwd=tmp_path, env={k: v for k, v in os.environ.items() if k != "DISPLAY"}
    )
    assert done.returncode == 2 and "xvfb-run" in done.stderr and "export" in done.stderr


@pytest.mark.sumo
def test_an_export_colours_roads_by_each_intervals_time(screen, tmp_path):
    simroute.export(fork(tmp_path, flow(200, 200)), out=tmp_path / "out", model="dynamic")
    shots = "".join(f'<snapshot file="{tmp_path}/{time}.png" time="{time}"/>' for time in (2, 590))
    view = tmp_path / "out/view.xml"
    view.write_text(
        view.read_text().replace("</viewsettings>", f'<scheme name="planned time s"/>{shots}</viewsettings>')
    )
    command = [program("sumo-gui"), "-c", "out/scenario.sumocfg", "--start", "--quit-on-end", "--end", "595"]
    command += ["--window-size", WINDOW_SIZE, "--window-pos", "0,0", "--delay", "0", "--max-num-vehicles", "0"]
    subprocess.run(command, cwd=tmp_path, env=environment() | screen, check=True, timeout=100)
    early, late = (imread(tmp_path / f"{time}.png")[:, :700, :3] for time in (2, 590))
    assert (np.abs(early - late).max(axis=2) > 0.05).sum() > 100
    assert "interval_error_percent" in (tmp_path / "out/edgedata.xml").read_text()
