"""Evaluating on many workers: joblib, executors and Dask."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from itertools import count

import joblib
import pytest

from skal import AugLagOptimizer
from skal._estimator.loop import FitLoop

TIMEOUT = 60
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def optimizer(**params):
    defaults = {"max_evals": 7, "n_initial": 12, "n_candidates": 50, "random_state": 0}
    return AugLagOptimizer([(0, 1), (0, 1)], **defaults | params)


def bowl(x):
    return (x[0] - 0.3) ** 2 + x[1] ** 2


def runs(opt):
    return [(trial.id, trial.x.tolist(), trial.fun) for trial in opt.history_]


@pytest.fixture(params=["joblib", "executor"])
def fit_on_three_threads(request):
    def fit(opt, blackbox, **options):
        if request.param == "joblib":
            with joblib.parallel_config(backend="threading", n_jobs=3):
                return opt.fit(blackbox, **options)
        with ThreadPoolExecutor(3) as pool:
            return opt.fit(blackbox, executor=pool, **options)

    return fit


def test_workers_run_at_once_and_the_budget_is_exact(fit_on_three_threads):
    together, calls, seen = threading.Barrier(3, timeout=TIMEOUT), count(), []

    def blackbox(x):
        if next(calls) < 3:
            together.wait()
        return bowl(x)

    opt = fit_on_three_threads(
        optimizer(), blackbox, callback=lambda o: seen.append(o.history_[-1])
    )
    assert (next(calls), opt.pending_) == (7, [])
    assert sorted(trial.id for trial in seen) == list(range(1, 8))
    assert all(trial.fun == bowl(trial.x) for trial in opt.history_)


@pytest.mark.parametrize("error", [RuntimeError("licence"), KeyboardInterrupt()])
def test_an_error_in_one_worker_keeps_the_results_of_the_others(fit_on_three_threads, error):
    together, finished = threading.Barrier(3, timeout=TIMEOUT), []

    def blackbox(x):
        if together.wait() == 0:
            raise error
        time.sleep(0.2)
        finished.append(bowl(x))
        return bowl(x)

    opt = optimizer(max_evals=3, warm_start=True)
    with pytest.raises(type(error)):
        fit_on_three_threads(opt, blackbox)
    assert sorted(trial.fun for trial in opt.history_) == sorted(finished)
    assert (len(finished), len(opt.pending_)) == (2, 1)
    assert sorted(trial.id for trial in opt.fit(bowl).history_) == [1, 2, 3]


def test_a_callback_stops_new_runs_but_those_under_way_are_kept(fit_on_three_threads):
    opt = fit_on_three_threads(optimizer(), bowl, callback=lambda _: True)
    assert (len(opt.history_), opt.pending_) == (3, [])


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press Ctrl-C, and wait until the fit has seen the first one: two at once would merge."""
    seen, interrupt = threading.Event(), FitLoop.interrupt
    monkeypatch.setattr(FitLoop, "interrupt", lambda fit: interrupt(fit) or seen.set())

    def press():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        assert seen.wait(TIMEOUT)

    return press


@posix
def test_ctrl_c_waits_for_running_evaluations_and_blames_no_point(
    fit_on_three_threads, ctrl_c, capsys
):
    together = threading.Barrier(3, timeout=TIMEOUT)

    def blackbox(x):
        if first := together.wait() == 0:
            ctrl_c()
        together.wait()
        return None if first else bowl(x)

    opt = optimizer()
    with pytest.raises(KeyboardInterrupt):
        fit_on_three_threads(opt, blackbox)
    assert [trial.status for trial in opt.history_] == ["complete"] * 2
    assert len(opt.pending_) == 1
    assert "Ctrl-C again" in capsys.readouterr().err


@posix
def test_a_second_ctrl_c_leaves_at_once_with_what_has_finished(ctrl_c):
    calls, release = count(), threading.Event()

    def blackbox(x):
        if next(calls) == 0:
            release.wait(TIMEOUT)
        return bowl(x)

    opt = optimizer(max_evals=2)
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt):
            opt.fit(blackbox, executor=pool, callback=lambda _: ctrl_c() or ctrl_c())
        release.set()
    assert (len(opt.history_), len(opt.pending_)) == (1, 1)


def test_n_jobs_gives_the_same_runs_whichever_worker_ends_first():
    def fit(delay):
        with joblib.parallel_config(backend="threading"):
            opt = optimizer(n_jobs=3, n_initial=3, max_evals=9)
            return runs(opt.fit(lambda x: time.sleep(0.1 * delay(x[0])) or bowl(x)))

    assert fit(lambda u: u) == fit(lambda u: 1 - u)


def test_an_interrupted_batch_resumes_to_the_same_runs(tmp_path):
    params, calls = {"n_jobs": 3, "n_initial": 3, "max_evals": 9}, count()

    def unlucky(x):
        return 1 / 0 if next(calls) == 3 else bowl(x)

    with joblib.parallel_config(backend="threading"):
        with pytest.raises(ZeroDivisionError):
            optimizer(**params, storage=tmp_path / "runs.db").fit(unlucky)
        resumed = optimizer(**params, storage=tmp_path / "runs.db").fit(bowl)
        assert runs(resumed) == runs(optimizer(**params).fit(bowl))


def test_n_jobs_uses_other_processes_and_brings_back_their_tracebacks():
    opt = optimizer(n_jobs=2, max_evals=4).fit(lambda _: os.getpid())
    assert os.getpid() not in {trial.fun for trial in opt.history_}
    with pytest.raises(ZeroDivisionError) as caught:
        opt.fit(lambda _: 1 / 0)
    assert "in <lambda>" in caught.value.__notes__[0]
    joblib.externals.loky.get_reusable_executor().shutdown()


@posix
def test_a_backend_that_cannot_stream_results_works_too():
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert len(optimizer().fit(sum).history_) == 7


def test_an_executor_does_not_wait_for_its_slowest_worker():
    calls, rest_told = count(), threading.Event()

    def blackbox(x):
        if next(calls) == 0:
            assert rest_told.wait(TIMEOUT)
        return bowl(x)

    def callback(opt):
        if len(opt.history_) == 6:
            rest_told.set()

    with ThreadPoolExecutor(2) as pool:
        assert len(optimizer().fit(blackbox, executor=pool, callback=callback).history_) == 7


def test_n_jobs_says_how_many_runs_any_executor_has_at_once():
    class Wrapped(Executor):
        def submit(self, function, *args):
            n_pending.append(len(opt.pending_))
            return pool.submit(function, *args)

    opt, n_pending = optimizer(n_jobs=5), []
    with ThreadPoolExecutor(1) as pool:
        opt.fit(bowl, executor=Wrapped())
    assert (max(n_pending), len(opt.history_)) == (5, 7)


def die(_):
    os._exit(1)


@posix
def test_a_broken_pool_stops_the_fit_and_is_not_taken_for_failed_runs():
    opt = optimizer(max_evals=2, warm_start=True).fit(bowl).set_params(max_evals=7)
    pool = ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(BrokenExecutor):
        opt.fit(die, executor=pool, catch=Exception)
    assert (len(opt.history_), len(opt.pending_)) == (2, 2)


@posix
def test_a_dask_worker_may_be_killed_in_mid_run(tmp_path):
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    log, victim = tmp_path / "finished", tmp_path / "victim"

    def blackbox(x):
        if log.exists() and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        with log.open("a") as file:
            print(float(x[0]), file=file)
        return x[0]

    opt = optimizer(max_evals=10, noisy=True)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster) as client:
        opt.fit(blackbox, [[0.5, 0.5]] * 2, executor=client.get_executor())
        client.wait_for_workers(2)
        workers = client.run(os.getpid).values()

    finished = [float(line) for line in log.read_text().split()]
    assert (len(opt.history_), opt.pending_) == (10, [])
    assert {trial.fun for trial in opt.history_} == set(finished)
    assert finished.count(0.5) >= 2
    assert not any(map(psutil.pid_exists, [int(victim.read_text()), *workers]))
