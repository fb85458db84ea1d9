"""Whole campaigns in Chromium, as someone at the bench would run them."""

import io
import math
import os
import re
import shutil
import subprocess
import sys

import openpyxl
import pytest
from playwright.sync_api import expect, sync_playwright

from skal import read_history

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="needs chromium")]

TIMEOUT_MS = 120_000
OFFLINE_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
UNLABELLED = """[...document.querySelectorAll("input:not([type=hidden]), select, textarea")]
    .filter((field) => !field.labels.length && !field.ariaLabel).map((field) => field.name)"""
PASTE = """(field, text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    field.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
}"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=TIMEOUT_MS)
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Root can start no sandbox.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM, args=OFFLINE_FLAGS, chromium_sandbox=not is_root
        )


class User:
    """Finds things by what they say, on a tablet. No page may break its policy or a script."""

    def __init__(self, browser):
        self.context = browser.new_context(viewport={"width": 768, "height": 1024})
        self.context.set_default_timeout(TIMEOUT_MS)
        self.page, self.errors, self.hosts = self.context.new_page(), [], set()
        self.page.on("pageerror", self.errors.append)
        self.page.on("console", lambda m: "Policy" in m.text and self.errors.append(m.text))
        self.page.on("request", lambda request: self.hosts.add(request.url.split(":")[1]))

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()
        self.page.wait_for_load_state()
        assert self.page.evaluate(UNLABELLED) == []
        assert self.page.evaluate("document.documentElement.scrollWidth") <= 768

    def presses(self, name):
        self.page.get_by_role("button", name=name).press("Enter")

    def follows(self, name):
        with self.page.expect_navigation():
            self.page.get_by_role("link", name=name).first.press("Enter")

    def fills(self, group, index, values):
        row = self.page.get_by_role("group", name=group).nth(index)
        for label, value in values.items():
            field = row.get_by_label(re.compile(f"^\\s*{label}"))
            field.select_option(label=value) if label in ("Kind", "Goal") else field.fill(value)

    def cell(self, column, run):
        return self.page.get_by_label(f"{column} of run {run}", exact=True)


@pytest.fixture
def user(browser):
    user = User(browser)
    yield user
    user.context.close()
    assert (user.errors, user.hosts) == ([], {"//127.0.0.1"})


def react(run):
    heat, hours, solvent = run.setting.values()
    rate = math.exp((heat - 80) / 20) * {"dioxane": 1, "toluene": 0.5}[solvent]
    return f"{95 * (1 - math.exp(-rate * hours / 3)):.1f}", f"{math.exp((heat - 85) / 15):.2f}"


def test_a_reaction_from_the_form(user, serve, folder):
    page, study = user.page, folder / "Suzuki.toml"
    page.goto(serve(folder).address)
    user.follows("Set up a new study")
    page.get_by_label("Name of the study").fill("Suzuki")
    user.fills("A setting", 0, {"Name": "Temperature (°C)", "From": "40", "To": "110"})
    user.fills("A setting", 1, {"Name": "Time (h)", "From": "0,5", "To": "12"})
    user.presses("Add a setting")
    solvent = {
        "Name": "Solvent",
        "Kind": "One of several choices",
        "The choices": "dioxane\ntoluene",
    }
    user.fills("A setting", 3, solvent)
    user.fills("A result", 0, {"Name": "Yield"})
    user.fills("A result", 1, {"Name": "Impurity", "Must be at most": "2"})
    page.reload()
    user.sees("What you typed earlier is back")
    user.presses("Save the study")
    user.sees("The study is saved")
    page.get_by_label("How many runs").fill("6")
    page.get_by_role("button", name="Suggest runs").dblclick()
    user.sees("6 runs to make")

    user.follows("Give results")
    results = [react(run) for run in read_history(study).pending]
    results[1] = "failed", ""
    expect(user.cell("Yield", 1)).to_be_focused()
    for made, impurity in results:
        page.keyboard.type(made)
        page.keyboard.press("Tab")
        page.keyboard.type(impurity)
        page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    user.sees("Is this right?")
    assert not read_history(study)
    page.get_by_role("button", name="Store 6 runs").dblclick()
    user.sees("Advice:")

    user.follows("Get runs")
    page.get_by_text("Hold a setting").press("Enter")
    page.get_by_label("Solvent at").select_option("dioxane")
    expect(page.get_by_label("How many runs")).to_have_value("6")
    page.get_by_label("How many runs").fill("4")
    user.presses("Suggest runs")
    user.sees("4 runs to make")
    user.sees("Forecast")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download for Excel").click()
    sheet = openpyxl.load_workbook(io.BytesIO(download.value.path().read_bytes())).active
    assert [(row[0], row[3]) for row in list(sheet.values)[1:]] == [
        (i, "dioxane") for i in range(7, 11)
    ]

    user.follows("Give results")
    results += [react(run) for run in read_history(study).pending]
    user.cell("Yield", 7).evaluate(PASTE, "".join(f"{a}\t{b}\r\n" for a, b in results[6:]))
    user.cell("Impurity", 10).fill("trace")
    user.presses("Check these results")
    user.sees("'trace' is not a number")
    page.get_by_label("Impurity in row 5").fill(results[-1][1])
    user.presses("Check again")
    user.presses("Store 4 runs")
    user.sees("Advice:")
    history = read_history(study)
    assert [run.id for run in history if run.status == "failed"] == [2]
    del results[1]
    told = [tuple(run.outputs.values()) for run in history if run.id != 2]
    assert told == [tuple(map(float, pair)) for pair in results]
    assert [key.rpartition("/")[2] for key in page.evaluate("Object.keys(localStorage)")] == ["n"]
    page.go_back()
    user.sees("Is this right?")


@pytest.mark.ci
def test_a_mixture_with_two_objectives_from_an_old_sheet(user, serve, folder, tmp_path):
    page, study = user.page, folder / "Coating.toml"
    blends = [(r, 100 - r - p, p) for r in (30, 40, 50, 60) for p in (5, 15, 30)]
    lines = ["Trials in March", "Resin;Thinner;Pigment;Gloss;Cost;Operator"]
    lines += [
        f"{r};{t};{p};{90 - (r - 60) ** 2 / 30 - p / 3:.1f};{r / 10 + p / 40:.2f};AB".replace(
            ".", ","
        )
        for r, t, p in blends
    ]
    (tmp_path / "Coating.csv").write_text("\n".join(lines))
    page.goto(serve(folder).address)
    page.get_by_label("Drop a spreadsheet here").set_input_files(tmp_path / "Coating.csv")
    user.sees("What is each column?")
    expect(page.get_by_label("Thinner")).to_have_value("part")
    user.presses("Propose a study")
    user.sees("The parts of the mixture add up to")
    page.get_by_label("Repeats give different results").uncheck()
    user.presses("Save, and read the runs")
    user.presses("Store 12 runs")
    user.sees("The trade-off")

    front = sorted(str(run.id) for run in read_history(study).front)
    assert sorted(page.locator(".run-label").all_text_contents()) == front == ["1", "10", "4", "7"]
    expect(page.get_by_role("group", name="over the mixture")).to_have_count(2)
    page.locator(".run-label", has_text="7").click()
    user.sees("Its record")
    user.follows("Open in the profiler")
    user.sees("Queue as a run")

    def blend():
        names = "Resin", "Thinner", "Pigment"
        return [float(page.get_by_role("textbox", name=name).input_value()) for name in names]

    assert blend() == [50, 45, 5]
    forecast, curves = (
        page.locator("#forecast").inner_text(),
        page.locator("#curves-2").inner_html(),
    )
    box = page.get_by_label("Slider for Resin").bounding_box()
    page.mouse.move(box["x"] + 0.65 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"], box["y"] + box["height"] / 2, steps=8)
    expect(page.get_by_role("textbox", name="Resin")).to_have_value("30")
    page.mouse.up()
    assert blend() == [30, 65, 5]
    assert page.locator("#forecast").inner_text() != forecast
    assert page.locator("#curves-2").inner_html() != curves
    for name, amount in [("Resin", 45), ("Thinner", 40), ("Resin", 30), ("Thinner", 65)]:
        with page.expect_response(re.compile("/move")):
            page.get_by_role("textbox", name=name).fill(str(amount))
            page.keyboard.press("Enter")
        if amount == 40:
            expect(page.get_by_role("textbox", name="Pigment")).to_have_value("15")
            assert blend() == [45, 40, 15]
    expect(page.get_by_role("textbox", name="Pigment")).to_have_value("5")
    page.get_by_label("Slider for Pigment").press("ArrowRight")
    user.presses("Queue as a run")
    user.sees("Queued as run 13")

    user.follows("Get runs")
    user.presses("Suggest runs")
    user.sees("5 runs to make")
    pending = [list(run.setting.values()) for run in read_history(study).pending]
    assert pending[0] == [30, 64, 6]
    assert [sum(parts) for parts in pending] == [100] * 5


@pytest.mark.ci
def test_nothing_typed_is_lost_to_a_reload_or_a_stopped_server(user, serve, study, optimizer):
    optimizer.ask(2)
    page, server = user.page, serve(study)
    page.goto(server.address)
    user.follows(re.compile("^Give results"))
    user.cell("recovery", 9).fill("41")
    user.cell("notes", 10).fill("still in the oven")
    page.reload()
    expect(user.cell("recovery", 9)).to_have_value("41")

    server.stop()
    user.cell("purity", 9).fill("0.97")
    user.sees("skal is not answering")
    user.presses("Check these results")
    user.context.new_page().goto(serve(study, server.port).address)
    expect(page.get_by_text("skal is not answering")).to_be_hidden()
    user.presses("Check these results")
    user.presses("Store 1 run")
    user.sees("Stored run 9")
    assert read_history(study)[-1].outputs == {"recovery": 41, "purity": 0.97}
    expect(user.cell("notes", 10)).to_have_value("still in the oven")


@pytest.mark.ci
def test_a_form_outlives_a_restart_with_no_reload(user, serve, folder):
    page, server = user.page, serve(folder)
    page.goto(server.address)
    user.follows("Set up a new study")
    page.get_by_label("Name of the study").fill("s")
    user.fills("A setting", 0, {"Name": "x", "From": "0", "To": "1"})
    user.fills("A result", 0, {"Name": "y"})
    server.stop()
    user.sees("skal is not answering")
    user.context.new_page().goto(serve(folder, server.port).address)
    expect(page.get_by_text("skal is not answering")).to_be_hidden()
    user.presses("Save the study")
    user.sees("The study is saved")


@pytest.mark.ci
def test_a_day_is_typed_once_and_the_report_is_a_download(user, serve, study, optimizer):
    optimizer.ask(3)
    study.write_text(f'noisy = true\nblocks = "day"\n{study.read_text()}')
    page = user.page
    page.goto(serve(study).address)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download a report").click()
    assert download.value.suggested_filename == "s.html"
    assert "What matters" in download.value.path().read_text(encoding="utf-8")

    user.follows(re.compile("^Give results"))
    user.cell("day", 9).fill("Monday")
    user.cell("recovery", 9).evaluate(PASTE, "41\t0.95\r\n42\t0.96\r\n")
    assert [user.cell("day", run).input_value() for run in (9, 10, 11)] == ["Monday", "Monday", ""]
    user.cell("purity", 11).press("Control+d")
    expect(user.cell("purity", 11)).to_have_value("0.96")


@pytest.mark.ci
def test_a_pasted_block_goes_by_its_headings(user, serve, study, optimizer):
    optimizer.ask(2)
    user.page.goto(serve(study).address)
    user.follows(re.compile("^Give results"))
    cells = [user.cell(name, run) for run in (9, 10) for name in ("recovery", "purity")]
    for text, expected in [
        ("Recov.\tHPLC\n1\t2\n3\t4\n", "1 2 3 4"),
        ("purity\trecovery\n1\t2\n", "2 1 3 4"),
        ("Run\tPur\n10\t7\n9\t8\n", "2 8 3 7"),
        ("Run\tpurity\n9\t5\n11\t5\n", "2 8 3 7"),
        ("Run\tHPLC\n9\t5\n", "2 8 3 7"),
        ("failed\tn.d.\n5\t6\n", "failed n.d. 5 6"),
    ]:
        cells[0].evaluate(PASTE, text)
        assert [cell.input_value() for cell in cells] == expected.split(), text


@pytest.mark.ci
def test_a_campaign_that_skal_run_drives_updates_by_itself(user, serve, study, optimizer, folder):
    user.page.goto(serve(study).address)
    user.sees("8 runs")
    program = 'while [ ! -e "$0" ]; do sleep 0.1; done; echo 99 1'
    command = ["run", study, "--max-evals", "9", "--", "sh", "-c", program, folder / "go"]
    with subprocess.Popen([sys.executable, "-m", "skal", *command]):
        try:
            user.sees("1 run under way")
        finally:
            (folder / "go").touch()
    user.sees(re.compile(r"recovery\s=\s99"))
