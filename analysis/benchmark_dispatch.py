"""Wall times beside those of bare sumo, with no output, on the same vehicles, routes, seeds and cores.

`seeds` times `simulate` over eight seeds, and `study` a whole `simroute run`.
"""

import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import AS_INSTALLED, RESULTS, arguments, load_case, plain_sumo, print_table, public_configuration

import simroute
from simroute.cores import available_cores

SEEDS, TURNS = range(1, 9), 5


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def bare(runs: Iterable[list[object]]) -> None:
    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(lambda options: plain_sumo(*options), runs))


def exported(scenario: simroute.Scenario, folder: Path, **settings: object) -> list[object]:
    """The options that run the export."""
    simroute.export(scenario, out=folder, measure=False, **settings)
    return ["-c", folder / "scenario.sumocfg"]


def seeds() -> None:
    rows = []
    for case in ("nguyen-peak", "ingolstadt21"):
        scenario = load_case(case)
        with tempfile.TemporaryDirectory() as scratch:
            runs = [exported(scenario, Path(scratch, str(seed)), seed=seed) for seed in SEEDS]
            works = [partial(bare, runs), partial(simroute.simulate, scenario, seeds=len(SEEDS))]
            # The two take turns, so that a drift in the machine's speed hits them alike.
            theirs, ours = np.transpose([[seconds(work) for work in works] for _ in range(TURNS)])
        # Other load on the machine only ever adds time, so the best turns are compared.
        times = {"bare sumo (s)": theirs, "simulate (s)": ours}
        ranges = {name: f"{each.min():.1f} to {each.max():.1f}" for name, each in times.items()}
        rows.append({"scenario": case, **ranges, "ratio of the best": f"{ours.min() / theirs.min():.2f}"})
    print_table(rows)


def study() -> None:
    """Bare sumo drives the calibrated plans, as many times as the study ran SUMO."""
    RESULTS.mkdir(parents=True, exist_ok=True)
    out = Path(tempfile.mkdtemp(prefix="study-", dir=RESULTS))
    command = [sys.executable, "-m", "simroute", "run", public_configuration("ingolstadt21"), "--out", out]
    ours = seconds(partial(subprocess.run, command, env=AS_INSTALLED, check=True, capture_output=True))
    scenario, count = simroute.load(out / "calibrated.toml"), len(list(out.glob("runs/*")))
    rates = pd.read_csv(out / "calibration.csv")["penetration"].unique()
    plans = [exported(scenario, out / f"export-{rate}", penetration=rate) for rate in rates]
    theirs = seconds(partial(bare, [[*plans[seed % len(plans)], "--seed", seed] for seed in range(count)]))
    times = {"bare sumo (s)": f"{theirs:.0f}", "simroute run (s)": f"{ours:.0f}", "ratio": f"{ours / theirs:.2f}"}
    print_table([{"scenario": "ingolstadt21", "SUMO runs": count, **times}])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (seeds, study)}
    for name in arguments(__doc__, parts).cases:
        parts[name]()
