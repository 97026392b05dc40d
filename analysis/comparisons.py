"""simroute compare: closures checked in plain sumo, changes that are none, and a fleet beside actuated signals."""

import json
import re
import shutil
from pathlib import Path
from statistics import fmean

import numpy as np
from common import (
    RESULTS,
    arguments,
    exported_trip_times,
    interval,
    load_case,
    publish_table,
    title,
)

import simroute

FOLDER = RESULTS / "comparisons"
CLOSURES = {"braess-roads": "shortcut", "wildau": "Freiheitstraße"}
PLACEBOS, TOWNS = ("city", "wildau"), ("ingolstadt21", "bologna_pasubio")
CASES = (
    *(f"close:{name}" for name in CLOSURES),
    *(f"placebo:{name}" for name in PLACEBOS),
    *(f"signals:{name}" for name in TOWNS),
    "pairs:city@0.5",
)
FRESH_SEEDS, TOWN_SEEDS, PAIRS = range(101, 701, 100), 8, 40


def difference(result: simroute.Comparison) -> str:
    found = result.summary["difference"]
    return f"{found['time_s']:+.1f} ± {found['margin_s']:.1f}"


def plain_means_s(folder: Path, vehicles: list[str]) -> np.ndarray:
    runs = exported_trip_times(folder, FRESH_SEEDS, FOLDER / "trips.xml")
    return np.array([fmean(times_s[name] for name in vehicles if name in times_s) for times_s in runs])


def closure(name: str, jobs: int | None) -> dict[str, str]:
    folder = FOLDER / f"close-{name}"
    result = simroute.compare(load_case(name), close=CLOSURES[name], out=folder, jobs=jobs)
    print(result, flush=True)
    kept = result.trips.query("change != 'cut off'")["vehicle"].tolist()
    plain_s = plain_means_s(folder / "after", kept) - plain_means_s(folder / "before", kept)
    unadapted = result.after.replace(source=None)
    assigned = [simroute.assign(scenario, jobs=jobs).summary["sumo_runs"] for scenario in (result.before, unadapted)]
    return {
        "Scenario": f"{title(name)}, `{CLOSURES[name]}` closed",
        "Before (s)": f"{result.summary['before']['mean_time_s']:.1f}",
        "Difference (s)": difference(result),
        "In plain `sumo` (s)": interval(plain_s, signed=True),
        "Verdict": result.verdict,
        "SUMO runs": str(result.summary["sumo_runs"]),
        "Two `assign`s and the seeds": str(sum(assigned) + 2 * len(result.seeds)),
    }


def renamed(source: Path, folder: Path) -> Path:
    """Copy a result of assign with edges and vehicles renamed, and the edges reversed so that SUMO draws anew."""
    shutil.copytree(source, folder, dirs_exist_ok=True)
    edges = re.findall(r'<edge id="([^":][^"]*)"', (source / "network.net.xml").read_text("utf-8"))
    names = {edge: f"e{len(edges) - number:05}" for number, edge in enumerate(sorted(edges))}

    def word(old: str) -> str:
        edge, _, lane = old.rpartition("_")
        return names.get(old) or (f"{names[edge]}_{lane}" if edge in names else old)

    def attributes(keys: str, text: str) -> str:
        return re.sub(rf'\b({keys})="([^"]*)"', lambda m: f'{m[1]}="{" ".join(map(word, m[2].split()))}"', text)

    for path in folder.glob("*.xml"):
        text = re.sub(r"<(edge|lane) [^>]*>", lambda m: attributes("id", m[0]), path.read_text("utf-8"))
        text = re.sub(r"<(?!edge )[^>]*>", lambda m: attributes("from|to|via|edges?|lanes?|incLanes", m[0]), text)
        parts = re.split(r'(?s)(<edge id="[^:].*?</edge>)', text)
        parts[1::2] = parts[-2::-2]
        text = "".join(parts)
        path.write_text(re.sub(r'(<vehicle id=")([^"]*)', lambda m: f"{m[1]}v{m[2][::-1]}", text), "utf-8")
    return folder / "scenario.sumocfg"


def placebos(name: str, jobs: int | None) -> list[dict[str, str]]:
    folder, rows = FOLDER / f"placebo-{name}", []
    assigned = simroute.assign(load_case(name), out=folder / "assigned", jobs=jobs)
    scenario, roads = folder / "assigned/scenario.sumocfg", assigned.links
    changes = {"itself": {"after": scenario}, "a renamed copy": {"after": renamed(scenario.parent, folder / "renamed")}}
    if len(unused := roads[roads["flow"] == 0].nlargest(1, "length_m")):
        changes["an unused road closed"] = {"close": unused["link"].tolist()}
    for what, change in changes.items():
        result = simroute.compare(scenario, **change, out=folder / "compared", jobs=jobs)
        marked, links = result.trips["change"] != "unchanged", result.summary["changes"]["roads"]
        rows.append(
            {
                "Scenario": f"{title(name)} against {what}",
                "Difference (s)": difference(result),
                "Verdict": result.verdict,
            }
            | {
                "Trips marked (%)": f"{100 * marked.mean():.1f}",
                "Roads marked (%)": f"{100 * links['changed'] / links['all']:.1f}",
            }
        )
    return rows


def false_alarms(name: str, jobs: int | None) -> int:
    """How many comparisons of the same routes, each on seeds of its own, have an interval that leaves out 0."""
    folder, count = FOLDER / f"pairs-{name}", 0
    simroute.assign(load_case(name), out=folder / "assigned", jobs=jobs)
    sides = folder / "assigned/scenario.sumocfg", renamed(folder / "assigned", folder / "renamed")
    for pair in range(1, PAIRS + 1):
        result = simroute.compare(*sides, humans="given", seed=100_000 * pair, jobs=jobs)
        print(pair, difference(result), result.verdict, flush=True)
        count += abs(result.summary["difference"]["time_s"]) > result.summary["difference"]["margin_s"]
    return count


def signals_and_fleet(name: str, jobs: int | None) -> dict[str, str]:
    """Both comparisons drive the same seeds, so each of the three measures is paired with the one baseline."""
    options, folder = (
        {"signals": "actuated", "seeds": TOWN_SEEDS, "drain": True, "jobs": jobs},
        FOLDER / f"signals-{name}",
    )
    selfish = simroute.compare(load_case(name), out=folder / "selfish", **options)
    print(selfish, flush=True)
    fleet = simroute.compare(folder / "selfish/before/scenario.sumocfg", penetration=1, out=folder / "fleet", **options)
    print(fleet, json.dumps(fleet.summary["difference"]), flush=True)
    baseline_s = selfish.seeds["before_s"].to_numpy()
    measures = {
        "Whole fleet": fleet.seeds["before_s"],
        "Actuated signals": selfish.seeds["after_s"],
        "Both": fleet.seeds["after_s"],
    }
    saved = {
        f"{what} (%)": 100 * (baseline_s - times_s.to_numpy()) / baseline_s.mean() for what, times_s in measures.items()
    }
    row = {"Scenario": name, "User equilibrium (s)": f"{baseline_s.mean():.1f}"}
    row |= {what: interval(percents) for what, percents in saved.items()}
    return row | {"Verdict on the signals, without and with the fleet": f"{selfish.verdict}; {fleet.verdict}"}


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for case in asked.cases:
        kind, _, name = case.partition(":")
        if kind == "close":
            publish_table("closures", [closure(name, asked.jobs)], asked.write)
        elif kind == "pairs":
            print(f"{false_alarms(name, asked.jobs)} of {PAIRS} pairs show an effect.")
        elif kind == "placebo":
            publish_table("placebos", placebos(name, asked.jobs), asked.write)
        else:
            publish_table("signals and fleet", [signals_and_fleet(name, asked.jobs)], asked.write)
