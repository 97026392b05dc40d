"""The green spells that signals gave in a run, where they respond to the traffic."""

from pathlib import Path

import numpy as np

from simroute.formats.sumo_signals import read_recording
from simroute.model.basics.arrays import Floats
from simroute.model.roads.queue_network import GREEN_COLUMNS, QueueNetwork
from simroute.model.roads.signals import SIGNAL_OUTPUT


def recorded_greens(folder: Path, queues: QueueNetwork, end_s: float) -> Floats:
    """Read the greens that responsive signals gave in a run, as the rows that `QueueNetwork.with_greens` takes."""
    path = folder / SIGNAL_OUTPUT
    signals = read_recording(path.read_bytes(), end_s) if path.exists() else {}
    tables = [np.zeros((0, GREEN_COLUMNS))]
    for link, name, index in queues.responsive:
        if name in signals and (spells := signals[name].spells(index)):
            table = np.empty((len(spells), GREEN_COLUMNS))
            table[:, 0], table[:, 1:-1], table[:, -1] = link, spells, signals[name].repeat_s
            tables.append(table)
    return np.concatenate(tables).round(3)
