"""Results as labs have them: percentages, bounds, errors, replicates and words."""

import csv
import io
import re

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
        ("n.d.", 'meanings = { "n.d." = "<0.01" }'),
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
    predicted = float(row["predicted yield"].split("±")[0].replace(",", "."))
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
    assert re.fullmatch(r"−(49|5[01])\.\d+ ± [\d.]+", row["predicted yield"])


def test_under_noise_an_export_does_not_mark_the_luckiest_readings():
    opt = AugLagOptimizer({"x": (0, 1)}, objective=["a", "b"], noisy=True)
    opt.tell({"x": 0.5}, {"a": 1, "b": 2})
    with pytest.warns(UserWarning, match=r"front=optimizer\.result_\.front"):
        sheets.export(opt.history_, file := io.StringIO())
    assert [row["front"] for row in csv.DictReader(io.StringIO(file.getvalue()))] == [""]
