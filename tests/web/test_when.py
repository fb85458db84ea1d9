"""Variables that apply only to some choices, from the form to the profiler."""

import tomllib

import pytest

ROWS = [("oven", 100, 20), ("oven", 150, 60), ("oven", 200, 50), ("bath", 110, 25), ("air", "", 30)]
SHEET = "Drying method,Heat,Time,Yield\n" + "\n".join(
    f"{method},{heat},{hours},{made + hours}" for method, heat, made in ROWS for hours in (1, 5.5)
)


def proposed(tab):
    columns = tab.send(tab.get("/"), "/new/columns", {"pasted": SHEET})
    return tab.send(columns, "/new/proposal")


@pytest.fixture
def drying(tab):
    review = tab.send(proposed(tab), "/new", {"name": "s", "noisy": ""})
    tab.send(review, "results/store")


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        (None, "`Drying method` in ('bath', 'oven')"),
        ("drying method is Oven", "`Drying method` == 'oven'"),
        ("Drying method != 'air' and Time > 2", "`Drying method` != 'air' and Time > 2"),
    ],
)
def test_a_condition_is_proposed_or_typed(tab, folder, typed, written):
    tab.send(proposed(tab), "/new", {"name": "s"} | ({"variables/1/when": typed} if typed else {}))
    text = (folder / "s.toml").read_text()
    assert tomllib.loads(text)["bounds"]["Heat"]["when"] == written
    assert "Nothing has changed" in tab.send(tab.get("setup"), "setup").text


@pytest.mark.parametrize(
    ("typed", "message"),
    [("Drying method = sun", "sun is not a choice of"), ("Heat > 1", "cycle"), ("oven", "only if")],
)
def test_a_bad_condition_is_refused_and_kept(tab, typed, message):
    page = tab.send(proposed(tab), "/new", {"name": "s", "variables/1/when": typed})
    assert (page.status, page.forms["new"]["variables/1/when"]) == (422, typed)
    assert message in page.text.partition("not saved yet")[2].partition("Name of the study")[0]


@pytest.mark.parametrize(("method", "status"), [("microwave", 200), ("oven", 422)])
def test_an_added_variable_needs_an_earlier_value_only_if_it_applied(tab, drying, method, status):
    row = {"name": "Power", "low": "1", "high": "9", "when": f"Drying method = {method}"}
    typed = {f"variables/3/{key}": text for key, text in row.items()}
    choices = {"variables/0/choices": "air\nbath\noven\nmicrowave"}
    assert tab.send(tab.get("setup"), "setup", typed | choices).status == status


def test_an_inactive_cell_is_empty_from_the_batch_to_the_stored_run(tab, drying):
    assert [run.setting["Heat"] for run in tab.history][-3:] == [110, None, None]
    tab.ask(n="1", **{"hold/Drying method": "air"})
    grid = tab.get("results")
    assert grid.forms["typed"]["cell/11/Heat"] == ""
    pages = [review := tab.send(grid, "results/typed", {"cell/11/Yield": "99"}), tab.get("get")]
    tab.send(review, "results/store")
    assert (tab.history[10].setting["Heat"], tab.history[10].fun) == (None, 99)
    pages += map(tab.settled, ["understand", "runs", "runs/11"])
    assert [(page.status, "None" in page.text) for page in pages] == [(200, False)] * 5


def test_the_profiler_drops_an_inactive_variable_and_brings_it_back(tab, drying):
    page = tab.settled("profiler?like=9")
    assert "Applies only if Drying method in ('bath', 'oven')" in page.text
    query = page.forms["profiler"] | {"moved": "Drying method", "share": 1}
    assert "inactive" not in tab.client.get("/study/s.toml/profiler/move", query_string=query).text
    for typed in (
        {"at/Time": "3"},
        {"at/Time": "3"},
        {"at/Drying method": "oven", "at/Heat": "120"},
    ):
        tab.send(page, "profiler", typed)
    assert [list(run.setting.values()) for run in tab.history.pending] == [
        ["air", None, 3],
        ["oven", 120, 1],
    ]
