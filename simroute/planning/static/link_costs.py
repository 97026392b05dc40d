"""The cost that each class sees on a link, and how fast it rises with the class's own flow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.basics.units import MILE, MPH
from simroute.model.classes import VehicleClass
from simroute.model.fuel import FuelModel
from simroute.model.network import Network

# Columns of Links.curve. The polynomial's coefficients come last.
FREE, PER_CAPACITY, BPR, POWER, QUEUE, SHAPE, SURCHARGE, DEGREE, POLYNOMIAL = range(9)
# Columns of Links.burn.
MILES, GRADE_FACTOR, IDLE, SPEED_CAP = range(4)
# Columns of Links.objective. A selfish class counts no flow, a fleet its own, a social fleet the total.
# Flows are in cars' road space, and PCE is that of one of the class's vehicles.
TIME_WEIGHT, FUEL_WEIGHT, COUNTS_OWN, COUNTS_TOTAL, PCE = range(5)

SPLINE_PIECES = 900
MOST_SPLINES = 401


class Links(NamedTuple):
    """The links' parameters and present state. `flow`, `cost` and `slope` are classes by links."""

    curve: Floats
    burn: Floats
    log_rate: Floats  # tables by pieces by five coefficients: ln(g/mi) as a piecewise polynomial of speed
    log_rate_table: Ints
    objective: Floats
    total: Floats
    flow: Floats
    cost: Floats
    slope: Floats


def pack_links(network: Network, classes: Sequence[VehicleClass], fuel: FuelModel) -> Links:
    """Lay a network out for the kernels, with no flow on it."""
    curves, count = network.curves, len(network)
    degree = ((curves.polynomial_s != 0) * np.arange(1, curves.polynomial_s.shape[1] + 1)).max(axis=1, initial=0)
    terms = [curves.free_s, 1 / curves.capacity, curves.bpr_s, curves.bpr_power, curves.queue_s, curves.queue_shape]
    if fuel.grams_per_mile is not None and any(c.fuel_weight for c in classes):
        log_rate, table = _splines(fuel, network.grade_percent)
        grade_factor = np.ones(count)
    else:
        log_rate = np.pad(fuel.coefficients, (0, 5 - len(fuel.coefficients))).reshape(1, 1, 5)
        table = np.zeros(count, np.int64)
        grade_factor = np.exp(fuel.grade_coefficient * network.grade_percent)
    burn = np.broadcast_arrays(network.length_m / MILE, grade_factor, fuel.idle_g_per_s, fuel.speed_cap_mph)
    objective = [
        (c.time_weight, c.fuel_weight, c.objective not in ("selfish", "social"), c.objective == "social", c.pce)
        for c in classes
    ]
    return Links(
        np.ascontiguousarray(np.column_stack([*terms, network.surcharge_s, degree, curves.polynomial_s])),
        np.column_stack(burn),
        log_rate,
        table,
        np.array(objective, float),
        np.zeros(count),
        *np.zeros((3, len(classes), count)),
    )


def _splines(fuel: FuelModel, grades: Floats) -> tuple[Floats, Ints]:
    """Tabulate a user's model, which the kernels cannot call, once per distinct grade."""
    from scipy.interpolate import CubicSpline

    if len(np.unique(grades)) > MOST_SPLINES:
        step = np.ptp(grades) / (MOST_SPLINES - 1)
        grades = np.round(grades / step) * step
    distinct, table = np.unique(grades, return_inverse=True)
    knots = np.linspace(0, fuel.speed_cap_mph, SPLINE_PIECES + 1)
    speeds = np.maximum(knots, knots[1] / 2)  # a model may be infinite at a standstill
    pieces = np.zeros((len(distinct), SPLINE_PIECES, 5))
    for row, grade in zip(pieces, distinct, strict=True):
        row[:, :4] = CubicSpline(knots, np.log(fuel.rate(speeds, np.full_like(speeds, grade)))).c[::-1].T
    return pieces, table.astype(np.int64)


@kernel
def time_terms(curve: Floats, link: int, flow: float) -> tuple[float, float, float]:
    """Return a link's travel time, and its first two derivatives by flow."""
    per_capacity = curve[link, PER_CAPACITY]
    load = max(flow, 0.0) * per_capacity
    time, first, second = curve[link, FREE], 0.0, 0.0
    scale, power = curve[link, BPR], curve[link, POWER]
    if scale != 0.0:
        if power == 1.0:
            time += scale * load
            first = scale
        else:
            # Powers under 2 have an infinite derivative at zero flow.
            base = load if power >= 2.0 else max(load, 1e-12)
            if power == int(power) and power <= 16.0:
                for _ in range(int(power) - 2):
                    scale *= base
            else:
                scale *= base ** (power - 2.0)
            time += scale * base * load
            first = scale * base * power
            second = scale * power * (power - 1.0)
    degree = int(curve[link, DEGREE])
    if degree:
        value, rise, bend = curve[link, POLYNOMIAL + degree - 1], 0.0, 0.0
        for exponent in range(degree - 1, -1, -1):
            bend = bend * load + 2.0 * rise
            rise = rise * load + value
            value = value * load + (curve[link, POLYNOMIAL + exponent - 1] if exponent else 0.0)
        time, first, second = time + value, first + rise, second + bend
    queue, shape = curve[link, QUEUE], curve[link, SHAPE]
    if queue != 0.0:
        root = math.sqrt((load - 1.0) * (load - 1.0) + shape * load)
        root_rise = (load - 1.0 + 0.5 * shape) / root
        time += queue * (load - 1.0 + root)
        first += queue * (1.0 + root_rise)
        second += queue * (1.0 - root_rise * root_rise) / root
    return time, first * per_capacity, second * per_capacity * per_capacity


@kernel
def _fuel_terms(links: Links, link: int, time: float) -> tuple[float, float, float]:
    """Return a link's grams of fuel, and their first two derivatives by travel time."""
    miles, idle, cap = links.burn[link, MILES], links.burn[link, IDLE], links.burn[link, SPEED_CAP]
    if miles == 0.0 or time <= 0.0:
        return 0.0, 0.0, 0.0
    speed = min(miles * MILE / time / MPH, cap)
    pieces = links.log_rate.shape[1]
    piece = min(int(speed / cap * pieces), pieces - 1)
    offset = speed - piece * cap / pieces
    value, rise, bend = 0.0, 0.0, 0.0
    for exponent in range(4, -1, -1):
        bend = bend * offset + 2.0 * rise
        rise = rise * offset + value
        value = value * offset + links.log_rate[links.log_rate_table[link], piece, exponent]
    grams = miles * links.burn[link, GRADE_FACTOR] * math.exp(value)
    slowing = -speed / time if speed < cap else 0.0
    first = grams * rise * slowing
    second = grams * ((bend + rise * rise) * slowing * slowing - 2.0 * rise * slowing / time)
    return grams + idle * time, first + idle, second


@kernel
def price_link(links: Links, link: int) -> None:
    """Bring every class's cost and slope on one link up to date with its flows."""
    total = links.total[link]
    time, time_first, time_second = time_terms(links.curve, link, total)
    for k in range(links.objective.shape[0]):
        weight = links.objective[k, TIME_WEIGHT]
        cost = weight * (time + links.curve[link, SURCHARGE])
        first, second = weight * time_first, weight * time_second
        weight = links.objective[k, FUEL_WEIGHT]
        if weight != 0.0:
            grams, grams_first, grams_second = _fuel_terms(links, link, time)
            cost += weight * grams
            first += weight * grams_first * time_first
            second += weight * (grams_second * time_first * time_first + grams_first * time_second)
        counts_own, everyone = links.objective[k, COUNTS_OWN], links.objective[k, COUNTS_TOTAL]
        counted = counts_own * links.flow[k, link]
        if everyone != 0.0:
            vehicles = total
            for other in range(links.objective.shape[0]):
                vehicles += links.flow[other, link] * (1.0 / links.objective[other, PCE] - 1.0)
            counted += links.objective[k, PCE] * vehicles
        links.cost[k, link] = cost + counted * first
        # Where fuel is concave in flow, the size of the slope still gives a step of the right order.
        links.slope[k, link] = abs((1.0 + counts_own + everyone) * first + counted * second)


@kernel
def price_links(links: Links) -> None:
    """Bring every link's costs and slopes up to date with its flows."""
    for link in range(len(links.total)):
        price_link(links, link)
