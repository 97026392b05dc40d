"""What asking a policy costs: the processor time of the same SUMO runs with none, and with two, at 40 % CAVs."""

import os

from common import arguments, load_case, print_table

import simroute
from simroute.microsim.policies.packing import pack
from simroute.model.plan import Plan
from simroute.model.policy import with_policy
from simroute.notes import no_progress
from simroute.runs.executors import executing
from simroute.runs.replications import replicate

SEEDS = 1, 2, 3


def keep(trip: simroute.Trip, traffic: simroute.Traffic) -> None:
    return None


def quickest(trip: simroute.Trip, traffic: simroute.Traffic) -> tuple[str, ...] | None:
    return traffic.quickest(trip)


def processor_s(plan: Plan, policy: object, seed: int) -> float:
    """Of this process and of all that it starts, from packing the policy to reading SUMO's outputs."""
    before = sum(os.times()[:4])
    with executing(plan.scenario.settings, None, no_progress) as executor:
        replicate(executor, [(with_policy(plan, pack(policy)), seed)], "")
    return sum(os.times()[:4]) - before


if __name__ == "__main__":
    for case in arguments(__doc__, ["ingolstadt21"]).cases:
        (plan,) = simroute.solve(load_case(case), penetration=0.4, model="dynamic")._study.plans
        policies = {"no policy": None, "returns None": keep, "returns traffic.quickest(trip)": quickest}
        # Each seed takes all in turn, so that a change in the machine's load meets them alike.
        seconds = [[processor_s(plan, policy, seed) for policy in policies.values()] for seed in SEEDS]
        means = [sum(column) / len(SEEDS) for column in zip(*seconds, strict=True)]
        print_table(
            [
                {"case": case, "policy": name, "seconds a run": f"{mean:.2f}", "ratio": f"{mean / means[0]:.3f}"}
                for name, mean in zip(policies, means, strict=True)
            ]
        )
