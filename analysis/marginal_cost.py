"""A whole fleet beside duaIterate's system optimum, which gets the processor time that the fleet's search took.

It takes the fleet's routes and that time from analysis/studies.py, so run the same case there first, in a new folder.
"""

from pathlib import Path

from common import arguments, interval, processor_s, publish_table, title
from peers import Case, best_routes
from plain_runs import drive, mean_time_s
from studies import SEARCH_TIME, folder_of

import simroute

CASES = ("bologna_pasubio:1", "bologna_acosta:2")
VARIANTS = ("--marginal-cost", "--marginal-cost --marginal-cost.exp 1 --logit")


def mean_trip(case: Case, configuration: Path, *options: object) -> str:
    driven = drive(configuration, case.folder / "driven/marginal", case.modes, *options, jobs=case.jobs)
    return interval([mean_time_s([trips]) for trips in driven])


def of_peer(case: Case, variant: str, allowed_s: float) -> dict[str, object]:
    """Step duaIterate until its time is used up. The step that passes the limit counts too."""
    folder, options = case.folder / variant.replace(" ", ""), ["-t", case.trips("trips.xml"), *variant.split()]
    began_s, steps = processor_s(), 0
    while (spent_s := processor_s() - began_s) < allowed_s:
        # Each start costs it a second, so it gets about half the steps that are left at once.
        more = max(int((allowed_s - spent_s) * steps / spent_s / 2), 1) if steps else 1
        case.iterate("duaIterate", folder, range(steps, steps + more), *options)
        steps += more
    trip = mean_trip(case, case.configuration, "-r", best_routes(folder, steps))
    return {"Routes of": f"duaIterate `{variant}`", "SUMO runs": steps, "CPU-s": round(spent_s), "Mean trip (s)": trip}


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for name in asked.cases:
        case, study = Case(name.partition(":")[0], asked.jobs or 2), folder_of(name)
        allowed_s = int((study / SEARCH_TIME).read_text())
        exported, _ = case.export(simroute.load(study / "calibrated.toml"), 1, "fleet")
        runs = len((study / "calibration.csv").read_text().splitlines()[1:])
        fleet = {"Routes of": "the fleet", "SUMO runs": runs, "CPU-s": allowed_s}
        rows = [fleet | {"Mean trip (s)": mean_trip(case, exported)}]
        rows += [of_peer(case, variant, allowed_s) for variant in VARIANTS]
        publish_table("marginal cost", [{"Scenario": title(name)} | row for row in rows], asked.write)
