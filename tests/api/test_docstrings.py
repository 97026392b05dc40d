"""What `help()` shows of the commands, their results and the learning environment."""

import inspect

import pytest

import simroute
from simroute.rl import parallel_env
from simroute.rl.environment import RoutingEnv

PUBLIC = [getattr(simroute, name) for name in simroute.__all__]
PUBLIC = [member for member in PUBLIC if getattr(member, "__module__", "").startswith("simroute.api.")]


def functions_of(member):
    found = [member] if inspect.isfunction(member) else dict(inspect.getmembers(member, inspect.isfunction)).values()
    return [each for each in found if each.__module__.startswith("simroute.") and not each.__name__.startswith("_")]


@pytest.mark.parametrize("member", [*PUBLIC, parallel_env, RoutingEnv], ids=lambda member: member.__name__)
def test_all_that_a_user_can_call_has_parameters_returns_and_an_example(member):
    assert "Examples\n---" in inspect.getdoc(member)
    for function in functions_of(member):
        text, parameters = inspect.getdoc(function), inspect.signature(function).parameters.values()
        assert "Returns\n---" in text and "Examples\n---" in text, function
        described = {name for line in text.splitlines() for name in line.split(", ")}
        assert {p.name for p in parameters if p.kind is not p.VAR_KEYWORD} - {"self"} <= described, function
