"""A setting is declared once, and all else follows."""

import dataclasses
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, cli_here, write

import simroute
from simroute.model.settings import SETTINGS


def test_each_setting_is_a_field():
    assert [field.name for field in dataclasses.fields(simroute.Settings)] == list(SETTINGS)


def test_a_route_limit_can_be_lifted(tmp_path):
    limited = write(tmp_path, s_toml=(ROOT / "scenarios/braess.toml").read_text() + "[settings]\nmax_routes = 1\n")
    times = [simroute.solve(limited, penetration=1, max_routes=n).classes["mean_time_s"]["all"] for n in (None, "all")]
    assert times == pytest.approx([80 * 60, 64.6875 * 60])
    assert "3,881.2" in cli_here("solve", limited, "--penetration", 1, "--max-routes", "all", cwd=tmp_path).stdout
    assert "whole number" in cli_here("solve", limited, "--max-routes", "few", cwd=tmp_path).stderr


@pytest.mark.slow
def test_a_type_checker_knows_the_keywords(tmp_path):
    shutil.copytree(ROOT / "simroute", tmp_path / "simroute", ignore=shutil.ignore_patterns("__pycache__"))
    example = (ROOT / "README.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    wrong = 'import simroute\nsimroute.solve("braess", penetraton=0.5)\nsimroute.solve("braess", seeds="three")\n'
    write(tmp_path, right_py=example, wrong_py=wrong + "simroute.slove\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "right.py", "wrong.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert [line.split(": ")[0] for line in said.splitlines() if ": error" in line] == [
        f"wrong.py:{n}" for n in (2, 3, 4)
    ]
