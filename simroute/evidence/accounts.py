"""Each run's prediction beside its measurement, and what became of its vehicles."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Flags
from simroute.model.classes import ALL, BACKGROUND
from simroute.model.measurement import Fate
from simroute.model.observed.replication import Replication
from simroute.model.policy import BY_PLANNER, BY_POLICY, ROUTED_BY, policy_of
from simroute.model.vehicles.vehicle_types import is_electric
from simroute.notes import warn

ENERGY_COLUMNS = ("predicted_electricity_kwh", "simulated_electricity_kwh", "simulated_cost_usd", "simulated_co2_g")
WH_PER_KWH = 1000.0
# One per Fate. In validation.csv those after the fourth come last.
_FATE_COLUMNS = (
    "arrived",
    "teleports",
    "running",
    "never_inserted",
    "removed",
    "discarded",
    "teleported_to_end",
    "sent_elsewhere",
)

_LOST = {
    Fate.REMOVED: "were removed by SUMO on the way. Each counts with its time until then plus the rest at free flow",
    Fate.DISCARDED: "were discarded by SUMO before they entered. Each counts with its wait plus its route at free flow",
    Fate.SENT_ELSEWHERE: "were sent elsewhere, and missed their destination, a via point or a stop. Each counts with "
    "at least the time of its route at free flow",
}


def validation_rows(run: Replication) -> list[dict[str, Any]]:
    """Return a run's rows of validation.csv."""
    plan, measured = run.plan, run.measured
    time_s = plan.mean_time_s
    paper_g, fitted_g = (plan.mean_fuel_g(f) for f in (plan.scenario.fuel, plan.scenario.sumo_fuel))
    return [
        {
            "penetration": plan.penetration,
            "seed": run.seed,
            "class": name,
            "vehicles": int(members.sum()),
            **dict(list(_fate_counts(measured.fate[members]).items())[:4]),
            "predicted_time_s": time_s[name] + float(measured.stop_time_s[members].mean()),
            "simulated_time_s": float(measured.time_s[members].mean()),
            "entry_wait_s": float(measured.wait_s[members].mean()),
            "predicted_fuel_g": paper_g[name],
            "fitted_fuel_g": fitted_g[name],
            "simulated_fuel_g": measured.mean_fuel_g(members),
            "rerouted": int(measured.rerouted[members].sum()),
            "run": run.key,
            **_fate_counts(measured.fate[members]),
            **_energy_figures(run, name, members),
            **({"changed_route": int(members[measured.changed_route].sum())} if plan.scenario.settings.live else {}),
        }
        for name, members in run.members().items()
    ]


def _energy_figures(run: Replication, class_name: str, members: Flags) -> dict[str, float]:
    """Return the mean electricity, cost and CO2 per trip, if the CAVs are electric. The cost includes fuel."""
    scenario, measured = run.plan.scenario, run.measured
    if not is_electric(scenario.cav_attributes):
        return {}
    kwh = measured.mean_of(measured.electricity_wh, members) / WH_PER_KWH
    dollars = scenario.fuel.dollars(measured.mean_fuel_g(members)) + kwh * scenario.electric.dollars_per_kwh
    predicted_kwh = run.plan.mean_electricity_wh[class_name] / WH_PER_KWH
    figures = predicted_kwh, kwh, dollars, measured.mean_of(measured.co2_g, members)
    return dict(zip(ENERGY_COLUMNS, figures, strict=True))


def routed_by(run: Replication) -> dict[str, str]:
    """Return the column that tells a policy's rows from the planner's."""
    return {ROUTED_BY: BY_POLICY if policy_of(run.plan) else BY_PLANNER}


def account_rows(runs: Sequence[Replication]) -> list[dict[str, Any]]:
    """Return the rows of accounts.csv, which count how each class's trips ended."""
    rows = []
    for run in runs:
        measured = run.measured
        fates = {name: measured.fate[members] for name, members in list(run.members().items())[:-1]}
        fates |= {BACKGROUND: measured.background_fate} if len(measured.background_fate) else {}
        which = {"penetration": run.plan.penetration, "seed": run.seed}
        rows += [
            which | {"class": name, "vehicles": len(class_fates), **_fate_counts(class_fates)}
            for name, class_fates in fates.items()
        ]
    return rows


def _fate_counts(fates: np.ndarray) -> dict[str, int]:
    """Count the trips with each `Fate`, by column name."""
    return dict(zip(_FATE_COLUMNS, np.bincount(fates, minlength=len(Fate)).tolist(), strict=True))


def warn_about(runs: Sequence[Replication], *, whose: str = "") -> None:
    """Warn of the unfinished, teleported, lost and rerouted trips and the collisions that distort these runs' means."""
    measurements = [run.measured for run in runs]
    if any(measured.closed for measured in measurements):
        warn("The window was closed early. Only the vehicles that were due by then are counted.")
    due = [(run.measured, members) for run in runs if (members := run.members().get(ALL)) is not None]

    def warn_of(trips: Iterable[Flags], what: str) -> None:
        if count := sum(int(flags.sum()) for flags in trips):
            warn(f"{count:,} of {sum(int(members.sum()) for _, members in due):,} simulated trips{whose} {what}.")

    is_cut_off = any(run.plan.world.end_s is not None and not run.plan.scenario.settings.drain for run in runs)
    why = "--drain runs past a configured end" if is_cut_off else "no vehicle had arrived for an hour or more"
    warn_of(
        (measured.unfinished & members for measured, members in due),
        "had not arrived when the run ended. Each counts with its time so far plus the rest of its route at free "
        f"flow, so the means are lower bounds ({why})",
    )
    warn_of(
        (measured.teleported for measured in measurements),
        "were teleported by SUMO out of a jam or collision. Their trip times count, their link times do not",
    )
    for fate, what in _LOST.items():
        warn_of(((m.fate == fate) & members for m, members in due), f"{what}, so the means are lower bounds")
    warn_of((m.rerouted & members for m, members in due), "did not drive the route that they were given")
    if collisions := sum(measured.collisions for measured in measurements):
        warn(f"SUMO counted {collisions:,} collision{'s' * (collisions != 1)}{whose}.")
