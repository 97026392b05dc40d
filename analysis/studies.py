"""Whole studies with the dynamic planner: the runs that each takes, its baseline, and what a whole fleet saves.

``city@1.2`` scales the demand, and ``city:2`` sets ``--seed``. Every case but the demo is studied at 0 and 100 % CAVs.
"""

from typing import Any

from common import RESULTS, arguments, load_case, publish_table, title

import simroute

DEMO = "braess-roads"
CONGESTED = ("bologna_acosta", "bologna_pasubio", "bologna_pasubio@1.2", "city@1.2", "ingolstadt21@1.5")
SEEDED = [f"{name}:{seed}" for name in CONGESTED for seed in (1, 2, 3)]
CASES = (DEMO, "braess-peak", "city", "ingolstadt21", "helsinki", *SEEDED)


def described(study: simroute.Study) -> dict[str, str]:
    baseline, everyone = study.summary["baseline"], study.table.query("`class` == 'all'")
    selfish, fleet = everyone.iloc[0], everyone.iloc[-1]
    regrets = dict.fromkeys(f"{100 * baseline[name]:.1f}" for name in ("regret", "regret_at_most"))
    predicted = 100 * (1 - fleet.predicted_time_s / selfish.predicted_time_s)
    saved = f"{fleet.time_saving_percent:.1f} ± {fleet.time_joint_margin_percent:.1f}"
    rounds = study.calibration.table
    others = [row for row in study.summary["baselines"] if row["routing"] == "second equilibrium"]
    return {
        "SUMO runs (calibrating the baseline)": f"{study.summary['sumo_runs']} ({(rounds.penetration == 0).sum()})",
        "No CAVs (s)": f"{selfish.simulated_time_s:.1f}",
        "Regret": f"{' to '.join(regrets)} %",
        "Certified": "yes" if baseline["in_equilibrium"] else "no",
        "Second equilibrium (s)": "".join(f"{row['mean_time_s']:.1f}" for row in others),
        "Proposed by": rounds.query("kept")["proposed_by"].iloc[-1],
        "All CAVs (s)": f"{fleet.simulated_time_s:.1f}",
        "Saved at 100 % (predicted)": f"{saved} ({predicted:.1f}) %",
        "Seeds": str(fleet.seeds),
        "Verdict": fleet.time_verdict,
    }


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for case in asked.cases:
        name, _, seed = case.partition(":")
        options: dict[str, Any] = {"seed": int(seed or 1), "penetration": None if name == DEMO else "0,1"}
        study = simroute.run(load_case(name), out=RESULTS / "studies" / case, jobs=asked.jobs, **options)
        publish_table("studies", [{"Scenario": title(case)} | described(study)], asked.write)
