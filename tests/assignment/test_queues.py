"""How measured queues answer to a step, against queues worked out on paper."""

import numpy as np
import pytest
from pytest import approx

from simroute.assignment.queues import Queues, RouteOptions, Turns, choose_in_turn
from simroute.evidence.turn_times import Delays
from simroute.kernels.timed_search import Clock
from simroute.model.basics.tables import TimedTable

CLOCK = Clock(0.0, 10.0, 200)


def two_roads(delays_s, flow=0.5, capacity=0.5, step_size=100.0):
    """Each has had this flow for the whole period, with this delay."""
    begin_s = np.arange(0, 1990, 1 / flow)
    row = np.repeat([0, 1], len(begin_s))
    passages = Delays(row, np.tile(begin_s, 2), np.array(delays_s, float)[row], 0 * row, row < 0, row < 0)
    return Queues.measured(Turns(np.full(2, capacity), np.zeros(2), np.arange(2)), passages, 1, CLOCK, step_size)


def level(seconds):
    return TimedTable.level_at(np.array(seconds, float), CLOCK.steps).packed


def choices(queues, times_s, depart_s, reluctance=0.0, prices_s=(0, 0), concern=1.0):
    """All drove road 0, and may take road 1."""
    count = len(depart_s)
    choice, rows = np.zeros(count, np.int64), np.repeat([0, 1], count)
    layout = np.arange(2 * count + 1), rows, np.zeros(2 * count), choice, np.zeros(2, bool)
    who = np.array(depart_s, float), np.zeros(count, np.int64), np.full(count, reluctance), np.full(count, concern)
    tables_s = np.repeat(np.array(times_s, np.float32)[:, None], CLOCK.steps, axis=1)
    choose_in_turn(
        queues, CLOCK, TimedTable.of(tables_s).packed, level(prices_s), RouteOptions(*who, *layout), np.arange(count)
    )
    return choice


def test_one_more_in_a_standing_queue_costs_those_behind_it_a_headway():
    queues = two_roads([400, 400])
    assert choices(queues, [500, 450], [500]).tolist() == [1]
    assert queues.change_s[:, 70] == approx([-2, 2], rel=0.05)
    assert not queues.change_s[:, :49].any()


def test_one_more_on_a_free_road_is_soon_forgotten():
    queues = two_roads([0, 0], flow=0.1)
    choices(queues, [60, 50], [500])
    assert 0 < queues.change_s[1, 50] < 1 and queues.change_s[1, 60] == approx(0, abs=0.01)


@pytest.mark.parametrize("longer_s", [20, 60, 120])
def test_just_enough_change_over_to_level_two_queues(longer_s):
    """Each takes 2 s off one and adds 2 s to the other."""
    moved = choices(two_roads([400 + longer_s, 400]), [500 + longer_s, 500], np.arange(100, 500, 2)).sum()
    assert moved == approx(longer_s / 4, abs=2 + 0.05 * longer_s / 4)


def test_a_fleet_levels_two_queues_with_their_prices():
    """The roads take equally long, but 120 s more of the first is delay. Each who moves closes the gap by 2 × 4 s."""
    moved = choices(two_roads([520, 400]), [600, 600], np.arange(100, 500, 2), prices_s=(520, 400), concern=2.0).sum()
    assert moved == approx(120 / 8, abs=2)


def test_a_turn_gains_only_the_vehicles_that_it_is_trusted_with():
    moved = choices(two_roads([0, 0], flow=0.2, capacity=2, step_size=1), [500, 100], np.arange(100, 1100, 2)).sum()
    assert moved == approx(0.6 * 0.2 * 1000, rel=0.3)


def test_a_gain_below_a_drivers_reluctance_moves_nobody():
    assert not choices(two_roads([0, 0], flow=0.1), [104, 100], [500, 600], reluctance=0.05).any()


@pytest.mark.parametrize(
    ("first_delay_s", "roads", "is_shared", "expected_s"),
    [
        (0, [0, 1, 2, 3], False, -2),
        (400, [0, 1, 2, 3], False, 0),
        (400, [0, 1, 2, 2], False, -1),
        (400, [0, 1, 2, 3], True, -2),
    ],
)
def test_a_standing_queue_meters_the_next(first_delay_s, roads, is_shared, expected_s):
    """A driver leaves rows 0, 1 and 2, of which 1 may have a queue and 2 has one of 2 s a vehicle.

    If 1 has a queue, another driver takes its place. That one goes on to 2, or half the time to 3 if 3 is off the same
    road. A driver who passes 1 in any case makes room for nobody there.
    """
    begin_s = np.arange(0, 1990, 2.0)
    row = np.repeat(np.arange(4), len(begin_s))
    passages = Delays(row, np.tile(begin_s, 4), np.array([0.0, first_delay_s, 400, 0])[row], 0 * row, row < 0, row < 0)
    queues = Queues.measured(Turns(np.full(4, 0.5), np.zeros(4), np.array(roads)), passages, 1, CLOCK, 100.0)
    rows, choice = np.array([0, 1, 2, *[0, 1] * is_shared, 3]), np.zeros(1, np.int64)
    layout = np.array([0, 3, len(rows)]), rows, np.zeros(2), choice, np.zeros(4, bool)
    drivers = RouteOptions(np.array([500.0]), np.zeros(1, np.int64), np.zeros(1), np.ones(1), *layout)
    choose_in_turn(queues, CLOCK, level([0, 0, 400, 0]), level([0] * 4), drivers, np.arange(1))
    assert choice == 1 and queues.change_s[2, 70] == approx(expected_s, abs=0.1)
