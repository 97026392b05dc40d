from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from simroute.model.observed.road_times import Frames, RoadTimes, Visits

ONE_ROAD = SimpleNamespace(
    world=SimpleNamespace(queues=SimpleNamespace(road=np.array([0]), base_s=np.array([10.0]))),
    scenario=SimpleNamespace(network=[0]),
)


def road_times(begin_s, time_s, count):
    visits = Visits(np.zeros(len(begin_s), int), np.array(begin_s, float), np.array(time_s, float))
    return RoadTimes.of(ONE_ROAD, [visits, visits], Frames(0, 60, count))


def test_two_vehicles_by_hand():
    times = road_times([20, 50], [70, 10], 3)
    assert times.time_s[0] == approx([40, np.nan, np.nan], nan_ok=True)
    assert times.queued[0] == approx([0.5, 0.5, 0])


@given(st.lists(st.tuples(st.floats(0, 500), st.floats(0, 400)), min_size=1))
def test_the_queue_sums_to_the_delay(visits):
    begin_s, time_s = np.transpose(visits)
    assert 60 * road_times(begin_s, time_s, 16).queued.sum() == approx(np.maximum(time_s - 10, 0).sum(), abs=1e-6)
