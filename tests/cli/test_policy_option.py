"""--policy names the user's own code."""

import pandas as pd
import pytest
from helpers import cli_here, flow, fork, write

LONG_WAY = ["in", "down", "down2", "out"]


@pytest.mark.sumo
def test_the_cavs_drive_where_the_policy_sends_them(tmp_path):
    town = fork(tmp_path, flow(number=6, end=60))
    write(tmp_path, mine_py=f"class Scenic:\n    def route(self, trip, traffic):\n        return {LONG_WAY}\n")
    done = cli_here(
        "simulate", town, "--policy", "mine.py:Scenic", "--penetration", 1, "--jobs", 1, "--out", "o", cwd=tmp_path
    )
    assert done.returncode == 0 and "Scenic" in done.stdout, done.stderr
    (dispatched,) = (tmp_path / "o/runs").glob("*/dispatch.csv")
    assert pd.read_csv(dispatched)["edges"].tolist() == [" ".join(LONG_WAY)] * 6


@pytest.mark.parametrize("command", ["simulate", "run"])
def test_a_policy_that_is_not_there_is_named(command, tmp_path):
    done = cli_here(command, "braess", "--policy", "nowhere.py:Scenic", cwd=tmp_path)
    assert done.returncode == 2 and "nowhere.py" in done.stderr and not list(tmp_path.iterdir())
