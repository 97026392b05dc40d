"""What a command found, and its tables."""

import importlib.metadata
import math
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from simroute.calibration.observations import Observations
from simroute.microsim.measurement import Fate
from simroute.model.classes import BACKGROUND
from simroute.model.scenario import Scenario
from simroute.study import diagnostics
from simroute.study.effects import effect_rows
from simroute.study.loop import Round, link_error
from simroute.study.statics import Static
from simroute.study.trials import Trial, fate_counts, world_of
from simroute.version import FORMAT_VERSION, __version__

CALIBRATION_COLUMNS = ["round", "penetration", "predicted_time_s", "simulated_time_s"]
CALIBRATION_COLUMNS += ["link_time_error_percent", "failed_percent", "kept", "probe", "seed", "run"]


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """Each command fills the parts that it has.

    Attributes
    ----------
    scenario
        As it was finally solved: calibrated, if the command calibrates.
    observations
        All that a calibration saw.
    """

    command: str
    scenario: Scenario
    statics: Sequence[Static] = ()
    trials: Sequence[Trial] = ()
    rounds: Sequence[Round] = ()
    best: Round | None = None
    observations: Observations | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        """Whether every equilibrium reported reached its gap."""
        return all(static.equilibrium.converged for static in self.statics)

    @cached_property
    def sweep(self) -> pd.DataFrame:
        """sweep.csv"""
        first = ("mean_time_s", "mean_fuel_g", "relative_gap")
        return pd.DataFrame(
            {"objective": self.scenario.objective, "penetration": static.penetration, "class": name}
            | {key: figures[key] for key in first}
            | figures
            for static in self.statics
            for name, figures in static.figures.items()
        )

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """convergence.csv"""
        rows = [
            (static.penetration, iteration, name, *figures)
            for static in self.statics
            for iteration, classes in enumerate(static.equilibrium.history)
            for name, figures in classes.items()
        ]
        return pd.DataFrame(rows, columns=["penetration", "iteration", "class", "relative_gap", "mean_time_s"])

    @cached_property
    def validation(self) -> pd.DataFrame:
        """validation.csv"""
        return pd.DataFrame([row for trial in self.trials for row in trial.rows()])

    @cached_property
    def effects(self) -> pd.DataFrame:
        """effects.csv"""
        return pd.DataFrame(effect_rows(self.trials))

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """accounts.csv: every vehicle of every run exactly once, the unrouted ones too."""
        rows = []
        for trial in self.trials:
            measured = trial.measured
            fates = {name: measured.fate[members] for name, members in list(trial.members().items())[:-1]}
            fates |= {BACKGROUND: measured.background_fate} if len(measured.background_fate) else {}
            run = {"penetration": trial.static.penetration, "seed": trial.seed}
            rows += [run | {"class": name, "vehicles": len(own), **fate_counts(own)} for name, own in fates.items()]
        return pd.DataFrame(rows)

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        """vehicles.csv"""
        fate_names = np.array([fate.name.lower() for fate in Fate])
        tables = []
        for trial in self.trials:
            measured, run = trial.measured, {"penetration": trial.static.penetration, "seed": trial.seed}
            routed = {
                "vehicle": world_of(trial.static).trips.ids,
                "class": np.array(measured.class_names)[measured.vehicle_class],
                "fate": fate_names[measured.fate],
                "depart_s": measured.depart_s,
                "time_s": measured.time_s.round(3),
                "entry_wait_s": measured.wait_s.round(3),
                "fuel_g": measured.fuel_g,
            }
            tables.append(pd.DataFrame(run | routed))
            if measured.background_ids:
                rest = {
                    "vehicle": measured.background_ids,
                    "class": BACKGROUND,
                    "fate": fate_names[measured.background_fate],
                }
                tables.append(pd.DataFrame(run | rest))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """calibration.csv"""
        rows = [
            (
                each.number,
                trial.static.penetration,
                trial.predicted_time_s,
                trial.simulated_time_s,
                100 * link_error(trial),
                100 * trial.failed_share,
                each is self.best,
                trial.static.is_probe,
                trial.seed,
                trial.key,
            )
            for each in self.rounds
            for trial in each.trials
        ]
        return pd.DataFrame(rows, columns=CALIBRATION_COLUMNS)

    @cached_property
    def calibration_links(self) -> pd.DataFrame:
        """calibration_links.csv, without the links never observed."""
        assert self.observations is not None
        if self.best is None:
            return diagnostics.observed_links(self.scenario.network, self.observations)
        return diagnostics.simulated_links(self.best.trials)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json"""
        scenario, settings = self.scenario, self.scenario.settings
        rates = [static.penetration for static in self.statics]
        packages = ("eclipse-sumo", "numpy", "scipy", "numba")
        fuel = {key: value for key, value in asdict(scenario.fuel).items() if key != "grams_per_mile"}
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            "scenario": {"name": scenario.name, "description": scenario.description, "credit": scenario.credit}
            | {"links": len(scenario.network), "pairs": len(scenario.demand), "demand": scenario.demand.total}
            | {"calibrated": scenario.stated_curves is not None, "source": scenario.source},
            "versions": {"simroute": __version__, "python": platform.python_version()}
            | {package: importlib.metadata.version(package) for package in packages},
            "settings": asdict(settings)
            | {"penetration": settings.penetration or rates, "gap": settings.target_gap}
            | {"fleets": [asdict(fleet) for fleet in scenario.fleets]}
            | {"fuel": fuel | {"custom_model": scenario.fuel.grams_per_mile is not None}},
            "converged": self.converged,
            "solve_seconds": sum(static.solve_seconds for static in self.statics),
        }
        if self.statics:
            summary["price_of_anarchy"] = self.statics[-1].price_of_anarchy
            if settings.method == "alternate":
                summary["tolerance"] = max(map(tolerance, self.statics))
        if len(self.statics) == 1:
            summary |= {"penetration": rates[0], "classes": self.statics[0].figures}
        if self.trials:
            summary["collisions"] = sum(trial.measured.collisions for trial in self.trials)
        if self.observations is not None:
            summary["calibration"] = {
                "kept_round": self.best and self.best.number,
                **diagnostics.overall(self.calibration_links, scenario.network, self.observations),
            }
        return summary | {"warnings": self.warnings}


def tolerance(static: Static) -> float:
    """The relative accuracy claimed for the class means. A gap is quadratic in the error of the flows."""
    return math.sqrt(max(*static.equilibrium.gaps.values(), static.scenario.settings.target_gap))


def links_table(static: Static) -> pd.DataFrame:
    """links.csv"""
    network = static.scenario.network
    nodes = np.array(network.node_ids, object)
    columns: dict[str, Any] = {"link": network.link_ids, "from": nodes[network.tail], "to": nodes[network.head]}
    columns |= {"flow": static.equilibrium.total_flow} | {
        f"flow_{name}": flow for name, flow in static.link_flows.items()
    }
    columns |= {f"flow_{BACKGROUND}": network.background} if network.background.any() else {}
    columns |= {"time_s": static.link_time_s, "fuel_g": static.link_fuel_g(static.scenario.fuel)}
    return pd.DataFrame(columns | {"capacity": network.curves.capacity, "length_m": network.length_m})


def routes_table(static: Static) -> pd.DataFrame:
    """routes.csv: the routes in use."""
    network, demand = static.scenario.network, static.scenario.demand
    ids, zones = np.array(network.link_ids, object), np.empty(len(network.node_ids), object)
    zones[list(demand.zone_names)] = list(demand.zone_names.values())
    tables = []
    for own in static.problem.classes:
        routes = static.equilibrium.routes[own.name]
        names, flow = ids[routes.links].tolist(), own.flow[routes.pair] * routes.probability
        table = {
            "class": own.name,
            "origin": zones[demand.origin[routes.pair]],
            "destination": zones[demand.destination[routes.pair]],
            "probability": routes.probability,
            "flow": flow,
            "time_s": routes.totals(static.link_time_s),
            "links": ["|".join(names[first:stop]) for first, stop in pairwise(routes.first_link.tolist())],
        }
        # Where cars and lorries have roads of their own, one pair of edges is two pairs.
        tables.append(pd.DataFrame(table | ({"mode": demand.mode[routes.pair]} if demand.mode.any() else {}))[flow > 0])
    return pd.concat(tables, ignore_index=True)
