"""The queue model's speed: beside SUMO on Ingolstadt, with ten times the vehicles, and beside UXsim on a grid."""

import logging
import multiprocessing
import resource
import subprocess
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

from common import RESULTS, SUMO_HOME, arguments, load_case, plain_sumo, print_table, processor_s

import simroute
from simroute.planning.dynamic.drives import Drive
from simroute.planning.dynamic.experience import experience
from simroute.planning.dynamic.planner import problem_of
from simroute.planning.dynamic.starts import between_kept, pool_of

SIDE, BLOCK_M, SPEED = 8, 300, 13.89
PER_HOUR = 10_000
ITERATIONS = 6
FOLDER = RESULTS / "dynamic"


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least processor time, of this process and its children."""
    times = []
    for _ in range(repeats):
        before = processor_s()
        work()
        times.append(processor_s() - before)
    return min(times)


def loading_s(scenario: simroute.Scenario) -> float:
    """One loading with its dispatch, its tables and all: an iteration but for the moves."""
    problem, fit = problem_of(scenario, 0), scenario.fitted.queues
    pool = between_kept(problem, fit) if fit else pool_of(problem, [None])
    steps = problem.steps(pool.layout.routes)
    return seconds(lambda: experience(problem, Drive.of(problem, pool, steps, 0)), repeats=5)


def town() -> None:
    scenario = load_case("ingolstadt21")
    simroute.solve(scenario, model="dynamic", penetration=0, max_iterations=1)  # compiles
    calibration = simroute.calibrate(scenario, penetration="0,1", rounds=2)
    simroute.export(calibration.scenario, penetration=0, measure=False, out=FOLDER / "town")
    sumo_s, model_s = (
        seconds(partial(plain_sumo, "-c", FOLDER / "town/scenario.sumocfg")),
        loading_s(calibration.scenario),
    )
    figures = {
        "bare sumo (s)": f"{sumo_s:.1f}",
        "one loading (s)": f"{model_s:.3f}",
        "times as fast": f"{sumo_s / model_s:.0f}",
    }
    print_table([figures])


def grid_pairs() -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """From each side's junctions to those of the opposite side."""
    across = [((0, a), (SIDE - 1, b)) for a, b in product(range(SIDE), repeat=2)]
    across += [(start[::-1], end[::-1]) for start, end in across]
    return across + [(end, start) for start, end in across]


def grid(hours: int, junctions: str = "traffic_light") -> simroute.Scenario:
    FOLDER.mkdir(parents=True, exist_ok=True)
    net, demand, pairs = FOLDER / "grid.net.xml", FOLDER / "grid.rou.xml", grid_pairs()
    options = f"--grid --grid.number {SIDE} --grid.length {BLOCK_M} -L 2 -j {junctions} --no-turnarounds".split()
    subprocess.run([SUMO_HOME / "bin/netgenerate", *options, "-o", net], check=True, capture_output=True)
    flows = [
        f'<flow id="f{n}" fromJunction="{chr(65 + a[0])}{a[1]}" toJunction="{chr(65 + b[0])}{b[1]}" begin="0" '
        f'end="{3600 * hours}" period="exp({PER_HOUR / len(pairs) / 3600})" departLane="best"/>'
        for n, (a, b) in enumerate(pairs)
    ]
    demand.write_text(f"<routes>{''.join(flows)}</routes>")
    return simroute.load(net=net, demand=demand)


def planned(hours: int) -> dict[str, float]:
    simroute.solve(grid(1), model="dynamic", penetration=0, max_iterations=1)  # loads the kernels
    scenario = grid(hours)
    plan = partial(simroute.solve, scenario, model="dynamic", penetration=0, max_iterations=ITERATIONS)
    figures = {"vehicles": len(scenario.world.trips), "plan (s)": round(seconds(plan), 1)}
    return figures | {"peak memory (GB)": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, 2)}


def scaling() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(planned, (10, 100)))
    print_table([row | {"ratio": f"{row['plan (s)'] / rows[0]['plan (s)']:.1f}"} for row in rows])


def uxsim() -> None:
    """Both move every vehicle singly. UXsim's time includes its own route choice."""
    import uxsim as peer

    rows = [{"model": "simroute", "one loading (s)": f"{loading_s(grid(1, 'priority')):.3f}"}]
    for name, engine in (("Python", {}), ("C++", {"cpp": True})):
        world = peer.World(deltan=1, tmax=4500, print_mode=0, save_mode=0, show_mode=0, random_seed=0, **engine)
        for node in product(range(SIDE), repeat=2):
            world.addNode(str(node), *node)
        for a, b in product(product(range(SIDE), repeat=2), repeat=2):
            if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1:
                world.addLink(f"{a}{b}", str(a), str(b), length=BLOCK_M, free_flow_speed=SPEED, number_of_lanes=2)
        for a, b in grid_pairs():
            world.adddemand(str(a), str(b), 0, 3600, PER_HOUR / len(grid_pairs()) / 3600)
        rows.append(
            {"model": f"UXsim {peer.__version__}, {name}", "one loading (s)": f"{seconds(world.exec_simulation):.2f}"}
        )
    print_table(rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {"town": town, "scaling": scaling, "uxsim": uxsim}
    for part in arguments(__doc__, parts).cases:
        parts[part]()
