"""The manual's tables of measured figures are written by their scripts."""

import ast
import importlib

import pytest
from helpers import ROOT

PAGE = """Before.

<!-- table: towns -->

| Town | Time (s) |
|---|---|
| a | 1 |
| b | 2 |
| b | 3 |
| c | 4 |

<!-- end -->

<!-- table: towns by night -->
<!-- end -->
"""


@pytest.fixture
def publish_table(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    return importlib.import_module("common").publish_table


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    return tmp_path / "page.md"


def test_only_the_cases_that_were_measured_change_and_only_on_request(publish_table, page):
    rows = [{"Town": "b", "Time (s)": r"\1"}, {"Town": "d", "Time (s)": 5}]
    publish_table("towns", rows, False, [page])
    assert page.read_text() == PAGE
    publish_table("towns", rows, True, [page])
    assert page.read_text() == PAGE.replace("2 |\n| b | 3", r"\1").replace("4 |\n", "4 |\n| d | 5 |\n")


def test_other_columns_replace_the_table_and_an_unknown_name_is_refused(publish_table, page):
    publish_table("towns", [{"Town": "b", "Fuel (g)": 7}], True, [page])
    assert (
        "-->\n\n| Town | Fuel (g) |\n|---|---|\n| b | 7 |\n\n<!-- end -->\n\n<!-- table: towns by" in page.read_text()
    )
    with pytest.raises(SystemExit, match="table: town "):
        publish_table("town", [{"Town": "b"}], True, [page])


def test_a_table_has_true_minus_signs_and_no_signed_zero(publish_table, capsys):
    publish_table("towns", [{"Town": "a-1", "Gap": "1e-6", "Saved": "-0.05 (-0.00) +0.0"}], False)
    assert "| a-1 | 1e-6 | −0.05 (0.00) 0.0 |" in capsys.readouterr().out


@pytest.mark.parametrize("script", sorted(path.stem for path in ROOT.glob("analysis/*.py")))
def test_a_script_imports_only_what_simroute_has(script):
    tree = ast.parse((ROOT / f"analysis/{script}.py").read_bytes())
    for line in ast.walk(tree):
        if isinstance(line, ast.ImportFrom) and line.module.startswith("simroute."):
            module = importlib.import_module(line.module)
            assert hasattr(module, "__path__") or not [
                name.name for name in line.names if not hasattr(module, name.name)
            ]
