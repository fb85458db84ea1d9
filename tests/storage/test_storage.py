"""Campaign files: resuming, changing, sharing, and surviving what can go wrong."""

import hashlib
import multiprocessing
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from skal import AugLagOptimizer, Categorical, Integer, OuterLoop, Real, StorageError
from skal._campaign import read_campaign
from skal._storage import sqlite
from skal.sampling import UniformSampler

TIMEOUT = 120
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my runs #1?.db" if os.name == "posix" else tmp_path / "my runs #1.db"


def hyperbola(x):
    return {"cost": x["a"] + x["b"], "area": x["a"] * x["b"]}


def optimizer(storage, **params):
    defaults = {
        "bounds": {"a": (0, 1), "b": (0, 1)},
        "objective": "cost",
        "constraints": ["area >= 0.25"],
        "max_evals": 8,
        "n_initial": 5,
        "n_candidates": 50,
        "random_state": 0,
    }
    return AugLagOptimizer(**defaults | params, storage=storage)


def with_results(storage, **params):
    opt = optimizer(storage, **params)
    X = [{"a": 0.4, "b": 0.5}, {"a": 0.6, "b": 0.5}, {"a": 0.9, "b": 0.5}]
    opt.tell_many(X, map(hyperbola, X))
    return opt


def points(opt):
    return [trial.x for trial in opt.history_]


def recorded(calls):
    return lambda x: calls.append(x) or hyperbola(x)


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


@contextmanager
def forked(function, *args):
    """Run `function` in a child process that does not outlive the block."""
    process = multiprocessing.get_context("fork").Process(target=function, args=args)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def succeeds(process):
    process.join(TIMEOUT)
    return process.exitcode == 0


# Resuming


def test_a_new_optimizer_for_every_step_gives_the_points_of_one_long_fit(path):
    optimizer(path).tell_many([], [])
    for _ in range(14):
        x = AugLagOptimizer.load(path).ask()
        AugLagOptimizer.load(path).tell(x, hyperbola(x))
    assert points(optimizer(path)) == points(optimizer(None, max_evals=14).fit(hyperbola))
    assert list(path.parent.iterdir()) == [path]


def test_another_interpreter_goes_on_with_the_seed_that_was_drawn(path):
    optimizer(path, random_state=None).fit(hyperbola)
    twin = shutil.copy(path, path.with_name("twin.db"))
    script = "import skal, sys; print(skal.AugLagOptimizer.load(sys.argv[1]).ask(2))"
    printed = subprocess.check_output([sys.executable, "-c", script, twin], text=True)
    assert printed.strip() == str(AugLagOptimizer.load(path).ask(2))


def test_fit_on_a_file_spends_what_is_left_and_repeats_no_earlier_data(path):
    X0, calls = [{"a": 0.5, "b": 0.5}] * 2, []
    for budget in (4, 4, 6):
        optimizer(path, max_evals=budget).fit(recorded(calls), X0, [hyperbola(x) for x in X0])
        optimizer(path).correct(1, None)
    assert points(optimizer(path)) == X0 + calls
    assert len(calls) == 4


def test_partial_earlier_data_are_not_repeated_either(path):
    X0, Y0 = [{"a": 0.5, "b": 0.5}] * 2, [{"cost": 1.0}, {"area": 0.25}]
    first, again = (optimizer(path, max_evals=3).fit(hyperbola, X0, Y0).history_ for _ in range(2))
    assert [t.outputs for t in again] == [t.outputs for t in first] == [*Y0, first[2].outputs]


def test_fit_on_a_file_does_not_evaluate_x0_again(path):
    X0, calls = [{"a": a, "b": 0.5} for a in (0.1, 0.2, 0.3)], []
    for budget in (2, 4):
        optimizer(path, max_evals=budget).fit(recorded(calls), X0)
    assert calls[:3] == X0
    assert calls[3] not in X0


def test_points_asked_by_hand_stay_pending_through_a_fit(path):
    by_hand, calls = optimizer(path).ask(2), []
    opt = optimizer(path, max_evals=3).fit(recorded(calls))
    assert (opt.pending_, points(opt)) == (by_hand, calls)
    assert len(calls) == 3


def test_an_unfinished_point_is_not_run_once_the_bounds_bar_it(path):
    with pytest.raises(ZeroDivisionError):
        optimizer(path).fit(lambda _: 1 / 0)
    opt = optimizer(path, bounds={"a": (2, 3), "b": (0, 1)}, max_evals=1).fit(hyperbola)
    assert (opt.history_[0].x["a"] >= 2, len(opt.history_.withdrawn)) == (True, 1)


def test_load_restores_the_parameters(path):
    bounds = {"a": Real(0.1, 9, log=True), "n": Integer(1, 5), "s": Categorical(["u", 2, None])}
    params = {"maximize": True, "noisy": True, "refine": False, "acquisition": "ey"}
    made = optimizer(path, bounds=bounds, outer_loop=OuterLoop(patience=2), n_jobs=4, **params)
    made.ask()
    loaded = AugLagOptimizer.load(path, max_evals=50)
    expected = made.get_params() | {
        "max_evals": 50,
        "n_jobs": None,
        "outer_loop": loaded.outer_loop,
    }
    assert loaded.get_params() == expected


class OwnSampler(UniformSampler):
    pass


def test_load_names_the_code_that_must_be_passed_again(path):
    code = {"known_constraints": [lambda x: x["a"] - 0.5], "sampler": OwnSampler()}
    with_results(path, **code)
    with pytest.raises(ValueError, match=r"known_constraints=\.\.\., sampler=\.\.\."):
        AugLagOptimizer.load(path)
    assert AugLagOptimizer.load(path, **code).ask()["a"] <= 0.5
    assert len(read_campaign(path, known_constraints=code["known_constraints"])) == 3


def test_looking_shows_the_writes_of_others_and_writes_nothing(path):
    watcher = optimizer(path, constraints=["area >= 0.4"])
    assert (len(watcher.history_), path.exists()) == (0, False)
    with pytest.raises(StorageError, match="does not exist"):
        AugLagOptimizer.load(path)
    with_results(path).ask()
    before = path.read_bytes()
    assert (watcher.result_.id, len(watcher.pending_), read_campaign(path).best.id) == (3, 1, 2)
    assert path.read_bytes() == before


def test_reading_a_file_does_not_import_scikit_learn(path):
    with_results(path)
    script = (
        "import sys; from skal._campaign import read_campaign;"
        "print(len(read_campaign(sys.argv[1])), 'sklearn' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path]).split() == [b"3", b"False"]


def test_a_pickle_and_a_clone_stay_with_the_file(path):
    opt = with_results(path)
    pickled, cloned = pickle.dumps(opt), clone(opt)
    asked = [opt.ask(), pickle.loads(pickled).ask(), cloned.ask()]
    assert opt.pending_ == asked


def test_a_blackbox_that_changes_folder_does_not_move_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case").mkdir()
    opt = optimizer("runs.db", max_evals=2)
    for budget in (2, 3):
        opt.set_params(max_evals=budget).fit(lambda x: os.chdir(tmp_path / "case") or hyperbola(x))
    assert len(read_campaign(tmp_path / "runs.db")) == 3
    assert os.listdir() == []


def test_odd_numbers_and_texts_are_stored_as_valid_json(path):
    opt = optimizer(path)
    opt.tell({"a": 0.1, "b": 5e-324}, [-np.inf, 0.1 + 0.2], note="'); -- \udcff")
    [trial] = read_campaign(path)
    assert (trial.x["b"], trial.outputs) == (5e-324, {"cost": -np.inf, "area": 0.1 + 0.2})
    assert trial.note == r"'); -- \udcff"
    assert sql(path, "SELECT json_valid(outputs) FROM log") == [(1,)]


def test_a_file_of_format_1_opens_and_goes_on(path):
    fixture = Path(__file__).parents[1] / "data" / "format-1.db"
    assert hashlib.sha256(fixture.read_bytes()).hexdigest()[:16] == "06092f9ce010feea"
    shutil.copyfile(fixture, path)
    opt = AugLagOptimizer.load(path, max_evals=18)
    history = opt.history_
    assert [t.status for t in history] == ["complete"] * 13 + ["partial", "failed", "failed"]
    assert [t.id for t in history.pending + history.withdrawn] == [13, 19, 17]
    assert opt.result_.x == {"Temp (°C)": 90.3, "catalyst": 1.0, "washes": 2, "solvent": "ethanol"}
    assert (opt.result_.fun, history[12].corrections[0].fun) == (0.91, 91)
    assert (history[12].note, opt.outer_loop.patience) == ("größer", 4)
    assert history[0].step == "initial"
    assert len(history.pending[1].multipliers) == 2
    assert (opt.result_.multipliers.tolist(), opt.result_.penalty) == ([0, 0], 0.02)
    opt.fit(lambda _: (0.5, 0.96, 7.0))
    assert [trial.id for trial in opt.history_[16:]] == [13, 20]


# Changes in mid-campaign


def test_new_bounds_and_limits_judge_the_old_runs_again(path):
    with_results(path)
    assert AugLagOptimizer.load(path, constraints=["area >= 0.1"]).result_.id == 1
    narrow = AugLagOptimizer.load(path, bounds={"b": (0, 1), "a": (0.7, 2)})
    assert narrow.result_.id == 3
    assert narrow.ask()["a"] >= 0.7
    assert read_campaign(path).variables["a"] == Real(0.7, 2)


def test_a_limit_on_a_new_output_makes_old_runs_partial(path):
    opt = with_results(path).set_params(constraints=["area >= 0.25", "mass <= 3"])
    opt.tell(None, {"mass": 2}, asked=3)
    assert [trial.status for trial in opt.history_] == ["partial", "partial", "complete"]


def test_a_dropped_choice_keeps_its_runs_but_is_never_the_answer(path):
    AugLagOptimizer({"s": Categorical(["u", "v", "w"])}, storage=path).tell_many(
        [{"s": "u"}, {"s": "v"}], [1.0, 2.0]
    )
    opt = AugLagOptimizer.load(path, bounds={"s": Categorical(["v", "w"])})
    assert (opt.result_.nfev, opt.result_.x, opt.ask()) == (2, {"s": "v"}, {"s": "w"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": {"A": (0, 1), "b": (0, 1)}}, "cannot be renamed.*Put the names back"),
        ({"bounds": {"a": (0, 1), "b": (0, 1), "c": (0, 1)}}, "added or dropped"),
        ({"bounds": {"a": Integer(0, 1), "b": (0, 1)}}, "cannot describe run 1"),
        ({"constraints": ["surface >= 0.25"]}, r"\['surface'\] in place of \['area'\]"),
        ({"objective": "price"}, r"\['price'\] in place of \['cost'\]"),
    ],
)
def test_a_change_that_the_runs_cannot_carry_is_refused(path, change, message):
    with_results(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        optimizer(path, **change).ask()
    assert path.read_bytes() == before


def test_a_process_with_older_limits_does_not_bring_them_back(path):
    stale = with_results(path)
    optimizer(path, constraints=["area >= 0.4"]).ask()
    with pytest.warns(UserWarning, match="Another process has changed the problem"):
        x = stale.ask()
    stale.fit(hyperbola).tell(x, hyperbola(x))
    assert AugLagOptimizer.load(path).constraints == ["area >= 0.4"]


def test_setting_storage_later_saves_the_runs_so_far(path):
    opt = with_results(None)
    opt.set_params(storage=path).ask()
    assert points(AugLagOptimizer.load(path)) == points(opt) == points(with_results(None))


def test_results_in_memory_are_not_dropped_for_those_in_a_file(path):
    optimizer(path).ask()
    opt = with_results(None)
    with pytest.raises(ValueError, match="3 results in this optimizer would be lost"):
        opt.set_params(storage=path).ask()
    assert len(opt.set_params(storage=None).history_) == 3


# Several processes


@posix
def test_processes_never_get_the_same_point_and_lose_nothing(path):
    def work():
        opt = optimizer(path, n_initial=24, random_state=None)
        for _ in range(6):
            x = opt.ask()
            opt.tell(x, hyperbola(x))

    with forked(work) as a, forked(work) as b, forked(work) as c, forked(work) as d:
        assert all(map(succeeds, (a, b, c, d)))
    history = read_campaign(path)
    assert (len(history), history.pending) == (24, ())
    assert len({trial.x["a"] for trial in history}) == 24


@posix
def test_a_live_fits_point_is_left_alone_and_a_killed_fits_is_run_at_once(path):
    started, calls = multiprocessing.get_context("fork").Event(), []

    def hang(_):
        started.set()
        time.sleep(TIMEOUT)

    with forked(optimizer(path).fit, hang):
        assert started.wait(TIMEOUT)
        opt = optimizer(path, max_evals=4).fit(recorded(calls))
        [theirs] = opt.pending_
        assert len(calls) == 3
        assert theirs not in calls
    opt.set_params(max_evals=5).fit(recorded(calls))
    assert (calls[3], len(calls), opt.pending_) == (theirs, 5, [])
    assert list(path.parent.iterdir()) == [path]


@posix
def test_two_fits_share_one_budget(path):
    context = multiprocessing.get_context("fork")
    n_calls, together = context.Value("i"), context.Barrier(2, timeout=TIMEOUT)

    def blackbox(x):
        with n_calls.get_lock():
            n_calls.value += 1
            is_early = n_calls.value <= 2
        if is_early:
            together.wait()
        return hyperbola(x)

    fit = optimizer(path, max_evals=15, n_initial=15).fit
    with forked(fit, blackbox) as a, forked(fit, blackbox) as b:
        assert all(map(succeeds, (a, b)))
    assert n_calls.value == len(read_campaign(path)) == 15


def test_a_run_told_by_hand_while_fit_evaluates_it_keeps_both_results(path):
    def blackbox(x):
        optimizer(path).tell(x, None)
        return hyperbola(x)

    opt = optimizer(path, max_evals=1).fit(blackbox)
    assert [trial.status for trial in opt.history_] == ["failed", "complete"]


@posix
def test_a_writer_killed_100_times_loses_no_acknowledged_result(tmp_path):
    def write(path, start, pipe):
        opt = optimizer(path, n_initial=1000)
        pipe.send(None)
        for n in count(start):
            opt.tell(opt.ask() if n % 2 else {"a": 0.5, "b": 1 / n}, [n, 0.0], note="x" * 5000)
            pipe.send(n)

    optimizer(None).ask()  # So that no child spends its short life on imports.
    rng, acknowledged = np.random.default_rng(0), {}
    for kill in range(100):
        path = tmp_path / f"{kill // 10}.db"  # Some kills should meet a file being made.
        acks, pipe = multiprocessing.Pipe(duplex=False)
        with acks, pipe:
            with forked(write, path, 1000 * kill + 2, pipe):
                assert acks.poll(TIMEOUT)
                acks.recv()
                if kill % 10:
                    assert acks.poll(TIMEOUT)
                time.sleep(rng.uniform(0, 0.02))
            while acks.poll():
                acknowledged.setdefault(path, set()).add(acks.recv())
        assert acknowledged.get(path, set()) <= {t.fun for t in optimizer(path).history_}
    assert [sql(path, "PRAGMA integrity_check") for path in acknowledged] == [[("ok",)]] * 10


# Files that cannot be used


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def foreign_database(path):
    path.unlink()
    sql(path, "CREATE TABLE log (sample TEXT)")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("a,b,cost\n0.1,0.2,3\n"), "not a skal campaign"),
        (lambda path: path.write_text("7"), "not a skal campaign"),
        (foreign_database, "not a skal campaign"),
        (lambda path: sql(path, "PRAGMA user_version = 3"), "format 3.*newer skal"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "damaged"),
        (lambda path: overwrite(path, 4096, b"\xff" * 8192), "damaged"),
        (lambda path: sql(path, "DROP TABLE log"), "damaged"),
        (lambda path: sql(path, "DELETE FROM log WHERE position = 2"), "damaged"),
        (lambda path: sql(path, "UPDATE log SET outputs = '[1'"), "damaged"),
        (lambda path: sql(path, "UPDATE log SET setting = x'ff'"), "damaged"),
        (lambda path: sql(path, "UPDATE log SET event = 'lost'"), "damaged"),
        (lambda path: sql(path, "UPDATE campaign SET value = '3'"), "damaged"),
        (lambda path: path.chmod(0o444), "read-only"),
    ],
)
def test_an_unusable_file_is_explained_and_left_as_it_was(path, spoil, message):
    with_results(path)
    spoil(path)
    before, calls = path.read_bytes(), []
    for attempt in (with_results, lambda p: AugLagOptimizer.load(p).fit(recorded(calls))):
        with pytest.raises(StorageError, match=message) as caught:
            attempt(path)
        assert path.name in str(caught.value)
    assert (path.read_bytes(), calls, list(path.parent.iterdir())) == (before, [], [path])


def test_a_read_only_file_can_be_looked_at(path):
    with_results(path)
    path.chmod(0o444)
    assert AugLagOptimizer.load(path).result_.id == 2


@posix
def test_a_read_only_folder_is_explained():

    def as_an_ordinary_user(opt):
        if os.geteuid() == 0:
            os.seteuid(65534)
        with pytest.raises(StorageError, match="read-only, or its folder is"):
            opt.tell({"a": 0.1, "b": 0.1}, None)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.db")
        opt = with_results(path)
        before = path.read_bytes()
        path.chmod(0o666)
        path.parent.chmod(0o555)
        with forked(as_an_ordinary_user, opt) as child:
            assert succeeds(child)
        path.parent.chmod(0o700)
        assert path.read_bytes() == before


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("no/runs.db", "its folder")])
def test_a_path_that_cannot_be_a_file_is_explained(tmp_path, name, message):
    with pytest.raises(StorageError, match=message):
        optimizer(tmp_path / name).ask()


@posix
@pytest.mark.parametrize("room", [0, 20_000])  # The journal fails, or else the file itself.
def test_a_full_disk_is_explained_and_changes_nothing(path, room):
    import resource

    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        with pytest.raises(StorageError, match="full"):
            opt.tell({"a": 0.1, "b": 0.1}, None, note="x" * 50_000)
        assert len(opt.history_) == 3

    opt = with_results(path)
    before = path.read_bytes()
    with forked(fill_up) as child:
        assert succeeds(child)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_a_locked_file_is_explained_in_the_end(path, monkeypatch):
    opt = with_results(path)
    monkeypatch.setattr(sqlite, "LOCK_TIMEOUT", 0.3)
    with closing(sqlite3.connect(path)) as viewer:
        viewer.execute("BEGIN IMMEDIATE")
        with pytest.raises(StorageError, match="locked by another program"):
            opt.ask()
    assert opt.pending_ == []


def test_a_result_that_could_not_be_stored_is_not_evaluated_again(path):
    opt, calls = optimizer(path, max_evals=2), []
    with pytest.raises(StorageError, match="read-only") as caught:
        opt.fit(lambda x: path.chmod(0o444) or recorded(calls)(x))
    assert str(hyperbola(calls[0])) in caught.value.__notes__[0]
    path.chmod(0o644)
    assert points(opt.fit(recorded(calls))) == calls
    assert len(calls) == 2


@pytest.mark.parametrize("replaced", [False, True])
def test_the_runs_can_be_saved_when_the_file_has_gone(path, replaced):
    opt = with_results(path)
    path.unlink()
    if replaced:
        optimizer(path).ask(4)
    with pytest.raises(StorageError, match="removed or replaced"):
        opt.ask()
    rescue = path.with_name("rescue.db")
    opt.set_params(storage=rescue).ask()
    assert len(read_campaign(rescue)) == 3
