"""What travels with a policy, and what is said of one that cannot be used."""

import contextlib
import functools
import shutil
import subprocess
import sys
import threading

import pytest
from helpers import write

import simroute
from simroute.microsim.policies.packing import pack

POLICY = """
import dataclasses, enum, functools, typing
from random import choice
import numpy as np
import simroute, weights
from costs import toll

BARRED = {"a", "b", "c", "d"}

class Mood(enum.Enum):
    CALM = 1

class Pair(typing.NamedTuple):
    first: int = 3

@functools.cache
def steps(count):
    return 10 if count < 1 else steps(count - 1)

class Base:
    @property
    def patience(self):
        return 20

@dataclasses.dataclass
class Mine(Base):
    table: np.ndarray = dataclasses.field(default_factory=lambda: np.loadtxt("table.txt", ndmin=1))

    def route(self, trip: simroute.Trip, traffic):
        import late
        return [toll(1), weights.QUEUE, steps(2), late.wait(), self.patience, Mood.CALM.value, Pair().first, choice([7]),
                len([edge for edge in "ax" if edge in BARRED]), int(self.table[0])]
"""
FILES = {
    "mine_py": POLICY,
    "weights_py": "QUEUE = 30\n",
    "costs_py": "def _rate():\n    return 40\ndef toll(length):\n    return _rate() * length\n",
    "late_py": "def wait():\n    from tariffs import night\n    return night.wait()\n",
    "table_txt": "60",
}


def test_a_copy_runs_where_none_of_the_users_files_is(tmp_path):
    (folder := tmp_path / "files/tariffs").mkdir(parents=True)
    write(folder, night_py="def wait():\n    from . import day\n    return day.WAIT\n", day_py="WAIT = 50\n")
    write(folder.parent, **FILES)
    with contextlib.chdir(folder.parent):
        write(tmp_path, policy_pickle=pack("mine.py:Mine").pickled)
    shutil.rmtree(folder.parent)
    code = "from simroute.microsim.policies.asking import fresh_copy; print(fresh_copy(1)(None, None))"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "[40, 30, 10, 50, 20, 1, 3, 7, 1, 60]\n", done.stderr


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("mine.py", "give a file and a name in it"),
        ("absent.py:Mine", "absent.py: the policy cannot be read"),
        ("mine.py:Mien", "defines no 'Mien'. Did you mean 'Mine'"),
        ("broken.py:Mine", r'(?s)broken.py", line 2.*SyntaxError'),
        ("mine.py:Pair", r"must be a function of \(trip, traffic\)"),
        ("mine.py:Mood", r"Mood\(\) raised an error"),
        (lambda trip: None, r"must be a function of \(trip, traffic\)"),
        (functools.partial(lambda lock, trip, traffic: None, threading.Lock()), "cannot be copied .*lock"),
    ],
)
def test_a_policy_that_cannot_be_used_is_refused_before_any_work(tmp_path, monkeypatch, policy, cause):
    write(tmp_path, **FILES, broken_py="import math\nclass Mine(:\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(simroute.PolicyError, match=cause):
        simroute.run("braess-roads", policy=policy, out="out")
    assert not (tmp_path / "out").exists()
