"""Making a study in the form or from an old sheet, and changing one."""

import io
import tomllib

import openpyxl
import pytest

from skal import AugLagOptimizer
from skal._cli.template import TEMPLATE

BY_HAND = """\
# Top.
objective = ["made / waste", "2 * heat"]  # Two goals.
maximize = [true, false]
outputs = ["made", "waste", "ph", "colour"]
constraints = [
    "ph == 7 +- 0.1",  # From the specification.
    "waste <= 3",  # Ask Monday.
    "waste <= made",
]
known_constraints = ["heat + a <= 150", "1 - a - b == 0"]
meanings = { "n.d." = "<0.01", ph = { sour = 2 } }
min_gain = { "made / waste" = 1, "2 * heat" = 2 }
acquisition = "ey"  # Not in the form.

[bounds]
heat = [20, 120]  # The oven.
a = { low = 0, high = 1, step = 0.1 }  # By weight.
b = [0, 1]
size = { choices = [1, 2.5, 4], descriptors = { 1 = [0], "2.5" = [1], 4 = [3] } }

[bounds.flag]  # A table of its own.
choices = [true, false]

[sheets]
columns = { Temp = "heat" }

[run]  # Stays.
command = ["./solver"]
"""


def rows(group, *entries):
    return {f"{group}/{i}/{k}": v for i, entry in enumerate(entries) for k, v in entry.items()}


NEW = {"name": "s"} | rows(
    "variables",
    {"name": "Temp (°C)", "low": "20", "high": "120"},
    {"name": "Pd", "low": "0,01", "high": "3", "log": "on"},
    {"name": "washes", "kind": "whole", "low": "1", "high": "5"},
    {"name": "solvent", "kind": "choice", "choices": "1,4-dioxane, water"},
    {"name": "oil", "kind": "part", "low": "12.5", "high": "80"},
    {"name": "hard wax", "kind": "part", "low": "0", "high": "100"},
    {"name": "free", "low": "0", "high": "1", "step": "any"},
) | rows(
    "results",
    {"name": "Yield (%)", "floor": "0", "ceiling": "100"},
    {"name": "E/Z", "lower": "2", "upper": "9,5"},
)  # fmt: skip


def written(folder):
    return tomllib.loads((folder / "s.toml").read_text(encoding="utf-8"))


def test_the_form_writes_a_study_that_runs(tab, folder):
    more = {"blocks": "day", "min_gain": "0,5", "meanings": "n.d. = <0.01", "rules": "Pd <= washes"}
    assert "saved" in tab.send(tab.get("/new"), "/new", NEW | more).text
    assert written(folder) == {
        "objective": "Yield (%)",
        "maximize": True,
        "constraints": ["2 <= `E/Z` <= 9.5"],
        "output_bounds": {"Yield (%)": [0, 100]},
        "known_constraints": ["oil + `hard wax` == 100 +- 0.5", "Pd <= washes"],
        "noisy": True,
        "blocks": "day",
        "min_gain": 0.5,
        "meanings": {"n.d.": "<0.01"},
        "bounds": {
            "Temp (°C)": {"low": 20, "high": 120, "step": 1},
            "Pd": {"low": 0.01, "high": 3, "step": 0.01, "log": True},
            "washes": {"low": 1, "high": 5, "integer": True},
            "solvent": {"choices": ["1,4-dioxane", "water"]},
            "oil": {"low": 12.5, "high": 80, "step": 0.1},
            "hard wax": {"low": 0, "high": 100, "step": 0.1},
            "free": {"low": 0, "high": 1},
        },
    }
    assert "2 runs to make" in tab.ask(n="2").text
    assert "cell/1/day" in tab.get("results").forms["typed"]


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"variables/0/high": "10"}, "must be above the lowest"),
        ({"variables/0/low": "warm"}, "'warm' is not a number"),
        ({"variables/0/name": ""}, "Give it a name"),
        ({"variables/1/low": "0"}, "must be above 0"),
        ({"variables/2/name": "pd"}, "used twice"),
        ({"variables/3/choices": "water"}, "at least two choices"),
        ({"variables/5/kind": "number"}, "at least two parts"),
        ({"results/0/goal": ""}, "Choose one to 4"),
        ({"results/1/lower": "10"}, "Nothing is at least 10"),
        ({"total": "500"}, "oil + hard wax == 500"),
        ({"rules": "Pt <= 1"}, "Pt"),
        ({"blocks": "day", "noisy": ""}, "need a tick"),
    ],
)
def test_a_refused_form_says_why_and_keeps_what_was_typed(tab, folder, typed, message):
    page = tab.send(tab.get("/new"), "/new", NEW | typed)
    assert message in page.text.partition("What can you set?")[0]
    assert {key: page.forms["new"].get(key, "") for key in NEW | typed} == NEW | typed
    assert not list(folder.iterdir())


def test_a_form_sent_twice_finds_its_study_and_another_does_not_replace_it(tab, folder):
    page = tab.get("/new")
    assert [tab.send(page, "/new", NEW).status for _ in "12"] == [200, 200]
    assert "already" in tab.send(page, "/new", NEW | {"variables/0/low": "30"}).text
    assert written(folder)["bounds"]["Temp (°C)"]["low"] == 20


@pytest.mark.parametrize("text", [BY_HAND, TEMPLATE, "bounds = { x = [0, 1] }"])
def test_saving_an_untouched_form_changes_nothing(tab, folder, text):
    (folder / "s.toml").write_text(text)
    assert "Nothing has changed" in tab.send(tab.get("setup"), "setup").text
    assert (folder / "s.toml").read_text() == text


@pytest.mark.parametrize(
    ("typed", "old", "new"),
    [
        ({"variables/1/high": "0.9"}, "high = 1, step = 0.1 }", "high = 0.9, step = 0.1 }"),
        ({"variables/0/low": "30"}, "[20, 120]", "{ low = 30, high = 120 }"),
        ({"variables/3/choices": "1\n2.5"}, "[1, 2.5, 4]", "[1, 2.5]"),
        ({"results/3/upper": "4"}, '"waste <= 3"', '"waste <= 4"'),
        ({"results/1/goal": "max"}, "[true, false]\noutputs", "[true, true]\noutputs"),
        ({"total": "1.5"}, "1 - a - b == 0", "a + b == 1.5"),
        ({"meanings": "n.d. = <0.02"}, "<0.01", "<0.02"),
    ],
)
def test_a_change_leaves_all_else_as_it_was_written(tab, folder, typed, old, new):
    (folder / "s.toml").write_text(BY_HAND)
    assert "is saved" in tab.send(tab.get("setup"), "setup", typed).text
    assert (folder / "s.toml").read_text() == BY_HAND.replace(old, new)


def test_a_renamed_variable_keeps_the_keys_that_the_form_lacks(tab, folder):
    (folder / "s.toml").write_text(BY_HAND)
    tab.send(tab.get("setup"), "setup", {"variables/3/name": "mesh", "noisy": "on"})
    expected = tomllib.loads(BY_HAND) | {"noisy": True}
    expected["bounds"]["mesh"] = expected["bounds"].pop("size")
    assert written(folder) == expected


def test_a_variable_added_to_a_campaign_needs_its_earlier_value(tab, optimizer):
    added = {"variables/3/name": "stir", "variables/3/low": "100", "variables/3/high": "900"}
    page = tab.send(tab.get("setup"), "setup", added)
    assert "which value it had" in page.text
    tab.send(page, "setup", {"variables/3/earlier": "300"})
    assert [run.setting["stir"] for run in tab.history] == [300] * 8


def test_a_new_study_can_start_like_another_with_other_names(tab, study, optimizer, folder):
    tab.send(tab.get("/new?like=s.toml"), "/new", {"name": "next", "variables/0/name": "oven"})
    old, new = (AugLagOptimizer.from_file(path) for path in (study, folder / "next.toml"))
    assert list(new.bounds) == ["oven", "dose", "solvent"]
    assert new.bounds["oven"] == old.bounds["heat"]
    assert (new.constraints, new.maximize, len(new.history_)) == (old.constraints, True, 0)


def test_the_old_workbook_goes_into_a_study_that_started_like_it(tab, study, optimizer, folder):
    file = io.BytesIO(tab.client.get("/study/s.toml/all.xlsx").data), "all.xlsx"
    tab.send(tab.get("/new?like=s.toml"), "/new", {"name": "next", "variables/0/name": "oven"})
    page = tab.send(
        tab.get("/study/next.toml/results"), "/study/next.toml/results/table", {"file": file}
    )
    while "store" not in page.forms:
        choices = {name: values[0] for name, values in page.offered.items()}
        assert choices, page.text
        page = tab.send(page, "/study/next.toml/results/review", choices)
    tab.send(page, "/study/next.toml/results/store")
    carried = AugLagOptimizer.from_file(folder / "next.toml").history_
    assert [run.setting["oven"] for run in carried] == [run.setting["heat"] for run in tab.history]


def test_names_in_rules_and_formulas_need_no_backticks(tab, folder):
    typed = {"name": "s", "results/0/name": "Yield (%)", "results/1/name": "=Yield (%) / Time (h)"}
    for i, name in enumerate(["Time (h)", "Time"]):
        typed |= {
            f"variables/{i}/{k}": v for k, v in {"name": name, "low": "1", "high": "9"}.items()
        }
    tab.send(
        tab.get("/new"), "/new", typed | {"results/1/lower": "2", "rules": "Time + Time (h) <= 9"}
    )
    written = tomllib.loads((folder / "s.toml").read_text(encoding="utf-8"))
    assert written["known_constraints"] == ["Time + `Time (h)` <= 9"]
    assert written["constraints"] == ["`Yield (%)` / `Time (h)` >= 2"]


def test_no_goal_is_guessed_from_a_columns_place(tab):
    text = "Cure,Lap shear,Pot life\n60,19.4,31\n120,21,17\n80,20.2,22"
    page = tab.send(tab.get("/"), "/new/columns", {"pasted": text})
    assert [page.forms["proposal"][f"role/{i}"] for i in range(3)] == ["setting", "", ""]
    assert tab.send(page, "/new/proposal").forms["new"]["variables/0/step"] == "5"


def test_a_limit_may_have_the_per_cent_sign_of_its_name(tab, folder):
    typed = {"name": "s", "variables/0/name": "x", "variables/0/low": "0", "variables/0/high": "1"}
    tab.send(
        tab.get("/new"), "/new", typed | {"results/0/name": "y (%)", "results/0/upper": "0.5%"}
    )
    assert written(folder)["constraints"] == ["y (%) <= 0.5"]


def test_a_column_of_an_old_sheet_can_be_its_blocks(tab):
    page = tab.send(tab.get("/"), "/new/columns", {"pasted": "lot,x,yield\nA,1,5\nB,2.5,6"})
    assert tab.send(page, "/new/proposal", {"role/0": "block"}).forms["new"]["blocks"] == "lot"


def test_a_change_that_the_runs_do_not_fit_is_refused(tab, study, optimizer):
    before = study.read_text()
    assert tab.send(tab.get("setup"), "setup", {"variables/0/name": "warmth"}).status == 422
    assert study.read_text() == before


def test_of_two_tabs_that_change_the_study_the_second_is_told(tab, study, folder):
    page = tab.get("setup")
    tab.send(page, "setup", {"variables/0/high": "100"})
    assert tab.send(page, "setup", {"variables/0/high": "100"}).status == 200
    second = tab.send(page, "setup", {"variables/0/high": "110"})
    assert "changed elsewhere" in second.text
    assert written(folder)["bounds"]["heat"]["high"] == 100
    tab.send(second, "setup")
    assert written(folder)["bounds"]["heat"]["high"] == 110


def test_a_study_is_proposed_from_a_workbook_and_takes_its_runs(tab, folder):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "first"])
    sheet = book.create_sheet("March")
    sheet.append(["Blends"])
    sheet.append(["ID", "A", "B", "C", "Mill", "Dose", "Gloss 1", "Gloss 2", "Cost", "Operator"])
    blends = [(33.3, 33.3, 33.3), (50, 25, 25), (10, 60, 30), (20.5, 9.5, 70), (40, 40, 20)]
    for i, blend in enumerate(blends):
        others = [["ball", "Ball", "jet"][i % 3], 0.01 * 5**i, 70 + 4 * i, 71 + 4 * i, 9.5 - i]
        sheet.append([101 + i, *blend, *others, "AB"])
    book.save(data := io.BytesIO())
    page = tab.send(tab.get("/"), "/new/columns", {"file": (io.BytesIO(data.getvalue()), "s.xlsx")})
    roles = [role for key, role in page.forms["proposal"].items() if key.startswith("role/")]
    assert roles == ["other", *["part"] * 3, "setting", "setting", "max", "max", "min", "other"]
    page = tab.send(page, "/new/proposal")
    tab.send(tab.send(page, "/new", {"variables/4/name": "Drier"}), "results/store")

    study = written(folder)
    assert (study["objective"], study["maximize"]) == (["Gloss", "Cost"], [True, False])
    assert study["known_constraints"] == ["A + B + C == 100 +- 0.5"]
    assert study["bounds"]["B"] == {"low": 9.5, "high": 60, "step": 0.1}
    assert study["bounds"]["Mill"] == {"choices": ["ball", "jet"]}
    assert study["bounds"]["Drier"] == {"low": 0.01, "high": 6.25, "step": 0.01, "log": True}
    assert [run.fun for run in tab.history] == [(70.5 + 4 * i, 9.5 - i) for i in range(5)]
    assert all(run.valid and run.extras["Operator"] == "AB" for run in tab.history)


@pytest.mark.parametrize("text", ["", "just words", "1,2\n3,4", "%PDF-1.4"])
def test_what_is_no_table_is_refused_in_words(tab, text):
    page = tab.send(tab.get("/"), "/new/columns", {"pasted": text})
    assert (page.path, page.html.count("notice refusal")) == ("/", 2)


def test_the_list_has_broken_studies_and_campaigns_with_no_study(tab, study, optimizer, folder):
    (folder / "broken.toml").write_text("objective = yield")
    (folder / "other.db").write_text("no campaign")
    (folder / "copy.db").write_bytes(study.with_suffix(".db").read_bytes())
    text = tab.get("/").text
    assert "broken Invalid value" in text
    assert text.count("Runs 8") == 2
    assert "other.db" not in text
    assert "has no study file" in tab.get("/study/copy.db/setup").text
