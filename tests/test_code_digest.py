"""Caches are keyed on the code that they depend on, and on no other."""

import shutil

import pytest
from helpers import ROOT

from simroute.code_digest import code_digest

RUNS, KERNEL = "simroute.microsim.simulation", "simroute.planning.static.balance"


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ("microsim/controller.py", [RUNS]),
        ("microsim/link_times.py", [RUNS]),
        ("planning/static/link_costs.py", [KERNEL]),
        ("model/basics/units.py", [RUNS, KERNEL]),
        ("report/answer.py", []),
    ],
)
def test_an_edit_changes_the_keys_of_those_that_import_it(tmp_path, edited, stale):
    copy = shutil.copytree(ROOT / "simroute", tmp_path / "simroute", ignore=shutil.ignore_patterns("__pycache__"))
    with (copy / edited).open("a") as file:
        file.write("# edited\n")
    assert [module for module in (RUNS, KERNEL) if code_digest(module, copy) != code_digest(module)] == stale
