"""What a command found, and its tables."""

import importlib.metadata
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simroute.calibration.record import CalibrationRecord, RunNote
from simroute.evidence import prediction_error
from simroute.evidence.accounts import account_rows, routed_by, validation_rows
from simroute.evidence.changes import Changes
from simroute.evidence.congestion import congestion_summary
from simroute.evidence.effects import SAVES, by_rate, paired
from simroute.evidence.matching import Matching
from simroute.evidence.validation import Validation
from simroute.importing.districts import read_districts
from simroute.model.classes import ALL, BACKGROUND
from simroute.model.measurement import Fate
from simroute.model.network import LinkKind
from simroute.model.observed.replication import Replication
from simroute.model.plan import AgainstSelfish, Plan
from simroute.model.policy import BY_POLICY, ROUTED_BY
from simroute.model.scenario import Scenario
from simroute.notes import command_line
from simroute.planning.planner import Planner
from simroute.report.change_tables import ChangeTables
from simroute.report.plan_tables import class_figures
from simroute.version import FORMAT_VERSION, __version__

CALIBRATION_COLUMNS = ["round", "penetration", "predicted_time_s", "simulated_time_s"]
CALIBRATION_COLUMNS += ["link_time_error_percent", "failed_percent", "kept", "probe", "seed", "run", "regret"]
CALIBRATION_COLUMNS += ["regret_at_most", "proposed_by", "scouts"]


@dataclass(frozen=True, eq=False, repr=False)
class StudyTables:
    """What a command that plans has found. Each table is made when it is first asked for.

    Attributes
    ----------
    scenario
        As it was finally solved: calibrated, if the command calibrates.
    planner
        The one that made the plans. What needs further planning is worked out when it is first asked for.
    spent
        The SUMO runs that it took, and what a time limit left missing, as in summary.json.
    """

    command: str
    scenario: Scenario
    planner: Planner
    plans: Sequence[Plan]
    tested: Validation = field(default_factory=Validation)
    calibrated: CalibrationRecord | None = None
    warnings: list[str] = field(default_factory=list)
    spent: Mapping[str, Any] = field(default_factory=dict)

    @property
    def runs(self) -> Sequence[Replication]:
        """The SUMO runs that tested the plans and any policy."""
        return self.tested.reported_runs

    def _routed_by(self, run: Replication) -> dict[str, str]:
        return routed_by(run) if self.tested.policy else {}

    def _with_policy(self, name: str) -> pd.DataFrame:
        """Join the planner's rows of one table with those of any policy, by rate."""
        tested, rows = self.tested, []
        for arm in filter(None, (tested, tested.beside)):
            run_at = {run.plan.penetration: run for run in arm.runs}
            arm_rows = [row | self._routed_by(run_at[row["penetration"]]) for row in getattr(arm, name)]
            rows += [row for row in arm_rows if arm is tested or row[ROUTED_BY] == BY_POLICY]
        return pd.DataFrame(sorted(rows, key=lambda row: row["penetration"]))

    @property
    def converged(self) -> bool:
        """Whether every equilibrium reported reached its gap."""
        return all(plan.convergence.converged for plan in self.plans)

    @cached_property
    def comparisons(self) -> dict[Plan, AgainstSelfish]:
        """Each plan beside selfish routing."""
        return {plan: self.planner.compare(plan) for plan in self.plans}

    @cached_property
    def price_of_anarchy(self) -> float:
        """Total time under selfish routing, over the least possible. NaN where it is not worth a further plan."""
        last, is_aside = self.plans[-1], self.command == "calibrate" or self.spent.get("missing")
        if is_aside and last.model == "dynamic" and last.penetration < 1:
            return math.nan
        return self.planner.price_of_anarchy(last)

    @cached_property
    def figures(self) -> dict[Plan, dict[str, dict[str, float]]]:
        """Each plan's figures by class."""
        return {plan: class_figures(plan, beside) for plan, beside in self.comparisons.items()}

    @cached_property
    def sweep(self) -> pd.DataFrame:
        """The table of sweep.csv: the model's figures by rate and class."""
        return pd.DataFrame(
            {"objective": self.scenario.objective, "penetration": plan.penetration, "class": name} | figures
            for plan in self.plans
            for name, figures in self.figures[plan].items()
        )

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """The table of convergence.csv: each class's gap by iteration."""
        rows = [
            (plan.penetration, iteration, name, *figures)
            for plan in self.plans
            for iteration, classes in enumerate(plan.convergence.history)
            for name, figures in classes.items()
        ]
        return pd.DataFrame(rows, columns=["penetration", "iteration", "class", "relative_gap", "mean_time_s"])

    @cached_property
    def validation(self) -> pd.DataFrame:
        """The table of validation.csv: SUMO's figures by rate, seed and class."""
        return pd.DataFrame([row | self._routed_by(run) for run in self.runs for row in validation_rows(run)])

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The table of effects.csv: savings, margins and verdicts."""
        return self._with_policy("effects")

    @cached_property
    def baselines(self) -> pd.DataFrame:
        """The table of baselines.csv: the trips with no CAVs under each routing."""
        return pd.DataFrame(self.tested.baselines)

    @cached_property
    def coordination(self) -> pd.DataFrame:
        """The table of coordination.csv: the savings from driving and from coordination."""
        return self._with_policy("coordination")

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """The table of accounts.csv: every vehicle of every run exactly once, the unrouted ones too."""
        return pd.DataFrame([row | self._routed_by(run) for run in self.runs for row in account_rows([run])])

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        """The table of vehicles.csv: a row for each vehicle and run."""
        fate_names = np.array([fate.name.lower() for fate in Fate])
        tables = []
        for run in self.runs:
            measured, which = run.measured, {"penetration": run.plan.penetration, "seed": run.seed}
            routed = {
                "vehicle": run.plan.world.trips.ids,
                "class": np.array(measured.class_names)[measured.vehicle_class],
                "fate": fate_names[measured.fate],
                "depart_s": measured.depart_s,
                "time_s": measured.time_s.round(3),
                "entry_wait_s": measured.wait_s.round(3),
                "fuel_g": measured.fuel_g,
            }
            tables.append(pd.DataFrame(which | routed | self._routed_by(run)))
            if measured.background_ids:
                rest = {
                    "vehicle": measured.background_ids,
                    "class": BACKGROUND,
                    "fate": fate_names[measured.background_fate],
                }
                tables.append(pd.DataFrame(which | rest | self._routed_by(run)))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def changes(self) -> ChangeTables | None:
        """In a whole study: who wins and who loses, at the rate at which the planner's routes save most."""
        saved = [row for row in self.tested.effects if row["class"] == ALL and row["penetration"]] if self.runs else []
        if self.command != "run" or not saved:
            return None
        groups = by_rate(self.tested.runs)
        rate = max(saved, key=lambda row: (row["time_verdict"] == SAVES, row["time_saving_percent"]))["penetration"]
        scenario = groups[rate][0].plan.scenario
        matching, districts = Matching.of_itself(scenario), read_districts(None, scenario)
        return ChangeTables(Changes(paired(groups[0], groups[rate]), matching, self.tested.pilot, districts))

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """The table of calibration.csv: a row for each run of the calibration."""
        assert self.calibrated is not None
        rows = [
            (
                number,
                run.plan.penetration,
                run.predicted_time_s,
                run.simulated_time_s,
                100 * prediction_error.link_error(run),
                100 * run.failed_share,
                self.calibrated.was_kept(run),
                run.plan.is_halfway,
                run.seed,
                run.key,
                *self.calibrated.notes.get(run.key, RunNote()),
                len(run.probes),
            )
            for number, runs in enumerate(self.calibrated.rounds)
            for run in runs
        ]
        return pd.DataFrame(rows, columns=CALIBRATION_COLUMNS)

    @cached_property
    def calibration_links(self) -> pd.DataFrame:
        """The table of calibration_links.csv, without the links never observed."""
        assert self.calibrated is not None
        if not self.calibrated.kept:
            return prediction_error.observed_links(self.scenario.network, self.calibrated.observations)
        return prediction_error.simulated_links(self.calibrated.kept)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        scenario, settings = self.scenario, self.scenario.settings
        rates = [plan.penetration for plan in self.plans]
        fuel = {key: value for key, value in asdict(scenario.fuel).items() if key != "grams_per_mile"}
        summary = summary_head(self.command, scenario) | {
            "settings": asdict(settings)
            | {"penetration": settings.penetration or rates, "gap": self.plans[0].convergence.target_gap or None}
            | {"model": self.plans[0].model, "cav_pce": scenario.cav_pce}
            | {"fleets": [asdict(fleet) for fleet in scenario.fleets]}
            | {"fuel": fuel | {"custom_model": scenario.fuel.grams_per_mile is not None}},
            "converged": self.converged,
            "solve_seconds": sum(plan.solve_seconds for plan in self.plans),
            "price_of_anarchy": self.price_of_anarchy,
            "price_of_anarchy_cost": "generalised" if scenario.network.surcharge_s.any() else "time",
            "price_of_anarchy_routes": "all",
        }
        if settings.method == "alternate":
            summary["tolerance"] = max(plan.convergence.tolerance for plan in self.plans)
        if shortfalls := [plan.convergence.shortfall for plan in self.plans if not plan.convergence.converged]:
            summary["shortfall"] = ", and ".join(dict.fromkeys(shortfalls))
        if len(self.plans) == 1:
            summary |= {"penetration": rates[0], "classes": self.figures[self.plans[0]]}
        summary |= self.tested.summary() | congestion_summary(self.tested.runs)
        summary |= self.spent
        if self.changes is not None:
            _, with_cavs = self.changes.changes.pairs[0]
            summary["changes"] = self.changes.summary | {"penetration": with_cavs.plan.penetration}
        if self.calibrated is not None:
            summary["calibration"] = {
                "kept_round": self.calibrated.kept_round,
                **prediction_error.overall(self.calibration_links, scenario.network, self.calibrated.observations),
            }
        return summary | {"warnings": self.warnings}


def summary_head(command: str, scenario: Scenario) -> dict[str, Any]:
    """Return the keys that every summary.json begins with."""
    packages = ("eclipse-sumo", "numpy", "scipy", "numba")
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        **({"command_line": typed} if (typed := command_line.get()) else {}),
        "scenario": {"name": scenario.name, "description": scenario.description, "credit": scenario.credit}
        | {"links": len(scenario.network), "pairs": len(scenario.demand), "demand": scenario.demand.total}
        | {"roads": int(np.sum(scenario.network.kind == LinkKind.ROAD))}
        | {"calibrated": scenario.stated_curves is not None, "source": scenario.source},
        "versions": {"simroute": __version__, "python": platform.python_version()}
        | {package: importlib.metadata.version(package) for package in packages},
    }
