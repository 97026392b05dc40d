"""Work that is the same in many tests, done once in each test process. Commands in processes of their own do it all."""

import hashlib
import io
import os
import re
from collections import defaultdict
from contextlib import contextmanager

from matplotlib.figure import Figure

from simroute.microsim.workers import Workers
from simroute.sumo_programs import run_program


def variables():
    return tuple(sorted(item for item in os.environ.items() if item[0] != "PYTEST_CURRENT_TEST"))


def asking_once(on_use):
    """A `run_program` that remembers what SUMO made of the very same files, which many tests load."""
    answers = {}

    def run(*question):
        on_use()
        key = hashlib.sha256(repr((question, variables())).encode()).digest()
        if key not in answers:
            answers[key] = run_program(*question)
        return answers[key]

    return run


class LastingWorkers:
    """SUMO's workers, kept from one command to the next. Every run still has a process of its own."""

    def __init__(self, on_use):
        self._by_environment, self._on_use = defaultdict(Workers), on_use

    @contextmanager
    def one(self):
        self._on_use()
        with self._by_environment[variables()].one() as worker:
            yield worker

    def close(self):
        """A command is done with them, but the next is not."""

    def end(self):
        while self._by_environment:
            self._by_environment.popitem()[1].close()


def saving_each_kind_once(pictures, save=Figure.savefig):
    """A `savefig` for reports, whose pictures take seconds. All figures are plotted, and the first of a kind is drawn."""

    def savefig(figure, target, **options):
        if not isinstance(target, io.BytesIO):
            return save(figure, target, **options)
        labels = {re.sub(r"\d+", "", f"{ax.get_xlabel()} {ax.get_ylabel()}") for ax in figure.axes}
        kind = options.get("format"), *sorted(labels)
        if kind in pictures:
            target.write(pictures[kind])
        else:
            save(figure, target, **options)
            pictures[kind] = target.getvalue()

    return savefig
