"""What live feedback gains in an incident, and what it costs without one: CAV trip time, paired by seed."""

from common import RESULTS, arguments, print_table
from scipy import stats

import simroute

SEEDS = 8

if __name__ == "__main__":
    given, out, rows = arguments(__doc__, ["city-incident"]), RESULTS / "live", []
    calibrated = simroute.calibrate(given.cases[0], penetration=0.5, jobs=given.jobs, out=out).scenario
    for case, scenario in (("incident", calibrated), ("no incident", calibrated.replace(incidents=()))):
        planned, live = (
            simroute.simulate(scenario, penetration=0.5, seeds=SEEDS, live=every, out=out)
            .validation.query("`class` == 'cav'")["simulated_time_s"]
            .to_numpy()
            for every in (None, 60)
        )
        change = 100 * (live - planned) / planned.mean()
        margin = stats.t.ppf(0.975, SEEDS - 1) * stats.sem(change)
        means = {"planned (s)": f"{planned.mean():.1f}", "live (s)": f"{live.mean():.1f}"}
        rows.append({"case": case, **means, "change": f"{change.mean():+.1f} ± {margin:.1f} %"})
    print_table(rows)
