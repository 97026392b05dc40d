"""Whole studies with the dynamic planner: the runs that each takes, its baseline, and what a whole fleet saves.

``city@1.2`` scales the demand, and ``city:2`` sets ``--seed``. A case with a seed is studied at 0 and 100 % CAVs. One
without has the default rates, and a second table gives its saving at each.
"""

from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from common import (
    RESULTS,
    arguments,
    exported_trip_times,
    interval,
    load_case,
    processor_s,
    publish_table,
    title,
)

import simroute

FRESH_SEEDS = range(501, 12 * 1024, 1024)
TOWNS = ("bologna_acosta", "bologna_pasubio", "bologna_pasubio@1.2", "city@1.2", "ingolstadt21", "ingolstadt21@1.5")
SEEDED = [f"{name}:{seed}" for name in TOWNS for seed in (1, 2, 3)]
CASES = ("braess-roads", "braess-peak:1", *SEEDED, "helsinki:1", "city@1.2", "bologna_pasubio", "bologna_acosta")
SEARCH_TIME = "search-cpu-s.txt"


def folder_of(case: str) -> Path:
    return RESULTS / "studies" / case.replace(":", "-")  # SUMO takes an output with a colon for a socket


def studied(case: str, jobs: int | None) -> simroute.Study:
    """Run a study. If none of its runs are reused, note the processor time that the search for its routes took."""
    name, _, seed = case.partition(":")
    folder, began_s = folder_of(case), processor_s()
    is_new = not folder.exists()

    def progress(stage: str, _: float) -> None:
        if is_new and stage.startswith("Validating") and not (folder / SEARCH_TIME).exists():
            (folder / SEARCH_TIME).write_text(f"{processor_s() - began_s:.0f}")

    options: dict[str, Any] = {"seed": int(seed or 1), "penetration": "0,1" if seed else None}
    return simroute.run(load_case(name), out=folder, jobs=jobs, progress=progress, **options)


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


def in_plain_sumo(folder: Path) -> str:
    """The saving between a study's exports at 0 and 100 % CAVs, on seeds that it did not use."""
    means_s = []
    for rate in (0, 1):
        simroute.export(folder / "calibrated.toml", penetration=rate, measure=False, out=(out := folder / f"at-{rate}"))
        means_s.append([fmean(run.values()) for run in exported_trip_times(out, FRESH_SEEDS, folder / "plain.xml")])
    selfish_s, fleet_s = np.array(means_s)
    return f"{interval(100 * (selfish_s - fleet_s) / selfish_s.mean())} %"


def by_rate(study: simroute.Study) -> list[dict[str, str]]:
    rows = []
    for rate, classes in study.table.query("penetration > 0").groupby("penetration"):
        saved = {
            row["class"]: f"{row['time_saving_percent']:.1f} ± {row['time_joint_margin_percent']:.1f}"
            for _, row in classes.iterrows()
        }
        everyone = classes[classes["class"] == "all"].iloc[0]
        regret = f"{100 * everyone.regret:.1f} to {100 * everyone.regret_at_most:.1f}" if "human" in saved else ""
        rows.append(
            {"Share of CAVs": f"{100 * rate:.0f} %", "Humans' regret (%)": regret}
            | {"Humans (%)": saved.get("human", ""), "CAVs (%)": saved["cav"]}
            | {"Everyone (%)": saved["all"], "Verdict": everyone["time_verdict"]}
            | {"Fuel, everyone (%)": f"{everyone.fuel_saving_percent:.1f} ± {everyone.fuel_joint_margin_percent:.1f}"}
        )
    return rows


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for case in asked.cases:
        study = studied(case, asked.jobs)
        row = {"Scenario": title(case)} | described(study)
        row["In plain `sumo`"] = in_plain_sumo(folder_of(case)) if row["Verdict"] == "saves" else ""
        publish_table("studies", [row], asked.write)
        if ":" not in case:
            publish_table("rates", [{"Scenario": title(case)} | row for row in by_rate(study)], asked.write)
