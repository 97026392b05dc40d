"""Vehicles that differ: a signal's capacity, CAVs that follow closely, a reserved lane, and electric cars in hills."""

import logging
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import RESULTS, Rows, arguments, load_case, publish_table

import simroute
from simroute.sumo_programs import netconvert

FOLDER = RESULTS / "vehicles"
RATES = "0:1:0.25"
QUEUES = (300, 600)
SIDE, BLOCK_M, HILL_M = 5, 500, 70


def town(name: str, nodes: str, edges: str, routes: str, more: str) -> Path:
    folder = FOLDER / name
    folder.mkdir(parents=True, exist_ok=True)
    sources = {"n.nod.xml": f"<nodes>{nodes}</nodes>".encode(), "n.edg.xml": f"<edges>{edges}</edges>".encode()}
    (folder / "n.net.xml").write_bytes(netconvert(sources))
    (folder / "d.rou.xml").write_text(f"<routes>{routes}</routes>")
    (folder / "s.toml").write_text(f'[demand]\nfile = "d.rou.xml"\n[network]\nfile = "n.net.xml"\n{more}')
    return folder / "s.toml"


def everyone(result: simroute.Simulation) -> pd.DataFrame:
    return result.table.query("`class` == 'all'").set_index("penetration")


def by_rate(values: pd.Series) -> dict[str, str]:
    return {f"{100 * rate:.0f} %": f"{value:,.0f}" for rate, value in values.items()}


def signal() -> Rows:
    """With all due at once, each further vehicle adds half a headway to the mean time."""
    nodes = '<node id="a" x="0" y="0"/><node id="b" x="1000" y="0" type="traffic_light"/><node id="c" x="1300" y="0"/>'
    edges = '<edge id="in" from="a" to="b" speed="13.89"/><edge id="out" from="b" to="c" speed="13.89"/>'
    phases = "".join(f'<phase duration="{s}" state="{state}"/>' for s, state in ((42, "G"), (3, "y"), (45, "r")))
    rows = {}
    for tau, calibrated in product((1, 0.6), (False, True)):
        times = []
        for count in QUEUES:
            flow = f'<flow id="f" from="in" to="out" begin="0" end="300" number="{count}" departSpeed="max"/>'
            more = f'additional = ["l.add.xml"]\n[cav_type]\ntau = {tau}\nminGap = 1\nsigma = 0\nspeedDev = 0\n'
            file = town("signal", nodes, edges, flow, more)
            program = f'<additional><tlLogic id="b" programID="own" type="static">{phases}</tlLogic></additional>'
            file.with_name("l.add.xml").write_text(program)
            scenario = simroute.calibrate(file).scenario if calibrated else simroute.load(file)
            result = simroute.simulate(scenario, model="dynamic", penetration=RATES, seeds=8)
            times.append(everyone(result)[["predicted_time_s", "simulated_time_s"]])
        capacity = 3600 * (QUEUES[1] - QUEUES[0]) / (2 * (times[1] - times[0]))
        names = {"simulated_time_s": "SUMO", "predicted_time_s": "calibrated" if calibrated else "first guess"}
        rows |= {f"`tau` {tau}, {name}": by_rate(capacity[column]) for column, name in names.items()}
    return [{"CAVs": name} | cells for name, cells in rows.items()]


def close() -> Rows:
    rows = []
    for case in ("braess-roads", "city"):
        study = simroute.run(
            load_case(case), cav_driving="close", penetration="0,0.25,0.75", calibrate_at="0,0.5,1", out=FOLDER / case
        )
        times, parts = everyone(study), study.coordination.set_index("penetration")
        for rate, split in parts.iterrows():
            saved = {
                heading: f"{split[f'{part}_saving_percent']:.1f} ± {split[f'{part}_margin_percent']:.1f}"
                for heading, part in (("Saved by driving (%)", "driving"), ("By coordination (%)", "coordination"))
            }
            rows.append(
                {"Scenario": f"`{case}`", "CAVs": f"{100 * rate:.0f} %"}
                | {"Predicted (s)": f"{times.predicted_time_s[rate]:.1f}"}
                | {"SUMO (s)": f"{times.simulated_time_s[rate]:.1f}"}
                | saved
            )
    return rows


def lane() -> Rows:
    rows = []
    for case in ("open-lane", "cav-lane"):
        times = everyone(simroute.simulate(load_case(case), model="dynamic", penetration="0:1:0.2", seeds=2))
        for source, column in (("planner", "predicted_time_s"), ("SUMO", "simulated_time_s")):
            rows.append({"CAVs": f"`{case}`, {source}"} | by_rate(times[column]))
    return rows


def hills() -> Rows:
    """A grid over one hill, crossed from side to side. The roads over the top are the fastest."""
    middle, places = SIDE // 2, list(product(range(SIDE), repeat=2))
    nodes = "".join(
        f'<node id="{x}_{y}" x="{BLOCK_M * x}" y="{BLOCK_M * y}" '
        f'z="{HILL_M * np.exp(-((x - middle) ** 2 + (y - middle) ** 2) / 1.5):.1f}"/>'
        for x, y in places
    )
    edges = "".join(
        f'<edge id="{a}_{b}-{c}_{d}" from="{a}_{b}" to="{c}_{d}" '
        f'speed="{22 if a == c == middle or b == d == middle else 14}"/>'
        for (a, b), (c, d) in product(places, repeat=2)
        if abs(a - c) + abs(b - d) == 1
    )
    ends = [(f"0_{a}", f"{SIDE - 1}_{b}") for a, b in product(range(SIDE), repeat=2)]
    flows = "".join(
        f'<flow id="f{n}" fromJunction="{a}" toJunction="{b}" begin="{4 * n}" end="1200" number="12"/>'
        for n, (a, b) in enumerate(ends)
    )
    scenario = simroute.load(town("hills", nodes, edges, flows, '[cav_type]\nemissionClass = "MMPEVEM"\n'))
    fitted = simroute.calibrate(scenario, penetration="0.5,1", objective="energy", fuel_sample=1).scenario
    rows = []
    for objective in ("time", "energy"):
        whole_fleet = everyone(simroute.simulate(fitted, penetration=1, objective=objective, seeds=3)).iloc[0]
        rows.append(
            {"Objective": f"`{objective}`", "Time (s)": f"{whole_fleet.simulated_time_s:.1f}"}
            | {"Predicted (Wh)": f"{1000 * whole_fleet.predicted_electricity_kwh:.1f}"}
            | {"SUMO (Wh)": f"{1000 * whole_fleet.simulated_electricity_kwh:.1f}"}
        )
    return rows


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    studies = {"signal": signal, "lane": lane, "hills": hills, "close": close}
    asked = arguments(__doc__, studies)
    for name in asked.cases:
        publish_table(f"vehicles {name}", studies[name](), asked.write)
