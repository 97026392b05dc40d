"""The mesoscopic model against the microscopic one: the same routes and seed, at 50 % CAVs."""

from common import RESULTS, arguments, load_case, print_table

import simroute

if __name__ == "__main__":
    rows = []
    for case in arguments(__doc__, ["ema", "braess-roads", "city", "nguyen-peak", "ingolstadt21"]).cases:
        micro, meso = (
            simroute.simulate(load_case(case), meso=meso, out=RESULTS / "meso" / case) for meso in (False, True)
        )
        one, other = micro.validation.iloc[-1], meso.validation.iloc[-1]
        rows.append(
            {"scenario": case, "micro (s)": f"{one.simulated_time_s:.1f}", "meso (s)": f"{other.simulated_time_s:.1f}"}
            | {
                name: f"{100 * (other[key] / one[key] - 1):+.1f} %"
                for name, key in (("time", "simulated_time_s"), ("fuel", "simulated_fuel_g"))
            }
            | {
                "micro: collisions": micro.summary["collisions"],
                "teleports": one.teleports,
                "wait to enter (s)": f"{one.entry_wait_s:.1f}",
            }
        )
    print_table(rows)
