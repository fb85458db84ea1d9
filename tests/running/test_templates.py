import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import AugLagOptimizer, Categorical, Command
from skal._running.templates import fill

posix = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")
seeded = settings(derandomize=True, max_examples=150, deadline=None)

VALUES = {"r": "1.5", "Temp (°C)": "80", "odd": r"\1 {{r}} $(a)"}


@pytest.mark.parametrize(
    ("template", "deck"),
    [
        ("R1 {{r}} {{ r }}k\r\nT {{Temp (°C)}}\n", "R1 1.5 1.5k\r\nT 80\n"),
        (".param a={{{r}}} b={2*{{r}}} {{1,2},{3,4}}", ".param a={1.5} b={2*1.5} {{1,2},{3,4}}"),
        ("{{odd}} {% if r %} ${r}", r"\1 {{r}} $(a) {% if r %} ${r}"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_go_in_as_text(template, deck, encoding):
    assert fill(template.encode(encoding), VALUES) == deck.encode(encoding)


@pytest.mark.parametrize(
    ("template", "message"),
    [
        (b"a\n{{R}}", "line 2: '{{R}}' names no variable. Did you mean 'r'"),
        (b"{{2 * r + 1}}", "Nothing is evaluated"),
        (b"{{}}", "names no variable"),
        ("{{Temp (°C)}}".encode("cp1252"), "Save the template as UTF-8"),
    ],
)
def test_a_placeholder_must_name_a_variable(template, message):
    with pytest.raises(ValueError, match=message):
        fill(template, VALUES)


@seeded
@given(st.lists(st.binary().map(lambda data: b"." + data.replace(b"{", b"")), max_size=4))
def test_every_other_byte_stays(pieces):
    assert fill(b"{{r}}".join(pieces), VALUES) == b"1.5".join(pieces)


@seeded
@given(st.lists(st.binary(max_size=3) | st.sampled_from([b"{{", b"}}", b"r", b"\xff\xfe"])))
def test_any_template_is_filled_or_refused_by_line(pieces):
    refusal = "line "
    try:
        fill(b"".join(pieces), VALUES)
    except ValueError as error:
        refusal = str(error)
    assert refusal.startswith("line ")


@posix
def test_a_deck_is_written_for_each_run_and_no_point_file_is_passed(write, program):
    write("deck.tmpl", "{{metal}}\nt = {{t}}\n")
    old = write("case/deck.inp", "t = 99")
    sim = program("""[ $# = 1 ] && grep -qx -e 'mild steel' -e 'cast iron' "$1" && cat "$1" """)
    command = Command(
        [sim, "./case/deck.inp"],
        templates={"case/deck.inp": "deck.tmpl"},
        patterns={"f": r"t = (\S+)"},
    )
    bounds = {"metal": Categorical(["mild steel", "cast iron"]), "t": (1, 2)}
    history = AugLagOptimizer(bounds, max_evals=3).fit(command).history_
    assert [trial.fun for trial in history] == [trial.x["t"] for trial in history]
    assert old.read_text() == "t = 99"


@posix
def test_the_program_itself_may_come_from_a_template(program):
    program("echo {{x0}}", name="job.tmpl")
    assert Command(["./new/job"], templates={"new/job": "job.tmpl"})([0.25]) == [0.25]


@posix
def test_templates_are_checked_before_any_run(write, program):
    command = Command([program("echo 1")], templates={"deck": write("deck.tmpl", "{{widht}}")})
    opt = AugLagOptimizer({"width": (0, 1), "depth": (0, 1)}, max_evals=1)
    with pytest.raises(ValueError, match=r"deck\.tmpl: line 1: .*Did you mean 'width'"):
        opt.fit(command)
    assert not opt.history_
    assert not opt.pending_
    write("deck.tmpl", "{{width}} {{depth}")
    with pytest.warns(UserWarning, match="No template has a place for 'depth'"):
        opt.fit(command)
