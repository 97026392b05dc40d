"""Wall times beside those of bare sumo, with no output, on the same vehicles, routes, seeds and cores.

`seeds` times `simulate` over eight seeds, and `study` a whole `simroute run`.
"""

import logging
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from common import Rows, arguments, load_case, plain_sumo, public_configuration, publish_table

import simroute
from simroute.api.results import Simulation
from simroute.cores import available_cores
from simroute.microsim.drawn_routes import VehicleRoutes
from simroute.microsim.measuring import MEASURING_OPTIONS
from simroute.microsim.run_files import CONFIGURATION_FILE, run_files
from simroute.model.observed.replication import Replication
from simroute.model.vehicles.population import draw_population

SEEDS = 8
SEEDS_TURNS, STUDY_TURNS = 5, 3


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def bare(runs: Iterable[list[object]]) -> None:
    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(lambda options: plain_sumo(*options), runs))


def written(run: Replication, folder: Path, routing: str | None = None) -> list[object]:
    """The options with which plain sumo drives a run's vehicles on its routes and seed."""
    plan, seed = run.plan, run.seed
    population = draw_population(plan.scenario, plan.world, plan.penetration, seed)
    routes = VehicleRoutes(plan.world, population, plan.schedules).dispatched(seed, quota=True)
    files = run_files(plan.scenario, plan.world, population, routes, seed=seed, options={}, routing=routing)
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return ["-c", folder / CONFIGURATION_FILE]


def runs_of(result: Simulation, folder: Path) -> list[list[object]]:
    """Those of every SUMO run behind a result."""
    study = result._study
    runs = [
        (run, None) for driven_round in (study.calibrated.rounds if study.calibrated else ()) for run in driven_round
    ]
    runs += [(run, None) for run in study.tested.runs]
    runs += [(run, routing) for routing, routing_runs in study.tested.other_routings.items() for run in routing_runs]
    distinct = {run.key: (run, routing) for run, routing in runs}
    return [written(run, folder / key, routing) for key, (run, routing) in distinct.items()]


def with_outputs(options: list[object]) -> list[object]:
    """The same with the exit times and trip records that simroute reads, though with no fuel."""
    folder = Path(str(options[1])).parent
    outputs = {name: folder / value if name.endswith("-output") else value for name, value in MEASURING_OPTIONS.items()}
    return [*options, *(f"--{name}={value}" for name, value in outputs.items() if name != "no-step-log")]


def compared(work_title: str, ours: Callable[[], Simulation], turns: int, outputs: bool = False) -> dict[str, object]:
    """They take turns, so that a drift in the machine's speed hits them alike.

    Other load on the machine only ever adds time, so the best turns are compared.
    """
    results: list[Simulation] = []
    times = {"simroute": [seconds(lambda: results.append(ours()))]}
    with tempfile.TemporaryDirectory() as scratch:
        runs = runs_of(results[0], Path(scratch))
        works = {"bare sumo": partial(bare, runs)}
        works |= {"sumo with outputs": partial(bare, list(map(with_outputs, runs)))} if outputs else {}
        for turn in range(turns):
            for name, work in (({"simroute": ours} if turn else {}) | works).items():
                times.setdefault(name, []).append(seconds(work))
    spans = {name: f"{min(turns_s):.1f} to {max(turns_s):.1f}" for name, turns_s in times.items()}
    ratios = {name: f"{min(turns_s) / min(times['bare sumo']):.2f} ×" for name, turns_s in times.items()}
    return {
        "Work": work_title,
        "SUMO runs": len(runs),
        "Bare sumo (s)": spans["bare sumo"],
        "simroute (s)": spans["simroute"],
        "Ratio": ratios["simroute"],
        "SUMO's outputs alone": ratios.get("sumo with outputs", ""),
    }


def seeds() -> Rows:
    works = {case: partial(simroute.simulate, load_case(case), seeds=SEEDS) for case in ("nguyen-peak", "ingolstadt21")}
    return [compared(f"`simulate` {case}", work, SEEDS_TURNS, outputs=True) for case, work in works.items()]


def study() -> Rows:
    def whole() -> Simulation:
        with tempfile.TemporaryDirectory() as out:
            return simroute.run(public_configuration("ingolstadt21"), out=out)

    return [compared("`run` ingolstadt21", whole, STUDY_TURNS)]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (seeds, study)}
    asked = arguments(__doc__, parts)
    for name in asked.cases:
        publish_table("beside bare sumo", parts[name](), asked.write)
