"""Getting runs, giving results and changing them, in turn with other programs."""

import io
import json
import re
import threading

import openpyxl
import pytest

from skal import AugLagOptimizer

HEADER = "heat\tdose\tsolvent\trecovery\tpurity\n"


def test_a_form_sent_twice_asks_once(tab, study):
    page = tab.get("get")
    tab.send(page, "get", {"n": "3"})
    tab.send(page, "get", {"n": "3"})
    tab.settled("get")
    assert "Nothing more was added" in tab.send(page, "get", {"n": "3"}).text
    assert [run.id for run in tab.history.pending] == [1, 2, 3]


def test_the_page_asks_for_what_a_script_would(tab, study, optimizer):
    twin = AugLagOptimizer.from_file(study)
    assert len(twin.history_) == 8
    expected = twin.set_params(storage=None).ask(2, fixed={"heat": 60.5})
    text = tab.ask(n="2", **{"hold/heat": "60,5"}).text
    assert [run.setting for run in tab.history.pending] == expected
    assert all(run.reason in text for run in tab.history.pending)
    assert "A ± is one standard deviation" in text


def test_a_shared_setting_is_one_in_a_batch_and_moves_between_batches(tab, study):
    for _ in range(2):
        tab.ask(n="3", **{"share/heat": "on"})
    heats = [run.setting["heat"] for run in tab.history.pending]
    assert heats == [heats[0]] * 3 + [heats[3]] * 3
    assert abs(heats[0] - heats[3]) > 10


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"n": "0"}, "whole number from 1"),
        ({"hold/heat": "500"}, "'heat' must be within 20.0 to 120.0 by 0.5"),
        ({"hold/heat": "hot"}, "not a number"),
    ],
)
def test_a_bad_ask_is_refused_and_kept(tab, study, typed, message):
    page = tab.send(tab.get("get"), "get", typed)
    assert message in page.text
    assert typed.items() <= page.forms["get"].items()
    assert not tab.history.pending


def test_long_work_shows_progress_and_blocks_no_page(tab, optimizer, monkeypatch):
    def ask_when_let(*arguments, **keywords):
        assert let.wait(60)
        return ask(*arguments, **keywords)

    let, ask = threading.Event(), AugLagOptimizer.ask
    monkeypatch.setattr(AugLagOptimizer, "ask", ask_when_let)
    assert "Choosing 2 runs…" in tab.send(tab.get("get"), "get", {"n": "2"}).text
    assert [tab.get(path).status for path in ("runs", "results", "understand")] == [200] * 3
    let.set()
    assert "2 runs to make" in tab.settled("get").text


def test_typed_results_are_shown_as_read_and_only_then_stored(tab, study):
    tab.ask(n="5")
    asked = [run.setting for run in tab.history.pending]
    typed = {
        "cell/1/recovery": "61,5 +- 2",
        "cell/1/purity": ">0,95",
        "cell/2/recovery": "failed",
        "cell/2/notes": "gelled",
        "cell/3/recovery": "60; 64",
        "cell/4/notes": "not made yet",
    }
    typed |= {
        f"cell/new1/{k}": v
        for k, v in zip(HEADER.split(), ["30", "1", "Water", "5", "1"], strict=True)
    }
    review = tab.send(tab.get("results"), "results/typed", typed)
    assert "62 from 60; 64" in review.text
    assert not tab.history
    stored = tab.send(review, "results/store")
    tab.send(review, "results/store")

    runs = tab.history
    assert [(run.id, run.status) for run in runs] == [
        (1, "complete"),
        (2, "failed"),
        (3, "partial"),
        (6, "complete"),
    ]
    assert runs[0].readings == {"recovery": "61.5 +- 2", "purity": ">0.95"}
    assert [run.setting for run in runs[:3]] == asked[:3]  # With the digits that were not shown.
    assert runs[1].note == "gelled"
    forgotten = re.findall(r"grid/cell/(\w+)/", stored.html)
    assert forgotten == ["1", "2", "3", "new1"]

    tab.send(
        tab.send(tab.get("results"), "results/typed", {"cell/3/purity": "0.99"}), "results/store"
    )
    assert tab.history[2].outputs == {"recovery": 62, "purity": 0.99}


def test_faults_stand_at_their_cells_and_flags_are_choices(tab, study):
    rows = ["RT\t0.5\twater\t1\t0.9", "40\t0.5\tEtOH\t2\tn.d.", "50\t0.5\twater\t3\tn.d."]
    page = tab.paste(HEADER.replace("heat", "Temp") + "\n".join([*rows, "60\t1\twater\t4\t95%"]))
    page = tab.send(page, "results/review", {"remedy/1": page.offered["remedy/1"][0]})
    cells = {key: text for key, text in page.forms["review"].items() if key.startswith("edit/")}
    assert cells == {
        "edit/2/0": "RT",
        "edit/3/2": "EtOH",
        "edit/3/4": "n.d.",
        "edit/4/4": "n.d.",
        "edit/5/4": "95%",
    }
    assert not re.search(r"--\w|meanings", page.text)

    def choice(label):
        offered = ((name, v) for name, values in page.offered.items() for v in values)
        return dict([next(pair for pair in offered if label in pair[1])])

    typed = {"edit/2/0": "22"} | choice("It is ethanol") | choice("0.95") | choice("not measured")
    page = tab.send(page, "results/review", typed)
    assert not tab.history
    tab.send(page, "results/store")
    assert [
        (r.setting["heat"], r.setting["solvent"], r.outputs.get("purity")) for r in tab.history
    ] == [
        (22, "water", 0.9),
        (40, "ethanol", None),
        (50, "water", None),
        (60, "water", 0.95),
    ]


def test_unreadable_rows_can_be_left_out_and_never_stored_unasked(tab, study):
    page = tab.paste(HEADER + "RT\t0.5\tEtOH\t1\t0.9\n40\t0.5\twater\t2\t0.9")
    forced = tab.client.post("/study/s.toml/results/store", data=page.forms["review"])
    assert (forced.status_code, len(tab.history)) == (409, 0)
    skip = json.dumps(["Leave them out", "skip_unusable", True])
    page = tab.send(page, "results/review", {"remedy/skip": skip})
    assert "Left out row 2" in page.text
    assert not re.search(r"--\w", page.text)
    tab.send(page, "results/store")
    assert len(tab.history) == 1


def test_the_workbook_goes_out_and_comes_back(tab, study):
    tab.ask(n="2")
    book = openpyxl.load_workbook(io.BytesIO(tab.client.get("/study/s.toml/to-do.xlsx").data))
    for row, results in [(2, (40, 0.95)), (3, (50, 0.8))]:
        book.active.cell(row, 5).value, book.active.cell(row, 6).value = results
    book.save(data := io.BytesIO())
    for expected in ("Store 2 runs", "Nothing new here"):
        file = io.BytesIO(data.getvalue()), "runs.xlsx"
        page = tab.send(tab.get("results"), "results/table", {"file": file})
        assert expected in page.text
        if "store" in page.forms:
            tab.send(page, "results/store")
    assert [run.fun for run in tab.history] == [40, 50]
    assert tab.client.get("/study/s.toml/all.csv").text.count("complete") == 2


def test_of_two_tabs_that_give_one_result_the_second_is_told(tab, study):
    tab.ask(n="1")
    grid = tab.get("results")
    first, second = (tab.send(grid, "results/typed", {"cell/1/recovery": y}) for y in "12")
    tab.send(first, "results/store")
    told = tab.send(second, "results/store")
    assert "recovery 2 instead of 1" in told.text
    assert tab.history[0].fun == 1


def test_of_two_tabs_that_correct_one_run_the_second_is_told(tab, optimizer):
    page, was = tab.get("runs/3"), tab.history[2].fun
    first, second = (tab.send(page, "results/typed", {"cell/3/recovery": y}) for y in ("11", "12"))
    tab.send(first, "results/store")
    assert "Someone has changed run 3" in tab.send(page, "results/typed", {"cell/3/dose": "0"}).text
    told = tab.send(second, "results/store")
    assert "Someone has changed run 3" in told.text
    assert "was changed elsewhere" in tab.send(page, "runs/3/exclude").text
    assert (tab.history[2].fun, tab.history[2].excluded) == (11, False)

    record = tab.send(told, "results/store").text
    assert f"Corrected: recovery from {was} to 11" in record
    assert "Corrected: recovery from 11 to 12" in record


def test_exclude_include_repeat_and_withdraw_each_happen_once(tab, optimizer):
    for run, action, typed in [
        (2, "exclude", {"note": "spilt"}),
        (2, "include", {}),
        (2, "repeat", {}),
        (9, "withdraw", {}),
    ]:
        page = tab.get(f"runs/{run}")
        for _ in range(2):
            assert tab.send(page, f"runs/{run}/{action}", typed).html.count("notice refusal") == 1
            tab.settled("get")
    history = tab.history
    assert [run.setting for run in history.withdrawn] == [history[1].setting]
    assert not history.pending
    changes = re.findall(r"Run \d · \w+(?:: \w+)?", tab.get("runs").text)
    assert changes == ["Run 9 · Withdrawn", "Run 2 · Included", "Run 2 · Excluded: spilt"]


def test_correcting_an_excluded_run_keeps_its_own_note(tab, optimizer):
    optimizer.correct(1, {"recovery": 5, "purity": 1}, note="cloudy")
    optimizer.exclude(1, "spilt")
    tab.send(
        tab.send(tab.get("runs/1"), "results/typed", {"cell/1/recovery": "6"}), "results/store"
    )
    optimizer.include(1)
    assert (tab.history[0].fun, tab.history[0].note) == (6, "cloudy")


@pytest.mark.parametrize("typed", ["950", "0.95"])
def test_an_outlier_is_shown_at_its_cell_and_can_be_stored_or_typed_over(tab, optimizer, typed):
    page = tab.paste(HEADER + "40\t0.5\twater\t20\t950")
    assert "Run 9 has purity = 950" in page.text
    assert [key for key in page.forms["store"] if key.startswith("edit/")] == ["edit/2/4"]
    assert len(tab.history) == 8
    page = tab.send(page, "results/store", {"edit/2/4": typed})
    if typed != "950":
        assert len(tab.history) == 8
        page = tab.send(page, "results/store")
    assert ("Run 9 has purity" in page.text) == (typed == "950")
    assert tab.history[8].outputs["purity"] == float(typed)


def test_an_accident_is_set_aside_and_an_incomplete_run_is_not_to_be_made_again(tab, study):
    tab.ask(n="4")
    typed = {"cell/1/recovery": "failed", "cell/2/recovery": "failed", "cell/3/recovery": "5"}
    review = tab.send(tab.get("results"), "results/typed", typed)
    for _ in range(2):
        tab.send(review, "results/store", {"accident/3": "on"})  # The row of run 2.
    assert [run.excluded for run in tab.history] == [False, True, False]
    rows = tab.client.get("/study/s.toml/to-do.csv").text.splitlines()
    assert [row.split(",")[0] for row in rows[1:]] == ["4"]


def test_not_detected_is_a_bound(tab, study):
    page = tab.paste(HEADER + "50\t0.5\twater\t20\tn.d.")
    tab.send(tab.send(page, "results/review", {"below/2/4": "0,01"}), "results/store")
    assert tab.history[0].readings == {"purity": "<0.01"}


def test_a_run_that_is_ruled_out_is_named_before_storing(tab, study):
    page = tab.paste(HEADER + "150\t0.5\twater\t20\t0.95")
    assert re.search("outside your ranges or rules.*run 1", page.text)
    assert not tab.history


def test_a_missing_block_is_named_before_storing(tab, study):
    study.write_text(f'noisy = true\nblocks = "day"\n{study.read_text()}')
    tab.ask(n="2")
    typed = {"cell/1/recovery": "5", "cell/1/day": "Monday", "cell/2/recovery": "6"}
    page = tab.send(tab.get("results"), "results/typed", typed)
    assert re.search(r"No day was given for run 2.* Fill in the column 'day'", page.text)
    tab.send(page, "results/store")
    assert [run.extras for run in tab.history] == [{"day": "Monday"}, {}]


def test_several_runs_are_withdrawn_together_or_not_at_all(tab, study):
    page = tab.ask(n="4")
    tab.send(page, "withdraw", {"run": ["1", "3"]})
    tab.send(
        tab.send(tab.get("results"), "results/typed", {"cell/2/recovery": "5"}), "results/store"
    )
    assert "Run 2 was changed elsewhere" in tab.send(page, "withdraw", {"all": "1 2 3 4"}).text
    assert [run.id for run in tab.history.withdrawn] == [1, 3]


def test_a_campaign_file_that_was_replaced_is_read_anew(tab, study, optimizer):
    backup = study.with_suffix(".db").read_bytes()
    tab.ask(n="1")
    study.with_suffix(".db").write_bytes(backup)
    assert "to make" not in tab.get("get").text
