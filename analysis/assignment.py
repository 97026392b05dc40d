"""simroute assign: its runs, its processor time and memory, and what plain sumo makes of its routes on fresh seeds.

Each case is run in a process of its own, and keeps its row in a file. ``city@1.2`` scales the demand.
"""

import argparse
import json
import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

from common import RESULTS, load_case, plain_sumo, print_table, processor_s, title, trip_times

import simroute

CASES = ("city@1.2", "ingolstadt21@1.5", "bologna_pasubio", "bologna_pasubio@1.2", "bologna_acosta", "helsinki")
FIRST_FRESH_SEED = 101


def measure(name: str, seed: int, fresh_seeds: int, jobs: int | None, folder: Path) -> dict[str, object]:
    stages = set()

    def progress(stage: str, _: float) -> None:
        if stage not in stages:
            stages.add(stage)
            print(f"{name}: {stage}", flush=True)

    result = simroute.assign(load_case(name), seed=seed, drain=True, jobs=jobs, out=folder, progress=progress)
    summary, times_s, found = result.summary, result.rounds["mean_time_s"], result.summary["baseline"]
    row = {
        "Scenario": title(f"{name}:{seed}"),
        "SUMO runs": summary["sumo_runs"],
        "Certified": "yes" if found["in_equilibrium"] else "no",
        "Regret (%)": f"{100 * found['regret']:.1f} to {100 * found['regret_at_most']:.1f}",
        "Own routes (s)": f"{summary['own_routes']['mean_time_s']:.0f}",
        "Assigned (s)": f"{found['mean_time_s']:.1f}",
        "Worst setback (%)": f"{max(100 * (times_s / times_s.cummin().shift() - 1).max(), 0):.0f}",
        "simroute, SUMO (CPU-s)": ", ".join(
            f"{processor_s([who]):.0f}" for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        ),
        "Memory (GB)": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f}",
    }
    print(row, flush=True)
    plain_s = []
    for fresh in range(FIRST_FRESH_SEED, FIRST_FRESH_SEED + fresh_seeds):
        plain_sumo("-c", folder / "scenario.sumocfg", "--seed", fresh, "--tripinfo-output", folder / "trips.xml")
        driven = trip_times(folder / "trips.xml")
        plain_s.append(fmean(driven[vehicle] for vehicle in result.routes if vehicle in driven))
    return row | {"Plain `sumo` (s)": f"{fmean(plain_s):.1f}" if plain_s else ""}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3], help="the values of assign's --seed")
    parser.add_argument("--fresh-seeds", type=int, default=2)
    parser.add_argument("--jobs", type=int)
    asked = parser.parse_args()
    for name in asked.cases:
        for seed in asked.seeds:
            folder = RESULTS / "assignment" / f"{name}-{seed}"
            if not (kept := folder / "row.json").exists():
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    row = pool.submit(measure, name, seed, asked.fresh_seeds, asked.jobs, folder).result()
                kept.write_text(json.dumps(row))
            print_table([json.loads(kept.read_text())])


if __name__ == "__main__":
    main()
