"""The figures of docs/learning.md.

`saving` runs the page's example as it is printed, and adds its learner untrained. `speed` times a day in both engines.
"""

import argparse
import contextlib

import numpy as np
from common import RESULTS, arguments, load_case, print_table, processor_s, publish_table
from learning_notebook import cells

import simroute
import simroute.rl

RATE, TURNS, MODEL_DAYS_PER_TURN = 0.4, 3, 30
TITLES = {
    "planner": "simroute's planner",
    "learned": "Learned in 1,000 days on the model",
    "untrained": "The learner before training: a third on each route",
    "avoid queues": "`AvoidQueues`",
}


def saving(asked: argparse.Namespace) -> None:
    folder, page = RESULTS / "learning", {"__name__": "__main__"}
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        exec("\n".join(source for kind, source in cells() if kind == "code"), page)
        untrained = page["env"].policy(page["actions"](0 * page["weights"]))
        judged = simroute.simulate(
            page["scenario"], penetration="0,1", seeds=5, policy=untrained, out="judged", jobs=asked.jobs
        )
    rows = []
    for name, table in (page["tables"] | {"untrained": judged.table}).items():
        selfish, fleet = (row for _, row in table.query("`class` == 'all'").iterrows())
        saved = f"{fleet.time_saving_percent:.1f} ± {fleet.time_saving_margin_percent:.1f} %"
        times = {"Selfish (s)": f"{selfish.simulated_time_s:.1f}", "Fleet (s)": f"{fleet.simulated_time_s:.1f}"}
        rows.append({"Routes": TITLES[name], **times, "Saving": saved, "Verdict": fleet.time_verdict})
    publish_table("learning", rows, asked.write)


def speed(asked: argparse.Namespace) -> None:
    jobs, town = asked.jobs, load_case("ingolstadt21")
    scenario = simroute.calibrate(town, penetration=RATE, rounds=0, jobs=jobs, out=RESULTS / "learning-town").scenario
    days = {"model": MODEL_DAYS_PER_TURN, "sumo": 1}
    envs = {engine: simroute.rl.parallel_env(scenario, penetration=RATE, engine=engine, jobs=jobs) for engine in days}
    rows = []
    for turn in range(TURNS):
        day_s, trip_s = {}, {}
        for engine, env in envs.items():
            env.reset(seed=turn)
            actions, began = dict.fromkeys(env.agents, 0), processor_s()
            rewards = [env.step(actions)[1] for _ in range(days[engine])]
            day_s[engine] = (processor_s() - began) / days[engine]
            trip_s[engine] = -np.mean([list(day.values()) for day in rewards])
        rows.append(
            {"agents": len(actions)}
            | {f"{engine}: a day (s)": f"{day_s[engine]:.3f}" for engine in envs}
            | {"times as fast": f"{day_s['sumo'] / day_s['model']:.0f}"}
            | {f"{engine}: an agent's trip (s)": f"{trip_s[engine]:.1f}" for engine in envs}
        )
    print_table(rows)


if __name__ == "__main__":
    studies = {"saving": saving, "speed": speed}
    given = arguments(__doc__, studies)
    for case in given.cases:
        studies[case](given)
