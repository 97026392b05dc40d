"""The output folder. It holds one command's results, and its summary.json describes them or says `unfinished`."""

import contextlib
import hashlib
import json
import math
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from simroute.errors import InputError, SimrouteError
from simroute.version import FORMAT_VERSION

SUMMARY, MANIFEST, LOCK, RUN_MARK = "summary.json", ".simroute.json", ".simroute.lock", ".simroute-run"

Files = Mapping[str, str | bytes]


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that it is either unchanged or complete, whatever stops the writing."""
    unfinished = path.with_name(f".{path.name}.partial")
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
    """Return a value as strict JSON, with null for a number that is not finite."""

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
    """A command's output folder. Its manifest has each written file's hash, to tell what the user added or edited."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if blocker := next((p for p in (self.path, *self.path.parents) if p.exists() and not p.is_dir()), None):
            raise InputError(f"{blocker}: this is a file, so it cannot hold the results. Choose another --out")

    def _record(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / name).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _is_ours(self, name: str) -> bool:
        file = self.path / name
        return file.is_file() and _digest(file.read_bytes()) in self._record(MANIFEST).get(name, ())

    def _check(self, names: Iterable[str]) -> None:
        for name in names:
            if os.path.lexists(self.path / name) and not self._is_ours(name):
                raise InputError(
                    f"{self.path / name}: simroute did not write this file, or it was changed since, and will not "
                    "overwrite it. Move it away or choose another --out"
                )

    def _make(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SimrouteError(f"{folder}: cannot be created ({error.strerror})") from None

    def objection(self, command: str, inputs: Collection[Path]) -> str | None:
        """Return why a command that has read these files may not put its results here, or None if it may."""
        for name in self._record(MANIFEST):
            if (self.path / name).resolve() in inputs:
                return f"{self.path / name}: {command} reads this file, so its results cannot replace those here"
        summary = self._record(SUMMARY)
        if summary.get("files") and summary.get("command") != command:
            return f"{self.path}: it holds the results of {summary.get('command')}, which {command} would replace"
        return None

    @contextlib.contextmanager
    def locked(self) -> Iterator["RunFolder"]:
        """Keep other processes and threads out. The lock ends with its process, however that ends."""
        self._make(self.path)
        try:
            held = FileLock(self.path.resolve() / LOCK, blocking=False, is_singleton=True).acquire()
        except Timeout:
            raise InputError(
                f"{self.path}: the folder is in use by another command. Wait for it, or choose another --out"
            ) from None
        with held:
            yield self

    @contextlib.contextmanager
    def claimed(self, command: str, inputs: Collection[Path], names: Iterable[str] = ()) -> Iterator["RunFolder"]:
        """Hold the folder for a command, or refuse before its long work. It means to write the files `names`."""
        made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        with self.locked():
            if objection := self.objection(command, inputs):
                raise InputError(f"{objection}. Choose another --out")
            self._check(names)
            if not self._record(SUMMARY).get("files"):
                self._mark_unfinished(command, ())
            try:
                yield self
            except InputError:  # a command that is refused before its first run leaves no folder
                if made and {file.name for file in self.path.iterdir()} <= {SUMMARY, MANIFEST, LOCK}:
                    with contextlib.suppress(OSError):
                        shutil.rmtree(self.path)
                        for folder in made[1:]:
                            folder.rmdir()
                raise

    def _mark_unfinished(self, command: str, names: Iterable[str]) -> None:
        summary = {"format_version": FORMAT_VERSION, "command": command, "unfinished": True, "files": list(names)}
        self.write({SUMMARY: json_text(summary)})

    def write_unfinished(self, files: Files) -> None:
        """Write some of the results of the command that has claimed the folder. Its earlier summary ends here."""
        self._check(files)
        summary = self._record(SUMMARY)
        self._mark_unfinished(summary["command"], dict.fromkeys([*summary["files"], *files]))
        self.write(files)

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Remove the earlier results that this summary does not list, and then write it."""
        for name in self._record(SUMMARY)["files"]:
            if name not in summary["files"] and self._is_ours(name):
                (self.path / name).unlink()
        self.write({SUMMARY: json_text(summary)})

    def write(self, files: Files) -> None:
        """Write files by their names in the folder, but never over one that is not simroute's."""
        self._check(files)
        contents = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
        # The manifest comes first and keeps earlier hashes, so an interrupted write leaves no file unaccounted for.
        manifest = self._record(MANIFEST)
        for name, content in contents.items():
            manifest[name] = list(dict.fromkeys([_digest(content), *manifest.get(name, ())]))[:8]
        write_atomically(self.path / MANIFEST, json.dumps(manifest).encode())
        for name, content in contents.items():
            self._make((self.path / name).parent)
            write_atomically(self.path / name, content)

    def run_path(self, key: str) -> Path:
        """Return the folder in which one SUMO run is kept."""
        return self.path / "runs" / key

    def begin_run(self, key: str) -> Path:
        """Return an empty folder for a SUMO run, in place of an unfinished one."""
        folder = self.run_path(key)
        if (folder / RUN_MARK).exists():
            shutil.rmtree(folder)
        elif folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: simroute did not write this folder. Move it away or choose another --out")
        self._make(folder)
        (folder / RUN_MARK).touch()
        return folder
