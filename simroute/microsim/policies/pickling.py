"""A policy's pickle, which holds the user's own modules too, so that it runs on any machine."""

import dis
import functools
import importlib
import importlib.util
import io
import linecache
import marshal
import pickle
import pkgutil
import random
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simroute.code_digest import PACKAGE
from simroute.microsim.policies.asking import cached


@functools.cache
def _is_users_folder(folder: str | Path) -> bool:
    installed = [str(PACKAGE), sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    path = Path(folder).resolve()
    return "site-packages" not in path.parts and not any(path.is_relative_to(Path(p).resolve()) for p in installed)


def is_users(module: object) -> bool:
    """Return whether a module is the user's: Python source that is not Python's, a package's or simroute's."""
    names = vars(module) if isinstance(module, ModuleType) else {}
    if file := names.get("__file__"):
        return file.endswith(".py") and _is_users_folder(Path(file).parent)
    # A notebook has no file, nor has a folder without __init__.py.
    return names.get("__name__") == "__main__" or any(map(_is_users_folder, names.get("__path__", ())))


class _Pickler(cloudpickle.Pickler):
    """A pickler that notes the `sources` of the code that it copies, for tracebacks, and its functions' `imports`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.sources, self.imports = dict[str, list[str]](), set[str]()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):  # cloudpickle would drop the name of its file
            self.sources[obj.co_filename] = linecache.getlines(obj.co_filename)
            return marshal.loads, (marshal.dumps(obj),)
        for module in (random, np.random):  # after 'from random import choice', each run must still seed it
            if obj is getattr(module.random, "__self__", module):
                return pkgutil.resolve_name, (f"{module.__name__}:random.__self__",)
        is_cached = type(obj) is type(_is_users_folder)  # such a function would be looked up by its name
        if is_cached and (obj.__module__ not in sys.modules or is_users(sys.modules[obj.__module__])):
            return cached, (obj.__wrapped__, obj.cache_parameters())
        reduced = super().reducer_override(obj)
        if isinstance(obj, FunctionType) and reduced is not NotImplemented:
            self.imports.update(_imports(obj.__code__, obj.__globals__.get("__package__")))
        return reduced


def pickled_whole(policy: object) -> bytes:
    """Return two pickles: the search path and sources, then the policy and the modules that it imports as it runs."""
    imported_later: dict[str, ModuleType] = {}
    while True:
        with ExitStack() as stack:
            for name, module in list(sys.modules.items()):
                if is_users(module) and name == module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            pickler = _Pickler(pickled := io.BytesIO())
            pickler.dump((policy, imported_later))
        more = {name: own for name in pickler.imports - imported_later.keys() if (own := _users_module(name))}
        if not more:
            search_path = [str(Path(folder).absolute()) for folder in sys.path]
            return pickle.dumps((search_path, pickler.sources)) + pickled.getvalue()
        imported_later |= more


def _users_module(name: str) -> ModuleType | None:
    """Import the user's module of this name, if there is one. A library is left until the policy runs."""
    with suppress(ImportError, ValueError):  # it may be a name within a module
        top = importlib.util.find_spec(name.partition(".")[0])
        if top and (top.origin or ".py").endswith(".py") and is_users(importlib.util.module_from_spec(top)):
            return importlib.import_module(name)
    return None


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    """Yield the names of the modules that the code may import."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            yield from (name.partition(".")[0], name, *(f"{name}.{member}" for member in members.argval or ()))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant, package)
