"""Calibrate the static model at 0, 50 and 100 % CAVs, then predict 25 and 75 % on fresh seeds."""

from common import RESULTS, arguments, load_case, publish_table, title

import simroute

SEEDS = {"braess-roads": 5, "nguyen-peak": 3}

if __name__ == "__main__":
    given = arguments(__doc__, SEEDS)
    for case in given.cases:
        scenario, out = load_case(case).with_settings(jobs=given.jobs, model="static"), RESULTS / "prediction" / case
        calibration = simroute.calibrate(scenario, penetration="0,0.5,1", out=out)
        tested = simroute.simulate(calibration.scenario, penetration="0,0.25,0.75", seeds=SEEDS.get(case, 2))
        selfish, *others = tested.table.query("`class` == 'all'").itertuples()
        rows = [
            {
                "Scenario": title(case),
                "Calibration runs": len(calibration.table),
                "Seeds": row.seeds,
                "Baseline's `regret`": f"{100 * tested.summary['baseline']['regret']:.1f} %",
                "CAVs": f"{100 * row.penetration:.0f} %",
                "Error in time": f"{100 * (row.predicted_time_s / row.simulated_time_s - 1):+.1f} %",
                "Error in fuel": f"{100 * (row.fitted_fuel_g / row.simulated_fuel_g - 1):+.1f} %",
                "Saved (predicted)": f"{100 * (1 - row.simulated_time_s / selfish.simulated_time_s):.1f} "
                f"({100 * (1 - row.predicted_time_s / selfish.predicted_time_s):.1f}) %",
            }
            for row in others
        ]
        publish_table("static prediction", rows, given.write)
