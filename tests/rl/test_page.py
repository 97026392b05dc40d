"""The example of docs/learning.md, run from its notebook."""

import contextlib
import json
import runpy

import pytest
from helpers import ROOT
from pytest import approx

import simroute
from simroute.rl import parallel_env

NOTEBOOK = (ROOT / "docs/learning.ipynb").read_text("utf-8")
# Fewer SUMO runs. The training is as printed, and analysis/learning.py runs all of it so.
CHEAPER = {"penetration=[0, 1])": "penetration=[0, 1], rounds=0)", "seeds=5": "seeds=1"}


def test_the_notebook_is_the_page():
    written = runpy.run_path(str(ROOT / "analysis/learning_notebook.py"))["notebook"]()
    assert written == NOTEBOOK, "run: python analysis/learning_notebook.py"
    cells = [cell for cell in json.loads(NOTEBOOK)["cells"] if cell["cell_type"] == "code"]
    assert len(cells) == (ROOT / "docs/learning.md").read_text("utf-8").count("```python")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    code = "\n".join("".join(cell["source"]) for cell in json.loads(NOTEBOOK)["cells"] if cell["cell_type"] == "code")
    for printed, cheaper in CHEAPER.items():
        assert code.count(printed) == 1
        code = code.replace(printed, cheaper)
    names = {"__name__": "__main__"}
    with contextlib.chdir(tmp_path_factory.mktemp("learning")):
        exec(code, names)
    return names


@pytest.mark.sumo
def test_what_is_learned_on_the_model_gets_half_of_the_planners_saving_in_sumo(example):
    saving = example["verdicts"]["time_saving_percent"]
    assert saving["planner"] > 10 and saving["learned"] >= saving["planner"] / 2
    assert saving["avoid queues"] < 0
    # So short a calibration leaves the baseline slow, which flatters any saving. This does not depend on it.
    time_s = example["verdicts"]["simulated_time_s"]
    assert time_s["learned"] < 1.02 * time_s["planner"]


@pytest.mark.sumo
def test_the_model_foresees_what_sumo_makes_of_the_learned_choices(example):
    env = example["env"]
    env.reset()
    rewards = env.step(example["actions"](example["weights"]))[1]
    assert -max(rewards.values()) == approx(example["verdicts"].loc["learned", "simulated_time_s"], rel=0.03)


@pytest.mark.sumo
def test_the_humans_drive_their_plan_in_the_model(example):
    env = parallel_env(example["scenario"], penetration=0.001, reward="everyone")
    env.reset()
    (reward,) = env.step(dict.fromkeys(env.agents, 0))[1].values()
    predicted = simroute.solve(example["scenario"], penetration=0.001).classes.loc["all", "mean_time_s"]
    assert -reward == approx(predicted, rel=0.02)
