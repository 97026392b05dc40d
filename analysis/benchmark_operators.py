"""What leading and a cap cost beside a Nash solve, and recruit on Chicago-Sketch as a whole process.

Times are CPU seconds on one thread, with compiled code warm. A Nash solve's is the best of five.
"""

import logging
import resource
import subprocess
import sys
import tempfile
import time
from typing import Any

from common import arguments, print_table, processor_s

import simroute


def cpu_seconds(scenario: simroute.Scenario, **settings: Any) -> float:
    began = time.process_time()
    if not simroute.solve(scenario, jobs=1, **settings).converged:
        sys.exit(f"{settings} did not converge")
    return time.process_time() - began


def anaheim() -> None:
    scenario, rows = simroute.load("anaheim"), []
    cpu_seconds(simroute.load("braess"), strategy="leader", max_detour=0.01)
    cpu_seconds(scenario, strategy="leader", penetration=0.05)
    for rate in (0.1, 0.3, 0.5, 0.7, 0.9):
        nash = min(cpu_seconds(scenario, penetration=rate) for _ in range(5))
        leader, capped = (
            cpu_seconds(scenario, penetration=rate, **s) for s in ({"strategy": "leader"}, {"max_detour": 0.1})
        )
        rows.append(
            {
                "CAVs": f"{rate:.0%}",
                "Nash (s)": f"{nash:.3f}",
                "Leader": f"{leader / nash:.0f} ×",
                "Cap of 10 %": f"{capped / nash:.1f} ×",
            }
        )
    print_table(rows)


def chicago() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "simroute", "recruit", "chicago-sketch", "--jobs", "1", "--out", folder], check=True
        )
    spent_s, peak_kb = processor_s([resource.RUSAGE_CHILDREN]), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print_table([{"CPU (s)": f"{spent_s:.0f}", "Peak memory (MB)": f"{peak_kb / 1024:.0f}"}])


if __name__ == "__main__":
    benchmarks = {"anaheim": anaheim, "chicago": chicago}
    logging.getLogger("simroute").setLevel(logging.ERROR)
    for case in arguments(__doc__, benchmarks).cases:
        benchmarks[case]()
