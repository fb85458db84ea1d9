"""Any exception comes back from a worker, and costs no other run."""

import pickle
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from skal import AugLagOptimizer
from skal._running.pickling import PicklableError


class SolverError(Exception):
    def __init__(self, code, text):
        super().__init__(f"{code}: {text}")
        self.code, self.lock = code, threading.Lock()


class CodeError(Exception):
    def __init__(self, code):
        super().__init__(f"code {code}")


def through_pickle(error):
    return pickle.loads(pickle.dumps(PicklableError(error)))


@pytest.mark.parametrize(
    "error",
    [
        SolverError(7, "mesh collapsed"),
        CodeError(7),
        ValueError("busy", threading.Lock()),
        FileNotFoundError(2, "No such file", "deck.inp"),
        KeyError("a"),
        KeyboardInterrupt(),
    ],
    ids=lambda error: type(error).__name__,
)
def test_the_class_and_the_message_are_kept(error):
    error.add_note("at step 3")
    back = through_pickle(error)
    assert (type(back), str(back), back.__notes__) == (type(error), str(error), ["at step 3"])


def test_a_class_that_cannot_travel_leaves_its_name_and_message():
    class HandleError(Exception):
        lock = threading.Lock()

    assert repr(through_pickle(HandleError("lost"))) == "RuntimeError('HandleError: lost')"


def simulate(x):
    if x[0] < 0.5:
        raise SolverError(7, "mesh collapsed")
    time.sleep(0.3)
    return x[0]


@pytest.mark.skipif(sys.platform != "linux", reason="the workers must be forked to know this file")
def test_the_healthy_run_is_recorded():
    opt = AugLagOptimizer([(0, 1)], max_evals=2)
    with (
        ProcessPoolExecutor(2, get_context("fork")) as pool,
        pytest.raises(SolverError, match="7: mesh collapsed") as caught,
    ):
        opt.fit(simulate, [[0.1], [0.9]], executor=pool)
    assert caught.value.code == 7
    assert [trial.fun for trial in opt.history_] == [0.9]
