"""No run sees another's writes, or changes the user's files, unless a path is shared."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from skal import AugLagOptimizer, Command
from skal._running import folders
from skal._running.folders import cache, copying, manifest

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts"),
    pytest.mark.filterwarnings("error::UserWarning"),
]

LARGE = "7\n" + "#" * 9 * 2**20


@pytest.fixture(autouse=True)
def temp(tmp_path, monkeypatch):
    folder = tmp_path / "temp"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    cache.discard()


@pytest.fixture
def no_links(monkeypatch):
    def refuse(*_, **__):
        raise OSError(22, "A required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", refuse)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def in_parallel(command):
    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(command, [[0], [1], [2]]))


@pytest.mark.parametrize(
    "path",
    [
        "old.txt",
        "case/old.txt",
        "case/new.txt",
        "case/deep/er/old.txt",
        ".hidden",
        ".config/old.txt",
        "large.dat",
        "link-to-file",
        "link-to-case/old.txt",
        "link-outside/old.txt",
        "link-outside/loop/old.txt",
        '"$(dirname "$0")/case/old.txt"',
    ],
)
def test_a_write_is_the_runs_own(write, program, home, path):
    for name in ["old.txt", "case/old.txt", "case/deep/er/old.txt", ".hidden", ".config/old.txt"]:
        write(name, "old")
    write("../outside/old.txt", "old")
    write("large.dat", LARGE if path == "large.dat" else "")
    Path("link-to-file").symlink_to(home / "old.txt")
    Path("link-to-case").symlink_to(home / "case")
    Path("link-outside").symlink_to("../outside")
    Path("../outside/loop").symlink_to(".")
    command = Command([program(f'cat "$1" > {path}; sleep 0.1; cat {path}')])
    before = contents(home), contents(home.parent / "outside")
    assert in_parallel(command) == [[0], [1], [2]]
    assert (contents(home), contents(home.parent / "outside")) == before


@pytest.mark.parametrize("argument", ["old.txt", "case/old.txt", "--deck=case/old.txt", "./case"])
def test_a_path_among_the_arguments_is_the_runs_own(write, program, argument):
    files = [write("old.txt", "old"), write("case/old.txt", "old")]
    body = 'cd /; f=${1#*=}; [ -d "$f" ] && f=$f/old.txt; cat "$2" > "$f"; sleep 0.1; cat "$f"'
    assert in_parallel(Command([program(body), argument])) == [[0], [1], [2]]
    assert [file.read_text() for file in files] == ["old", "old"]


def test_a_python_script_finds_its_modules_and_writes_beside_its_copy(write, home):
    write("model.py", "ANSWER = 4")
    write("sim.py", "import model; open(__file__ + '.log', 'w'); print(model.ANSWER)")
    assert Command([sys.executable, "sim.py"])([0]) == [4]
    assert sorted(os.listdir(home)) == ["model.py", "sim.py"]


def test_a_script_that_looks_above_its_folder_runs_from_where_it_is(write, program):
    write("../lib/answer", "4")
    sim = program('cat "$(dirname "$0")/../lib/answer"')
    with pytest.warns(UserWarning, match="is run where it is"):
        assert Command([sim])([0]) == [4]


def test_a_shared_script_runs_from_where_it_is(write, home):
    write("sim.py", f"print(int(__file__ == {str(home / 'sim.py')!r}))")
    assert Command([sys.executable, "sim.py"], share=["sim.py"])([0]) == [1]


def test_relative_paths_in_arguments(write, program, home):
    for path, text in [("data.txt", "1"), ("../up.txt", "2"), ("plain", "3")]:
        write(path, text + "\n")
    sim = program('cat "$1" "${2#--in=}" "$3"; echo ran >> "$4"')
    args = [sim, "data.txt", "--in=../up.txt", "plain", "./log"]
    with pytest.warns(UserWarning, match="All runs use your own 'log'"):
        assert Command(args)([0]) == [1, 2, 3]
    assert (home / "log").read_text() == "ran\n"


def test_words_that_are_not_paths_are_passed_as_they_are(program):
    Path("fast").mkdir()
    sim = program("""[ "$1|$2|$3|$4" = 'fast|0.5|m/s|$HOME; *' ] && echo 1""")
    assert Command([sim, "fast", "0.5", "m/s", "$HOME; *"])([0]) == [1]


def test_a_wrapper_finds_its_own_files(write, program):
    write("mesh/size", "7\n")
    write("constant", "8\n")
    Path("empty").mkdir()
    program("cd empty && cat ../mesh/size ../constant", name="solver")
    program("./solver", name="wrapper")
    assert Command(["wrapper"])([0]) == [7, 8]


def test_only_what_is_shared_reaches_the_user(write, program):
    write("case/cache/old")
    write("log")
    sim = program("touch case/cache/new case/private; echo ran >> log; echo 1")
    assert Command([sim], share=["case/cache/", "./log"])([0]) == [1]
    assert sorted(map(str, Path("case").rglob("*"))) == [
        "case/cache",
        "case/cache/new",
        "case/cache/old",
    ]
    assert Path("log").read_text() == "ran\n"


def test_a_large_input_is_copied_once_and_nothing_is_left(write, program, temp, monkeypatch):
    copied, copy_files = [], cache.copy_files
    monkeypatch.setattr(
        cache, "copy_files", lambda *given: (copied.extend(given[1]), copy_files(*given))
    )
    write("mesh/large.dat", LARGE)
    opt = AugLagOptimizer([(0, 1)], max_evals=3, n_initial=3)
    opt.fit(Command([program("head -n 1 mesh/large.dat")]))
    assert [trial.fun for trial in opt.history_] == [7, 7, 7]
    assert copied.count("mesh/large.dat") == 1
    assert os.listdir(temp) == []


@pytest.mark.parametrize(
    "damage",
    [
        "printf 8 1<> $f",
        "cp -p $f keep; printf 8 1<> $f; touch -r keep $f",
        "rm $f",
        "mv mesh moved; mkdir mesh; echo 8 > $f",
    ],
)
def test_a_copy_that_a_run_changed_does_not_serve_the_next(write, program, damage):
    write("mesh/large.dat", LARGE)
    command = Command([program(f"f=mesh/large.dat; head -n 1 $f; sleep 0.02; {damage}")])
    assert [command([0]), command([0])] == [[7], [7]]


def test_an_input_that_the_user_changes_is_copied_again(write, program):
    write("large.dat", LARGE)
    command = Command([program("head -n 1 large.dat")])
    assert command([0]) == [7]
    write("large.dat", LARGE.replace("7", "8"))
    assert command([0]) == [8]


def test_cached_copies_go_when_skal_is_killed(write, program, temp):
    write("large.dat", LARGE)
    source = (
        f"import os, skal; skal.Command([{program('echo 1')!r}])([0]); "
        f"print(len(os.listdir({str(temp)!r})), flush=True); os.kill(os.getpid(), 9)"
    )
    environment = {**os.environ, "TMPDIR": str(temp)}
    done = subprocess.run([sys.executable, "-c", source], env=environment, stdout=subprocess.PIPE)
    assert done.stdout == b"1\n"
    deadline = time.monotonic() + 30
    while os.listdir(temp) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert os.listdir(temp) == []


def test_past_the_limits_only_the_largest_are_linked_and_it_is_said(write, program, monkeypatch):
    monkeypatch.setattr(manifest, "MAX_ENTRIES", 20)
    monkeypatch.setattr(manifest, "MAX_BYTES", 2**20)
    for number in range(30):
        write(f"archive/{number}", "1\n")
    write("case/large.dat", LARGE)
    deck = write("case/in/deck", "old")
    command = Command([program("echo > case/in/deck; cat archive/29; head -n 1 case/large.dat")])
    with pytest.warns(UserWarning, match="your own 'archive', 'case/large.dat', and must not"):
        assert command([0]) == [1, 7]
    assert deck.read_text() == "old"
    with pytest.warns(UserWarning, match="'case/large.dat'.*changed during a run"):
        Command([program("echo >> case/large.dat; echo 1")])([0])


def test_little_is_copied_from_the_subfolders_of_a_crowded_folder(write, program, monkeypatch):
    monkeypatch.setattr(manifest, "MAX_ENTRIES", 20)
    monkeypatch.setattr(manifest, "MAX_BYTES_IF_TRUNCATED", 2**20)
    for number in range(30):
        write(f"mail/{number}")
    write("films/large.dat", LARGE)
    write("restart.dat", LARGE)
    write("case/deck")
    sim = program("[ -L films/large.dat ] && [ ! -L restart.dat ] && [ ! -L case/deck ] && echo 1")
    with pytest.warns(UserWarning, match="your own 'mail', 'films/large.dat', and must not"):
        assert Command([sim])([0]) == [1]


def test_a_costly_copy_is_pointed_out_until_it_is_shared(write, program, monkeypatch):
    monkeypatch.setattr(folders, "_WARN_BYTES", 2**20)
    write("mesh/large.dat", LARGE)
    sim = program("echo 1")
    assert Command([sim], share=["mesh"])([0]) == [1]
    with pytest.warns(UserWarning, match="over 1 MB for each worker; the largest part is 'mesh'"):
        Command([sim])([0])


def test_a_large_file_that_the_user_cannot_change_is_linked(write, program, monkeypatch):
    monkeypatch.setattr(os, "access", lambda _, mode, **__: mode != os.W_OK)
    write("large.dat", LARGE)
    write("small.dat")
    assert Command([program("[ -L large.dat ] && [ ! -L small.dat ] && echo 1")])([0]) == [1]


def test_a_file_that_cannot_be_copied_is_named(write, monkeypatch):
    write("mesh")
    command = Command(["sh", "-c", "echo 1"])
    monkeypatch.setattr(copying, "_copy", lambda *_: "cp: Permission denied")
    with pytest.warns(UserWarning, match="mesh cannot be read"):
        command([0])
    monkeypatch.setattr(copying, "_copy", lambda *_: "cp: No space left on device")
    with pytest.raises(OSError, match=r"no room to copy .*mesh.*TMPDIR"):
        command([0])


def test_an_environment_and_a_projects_history_are_linked(write, program):
    write(".venv/pyvenv.cfg")
    write("solver/.git/HEAD")
    assert Command([program("[ -L .venv ] && [ -L solver/.git ] && echo 1")])([0]) == [1]


def test_the_runs_own_folders_are_not_copied(program, home, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    assert in_parallel(Command([program("sleep 0.1; ls | wc -l")])) == [[2]] * 3


def test_without_links_files_are_still_copied(write, program, no_links, monkeypatch):
    monkeypatch.setattr(os, "access", lambda _, mode, **__: mode != os.W_OK)
    write("data/large.dat", LARGE)
    assert Command([program("head -n 1 data/large.dat")])([0]) == [7]


def test_what_can_be_neither_copied_nor_linked_is_named(write, program, no_links, monkeypatch):
    write("data/mesh")
    sim = program("echo 1")
    with pytest.raises(OSError, match="data cannot be shared"):
        Command([sim], share=["data"])([0])
    monkeypatch.setattr(manifest, "MAX_ENTRIES", 0)
    with (
        pytest.warns(UserWarning, match="too large"),
        pytest.raises(OSError, match="data can be neither copied nor linked"),
    ):
        Command([sim])([0])


def test_the_runs_folder_is_removed(program, temp):
    note = Command([program("mkdir kept; touch kept/a; chmod 0 kept; pwd; exit 1")])([0]).note
    assert str(temp) in note
    assert os.listdir(temp) == []
