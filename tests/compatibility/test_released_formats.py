"""Files as released versions wrote them. The samples are never regenerated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli

import simroute
from simroute.model.measurement import Measurement


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(ROOT / "tests/samples/version-1", tmp_path / "moved")


@pytest.mark.parametrize(("scenario", "folder"), [("scenario.toml", "solved"), ("run/calibrated.toml", "run")])
def test_a_scenario_solves_to_what_it_did(sample, scenario, folder):
    then = pd.read_csv(sample / folder / "sweep.csv").query("penetration == 0.5")
    now = simroute.sweep(sample / scenario, penetration=0.5).table
    assert now["class"].tolist() == then["class"].tolist() == ["human", "taxis", "vans", "all"]
    for column in ("mean_time_s", "mean_fuel_g", "mean_fuel_usd", "mean_sumo_fuel_g"):
        assert now[column].tolist() == pytest.approx(then[column].tolist(), rel=1e-5, nan_ok=True)


def test_a_scenario_keeps_what_only_sumo_uses(sample):
    scenario = simroute.load(sample / "scenario.toml")
    assert [(each.edge, each.begin, each.end, each.speed) for each in scenario.incidents] == [("motorway", 600, 700, 5)]
    assert scenario.cav_type == {"sigma": "0"}
    assert (scenario.settings.seeds, scenario.settings.rounds) == (2, 1)


@pytest.mark.slow
def test_a_run_folder_gives_its_report(sample):
    done = cli("report", sample / "run")
    assert done.returncode == 0, done.stderr
    page = (sample / "run/report.html").read_text("utf-8")
    for measured_s in pd.read_csv(sample / "run/effects.csv")["simulated_time_s"]:
        assert f"{measured_s:.1f}" in page
    assert "old road" in page and (sample / "run/figures").is_dir()


def test_a_run_folder_of_a_later_format_is_refused(sample):
    path = sample / "run/summary.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"format_version": 99}))
    with pytest.raises(simroute.InputError, match="format version 99"):
        simroute.write_report(sample / "run")


def test_a_finished_run_opens():
    measured = Measurement.from_bytes((ROOT / "tests/samples/version-1/measurement.npz").read_bytes())
    assert (len(measured.time_s), measured.class_names) == (40, ["human", "cav"])
    assert np.nansum(measured.observed * measured.link_time_s) == pytest.approx(measured.time_s.sum())


@pytest.mark.sumo
def test_a_dynamic_study_of_version_2_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/version-2", tmp_path / "moved") / "run"
    then = pd.read_csv(folder / "sweep.csv").query("penetration == 0.5")
    now = simroute.solve(folder / "calibrated.toml", penetration=0.5)
    assert now.summary["settings"]["model"] == "dynamic"
    for column in ("mean_time_s", "mean_electricity_kwh"):
        assert now.table[column].tolist() == pytest.approx(then[column].tolist(), rel=0.01)
    page = simroute.write_report(folder).read_text("utf-8")
    assert "Driving and coordination" in page and "Through the period" in page


def test_a_certificate_of_version_2_is_withdrawn(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/version-2", tmp_path / "moved") / "run"
    effects, summary = pd.read_csv(folder / "effects.csv"), json.loads((folder / "summary.json").read_bytes())
    effects.assign(time_verdict="saves").to_csv(folder / "effects.csv", index=False)
    assert summary["baseline"]["in_equilibrium"]
    page = simroute.write_report(folder).read_text("utf-8")
    assert "needs running again" in page and "confirms" not in page and "is an equilibrium:" not in page


@pytest.mark.sumo
def test_a_study_and_an_audit_of_version_3_open(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/version-3", tmp_path / "moved")
    then = pd.read_csv(folder / "run/sweep.csv").query("penetration == 0.5")
    now = simroute.solve(folder / "run/calibrated.toml", penetration=0.5)
    assert now.table["mean_time_s"].tolist() == pytest.approx(then["mean_time_s"].tolist(), rel=0.01)
    assert "is an equilibrium:" in simroute.write_report(folder / "run").read_text("utf-8")
    assert "is no equilibrium:" in simroute.write_report(folder / "audit").read_text("utf-8")
    assert "Run the command again if" in (folder / "run/report.html").read_text("utf-8")


@pytest.mark.sumo
def test_a_study_and_an_assignment_of_version_4_open(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/version-4", tmp_path / "moved")
    then = pd.read_csv(folder / "run/validation.csv").query("penetration == 0.5 and seed == 1025")
    now = simroute.simulate(folder / "run/calibrated.toml", penetration=0.5, seeds=2).validation.query("seed == 1025")
    assert now["simulated_time_s"].tolist() == pytest.approx(then["simulated_time_s"].tolist(), rel=0.01)
    for name in ("run", "assign"):
        page = simroute.write_report(folder / name).read_text("utf-8")
        assert "is an equilibrium:" in page and f"simroute {name}" in page and "format version 3" not in page
    assert simroute.load(folder / "assign/calibrated.toml").fitted.kept_plans is not None
