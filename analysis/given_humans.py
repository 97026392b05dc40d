"""40 % of a town's cars join a fleet, and the rest keep their routes: two short studies.

The routes that are driven with no CAVs are also compared with those of plain sumo on the town's own configuration.
"""

import shutil
from functools import partial
from xml.etree import ElementTree

from common import RESULTS, arguments, load_case, plain_sumo, public_configuration, publish_table

import simroute
from simroute.microsim.drawn_routes import edges_of
from simroute.model.observed.replication import Replication

STUDIES = {
    "ingolstadt21": partial(simroute.run, rounds=2, seeds=2),
    "bologna_pasubio": partial(simroute.simulate, seeds=1),
}


def same_routes(case: str, run: Replication) -> str:
    """Of the vehicles that entered in plain sumo, those that have the same route in this run."""
    folder = RESULTS / f"given-{case}"
    # The configuration's own outputs would be written among the public data.
    (copy := folder / "plain").mkdir(parents=True, exist_ok=True)
    for file in public_configuration(case).parent.iterdir():
        shutil.copyfile(file, copy / file.name)
    options = "--vehroute-output", folder / "plain.xml", "--vehroute-output.write-unfinished", "--seed", run.seed
    plain_sumo("-c", copy / public_configuration(case).name, *options)
    vehicles = ElementTree.parse(folder / "plain.xml").iter("vehicle")
    plain = {vehicle.get("id"): list(vehicle.iter("route"))[-1].get("edges") for vehicle in vehicles}
    world, routes = run.plan.world, run.measured.routes
    same = [
        plain[name] == edges_of(world, routes.links_of(route).tolist())
        for name, route in zip(world.trips.ids, run.measured.route, strict=True)
        if name in plain
    ]
    return f"{sum(same):,} of {len(same):,}"


if __name__ == "__main__":
    given = arguments(__doc__, STUDIES)
    for case in given.cases:
        study = STUDIES[case](load_case(case), humans="given", penetration=[0, 0.4], jobs=given.jobs)
        effects = study.table.set_index(["penetration", "class"])
        cavs = effects.loc[0.4, "cav"]
        row = {
            "Town": case,
            "Routes at 0 % as in plain `sumo`": same_routes(case, study._study.runs[0]),
            "Baseline (s)": f"{effects.loc[(0, 'all'), 'simulated_time_s']:.1f}",
            "CAVs save (%)": f"{cavs['time_saving_percent']:.1f} ± {cavs['time_saving_margin_percent']:.1f}",
            "If selfish (%)": "{selfish_time_saving_percent:.1f} ± {selfish_time_margin_percent:.1f}".format(**cavs),
            "Humans save (%)": f"{effects.loc[(0.4, 'human'), 'time_saving_percent']:.1f}",
            "Verdict": cavs["time_verdict"],
        }
        publish_table("given humans", [{name: cell.removesuffix(" ± nan") for name, cell in row.items()}], given.write)
