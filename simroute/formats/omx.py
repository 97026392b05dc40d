"""Open Matrix files, which are HDF5."""

from pathlib import Path
from typing import Any

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.demand_table import Cells
from simroute.formats.numbers import plain_id
from simroute.model.limits import check_limit
from simroute.notes import warn


def read_omx(path: Path, matrix: str | None = None, lookup: str | None = None) -> Cells:
    """Read one matrix, origins by destinations. Where the file has several, it must be named."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: reading OMX needs h5py. Run: pip install h5py") from None
    try:
        with h5py.File(path, "r") as file:
            values = _choose(file["data"], matrix, f"{path}: choose a matrix with --matrix.")
            if len(values.shape) != 2 or values.shape[0] != values.shape[1]:
                raise InputError(f"{path}: the matrix is not square, but {values.shape}")
            check_limit("pairs", values.size, path)
            if len(file.get("lookup", ())):
                labels = _choose(file["lookup"], lookup, f"{path}: choose the zone ids with demand.lookup.")
                if labels.shape != values.shape[:1]:
                    raise InputError(f"{path}: the lookup has {labels.size} zones, the matrix {values.shape[0]}")
                zones = [plain_id((z.decode() if isinstance(z, bytes) else str(z)).strip()) for z in labels[()]]
            else:
                warn(f"{path}: no lookup names the zones, so they are numbered from 1.")
                zones = [str(number + 1) for number in range(values.shape[0])]
            flows = np.asarray(values[()], float)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path}: not a readable OMX file ({error})") from None
    rows, columns = np.nonzero(flows)

    def place(cell: int) -> str:
        return f"{path}, cell {zones[rows[cell]]} → {zones[columns[cell]]}"

    flow = flows[rows, columns]
    if np.any(wrong := ~(np.isfinite(flow) & (flow >= 0))):
        raise InputError(f"{place(int(wrong.argmax()))}: {flow[wrong][0]} is not a finite flow, 0 or more")
    return Cells([zones[row] for row in rows], [zones[column] for column in columns], flow, place)


def _choose(group: Any, name: str | None, request: str) -> Any:
    if name is None and len(group) == 1:
        name = next(iter(group))
    if name not in list(group):
        raise InputError(f"{request} {suggest(name or '', group)}")
    return group[name]
