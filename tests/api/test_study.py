"""The whole loop, from the command line, and the page that it makes."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import cli, elements
from matplotlib.figure import Figure
from pytest import approx

import simroute


@pytest.fixture(scope="module")
def study(readme_study):
    return readme_study[0] / "simroute-results/braess-roads", readme_study[1]


@pytest.mark.sumo
def test_the_paradox_holds_in_sumo_on_fresh_seeds(study):
    runs, rounds = (pd.read_csv(study[0] / f"{name}.csv") for name in ("validation", "calibration"))
    assert not set(runs["seed"]) & set(rounds["seed"])
    assert runs["teleports"].sum() == 0 and (runs["arrived"] == runs["vehicles"]).all()
    means = runs.query("`class` == 'all'").groupby("penetration").mean(numeric_only=True)
    assert means["simulated_time_s"][1] < 0.9 * means["simulated_time_s"][0]
    assert means["predicted_time_s"].tolist() == approx(means["simulated_time_s"].tolist(), rel=0.05)
    assert means["fitted_fuel_g"].tolist() == approx(means["simulated_fuel_g"].tolist(), rel=0.05)
    assert set(rounds["penetration"]) == {0, 0.25, 0.5, 0.75, 1}
    # Certified baselines take 514 to 526 s, by the seed, and the saving is then 20.1 to 22.4 %.
    assert 100 * (1 - means["simulated_time_s"][1] / means["simulated_time_s"][0]) == approx(21, abs=1.5)
    assert "SUMO confirms a saving" in study[1]


@pytest.mark.sumo
def test_the_humans_are_in_equilibrium_in_sumo(study, tmp_path):
    moved = shutil.copytree(study[0], tmp_path / "moved")
    # The equilibrium is of expected times. On one seed, two routes can be 6 % apart in a single window.
    simroute.simulate(moved / "calibrated.toml", penetration=0, seeds=3, out=tmp_path / "out")
    times = {}
    for vehicle in (each for run in tmp_path.glob("out/runs/*/vehroutes.xml") for each in elements(run, "vehicle")):
        roads = tuple(edge for edge in vehicle.find("route").get("edges").split() if edge[0] != ":")
        depart = float(vehicle.get("depart"))
        times.setdefault(depart // 150, {}).setdefault(roads, []).append(float(vehicle.get("arrival")) - depart)
    for window in [own for begin, own in times.items() if begin >= 4]:
        means = [np.mean(own) for own in window.values()]
        assert len(means) >= 2 and min(means) > 0.94 * max(means)
    assert json.loads((study[0] / "summary.json").read_bytes())["baseline"]["in_equilibrium"] is True


@pytest.mark.sumo
def test_the_calibrated_scenario_is_the_model_that_was_swept(study):
    swept = pd.read_csv(study[0] / "sweep.csv").query("penetration == 1")
    again = simroute.solve(study[0] / "calibrated.toml", penetration=1).table
    for column in ("mean_time_s", "mean_sumo_fuel_g"):
        assert again[column].tolist() == approx(swept[column].tolist(), rel=1e-6)


@pytest.mark.sumo
def test_diagnostics_and_summary(study):
    links, summary = (
        pd.read_csv(study[0] / "calibration_links.csv"),
        json.loads((study[0] / "summary.json").read_text()),
    )
    assert links["observed"].all() and summary["calibration"]["link_time_error_percent"] < 5
    assert summary["format_version"] == 4
    assert summary["settings"]["seeds"] == pd.read_csv(study[0] / "validation.csv")["seed"].nunique() >= 3
    assert all((study[0] / name).is_file() for name in summary["files"])


@pytest.mark.sumo
def test_the_report_is_rebuilt_the_same(study, tmp_path):
    copy = shutil.copytree(study[0], tmp_path / "copy", ignore=shutil.ignore_patterns("runs", "report.html", "figures"))
    assert cli("report", copy).returncode == 0
    assert (copy / "report.html").read_bytes() == (study[0] / "report.html").read_bytes()
    assert (copy / "figures/time.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.sumo
def test_a_study_says_who_wins_and_loses_with_co2_and_measured_roads(study):
    groups, links, effects = (pd.read_csv(study[0] / f"{name}.csv") for name in ("groups", "links", "effects"))
    everyone, means = groups.iloc[0], effects.query("`class` == 'all'").set_index("penetration")
    for name in ("time_s", "fuel_g"):
        assert [everyone[f"before_{name}"], everyone[f"after_{name}"]] == approx(
            means[f"simulated_{name}"][[0, 1]].tolist()
        )
    # Burning a gram of petrol makes about 3.1 g of CO2.
    assert everyone["difference_co2_g"] == approx(3.1 * everyone["difference_fuel_g"], rel=0.05)
    assert everyone["quicker"] > 600 and links.set_index("link")["difference_flow"]["shortcut"] < -100
    assert "Who wins and who loses at 100 % CAVs" in (study[0] / "report.html").read_text("utf-8")


@pytest.mark.sumo
def test_the_first_screen_has_the_answer_a_chart_and_the_map(study, page):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto((study[0] / "report.html").as_uri())
    trips = pd.read_csv(study[0] / "validation.csv").query("`class` == 'all'")
    hours = (trips["simulated_time_s"] * trips["vehicles"] / 3600).groupby(trips["penetration"]).mean()
    said = re.search(r"automated vehicles \(CAVs\).*: (\d+) hours over the 820 trips", page.inner_text("#headline"))
    assert int(said[1]) == approx(hours[0] - hours[1], abs=0.6)
    today, equilibrium, fleet = (int(text.split()[0]) for text in page.locator("#mean-trips b").all_inner_texts())
    assert today > equilibrium > fleet and "user equilibrium" in page.inner_text("#mean-trips")
    assert "shortcut" in page.locator("#shift-map .leave").last.text_content()
    assert page.locator("#answer").bounding_box()["y"] < 720
    assert page.inner_text("pre").startswith("simroute run")


@pytest.mark.sumo
def test_a_saving_in_doubt_is_no_headline(study, tmp_path):
    copy = shutil.copytree(study[0], tmp_path / "copy", ignore=shutil.ignore_patterns("runs"))
    effects = pd.read_csv(copy / "effects.csv")
    effects.replace({"time_verdict": {"saves": "baseline not in equilibrium"}}).to_csv(
        copy / "effects.csv", index=False
    )
    headline = re.search(r'id="headline">(.*?)</p>', simroute.write_report(copy).read_text("utf-8"))[1]
    assert "no saving of time is confirmed" in headline and not re.search(r"\d", headline)


@pytest.mark.sumo
def test_the_slider_changes_the_map(study, page):
    page.goto((study[0] / "report.html").as_uri())
    assert "less time" in page.inner_text("#answer")
    for layer in ("load", "share", "change", "routes"):
        page.select_option("#layer", layer)
        pictures = []
        for key in ("Home", "End"):
            page.press("#rate", key)
            pictures.append(page.locator("#map").screenshot())
        assert pictures[0] != pictures[1]
    assert page.inner_text("#rate-label") == "100 %"
    assert page.locator("#routes tbody tr").count() == 3
    page.locator("#map path").last.dispatch_event("mousemove")
    assert "veh/h" in page.inner_text("#tip")


@pytest.mark.sumo
def test_the_traffic_moves_and_a_road_can_be_chosen(study, page):
    page.goto((study[0] / "report.html").as_uri())
    panes = page.locator("#panes canvas")
    assert panes.count() == 4 and page.locator("#answer p").count() <= 5
    page.press("#frame", "Home")
    empty = panes.last.screenshot()
    page.click("#play")
    page.wait_for_function("() => document.getElementById('frame').value > 6")
    page.click("#play")
    assert page.inner_text("#play") == "Play" and panes.last.screenshot() != empty
    size = panes.first.bounding_box()
    panes.first.click(position={"x": 0.05 * size["width"], "y": size["height"] / 2})
    assert page.locator("#road option:checked").inner_text() == "in"
    assert page.locator("#road-chart .times").count() == 4
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360


@pytest.mark.sumo
def test_users_text_stays_text(tmp_path, page, own_pictures):
    nasty = '</script><img src=x onerror=alert(1)> & $\\frac$ "q"'
    curves = simroute.TimeCurves.bpr([60, 70], 500)
    network = simroute.Network.from_links(
        [nasty] * 2, ["=1+1"] * 2, curves, length_m=1000, link_ids=[nasty, "-SUM(A1)"]
    )
    scenario = simroute.Scenario(network, simroute.Demand.from_pairs(network, {(nasty, "=1+1"): 900}), name=nasty)
    simroute.calibrate(scenario, rounds=0, penetration=0.5, out=tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1") == nasty and nasty in page.inner_text("#routes")
    simroute.solve(tmp_path / "calibrated.toml", out=tmp_path / "solved")
    links = pd.read_csv(tmp_path / "solved/links.csv")
    assert links[["link", "to"]].values.tolist() == [[nasty, "'=1+1"], ["'-SUM(A1)", "'=1+1"]]


@pytest.mark.slow
def test_chicagos_report_stays_small(data, tmp_path, page, own_pictures):
    simroute.sweep("chicago-sketch", gap=1e-4, out=tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 10e6
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#map path").count() == 2950


def test_results_plot_on_given_axes_and_show_as_tables(braess):
    sweep, ax = simroute.sweep(braess), Figure().subplots()
    assert sweep.plot(ax) is ax and ax.get_ylabel() == "Mean trip time (min)"
    assert ax.lines[-1].get_ydata()[[0, -1]].tolist() == approx([80, 64.6875])
    assert len(sweep.solutions[0.5].plot().collections[0].get_segments()) == 5
    assert sweep._repr_html_().count("<tr") == 32 and "<img" in sweep.solutions[0.5]._repr_html_()
