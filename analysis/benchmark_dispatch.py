"""The wall time of a dispatched, measured run, over that of bare sumo on the same scenario with no output."""

import logging
import tempfile
import time

import numpy as np
from common import arguments, load_case, plain_sumo, print_table

import simroute

REPEATS = 7

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    rows = []
    for case in arguments(__doc__, ["nguyen-peak", "ingolstadt21"]).cases:
        scenario, seconds = load_case(case), {"bare": [], "libsumo": [], "traci": []}
        with tempfile.TemporaryDirectory() as folder:
            simroute.export(scenario, out=folder, measure=False)
            # The three take turns, so that a drift in the machine's speed hits them alike.
            for kind in list(seconds) * REPEATS:
                began = time.perf_counter()
                if kind == "bare":
                    plain_sumo("-c", f"{folder}/scenario.sumocfg")
                else:
                    simroute.simulate(scenario, backend=kind)
                seconds[kind].append(time.perf_counter() - began)
        ratios = {
            kind: f"{np.median(np.divide(seconds[kind], seconds['bare'])):.2f} ×" for kind in ("libsumo", "traci")
        }
        rows.append({"scenario": case, "bare sumo (s)": f"{np.median(seconds['bare']):.1f}", **ratios})
    print_table(rows)
