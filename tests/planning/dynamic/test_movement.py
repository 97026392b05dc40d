"""The queue model against answers worked out on paper, and its properties."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from queue_cases import Road, drive, model_of, trip_times

from simroute.planning.dynamic.queue_model import QueueModel


def test_a_bottleneck_delays_each_vehicle_by_the_excess_before_it():
    """One a second into one every three: the n-th waits 2 n seconds."""
    times = trip_times(drive(model_of(Road("a", "b", 20, 3)), range(100), [0]))
    assert times == approx(20 + 2 * np.arange(100))


def test_websters_uniform_delay():
    cycle, green, headway, spacing = 90, 40, 0.2, 1.0
    model = model_of(Road("a", "b", 10, headway, cycle_s=cycle, green=(0, green)))
    delay = trip_times(drive(model, np.arange(0.5, 20 * cycle, spacing), [0])).mean() - 10
    assert delay == approx(cycle * (1 - green / cycle) ** 2 / (2 * (1 - headway / spacing)), rel=0.01)
    assert model.lone_s[0] == approx(10 + (cycle - green) ** 2 / (2 * cycle))


def test_the_wait_at_a_changing_light_is_the_mean_of_lone_vehicles():
    fixed = model_of(Road("a", "b", 10, cycle_s=60, green=(20, 40)))
    spells = {"green_begin_s": np.array([20.0, 70, 200]), "green_end_s": np.array([40.0, 75, 330])}
    spells |= {"first_green": np.array([0, 3]), "green_yields": np.zeros(3, bool), "repeat_s": np.array([400.0])}
    model = QueueModel(fixed.network, replace(fixed.queues, **spells), fixed.parameters)
    moments_s = np.array([30.0, 120, 250, 380, 790])
    alone_s = [[trip_times(drive(model, [at + s], [0]))[0] for s in np.arange(-29.75, 30, 0.5)] for at in moments_s]
    assert model.lone_s[0] + model.lone_change_s(moments_s, 60)[0] == approx(np.mean(alone_s, axis=1), abs=0.01)


def test_a_signal_passes_what_its_green_has_room_for():
    loading = drive(model_of(Road("a", "b", 10, 2, cycle_s=60, green=(20, 40))), range(300), [0])
    assert set(np.bincount((loading.passages.end_s // 60).astype(int))[:29]) == {10}


def test_a_full_road_holds_up_those_who_do_not_want_it():
    """Half the cars turn onto a road that passes one in 10 s. Once it is full, the others too pass one in 10 s."""

    def others_leave(storage):
        fork = Road("a", "b", 10, 1), Road("b", "c", 5, 10, storage), Road("b", "d", 5, 1)
        loading = drive(model_of(*fork), np.arange(0, 400, 2), [[0, 1], [0, 2]] * 100)
        return np.diff(loading.passages.end_s[loading.passages.link == 2])

    assert others_leave(1000) == approx(4)
    assert others_leave(8)[:5] == approx(4) and others_leave(8)[20:] == approx(10)


def test_a_minor_stream_crosses_only_in_gaps():
    model = model_of(Road("a", "b", 10, 2), Road("c", "d", 10, 2, foes=(0,)))
    major = np.arange(0, 40, 3.0)
    times = trip_times(drive(model, [*major, 5], [[0]] * len(major) + [[1]]))
    assert times[:-1] == approx(10) and 5 + times[-1] == approx(major[-1] + 10 + 1)


def test_the_marginal_cost_is_the_difference_that_one_vehicle_makes():
    model, departures = model_of(Road("a", "b", 20, 3)), np.concatenate([np.arange(0, 60.0), np.arange(400, 430.0)])
    is_fleet, loading = np.arange(90) % 3 > 0, drive(model, departures, [0])
    claimed, times = model.delay_to_others(loading, is_fleet), trip_times(loading)
    for vehicle in (5, 30, 59, 70):
        others = np.arange(90) != vehicle
        without = trip_times(drive(model, departures[others], [0]))
        assert claimed[vehicle] == approx((times[others] - without) @ is_fleet[others])


def test_the_marginal_cost_at_a_signal_counts_the_reds_too():
    model, departures = model_of(Road("a", "b", 10, 2, cycle_s=60, green=(20, 40))), np.arange(0, 600, 3.0)
    loading = drive(model, departures, [0])
    without = trip_times(drive(model, np.delete(departures, 50), [0]))
    assert model.delay_to_others(loading, np.ones(200, bool))[50] == approx(
        np.delete(trip_times(loading), 50).sum() - without.sum()
    )


@st.composite
def rings(draw):
    """A ring of roads, which can lock up, and trips part of the way round."""
    count = draw(st.integers(2, 5))
    signals = st.sampled_from([{}, {"cycle_s": 50, "green": (10, 30)}])
    roads = [
        Road(
            str(n),
            str((n + 1) % count),
            draw(st.floats(1, 30)),
            draw(st.floats(1, 6)),
            draw(st.integers(1, 12)),
            **draw(signals),
        )
        for n in range(count)
    ]
    trips = draw(
        st.lists(
            st.tuples(st.floats(0, 200), st.integers(0, count - 1), st.integers(1, count)), min_size=1, max_size=150
        )
    )
    return model_of(*roads), [t[0] for t in trips], [[(t[1] + n) % count for n in range(t[2])] for t in trips]


@given(rings())
def test_properties_of_any_loading(ring):
    model, departures, routes = ring
    loading = drive(model, departures, routes)
    passages, traffic = loading.passages, loading.traffic
    assert np.all(passages.time_s >= model.parameters.base_s[passages.link] - 1e-9), (
        "every vehicle arrives, never early"
    )
    assert np.array_equal(passages.end_s, drive(model, departures, routes).passages.end_s)
    is_first = np.isin(np.arange(len(passages.link)), passages.first)
    for lane in range(len(model.slots)):
        served = traffic.order[: loading.booked][traffic.lane[traffic.order[: loading.booked]] == lane]
        assert np.all(np.diff(traffic.left_s[served]) >= model.parameters.headway_s[lane] - 1e-9)
        assert traffic.ahead[served].max(initial=0) < model.slots[lane], "storage is never exceeded"
        from_upstream = served[~is_first[served]]
        assert loading.teleports or np.all(np.diff(passages.begin_s[from_upstream]) >= 0), "first in, first out"
        entered_s = passages.begin_s[from_upstream]
        inside = (entered_s[:, None] >= entered_s) & (entered_s[:, None] < traffic.left_s[from_upstream])
        assert inside.sum(axis=1).max(initial=0) <= model.slots[lane]


def test_a_ring_that_locks_is_freed_by_teleports():
    model = model_of(Road("a", "b", 2, 2, 3), Road("b", "a", 2, 2, 3))
    loading = drive(model, np.zeros(40), [[0, 1], [1, 0]] * 20)
    assert loading.teleports > 0 and np.isfinite(trip_times(loading)).all()
