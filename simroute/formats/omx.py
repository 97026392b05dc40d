"""Open Matrix files, which are HDF5.

The HDF5 library can hang or crash on a damaged file, so it runs in a process of its own: this module as a program.
"""

import importlib.util
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import Cells
from simroute.formats.numbers import plain_id
from simroute.model.basics.arrays import Flags, Floats
from simroute.model.basics.limits import check_limit
from simroute.notes import warn

PATIENCE_S = 15.0
SLOWEST_BYTES_PER_S = 1e6
_REFUSED = 2
# A lookup's dim attribute, as the specification and as the R library write it.
_AXES = {"0": 0, "row": 0, "1": 1, "col": 1}


def read_omx(path: Path, matrix: str | None, lookup: str | None) -> Cells:
    """Read one matrix, origins by destinations. Where the file has several, it must be named."""
    if importlib.util.find_spec("h5py") is None:
        raise InputError(f"{path}: reading OMX needs h5py. Run: pip install h5py")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    command = [sys.executable, "-P", "-m", __name__, json.dumps([str(path), matrix, lookup])]
    try:
        timeout = PATIENCE_S + path.stat().st_size / SLOWEST_BYTES_PER_S
        done = subprocess.run(command, capture_output=True, timeout=timeout, check=False)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: not a readable OMX file (reading it never ends)") from None
    if done.returncode == _REFUSED:
        raise InputError(done.stdout.decode())
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rsplit("\n", 1)[-1] or "it crashes the HDF5 library"
        raise InputError(f"{path}: not a readable OMX file ({cause})")
    flows, missing, origins, destinations = pickle.loads(done.stdout)
    if missing:
        warn(f"{path}: {missing:,} cells hold the matrix's marker of a missing value (NA), and count as no trips.")
    if not origins:
        warn(f"{path}: no lookup names the zones, so they are numbered from 1.")
        origins = destinations = [str(number + 1) for number in range(len(flows))]
    rows, columns = np.nonzero(flows)

    def place(cell: int) -> str:
        return f"{path}, cell {origins[rows[cell]]} → {destinations[columns[cell]]}"

    flow = flows[rows, columns]
    if np.any(wrong := ~(np.isfinite(flow) & (flow >= 0))):
        raise InputError(
            f"{place(int(wrong.argmax()))}: {flow[wrong][0]} is not a finite flow, 0 or more, "
            "nor the matrix's marker of a missing value (its attribute NA)"
        )
    return Cells([origins[row] for row in rows], [destinations[column] for column in columns], flow, place)


def _extract(path: str, matrix: str | None, lookup: str | None) -> bytes:
    import h5py

    with h5py.File(path, "r") as file:
        values = _choose(file["data"], matrix, f"{path}: choose a matrix with --matrix.")
        if len(values.shape) != 2:
            raise InputError(f"{path}: the matrix does not have rows and columns, but the shape {values.shape}")
        check_limit("pairs", values.size, path)
        rows, columns = _zones(dict(file.get("lookup", {})), lookup, values.shape, path)
        flows = np.asarray(values[()], float)
        missing = _missing(flows, values, path)
        flows[missing] = 0
    return pickle.dumps((flows, int(missing.sum()), rows, columns))


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _attribute(dataset: Any, name: str) -> str | None:
    """Return an attribute, whatever the case of its name. R writes each as an array of one."""
    values = [value for key in dataset.attrs if key.lower() == name for value in np.ravel(dataset.attrs[key]).tolist()]
    return _text(values[0]) if values else None


def _missing(flows: Floats, dataset: Any, path: str) -> Flags:
    text = _attribute(dataset, "na") or "0"
    try:
        marker = math.nan if text == "NA" else float(text)
    except ValueError:
        raise InputError(f"{path}: the matrix's attribute NA is '{text[:40]}', which is not a number") from None
    if dataset.dtype.kind == "f":
        marker = float(dataset.dtype.type(marker))  # rounded as the cells were
    return np.isnan(flows) if math.isnan(marker) else (flows == marker) & (marker != 0)


def _zones(lookups: dict[str, Any], name: str | None, shape: tuple[int, int], path: str) -> list[list[str]]:
    """Return the zone ids of the rows and of the columns. One lookup serves both, unless each has its own."""
    request = f"{path}: choose the zone ids with demand.lookup."
    if name is not None and lookups:
        _choose(lookups, name, request)
    axes = {key: _AXES.get(plain_id(_attribute(lookup, "dim") or "")) for key, lookup in lookups.items()}
    chosen: list[Any] = []
    for axis, size in enumerate(shape):
        fitting = {
            key: lookup for key, lookup in lookups.items() if lookup.shape == (size,) and axes[key] in (None, axis)
        }
        chosen.append(_choose(fitting, name if name in fitting else None, request) if fitting else None)
    if name is not None and lookups and not any(lookup is lookups[name] for lookup in chosen):
        raise InputError(f"{path}: the lookup has {lookups[name].size} zones, the matrix {shape}")
    if shape[0] == shape[1]:
        chosen = [other if stated is None else stated for stated, other in zip(chosen, chosen[::-1], strict=True)]
    if any(lookup is None for lookup in chosen) and (lookups or shape[0] != shape[1]):
        raise InputError(f"{path}: no lookups name the zones of all {shape[0]} rows and {shape[1]} columns")
    return [[] if lookup is None else [plain_id(_text(zone).strip()) for zone in lookup[()]] for lookup in chosen]


def _choose(group: Any, name: str | None, request: str) -> Any:
    if name is None and len(group) == 1:
        name = next(iter(group))
    if name not in list(group):
        raise InputError(f"{request} {suggest(name or '', group)}")
    return group[name]


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(_extract(*json.loads(sys.argv[1])))
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        sys.exit(_REFUSED)
