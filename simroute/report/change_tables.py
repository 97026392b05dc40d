"""trips.csv, groups.csv and links.csv of a change, and the roads of its maps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simroute.evidence.changes import CUT_OFF, ONLY_AFTER, ONLY_BEFORE, QUICKER, SLOWER, UNCHANGED, Changes
from simroute.formats.geojson import links_geojson
from simroute.model.scenario import Scenario
from simroute.report.drawn_roads import MOST_LINKS, framed, road_lines
from simroute.report.road_tables import LINKS, LINKS_MAP, csv_text, measured_columns, road_columns

TRIPS, GROUPS = "trips.csv", "groups.csv"
PAIRS_NAMED = 20


@dataclass(frozen=True, eq=False)
class ChangeTables:
    """The tables of who wins and who loses, which a comparison and a fleet's study share."""

    changes: Changes

    @property
    def _scenarios(self) -> list[Scenario]:
        return [run.plan.scenario for run in self.changes.pairs[0]]

    @cached_property
    def trips(self) -> pd.DataFrame:
        """The table of trips.csv: each trip's mean time before and after."""
        changes, runs = self.changes, self.changes.pairs[0]
        origin, destination = changes.either(*(scenario.trip_ends() for scenario in self._scenarios)).T
        table = pd.DataFrame({"vehicle": changes.either(*(run.plan.world.trips.ids for run in runs))})
        table = table.assign(origin=origin, destination=destination)
        table = table.assign(**{name: changes.labels[name] for name in ("type", "district") if name in changes.labels})
        (before_s, after_s), (change, margin_s) = changes.amounts["time_s"].mean(axis=0), changes.trip_changes
        table = table.assign(depart_s=changes.either(*(run.measured.depart_s for run in runs)), before_s=before_s)
        return table.assign(after_s=after_s, difference_s=after_s - before_s, margin_s=margin_s, change=change).round(3)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The table of groups.csv: time, distance, fuel and CO2 by group of trips."""
        return pd.DataFrame(self.changes.groups).round(4)

    @cached_property
    def _roads(self) -> list[pd.DataFrame]:
        """The rows of the first scenario's roads, and of those that only the second has, each indexed by its link."""
        changes, partner = self.changes, self.changes.matching.road
        old, new = (road_columns(scenario) for scenario in self._scenarios)
        before, after = (measured_columns(runs) for runs in zip(*changes.pairs, strict=True))
        new = new.drop(partner[old.index], errors="ignore")
        flow_changed, delay_changed = changes.road_changes
        kept = _side_by_side(old, before.loc[old.index], after.reindex(partner[old.index]).set_index(old.index))
        added = _side_by_side(new, after.loc[new.index] * np.nan, after.loc[new.index])
        return [
            kept.assign(flow_changed=flow_changed[old.index], delay_changed=delay_changed[old.index]),
            added.assign(flow_changed=added["after_flow"] > 0, delay_changed=False),
        ]

    @cached_property
    def links(self) -> pd.DataFrame:
        """The table of links.csv: each road's flow, time and delay before and after."""
        return pd.concat([part for part in self._roads if len(part)], ignore_index=True)

    @cached_property
    def map(self) -> dict[str, Any]:
        """The busiest roads, with the differences in flow and delay that stand out, and 0 for the others."""
        parts = [
            part.loc[part[["before_flow", "after_flow"]].max(axis=1).nlargest(MOST_LINKS).index] for part in self._roads
        ]
        drawn = road_lines(
            *((scenario, part.index.tolist()) for scenario, part in zip(self._scenarios, parts, strict=True))
        )
        drawn = framed(drawn, pd.concat(parts)[["before_time_s", "after_time_s"]].notna().any(axis=1))
        for name, column in (("flow", "difference_flow"), ("delay", "difference_delay_s")):
            drawn[name] = [value for part in parts for value in part[column].where(part[f"{name}_changed"], 0).round(1)]
        return drawn | {"altered": [place for place, name in enumerate(drawn["ids"]) if name in self.changes.altered]}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """How many trips and roads changed, and everyone's figures."""
        trips, links, everyone = self.trips, self.links, self.changes.groups[0]
        words = QUICKER, SLOWER, UNCHANGED, CUT_OFF, ONLY_BEFORE, ONLY_AFTER
        cut_off = trips[trips["change"] == CUT_OFF].value_counts(["origin", "destination"]).head(PAIRS_NAMED)
        return {
            "trips": {word.replace(" ", "_"): int((trips["change"] == word).sum()) for word in words},
            "cut_off_pairs": cut_off.rename("trips").reset_index().to_dict("records"),
            "roads": {"all": len(links), "changed": int((links["flow_changed"] | links["delay_changed"]).sum())},
            "per_trip": {name: figure for name, figure in everyone.items() if isinstance(figure, float)},
        }

    def files(self) -> dict[str, str]:
        """Return the tables' files by name."""
        files = {TRIPS: csv_text(self.trips), GROUPS: csv_text(self.groups), LINKS: csv_text(self.links)}
        networks = [scenario.network for scenario in self._scenarios]
        if all(network.geographic for network in networks):
            files[LINKS_MAP] = links_geojson(
                [*zip(networks, (part.to_dict("index") for part in self._roads), strict=True)]
            )
        return files


def _side_by_side(roads: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Join the figures of some roads. One that a side lacks has no flow there."""
    before, after = before.fillna({"flow": 0}), after.fillna({"flow": 0})
    sides = {"before": before, "after": after, "difference": (after - before).round(3)}
    return roads.assign(**{f"{side}_{name}": table[name] for name in before for side, table in sides.items()})
