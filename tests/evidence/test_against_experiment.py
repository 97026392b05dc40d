"""A sample of analysis/certificate.py: the certificate beside an experiment that shares no code with it."""

import importlib

import pytest
from helpers import ROOT

pytestmark = [pytest.mark.sumo, pytest.mark.slow]


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    return importlib.import_module("certificate")


@pytest.mark.parametrize("seed", [6, 10])
def test_a_certificate_is_true_and_bad_routes_get_none(study, tmp_path, seed):
    baseline = study.check_baseline(seed, tmp_path)
    assert baseline["certified"] and not study.falsely_certified(baseline)
    bad = [audit for audit in study.check_audits(seed, tmp_path)["audits"] if study.shown_bad(audit)]
    assert bad and not any(audit["certified"] for audit in bad)
    assert any(map(study.bracketed, bad))


def test_an_equilibrium_beyond_a_hump_is_found_and_certified(study, tmp_path):
    """Here even a short first step is much slower, and the model finds the settled routes far from its equilibrium."""
    assert study.check_baseline(225, tmp_path, trials=0)["certified"]
