"""Regret by experiment: give one vehicle another route, change nothing else, and see when it arrives.

This is the certificate's yardstick, so it imports nothing from simroute. It needs a small network, and explicit
vehicles with routes. Just before a sampled vehicle is due, the SUMO process forks, and the copy drives on with the
other route until that vehicle arrives. Each is tried on four seeds: its route is chosen on three and timed on the
fourth, in turn. Figures are shares of all drivers' time, with the wait to enter, and with those who have no choice.

regret        Each driver chooses by its own trials. Three seeds can mislead it, so this errs low, even below zero.
phase_blind   It chooses by the trials of its neighbours in time, so it cannot know which green it would meet.
hindsight     It is timed on the seeds that it chose on. This errs high.
placebo       As regret, with the sign of each trial's saving drawn at random: the same noise, and nothing to gain.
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
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from xml.etree import ElementTree

import libsumo
import sumolib

SEEDS = 8
SEEDS_PER_DRIVER = 4
NEIGHBOURS = 4
TRIALS = 160
FIRST_SEED = 7001
LONGEST_RUN_S = 20_000

Route = tuple[str, ...]


@dataclass(frozen=True)
class Driver:
    id: str
    due_s: float
    type: str
    route: Route
    others: tuple[Route, ...]

    @property
    def group(self) -> tuple[str, str, str]:
        return self.route[0], self.route[-1], self.type


# The seconds that a driver saves, by seed and route. Its own route saves 0.
Savings = dict[Driver, dict[int, dict[Route, float]]]


def measure(
    configuration: Path, routes: Path | None = None, trials: int = TRIALS, first_seed: int = FIRST_SEED
) -> dict[str, float]:
    """The figures and their standard errors. It takes a process of its own, since a small one forks quickly."""
    command = [sys.executable, __file__, configuration, "--trials", trials, "--first-seed", first_seed]
    command += ["--routes", routes] if routes else []
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The experiment on {configuration} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def experiment(configuration: Path, routes: Path | None, trials: int, first_seed: int) -> dict[str, float]:
    """``measure``, in this process."""
    options = ["sumo", "-c", str(configuration), "--no-step-log", "--no-warnings", "--route-steps", "0", "--end", "-1"]
    options += ["--route-files", str(routes)] if routes else []
    drivers = read_drivers(options)
    choosers = [driver for driver in drivers if driver.others]
    if not choosers:
        sys.exit(f"{configuration}: no vehicle has a second route.")
    draw = random.Random(first_seed)
    sample = stratified(choosers, trials, draw)
    seeds = {driver: draw.sample(range(first_seed, first_seed + SEEDS), SEEDS_PER_DRIVER) for driver in sample}
    savings: Savings = {driver: {} for driver in sample}
    means = []
    for seed in range(first_seed, first_seed + SEEDS):
        tried = [driver for driver in sample if seed in seeds[driver]]
        arrivals, elsewhere = drive([*options, "--seed", str(seed)], tried)
        means.append(fmean(arrivals[driver.id] - driver.due_s for driver in drivers))
        for driver in tried:
            saved = {route: arrivals[driver.id] - elsewhere[driver, route] for route in driver.others}
            savings[driver][seed] = {driver.route: 0.0, **saved}
    gains = {
        "regret": by_own_trials(savings),
        "phase_blind": by_neighbours(savings),
        "hindsight": by_own_trials(savings, hindsight=True),
        "placebo": by_own_trials(with_random_signs(savings, draw)),
    }
    scale, figures = len(choosers) / len(drivers) / fmean(means), {}
    for name, gain in gains.items():
        mean, error = mean_and_error(gain)
        figures |= {name: mean * scale, f"{name}_error": error * scale}
    return figures | {"mean_s": fmean(means), "sampled": len(sample), "cpu_s": sum(os.times()[:4])}


def read_drivers(options: list[str]) -> list[Driver]:
    """Every vehicle, with all the other loop-free routes that its class may take."""
    libsumo.start(options)
    net = sumolib.net.readNet(libsumo.simulation.getOption("net-file"))
    drivers = []
    for file in libsumo.simulation.getOption("route-files").split(","):
        for element in ElementTree.parse(file).getroot():
            if element.tag in ("flow", "trip"):
                sys.exit(f"{file}: {element.tag} '{element.get('id')}' is not a vehicle with a route.")
            if element.tag == "vehicle":
                name = element.attrib["id"]
                route, kind = libsumo.vehicle.getRoute(name), libsumo.vehicle.getTypeID(name)
                ways = paths(net, route[:1], route[-1], libsumo.vehicle.getVehicleClass(name))
                others = tuple(sorted(set(ways) - {route}))
                drivers.append(Driver(name, float(element.attrib["depart"]), kind, route, others))
    libsumo.close()
    return drivers


def paths(net: sumolib.net.Net, start: Route, destination: str, vehicle_class: str) -> Iterator[Route]:
    if start[-1] == destination:
        yield start
        return
    for edge in net.getEdge(start[-1]).getAllowedOutgoing(vehicle_class):
        if edge.getID() not in start:
            yield from paths(net, (*start, edge.getID()), destination, vehicle_class)


def stratified(drivers: Sequence[Driver], trials: int, draw: random.Random) -> list[Driver]:
    """One driver from each equal stretch of them, in order of flow, type, route and time."""
    size = round(trials / SEEDS_PER_DRIVER / fmean(len(driver.others) for driver in drivers))
    size = min(len(drivers), max(2, size))
    ordered = sorted(drivers, key=lambda driver: (driver.group, driver.route, driver.due_s))
    bounds = [len(ordered) * stretch // size for stretch in range(size + 1)]
    return [draw.choice(ordered[start:end]) for start, end in pairwise(bounds)]


def drive(options: list[str], tried: Sequence[Driver]) -> tuple[dict[str, float], dict[tuple[Driver, Route], float]]:
    """When everyone arrives, and when each tried driver would by each other route."""
    libsumo.start(options)
    waiting = sorted(tried, key=lambda driver: -driver.due_s)
    arrivals, elsewhere = {}, {}
    while libsumo.simulation.getMinExpectedNumber():
        now = libsumo.simulation.getTime()
        while waiting and waiting[-1].due_s <= now:
            driver = waiting.pop()
            elsewhere |= {(driver, route): arrival_by(driver, route) for route in driver.others}
        arrivals |= dict.fromkeys(step(), now)
    libsumo.close()
    return arrivals, elsewhere


def step() -> tuple[str, ...]:
    """Drive one step, and say who arrived."""
    if libsumo.simulation.getTime() > LONGEST_RUN_S:
        raise RuntimeError(f"Trips have not ended after {LONGEST_RUN_S} s.")
    libsumo.simulationStep()
    return libsumo.simulation.getArrivedIDList()


def arrival_by(driver: Driver, route: Route) -> float:
    """Drive a copy of the simulation, random numbers and all, in which only this driver's route differs."""
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        try:
            libsumo.vehicle.setRoute(driver.id, route)
            while driver.id not in step():
                pass
            os.write(writer, str(libsumo.simulation.getTime() - libsumo.simulation.getDeltaT()).encode())
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        answer = pipe.read()
    os.waitpid(child, 0)
    if not answer:
        raise RuntimeError(f"Vehicle '{driver.id}' did not arrive by {' '.join(route)}.")
    return float(answer)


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


def with_random_signs(savings: Savings, draw: random.Random) -> Savings:
    return {
        driver: {
            seed: {route: seconds * draw.choice((-1, 1)) for route, seconds in saved.items()}
            for seed, saved in runs.items()
        }
        for driver, runs in savings.items()
    }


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
    parser.add_argument("--trials", type=int, default=TRIALS, help="about how many changes of route to drive")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    print(json.dumps(experiment(**vars(parser.parse_args()))))
