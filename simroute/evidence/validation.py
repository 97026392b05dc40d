"""The runs that test a study's plans, and what they show of its baseline, its simulator and its predictions."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from simroute.evidence.certificate import Certificate
from simroute.evidence.changes import QUICKER, SLOWER
from simroute.evidence.doubts import Baseline, doubt, unended_points
from simroute.evidence.effects import (
    ANOTHER_EQUILIBRIUM,
    CONTRADICTED,
    DOUBTS,
    LOSES,
    SAVES,
    UNCHECKED,
    UNENDED,
    UNITS,
    UNSETTLED,
    by_rate,
    effect_rows,
    paired,
    saving_estimates,
    savings,
    verdicts,
)
from simroute.evidence.sources import saving_sources
from simroute.evidence.statistics import Estimate, Pilot
from simroute.model.classes import ALL
from simroute.model.observed.replication import Replication
from simroute.model.policy import PackedPolicy, policy_of

# The mesoscopic model's saving stands if the microscopic model finds at least this share of it.
AGREEING_SHARE = 0.5
# A policy's lead over the planner is no confirmed saving, which takes a certificate, and so has other words.
_QUICKER = {SAVES: QUICKER, LOSES: SLOWER}


@dataclass(frozen=True, eq=False)
class Validation:
    """Plans driven on seeds that no fit has seen.

    Attributes
    ----------
    pilot
        The seeds whose spread decided how many more were run, if any did.
    families
        How many families of tests share the error rate: 3 with a policy beside the planner, and else 1.
    selfish, humans
        The runs with no CAVs as a baseline, and the humans' certificate at each other rate that has any.
    equilibrium_rates
        The rates whose routes are quicker than the baseline's, and would be certified with every driver selfish.
    other_routings
        The trips with no CAVs, on the same seeds, on their ``given`` routes and with SUMO's ``rerouting`` device.
        Where calibration found a ``second equilibrium``, that too, on the seeds of its certificate.
    microscopic
        Where the runs are mesoscopic: the plans at 0 % and at one other rate, in the microscopic model.
    uncoordinated
        Where CAVs differ from the humans' cars: each rate on the same seeds, with each CAV routed selfishly.
    selfish_cavs
        Where the humans do not adapt: each rate with selfishly routed CAVs, for which no equilibrium is claimed.
    beside
        Where a policy is weighed against the planner: its runs on the same seeds, with the same runs at 0 %.
    is_unchecked
        Whether a time limit left out a check that could have overturned a saving.
    """

    runs: Sequence[Replication] = ()
    pilot: Pilot | None = None
    families: int = 1
    selfish: Baseline | None = None
    humans: Mapping[float, Certificate] = field(default_factory=dict)
    equilibrium_rates: Collection[float] = ()
    other_routings: Mapping[str, Certificate] = field(default_factory=dict)
    microscopic: Sequence[Replication] = ()
    uncoordinated: Mapping[float, Baseline] = field(default_factory=dict)
    beside: "Validation | None" = None
    selfish_cavs: Mapping[float, Sequence[Replication]] = field(default_factory=dict)
    is_unchecked: bool = False

    @property
    def policy(self) -> PackedPolicy | None:
        """The user's policy, if one routed the CAVs of these runs or of those beside them."""
        return next(filter(None, (policy_of(run.plan) for run in (self.beside or self).runs)), None)

    @property
    def reported_runs(self) -> list[Replication]:
        """The runs of the planner and of any policy beside it, by rate."""
        policy_runs = [run for run in self.beside.runs if policy_of(run.plan)] if self.beside else []
        return sorted([*self.runs, *policy_runs], key=lambda run: run.plan.penetration)

    @cached_property
    def _by_rate(self) -> dict[float, list[Replication]]:
        return by_rate(self.runs)

    def _unless_unchecked(self, verdict: str, baseline: Baseline | None = None) -> str:
        """Return `UNCHECKED` for a verdict that lacks a check for want of time, such as the baseline's switching."""
        is_untried = verdict == UNSETTLED and baseline is not None and baseline.settled is None
        needs_checks = verdict in (SAVES, LOSES, QUICKER, SLOWER) or is_untried
        return UNCHECKED if self.is_unchecked and needs_checks else verdict

    @cached_property
    def baseline(self) -> dict[str, Any] | None:
        """The baseline's summary: whether the runs with no CAVs are an equilibrium, and have settled."""
        return self.selfish.summary() if self.selfish else None

    @cached_property
    def microscopic_check(self) -> dict[str, Any] | None:
        """The saving of time in both of SUMO's models, on one seed."""
        if not self.microscopic:
            return None
        before, after = self.microscopic
        rate = after.plan.penetration
        coarse = next(pair for pair in paired(self._by_rate[0], self._by_rate[rate]) if pair[0].seed == before.seed)
        (meso,), (micro,) = (savings([pair], ALL, "time") for pair in (coarse, (before, after)))
        return {
            "penetration": rate,
            "meso_time_s": coarse[0].simulated_time_s,
            "micro_time_s": before.simulated_time_s,
            "meso_saving_percent": meso,
            "micro_saving_percent": micro,
            "agrees": bool(micro * meso >= AGREEING_SHARE * meso**2 and meso * micro >= AGREEING_SHARE * micro**2),
        }

    @cached_property
    def effects(self) -> list[dict[str, Any]]:
        """The rows of effects.csv."""
        rows = effect_rows(self.runs, self.pilot, self.families, self._parts.values())
        check = self.microscopic_check
        contradicted = check and check["micro_saving_percent"] < AGREEING_SHARE * check["meso_saving_percent"]
        for row in rows:
            rate = row["penetration"]
            pairs, humans = paired(self._by_rate.get(0, []), self._by_rate[rate]), self.humans.get(rate)
            for quantity in UNITS:
                verdict, saving, margin = (
                    row[f"{quantity}_{name}"] for name in ("verdict", "saving_percent", "joint_margin_percent")
                )
                if self.selfish is not None:
                    verdict = doubt(verdict, saving, margin, (row["class"], quantity), pairs, self.selfish, humans)
                verdict = ANOTHER_EQUILIBRIUM if rate in self.equilibrium_rates and verdict == SAVES else verdict
                verdict = CONTRADICTED if contradicted and verdict == SAVES else verdict
                row[f"{quantity}_verdict"] = self._unless_unchecked(verdict, self.selfish)
            certificate = humans or (self.selfish.certificate if self.selfish and rate == 0 else None)
            regrets = certificate.summary() if certificate else {}
            row["simulator"] = "mesoscopic" if self.runs[0].plan.scenario.settings.meso else "microscopic"
            row |= {name: regrets.get(name, math.nan) for name in ("regret", "regret_at_most")}
            row["unended_points"] = unended_points(pairs, row["class"]) if rate and pairs else math.nan
            row |= self._as_selfish(rate, row["class"]) if self.selfish_cavs else {}
        return rows

    def _as_selfish(self, rate: float, class_name: str) -> dict[str, float]:
        """Return the class's saving of time, with its own 95 % margin, if the CAVs are not routed together."""
        pairs = paired(self._by_rate[0], self.selfish_cavs.get(rate, []))
        saving = Estimate.of(savings(pairs, class_name, "time"), self.pilot)
        return {"selfish_time_saving_percent": saving.mean, "selfish_time_margin_percent": saving.margin()}

    @cached_property
    def baselines(self) -> list[dict[str, Any]]:
        """The rows of baselines.csv."""
        baseline = {self.runs[0].plan.scenario.settings.humans: self.selfish.certificate} if self.selfish else {}
        rows = []
        for routing, certificate in {**self.other_routings, **baseline}.items():
            time_s = Estimate.of(
                [run.simulated_time_s for run in certificate.runs], self.pilot if routing in baseline else None
            )
            regrets = {name: certificate.summary()[name] for name in ("regret", "regret_at_most")}
            rows.append({"routing": routing, "mean_time_s": time_s.mean, "time_margin_s": time_s.margin(), **regrets})
        return rows

    @cached_property
    def _parts(self) -> dict[tuple[float, str], Estimate]:
        """Each rate's saving of time by the CAVs' driving and by their coordination, in percent of the baseline."""
        parts = {}
        for rate, between in self.uncoordinated.items():
            arms = between.certificate.runs, self._by_rate[rate]
            # A certificate may have added seeds to either.
            before = [run for run in self._by_rate[0] if all(paired([run], runs) for runs in arms)]
            driving, both = (savings(paired(before, runs), ALL, "time") for runs in arms)
            parts[rate, "driving"] = Estimate.of(driving, self.pilot)
            parts[rate, "coordination"] = Estimate.of(np.subtract(both, driving).tolist(), self.pilot)
        return parts

    @cached_property
    def coordination(self) -> list[dict[str, Any]]:
        """The rows of coordination.csv: each rate's saving in two parts, tested together with the effects."""
        if not self.uncoordinated:
            return []
        assert self.selfish is not None
        judged, rows = verdicts(self._parts, self.families, saving_estimates(self.runs, self.pilot).values()), []
        for rate, between in self.uncoordinated.items():
            certificate = between.certificate
            row = {"penetration": rate, "selfish_regret": certificate.summary()["regret"]}
            for part, pairs, baseline, humans in (
                ("driving", paired(self._by_rate[0], certificate.runs), self.selfish, certificate),
                ("coordination", paired(certificate.runs, self._by_rate[rate]), between, self.humans.get(rate)),
            ):
                saving, (verdict, _, margin) = self._parts[rate, part].mean, judged[rate, part]
                verdict = doubt(verdict, saving, margin, (ALL, "time"), pairs, baseline, humans)
                row |= {f"{part}_saving_percent": saving, f"{part}_margin_percent": margin}
                row[f"{part}_verdict"] = self._unless_unchecked(verdict, baseline)
            rows.append(row | {"selfish_regret_at_most": certificate.regret_at_most})
        return rows

    @cached_property
    def prediction(self) -> dict[str, float]:
        """The largest errors over the rates: of the mean time, of the saving, and of guessing that nothing is saved."""
        if self.policy and not self.beside:
            return {}
        rows = [row for row in self.effects if row["class"] == ALL]
        predicted, simulated, saved = (
            np.array([row[name] for row in rows])
            for name in ("predicted_time_s", "simulated_time_s", "time_saving_percent")
        )
        errors = {"time_error_percent": float(100 * np.abs(predicted / simulated - 1).max())}
        if self.baseline and len(rows) > 1:
            errors["saving_error_points"] = float(np.abs(100 * (1 - predicted / predicted[0]) - saved)[1:].max())
            errors["no_change_error_points"] = float(np.abs(saved[1:]).max())
        return errors

    @cached_property
    def against_planner(self) -> list[dict[str, Any]]:
        """At each rate, the percent of everyone's time that the policy saves against the planner."""
        groups = by_rate([run for run in self.reported_runs if policy_of(run.plan)]) if self.beside else {}
        pairs = {rate: paired(self._by_rate[rate], runs) for rate, runs in groups.items()}
        saved = {rate: Estimate.of(savings(rate_pairs, ALL, "time"), self.pilot) for rate, rate_pairs in pairs.items()}
        rows = []
        for rate, (verdict, _, margin) in verdicts(saved, self.families).items():
            quicker_last = pairs[rate] if saved[rate].mean > 0 else [(second, first) for first, second in pairs[rate]]
            is_hidden = unended_points(quicker_last, ALL) > abs(saved[rate].mean) - margin
            outcome = UNENDED if is_hidden and verdict in _QUICKER else _QUICKER.get(verdict, verdict)
            figures = {"time_saving_percent": saved[rate].mean, "time_margin_percent": margin}
            rows.append({"penetration": rate, **figures, "outcome": self._unless_unchecked(outcome)})
        return rows

    @cached_property
    def sources(self) -> dict[str, Any]:
        """Where the largest saving of time that chance cannot explain comes from, if there is one."""
        rows = [row for row in self.effects if row["class"] == ALL and row["time_verdict"] in (SAVES, *DOUBTS)]
        if not (rows := [row for row in rows if row["time_saving_percent"] > 0]):
            return {}
        rate = max(rows, key=lambda row: row["time_saving_percent"])["penetration"]
        return saving_sources(paired(self._by_rate[0], self._by_rate[rate]))

    def _policy_summary(self) -> dict[str, Any]:
        if self.policy is None:
            return {}
        parts: dict[str, object] = {"name": self.policy.name, "digest": self.policy.digest}
        if self.beside is not None:
            parts |= {"against_planner": self.against_planner, "coordination": self.beside.coordination}
            parts |= {"microscopic_check": self.beside.microscopic_check}
        return {name: part for name, part in parts.items() if part}

    def summary(self) -> dict[str, Any]:
        """Return the validation's part of summary.json."""
        if not self.runs:
            return {}
        parts: dict[str, object] = {"baseline": self.baseline, "baselines": self.other_routings and self.baselines}
        parts |= {"microscopic_check": self.microscopic_check, "prediction": self.prediction}
        parts |= {"coordination": self.coordination, "policy": self._policy_summary(), "sources": self.sources}
        collisions = sum(run.measured.collisions for run in self.reported_runs)
        return {"collisions": collisions} | {name: part for name, part in parts.items() if part}
