import base64
import io
import sys
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from skal import AugLagOptimizer, Categorical, Integer, Real, plots
from skal.report import write_report

PLOTS = [getattr(plots, name) for name in plots.__all__]
COST, PURITY, TEMPERATURE = r"cost $\bad{$", "pureté", "<b>T</b> (°C) 温度"
MARKUP = "<script>alert(1)</script>"


@cache
def disc():
    """Valid inside a circle of radius 0.3 round (0.6, 0.4)."""
    opt = AugLagOptimizer([(0, 1), (0, 1)], objective="x0 + x1", max_evals=20, random_state=0)
    return opt.fit(lambda x: [(x[0] - 0.6) ** 2 + (x[1] - 0.4) ** 2 - 0.09])


@cache
def lab():
    """Every kind of variable and of run, under awkward names."""
    bounds = {
        "solvent": Categorical(["water", "$a_$", "<i>"]),
        TEMPERATURE: Real(20, 120, step=0.5),
        "dose": Real(0.01, 10, log=True),
        "washes": Integer(1, 4),
    }
    opt = AugLagOptimizer(
        bounds,
        objective=f"`{COST}`",
        maximize=True,
        constraints=[f"{PURITY} >= 0.9"],
        random_state=0,
    )
    results = [(9, 0.5), (2, 0.95), None, (1, 0.99), (5, 0.92), (7, 0.8), (1e20, 0.1), (3, 0.91)]
    for index, result in enumerate(results):
        x = dict(
            zip(bounds, ["water", 20 + 10 * index, 0.02 * 2**index, 1 + index % 4], strict=True)
        )
        opt.tell(x, result, note=MARKUP * (result is None))
    opt.tell({**x, "solvent": "<i>"}, {COST: 8})
    opt.correct(4, (1.5, 0.99))
    opt.ask()
    return opt


def told(bounds, X, Y, **params):
    opt = AugLagOptimizer(bounds, random_state=0, **params)
    opt.tell_many(X, Y)
    return opt


def only_pending():
    opt = AugLagOptimizer([(0, 1)], random_state=0)
    opt.ask(2)
    return opt


def all_excluded():
    opt = told([(0, 1)], LINE, np.hstack([LINE, -LINE]))
    opt.exclude(range(1, 9))
    return opt


LINE = np.linspace(0, 1, 8)[:, None]
AWKWARD = {
    "new": lambda: AugLagOptimizer([(0, 1)]),
    "only pending": only_pending,
    "all failed": lambda: told([(0, 1)], LINE, [None] * 8),
    "all excluded": all_excluded,
    "one run": lambda: told([(0, 1)] * 2, [[0, 0]], [[0, 0]]),
    "none valid": lambda: told([(0, 1)], LINE, np.hstack([LINE, 1 + LINE])),
    "unconstrained": lambda: told([(0, 1)], LINE, LINE[:, 0]),
    "only partial": lambda: told([(0, 1)], LINE, [{"f": 1}] * 8, constraints=["a <= 1"]),
    "constant, many variables": lambda: told([(0, 1)] * 8, np.eye(8), np.zeros((8, 2))),
    "categories alone": lambda: told(
        {"a": Categorical(["x", "y", "z"])}, [{"a": a} for a in "xyz"], [(1, 1), (2, -1), (3, -1)]
    ),
}


class Page(HTMLParser):
    def __init__(self, optimizer, folder, **options):
        super().__init__()
        self.tags, self.links, self.rows, self.text = set(), [], [], ""
        self._in_cell = False
        write_report(optimizer, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self._in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif self._in_cell:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data


@pytest.fixture
def ax():
    return Figure().add_subplot()


def marks(ax, label):
    (found,) = [each for each in ax.collections if each.get_label().startswith(label)]
    return np.asarray(found.get_offsets())


@pytest.mark.parametrize("plot", PLOTS)
def test_without_ax_there_is_one_new_figure(plot):
    plt.switch_backend("agg")
    before = plt.get_fignums()
    figure = plot(disc()).figure
    assert plt.get_fignums() == [*before, figure.number]
    plt.close(figure)


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_campaigns_are_drawn_or_explained(case):
    opt = AWKWARD[case]()
    for plot in PLOTS:
        ax = Figure().add_subplot()
        assert plot(opt, ax=ax) is ax
        ax.figure.savefig(io.BytesIO(), format="svg")
        assert ax.has_data() or ax.texts[0].get_text().endswith(".")


def test_progress_follows_the_best_valid_run_and_shrugs_off_a_sentinel(ax):
    plots.plot_progress(lab(), ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [np.nan, 2, 2, 2, 5, 5, 5, 5, 5])
    assert marks(ax, "valid").tolist() == [[2, 2], [4, 1.5], [5, 5], [8, 3]]
    assert marks(ax, "invalid").tolist() == [[1, 9], [6, 7]]
    assert marks(ax, "partial").tolist() == [[9, 8]]
    assert marks(ax, "answer").tolist() == [[5, 5]]
    assert (marks(ax, "failed")[0, 0], marks(ax, "off the scale")[0, 0]) == (3, 7)
    assert ax.get_ylim()[1] < 10
    assert ax.get_xlabel() == "runs told"  # A count, which is not the id of a run.


def test_the_even_chance_line_follows_the_true_boundary(ax):
    plots.plot_validity(disc(), ax=ax)
    contours = [each for each in ax.collections if isinstance(each, ContourSet)]
    (boundary,) = [each for each in contours if list(each.levels) == [0]]
    radii = np.linalg.norm(boundary.get_paths()[0].vertices - [0.6, 0.4], axis=1)
    assert np.median(np.abs(radii - 0.3)) < 0.02
    assert marks(ax, "answer").tolist() == [list(disc().result_.x)]


def test_a_slice_holds_the_other_variables(ax):
    plots.plot_validity(lab(), "dose", "solvent", at={"washes": 3}, ax=ax)
    (mesh,) = [each for each in ax.collections if isinstance(each, QuadMesh)]
    corner = {TEMPERATURE: 60, "washes": 3, "dose": 10, "solvent": "water"}
    assert mesh.get_array()[0, -1] == pytest.approx(lab().predict_feasibility([corner])[0])
    assert (ax.get_xscale(), mesh.get_array().shape[0]) == ("log", 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "dos"}, "x must be one of .*got 'dos'"),
        ({"x": "dose", "y": "dose"}, "y must be one of"),
        ({"at": {"wash": 1}}, "key of at"),
        ({"at": {"solvent": "oil"}}, "oil"),
    ],
)
def test_a_bad_slice_is_refused(arguments, message, ax):
    with pytest.raises(ValueError, match=message):
        plots.plot_validity(lab(), ax=ax, **arguments)
    assert not ax.has_data()


def test_margins_are_positive_inside_a_lower_limit(ax):
    plots.plot_margins(lab(), ax=ax)
    inside, outside = marks(ax, "within")[:, 0], marks(ax, "outside")[:, 0]
    scale = inside[0] / 0.05
    assert scale > 0
    assert [*inside, *outside] == pytest.approx(
        scale * np.array([0.05, 0.09, 0.02, 0.01, -0.4, -0.1, -0.8])
    )
    assert [text.get_text() for text in ax.texts] == ["+0.02"]


def test_multipliers_and_penalty_are_those_of_the_trials(ax):
    plots.plot_multipliers(disc(), ax=ax)
    steered = [trial for trial in disc().history_ if trial.multipliers]
    assert list(ax.lines[0].get_xdata()) == [trial.id for trial in steered]
    assert list(ax.lines[0].get_ydata()) == [trial.multipliers[0] for trial in steered]
    assert list(ax.figure.axes[1].lines[0].get_ydata()) == [trial.penalty for trial in steered]


def test_leave_one_out_of_a_smooth_output_is_near_the_diagonal(ax):
    plots.plot_leave_one_out(disc(), ax=ax)
    measured, predicted = np.asarray(ax.collections[1].get_offsets()).T
    assert set(measured) <= {trial.outputs["c0"] for trial in disc().history_}
    assert len(measured) > 10
    assert np.median(np.abs(predicted - measured)) < 0.01
    with pytest.raises(ValueError, match=r"output must be one of \['c0'\]; got 'f'"):
        plots.plot_leave_one_out(disc(), "f", ax=ax)


def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    page = Page(lab(), tmp_path, title=MARKUP)
    assert not page.tags & {"script", "link", "i"}
    assert page.text.count(MARKUP) == 4  # The title twice, the notes, and the table.
    assert [
        "Run",
        "Result",
        COST,
        PURITY,
        "solvent",
        TEMPERATURE,
        "dose",
        "washes",
        "Note",
    ] in page.rows
    assert ["5", "valid", "5", "0.92", "water", "60", "0.32", "1", ""] in page.rows
    assert [f"{PURITY} >= 0.9", "0.92", "+0.02"] in page.rows
    assert f"Corrected from {COST} = 1." in page.text
    assert "9 runs · 4 valid · 3 invalid · 1 partial · 1 failed · 1 pending" in page.text

    images = [
        base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")) for link in page.links
    ]
    labels = "".join(text for image in images for text in ElementTree.fromstring(image).itertext())
    assert len(images) == 5
    assert COST in labels
    assert TEMPERATURE in labels


@pytest.mark.parametrize(
    ("case", "heading"),
    [
        ("new", "No results yet"),
        ("only pending", "Pending runs"),
        ("all failed", "No valid run yet"),
        ("only partial", "No valid run yet"),
        ("none valid", "No valid run yet"),
    ],
)
def test_the_report_never_offers_an_invalid_answer(case, heading, tmp_path):
    text = Page(AWKWARD[case](), tmp_path).text
    assert heading in text
    assert "best valid" not in text


def test_with_noise_the_report_gives_the_models_choice(tmp_path):
    X = np.repeat(LINE, 4, axis=0)
    Y = np.hstack([X, 0.5 - X]) + np.random.default_rng(0).normal(0, 0.1, (32, 2))
    opt = told([(0, 1)], X, Y, noisy=True)
    assert opt.result_.id != opt.history_.best.id
    page, result = Page(opt, tmp_path), opt.result_
    assert f"The models rate run {result.id} best" in page.text
    reading, estimate, std = result.outputs["c0"], result.constr[0], result.constr_std[0]
    modelled = f"{estimate:.3f} ± {std:.3f}"
    assert ["c0 <= 0", f"{reading:.6g}", modelled, f"{-estimate:+.3g}"] in page.rows
    assert f"f = {result.fun:.3f} ± {result.fun_std:.3f}" in page.text
    assert f"Run {opt.history_.best.id} read better" in page.text


def test_a_report_changes_nothing_that_is_asked_next(tmp_path):
    watched, alone = (told([(0, 1)], LINE, np.hstack([LINE, 0.3 - LINE])) for _ in range(2))
    write_report(watched, tmp_path / "report.html")
    assert watched.ask() == alone.ask()


def test_a_report_never_replaces_data(tmp_path):
    (tmp_path / "study.db").write_text("results")
    with pytest.raises(FileExistsError, match=r"study\.db"):
        write_report(disc(), tmp_path / "study.db")
    assert (tmp_path / "study.db").read_text() == "results"


def test_without_matplotlib(tmp_path, monkeypatch):
    for module in ("matplotlib.style", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        plots.plot_progress(disc())
    with pytest.warns(UserWarning, match="no pictures"):
        page = Page(disc(), tmp_path)
    assert not page.links
    assert "best valid run" in page.text


def test_progress_over_orders_of_magnitude_is_logarithmic(ax):
    plots.plot_progress(told([(0, 1)], LINE, 1e-6 ** LINE[:, 0]), ax=ax)
    assert ax.get_yscale() == "log"
    assert len(marks(ax, "valid")) == 8


def test_known_constraints_are_hatched(ax):
    X = np.hstack([LINE, LINE[::-1] ** 2])
    opt = told([(0, 1)] * 2, X, X - 0.5, known_constraints=["x0 + 2 * x1 <= 2"])
    plots.plot_validity(opt, ax=ax)
    (hatched,) = [each for each in ax.collections if any(getattr(each, "hatches", []))]
    outline = hatched.get_paths()[0]
    assert outline.contains_points([[0.8, 0.7], [0.8, 0.5], [0.1, 0.9]]).tolist() == [1, 0, 0]


def test_a_mixture_is_drawn_on_real_mixtures_and_its_rule_is_stated(ax, tmp_path, monkeypatch):
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 12)
    Y = np.column_stack([X[:, 0], X[:, 2] - 0.4])
    opt = told([(0, 1)] * 3, X, Y, known_constraints=["x0 + x1 + x2 == 1"])
    plots.plot_validity(opt, ax=ax)
    contours = [each for each in ax.collections if isinstance(each, ContourSet)]
    (boundary,) = [each for each in contours if list(each.levels) == [0]]
    assert boundary.get_paths()[0].vertices.sum(axis=1) == pytest.approx(0.6, abs=0.02)
    (hatched,) = [each for each in contours if any(each.hatches)]
    assert hatched.get_paths()[0].contains_points([[0.6, 0.5], [0.5, 0.4]]).tolist() == [1, 0]

    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.warns(UserWarning, match="no pictures"):
        text = Page(opt, tmp_path).text
    order = [
        "best valid run",
        "Advice: go on",
        "What matters",
        "x0 + x1 + x2 == 1",
        "The best runs",
    ]
    assert sorted(order, key=text.index) == order


def test_the_axes_are_ingredients_that_may_vary_together(ax):
    X = np.zeros((8, 4))
    X[:, 2:] = np.hstack([LINE / 2 + 0.1, LINE[::-1] ** 2])
    opt = told([(0, 1)] * 4, X, X[:, 2:] - 0.5, known_constraints=["count(x0, x1, x2, x3) <= 2"])
    plots.plot_validity(opt, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "x3")


def test_choices_are_ranked_from_the_best(ax):
    cost = {"b": 3, "a": 9, "c": 1}
    X = [{"metal": metal, "t": t} for metal in cost for t in (0, 0.5, 1)]
    Y = [cost[x["metal"]] + x["t"] for x in X]
    plots.plot_effect(told({"metal": Categorical(list(cost)), "t": (0, 1)}, X, Y), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c (3)", "b (3)", "a (3)"]
    assert np.asarray(ax.collections[1].get_offsets())[:, 0] == pytest.approx(
        [1.5, 3.5, 9.5], abs=0.1
    )


def test_the_front_and_its_settings_are_drawn_and_listed(ax, tmp_path):
    F = [[0, -9], [2, -4], [5, -5], [7, -1]]
    opt = told([(0, 3)], np.arange(4.0)[:, None], F, objective=["a", "b"], maximize=[False, True])
    plots.plot_front(opt, ax=ax)
    assert marks(ax, "front").tolist() == [[0, -9], [2, -4], [7, -1]]
    assert marks(ax, "balanced").tolist() == [[2, -4]]
    along, heights = np.asarray(
        plots.plot_front_settings(opt, ax=Figure().add_subplot()).collections[0].get_offsets()
    ).T
    assert along.tolist() == [0, 2, 7]
    assert (heights - heights[0]) / (heights[2] - heights[0]) == pytest.approx([0, 1 / 3, 1])
    rows = Page(opt, tmp_path).rows
    first = rows.index(["Run", "a", "b", "x0"]) + 1
    assert rows[first : first + 3] == [
        ["1", "0", "-9", "0"],
        ["2", "2", "-4", "1"],
        ["4", "7", "-1", "3"],
    ]


def test_the_table_of_runs_says_why_each_is_invalid(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    Y = [[10, 1], [10, 9], ["<5", 0], [10, "<9"], [10, 1]]
    problem = {"outputs": ["made", "waste"], "constraints": ["2 * waste <= 4"]}
    opt = told([(0, 3.5)], np.arange(5.0)[:, None], Y, maximize=True, **problem)
    with pytest.warns(UserWarning, match="no pictures"):
        rows = Page(opt, tmp_path).rows
    assert [row[-1] for row in rows[-4:]] == [
        "Breaks 2 * waste <= 4.",
        "Its readings leave an objective in doubt.",
        "Its readings do not prove every limit.",
        "Outside the bounds or a known constraint.",
    ]
