"""The solver runs the number that is stored."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import AugLagOptimizer, Categorical, Command, Integer, Real
from skal._problem import Problem
from skal._running.formats import as_written, format_field
from skal._running.rounding import Rounding
from skal._running.templates import fill

posix = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")


@settings(max_examples=300)
@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300, allow_subnormal=False))
def test_by_default_a_number_fits_20_characters_and_reads_back_as_stored(value):
    stored = as_written(value, [""])
    assert len(text := format_field(stored, "")) <= 20
    assert float(text) == stored == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("template", "deck"),
    [
        ("{{a:12.5e}}|{{ a :8.3f}}|{{a:+.2E}}", "-1.23457e-02|  -0.012|-1.23E-02"),
        ("{{a:8}}|{{n:8}}|{{n:<4d}}|{{n:5.1f}}", "-0.01235|       7|7   |  7.0"),
        ("{{metal:6}}|{{metal:>6}}", "iron  |  iron"),
        # Fortran's F8.3 would read 5 as 0.005, and 1e-05 as 1e-08.
        ("{{whole:8}}|{{tiny:8}}|{{large:7}}|{{whole}}", "      5.|  1.e-05|1.2e+07|5"),
        ("{{a:b}} {{a:b:.1f}}", "2.25 2.2"),
    ],
)
def test_a_placeholder_takes_a_format(template, deck):
    values = {"a": -0.0123456789, "n": 7, "metal": "iron", "a:b": 2.25}
    values |= {"whole": 5.0, "tiny": 1e-5, "large": 12345678.0}
    assert fill(template.encode(), values).decode() == deck


@pytest.mark.parametrize(
    ("placeholder", "message"),
    [
        ("{{a:F10.3}}", "not a format. Write it as in Python"),
        ("{{a:.1%}}", "not a format"),
        ("{{a:,.2f}}", "not a format"),
        ("{{a:7.2f}}", "12000.00 is wider than 7 characters"),
        ("{{metal:4}}", "steel is wider than 4"),
        ("{{metal:.2f}}", "'iron' is not a number"),
        ("{{aa:.2f}}", "names no variable"),
    ],
)
def test_a_format_that_cannot_serve_is_refused_before_any_run(write, placeholder, message):
    command = Command([sys.executable], templates={"deck": write("deck.tmpl", placeholder)})
    opt = AugLagOptimizer({"a": (1, 12_000), "metal": Categorical(["iron", "steel"])})
    with pytest.raises(ValueError, match=message):
        opt.fit(command)
    assert not opt.pending_


@pytest.mark.parametrize("spec", ["", ".3f", "12.5e", "6"])
@settings(max_examples=10)
@given(st.lists(st.floats(0.01, 1), min_size=4, max_size=4), st.floats(0, 1))
def test_rounding_keeps_a_sum_a_tight_inequality_and_the_bounds(spec, weights, share):
    parts = dict(zip("abcd", (w / sum(weights) for w in weights), strict=True))
    setting = parts | {"t": parts["a"] / 3 + 1 + 1e-15, "small": 1.23456e-5 * (1 + share)}
    bounds = dict.fromkeys("abcd", (0, 1)) | {"t": (1, 2), "small": (1.23456e-5, 2.46912e-5)}
    problem = Problem(bounds, known_constraints=["a + b + c + d == 1", "t - 1 >= a / 3"])
    formats = {name: {spec} for name in "abcdt"} | {"small": {".2e"}}
    rounded = Rounding(problem, formats).admissible(setting, [])
    read = {name: float(format_field(rounded[name], *formats[name])) for name in bounds}
    assert read == rounded
    assert sum(read[name] for name in "abcd") == pytest.approx(1, abs=1e-9)
    assert read["t"] - 1 >= read["a"] / 3 - 1e-15
    assert 1.23456e-5 <= read["small"] <= 2.46912e-5
    assert read["small"] == pytest.approx(setting["small"], abs=1e-7)
    assert read == pytest.approx(setting, abs=5e-3)


def echo(write, template, objective="($1 - 0.33)^2"):
    """A program that also reports the first number that it read."""
    awk = f'{{ printf "f=%.17g read=%.17g\\n", {objective}, $1 }}'
    patterns = {"f": r"f=(\S+)", "read": r"read=(\S+)"}
    return Command(
        ["awk", awk, "deck"], templates={"deck": write("t", template)}, patterns=patterns
    )


@posix
def test_fit_stores_what_was_written_and_pays_for_no_setting_twice(write):
    opt = AugLagOptimizer({"x": (0.04, 0.96)}, objective="f", outputs=["f", "read"], random_state=0)
    with pytest.warns(UserWarning, match="no untried setting that the templates can write"):
        opt.fit(echo(write, "{{x:.1f}}"), [{"x": 0.512}])
    assert sorted(trial.x["x"] for trial in opt.history_) == [i / 10 for i in range(1, 10)]
    assert all(trial.outputs["read"] == trial.x["x"] for trial in opt.history_)
    assert not opt.pending_


@posix
def test_candidates_with_more_digits_than_fit_are_each_run_once(write):
    rows = [{"x": k / 7 * 1e-5} for k in (1, 2, 3, 4)]
    opt = AugLagOptimizer({"x": (0, 1e-5)}, objective="f", outputs=["f", "read"], candidates=rows)
    history = opt.set_params(max_evals=6).fit(echo(write, "{{x}}")).history_
    assert sorted(t.x["x"] for t in history) == pytest.approx([row["x"] for row in rows], rel=1e-12)
    assert all(trial.valid for trial in history)


@posix
@pytest.mark.parametrize(
    ("variable", "spec"),
    [(Real(0.25, 0.75, step=0.5), ".1f"), (Integer(1001, 1009), ".1e"), (Categorical([0.25]), "d")],
)
def test_a_format_must_write_steps_and_choices_exactly(write, variable, spec):
    opt = AugLagOptimizer({"x": variable, "y": (0, 1)}, objective="f", outputs=["f", "read"])
    with pytest.raises(ValueError, match="Give it more digits"):
        opt.fit(echo(write, f"{{{{x:{spec}}}}} {{{{y}}}}"))
    assert not opt.history_


@posix
def test_a_caller_other_than_fit_is_told_of_the_rounding(write):
    with pytest.warns(UserWarning, match="The templates round 'unusual'"):
        assert echo(write, "{{unusual:.1f}}")({"unusual": 0.26})["read"] == 0.3
