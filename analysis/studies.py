"""Whole studies with the dynamic planner: the runs that each takes, its baseline, and what a whole fleet saves."""

from typing import Any

from common import RESULTS, arguments, load_case, publish_table, title

import simroute

OPTIONS: dict[str, dict[str, Any]] = {"braess-roads": {}, "ingolstadt21": {"penetration": "0,1", "rounds": 3}}


def described(study: simroute.Study) -> dict[str, str]:
    baseline, everyone = study.summary["baseline"], study.table.query("`class` == 'all'")
    selfish, fleet = everyone.iloc[0], everyone.iloc[-1]
    regrets = dict.fromkeys(f"{100 * baseline[name]:.1f}" for name in ("regret", "regret_at_most"))
    predicted = 100 * (1 - fleet.predicted_time_s / selfish.predicted_time_s)
    saved = f"{fleet.time_saving_percent:.1f} ± {fleet.time_joint_margin_percent:.1f}"
    return {
        "SUMO runs (calibrating)": f"{study.summary['sumo_runs']} ({len(study.calibration.table)})",
        "No CAVs (s)": f"{selfish.simulated_time_s:.1f}",
        "Regret": f"{' to '.join(regrets)} %",
        "Certified": "yes" if baseline["in_equilibrium"] else "no",
        "All CAVs (s)": f"{fleet.simulated_time_s:.1f}",
        "Saved at 100 % (predicted)": f"{saved} ({predicted:.1f}) %",
        "Verdict": fleet.time_verdict,
    }


if __name__ == "__main__":
    asked = arguments(__doc__, OPTIONS)
    for case in asked.cases:
        options = OPTIONS.get(case, {})
        study = simroute.run(load_case(case), out=RESULTS / "studies" / case, jobs=asked.jobs, **options)
        flags = " ".join(f"--{name} {value}" for name, value in options.items())
        row = {"Scenario": title(case) + f", with `{flags}`" * bool(flags)} | described(study)
        publish_table("studies", [row], asked.write)
