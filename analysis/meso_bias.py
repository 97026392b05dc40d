"""The mesoscopic model against the microscopic one: the same routes and seed, at 50 % CAVs."""

from common import RESULTS, arguments, load_case, publish_table, title

import simroute

if __name__ == "__main__":
    asked = arguments(__doc__, ["ema", "braess-roads", "city", "nguyen-peak", "ingolstadt21"])
    for case in asked.cases:
        micro, meso = (
            simroute.simulate(load_case(case), meso=meso, out=RESULTS / "meso" / case) for meso in (False, True)
        )
        fine, coarse = micro.validation.iloc[-1], meso.validation.iloc[-1]
        row = {
            "Scenario": title(case),
            "Micro (s)": f"{fine.simulated_time_s:.1f}",
            "Meso (s)": f"{coarse.simulated_time_s:.1f}",
            "Bias in time": f"{100 * (coarse.simulated_time_s / fine.simulated_time_s - 1):+.1f} %",
            "Bias in fuel": f"{100 * (coarse.simulated_fuel_g / fine.simulated_fuel_g - 1):+.1f} %",
        }
        publish_table("mesoscopic bias", [row], asked.write)
        collisions = micro.summary["collisions"]
        print(f"Micro: {collisions} collisions, {fine.teleports} teleports, {fine.entry_wait_s:.1f} s to enter.\n")
