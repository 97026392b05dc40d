"""Driving the two sides of a comparison on fresh seeds, and judging them."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simroute.api.assign import Assignment
from simroute.api.command import Driving
from simroute.api.validating import PRECISION, SEEDS, pilot_for, seeds_after_pilot
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.calibration.sides import Side
from simroute.evidence.accounts import warn_about
from simroute.evidence.changes import Changes
from simroute.evidence.difference import SIDES, SideStatus, verdict_on
from simroute.evidence.matching import Matching
from simroute.evidence.statistics import Estimate, Pilot
from simroute.microsim.exporting import assigned_files
from simroute.model.basics.seeds import nth_seed
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.report.assignment import AssignmentTables, SearchRecord
from simroute.runs.replications import replicate
from simroute.runs.run_folder import Files

Pair = tuple[Replication, Replication]


def _metered(plan: Plan) -> Plan:
    """Meter every vehicle. One sample on all seeds would have an error that no interval holds."""
    return replace(plan, scenario=plan.scenario.with_settings(fuel_sample=plan.scenario.settings.fuel_sample or 1.0))


def driven(driving: Driving, plans: Sequence[Plan], matching: Matching) -> tuple[list[Pair], Pilot | None]:
    """Drive both plans on a pilot's seeds, and then on as many as the margin takes."""
    settings, keeper, pairs = driving.scenario.settings, driving.executor.timekeeper, list[Pair]()
    (precision, pilot), plans = pilot_for(settings, PRECISION), [_metered(plan) for plan in plans]

    def drive(seeds: int, stage: str) -> None:
        keeper.expect(2 * (seeds - len(pairs)), later=0)
        step = 1 if keeper.limit_s else max(seeds - len(pairs), 1)
        for low in range(len(pairs), seeds, step):
            # The first seed drove the routes that the searches began with.
            seeded = [(plan, nth_seed(settings.seed, 1 + n)) for n in range(low, low + step) for plan in plans]
            runs = replicate(driving.executor, seeded, stage, draw=settings.seed)
            pairs.extend(zip(runs[::2], runs[1::2], strict=True))

    drive(1 if keeper.limit_s else pilot.seeds, "Driving both scenarios")
    with keeper.if_time_allows(SEEDS):
        drive(pilot.seeds, "Driving both scenarios")
        if precision and pilot.seeds > 1:
            before_s, after_s = Changes(pairs[:], matching).time_s.T
            needed = Estimate.of((after_s - before_s).tolist(), pilot).samples_for(precision * before_s.mean())
            drive(seeds_after_pilot(needed, pilot, settings, keeper, 2, precision), "Adding seeds")
    return pairs, pilot if precision and len(pairs) >= pilot.seeds else None


def _microscopic_difference_s(driving: Driving, changes: Changes) -> float | None:
    """Drive the first seed of mesoscopic runs in the microscopic model, and return the difference there."""
    with driving.executor.timekeeper.if_time_allows("the check in the microscopic model"):
        plans = (replace(run.plan, scenario=run.plan.scenario.with_settings(meso=False)) for run in changes.pairs[0])
        seeded, draw = [(plan, changes.pairs[0][0].seed) for plan in plans], driving.scenario.settings.seed
        before, after = replicate(driving.executor, seeded, "Checking in the microscopic model", draw=draw)
        return float(np.diff(Changes([(before, after)], changes.matching).time_s)[0, 0])
    return None


def _difference(driving: Driving, changes: Changes, statuses: Sequence[SideStatus]) -> dict[str, Any]:
    """Return the difference and its verdict, as summary.json has them."""
    before_s, after_s = changes.time_s.T
    time_s = Estimate.of((after_s - before_s).tolist(), changes.pilot)
    needs_check = driving.scenario.settings.meso and abs(time_s.mean) > time_s.margin()
    microscopic_s = _microscopic_difference_s(driving, changes) if needs_check else None
    verdict = verdict_on(
        time_s,
        before_s.mean(),
        changes.pairs,
        statuses,
        cuts_off=bool(changes.is_cut_off.any()),
        microscopic_s=microscopic_s,
        is_unchecked=bool(set(driving.executor.timekeeper.missing) - {SEEDS}),
    )
    figures = {"time_s": time_s.mean, "margin_s": time_s.margin(), "microscopic_s": microscopic_s}
    return figures | {"verdict": verdict, "seeds": len(changes.pairs)}


def judged(driving: Driving, sides: Sequence[Side], changes: Changes) -> tuple[dict[str, Any], Files]:
    """Certify both sides on the verdict's seeds, and give the verdict. Return it for summary.json, and their files."""
    summary, files, statuses = dict[str, Any](), dict[str, str | bytes](), list[SideStatus]()
    for number, (name, side) in enumerate(zip(SIDES, sides, strict=True)):
        runs = [pair[number] for pair in changes.pairs]
        warn_about(runs, whose=f" {name} the change")
        statuses.append(status := _status(driving, side, runs))
        time_s, found = Estimate.of(changes.time_s[:, number].tolist(), changes.pilot), status.certificate
        summary[name] = {"name": side.plan.scenario.name, "mean_time_s": time_s.mean, "margin_s": time_s.margin()}
        summary[name] |= {"in_equilibrium": found.holds, "baseline": found.summary()} if found else {}
        own = _side_files(driving, side, status, changes.pilot)
        files |= {f"{name}/{file}": content for file, content in own.items()}
    return summary | {"difference": _difference(driving, changes, statuses)}, files


def _status(driving: Driving, side: Side, runs: Sequence[Replication]) -> SideStatus:
    settings = runs[0].plan.scenario.settings
    if not settings.humans_adapt or HUMAN not in runs[0].members():
        return SideStatus(None, has_fleet=side.fleets is not None)
    earlier = side.best.certificate if side.best and side.best.plan.penetration == runs[0].plan.penetration else None
    found = Certifier(Driver(driving.executor, draw=settings.seed)).certify(runs, earlier.probing if earlier else ())
    return SideStatus(found, side.equilibrium is None or bool(side.equilibrium.settled), side.fleets is not None)


def _side_files(driving: Driving, side: Side, status: SideStatus, pilot: Pilot | None) -> Files:
    """Return a side's scenario with its routes. Where only selfish drivers were routed, add what `assign` writes."""
    if not (side.equilibrium and side.best and side.own and status.certificate) or side.plan.penetration:
        return assigned_files(side.plan)
    runs = {run.key for run in (*side.equilibrium.trials.driver.runs, *status.certificate.runs)}
    search = SearchRecord(
        side.own, side.equilibrium.candidates, side.best, status.has_settled, side.ending, {"sumo_runs": len(runs)}
    )
    scenario = side.plan.scenario.replace(source=None)
    tables = AssignmentTables(status.certificate, driving.warnings, scenario, search, pilot=pilot)
    with tempfile.TemporaryDirectory(prefix="simroute-") as scratch:
        written = Assignment(tables).write(scratch)
        return {path.name: path.read_bytes() for path in sorted(written.iterdir()) if not path.name.startswith(".")}
