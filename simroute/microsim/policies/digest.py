"""A hash of a policy's code and state.

A pickle's bytes would not do. They differ from one process to the next, and only name the functions of a module.
"""

import dis
import functools
import hashlib
import importlib
import importlib.util
import linecache
import pkgutil
import random
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simroute.code_digest import PACKAGE, package_digest
from simroute.microsim.policies.asking import cached

_PLAIN = (type(None), bool, int, float, complex, str, type(...))
# Python's own records in a class or a module: places, caches, and what follows from the rest.
_BOOKKEEPING = frozenset(
    {"__builtins__", "__cached__", "__dict__", "__file__", "__firstlineno__", "__loader__", "__path__", "__spec__"}
    | {"__slotnames__", "__warningregistry__", "__weakref__", "_abc_impl"}
)


@functools.cache
def is_users_file(file: str | None) -> bool:
    """Whether this is Python source that belongs neither to Python, nor to an installed package, nor to simroute."""
    if not file or not file.endswith(".py"):
        return False
    installed = [str(PACKAGE), sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    path = Path(file).resolve()
    return "site-packages" not in path.parts and not any(path.is_relative_to(Path(p).resolve()) for p in installed)


def is_users(module: ModuleType) -> bool:
    """Whether the user wrote this module. A notebook's has no file, nor has a folder without ``__init__.py``."""
    names = vars(module)
    files = [names["__file__"]] if names.get("__file__") else [f"{path}/.py" for path in names.get("__path__", ())]
    return module.__name__ == "__main__" or any(map(is_users_file, files))


def own_reduction(item: Any) -> tuple[Any, ...] | None:
    """How to copy the two things that cloudpickle would copy wrongly."""
    for module in (random, np.random):
        if item is getattr(module.random, "__self__", module):  # after 'from random import choice', each run seeds it
            return pkgutil.resolve_name, (f"{module.__name__}:random.__self__",)
    if type(item) is type(is_users_file):  # a function under functools.cache would be looked up by its name
        home = sys.modules.get(item.__module__)
        if home is None or is_users(home):
            return cached, (item.__wrapped__, item.cache_parameters())
    return None


class Digest:
    """Follows all that a policy refers to. The user's code counts by what it does, and a library by its version.

    Attributes
    ----------
    modules
        The user's modules that it met, by name.
    imported_later
        Those of them that are imported inside a function.
    sources
        The lines of each file or cell that the user's code stands in.
    """

    def __init__(self, policy: object) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.imported_later: dict[str, ModuleType] = {}
        self.sources: dict[str, list[str]] = {}
        # Each is kept with its number, so that no other object takes its id.
        self._seen: dict[int, tuple[int, object]] = {}
        self.text = self._hash(policy)

    def _hash(self, root: object) -> str:
        digest, pending = hashlib.sha256(), [root]
        while pending:
            item = pending.pop()
            if type(item) in _PLAIN:
                digest.update(f"{item!a};".encode())
            elif type(item) is bytes:
                digest.update(b"bytes" + hashlib.sha256(item).digest())
            elif id(item) in self._seen:
                digest.update(f"again {self._seen[id(item)][0]};".encode())
            else:
                if type(item) not in (tuple, frozenset):  # whether equal ones are one object is up to Python
                    self._seen[id(item)] = len(self._seen), item
                parts = self._parts(item)
                digest.update(f"{type(item).__name__} of {len(parts)};".encode())
                pending += reversed(parts)
        return digest.hexdigest()

    def _parts(self, item: Any) -> list[Any]:
        if type(item) in (tuple, list):
            return list(item)
        if type(item) is dict:
            return [part for entry in item.items() for part in entry]
        if type(item) in (set, frozenset):
            return sorted(item, key=repr)  # their own order differs between processes
        if isinstance(item, CodeType):
            self.sources.setdefault(item.co_filename, linecache.getlines(item.co_filename))
            arguments = item.co_argcount, item.co_kwonlyargcount, item.co_varnames, item.co_freevars, item.co_flags
            return [item.co_code, item.co_consts, item.co_names, item.co_exceptiontable, arguments]
        if isinstance(item, ModuleType):
            return _named(vars(item)) if self._note(item) else [item.__name__, _version(item.__name__)]
        if isinstance(item, FunctionType | type):
            return self._definition(item)
        reducer = cloudpickle.Pickler.dispatch_table.get(type(item))
        reduced = own_reduction(item) or (reducer(item) if reducer else item.__reduce_ex__(4))
        if isinstance(reduced, str):  # it is pickled by its name
            return [reduced, sys.modules.get(getattr(item, "__module__", None) or "")]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _definition(self, item: FunctionType | type) -> list[Any]:
        home = sys.modules.get(item.__module__)
        if home is not None and not self._note(home) and _is_found(item, home):
            return [item.__qualname__, home]
        if isinstance(item, type):
            return [item.__qualname__, type(item), item.__bases__, *_named(vars(item))]
        used, imported = [], []
        for name, is_import in _names(item.__code__, item.__globals__.get("__package__")):
            if is_import:
                imported.append(self._imported(name))
            elif name in item.__globals__:
                used.append((name, item.__globals__[name]))
        state = item.__defaults__, item.__kwdefaults__, item.__closure__, item.__annotations__, vars(item)
        return [item.__code__, *state, used, imported]

    def _note(self, module: ModuleType) -> bool:
        if is_own := is_users(module):
            self.modules[module.__name__] = module
        return is_own

    def _imported(self, name: str) -> ModuleType | None:
        """The user's module of this name, if there is one. A library is left until the policy runs."""
        try:
            top = importlib.util.find_spec(name.partition(".")[0])
            folders = [f"{path}/.py" for path in (top and top.submodule_search_locations) or ()]
            if top is None or not any(map(is_users_file, [top.origin, *folders])):
                return None
            module = self.imported_later[name] = importlib.import_module(name)
        except (ImportError, ValueError):  # it may be a name within a module
            return None
        return module


def _named(names: Any) -> list[Any]:
    return [(name, names[name]) for name in sorted(names) if name not in _BOOKKEEPING]


def _is_found(item: FunctionType | type, home: ModuleType) -> bool:
    """Whether its name leads to it. Python's own types may stand under another, and are never made anew."""
    found: object = home
    for name in item.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is item or (isinstance(item, type) and home.__name__ == "builtins")


def _version(module: str) -> str:
    package = module.partition(".")[0]
    if package == "simroute":
        return package_digest()
    if package in sys.stdlib_module_names:
        return sys.version
    file = getattr(sys.modules.get(module), "__file__", None)
    source = Path(file).read_bytes() if file and file.endswith(".py") and Path(file).is_file() else b""
    return f"{getattr(sys.modules.get(package), '__version__', '')} {hashlib.sha256(source).hexdigest()}"


def _names(code: CodeType, package: str | None) -> Iterator[tuple[str, bool]]:
    """The global names that the code uses, and the modules that it may import, each with whether it is an import."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for number, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL"):
            yield step.argval, False
        elif step.opname == "IMPORT_NAME":
            level, members = steps[number - 2].argval, steps[number - 1].argval
            if package or not level:
                name = importlib.util.resolve_name("." * level + step.argval, package)
                yield from ((module, True) for module in (name.partition(".")[0], name))
                yield from ((f"{name}.{member}", True) for member in members or ())
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant, package)
