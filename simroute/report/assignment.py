"""An assignment's files and its sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simroute.assignment.candidates import Candidate
from simroute.assignment.loop import REACHED
from simroute.microsim.exporting import routes_by_id
from simroute.model.observed.replication import Replication
from simroute.model.scenario import Scenario
from simroute.report.audit import ROWS_SAID, AuditTables, audit_sentences, mean_trip
from simroute.report.certificate import certificate_text
from simroute.report.counts import count_sentences, demand_sentences
from simroute.report.outputs import calibrated_files
from simroute.report.road_tables import csv_text
from simroute.report.wording import Summary, cells, missing_sentences, simulator


class SearchRecord(NamedTuple):
    """How a search for a user equilibrium went, from the run of the scenario's `own` routes to the `best` ones."""

    own: Replication
    candidates: Sequence[Candidate]
    best: Candidate
    has_settled: bool
    ended_because: str
    spent: Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class AssignmentTables(AuditTables):
    """The audit of the best routes, with the search that found them."""

    scenario: Scenario
    search: SearchRecord
    is_calibrated: bool = False

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """The table of rounds.csv: a row for each set of routes that was driven."""
        return pd.DataFrame(
            {
                "step": number,
                "sumo_runs": len(candidate.runs),
                "mean_time_s": candidate.time_s,
                "expected_regret": candidate.regret,
                "regret_at_most": candidate.certificate.regret_at_most if candidate.certificate else float("nan"),
                "failed_percent": 100 * max(run.failed_share for run in candidate.runs),
                "kept": candidate is self.search.best,
                "vehicles": len(candidate.plan.world.trips),
            }
            for number, candidate in enumerate(self.search.candidates)
        )

    @cached_property
    def routes(self) -> dict[str, list[str]]:
        """Each vehicle's edges."""
        return routes_by_id(self.search.best.plan)

    def _summary(self) -> dict[str, Any]:
        search = self.search
        return super()._summary() | {
            "command": "assign",
            **search.spent,
            "settled": search.has_settled,
            "own_routes": {"mean_time_s": search.own.simulated_time_s, "gridlocked": search.own.gridlocked, "seeds": 1},
            "ended_because": search.ended_because,
        }

    def _tables(self, folder: Path) -> dict[str, str]:
        fitted = calibrated_files(self.scenario, folder) if self.is_calibrated else {}
        return super()._tables(folder) | {"rounds.csv": csv_text(self.rounds)} | fitted


def best_so_far(candidate: Candidate) -> str:
    """Describe the best routes so far in one line of progress."""
    found = candidate.certificate
    regret = f"at most {100 * found.regret_at_most:.1f}" if found else f"about {100 * candidate.regret:.1f}"
    return f"Best so far: {candidate.time_s:,.1f} s per trip, regret {regret} %"


def routing_sentences(
    summary: Summary, regret: pd.DataFrame | None, counts: pd.DataFrame | None, losers: int = ROWS_SAID
) -> list[str]:
    """Return the answer of an audit, with so many of its `losers`, or that of an assignment."""
    lead = audit_sentences(summary, regret, losers) if summary["command"] == "audit" else _assignment_sentences(summary)
    return [*lead, *count_sentences(summary, counts)]


def _assignment_sentences(summary: Summary) -> list[str]:
    """Say what the routes take, how near equilibrium they are, and how many runs that took."""
    found, given, runs = summary["baseline"], summary["own_routes"], summary["sumo_runs"]
    own = f", where the scenario's own took {given['mean_time_s']:,.1f} s{' and locked up' * given['gridlocked']}"
    if "demand" in summary:
        own = ""  # those were other trips
    sentences = [f"The assigned routes take {mean_trip(found)} per trip in {simulator(summary)}{own}."]
    if found["gridlocked"]:
        sentences.append("The streets lock up under these routes, so they are no equilibrium. Try a lower --scale.")
    else:
        sentences.append(f"The assignment {certificate_text(found)}")
    if found["in_equilibrium"] is False and summary.get("ended_because") == REACHED:
        sentences.append("These routes had passed on their first seeds, but not on those that were added for the mean.")
    elif found["in_equilibrium"] is False and "ended_because" in summary:
        sentences.append(f"The search ended because {summary['ended_because']}.")
    if found["in_equilibrium"] and not summary["settled"]:
        sentences.append("The assignment ended before the mean trip was seen to have stopped falling.")
    return [*sentences, *missing_sentences(summary), f"This took {runs:,} SUMO run{'s' * (runs != 1)}."]


def fit_sentences(summary: Summary, counts: pd.DataFrame | None) -> list[str]:
    """Say how a fitted demand matches its counts, how it changed, and how near equilibrium its routes are."""
    sentences = [*count_sentences(summary, counts), *demand_sentences(summary)]
    if "baseline" in summary:
        return [*sentences, *_assignment_sentences(summary)]
    reached = "in" if summary["converged"] else "short of"
    return [
        *sentences,
        f"The flows are the static model's, {reached} equilibrium: its gap is {summary['relative_gap']:.0e}.",
    ]


def rounds_table(rounds: pd.DataFrame) -> dict[str, list[str]]:
    """Return rounds.csv as columns of text."""
    vehicles = rounds.get("vehicles", ())
    return {
        "step": [f"{'kept ' * row.kept}{row.step or 'own'}" for row in rounds.itertuples()],
        **({"vehicles": cells(vehicles, ",")} if len(set(vehicles)) > 1 else {}),
        "SUMO runs": cells(rounds["sumo_runs"], "d"),
        "time (s)": cells(rounds["mean_time_s"], ",.1f"),
        "expected regret (%)": cells(100 * rounds["expected_regret"], ".1f"),
        "regret at most (%)": cells(100 * rounds["regret_at_most"], ".1f"),
    }
