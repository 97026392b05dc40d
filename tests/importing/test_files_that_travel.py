"""A run has every file that it needs with it, wherever the configuration found them."""

import shutil

import pytest
from helpers import elements, flow, fork, plain_sumo, write
from pytest import approx

import simroute
from simroute.sumo_programs import sumo_home

pytestmark = pytest.mark.sumo


def test_sumo_home_is_the_installed_sumo(tmp_path, monkeypatch):
    monkeypatch.delenv("SUMO_HOME", raising=False)
    game = "${SUMO_HOME}/tools/game/cross/cross"
    files = f'<net-file value="{game}.net.xml"/><route-files value="{game}.rou.xml"/><end value="20"/>'
    scenario = simroute.load(write(tmp_path, s_sumocfg=f"<configuration>{files}</configuration>"))
    assert scenario.demand.total > 0 and not any("SUMO_HOME" in warning for warning in scenario.warnings)


@pytest.mark.parametrize("by_variable", [False, True])
def test_phemlight_files_go_with_the_scenario(tmp_path, monkeypatch, by_variable):
    models = tmp_path / "in/my models"
    models.mkdir(parents=True)
    for file in (sumo_home() / "data/emissions/PHEMlight").glob("PC_D_EU4*"):
        shutil.copy(file, models / file.name.replace("EU4", "EU5"))  # a class that SUMO does not come with
    write(models, survey_csv="not,for\nsumo,to read\n")
    if by_variable:
        monkeypatch.setenv("PHEMLIGHT_PATH", str(models))
    demand = '<vType id="diesel" emissionClass="PHEMlight/PC_D_EU5" sigma="0" speedDev="0"/>' + flow(3, type="diesel")
    path = fork(tmp_path / "in", demand, options='<phemlight-path value="my models"/>' * (not by_variable))
    plain_sumo("-c", path, "--device.emissions.probability", 1, "--tripinfo-output", tmp_path / "t.xml")
    plain_g = float(elements(tmp_path / "t.xml", "emissions")[0].get("fuel_abs")) / 1000
    scenario = simroute.load(path).replace(cav_type={"vClass": "custom1"})
    shutil.rmtree(tmp_path / "in")
    assert "survey.csv" not in scenario.world.files
    measured = simroute.simulate(scenario, penetration=1).validation.set_index("class")["simulated_fuel_g"]
    assert measured["cav"] == approx(plain_g, rel=0.02)


def test_a_file_that_a_parameter_names_goes_with_the_scenario(tmp_path):
    given = {"has.ssm.device": "true", "device.ssm.filter-edges.input-file": "edges.txt"}
    parameters = "".join(f'<param key="{key}" value="{value}"/>' for key, value in given.items())
    path = fork(tmp_path / "in", f'<vType id="watched">{parameters}</vType>' + flow(3, type="watched"))
    write(tmp_path / "in", edges_txt="edge:up\n")
    scenario = simroute.load(path)
    shutil.rmtree(tmp_path / "in")
    assert simroute.simulate(scenario, penetration=0).validation["arrived"].max() == 3
