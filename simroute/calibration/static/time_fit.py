"""Fitting time curves: each link's most probable curve, given its observations and what similar links show."""

from dataclasses import replace

import numpy as np

from simroute.calibration.static.families import BprFamily, Family, QueueFamily
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.curves import TimeCurves
from simroute.model.observed.observations import Observations

# Errors are relative to the time plus this, since SUMO's clock is too coarse for links of a second or two.
CLOCK_S = 2.0
# Added before times are blended geometrically, so that a time of zero can be blended too.
BLEND_FLOOR_S = 5.0
# Levenberg-Marquardt steps from each start. Links have at most five parameters, and converge in fewer.
FITTING_STEPS = 25
# A group's common departure from the first guess is believed once it has about this many observed links.
GROUP_EVIDENCE = 3.0
# The weight of a link's observations, about one run of ten vehicles, at which it counts half for its group.
WELL_OBSERVED = 100.0
# High enough to bend at a bottleneck, and low enough to stay tame beyond the flows seen.
POLYNOMIAL_DEGREE = 6


def fit_time_curves(
    guess: TimeCurves,
    observations: Observations,
    *,
    curve: str = "queue",
    groups: Ints | None = None,
    period_s: float = 3600.0,
    previous: TimeCurves | None = None,
    step: float = 1.0,
) -> TimeCurves:
    """Fit one curve per link.

    Parameters
    ----------
    guess
        The curves before any observation.
    curve
        ``queue``, ``bpr`` or ``polynomial``.
    groups
        A number per link. Thinly observed links are drawn toward the others of their group.
    period_s
        How long the demand lasts, which sets how fast a queue's delay grows.
    previous, step
        An earlier fit, and the step size: the share of the distance from that fit to move.
    """
    if previous is not None:
        # Times are blended, not parameters: half way between two capacities there may be no queue at all.
        # The blend is geometric, or a share of a long queue would outlast the queue by several rounds.
        earlier = previous.take(observations.link).time(observations.flow) + BLEND_FLOOR_S
        factor = np.maximum(observations.time_s + BLEND_FLOOR_S, 1) / earlier
        observations = replace(observations, time_s=earlier * factor**step - BLEND_FLOOR_S)
    family: Family = QueueFamily(guess, period_s) if curve == "queue" else BprFamily(guess)
    group = np.unique(np.zeros(len(guess)) if groups is None else groups, return_inverse=True)[1]
    weight = np.bincount(observations.link, observations.weight, len(guess))
    evidence = weight / (weight + WELL_OBSERVED)
    parameters = _most_probable(family, family.centre, observations)
    departure = (parameters - family.centre) / family.spread
    common = [np.bincount(group, evidence * d) / (np.bincount(group, evidence) + GROUP_EVIDENCE) for d in departure.T]
    parameters = _most_probable(family, family.centre + np.column_stack(common)[group] * family.spread, observations)
    curves = family.curves(parameters)
    return _polynomials(curves, observations) if curve == "polynomial" else curves


def _most_probable(family: Family, centre: Floats, seen: Observations) -> Floats:
    """Return each link's most probable parameters, by Levenberg-Marquardt on all observed links at once.

    The loss is the gamma deviance: errors count relative to the time, and yet the fitted mean is unbiased.
    """
    links, row = np.unique(seen.link, return_inverse=True)
    prior, precision, size = centre[links], family.spread[links] ** -2.0, centre.shape[1]
    target = np.maximum(seen.time_s + CLOCK_S, CLOCK_S / 4)

    def predicted(parameters: Floats) -> Floats:
        return family.time(parameters[row], seen.link, seen.flow) + CLOCK_S

    def per_link(values: Floats) -> Floats:
        return np.bincount(row, seen.weight * values, len(links)).astype(float)

    def loss(parameters: Floats) -> Floats:
        excess = target / predicted(parameters)
        return per_link(excess - 1 - np.log(excess)) + 0.5 * (precision * (parameters - prior) ** 2).sum(axis=1)

    best, least = prior.copy(), np.full(len(links), np.inf)
    for start in family.starts:
        parameters, damping = prior + start, np.ones(len(links))
        present = loss(parameters)
        for _ in range(FITTING_STEPS):
            mean = predicted(parameters)
            slopes = [np.log(predicted(parameters + 1e-6 * axis) / mean) / 1e-6 for axis in np.eye(size)]
            descent = np.column_stack([per_link(s * (target / mean - 1)) for s in slopes])
            descent -= precision * (parameters - prior)
            curvature = np.array([[per_link(s * t) for t in slopes] for s in slopes]).transpose(2, 0, 1)
            curvature += np.eye(size) * (precision + damping[:, None])[:, None, :]
            move = np.linalg.solve(curvature, descent[..., None])[..., 0]
            trial = parameters + move / np.maximum(np.abs(move).max(axis=1, keepdims=True), 1.0)
            tried = loss(trial)
            better = tried < present
            parameters[better], present[better] = trial[better], tried[better]
            damping = np.where(better, damping / 4, damping * 8 + 1)
        wins = present < least
        best[wins], least[wins] = parameters[wins], present[wins]
    fitted = centre.copy()
    fitted[links] = best
    return fitted


def _polynomials(smooth: TimeCurves, seen: Observations) -> TimeCurves:
    """Fit each link's polynomial by non-negative least squares. Faint points of the `smooth` curve fill the gaps."""
    from scipy.optimize import nnls

    loads = np.linspace(0, 1.25, 8)
    filler = np.column_stack([smooth.time(load * smooth.capacity) for load in loads])
    order = np.argsort(seen.link, kind="stable")
    coefficients = np.zeros((len(smooth), POLYNOMIAL_DEGREE + 1))
    for link, link_rows in enumerate(np.split(order, np.searchsorted(seen.link[order], np.arange(1, len(smooth))))):
        load = np.append(seen.flow[link_rows] / smooth.capacity[link], loads)
        time = np.append(seen.time_s[link_rows], filler[link])
        expected = smooth.take([link]).time(load * smooth.capacity[link]) + CLOCK_S
        scale = np.sqrt(np.append(seen.weight[link_rows], np.ones(len(loads)))) / expected
        powers = np.vander(load, POLYNOMIAL_DEGREE + 1, increasing=True)
        coefficients[link] = nnls(powers * scale[:, None], time * scale, maxiter=1000)[0]
    return TimeCurves.from_terms(coefficients[:, 0], smooth.capacity, polynomial_s=coefficients[:, 1:])
