"""What may be said of real SUMO runs, and what may not."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import answer, cli_here, flow, fork, write
from pytest import approx

import simroute
from simroute.evidence.regret import Regret

pytestmark = pytest.mark.sumo


def said(result):
    return " ".join(answer(result.summary, result.sweep, result.table))


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    out = tmp_path_factory.mktemp("hasty")
    done = cli_here("run", "--penetration", "0,1", "--rounds", 2, "--seeds", 2, "--model", "static", "--out", out)
    assert done.returncode == 0, done.stderr
    return out, " ".join(done.stdout.split()), json.loads((out / "summary.json").read_bytes())


def test_a_baseline_that_is_no_equilibrium_confirms_nothing(hasty):
    out, printed, summary = hasty
    assert summary["baseline"]["in_equilibrium"] is False and summary["baseline"]["regret"] > 0.05
    assert "saves" not in set(pd.read_csv(out / "effects.csv")[["time_verdict", "fuel_verdict"]].to_numpy().ravel())
    assert "confirms" not in printed + (out / "report.html").read_text("utf-8")
    assert "by each changing route alone" in printed and "--model dynamic" in printed


def test_the_baseline_stands_beside_the_given_routes_and_sumos_rerouting(hasty):
    """The first two are plain SUMO's figures."""
    baselines = pd.read_csv(hasty[0] / "baselines.csv").set_index("routing")
    assert baselines["mean_time_s"][["given", "rerouting"]].tolist() == approx([771, 680], rel=0.015)
    # The regret is about 21 %, and the lower figure of a few seeds may pass that by some points.
    assert 0.1 < baselines["regret"]["rerouting"] <= 0.25 and 0.21 <= baselines["regret_at_most"]["rerouting"] < 0.35
    assert baselines["regret"]["equilibrium"] == approx(hasty[2]["baseline"]["regret"])


def test_errors_are_of_the_saving_and_of_seeds_that_selected_nothing(hasty):
    out, printed, summary = hasty
    rounds = pd.read_csv(out / "calibration.csv")
    assert rounds.query("kept")["round"].tolist() == [3, 3] and rounds["round"].max() == 3
    assert summary["prediction"]["saving_error_points"] < summary["prediction"]["no_change_error_points"]
    page = re.sub(r"base64,[^\"]*", "", (out / "report.html").read_text("utf-8"))
    assert "guessing no change is off by" in page and "guessing" not in printed and "GEH" not in page


def test_regret_is_the_detour_that_drivers_take_for_no_reason(tmp_path):
    """A false curve sends some of the light traffic the long way, and they lose the difference."""
    scenario = simroute.load(fork(tmp_path, '<vType id="DEFAULT_VEHTYPE" speedDev="0"/>' + flow(40, 800)))
    curves = scenario.network.curves
    steep = curves.replacing(np.array([scenario.network.link_index["up"]]), simroute.TimeCurves.bpr([10], 90, 1, 1))
    result = simroute.simulate(scenario.with_curves(steep), penetration=0, seeds=2)
    times, runs = result.vehicles["time_s"].to_numpy(), result._study.runs
    short = times < (times.min() + times.max()) / 2
    assert 0.2 < short.mean() < 0.8
    assert Regret(runs).at_least("human") == approx(1 - times[short].mean() / times.mean(), abs=0.004)
    assert Regret(runs[:1]).at_least("human") == approx(Regret(runs).at_least("human"), abs=0.01)


def test_a_turn_that_nobody_drove_gets_probes_who_count_in_no_mean(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(20)))
    index = np.array([scenario.network.link_index["up"]])
    avoided = scenario.with_curves(scenario.network.curves.replacing(index, simroute.TimeCurves.bpr([500], 900)))
    result = simroute.simulate(avoided, penetration=0, seeds=2)
    assert Regret(result._study.runs).at_least("human") == 0 and result.summary["baseline"]["regret"] > 0.05
    assert not any(run.measured.wanted[index] for run in result._study.runs)
    assert result.summary["baseline"]["scouts"] > 0 and len(result.vehicles) == 2 * 20


def test_one_seed_leaves_the_baseline_unchecked_and_a_bad_prediction_is_called_off(roads):
    result = simroute.simulate(roads, penetration="0,1")
    assert result.summary["baseline"]["in_equilibrium"] is None
    assert "unchecked" in said(result) and "is off by up to" in said(result) and "within" not in said(result)


def test_a_baseline_that_did_not_converge_is_no_equilibrium(tmp_path):
    result = simroute.simulate(fork(tmp_path, flow(150)), penetration=0, seeds=2, gap=1e-30, max_iterations=1)
    assert not result.converged and result.summary["baseline"]["in_equilibrium"] is False


@pytest.mark.parametrize("cav_type", ["", "[cav_type]\n"])
def test_a_corridor_with_one_route_shows_no_saving(tmp_path, cav_type):
    lorries = '<vType id="lorry" vClass="truck"/>' + flow(10, id="g", type="lorry", via="up2")
    fork(tmp_path, lorries + flow(40, via="up2"))
    scenario = write(tmp_path, s_toml=f'[network]\nfile = "fork.sumocfg"\n{cav_type}')
    result = simroute.simulate(scenario, penetration="0,0.5,1", seeds=2)
    mixed = result.table.query("penetration > 0")
    assert set(mixed["time_verdict"]) | set(mixed["fuel_verdict"]) == {"no effect shown"}
    assert mixed[["time_saving_percent", "fuel_saving_percent"]].abs().to_numpy().max() < 0.5


def test_precision_adds_seeds_up_to_the_limit(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(30, via="up2"))).replace(cav_type={"sigma": "0.4"})
    loose, tight = (simroute.simulate(scenario, penetration="0,1", precision=p, seeds=8) for p in ("50%", "0.001%"))
    assert (loose.table["seeds"].max(), tight.table["seeds"].max()) == (6, 8)
    assert any("--seeds allows 8" in warning for warning in tight.warnings)


@pytest.mark.slow
def test_a_rate_that_keeps_the_selfish_routes_shares_the_baselines_later_runs(readme_study, tmp_path):
    fitted = readme_study[0] / "simroute-results/braess-roads/calibrated.toml"
    study = simroute.run(fitted, penetration="0,0.25,1", rounds=0, seeds=7, precision="0.001%", out=tmp_path / "study")
    runs = pd.read_csv(tmp_path / "study/validation.csv")
    assert runs.groupby("seed")["run"].nunique().tolist() == [3] * 6 + [2]

    last = runs[(runs["seed"] == runs["seed"].max()) & (runs["penetration"] == 0.25)]
    simroute.simulate(study.scenario, penetration=0.25, seed=int(last["seed"].max()), out=tmp_path / "driven")
    driven = pd.read_csv(tmp_path / "driven/validation.csv")
    figures = ["vehicles", "simulated_time_s", "simulated_fuel_g"]
    assert last["class"].tolist() == ["human", "cav", "all"]
    assert last[figures].to_numpy() == approx(driven[figures].to_numpy())


def test_fuel_is_compared_over_the_same_vehicles(tmp_path):
    """Slow CAVs: only their short trips end in time. Against all of the baseline's, they would seem to save fuel."""
    trips = flow(10, 20) + '<flow id="short" from="up2" to="out" begin="0" end="20" number="5"/>'
    scenario = simroute.load(fork(tmp_path, trips, options='<end value="120"/>')).replace(cav_type={"maxSpeed": "6"})
    result = simroute.simulate(scenario, penetration="0,1")
    fuel_g = result.vehicles.pivot(index="vehicle", columns="penetration", values="fuel_g")
    both = fuel_g.dropna()
    assert len(both) == 5 and fuel_g[1].mean() < 0.9 * fuel_g[0].mean()
    assert result.table["fuel_saving_percent"].iloc[-1] == approx(100 * (1 - both[1].mean() / both[0].mean()))


def test_eco_routing_quotes_the_curve_that_it_minimised(hasty):
    result = simroute.sweep(hasty[0] / "calibrated.toml", objective="energy", penetration="0,1")
    before, after = result.table.query("`class` == 'all'")["mean_sumo_fuel_g"]
    sentence = answer(result.summary, result.table, None)[0]
    assert f"{100 * (1 - after / before):.1f} % less fuel" in sentence and "fitted to SUMO" in sentence


def test_mesoscopic_runs_are_named_and_checked(hasty, tmp_path):
    done = cli_here(
        "simulate", hasty[0] / "calibrated.toml", "--meso", "--penetration", "0,1", "--seeds", 2, "--out", tmp_path
    )
    printed, check = (
        " ".join(done.stdout.split()),
        json.loads((tmp_path / "summary.json").read_bytes())["microscopic_check"],
    )
    assert check["meso_saving_percent"] < 0 < check["micro_saving_percent"] and "They disagree" in printed
    assert "In mesoscopic SUMO trips take more time" in printed and " in SUMO" not in printed
    assert set(pd.read_csv(tmp_path / "effects.csv")["simulator"]) == {"mesoscopic"}


def test_a_kind_that_the_first_run_lacked_has_free_times(tmp_path):
    scenario = simroute.load(fork(tmp_path, flow(10))).replace(cav_type={"maxSpeed": "7"})
    timing = Regret(simroute.simulate(scenario, penetration=0)._study.runs).timing
    [human] = timing.groups
    cav = human._replace(kind=1)
    link = scenario.network.link_index["up>up2"]
    assert timing.kinds.first_alike().tolist() == [human.kind, cav.kind]
    assert timing.free_s(cav)[link] == approx(2 * timing.free_s(human)[link], rel=0.1)
