"""The output folder: written atomically, and never over a file that simroute did not write."""

import contextlib
import hashlib
import json
import math
import os
import shutil
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from simroute.errors import InputError, SimrouteError

MANIFEST = ".simroute.json"
RUN_MARK = ".simroute-run"


def write_atomically(path: Path, content: bytes) -> None:
    """The file is either its old self or whole, whatever stops the writing."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise SimrouteError(f"{path}: cannot be written ({error.strerror})") from None
    finally:
        with contextlib.suppress(OSError):
            unfinished.unlink()


def json_text(value: Any, *, indent: int | None = 2) -> str:
    """Strict JSON, with null for a number that is not known."""

    def plain(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {key: plain(member) for key, member in item.items()}
        if isinstance(item, list | tuple):
            return [plain(member) for member in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    separators = None if indent else (",", ":")
    dumps = partial(json.dumps, indent=indent, separators=separators, ensure_ascii=False, allow_nan=False)
    try:
        return dumps(value) + "\n"
    except (ValueError, TypeError):  # rare in large documents, which are slow to go through
        return dumps(plain(value)) + "\n"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


class RunFolder:
    """A manifest holds the hash of every file written, so a file that the user added or edited is recognised."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if blocker := next((p for p in (self.path, *self.path.parents) if p.exists() and not p.is_dir()), None):
            raise InputError(f"{blocker}: this is a file, so it cannot hold the results. Choose another --out")

    def _manifest(self) -> dict[str, list[str]]:
        try:
            return dict(json.loads((self.path / MANIFEST).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def check(self, names: Iterable[str]) -> None:
        """Refuse if writing any of these would destroy someone else's file. Call it before long work."""
        manifest = self._manifest()
        for name in names:
            file = self.path / name
            if os.path.lexists(file) and not (file.is_file() and _digest(file.read_bytes()) in manifest.get(name, ())):
                raise InputError(
                    f"{file}: simroute did not write this file, or it was changed since, and will not overwrite it. "
                    "Move it away or choose another --out"
                )

    def _make(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SimrouteError(f"{folder}: cannot be created ({error.strerror})") from None

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Write files by their names in the folder, in this order."""
        self.check(files)
        contents = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
        self._make(self.path)
        # The manifest comes first and keeps earlier hashes, so an interrupted write leaves no file unaccounted for.
        manifest = self._manifest()
        for name, content in contents.items():
            manifest[name] = list(dict.fromkeys([_digest(content), *manifest.get(name, ())]))[:8]
        write_atomically(self.path / MANIFEST, json.dumps(manifest).encode())
        for name, content in contents.items():
            self._make((self.path / name).parent)
            write_atomically(self.path / name, content)

    def run_path(self, key: str) -> Path:
        """Where one SUMO run is kept."""
        return self.path / "runs" / key

    def begin_run(self, key: str) -> Path:
        """An empty folder for a SUMO run, in place of an unfinished one."""
        folder = self.run_path(key)
        if (folder / RUN_MARK).exists():
            shutil.rmtree(folder)
        elif folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: simroute did not write this folder. Move it away or choose another --out")
        self._make(folder)
        (folder / RUN_MARK).touch()
        return folder
