"""Regret by experiment: give one vehicle another route, change nothing else, and see when it arrives.

This is the certificate's yardstick, so it imports nothing from simroute. It needs a small network, and explicit
vehicles with routes. Just before a sampled vehicle is due, the SUMO process forks, and the copy drives on with the
other route until that vehicle arrives. Each is tried on four seeds: its route is chosen on three and timed on the
fourth, in turn. Figures are shares of all drivers' time, with the wait to enter, and with those who have no choice,
but without the time at stops.

A driver's other routes are all that serve its trip in the original scenario. A trial counts with the time at which the
vehicle arrives, even if SUMO diverts it or holds it at a closure. One that SUMO refuses, discards or ends short of the
destination is no gain. Nor is one that SUMO diverts back onto the driver's own route: only its lane changes.

regret        Each driver chooses by its own trials. Three seeds can mislead it, so this errs low, even below zero.
phase_blind   It chooses by the trials of its neighbours in time, so it cannot know which green it would meet.
hindsight     It is timed on the seeds that it chose on. This errs high.
placebo       As regret, on the trials' scatter alone, with random signs: the same noise, and nothing to gain.
"""

import argparse
import json
import math
import os
import random
import subprocess
import sys
import traceback
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import NamedTuple
from xml.etree import ElementTree

import libsumo
from trip_choices import Route, Trip, Trips

SEEDS = 8
SEEDS_PER_DRIVER = 4
NEIGHBOURS = 4
TRIALS = 160
# Trips between zones have many routes, and the trials would otherwise go to too few drivers for a standard error.
FEWEST_DRIVERS = 10
FIRST_SEED = 7_000_500
# SUMO seeds each lane's random stream with the seed plus a small number, so near seeds share streams.
SEED_SPACING = 1000
# After the last departure.
LONGEST_WAIT_S = 20_000


@dataclass(frozen=True)
class Driver:
    id: str
    due_s: float
    type: str
    trip: Trip
    route: Route
    others: tuple[Route, ...]

    @property
    def group(self) -> tuple[Trip, str]:
        return self.trip, self.type


class Run(NamedTuple):
    """When everyone arrives, when each tried driver would by each other route, and everyone's total time at stops."""

    arrivals: dict[str, float]
    elsewhere: dict[tuple[Driver, Route], float]
    stopped_s: float
    failed_trials: int


# The seconds that a driver saves, by seed and route. Its own route saves 0.
Savings = dict[Driver, dict[int, dict[Route, float]]]


def measure(
    configuration: Path,
    routes: Path | None = None,
    trials: int = TRIALS,
    first_seed: int = FIRST_SEED,
    original: Path | None = None,
) -> dict[str, float]:
    """The figures and their standard errors. It takes a process of its own, since a small one forks quickly.

    ``original`` is the configuration whose demand says what the trips are, if ``configuration`` is an export of it.
    """
    command = [sys.executable, __file__, configuration, "--trials", trials, "--first-seed", first_seed]
    command += ["--routes", routes] if routes else []
    command += ["--original", original] if original else []
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The experiment on {configuration} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def experiment(
    configuration: Path, routes: Path | None, trials: int, first_seed: int, original: Path | None
) -> dict[str, float]:
    """``measure``, in this process."""
    options = ["sumo", "-c", str(configuration), "--no-step-log", "--no-warnings", "--route-steps", "0", "--end", "-1"]
    options += ["--route-files", str(routes)] if routes else []
    drivers = read_drivers(options, original)
    choosers = [driver for driver in drivers if driver.others]
    if not choosers:
        sys.exit(f"{configuration}: no vehicle has a second route.")
    draw = random.Random(first_seed)
    sample = stratified(choosers, trials, draw)
    all_seeds = range(first_seed, first_seed + SEEDS * SEED_SPACING, SEED_SPACING)
    seeds = {driver: draw.sample(all_seeds, SEEDS_PER_DRIVER) for driver in sample}
    savings: Savings = {driver: {} for driver in sample}
    means, failed = [], 0
    for seed in all_seeds:
        tried = [driver for driver in sample if seed in seeds[driver]]
        arrivals, elsewhere, stopped_s, failed_trials = drive([*options, "--seed", str(seed)], tried, drivers)
        means.append((sum(arrivals[driver.id] - driver.due_s for driver in drivers) - stopped_s) / len(drivers))
        failed += failed_trials
        for driver in tried:
            saved = {route: arrivals[driver.id] - elsewhere[driver, route] for route in driver.others}
            savings[driver][seed] = {driver.route: 0.0, **saved}
    gains = {
        "regret": by_own_trials(savings),
        "phase_blind": by_neighbours(savings),
        "hindsight": by_own_trials(savings, hindsight=True),
        "placebo": by_own_trials(noise_alone(savings, draw)),
    }
    scale, figures = len(choosers) / len(drivers) / fmean(means), {}
    for name, gain in gains.items():
        mean, error = mean_and_error(gain)
        figures |= {name: mean * scale, f"{name}_error": error * scale}
    counts = {"vehicles": len(drivers), "sampled": len(sample), "failed_trials": failed}
    return figures | counts | {"mean_s": fmean(means), "cpu_s": sum(os.times()[:4])}


def read_drivers(options: list[str], original: Path | None = None) -> list[Driver]:
    """Every vehicle, with all the other loop-free routes that serve its trip and that its class may take."""
    libsumo.start(options)
    trips = Trips(original or Path(libsumo.simulation.getOption("configuration-file")))
    routes_for, drivers = cache(trips.routes), []
    for file in libsumo.simulation.getOption("route-files").split(","):
        for element in ElementTree.parse(file).getroot():
            if element.tag in ("flow", "trip"):
                sys.exit(f"{file}: {element.tag} '{element.get('id')}' is not a vehicle with a route.")
            if element.tag == "vehicle":
                name = element.attrib["id"]
                trip, route, kind = trips.of(name), libsumo.vehicle.getRoute(name), libsumo.vehicle.getTypeID(name)
                if not trip.is_served_by(route) or stop_edges(name) != trip.stops:
                    sys.exit(f"{file}: the route or the stops of vehicle '{name}' do not serve {trip}.")
                others = tuple(way for way in routes_for(trip, libsumo.vehicle.getVehicleClass(name)) if way != route)
                drivers.append(Driver(name, float(element.attrib["depart"]), kind, trip, route, others))
    libsumo.close()
    return drivers


def stop_edges(vehicle: str) -> Route:
    return tuple(stop.lane.rpartition("_")[0] for stop in libsumo.vehicle.getStops(vehicle))


def stratified(drivers: Sequence[Driver], trials: int, draw: random.Random) -> list[Driver]:
    """One driver from each equal stretch of them, in order of flow, type, route and time."""
    size = round(trials / SEEDS_PER_DRIVER / fmean(len(driver.others) for driver in drivers))
    size = min(len(drivers), max(FEWEST_DRIVERS, size))
    ordered = sorted(drivers, key=lambda driver: (driver.group, driver.route, driver.due_s))
    bounds = [len(ordered) * stretch // size for stretch in range(size + 1)]
    return [draw.choice(ordered[start:end]) for start, end in pairwise(bounds)]


def drive(options: list[str], tried: Sequence[Driver], everyone: Sequence[Driver] = ()) -> Run:
    """One run with its trials. It is an error if one of ``everyone`` or of the tried drivers does not arrive."""
    libsumo.start(options)
    simulation, waiting = libsumo.simulation, sorted(tried, key=lambda driver: -driver.due_s)
    deadline_s = max(driver.due_s for driver in (*everyone, *tried)) + LONGEST_WAIT_S
    arrivals, trials, stopped_s, stopped = {}, {}, 0.0, set()
    while simulation.getMinExpectedNumber():
        now = simulation.getTime()
        while waiting and waiting[-1].due_s <= now:
            driver = waiting.pop()
            trials |= {(driver, route): in_a_copy(driver, route, deadline_s) for route in driver.others}
        arrived = step(deadline_s)
        arrivals |= dict.fromkeys(arrived, now)
        stopped.update(simulation.getStopStartingVehiclesIDList())
        if stopped:
            stopped.difference_update(simulation.getStopEndingVehiclesIDList(), arrived)
            stopped_s += len(stopped) * simulation.getDeltaT()
    libsumo.close()
    if lost := [driver.id for driver in (*everyone, *tried) if driver.id not in arrivals]:
        raise RuntimeError(f"SUMO discarded vehicle '{lost[0]}' on its own route.")
    elsewhere = {
        (driver, route): ended_s if reached else max(ended_s, arrivals[driver.id])
        for (driver, route), (ended_s, reached) in trials.items()
    }
    return Run(arrivals, elsewhere, stopped_s, sum(not reached for _, reached in trials.values()))


def step(deadline_s: float) -> tuple[str, ...]:
    """Drive one step, and say who arrived."""
    if libsumo.simulation.getTime() > deadline_s:
        raise RuntimeError(f"Trips have not ended {LONGEST_WAIT_S} s after the last departure.")
    libsumo.simulationStep()
    return libsumo.simulation.getArrivedIDList()


def in_a_copy(driver: Driver, route: Route, deadline_s: float) -> tuple[float, bool]:
    """``trial``, in a copy of the simulation, random numbers and all."""
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        try:
            os.write(writer, json.dumps(trial(driver, route, deadline_s)).encode())
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        answer = pipe.read()
    os.waitpid(child, 0)
    if not answer:
        raise RuntimeError(f"The trial of vehicle '{driver.id}' by {' '.join(route)} failed.")
    return tuple(json.loads(answer))


def trial(driver: Driver, route: Route, deadline_s: float) -> tuple[float, bool]:
    """When the trip ends by this route, and whether it reaches its destination by another route than its own."""
    simulation, vehicle = libsumo.simulation, libsumo.vehicle
    try:
        vehicle.setRoute(driver.id, route)
        if stop_edges(driver.id) != driver.trip.stops:
            raise RuntimeError("The change of route lost a stop.")
        while not (edge := vehicle.getRoadID(driver.id)):
            step(deadline_s)
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        # SUMO refused the route, or discarded the vehicle and so knows it no more.
        if f"'{driver.id}'" not in str(error):
            raise
        return simulation.getTime(), False
    driven = route
    while driver.id not in step(deadline_s):
        edge, driven = vehicle.getRoadID(driver.id), vehicle.getRoute(driver.id)
    return simulation.getTime() - simulation.getDeltaT(), edge in driver.trip.sinks and driven != driver.route


def best(driver: Driver, evidence: Sequence[Mapping[Route, float]]) -> Route:
    """The route that saved most. In a tie the driver stays."""
    return max((driver.route, *driver.others), key=lambda route: sum(saved[route] for saved in evidence))


def by_own_trials(savings: Savings, hindsight: bool = False) -> dict[Driver, dict[int, float]]:
    return {
        driver: {
            seed: saved[best(driver, [runs[other] for other in runs if hindsight or other != seed])]
            for seed, saved in runs.items()
        }
        for driver, runs in savings.items()
    }


def by_neighbours(savings: Savings) -> dict[Driver, dict[int, float]]:
    gains = {}
    for driver, runs in savings.items():
        alike = [other for other in savings if other.group == driver.group and other != driver]
        near = sorted(alike, key=lambda other: abs(other.due_s - driver.due_s))[:NEIGHBOURS]
        evidence = [run for other in near for run in savings[other].items()]
        gains[driver] = {
            seed: saved[best(driver, [theirs for other, theirs in evidence if other != seed])]
            for seed, saved in runs.items()
        }
    return gains


def noise_alone(savings: Savings, draw: random.Random) -> Savings:
    """Each saving less its route's mean, with a random sign. Left in, a slow route's mean would pass for noise."""
    # Taking the mean off narrows the spread by this factor.
    narrowing, noise = math.sqrt(1 - 1 / SEEDS_PER_DRIVER), {}
    for driver, runs in savings.items():
        means = {route: fmean(saved[route] for saved in runs.values()) for route in (driver.route, *driver.others)}
        noise[driver] = {
            seed: {route: (saved[route] - mean) / narrowing * draw.choice((-1, 1)) for route, mean in means.items()}
            for seed, saved in runs.items()
        }
    return noise


def mean_and_error(gains: Mapping[Driver, Mapping[int, float]]) -> tuple[float, float]:
    """The mean gain, and its standard error from the choice of drivers and of seeds."""
    means = [fmean(runs.values()) for runs in gains.values()]
    # Differences between successive strata leave out the trend that stratifying removes.
    of_drivers = fmean((second - first) ** 2 for first, second in pairwise(means)) / 2 / len(means)
    residuals = defaultdict(list)
    for runs, mean in zip(gains.values(), means, strict=True):
        for seed, gain in runs.items():
            residuals[seed].append(gain - mean)
    # What drivers share on one seed, such as a long queue, does not average out over them.
    shared = sum(sum(values) ** 2 - sum(value**2 for value in values) for values in residuals.values())
    of_seeds = max(0.0, shared) / (len(means) * (SEEDS_PER_DRIVER - 1)) ** 2
    return fmean(means), math.sqrt(of_drivers + of_seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("configuration", type=Path)
    parser.add_argument("--routes", type=Path, help="a route file in place of the configuration's")
    parser.add_argument("--original", type=Path, help="the configuration that this one is an export of")
    parser.add_argument("--trials", type=int, default=TRIALS, help="about how many changes of route to drive")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    print(json.dumps(experiment(**vars(parser.parse_args()))))
