"""A user's own routing code, and a plan whose CAVs it routes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

from simroute.errors import InputError
from simroute.model.classes import HUMAN
from simroute.model.plan import Plan

BY_PLANNER, BY_POLICY = "planner", "policy"
# The column that holds one of those, in the tables of a study that has a policy.
ROUTED_BY = "routed_by"


class PolicyError(InputError):
    """A routing policy could not be loaded, raised an error, or returned a route that its vehicle cannot drive."""


@dataclass(frozen=True, repr=False)
class PackedPolicy:
    """A policy as it was when the study began.

    Nobody can know what it reads while it runs. So its `digest` differs from study to study, and no run is reused.
    """

    name: str
    digest: str
    pickled: bytes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolicyPlan(Plan):
    """The humans follow the plan, and the `policy` has the last word on each CAV. So the plan predicts nothing."""

    policy: PackedPolicy

    def per_trip(self, totals: Mapping[str, float]) -> dict[str, float]:
        """No mean is known."""
        return dict.fromkeys(self.demands, math.nan)


def with_policy(plan: Plan, policy: PackedPolicy | None) -> Plan:
    """The plan with its CAVs left to the policy, if there are both."""
    if policy is None or all(vehicle_class.name == HUMAN for vehicle_class in plan.classes):
        return plan
    return PolicyPlan(policy=policy, **{field.name: getattr(plan, field.name) for field in fields(Plan)})


def policy_of(plan: Plan) -> PackedPolicy | None:
    """The policy that routes a plan's CAVs, if any does."""
    return plan.policy if isinstance(plan, PolicyPlan) else None
