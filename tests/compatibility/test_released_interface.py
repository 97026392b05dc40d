"""All that a released version showed to programs is still there. More may be added; the sample is never regenerated."""

import json

import interface
import pytest
from helpers import ROOT

import simroute
from simroute.cli.options import ALL_OPTIONS

RELEASED = json.loads((ROOT / "tests/samples/version-1/interface.json").read_bytes())
# The defaults that have changed, each with its upgrade step.
IN_THE_CHANGELOG = {("Settings", "rounds")}


def missing(released, now):
    lost = {name: [item for item in items if item not in now.get(name, ())] for name, items in released.items()}
    return {name: items for name, items in lost.items() if items}


def test_public_names():
    assert set(RELEASED["names"]) <= {name for name in simroute.__all__ if hasattr(simroute, name)}


def test_classes_keep_their_attributes_and_bases():
    assert missing(RELEASED["classes"], interface.classes()) == {}


def test_calls_that_worked_still_bind():
    signatures = interface.signatures()
    for name, then in RELEASED["signatures"].items():
        now = signatures[name]
        positional = [[p[0] for p in each if p[1] == "POSITIONAL_OR_KEYWORD"] for each in (then, now)]
        assert positional[1][: len(positional[0])] == positional[0], name
        defaults = {p[0]: p[2] for p in now}
        for parameter, _, default in then:
            assert parameter in defaults, name
            if (name, parameter) not in IN_THE_CHANGELOG:
                assert default is None or defaults[parameter] in (default, "..."), (name, parameter)
        required = {p[0] for p in now if p[2] is None and not p[1].startswith("VAR")}
        assert required <= {p[0] for p in then if p[2] is None}, name


def test_commands_and_flags():
    """All but those that a command only ever ignored, which the changelog tells users to leave out."""
    for command, flags in missing(RELEASED["flags"], interface.flags()).items():
        names = [flag.removeprefix("--").replace("-", "_").replace("micro", "meso") for flag in flags]
        assert not [name for name in names if command in ALL_OPTIONS[name].commands], command


def test_exit_statuses(tmp_path):
    assert interface.exit_statuses(tmp_path) == RELEASED["exit statuses"]


@pytest.mark.sumo
def test_files_columns_and_summary_keys(tmp_path):
    now = interface.outputs(tmp_path)
    assert missing(RELEASED["outputs"], now) == {}
    for name, columns in RELEASED["outputs"].items():
        if name.endswith(".csv"):
            assert [column for column in now[name] if column in columns] == columns, name
