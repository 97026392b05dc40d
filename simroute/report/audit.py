"""An audit's files, its sentences and its page."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simroute.evidence.accounts import account_rows
from simroute.evidence.audit import regret_rows, road_gains_s
from simroute.evidence.certificate import Certificate, untried_promise_s
from simroute.evidence.congestion import congestion_summary
from simroute.evidence.ghost_regret import GhostRegret
from simroute.evidence.statistics import Estimate, Pilot
from simroute.model.classes import HUMAN
from simroute.model.network import LinkKind
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE
from simroute.report.certificate import certificate_text
from simroute.report.count_tables import COUNTS, CountTables
from simroute.report.drawn_roads import MOST_LINKS, framed, road_lines, svg_roads
from simroute.report.report_data import data_file
from simroute.report.road_tables import csv_text, measured_roads, road_files
from simroute.report.study_tables import summary_head
from simroute.report.wording import Summary, cells, simulator

ROWS_SHOWN, ROWS_SAID = 30, 3
# A longer route is told by its ends.
ROADS_SAID = 8


@dataclass(frozen=True, eq=False, repr=False)
class AuditTables:
    """What an audit found."""

    certificate: Certificate
    warnings: list[str]
    pilot: Pilot | None = field(default=None, kw_only=True)
    counts: CountTables | None = field(default=None, kw_only=True)

    @cached_property
    def regret(self) -> pd.DataFrame:
        """The table of regret.csv: what each trip and vehicle type could save."""
        return pd.DataFrame(regret_rows(self.certificate.measured))

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """The table of accounts.csv: how every trip ended."""
        return pd.DataFrame(account_rows(self.certificate.runs))

    @cached_property
    def links(self) -> pd.DataFrame:
        """The table of links.csv: what SUMO measured on each road."""
        return measured_roads(self.certificate.runs)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._summary()

    def _summary(self) -> dict[str, Any]:
        runs, scenario = self.certificate.runs, self.certificate.runs[0].plan.scenario
        time_s = Estimate.of([run.simulated_time_s for run in runs], self.pilot)
        return summary_head("audit", scenario) | {
            "settings": asdict(scenario.settings),
            "baseline": self.certificate.summary() | {"mean_time_s": time_s.mean, "time_margin_s": time_s.margin()},
            "ghosts": isinstance(self.certificate.measured, GhostRegret),
            **congestion_summary(runs),
            **({"counts": self.counts.summary} if self.counts else {}),
            "sumo_runs": len({run.key for run in (*runs, *self.certificate.probing)}),
            "collisions": sum(run.measured.collisions for run in runs),
            "warnings": self.warnings,
        }

    @cached_property
    def map(self) -> dict[str, Any]:
        """The roads, with the minutes that drivers would gain on each, or may gain where it is untried."""
        regret, network = self.certificate.measured, self.certificate.runs[0].plan.scenario.network
        gain_s, untried_s = road_gains_s(regret), untried_promise_s(regret, HUMAN)
        roads = np.flatnonzero(network.kind == LinkKind.ROAD)
        order = np.lexsort((regret.runs[0].measured.wanted[roads], np.abs(gain_s[roads])))
        drawn = roads[order[-MOST_LINKS:]].tolist()
        is_used = regret.runs[0].measured.wanted[drawn] > 0
        return framed(road_lines((regret.runs[0].plan.scenario, drawn)), is_used) | {
            "gain_min": (gain_s[drawn] / 60).round(1).tolist(),
            "untried_min": [round(untried_s[link] / len(regret.runs) / 60, 1) for link in drawn],
        }

    def _tables(self, folder: Path) -> dict[str, str]:
        files = {"regret.csv": csv_text(self.regret), "accounts.csv": csv_text(self.accounts)}
        files |= {COUNTS: csv_text(self.counts.table)} if self.counts else {}
        return files | road_files(self.certificate.runs[0].plan.scenario, self.links)

    def files(self, folder: Path) -> dict[str, str]:
        """Return the contents of the audit's files by name, apart from the summary and the report."""
        return self._tables(folder) | data_file({"map": self.map})


def _route_text(route: str) -> str:
    roads = route.split("|")
    ends = ROADS_SAID // 2
    return " → ".join(roads if len(roads) <= ROADS_SAID else [*roads[:ends], "…", *roads[-ends:]])


def mean_trip(found: Mapping[str, Any]) -> str:
    """Word the mean trip of a summary's baseline, with its 95 % margin where several seeds give one."""
    margin_s = found.get("time_margin_s")
    return f"{found['mean_time_s']:,.1f}{'' if pd.isna(margin_s) else f' ± {margin_s:,.1f}'} s"


def audit_sentences(summary: Summary, regret: pd.DataFrame | None, losers: int) -> list[str]:
    """Say how far the routes are from equilibrium, and who loses most."""
    found = summary["baseline"]
    text = f"This routing takes {mean_trip(found)} per trip in {simulator(summary)}"
    if found["gridlocked"]:
        return [f"{text}, but its streets locked up, so it is no equilibrium, and its regret says little."]
    sentences = [f"{text}, and {certificate_text(found)}"]
    if regret is not None and found["in_equilibrium"] is False:
        for row in regret[(regret["could_save_s"] >= 0.5) & (regret["route_vehicles"] > 0)].head(losers).itertuples():
            kind = "" if row.type == DEFAULT_TYPE else f" of type '{row.type}'"
            sentences.append(
                f"From '{row.origin}' to '{row.destination}', vehicles{kind} ({row.vehicles:,.0f}) could save "
                f"{row.could_save_s:,.0f} s of their {row.time_s:,.0f} s on average, most of all by "
                f"{_route_text(row.route)}, leaving between {row.route_begin_s:,.0f} and {row.route_end_s:,.0f} s."
            )
    return sentences


def audit_table(regret: pd.DataFrame | None) -> dict[str, list[str]]:
    """Return the first rows of regret.csv as columns of text."""
    if regret is None:
        return {}
    rows = regret.head(ROWS_SHOWN).fillna({"route": "", "via": ""})
    table = {name: rows[name].tolist() for name in ("origin", "via", "destination", "type") if any(rows[name])}
    return table | {
        "vehicles": cells(rows["vehicles"], ",.0f"),
        "time (s)": cells(rows["time_s"], ",.1f"),
        "could save (s)": cells(rows["could_save_s"], ",.1f"),
        "at most (s)": cells(rows["could_save_at_most_s"], ",.1f"),
        "quicker route": [_route_text(route) for route in rows["route"]],
    }


def map_roads(drawn: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the roads of an audit's map, each with the minutes that drivers would gain by taking or leaving it."""
    gain, untried = np.array(drawn["gain_min"]), np.array(drawn["untried_min"])
    kinds = np.where(untried > abs(gain), "untried", np.where(gain > 0, "take", "leave"))
    return svg_roads(drawn, kinds.tolist(), np.maximum(untried, abs(gain)).tolist(), exponent=0.5)
