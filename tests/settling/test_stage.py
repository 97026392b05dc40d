"""When routes count as surely certified, and which of several stages is kept."""

from dataclasses import replace

import pytest
from helpers import flow, fork

import simroute
from simroute.evidence.certificate import Certificate
from simroute.evidence.regret import Regret
from simroute.settling.stage import Stage

pytestmark = pytest.mark.sumo


@pytest.fixture(scope="module")
def stage_with(tmp_path_factory):
    """Makes stages from the same two runs, with the figures that a certificate is to state."""
    scenario = fork(tmp_path_factory.mktemp("stage"), flow(10))
    runs = list(simroute.simulate(scenario, penetration=0, seeds=2)._study.runs)
    measured = Certificate.of(Regret(runs), "human")

    def make(regret, at_most, **options):
        stated = replace(measured, regret=regret, regret_at_most=at_most, untried=0.0)
        return Stage(runs=runs, certificate=stated, **options)

    return make


def test_a_narrow_certificate_ends_an_assignment_but_not_a_baseline(stage_with):
    assigned, baseline = (stage_with(0.02, 0.024, is_baseline=is_baseline) for is_baseline in (False, True))
    assert assigned.is_sure
    assert baseline.is_certified and not baseline.is_sure


def test_a_baseline_is_sure_where_only_luck_keeps_it_near_the_limit(stage_with):
    assert stage_with(0.008, 0.024, is_baseline=True).is_sure


def test_a_baseline_with_room_is_kept_before_a_narrow_one_and_that_before_none(stage_with):
    figures = [(0.01, 0.015), (0.02, 0.024), (0.01, 0.03)]
    roomy, narrow, refused = (stage_with(*pair, is_baseline=True) for pair in figures)
    assert roomy.rank < narrow.rank < refused.rank
