"""The whole `simroute solve` beside the solve within it, on two public networks and a generated one."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import AS_INSTALLED, RESULTS, arguments, data, publish_table

PUBLIC = {"chicago-sketch": "Chicago-Sketch/ChicagoSketch", "berlin-center": "Berlin-Center/berlin-center"}
TITLES = {
    "chicago-sketch": "Chicago-Sketch",
    "berlin-center": "Berlin-Center",
    "million-pairs": "A grid of 19,320 links with a million pairs",
}
SIDE, ZONES = 70, 1001
REPEATS = {"chicago-sketch": 7, "berlin-center": 5, "million-pairs": 1}


def million_pairs() -> tuple[Path, Path]:
    """A two-way grid of 19,320 links as CSV files. Every zone sends to every other, and more to those nearby."""
    net, demand = RESULTS / "million-pairs/links.csv", RESULTS / "million-pairs/demand.csv"
    if not demand.exists():
        net.parent.mkdir(parents=True, exist_ok=True)
        random, node = np.random.default_rng(0), np.arange(SIDE**2).reshape(SIDE, SIDE)
        one, other = np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:])
        tail, head = np.append(one, other), np.append(other, one)
        links = {"from": tail, "to": head, "time_s": random.uniform(40, 80, len(tail)).round(1), "length_m": 800}
        pd.DataFrame(links | {"capacity": random.integers(1000, 3000, len(tail))}).to_csv(net, index=False)
        zones = random.choice(SIDE**2, ZONES, replace=False)
        origin, destination = (zones[end] for end in np.nonzero(~np.eye(ZONES, dtype=bool)))
        blocks = sum(abs(a - b) for a, b in zip(np.divmod(origin, SIDE), np.divmod(destination, SIDE), strict=True))
        weight = random.uniform(0.5, 1.5, len(blocks)) / (blocks + 10) ** 2
        flow = 700 * len(tail) * weight / (weight @ blocks)
        pd.DataFrame({"origin": origin, "destination": destination, "flow": flow.round(4)}).to_csv(demand, index=False)
    return net, demand


def timed(case: str) -> tuple[float, float]:
    """The seconds of the command, and of its solve."""
    public = (data() / f"tntp/{PUBLIC.get(case)}_{part}.tntp" for part in ("net", "trips"))
    (net, demand), out = public if case in PUBLIC else million_pairs(), RESULTS / "command" / case
    options = ["--net", net, "--demand", demand, "--penetration", "0", "--gap", "1e-10", "--out", out]
    options += ["--time-unit", "min"] * (case in PUBLIC)
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "simroute", "solve", *options], env=AS_INSTALLED, check=True, capture_output=True
    )
    return time.perf_counter() - began, json.loads((out / "summary.json").read_text())["solve_seconds"]


if __name__ == "__main__":
    asked, rows = arguments(__doc__, REPEATS), []
    timed("chicago-sketch")  # compiles the solver, if need be
    for case in asked.cases:
        whole, solve = np.median([timed(case) for _ in range(REPEATS[case])], axis=0)
        rows.append({"Network": TITLES[case], "Command (s)": f"{whole:.3g}", "Its solve (s)": f"{solve:.3g}"})
    publish_table("solve command", rows, asked.write)
