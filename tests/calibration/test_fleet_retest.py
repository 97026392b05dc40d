"""A lone fleet keeps its plan only if that beats the selfish routes on seeds that had no part in choosing it."""

from dataclasses import replace

import pytest

import simroute
from simroute.calibration.dynamic.fit import DynamicFit
from simroute.planning.dynamic.planner import predicted, problem_of
from simroute.settling.plans import own_routes


def two_roads(times_s):
    curves = simroute.TimeCurves.bpr(times_s, 900)
    network = simroute.Network.from_links("aa", "bb", curves, length_m=[20 * time_s for time_s in times_s])
    return simroute.Scenario(network, simroute.Demand.from_pairs(network, {("a", "b"): 100}))


@pytest.mark.sumo
@pytest.mark.parametrize("longer_s, retests", [(60, 1), (31, 4)])
def test_a_fleet_gives_up_a_slow_plan_that_one_lucky_run_chose(monkeypatch, longer_s, retests):
    """The plan sends everyone down the longer road, and its first run is made to look best."""
    first_plans = DynamicFit._first_plans

    def long_way(fit, parameters):
        selfish = first_plans(fit, parameters)[0]
        swapped = replace(own_routes(two_roads([longer_s, 30])), routing=None)
        return [selfish, predicted(problem_of(selfish.scenario, 1.0), swapped)]

    def lucky(fit, rounds):
        fit._tracks[1.0].merit[rounds[0].runs[1]], fit._tracks[1.0].has_settled = 0.0, True

    monkeypatch.setattr(DynamicFit, "_first_plans", long_way)
    monkeypatch.setattr(DynamicFit, "_judge", lucky)
    result = simroute.calibrate(two_roads([30, longer_s]), model="dynamic", penetration="0,1", rounds=1)
    fleet = result.table.query("penetration == 1")
    assert len(fleet) == 1 + retests and not fleet["kept"].any()
    assert result.solutions[1.0].routes["links"].tolist() == result.solutions[0.0].routes["links"].tolist()
    assert any("keeps those routes" in warning for warning in result.warnings)
