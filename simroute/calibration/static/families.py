"""The parametric curves that can be fitted. Parameters are logarithms, so every curve is increasing and convex."""

from typing import Protocol

import numpy as np

from simroute.model.basics.arrays import Floats, Ints
from simroute.model.curves import TimeCurves, overflow, queue_terms

# How far each first guess may be off, as a standard deviation of its logarithm. Capacities follow from lanes and green
# shares, and are known best; the rise below capacity and a BPR delay are hardly known at all.
QUEUE_SPREADS = {"rise": 1.2, "capacity": 0.35, "shape": 1.0, "steepness": 0.6}
BPR_SPREADS = {"delay": 1.5, "power": 0.6}
# A link may be explained by a steep rise or by a low capacity, with a ridge between. Start on both sides of it.
QUEUE_STARTS = ((0, 0), (2, 0.7), (0, -0.4), (0, -1), (0, -2))
BPR_STARTS = ((0.0, 0, 0), (0, 3, 0))
# Akçelik's delay parameter of a road without signals, for links whose stated curve has no queue.
RANDOMNESS = 0.05
# A higher power overflows a little past capacity, and fits no better.
HIGHEST_POWER = 16


class Family(Protocol):
    """A family of link performance functions, with a row of parameters for each link.

    Attributes
    ----------
    centre, spread
        The mean and standard deviation of the parameters before any observation.
    starts
        Offsets from the centre to start the search at, since the fit has local optima.
    """

    centre: Floats
    spread: Floats
    starts: Floats

    def time(self, parameters: Floats, link: Ints, flow: Floats) -> Floats:
        """Return the seconds on these links at these flows, given one row of parameters for each."""

    def curves(self, parameters: Floats) -> TimeCurves:
        """Return the curves of all links for these parameters."""


def _free_time_prior(guess: TimeCurves) -> tuple[Floats, Floats]:
    """Return the prior of the log free-flow time. A long link's is known within a tenth, a turn's far less well."""
    return np.log(guess.free_s + 0.05), np.clip(8 / (guess.free_s + 2), 0.1, 2.0)


class QueueFamily:
    """The curves made of a free-flow time, a linear rise, and Akçelik's queue with its capacity, shape and steepness.

    In theory the period fixes the steepness. But demand peaks within it, and bottlenecks upstream meter the flow.
    """

    def __init__(self, guess: TimeCurves, period_s: float) -> None:
        self._capacity = guess.capacity
        queue_s, shape = queue_terms(guess.capacity, RANDOMNESS, period_s)
        has_queue = guess.queue_s > 0
        free, free_spread = _free_time_prior(guess)
        rise = np.where(has_queue & (guess.bpr_s > 0), guess.bpr_s, 0.05 * guess.free_s + 0.5)
        queue = np.where(has_queue, [guess.queue_shape, guess.queue_s], [shape, queue_s])
        self.centre: Floats = np.column_stack([free, *np.log([rise, guess.capacity, *queue])])
        self.spread: Floats = np.column_stack(np.broadcast_arrays(free_spread, *QUEUE_SPREADS.values()))
        self.starts: Floats = np.zeros((len(QUEUE_STARTS), 5))
        self.starts[:, 1:3] = QUEUE_STARTS

    def time(self, parameters: Floats, link: Ints, flow: Floats) -> Floats:
        free, rise, capacity, shape, queue_s = np.exp(parameters).T
        return free + rise * flow / self._capacity[link] + queue_s * overflow(flow / capacity, np.minimum(shape, 4))

    def curves(self, parameters: Floats) -> TimeCurves:
        free, rise, capacity, shape, queue_s = np.exp(parameters).T
        slope = rise * capacity / self._capacity
        return TimeCurves.from_terms(free, capacity, bpr_s=slope, queue_s=queue_s, queue_shape=np.minimum(shape, 4))


class BprFamily:
    """The BPR curves, each with a free-flow time, the delay at capacity, and a power above 1."""

    def __init__(self, guess: TimeCurves) -> None:
        self._capacity = guess.capacity
        free, free_spread = _free_time_prior(guess)
        delay = np.maximum(guess.time(guess.capacity) - guess.free_s, 0.01 * guess.free_s + 0.05)
        power = np.where((guess.bpr_s > 0) & (guess.queue_s == 0), np.maximum(guess.bpr_power, 1.1), 4.0)
        self.centre: Floats = np.column_stack([free, np.log(delay), np.log(power - 1)])
        self.spread: Floats = np.column_stack(np.broadcast_arrays(free_spread, *BPR_SPREADS.values()))
        self.starts: Floats = np.array(BPR_STARTS)

    def time(self, parameters: Floats, link: Ints, flow: Floats) -> Floats:
        free, delay, power = np.exp(parameters).T
        return free + delay * (flow / self._capacity[link]) ** np.minimum(power + 1, HIGHEST_POWER)

    def curves(self, parameters: Floats) -> TimeCurves:
        free, delay, power = np.exp(parameters).T
        return TimeCurves.from_terms(free, self._capacity, bpr_s=delay, bpr_power=np.minimum(power + 1, HIGHEST_POWER))
