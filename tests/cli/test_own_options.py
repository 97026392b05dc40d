"""Each command shows the options that it uses, and no others. Real runs say which those are."""

import inspect
import re
import shlex
import sys
import tomllib
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import typer.main
from helpers import cli_here, flow, fork, write

import simroute
from simroute.cli.main import app
from simroute.model.options.declaring import STUDYING
from simroute.model.options.inputs import INPUTS
from simroute.model.settings import SETTINGS
from simroute.notes import collect_warnings
from simroute.planning.choice import choose_model

COMMANDS = typer.main.get_command(app).commands
STUDIES = sorted(STUDYING)
SHORT = {"penetration": 0.5, "rounds": 1, "seeds": 1, "jobs": 1}
# Values other than the defaults.
OTHER = {"cav_driving": "close", "cav_pce": 0.5, "fuel_sample": 1, "live": 10, "dispatch": "random", "drain": True}
OTHER |= {"objective": "energy", "strategy": "leader", "max_detour": 0.01, "penetration": 0.3, "model": "static"}
OTHER |= {"method": "alternate", "max_routes": 1, "gap": 0.5, "max_iterations": 1, "humans": "given"}
OTHER |= {"curve": "bpr"}


def shown(command):
    """The options in a command's help, by their names in Python."""
    flags = re.findall(r"^  --([a-z-]+)", cli_here(command, "--help").stdout, re.MULTILINE)
    return [flag.replace("-", "_") for flag in flags]


def settings_read(call):
    """The result of a call, and the settings that it looked at, other than to copy, check or report them."""
    read = set()

    def recording(settings, name):
        if name in SETTINGS:
            code = sys._getframe(1).f_code
            copies = Path(code.co_filename).name == "dataclasses.py" or code.co_name == "__post_init__"
            if not copies and Path(code.co_filename).parent.name != "report":
                read.add(name)
        return object.__getattribute__(settings, name)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simroute.Settings, "__getattribute__", recording)
        return call(), read


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return simroute.load(fork(tmp_path_factory.mktemp("town"), flow(number=12, end=24), options='<end value="200"/>'))


@pytest.mark.sumo
@pytest.mark.parametrize("command", STUDIES)
def test_a_command_reads_every_setting_that_it_shows(command, town, tmp_path):
    listed, function = set(shown(command)) & set(SETTINGS), getattr(simroute, command.replace("-", "_"))
    scenario, read = town.with_settings(**{name: value for name, value in SHORT.items() if name in listed}), set()
    if inspect.signature(function).parameters["out"].default is not None:
        function = partial(function, out=tmp_path)
    calls = [partial(function, scenario, model=model) for model in ("static", "dynamic") if "model" in listed]
    if command == "compare":
        calls = [partial(function, scenario, close="down")]
    if command == "fit-demand":
        roads, links = write(tmp_path, roads_csv="edge,count\nin,20\n", links_csv="link,count\n1-2,3000\n")
        calls = [partial(function, scenario, counts=roads), partial(function, "braess", counts=links)]
    for call in calls or [partial(function, scenario)]:
        read |= settings_read(call)[1]
    assert not listed - read


@pytest.mark.sumo
def test_each_setting_that_solve_shows_changes_its_figures(tmp_path):
    """All but --jobs, which must not."""
    rush = simroute.load(fork(tmp_path, flow(number=150, end=150), options='<end value="170"/>')).with_settings(jobs=1)
    dynamic, static = [rush.with_settings(model="dynamic")], [simroute.load("braess").with_settings(jobs=1), rush]

    def figures(scenario, **given):
        result = simroute.solve(scenario, **given)
        return result.table.to_csv(), result.convergence.to_csv()

    usual = {id(scenario): figures(scenario) for scenario in dynamic + static}
    for name in set(shown("solve")) & set(SETTINGS):
        other = {name: 2 if name == "jobs" else OTHER[name]}
        tried = dynamic if name in ("drain", "model", "humans") else static
        assert any(figures(scenario, **other) != usual[id(scenario)] for scenario in tried) == (name != "jobs"), name


@pytest.mark.parametrize("command", STUDIES)
def test_python_shows_the_same_settings(command):
    function, listed = (
        getattr(simroute, command.replace("-", "_")),
        [name for name in shown(command) if name in SETTINGS],
    )
    assert [name for name in inspect.signature(function).parameters if name in SETTINGS] == listed
    assert re.findall(r"^(\w+)\n    ", function.__doc__.split("Other Parameters")[1], re.MULTILINE) == listed


@pytest.mark.parametrize("command", [*STUDIES, "init"])
def test_help_has_groups_and_an_example_that_uses_what_it_shows(command):
    text = cli_here(command, "--help").stdout
    assert re.findall(r"^(\w.*):$", text, re.MULTILINE)[:4] == [
        "Example",
        "Arguments",
        "Common options",
        "Your own files",
    ]
    program, name, *arguments = shlex.split(text.split("Example:\n")[1].splitlines()[0])
    given = COMMANDS[command].make_context(command, arguments).params
    used = {key: value for key, value in given.items() if value and key in SETTINGS | INPUTS}
    assert (program, name) == ("simroute", command) and set(used) <= set(shown(command))
    simroute.Settings(**{key: value for key, value in used.items() if key in SETTINGS})


def test_an_option_of_no_use_is_refused(tmp_path):
    done = cli_here("solve", "braess", "--seeds", 3, "--out", tmp_path / "out")
    assert done.returncode == 2 and "--seeds" in done.stderr and not (tmp_path / "out").exists()
    with pytest.raises(simroute.InputError, match="solve has no use for seeds, meso"):
        simroute.solve("braess", seeds=3, meso=True)
    # A scenario serves many commands, so it may hold any setting.
    assert simroute.solve(simroute.load("braess").with_settings(seeds=3)).warnings == []


@pytest.mark.sumo
@pytest.mark.parametrize("name", [name for name, setting in SETTINGS.items() if setting.selects_static])
def test_a_setting_that_selects_the_static_planner_says_so(name, town):
    text = " ".join(cli_here("run", "--help").stdout.split()).split(f" --{name.replace('_', '-')} ")[1]
    assert text.split(" --")[0].count("It selects the static planner.") == 1
    given = {name: (OTHER | {"curve": "bpr"})[name]}
    with collect_warnings() as notes:
        assert choose_model(town, {}, calibrating=True) == "dynamic"
        assert choose_model(town.with_settings(**given), given, calibrating=False) == "static"
        assert choose_model(town.with_settings(model="static", **given), given, calibrating=True) == "static"
        assert not notes, "only a planner that the option chose needs a note"
        assert choose_model(town.with_settings(**given), given, calibrating=True) == "static"
    assert len(notes) == 1 and "The static planner is used" in notes[0] and name in notes[0]


@pytest.mark.sumo
def test_the_note_on_the_planner_reaches_the_result(town):
    result = simroute.calibrate(town, gap=1e-6, rounds=0, penetration=0, jobs=1)
    assert result.summary["settings"]["model"] == "static" and "because of gap" in " ".join(result.warnings)


def test_an_input_option_is_a_flag_a_keyword_and_a_key(tmp_path):
    write(
        tmp_path,
        l_csv="link,from,to,time,capacity,length,toll\nab,a,b,2,100,1,3\n",
        d_csv="o,d,flow,period,mode\na,b,100,AM,car\n",
    )
    write(tmp_path, n_csv="node,x,y\na,0,0\nb,1000,0\n", h_csv="link,flow\nab,10\n")
    given = {"net": "l.csv", "demand": "d.csv", "nodes": "n.csv", "human_counts": "h.csv", "scale": 2.0, "matrix": "am"}
    given |= {
        "time_unit": "min",
        "length_unit": "km",
        "toll_weight": 0.5,
        "distance_weight": 0.25,
        "encoding": "cp1250",
        "speed_unit": "km/h",
        "period": "AM",
        "mode": "car",
    }
    given |= {"lane_capacity": 900.0, "time_of_day": "08:00", "skip_unreachable": True, "through_centroids": True}
    assert (
        set(given)
        == set(INPUTS)
        == set(shown("init"))
        == set(inspect.signature(simroute.load).parameters) - {"scenario"}
    )
    flags = [f"--{name.replace('_', '-')}" + f"={value}" * (value is not True) for name, value in given.items()]
    assert cli_here("init", *flags, cwd=tmp_path).returncode == 0
    written = tomllib.loads((tmp_path / "scenario.toml").read_text())
    found = {name: written[option.section][option.key or name] for name, option in INPUTS.items()}
    assert found == given | {"demand": ["d.csv"]}
    scenario = simroute.load(tmp_path / "scenario.toml")
    assert scenario.network.surcharge_s.tolist() == [60 * (0.5 * 3 + 0.25 * 1)] and scenario.demand.total == 200
    with pytest.raises(TypeError, match="Did you mean 'toll_weight'"):
        simroute.load("braess", tol_weight=1)
    with pytest.raises(simroute.InputError, match="toll_weight: input should be greater than or equal to 0"):
        simroute.load("braess", toll_weight=-1)


@pytest.mark.sumo
def test_audit_takes_routes_with_a_bare_network(town, tmp_path):
    routes = write(
        tmp_path, r_xml='<routes><vehicle id="v" depart="0"><route edges="in up up2 out"/></vehicle></routes>'
    )
    net = Path(town.source["network"]["file"]).with_name("fork.net.xml")
    done = cli_here("audit", "--net", net, "--routes", routes, "--scale", 3, "--seeds", 1, "--out", tmp_path / "o")
    assert done.returncode == 0
    assert pd.read_csv(tmp_path / "o/regret.csv")["vehicles"].sum() == 3
