"""The green spells that signals gave in a run, where they respond to the traffic."""

from pathlib import Path

import numpy as np

from simroute.formats.sumo_signals import read_recording
from simroute.model.arrays import Floats
from simroute.model.queue_network import GREEN_COLUMNS, QueueNetwork
from simroute.model.signals import SIGNAL_OUTPUT


def recorded_greens(folder: Path, queues: QueueNetwork, end_s: float) -> Floats:
    """The rows that `QueueNetwork.with_greens` takes."""
    path = folder / SIGNAL_OUTPUT
    signals = read_recording(path.read_bytes(), end_s) if path.exists() else {}
    rows = [
        (link, *spell, signals[name].repeat_s)
        for link, name, index in queues.responsive
        if name in signals
        for spell in signals[name].spells(index)
    ]
    return np.array(rows, float).reshape(-1, GREEN_COLUMNS).round(3)
