"""``skal run`` with a table [run], and the order that a campaign remembers."""

import math
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from skal import AugLagOptimizer, Command, read_history
from skal._cli import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")
ngspice = pytest.mark.skipif(shutil.which("ngspice") is None, reason="needs ngspice")

STUDY = """\
objective = "area"
constraints = ["volume >= 330", "mass <= 9"]
max_evals = 1
n_initial = 5
[bounds]
radius = [2, 8]
height = [4, 20]
"""
TRUTH = {"area": 300, "volume": 400, "mass": 5}


@pytest.fixture
def skal(write, program, capsys):
    """Run a command, check its exit status, and return its output."""
    write("s.toml", STUDY)
    program("echo 400 300 5")

    def skal(command, status=0):
        got = main(shlex.split(command))
        out, err = capsys.readouterr()
        assert got == status, out + err
        return out + err

    return skal


def outputs():
    return [trial.outputs for trial in read_history("s.toml")]


def test_the_study_file_is_the_whole_command_from_anywhere(skal, write, home, monkeypatch):
    write("s.toml", STUDY + '[run]\ncommand = ["./sim"]\noutputs = ["volume", "area", "mass"]')
    monkeypatch.chdir(home.parent)
    assert "area = 300" in skal("run 'my project/s.toml'")


def test_the_command_line_amends_the_table(skal, write, program):
    write("s.toml", STUDY + '[run]\ncommand = ["./sim"]\ntimeout = 600')
    assert "after 0.1 s" in skal(f"run s.toml --timeout 0.1 -- {program('sleep 9', 'slow')}", 1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('comand = ["./sim"]', "in [run], unknown key 'comand'. Did you mean 'command'?"),
        ('command = "./sim deck"', "command must be a list of words"),
        ('command = ["./sim"]\ntemplates = { deck.inp = "sim" }', "both names in quotes"),
        ('command = ["./sim"]\nreorder = true', "unknown key 'reorder'"),
    ],
)
def test_a_bad_table_is_refused(skal, write, table, message):
    write("s.toml", f"{STUDY}[run]\n{table}")
    assert message in skal("run s.toml", 1)


def test_only_skal_run_starts_a_program_and_never_from_a_campaign_file(skal, write, program, home):
    program(f"touch '{home}/ran'; echo 300 400 5", "telltale")
    write("s.toml", STUDY + '[run]\ncommand = ["./telltale"]')
    skal("run s.toml")
    os.remove("ran")
    for command in ("status s.toml", "export s.toml", "ask s.toml"):
        skal(command)
    assert "put the program after --" in skal("run s.db --max-evals 3", 2)
    assert not Path("ran").exists()
    assert b"telltale" not in Path("s.db").read_bytes()


def test_resuming_uses_the_stored_order_and_refuses_another(skal, program):
    skal("run s.toml --outputs volume,area,mass -- ./sim")
    skal("run s.toml --max-evals 2 -- ./sim")
    program("echo 5 400 300")
    again = "run s.toml --max-evals 3 --outputs mass,volume,area"
    assert "as volume,area,mass, but --outputs now says" in skal(f"{again} -- ./sim", 1)
    skal(f"{again} --reorder -- ./sim")
    AugLagOptimizer.load("s.db", max_evals=4).fit(Command(["./sim"]))
    assert outputs() == [TRUTH] * 4


def test_an_order_is_free_to_mend_until_a_run_has_worked(skal):
    assert "not the 4 expected" in skal("run s.toml --outputs area,_,mass,volume -- ./sim", 1)
    skal("run s.toml --outputs volume,area,mass -- ./sim")
    assert outputs() == [TRUTH]


def test_editing_the_study_shifts_nothing(skal, write, program):
    program("echo 300 400 5")
    skal("run s.toml -- ./sim")
    swapped = STUDY.replace('"volume >= 330", "mass <= 9"', '"mass <= 9", "volume >= 330"')
    write("s.toml", swapped)
    skal("run s.toml --max-evals 2 -- ./sim")
    assert outputs() == [TRUTH] * 2

    write("s.toml", swapped.replace('["mass', '["cost <= 1", "mass'))
    assert "lacks 'cost'" in skal("run s.toml --max-evals 3 -- ./sim", 1)
    write("s.toml", STUDY.replace("radius = [2, 8]\n", "") + "radius = [2, 8]")
    assert "now in the order height,radius" in skal("run s.toml --max-evals 3 -- ./sim", 1)


def test_default_names_keep_their_order_too(program):
    opt = AugLagOptimizer([(0, 1)], max_evals=1, warm_start=True)
    opt.fit(Command([program("echo 1 2")])).set_params(max_evals=2)
    with pytest.raises(ValueError, match="as f,c0, but"):
        opt.fit(Command(["./sim"], outputs=["c0", "f"]))


def test_a_campaign_with_no_stored_order_says_how_it_is_read(skal):
    opt = AugLagOptimizer.from_file("s.toml").fit(lambda _: TRUTH).set_params(max_evals=2)
    with pytest.warns(UserWarning, match="read as area,volume,mass"):
        opt.fit(Command(["./sim"]))


def test_bounds_errors_and_formulas_of_outputs(skal, write, program):
    write(
        "s.toml",
        'outputs = ["made", "waste"]\nobjective = "made"\nconstraints = ["waste / made <= 0.05"]\n'
        "max_evals = 1\nbounds = { a = [0, 1] }",
    )
    shown = skal("run s.toml -- " + program("echo '61.5 +- 2 <0.01'"))
    assert "Run 1: made = 61.5 +- 2, waste = <0.01 (best so far)" in shown


def test_several_objectives_from_json(skal, write, program):
    write(
        "s.toml",
        'objective = ["cost", "gain"]\nmaximize = [false, true]\nmax_evals = 4\n'
        "bounds = { a = [0, 1] }",
    )
    sim = program("""read a < "$1"; echo "{\\"gain\\": $a, \\"cost\\": $a}" """)
    assert skal(f"run s.toml -- {sim}").count("(on the front)") == 4
    assert all(run.fun == (run.x["a"],) * 2 for run in read_history("s.toml"))


@ngspice
def test_ngspice_needs_no_wrapper(skal, write):
    write(
        "rc.tmpl",
        "low-pass\nV1 in 0 dc 0 ac 1\nR1 in out {{r}}k\nC1 out 0 {{c}}n\n.control\n"
        "ac dec 200 10 1meg\nmeas ac corner when vm(out)=0.70710678\nquit\n.endc\n.end\n",
    )
    write(
        "s.toml",
        """objective = "corner"
        max_evals = 3
        bounds = { r = [1, 10], c = [10, 100] }
        [run]
        command = ["ngspice", "-b", "-o", "rc.log", "rc.cir"]
        templates = { "rc.cir" = "rc.tmpl" }
        patterns.corner = { file = "rc.log", pattern = 'corner\\s*=\\s*(\\S+)' }""",
    )
    skal("run s.toml -j 3")
    history = read_history("s.toml")
    corners = [1e6 / (2 * math.pi * trial.x["r"] * trial.x["c"]) for trial in history]
    assert [trial.fun for trial in history] == pytest.approx(corners, rel=1e-3)
    assert len(history) == 3


@ngspice
def test_the_manuals_filter(skal, write):
    page = (Path(__file__).parents[2] / "doc" / "simulators.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"file: (filter\S+) -->\n```\w+\n(.*?)```", page, re.DOTALL):
        write(name, text)
    skal("run filter.toml")
    # The optimum of 1 / |1 - w² L C + i w R C| under the same limits.
    assert read_history("filter.toml").best.fun == pytest.approx(-39.4, abs=0.05)


def test_a_choice_with_a_space_is_refused_unless_the_program_reads_quotes(skal, write, program):
    study = STUDY + 'metal = { choices = ["mild steel", "cast iron"] }\n'
    sim = program('eval "set -- $(cat "$1")"; echo $# 400 5')
    write("s.toml", study)
    assert "quote = true under [run]" in skal(f"run s.toml -- {sim}", 1)
    write("s.toml", study + "[run]\nquote = true")
    skal(f"run s.toml -- {sim}")
    assert outputs() == [TRUTH | {"area": 3}]
