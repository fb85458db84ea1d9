"""Reading what a program gives: lines of numbers, JSON, and patterns in a log."""

import json
import math
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import AugLagOptimizer, Command
from skal._problem.readings import read_reading
from skal._running.output import NoResultError, OutputReader
from skal._running.patterns import Pattern, check_patterns, read_pattern
from skal._running.point_file import format_point

posix = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")
seeded = settings(derandomize=True, max_examples=150, deadline=None)

TWO = ["f", "c0"]
MEANINGS = {"n.d.": "<0.01", "stalled": "failed"}
FINITE = st.floats(allow_nan=False, allow_infinity=False).filter(lambda number: number != 1e20)
PIECES = [*'{}[]":,-+.<>=;±eD \n\r\0', "1", "2.5", "1e999", "+-", "nan", "f", "c0", "null", "n.d."]
OUTPUTS = st.text() | st.lists(st.sampled_from(PIECES), max_size=30).map("".join)


def read(output, columns=None, beside=None, only=None):
    return OutputReader(columns, MEANINGS).read(output, beside, only)


@pytest.mark.parametrize(
    ("output", "columns", "results"),
    [
        ("0 -20 20\n", None, [0, -20, 20]),
        ("1\r\n2\t3\r\n\r\n", None, [1, 2, 3]),
        ("step 1\n7 8\nresidual 0.1\n+1. .5\n", None, [1, 0.5]),
        ("1.5D+02 -Infinity", None, [150, -math.inf]),
        ("1 nan NaN -nan(ind)", None, [1, math.nan, math.nan, math.nan]),
        ("1 2\nDone.\n", TWO, [1, 2]),
        ("1 2\nagain:\n1 2", TWO, [1, 2]),
        ("1000\nsteps\n1 2", TWO, [1, 2]),
        ("log\n1 2 -", [*TWO, "_"], [1, 2, math.nan]),
        ("log\nyes 1 2", ["_", *TWO], [math.nan, 1, 2]),
        ("1 coarse 2", ["f", None, "c0"], [1, math.nan, 2]),
        ("1.5 +- 0.2 <0.01 3±1 n.d.", None, ["1.5 +- 0.2", "<0.01", "3 +- 1", "n.d."]),
        ('{"c0": 2, "f": 1.5}', TWO, {"f": 1.5, "c0": 2}),
        ('{"f": 9}\n{"f": 1, "ok": true, "by": "cg"}', ["f"], {"f": 1, "ok": 1}),
        ('log\n{\n  "a": {\n    "cd": 1\n  }\n}\n[INFO] bye', ["a.cd"], {"a.cd": 1}),
        ('{"f": "<0.01", "c0": null}', TWO, {"f": "<0.01", "c0": math.nan}),
        ("log\n[\n 1,\n 2\n]", TWO, [1, 2]),
    ],
)
def test_reading_output(output, columns, results):
    np.testing.assert_equal(read(output, columns), results)


@pytest.mark.parametrize(
    ("output", "columns", "message"),
    [
        *(
            (text, None, "line of numbers")
            for text in ["f = 1", "1,5 2,5", "1_000", "1 ********", "", "1;2;3", "a\n1 2\nb"]
        ),
        ("log\nelapsed 3", ["_", "f"], "line of numbers"),
        ('{"f": 9}\n{"f": 8}\ndiverged', ["f"], "line of numbers"),
        ('{"f": 9}\n{"f": 1', ["f"], "line of numbers"),
        ('{"f": 1, "c0": "big"}', TWO, "no number for 'c0'"),
        ("1 1e20 1e20", ["_", *TWO], "1e20 for every output"),
        ("0 - -", ["_", *TWO], "no finite number"),
        ("stalled", TWO, "no finite number"),
        pytest.param("[" * 10**5 + "]", None, "line of numbers", id="deep"),
    ],
)
def test_output_with_no_result(output, columns, message):
    with pytest.raises(NoResultError, match=message):
        read(output, columns)


@pytest.mark.parametrize(
    ("output", "columns"),
    [("1 2\ntime:\n3 4", None), ("1 2\ntime:\n3 4", TWO), ("1 2\n3", TWO), ("1 2\nt\n3", TWO)],
)
def test_where_nomad_would_read_otherwise_nothing_is_guessed(output, columns):
    with pytest.raises(NoResultError, match='`read_from` to "first" or "last"'):
        read(output, columns)
    assert read(output, columns, only="first") == [1, 2]


def test_the_first_row_of_a_table_is_not_taken_for_the_result():
    with pytest.raises(NoResultError, match=r"and later \[5.0, 6.0\]"):
        read("1 2\n3 4\n5 6\nDone.", TWO)


def test_an_open_count_over_several_lines_is_pointed_out():
    with pytest.warns(UserWarning, match="NOMAD would read only the first"):
        assert read("1 2\n3") == [1, 2, 3]


def test_the_output_file_and_the_printed_numbers_must_agree():
    assert read("step\n100", TWO, beside="1 2\n") == read("1 2", TWO, beside="log") == [1, 2]
    with pytest.raises(NoResultError, match=r'"last" or "\.output"'):
        read("log\n3 4", TWO, beside="1 2\n")
    assert read("log\n3 4", TWO, beside="1 2\n", only=".output") == [1, 2]


@seeded
@given(st.lists(FINITE, min_size=1, max_size=5))
def test_values_survive_the_trip_exactly(values):
    assert read("log\n" + format_point(np.array(values))) == values


@seeded
@given(st.dictionaries(st.text(), FINITE, min_size=1, max_size=4), st.sampled_from([None, 2]))
def test_json_survives_the_trip_exactly(results, indent):
    assert read("log\n" + json.dumps(results, indent=indent)) == results


@pytest.mark.filterwarnings("ignore:The program gives several lines")
@seeded
@given(
    OUTPUTS,
    st.sampled_from([None, ["f"], TWO, ["_", "f"]]),
    st.none() | OUTPUTS,
    st.sampled_from([None, None, "first", "last", ".output"]),
)
def test_any_output_gives_what_tell_takes_or_a_reason(output, columns, beside, only):
    with suppress(NoResultError):
        results = read(output, columns, beside, only)
        for value in results.values() if isinstance(results, dict) else results:
            read_reading(value, "f", MEANINGS)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@seeded
@given(st.text(r"()[]{}\d.S*?|^$=1f", max_size=8), OUTPUTS)
def test_any_pattern_gives_a_value_or_a_reason(pattern, output):
    try:
        patterns = check_patterns({"f": pattern})
    except (TypeError, ValueError) as error:
        patterns, refusal = None, str(error)
    if patterns is None:
        assert "The pattern for 'f'" in refusal
        return
    with suppress(NoResultError):
        read_reading(read_pattern("f", Pattern(patterns["f"]), [output], {}), "f", {})


@posix
@pytest.mark.parametrize(
    "script",
    [
        "#!/bin/sh\necho 1.5 -0.2; echo Done.",
        "#!/bin/sh\necho 1.5 -0.2; yes log | head -c 3000000",
        "echo 1.5 -0.2",
        '#!/bin/sh\necho working; echo 1.5 -0.2 > "$1.output"',
    ],
)
def test_nomads_wrappers(write, script):
    write("bb.sh", script).chmod(0o755)
    assert Command(["bb.sh"])([0.5]) == [1.5, -0.2]


@posix
def test_doubt_stops_a_fit_that_has_results_and_spends_nothing(program):
    opt = AugLagOptimizer([(0, 1)], max_evals=3, warm_start=True)
    opt.tell([0.5], [1, 2])
    with pytest.raises(ValueError, match="read_from"):
        opt.fit(Command([program("echo 1 2; echo then; echo 3 4")]))
    assert len(opt.history_) == 1


@posix
def test_patterns_take_the_last_match_wherever_it_is(program):
    sim = program(
        r"printf 'Cd = 9\r\nCd = 3.1D-1\r\n'; yes log | head -c 3000000; echo 'mass: <2' >&2; "
        r"printf 'lift 1\nlift 2\n' > out/forces"
    )
    patterns = {
        "drag": r"^Cd = (\S+)$",
        "mass": r"mass: (.*)",
        "lift": {"file": "out/forces", "pattern": r"\d+"},
    }
    assert Command([sim], patterns=patterns)([0]) == {"drag": 0.31, "mass": "<2", "lift": 2}


@posix
@pytest.mark.parametrize(
    ("body", "note"),
    [
        ("true", "wrote no file case/log"),
        ("echo diverged >> case/log", "nothing that matches the pattern for 'f' in case/log"),
        ("(echo f=1; echo 'f=****') > case/log", "gave '****' for 'f'"),
    ],
)
def test_an_old_or_earlier_value_never_stands_in(write, program, body, note):
    write("case/log", "f=5\n")
    patterns = {"f": {"file": "case/log", "pattern": r"f=(\S+)"}}
    assert note in Command([program(body)], patterns=patterns)([0]).note


@posix
def test_json_in_a_file_that_the_run_wrote(write, program):
    write("results.json", '{"f": 5}')
    sim = program("""echo 7; [ $(cat "$1") = 0 ] || echo '{"f": 1, "n": 9}' > results.json""")
    command = Command([sim], read_from=Path("results.json"), outputs=["f"])
    assert command([1]) == {"f": 1}
    assert "wrote no file results.json" in command([0]).note


@posix
def test_patterns_that_miss_an_output_are_refused_before_any_run(program):
    opt = AugLagOptimizer([(0, 1)], constraints=["mass <= 1"])
    with pytest.raises(ValueError, match=r"patterns must name every.*lacks 'mass'"):
        opt.fit(Command([program("echo 1")], patterns={"f": r"\d"}))


@pytest.mark.parametrize(
    ("pattern", "log"),
    [
        (r"Cd = ([\d.]+)", "Cd = 1.5e-05"),
        (r"Cd = ([-\d.e]+)", "Cd = 1.5D+02"),
        (r"Cd.*?([\d.]+)", "Cd=-0.3"),
        (r"Cd.*(\d+\.\d+)", "Cd = 12.5 N"),
        (r"Cd = (\d+)", "Cd = 3.75."),
    ],
)
def test_a_pattern_that_cuts_a_number_short_stops_the_fit(pattern, log):
    with pytest.raises(NoResultError, match="takes only") as caught:
        read_pattern("f", Pattern(pattern), [log], {})
    assert caught.value.flags["fatal"]


@pytest.mark.parametrize(
    ("pattern", "log", "value"),
    [
        (r"Cd = (\d+)", "Cd = 3.", 3),
        (r"Cd = ([\d.]+)", "Cd = 1.5eV", 1.5),
        (r"run-(\d+)", "run-7", 7),
        (r"Cd-+([\d.]+)", "Cd----0.5", 0.5),
        (r"^.{7}(.{7})", "100.123200.456", 200.456),
        (r"^(.{5})", "1.234-5.678", 1.234),
        (r"Cd = <?(\S+)", "Cd = +2", 2),
    ],
)
def test_a_pattern_may_part_a_number_from_its_neighbours(pattern, log, value):
    assert read_pattern("f", Pattern(pattern), [log], {}) == value
