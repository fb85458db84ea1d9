"""skal's own sheets, after a spreadsheet has opened and saved them."""

import csv
import errno
import io
import math
import shutil
import subprocess
import zipfile
from pathlib import Path

import openpyxl
import pytest

from skal import AugLagOptimizer, Categorical, Real, sheets

RANGES = ["1:2", "1:10", "1:100", "25:1", "3-4", "5-50", "1/2", "-78 °C", "007", "5%", "1E3", "+"]


def make(choices=RANGES):
    bounds = {"kind": Categorical(choices), "conc": Real(1e-7, 1e-4, log=True)}
    return AugLagOptimizer(bounds, random_state=0)


@pytest.mark.parametrize(
    ("choice", "saved"),
    [
        *(("1:2", text) for text in ("1:02", "01:02:00", "1:02:00 AM")),
        ("1:100", "0.111111111"),
        ("25:1", "25:01:00"),
        *(("3-4", text) for text in ("4-Mar", "03. Apr", "04-mars", "3/4/2026", "2026-04-03")),
        *(("5-50", text) for text in ("May-50", "01.05.1950")),
        ("1/2", "02-Jan"),
        ("-78 °C", "'-78 °C"),
        ("007", "7"),
        *(("5%", text) for text in ("5,00%", "0.05")),
        ("1E3", "1.00E+03"),
    ],
)
def test_a_choice_is_known_in_what_excel_makes_of_it(tell_to, choice, saved):
    optimizer = make()
    tell_to(optimizer, f"kind;conc;f\n{saved};0.00001;1")
    assert optimizer.history_[0].setting["kind"] == choice


@pytest.mark.parametrize(
    ("choices", "cell", "message"),
    [
        (["3-4", "4-3"], "3-Apr", "the spreadsheet has turned a choice into '3-Apr'"),
        (["3-4", "1:2"], "5-Apr", "the spreadsheet has turned"),
        (["3-4", "1:2"], "4-3", "expected one of"),
    ],
)
def test_a_choice_is_not_guessed(tell_to, choices, cell, message):
    with pytest.raises(ValueError, match=message):
        tell_to(make(choices), f"kind,conc,f\n{cell},0.00001,1")


def test_only_choices_that_would_be_confused_get_an_apostrophe():
    optimizer, text = make(["3-4", "4-3", "1:2", "7", "007"]), io.StringIO()
    for kind in optimizer.bounds["kind"].choices:
        optimizer.tell({"kind": kind, "conc": 4.04e-06}, 1)
    sheets.export(optimizer.history_, text)
    rows = list(csv.DictReader(text.getvalue().splitlines()))
    assert [row["kind"] for row in rows] == ["'3-4", "'4-3", "1:2", "'7", "'007"]
    assert rows[0]["conc"] == "0.00000404"


@pytest.mark.parametrize("ids", ["1", ""])
def test_three_digits_from_excel_restate_a_number_and_three_typed_do_not(tell_to, ids):
    optimizer = make()
    optimizer.tell({"kind": "007", "conc": 4.04236e-06}, 1.2345e-05)
    assert tell_to(optimizer, f"id,kind,conc,f\n{ids},7,4.04E-06,1.23E-05").known == (1,)
    with pytest.raises(ValueError, match="contradicts"):
        tell_to(optimizer, "id,f\n1,0.0000123")


@pytest.mark.filterwarnings("error")
def test_drop_downs_and_data_bars_bring_no_warning(tell_to):
    book, plain, extended = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["kind", "conc", "f"], ["1:2", 1e-5, 1]):
        book.active.append(row)
    book.save(plain)
    uris = ("CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF", "78C0D931-6437-407d-A8EE-F0AAD7539E65")
    end = "<extLst>" + "".join(f'<ext uri="{{{uri}}}"/>' for uri in uris) + "</extLst></worksheet>"
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(extended, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</worksheet>", end.encode()))
    assert tell_to(make(), extended.getvalue()).taken == (1,)


@pytest.mark.parametrize("mark", ["~$runs.xlsx", ".~lock.runs.xlsx#"])
def test_a_sheet_that_is_open_is_read_with_a_remark_and_not_replaced(tmp_path, mark):
    optimizer, path = make(), tmp_path / "runs.xlsx"
    sheets.ask(optimizer, path)
    (tmp_path / mark).write_text("Ann")
    assert "Only what was saved was read" in str(sheets.tell(optimizer, path))
    with pytest.raises(PermissionError, match="still open in Excel"):
        sheets.ask(optimizer, path)
    with pytest.raises(ValueError, match="only marks a sheet as open"):
        sheets.tell(optimizer, tmp_path / mark)
    assert len(optimizer.pending_) == 1


@pytest.mark.parametrize(
    ("refused", "act"), [("open", sheets.tell), ("open", sheets.ask), ("replace", sheets.ask)]
)
def test_a_sheet_that_windows_locks_is_said_to_be_open(tmp_path, monkeypatch, refused, act):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    optimizer, path = make(), tmp_path / "runs.csv"
    sheets.ask(optimizer, path)
    with monkeypatch.context() as patch:
        patch.setattr(Path, refused, refuse)
        with pytest.raises(PermissionError, match="If it is open in Excel"):
            act(optimizer, path)
    assert len(optimizer.pending_) == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_sheets_survive_libreoffice(tmp_path):
    def resave(paths, form, *options):
        folder = tmp_path / f"{form[:3]}-{len(list(tmp_path.iterdir()))}"
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", *options, "--convert-to", form]
        subprocess.run([*command, "--outdir", folder, *paths], check=True, capture_output=True)
        return sorted(folder.iterdir())

    choices = [*RANGES, "6-7", "7-6", "TRUE", "a; b"]
    optimizer = make(choices)
    for i, kind in enumerate(choices):
        y = ["<0.01", "-1.5 +- 0.25", "61; 63.5", 1.2345678e-05, -4.04e-12][i % 5]
        setting = {"kind": kind, "conc": 4.042367334155789e-06 * (i + 1)}
        optimizer.tell(setting, {"f": y}, note=kind, extras={"date": "2026-03-04"})
    history, ours = optimizer.history_, [tmp_path / "a.csv", tmp_path / "b.xlsx"]
    for path in ours:
        sheets.export(history, path)

    # UTF-8, split at commas and semicolons, with times and dates detected, as Excel does.
    workbooks = resave(ours[:1], "xlsx", "--infilter=CSV:44/59,34,76,1,,1033,false,true")
    texts = resave([*workbooks, ours[1]], "csv:Text - txt - csv (StarCalc):44,34,76")
    assert "01:02:00" in texts[0].read_text(encoding="utf-8")
    assert len(texts) == 2
    for path in (*workbooks, *texts):
        assert len(sheets.tell(optimizer, path, correct=True).known) == len(choices)
        assert optimizer.history_ is history
        fresh = make(choices)
        sheets.tell(fresh, path, ignore_ids=True)
        for new, old in zip(fresh.history_, history, strict=True):
            assert (new.x["kind"], new.readings) == (old.x["kind"], old.readings)
            assert math.isclose(new.x["conc"], old.x["conc"], rel_tol=1e-6)
            assert math.isclose(new.outputs["f"], old.outputs["f"], rel_tol=1e-6)
