"""What asking a policy costs: the processor time of the same SUMO run with none, and with two, at 40 % CAVs.

The runs take turns on one core, so that whatever else the machine does slows them alike. That needs Linux.
"""

import multiprocessing
import os

from common import arguments, load_case, print_table, processor_s

import simroute
from simroute.microsim.policies.packing import pack
from simroute.model.policy import with_policy
from simroute.notes import no_progress
from simroute.runs.executors import executing
from simroute.runs.replications import replicate

SEED = 2


def keep(trip: simroute.Trip, traffic: simroute.Traffic) -> None:
    return None


def quickest(trip: simroute.Trip, traffic: simroute.Traffic) -> tuple[str, ...] | None:
    return traffic.quickest(trip)


POLICIES = {"no policy": None, "returns None": keep, "returns traffic.quickest(trip)": quickest}


def run_cost_s(name: str) -> float:
    """Of this process and of all that it starts, from packing the policy to reading SUMO's outputs."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    before = processor_s()
    with executing(plan.scenario.settings, None, no_progress) as executor:
        replicate(executor, [(with_policy(plan, pack(POLICIES[name])), SEED)], "")
    return processor_s() - before


if __name__ == "__main__":
    for case in arguments(__doc__, ["ingolstadt21"]).cases:
        (plan,) = simroute.solve(load_case(case), penetration=0.4, model="dynamic")._study.plans
        with multiprocessing.get_context("fork").Pool(len(POLICIES)) as pool:
            seconds = pool.map(run_cost_s, POLICIES, chunksize=1)
        print_table(
            [
                {"case": case, "policy": name, "seconds": f"{spent:.2f}", "ratio": f"{spent / seconds[0]:.3f}"}
                for name, spent in zip(POLICIES, seconds, strict=True)
            ]
        )
