"""How well a model predicts what was observed, overall and link by link."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simroute.model.basics.arrays import Flags, Floats, ratio
from simroute.model.basics.units import JAM_SPACING_M
from simroute.model.network import LinkKind, Network
from simroute.model.observed.counts import GEH_LIMIT
from simroute.model.observed.observations import Observations
from simroute.model.observed.replication import Replication

# A road whose mean occupancy is this share of its jam storage is full for much of the period.
FULL = 0.5


def trip_error(run: Replication) -> float:
    """Return the relative error of the predicted mean trip time."""
    return float(ratio(run.predicted_time_s, run.simulated_time_s, 1.0)) - 1


def link_error(run: Replication) -> float:
    """Return the links' absolute time errors, summed over the vehicles, as a share of their time."""
    measured = run.measured
    wrong = np.nansum(measured.observed * np.abs(run.plan.link_time_s - measured.link_time_s))
    return float(ratio(wrong, np.nansum(measured.observed * measured.link_time_s), 1.0))


def geh(modelled: Floats, counted: Floats) -> Floats:
    """Return the GEH statistic of hourly flows.

    >>> geh(np.array([1100.0]), np.array([900.0])).round(2)
    array([6.32])
    """
    return np.sqrt(ratio(2 * (modelled - counted) ** 2, modelled + counted))


def spillback(run: Replication) -> Flags:
    """Flag the delayed links that lead onto a full road. Their time depends on that road's flow, not on their own."""
    scenario, measured, world = run.plan.scenario, run.measured, run.plan.world
    network, time_s = scenario.network, np.nan_to_num(measured.link_time_s)
    lanes = np.array([len(world.lanes[edges[-1]]) if edges else 0 for edges in world.link_edges])
    present = measured.observed * time_s / world.period_s
    full = (lanes > 0) & (present > np.maximum(FULL * lanes * network.length_m / JAM_SPACING_M, 1))

    def leading_onto(links: Flags) -> Flags:
        return np.isin(network.head, network.tail[links]) & (measured.observed > 0)

    blocked = leading_onto(full)
    blocked |= leading_onto(blocked & (network.kind >= LinkKind.TURN))
    return blocked & (time_s > 1.5 * scenario.uncalibrated_curves.free_s + 5)


def simulated_links(runs: Sequence[Replication]) -> pd.DataFrame:
    """Return a table with a row for each link that each of these runs timed or was predicted to use."""
    tables = []
    for run in runs:
        plan, measured, network = run.plan, run.measured, run.plan.scenario.network
        through = measured.observed / plan.world.hours + network.background
        table = {
            "link": network.link_ids,
            "penetration": plan.penetration,
            "vehicles": measured.observed,
            "predicted_flow": plan.total_flow,
            "observed_flow": through,
            "geh": geh(plan.total_flow, through),
            "predicted_time_s": plan.link_time_s,
            "observed_time_s": measured.link_time_s,
            "time_error_s": plan.link_time_s - measured.link_time_s,
            "spillback": spillback(run),
        }
        tables.append(pd.DataFrame(table)[(measured.observed > 0) | (plan.total_flow > network.background)])
    return pd.concat(tables, ignore_index=True)


def observed_links(network: Network, seen: Observations) -> pd.DataFrame:
    """Return a table with a row for each of the user's observations, beside the fitted curve."""
    fitted = network.curves.take(seen.link).time(seen.flow)
    table = {"link": [network.link_ids[link] for link in seen.link], "observed_flow": seen.flow}
    return pd.DataFrame(
        table | {"predicted_time_s": fitted, "observed_time_s": seen.time_s, "time_error_s": fitted - seen.time_s}
    )


def never_observed(network: Network, seen: Observations) -> Flags:
    """Flag the links with no observation, whose curves rest on the first guess and on similar links alone."""
    return np.bincount(seen.link, minlength=len(network)) == 0


def overall(links: pd.DataFrame, network: Network, seen: Observations) -> dict[str, Any]:
    """Return the overall error figures of a table from `simulated_links` or `observed_links`."""
    weight = links["vehicles"] if "vehicles" in links else links["observed_flow"]
    wrong, total = (weight * links["time_error_s"].abs()).sum(), (weight * links["observed_time_s"]).sum()
    figures = {
        "link_time_error_percent": 100 * float(ratio(wrong, total, np.nan)),
        "links": len(network),
        "links_never_observed": int(never_observed(network, seen).sum()),
    }
    if "geh" in links:
        # The plan dictates these flows, so this only shows that vehicles got through.
        figures["geh_under_5_percent"] = 100 * float((links["geh"] < GEH_LIMIT).mean())
        figures["links_with_spillback"] = int(links.loc[links["spillback"], "link"].nunique())
    return figures
