"""The solver beside PyTraf, with a fleet, over a sweep, on growing grids, and as a whole process.

Needs the benchmark dependency group. Times are the best of three, without file reading, with compiled code warm.
"""

import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import Rows, arguments, data, publish_table

import simroute

CASES = [
    ("Anaheim/Anaheim", 1e-10),
    ("Barcelona/Barcelona", 1e-10),
    ("Chicago-Sketch/ChicagoSketch", 1e-6),
    ("Chicago-Sketch/ChicagoSketch", 1e-10),
    ("Berlin-Center/berlin-center", 1e-6),
    ("Berlin-Center/berlin-center", 1e-10),
]
WITHOUT_PEER = {CASES[1]: "refuses a power of 0", CASES[5]: "not run: over five minutes"}


def timed(work: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
        if not getattr(result, "converged", True):
            sys.exit(f"{work} did not converge")
    return min(seconds)


def files(stem: str) -> tuple[str, str]:
    return str(data() / f"tntp/{stem}_net.tntp"), str(data() / f"tntp/{stem}_trips.tntp")


def load_tntp(stem: str) -> simroute.Scenario:
    net, demand = files(stem)
    return simroute.load(net=net, demand=demand, time_unit="min")


def grid(side: int, zones: int) -> simroute.Scenario:
    """A two-way grid. Each zone sends to 60 others, and the demand is scaled to load every size alike."""
    random, node = np.random.default_rng(0), np.arange(side**2).reshape(side, side)
    one, other = np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:])
    curves = simroute.TimeCurves.bpr(random.uniform(40, 80, 2 * len(one)), random.uniform(1000, 3000, 2 * len(one)))
    network = simroute.Network.from_links(np.append(one, other), np.append(other, one), curves)
    places = random.choice(side**2, zones, replace=False)
    flow = 700 * len(network) / (zones * 60 * 2 * side / 3)
    pairs = {
        (origin, destination): flow for origin in places for destination in random.choice(places, 60, replace=False)
    }
    return simroute.Scenario(network, simroute.Demand.from_pairs(network, pairs))


def measure(build: Callable[[], simroute.Scenario], gap: float, repeats: int) -> tuple[float, float, float, int]:
    """Seconds, the process's peak MB, how much of that the solve added, and origins times links."""
    logging.disable(logging.WARNING)
    simroute.solve("braess")
    scenario = build()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = timed(partial(simroute.solve, scenario, penetration=0, gap=gap), repeats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / 1024, (peak - before) / 1024, len(set(scenario.demand.origin)) * len(scenario.network)


def in_new_process(*arguments: object) -> tuple[float, float, float, int]:
    with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
        return pool.submit(measure, *arguments).result()


def peers() -> Rows:
    import pytraf

    rows = []
    for stem, gap in CASES:
        repeats = 1 if "Berlin" in stem else 3
        ours, megabytes, _, _ = in_new_process(partial(load_tntp, stem), gap, repeats)
        row = {
            "Network": stem.split("/")[0],
            "Gap": f"{gap:g}".replace("e-0", "e-"),
            "simroute (s)": f"{ours:.3f}",
            "Memory (MB)": f"{megabytes:.0f}",
        }
        row |= {"PyTraf (s)": WITHOUT_PEER.get((stem, gap)), "Times as fast": ""}
        if (stem, gap) not in WITHOUT_PEER:
            network = pytraf.Network.from_tntp(files(stem)[0])
            demand = pytraf.Demand.from_tntp(network, files(stem)[1])
            theirs = timed(partial(network.assign, demand, gap=gap, max_iter=1000), repeats)
            row |= {"PyTraf (s)": f"{theirs:.2f}", "Times as fast": f"{theirs / ours:.1f}"}
        rows.append(row)
    return rows


def mixed() -> Rows:
    chicago = simroute.load("chicago-sketch").with_settings(gap=1e-8)
    cold = [timed(partial(simroute.solve, chicago, penetration=tenths / 10), 2) for tenths in range(11)]
    sweep = timed(partial(simroute.sweep, chicago), 2)
    works = [
        ("No CAVs", cold[0], ""),
        ("50 % CAVs", cold[5], f"{cold[5] / cold[0]:.2f} × no CAVs"),
        ("11 rates, each from cold", sum(cold), ""),
        ("11 rates as a sweep", sweep, f"{sweep / sum(cold):.2f} × from cold"),
    ]
    return [{"Work": work, "Time (s)": f"{seconds:.2f}", "Ratio": ratio} for work, seconds, ratio in works]


def scaling() -> Rows:
    rows = []
    for side, zones in ((28, 387), (39, 560), (51, 1150), (87, 1220)):
        seconds, _, added, size = in_new_process(partial(grid, side, zones), 1e-6, 1)
        row = {
            "Links": f"{4 * side * (side - 1):,}",
            "Origins": f"{zones:,}",
            "Origins × links (millions)": f"{size / 1e6:.1f}",
        }
        row |= {"Time (s)": f"{seconds:.2f}", "s per million": f"{seconds / size * 1e6:.2f}"}
        rows.append(row | {"Memory added (MB)": f"{added:.0f}", "MB per million": f"{added / size * 1e6:.0f}"})
    return rows


def process() -> Rows:
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"NUMBA_CACHE_DIR": scratch}

        def command(*words: str) -> Callable[[], object]:
            program = Path(sys.executable).with_name("simroute")
            return partial(
                subprocess.run, [program, *words], cwd=scratch, env=environment, check=True, capture_output=True
            )

        row = {
            "`simroute solve braess`, the first time, which compiles the solver": timed(command("solve", "braess"), 1),
            "`simroute solve braess`": timed(command("solve", "braess")),
            "`simroute --help`": timed(command("--help")),
        }
    return [{"Command": name, "Time (s)": f"{seconds:.2f}"} for name, seconds in row.items()]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (peers, mixed, scaling, process)}
    asked = arguments(__doc__, parts)
    for name in asked.cases:
        publish_table(f"solver {name}", parts[name](), asked.write)
