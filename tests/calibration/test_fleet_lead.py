"""A lone fleet tries the quickest routes that selfish drivers passed through."""

import pytest
from pytest import approx

import simroute
from simroute.calibration.dynamic.fit import DynamicFit
from simroute.planning.dynamic.planner import predicted, problem_of


@pytest.mark.sumo
@pytest.mark.slow
def test_a_fleet_with_a_poor_first_guess_is_as_quick_as_the_own_routes(tmp_path, monkeypatch):
    """The own routes shun Braess's shortcut. The first guess is made to miss that, as the model does near gridlock."""
    simroute.export("braess-peak", penetration=1, model="dynamic", measure=False, out=tmp_path)
    first_plans = DynamicFit._first_plans

    def selfish_twice(fit, parameters):
        selfish = first_plans(fit, parameters)[0]
        return [selfish, predicted(problem_of(selfish.scenario, 1.0), selfish)]

    monkeypatch.setattr(DynamicFit, "_first_plans", selfish_twice)
    table = simroute.calibrate(tmp_path / "scenario.sumocfg", penetration="0,1", rounds=1).table
    _, guess_s, own_s = table.query("round == 0")["simulated_time_s"]
    fleet = table.query("kept and penetration == 1").iloc[0]
    assert own_s < 0.9 * guess_s
    assert fleet["simulated_time_s"] == approx(own_s, rel=0.02)
    assert fleet["predicted_time_s"] == approx(fleet["simulated_time_s"], rel=0.02)
