"""Results as labs have them: percentages, bounds, errors, replicates and words."""

import csv
import io
import re
import shlex
import tomllib

import openpyxl
import pytest

from skal import AugLagOptimizer, Categorical, sheets


def make(name="impurity", **params):
    problem = {"objective": "yield", "maximize": True, "constraints": [f"{name} <= 2"]}
    return AugLagOptimizer({"T": (20, 120)}, **problem | params)


def told(optimizer, name):
    return [(run.outputs | run.readings).get(name) for run in optimizer.history_]


def percent_cell(heading, *above):
    book = openpyxl.Workbook()
    for row in [["T", "yield", heading], *above, [50, 70, 1.5], [90, 88, 0.07]]:
        book.active.append(row)
    book.active.cell(book.active.max_row, 3).number_format = "0%"
    return book


@pytest.mark.parametrize(
    ("name", "options", "value"),
    [
        ("Impurity (%)", {}, 7),
        ("impurity_pct", {}, 7),
        ("Impurity (%)", {"percent": "fraction"}, 7),
        ("mole fraction", {}, 0.07),
        ("impurity", {"percent": "number"}, 7),
        ("impurity", {"percent": {"impurity": "fraction"}}, 0.07),
    ],
)
@pytest.mark.parametrize("as_text", [False, True])
def test_a_percentage_is_what_the_heading_or_the_user_says(tell_to, name, options, value, as_text):
    optimizer = make(name)
    text = f"T;yield;{name}\n50;70;1,5\n90;88;7,0 %"
    tell_to(optimizer, text if as_text else percent_cell(name), **options)
    assert told(optimizer, name) == [1.5, value]
    assert optimizer.history_.best.id == (1 if value == 7 else 2)


def test_a_percentage_is_asked_about_unless_a_row_of_units_says(tell_to):
    optimizer = make()
    with pytest.raises(ValueError, match=r"row 3, .*'7%' .* 7 or 0\.07.*--percent"):
        tell_to(optimizer, percent_cell("impurity"))
    tell_to(optimizer, percent_cell("impurity", ["°C", "g", "%"]))
    assert told(optimizer, "impurity") == [1.5, 7]


def test_a_percentage_that_was_settled_is_known_again(tell_to):
    optimizer = make()
    tell_to(optimizer, "T,yield,impurity\n50,70,7%", percent="fraction")
    assert tell_to(optimizer, "id,yield,impurity\n1,70,7%").known == (1,)


@pytest.mark.parametrize(
    ("cell", "reading", "valid"),
    [
        ("<0,01", "<0.01", True),
        ("≤ 2", "<=2", True),
        ("＜５", "<5", False),
        (">1,5%", ">1.5", False),
        ("1,2 ± 0,4", "1.2 +- 0.4", True),
        ("−1,2+/-0,4 %", "-1.2 +- 0.4", True),
        ('"1,5; 3,5"', "1.5; 3.5", False),
        ("N.D.", "<0.05", True),
        ("n/a", None, False),
    ],
)
def test_forms_of_a_result(tell_to, cell, reading, valid):
    optimizer = make("impurity (%)", meanings={"n.d.": "<0.05", "n/a": ""})
    for _ in range(2):
        tell_to(optimizer, f"T;yield;impurity (%)\n50;70;{cell}")
    assert told(optimizer, "impurity (%)") == [reading]
    assert optimizer.history_[0].valid == valid


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("n.d.", 'meanings = { "n.d." = "" }'),
        ("<1,234", "'1,234' is ambiguous"),
        ("1 ± -2", "cannot be negative"),
        ("1.5 ± 5%", "% sign on one side only"),
        ("<<1", "'<<1' is not a number"),
        ('"1; failed"', "some replicates failed"),
    ],
)
def test_an_unclear_result_is_asked_about(tell_to, cell, message):
    with pytest.raises(ValueError, match=f"row 2, column 'impurity': .*{re.escape(message)}"):
        tell_to(make(), f"T;yield;impurity\n50;70;{cell}")


@pytest.mark.parametrize(
    ("headings", "options"),
    [
        ("yield 1,yield 2", {}),
        ("Yield_rep1,Yield_rep2", {}),
        ("yield,yield (2)", {}),
        ("yield,yield.1", {}),
        ("yield #1,yield #2,yield", {}),
        ("y 1,y 2", {"columns": {"y": "yield"}}),
        ("Ann,Ben", {"columns": {"Ann": "yield", "Ben": "yield"}}),
    ],
)
def test_replicate_columns(tell_to, headings, options):
    optimizer = make()
    receipt = tell_to(optimizer, f"T,impurity,{headings}\n50,1,61,64\n60,1,,70", **options)
    assert told(optimizer, "yield") == ["61; 64", 70]
    assert (optimizer.history_[0].fun, optimizer.history_[0].extras) == (62.5, {})
    assert "as replicates of 'yield'" in str(receipt)


@pytest.mark.parametrize("headings", ["yield 1,yield 2", "yield 24,yield 48", "yield2,yield3"])
def test_numbered_columns_that_are_no_replicates_are_extras(tell_to, headings):
    optimizer = make()
    tell_to(optimizer, f"T,impurity,yield,{headings}\n50,1,62,61,64")
    assert told(optimizer, "yield") == [62]
    assert list(optimizer.history_[0].extras.values()) == [61, 64]


@pytest.mark.parametrize("with_id", [False, True])
def test_a_later_replicate_is_added_and_a_changed_one_refused(tell_to, with_id):
    optimizer = make()
    optimizer.tell({"T": 50}, {"yield": 61, "impurity": 1})
    optimizer.tell({"T": 60}, {"yield": 70, "impurity": 1})
    sheet = f"id,T,impurity,yield 1,yield 2\n{'1' * with_id},50,1,{{}}\n,60,1,70,".format
    for replicates in ("61,64", "61,64", "61,"):
        tell_to(optimizer, sheet(replicates))
        assert told(optimizer, "yield") == ["61; 64", 70]
    with pytest.raises(ValueError, match="yield 61; 46 instead of 61; 64"):
        tell_to(optimizer, sheet("61,46"))


def test_a_sheet_gives_reasons_and_forecasts_which_are_never_read(tell_to):
    optimizer = make(random_state=0)
    for T in range(20, 121, 20):
        optimizer.tell({"T": T}, {"yield": T / 2, "impurity": T / 45})
    text = io.StringIO()
    (run,) = sheets.ask(optimizer, text, decimal=",")
    (row,) = csv.DictReader(text.getvalue().splitlines(), delimiter=";")
    assert row["why chosen"]
    assert row["chance of being valid"].endswith("%")
    predicted = float(row["predicted yield (mean)"].replace(",", "."))
    assert float(row["predicted yield"].split("±")[0].replace(",", ".")) == predicted
    assert predicted == pytest.approx(run.setting["T"] / 2, rel=0.05)

    assert str(tell_to(optimizer, text.getvalue())).startswith("The sheet has no new results.")
    tell_to(optimizer, text.getvalue().replace(";;;", ";40;;"))
    assert (optimizer.history_[-1].outputs, optimizer.history_[-1].extras) == ({"yield": 40}, {})
    with pytest.raises(ValueError, match="is a prediction"):
        tell_to(optimizer, text.getvalue(), columns={"predicted impurity": "impurity"})


@pytest.mark.parametrize(("name", "decimal"), [("a.csv", "."), ("a.csv", ","), ("a.xlsx", ".")])
def test_an_export_carries_everything_to_a_new_campaign(tmp_path, name, decimal):
    def make():
        return AugLagOptimizer(
            {"T": (20, 120), "kind": Categorical(["3-4", "4-3"])},
            outputs=["made", "waste"],
            objective=["made", "waste / made"],
            maximize=[True, False],
            constraints=["waste <= 9"],
        )

    optimizer, path = make(), tmp_path / name
    extras = {"date": "2026-03-04", "lot": "007", "mass": 1.5, "plate": 3, "status": "-dry"}
    results = [("1.125; 2", "<1e-07"), ("8 +- 0.25", 4), (9, 0.5), (1, "-1 +- 2.125"), (2, 5)]
    for i, y in enumerate(results):
        optimizer.tell({"T": 30 + i, "kind": ["3-4", "4-3"][i % 2]}, list(y), extras=extras)
    optimizer.exclude(3, note="balance was off")
    history = optimizer.history_
    sheets.export(history, path, decimal=decimal)
    assert sheets.tell(optimizer, path, correct=True).remarks == ()
    assert optimizer.history_ is history
    sheets.export(history, path, decimal=decimal)

    fresh = make()
    sheets.tell(fresh, path, ignore_ids=True)
    for new, old in zip(fresh.history_, history, strict=True):
        for field in ("setting", "outputs", "readings", "excluded", "valid", "note"):
            assert getattr(new, field) == getattr(old, field)
        assert list(new.extras.values()) == list(old.extras.values())


def test_an_export_marks_the_front():
    optimizer = AugLagOptimizer({"T": (20, 120)}, objective=["made", "T"], maximize=[True, False])
    for T, made in [(30, 1), (50, 5), (60, 4)]:
        optimizer.tell({"T": T}, {"made": made})
    text = io.StringIO()
    sheets.export(optimizer.history_, text)
    header, *rows = (line.split(",") for line in text.getvalue().splitlines())
    assert [row[header.index("front")] for row in rows] == ["yes", "yes", ""]


def test_a_negative_forecast_needs_no_apostrophe():
    opt, sheet = make(), io.StringIO()
    opt.tell_many([{"T": T} for T in (20, 50, 80, 120)], [[y, 1] for y in (-52, -50, -53, -51)])
    sheets.ask(opt, sheet, repeat=2)
    (row,) = csv.DictReader(sheet.getvalue().splitlines())
    assert row["predicted yield"].startswith("−")
    assert float(row["predicted yield (mean)"]) == pytest.approx(-50, abs=1.5)


def test_under_noise_an_export_does_not_mark_the_luckiest_readings():
    opt = AugLagOptimizer({"x": (0, 1)}, objective=["a", "b"], noisy=True)
    opt.tell({"x": 0.5}, {"a": 1, "b": 2})
    with pytest.warns(UserWarning, match=r"front=optimizer\.result_\.front"):
        sheets.export(opt.history_, file := io.StringIO())
    assert [row["front"] for row in csv.DictReader(io.StringIO(file.getvalue()))] == [""]


@pytest.mark.parametrize(
    ("name", "rows", "sign"),
    [
        ("impurity", ["1.2,1.1"], "different compounds"),
        ("water", ["1,1", "3,0.1"], "one meets water <= 2 and another does not"),
        ("water", ["1.8,0.2", "1.5,0.1", "0.9,0.3"], "far above"),
    ],
)
def test_numbered_columns_that_may_be_different_things_are_asked_about(tell_to, name, rows, sign):
    def table(first, second):
        return "\n".join([f"T,yield,{first},{second}", *(f"50,70,{row}" for row in rows)])

    optimizer, headings = make(name, noisy=True), (f"{name} 1", f"{name} 2")
    with pytest.raises(ValueError, match=f"may not be replicates of '{name}': .*{sign}"):
        tell_to(optimizer, table(*headings))
    assert tell_to(optimizer, table(*headings), columns=dict.fromkeys(headings, name)).taken
    assert tell_to(optimizer, table(f"{name} rep 1", f"{name} rep 2")).known
    assert told(optimizer, name)[-1] == rows[-1].replace(",", "; ")


@pytest.mark.parametrize("word", ["quant.", "n/a", "n.d.", "fail", 'a "b"', "<LOQ", "a\\b"])
def test_the_meaning_that_is_offered_can_be_pasted_and_makes_no_run_valid(tell_to, word):
    table = f"T\tyield\timpurity\n50\t70\t{word}"
    with pytest.raises(ValueError, match="is not a number") as caught:
        tell_to(make(), table)
    optimizer = make(**tomllib.loads(re.search("meanings = {.*}", str(caught.value))[0]))
    tell_to(optimizer, table)
    assert optimizer.history_[0].status == ("failed" if word == "fail" else "partial")


@pytest.mark.parametrize(
    ("name", "heading", "offered"),
    [
        ("purity", "Purity (%)", "Purity (%)=purity"),
        ("purity", "Purity ($)", "Purity ($)=purity"),
        ("purity", "Impurity", "HEADING=purity"),
        ("purity", "Purity (SD)", "HEADING=purity"),
        ("Mass (g)", "Mass (mg)", "HEADING=Mass (g)"),
        ("isomer A", "isomer B", "HEADING=isomer A"),
    ],
)
def test_only_the_same_quantity_is_offered_as_a_missing_column(tell_to, name, heading, offered):
    with pytest.raises(ValueError, match=re.escape(f"If {heading!r} is that column")) as caught:
        tell_to(make(name), f"T,yield,{heading}\n50,70,1")
    assert shlex.split(str(caught.value).split("--column")[1]) == [offered]


def test_case_and_spaces_do_not_matter_in_a_word_that_starts_with_a_sign(tell_to):
    optimizer = make(meanings={"<LOQ": "<0.05", "<0.5 ppm": 0, "<05 ppm": 1})
    cells = ["< LOQ", "<loq", "＜L.O.Q.", "<0.5PPM", "<05ppm"]
    tell_to(
        optimizer, "T,yield,impurity\n" + "\n".join(f"{50 + i},70,{c}" for i, c in enumerate(cells))
    )
    assert told(optimizer, "impurity") == ["<0.05"] * 3 + [0, 1]


@pytest.mark.parametrize("stated", ["a + b == 100", "a + b == 100 ± 0.1"])
def test_a_sum_that_is_missed_by_a_little_brings_a_tolerance_that_works(tell_to, stated):
    optimizer = AugLagOptimizer({"a": (0, 100), "b": (0, 100)}, known_constraints=[stated])
    assert "weighing" not in str(tell_to(optimizer, "a,b,f\n50,20,1\n101,-1,1"))
    receipt = tell_to(optimizer, "a,b,f\n30.1,70.2,1\n59.8,40,2")
    assert 'by up to 0.3. To allow for weighing, write "a + b == 100 +- 0.5"' in str(receipt)
    optimizer.set_params(known_constraints=["a + b == 100 +- 0.5"])
    assert [run.valid for run in optimizer.history_] == [False, False, True, True]
