"""A study's candidates and descriptors, and its other newer keys."""

import openpyxl
import pytest

from skal import AugLagOptimizer, Categorical, read_history
from skal._study import read_section, read_study

STUDY = """\
candidates = "plates.csv"
[bounds]
T = [20, 120]
solvent = { choices = ["water", "DMSO"], descriptors = "solvents.csv" }
"""
PLATES = "well;Solvent;T\n;;°C\nA1;water;40,5\nA2;dmso;60\nB1;water;80\nChecked on Monday\n"
SOLVENTS = "solvent,dipole,boils\nDMSO,3.96,189\ntoluene,n/a,111\nwater,1.85,100\n"
CANDIDATES = {"T": [40.5, 60, 80], "solvent": ["water", "DMSO", "water"]}
DESCRIPTORS = {"water": (1.85, 100), "DMSO": (3.96, 189)}


@pytest.fixture
def save(tmp_path):
    def save(study=STUDY, plates=PLATES, solvents=SOLVENTS):
        for name, text in {"s.toml": study, "plates.csv": plates, "solvents.csv": solvents}.items():
            (tmp_path / name).unlink(missing_ok=True)
            if text is not None:
                (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / "s.toml"

    return save


def tables(path):
    study = read_study(path)
    return study["candidates"], study["bounds"]["solvent"].descriptors


@pytest.mark.parametrize(
    "solvents",
    [
        SOLVENTS,
        SOLVENTS.replace(",", ";").replace(".", ","),
        SOLVENTS.replace("solvent", ""),
        SOLVENTS.replace("solvent", "compound"),
        "From the handbook,2026\n\n" + SOLVENTS.replace("DMSO", ",D,°C\nDMSO"),
        ",dipole,SMILES,boils,Solvent,spare\n0,1.85,O,100,Water\n1,3.96,CS(C)=O,189,DMSO",
        "#,solvent,Art.-Nr.,Lot,dipole,Formula,boils\n1,water,7,9,1.85,H2O,100\n2,DMSO,8,3,3.96,C2H6OS,189",
        "solvent,Properties,,Cat. no.\n,dipole,boils,\nwater,1.85,100,5\nDMSO,3.96,189,6",
    ],
    ids=[
        "plain",
        "continental",
        "no corner",
        "other corner",
        "title and units",
        "labels",
        "ids",
        "two rows",
    ],
)
def test_sheets_beside_the_study_are_read(save, solvents):
    assert tables(save(solvents=solvents)) == (CANDIDATES, DESCRIPTORS)


def test_descriptors_on_a_later_worksheet(save):
    path, book = save(STUDY.replace("solvents.csv", "all.xlsx")), openpyxl.Workbook()
    book.active.append(["base", "pKa"])
    sheet = book.create_sheet()
    for row in [["solvent", 254, 280], *([name, *row] for name, row in DESCRIPTORS.items())]:
        sheet.append(row)
    book.save(path.with_name("all.xlsx"))
    assert tables(path)[1] == DESCRIPTORS


def test_a_descriptor_that_counts_the_rows_is_pointed_out(save):
    study = STUDY.replace('"DMSO"]', '"DMSO", "oil"]')
    with pytest.warns(UserWarning, match="'Pos' counts the rows"):
        tables(save(study, solvents="Pos,solvent,boils\n1,water,100\n2,DMSO,189\n3,oil,300"))


def test_hidden_and_struck_cells_beside_the_study(save):
    path = save(STUDY.replace(".csv", ".xlsx"))
    plates, solvents = openpyxl.Workbook(), openpyxl.Workbook()
    for row in [["T", "solvent"], [99, "water"], *zip(*CANDIDATES.values(), strict=True)]:
        plates.active.append(row)
    rows = [[name, *row, 5] for name, row in DESCRIPTORS.items()]
    for row in [["solvent", "dipole", "boils", "old"], ["water", 0, 0, 0], *rows]:
        solvents.active.append(row)
    for cell in (*plates.active[2], *solvents.active[2]):
        cell.font = openpyxl.styles.Font(strike=True)
    solvents.active.row_dimensions[3].hidden = solvents.active.column_dimensions["D"].hidden = True
    plates.save(path.with_name("plates.xlsx"))
    solvents.save(path.with_name("solvents.xlsx"))
    with pytest.warns(UserWarning, match="column 4 is hidden|row 2, which is struck") as caught:
        assert tables(path) == (CANDIDATES, DESCRIPTORS)
    assert len(caught) == 2


def test_only_candidates_are_asked_and_a_stray_row_is_reported(save):
    optimizer = AugLagOptimizer.from_file(save(plates=PLATES + "B2;oil;50\n"))
    with pytest.warns(UserWarning, match="'oil'"):
        assert sorted(point["T"] for point in optimizer.ask(3)) == CANDIDATES["T"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"plates": None}, "plates.csv: No such file"),
        ({"plates": PLATES.replace("60", "hot")}, "plates.csv: row 4, column 'T': 'hot' is not"),
        ({"plates": PLATES.replace(";T", ";Temp")}, "has no column 'T'.*rename it$"),
        ({"plates": "T,solvent,label\n40,water,\n40,water,Mean"}, "row 3 says 'Mean'"),
        ({"solvents": SOLVENTS.replace("water", "oil")}, "solvents.csv: .* no row for 'water'"),
        ({"solvents": SOLVENTS.replace("189", "?")}, "row 2, column 'boils': for 'DMSO', '\\?'"),
        ({"solvents": "solvent,boils\nwater,100 °C\nDMSO,189 °C"}, "'100 °C' is not a number"),
        ({"solvents": SOLVENTS + "Water,2,100"}, "row 5 describes 'water' again"),
        ({"solvents": SOLVENTS.split("\n", 1)[1]}, "there must be a header"),
        ({"study": STUDY.replace("[20, 120]", "{ low = 1, high = 2, ordered = true }")}, "needs"),
        ({"study": STUDY + 'meanings = { nd = "<1" }'}, r"Move it above \[bounds\]"),
        ({"study": STUDY + "[sheets]\ncolums = {}"}, r"\[sheets\]: .*Did you mean 'columns'"),
    ],
)
def test_a_fault_is_named(save, files, message):
    with pytest.raises(ValueError, match=message):
        read_study(save(**files))


@pytest.mark.parametrize("name", ["plates", "solvents"])
@pytest.mark.parametrize("content", [None, "T,solvent\nhot,water"], ids=["moved", "spoilt"])
def test_a_campaign_opens_with_its_own_copy(save, name, content):
    AugLagOptimizer.from_file(save()).tell({"T": 60, "solvent": "DMSO"}, 1)
    path = save(**{name: content})
    for _ in range(2):  # Before and after the campaign has been written to.
        with pytest.warns(UserWarning, match=f"its own copy of {name}.csv"):
            found, history, optimizer = (
                tables(path),
                read_history(path),
                AugLagOptimizer.from_file(path),
            )
        assert (found, history.best.id) == ((CANDIDATES, DESCRIPTORS), 1)
        assert optimizer.ask()["T"] in (40.5, 80)


def test_a_changed_sheet_is_followed_and_the_runs_are_kept(save):
    AugLagOptimizer.from_file(save()).tell({"T": 60, "solvent": "DMSO"}, 1)
    optimizer = AugLagOptimizer.from_file(save(plates="T,solvent\n33,water"))
    assert (optimizer.ask(), optimizer.history_.best.id) == ({"T": 33, "solvent": "water"}, 1)


def test_the_newer_keys_reach_the_optimizer(save):
    path = save("""\
outputs = ["made", "waste"]
objective = ["made", "waste / made"]
maximize = [true, false]
meanings = { "n.d." = "<0.01", waste = { trace = "<0.1" } }
earlier = { mesh = "fine" }
candidates = [{ mesh = "fine", size = 1 }]
[bounds]
mesh = { choices = ["coarse", "fine"], ordered = true }
size = { choices = [1, 2], descriptors = { 1 = [5], 2 = [7] } }
[run]
command = ["./solver"]
""")
    optimizer = AugLagOptimizer.from_file(path)
    assert optimizer.bounds == {
        "mesh": Categorical(["coarse", "fine"], ordered=True),
        "size": Categorical([1, 2], descriptors={1: [5], 2: [7]}),
    }
    optimizer.tell(optimizer.ask(), {"made": 2, "waste": "trace"})
    assert read_history(path).best.fun == (2, 0.05)
    assert read_section(path, "run") == {"command": ["./solver"]}
