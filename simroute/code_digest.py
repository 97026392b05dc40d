"""A hash of the code that a module depends on, for caches that must not outlive it."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^\s*from (simroute[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def code_digest(module: str, package: Path = PACKAGE) -> str:
    """Hash a module's source and that of every simroute module that it imports, directly or not."""
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources:
            sources[name], imported = _read(name, package)
            pending += imported
    return hashlib.sha256(b"\0".join(sources[name] for name in sorted(sources))).hexdigest()


@cache
def package_digest() -> str:
    """Hash all of simroute's source."""
    sources = sorted((path.relative_to(PACKAGE).as_posix(), path) for path in PACKAGE.rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes().replace(b"\r\n", b"\n") for _, path in sources)).hexdigest()


@cache
def _read(module: str, package: Path) -> tuple[bytes, list[str]]:
    path = package.joinpath(*module.split(".")[1:])
    source = b"" if path.is_dir() else path.with_suffix(".py").read_bytes()
    imported = []
    for home, names in _IMPORT.findall(source):
        if package.joinpath(*home.decode().split(".")[1:]).is_dir():
            imported += [
                f"{home.decode()}.{name.split()[0]}" for name in names.decode().strip("()\r").split(",") if name.strip()
            ]
        else:
            imported.append(home.decode())
    return source, imported
