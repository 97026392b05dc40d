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
    """The error for a routing policy that cannot be loaded, raises an error, or returns a route that cannot be driven.

    It is an `InputError`.

    Examples
    --------
    ```python
    try:
        simroute.simulate("city", policy="my_policy.py:AvoidQueues")
    except simroute.PolicyError as error:
        print(error)
    ```
    """


@dataclass(frozen=True, repr=False)
class PackedPolicy:
    """A pickled copy of a user's policy, as it was when the study began.

    A policy may read anything while it runs. So its `digest` differs from study to study, and no run is reused.
    """

    name: str
    digest: str
    pickled: bytes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolicyPlan(Plan):
    """A plan that only the humans are sure to follow: the `policy` routes each CAV. So it predicts nothing."""

    policy: PackedPolicy

    def per_trip(self, totals: Mapping[str, float]) -> dict[str, float]:
        """Return NaN for every class, since the policy's routes are not known in advance."""
        return dict.fromkeys(self.demands, math.nan)


def with_policy(plan: Plan, policy: PackedPolicy | None) -> Plan:
    """Return the plan with its CAVs left to the policy. Without a policy or without CAVs it is unchanged."""
    if policy is None or all(vehicle_class.name == HUMAN for vehicle_class in plan.classes):
        return plan
    return PolicyPlan(policy=policy, **{field.name: getattr(plan, field.name) for field in fields(Plan)})


def policy_of(plan: Plan) -> PackedPolicy | None:
    """Return the policy that routes a plan's CAVs, or None."""
    return plan.policy if isinstance(plan, PolicyPlan) else None
