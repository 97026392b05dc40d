"""Open Matrix files, which are HDF5.

The HDF5 library can hang or crash on a damaged file, so it runs in a process of its own: this module as a program.
"""

import importlib.util
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import Cells
from simroute.formats.numbers import plain_id
from simroute.model.limits import check_limit
from simroute.notes import warn

PATIENCE_S = 15.0
SLOWEST_BYTES_PER_S = 1e6
_REFUSED = 2


def read_omx(path: Path, matrix: str | None = None, lookup: str | None = None) -> Cells:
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
    with np.load(io.BytesIO(done.stdout)) as read:
        flows, zones = read["flows"], [plain_id(zone.strip()) for zone in read["zones"].tolist()]
    if not zones:
        warn(f"{path}: no lookup names the zones, so they are numbered from 1.")
        zones = [str(number + 1) for number in range(len(flows))]
    rows, columns = np.nonzero(flows)

    def place(cell: int) -> str:
        return f"{path}, cell {zones[rows[cell]]} → {zones[columns[cell]]}"

    flow = flows[rows, columns]
    if np.any(wrong := ~(np.isfinite(flow) & (flow >= 0))):
        raise InputError(f"{place(int(wrong.argmax()))}: {flow[wrong][0]} is not a finite flow, 0 or more")
    return Cells([zones[row] for row in rows], [zones[column] for column in columns], flow, place)


def _extract(path: str, matrix: str | None, lookup: str | None) -> bytes:
    import h5py

    with h5py.File(path, "r") as file:
        values, zones = _choose(file["data"], matrix, f"{path}: choose a matrix with --matrix."), []
        if len(values.shape) != 2 or values.shape[0] != values.shape[1]:
            raise InputError(f"{path}: the matrix is not square, but {values.shape}")
        check_limit("pairs", values.size, path)
        if len(file.get("lookup", ())):
            labels = _choose(file["lookup"], lookup, f"{path}: choose the zone ids with demand.lookup.")
            if labels.shape != values.shape[:1]:
                raise InputError(f"{path}: the lookup has {labels.size} zones, the matrix {values.shape[0]}")
            zones = [zone.decode() if isinstance(zone, bytes) else str(zone) for zone in labels[()]]
        buffer = io.BytesIO()
        np.savez(buffer, flows=np.asarray(values[()], float), zones=np.array(zones, str))
    return buffer.getvalue()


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
