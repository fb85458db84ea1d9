"""Every format opens whole, an older one migrates safely, and a transaction is all or nothing."""

import hashlib
import multiprocessing
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from skal import AugLagOptimizer, StorageError, read_history
from skal._campaign import open_campaign
from skal._storage import format, sqlite
from skal._storage.format import sqlite_uri

DATA = Path(__file__).parents[1] / "data"
STUDY = {"bounds": {"t": (0, 9)}, "objective": "cost"}


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(DATA / "format-1.db", tmp_path))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.db"


@pytest.fixture
def statements(monkeypatch):
    seen, connect = [], sqlite3.connect

    def traced(*args, **options):
        connection = connect(*args, **options)
        connection.set_trace_callback(seen.append)
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    return seen


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement).fetchall()


def runs(path):
    history = read_history(path)
    return [repr(trial) for trial in (*history, *history.pending, *history.withdrawn)]


def test_a_file_of_format_2_opens_whole_and_goes_on(tmp_path):
    assert hashlib.sha256((DATA / "format-2.db").read_bytes()).hexdigest()[:12] == "d7c07fee6aa4"
    opt = AugLagOptimizer.load(shutil.copy(DATA / "format-2.db", tmp_path))
    history = opt.history_
    assert [trial.fun for trial in history] == [(61.5, 2), (71, 8), (99, 0), (90, 0)]
    assert [trial.id for trial in history.front] == [1, 2]
    assert history[0].readings == {"made": "61.5 +- 2", "waste": "<0.01"}
    assert (history[0].extras, history[0].x["stir"]) == ({"operator": "Ö"}, 300)
    assert [trial.note for trial in history if trial.excluded] == ["balance was off"]
    assert history.variables["solvent"].descriptors == {"a": (1,), "b": (3,)}
    assert [trial.id for trial in history.pending] == [5, 6]
    opt.tell(history[0].x, ["60 +- 2", "n.d.", 530])
    assert (opt.history_[-1].id, opt.history_[-1].valid) == (5, True)
    assert opt.ask()["stir"] in (300, 600)


def test_a_read_only_file_of_format_1_can_be_looked_at(old):
    old.chmod(0o444)
    opt = AugLagOptimizer.load(old)
    assert opt.result_.id == 14
    with pytest.raises(StorageError, match="read-only"):
        opt.exclude(14)
    assert old.read_bytes() == (DATA / "format-1.db").read_bytes()


def test_format_1_migrates_with_its_first_write(old, path):
    log = sql(old, "SELECT * FROM log")
    watcher = open_campaign(old)
    assert watcher.history_.best.id == 14
    open_campaign(old).exclude(14)
    open_campaign(path, **STUDY).tell({"t": 1}, 1)
    assert sql(old, "PRAGMA user_version") == [(2,)]  # Which the release refuses.
    assert [row[:10] for row in sql(old, "SELECT * FROM log")][:-1] == log
    assert sql(old, "SELECT sql FROM sqlite_master") == sql(path, "SELECT sql FROM sqlite_master")
    assert watcher.history_.best.id != 14


@pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
@pytest.mark.parametrize(
    "fatal", [*format.MIGRATIONS[1], "PRAGMA user_version = 2", "INSERT INTO log", "COMMIT"]
)
def test_a_kill_at_any_step_of_the_migration_loses_nothing(old, fatal):
    def migrate():
        connect = sqlite3.connect

        def doomed(*args, **options):
            connection = connect(*args, **options)
            connection.execute("PRAGMA cache_size = 0")  # So that pages reach the file at once.
            connection.set_trace_callback(
                lambda text: text.startswith(fatal) and os.kill(os.getpid(), signal.SIGKILL)
            )
            return connection

        sqlite3.connect = doomed
        open_campaign(old).exclude(14, note="x" * 100_000)

    before = runs(old)
    child = multiprocessing.get_context("fork").Process(target=migrate)
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    assert (runs(old), sql(old, "PRAGMA user_version")) == (before, [(1,)])
    open_campaign(old).exclude(14)
    assert sql(old, "PRAGMA integrity_check") == [("ok",)]


def test_a_table_of_candidates_is_written_once_and_read_once(path, statements):
    opt = AugLagOptimizer(**STUDY, candidates={"t": range(9)}, storage=path)
    opt.tell(opt.ask(), 1)
    statements.clear()
    opt.tell(opt.ask(), 2)
    assert not [text for text in statements if "'definition'" in text]
    open_campaign(path).tell(AugLagOptimizer.load(path).ask(), 3)
    assert not [text for text in statements if "'definition'" in text and "REPLACE" in text]
    assert "PRAGMA fullfsync = ON" in statements


def test_the_file_on_a_windows_share_has_an_address_that_sqlite_takes(tmp_path):
    share = sqlite_uri(PureWindowsPath(r"\\server\lab\my runs#1.db"), "rw")
    assert share == "file:////server/lab/my%20runs%231.db?mode=rw"
    assert sqlite_uri(PureWindowsPath(r"C:\a.db"), "ro") == "file:///C:/a.db?mode=ro"
    assert sqlite_uri(PurePosixPath("/a.db"), "ro") == "file:///a.db?mode=ro"
    if os.name == "posix":  # Where //tmp/a is /tmp/a.
        sqlite3.connect(sqlite_uri(PureWindowsPath(f"/{tmp_path}/a.db"), "rwc"), uri=True).close()
        assert (tmp_path / "a.db").exists()


def test_a_file_that_sqlite_cannot_open_is_not_called_damaged(old, monkeypatch):
    monkeypatch.setattr(sqlite, "sqlite_uri", lambda *_: "file://server/lab/runs.db")
    with pytest.raises(StorageError, match=r"cannot be used.*authority") as caught:
        read_history(old)
    assert "damaged" not in str(caught.value).replace(str(old), "")


@pytest.mark.parametrize("stored", [False, True])
def test_a_transaction_that_fails_leaves_nothing(path, stored):
    opt = AugLagOptimizer(**STUDY, storage=path if stored else None)

    def tell_and_fail():
        with opt._transaction():
            opt.tell({"t": 1}, {"cost": 1, "load": 0})
            assert len(opt.history_) == 1
            opt.correct(2, 1)

    with pytest.raises(ValueError, match="No run has the id 2"):
        tell_and_fail()
    opt.tell({"t": 2}, 5)
    assert [(trial.id, trial.fun, trial.valid) for trial in opt.history_] == [(1, 5, True)]
    assert not stored or len(read_history(path)) == 1


def test_no_writer_comes_between_the_looking_and_the_telling_of_a_transaction(path):
    def tell_if_new(_):
        recorder = open_campaign(path, **STUDY)
        with recorder._transaction():
            if not recorder.history_:
                recorder.tell_many([{"t": t / 99} for t in range(300)], [1] * 300)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(tell_if_new, range(4)))
    assert len(read_history(path)) == 300


def test_telling_needs_no_scikit_learn_and_stores_what_the_optimizer_would(path, tmp_path):
    script = (
        "import sys; from skal._campaign import open_campaign\n"
        f"open_campaign(sys.argv[1], **{STUDY}).tell({{'t': 1}}, '<2')\n"
        "assert 'sklearn' not in sys.modules and 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
    AugLagOptimizer(**STUDY, storage=tmp_path / "b.db").tell({"t": 1}, "<2")
    assert sql(path, "SELECT * FROM campaign") == sql(tmp_path / "b.db", "SELECT * FROM campaign")
