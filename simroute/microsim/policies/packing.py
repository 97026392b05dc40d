"""Packing whatever a user gives as a policy into bytes that any worker can run."""

import contextlib
import inspect
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from simroute.errors import suggest
from simroute.microsim.policies.asking import own_traceback
from simroute.microsim.policies.pickling import is_users, pickled_whole
from simroute.microsim.policies.traffic import Policy, Route
from simroute.model.policy import PackedPolicy, PolicyError

PolicyLike = Policy | type[Policy] | Route | str
_FILE_MODULE = "simroute_policy"


def pack(policy: PolicyLike | None) -> PackedPolicy | None:
    """Pack a policy: an object with a method ``route``, its class, a function, or the ``FILE.py:NAME`` of one."""
    if policy is None:
        return None
    if not isinstance(policy, str | Path):
        return _packed(policy, getattr(policy, "__name__", type(policy).__name__))
    file, _, name = str(policy).rpartition(":")
    if not file or not name.isidentifier():
        raise PolicyError(f"policy: give a file and a name in it, such as my_policy.py:AvoidQueues, not '{policy}'")
    with _executed(Path(file).expanduser()) as names:
        if name not in names:
            defined_here = [key for key, value in names.items() if getattr(value, "__module__", None) == _FILE_MODULE]
            raise PolicyError(
                f"{file}: it defines no '{name}'. {suggest(name, defined_here) if defined_here else ''}".rstrip()
            )
        return _packed(names[name], name)


@contextlib.contextmanager
def _executed(file: Path) -> Iterator[dict[str, Any]]:
    """Run a file and yield its names. Its own imports are forgotten afterwards, so that an edit to one counts."""
    try:
        source = file.read_bytes()
    except OSError as error:
        raise PolicyError(f"{file}: the policy cannot be read ({error.strerror})") from None
    module, folder, before = ModuleType(_FILE_MODULE), file.resolve().parent, set(sys.modules)
    module.__file__ = str(folder / file.resolve().name)
    sys.modules[_FILE_MODULE] = module
    sys.path.insert(0, str(folder))
    try:
        try:
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise PolicyError(f"{file}: the policy's file raised an error.\n{own_traceback(error)}") from None
        del sys.modules[_FILE_MODULE]  # what no module holds is pickled whole
        yield vars(module)
    finally:
        imported = sys.modules.keys() - before
        for name in [name for name in imported if name == _FILE_MODULE or is_users(sys.modules[name])]:
            del sys.modules[name]
        sys.path.remove(str(folder))


def _packed(policy: Any, name: str) -> PackedPolicy:
    route = _route_of(policy, name)
    try:
        pickled = pickled_whole(route)
    except Exception as error:
        raise PolicyError(
            f"policy {name}: it cannot be copied for each SUMO run ({type(error).__name__}: {error}). "
            "Open files and connections inside route(), and keep none in the policy or in its modules"
        ) from None
    return PackedPolicy(name, secrets.token_hex(), pickled)


def _route_of(policy: Any, name: str) -> Route:
    """Return a policy's routing function. A class is instantiated now, so that what it reads travels with it."""
    if isinstance(policy, type):
        try:
            policy = policy()
        except Exception as error:
            raise PolicyError(f"policy {name}: {name}() raised an error.\n{own_traceback(error)}") from None
    route: Route = getattr(policy, "route", policy)
    try:
        with contextlib.suppress(ValueError):  # compiled code may not tell its arguments
            inspect.signature(route).bind("trip", "traffic")
    except TypeError:
        raise PolicyError(
            f"policy {name}: it must be a function of (trip, traffic), or have a method route(self, trip, traffic)"
        ) from None
    return route
