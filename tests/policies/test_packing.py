"""What a policy's digest covers, and what is said of one that cannot be used."""

import contextlib
import functools
import os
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
    "late_py": "def wait():\n    return 50\n",
    "table_txt": "60",
}


def packed(folder, **edits):
    folder.mkdir()
    write(folder, **FILES | edits)
    with contextlib.chdir(folder):
        return pack("mine.py:Mine")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("mine_py", "toll(1)", "toll(2)"),
        ("mine_py", '"d"', '"e"'),
        ("mine_py", "CALM = 1", "CALM = 2"),
        ("mine_py", "int = 3", "int = 4"),
        ("mine_py", "10 if", "11 if"),
        ("mine_py", "return 20", "return 21"),
        ("weights_py", "30", "31"),
        ("costs_py", "40", "41"),
        ("late_py", "50", "51"),
        ("table_txt", "60", "61"),
    ],
)
def test_an_edit_to_anything_that_it_uses_changes_the_digest(tmp_path, file, old, new):
    edited = packed(tmp_path / "after", **{file: FILES[file].replace(old, new)})
    assert packed(tmp_path / "before").digest != edited.digest


def python(code, folder, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_digest_is_the_same_in_another_folder_and_process_and_with_other_comments(tmp_path):
    here = packed(tmp_path / "first").digest
    assert packed(tmp_path / "second", mine_py=f"# A note.\n{POLICY}\ndef unused(): pass\n").digest == here
    code = "from simroute.microsim.policies.packing import pack; print(pack('mine.py:Mine').digest)"
    assert python(code, tmp_path / "first", PYTHONHASHSEED="7") == here


def test_a_copy_runs_where_none_of_the_users_files_is(tmp_path):
    write(tmp_path, policy_pickle=packed(tmp_path / "files").pickled)
    shutil.rmtree(tmp_path / "files")
    code = "from simroute.microsim.policies.asking import fresh_copy; print(fresh_copy(1)(None, None))"
    assert python(code, tmp_path) == "[40, 30, 10, 50, 20, 1, 3, 7, 1, 60]"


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
