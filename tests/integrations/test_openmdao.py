import numpy as np
import pytest

om = pytest.importorskip("openmdao.api")

from openmdao.test_suite.components.sellar_feature import SellarMDA  # noqa: E402

from skal.integrations.openmdao import Driver  # noqa: E402


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_of(component, **options):
    problem = om.Problem(driver=Driver(random_state=0, **options), reports=False)
    problem.model.add_subsystem("part", component, promotes=["*"])
    return problem


def test_sellar_within_60_evaluations():
    problem = problem_of(SellarMDA())
    problem.driver.options["max_evals"] = 59
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_design_var("z", lower=[-10, 0], upper=10)
    problem.model.add_objective("obj")
    problem.model.add_constraint("con1", upper=0)
    problem.model.add_constraint("con2", upper=0)
    problem.setup().set_solver_print(-1)
    result = problem.run_driver()
    assert result.success
    assert result.iter_count <= 60
    assert problem.get_val("obj") == pytest.approx(3.18339395, abs=1e-4)
    assert problem.get_val("con1") <= 0


def test_arrays_units_scaling_and_every_kind_of_constraint():
    # With x0 = 2 x2 and x2 <= 0.4 m, the largest x0 + x2 is 1.2. x1 is no design variable.
    lengths = {"val": [0.1, 7, 0.1], "units": "m"}
    part = om.ExecComp(
        ["f = x[0] + x[2]", "h = x[0] - 2 * x[2]", "g = 1 * x"], x=lengths, g=lengths
    )
    problem = problem_of(part, max_evals=25, tol=1e-2)
    model = problem.model
    model.add_design_var("x", indices=[0, 2], lower=0, upper=[200, 100], units="cm", ref=50)
    model.add_objective("f", scaler=-3)
    model.add_constraint("h", equals=0, scaler=10)
    model.add_constraint(
        "g", indices=[0, 2], lower=[-np.inf, 100], upper=[1e30, 400], units="mm", ref0=5, ref=-5
    )
    model.add_constraint("x", indices=[0], lower=0.05)
    assert problem.setup().run_driver().success
    assert problem.get_val("x") == pytest.approx([0.8, 7, 0.4], abs=3e-3)
    assert abs(problem.get_val("h")) <= 1e-3
    assert problem.driver.optimizer.history_[0].x == pytest.approx({"x[0]": 10, "x[2]": 10})


class Fragile(om.ExplicitComponent):
    """Starts from its last state, as a solver does, and leaves NaN there when it fails."""

    def setup(self):
        self.add_input("x", 0.9)
        self.add_output("f")
        self.declare_partials("f", "x", method="fd")

    def compute(self, inputs, outputs):
        if inputs["x"] > 0.7 or np.isnan(outputs["f"]):
            outputs["f"] = np.nan
            raise om.AnalysisError("diverged")
        outputs["f"] = (inputs["x"] - 0.3) ** 2


def test_an_analysis_error_is_a_failed_run_and_cases_are_recorded():
    problem = problem_of(Fragile(), max_evals=12)
    problem.model.add_design_var("x", lower=0, upper=1)
    problem.model.add_objective("f")
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    result = problem.setup().run_driver()
    problem.cleanup()
    history = problem.driver.optimizer.history_
    assert "diverged" in history[0].note
    assert all((trial.status == "failed") == (trial.x["x"] > 0.7) for trial in history)
    assert problem.get_val("x") == pytest.approx(0.3, abs=1e-2)
    cases = om.CaseReader(problem.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert len(cases) == result.iter_count
    assert cases[-1]["f"] == history.best.fun


class Stack(om.ExplicitComponent):
    def setup(self):
        self.add_discrete_input("plies", 1)
        self.add_input("width", 1.0)
        self.add_output("f")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["f"] = len(range(discrete_inputs["plies"])) * inputs["width"]


def test_whole_and_held_variables():
    problem = problem_of(Stack(), max_evals=4)
    problem.model.add_design_var("plies", lower=2, upper=5)
    problem.model.add_design_var("width", lower=3, upper=3)
    problem.model.add_objective("f", ref=-1)
    assert problem.setup().run_driver().success
    assert (problem.get_val("plies"), problem.get_val("f")) == (5, 15)


def test_several_objectives_end_on_the_front():
    problem = problem_of(om.ExecComp(["a = x**2", "b = (x - 1)**2"]), max_evals=10)
    problem.model.add_design_var("x", lower=-3, upper=3)
    problem.model.add_objective("a")
    problem.model.add_objective("b")
    assert problem.setup().run_driver().success
    assert 0 < problem.get_val("x") < 1
    assert len(problem.driver.optimizer.result_.front) >= 5


def test_no_valid_point_is_no_success_and_open_bounds_are_refused():
    def run(**bounds):
        problem = problem_of(om.ExecComp(["f = x", "g = x**2"]), max_evals=3)
        problem.model.add_design_var("x", **bounds)
        problem.model.add_objective("f")
        problem.model.add_constraint("g", upper=-1)
        return problem.setup().run_driver()

    assert not run(lower=0, upper=1).success
    with pytest.raises(ValueError, match="'x' needs a lower and an upper bound"):
        run(lower=0)


@pytest.mark.parametrize(("start", "is_run"), [(0.25, True), (1.0, False)])
def test_the_present_values_are_run_only_if_known_constraints_allow(start, is_run):
    part = om.ExecComp("f = -x - y", x=start, y=start)
    problem = problem_of(part, max_evals=3, known_constraints=["x + y <= 1"])
    for name in "xy":
        problem.model.add_design_var(name, lower=0, upper=1)
    problem.model.add_objective("f")
    problem.setup().run_driver()
    history = problem.driver.optimizer.history_
    assert (history[0].x == {"x": start, "y": start}) == is_run
    assert [trial.valid for trial in history] == [True] * 3


def test_a_stored_answer_that_the_model_now_contradicts_is_no_success():
    problem = problem_of(om.ExecComp(["f = (x - t)**2", "g = x - t"]), max_evals=8, storage="s.db")
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", upper=0)
    problem.setup().set_val("t", 7)
    assert problem.run_driver().success
    assert problem.run_driver().success
    problem.set_val("t", 2)
    with pytest.warns(UserWarning, match="now gives f = 2[45]"):
        assert not problem.run_driver().success


def test_a_failure_at_the_best_point_is_no_success_and_loses_no_run():
    class Wearing(om.ExecComp):
        def compute(self, inputs, outputs):
            if self.iter_count >= 4:
                raise om.AnalysisError("worn out")
            super().compute(inputs, outputs)

    problem = problem_of(Wearing("f = x"), max_evals=6)
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_objective("f")
    with pytest.warns(UserWarning, match="now fails.*worn out"):
        assert not problem.setup().run_driver().success
    assert len(problem.driver.optimizer.history_) == 6


@pytest.mark.parametrize("indices", [[1, 2], [-2, -1], om.slicer[1:]])
def test_an_element_is_named_by_its_index_in_the_model(indices):
    component = om.ExecComp("f = x[1] + x[2]", x=np.ones(3))
    problem = problem_of(component, max_evals=8, known_constraints=["`x[1]` >= 0.6"])
    problem.model.add_design_var("x", indices=indices, lower=0, upper=1)
    problem.model.add_objective("f")
    problem.setup().run_driver()
    assert problem.get_val("x") == pytest.approx([1, 0.6, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("indexing", "limited"),
    [
        ({"indices": om.slicer[1, :]}, 4),
        ({"indices": om.slicer[:, 1]}, 3),
        ({"indices": ([0, 1], [2, 0])}, 2),
        ({"indices": [4], "flat_indices": True}, 3),
        ({"indices": [1]}, None),
        ({"indices": [-1]}, None),
        ({"indices": 1}, None),
        ({"indices": om.slicer[1:]}, 4),
        ({"indices": om.slicer[:1]}, 1),
    ],
)
def test_indices_of_a_matrix_are_met_as_numpy_reads_them_or_refused(indexing, limited):
    slopes = np.array([[1.0, 1, 1], [2, 3, 4]])
    part = om.ExecComp(["f = -x", "g = x * slopes"], g=np.ones((2, 3)), slopes=slopes)
    problem = problem_of(part, max_evals=8)
    problem.model.add_design_var("x", lower=0, upper=2)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", upper=1, **indexing)
    if limited is None:
        with pytest.raises(ValueError, match="flat_indices=True"):
            problem.setup().run_driver()
    else:
        assert problem.setup().run_driver().success
        assert problem.get_val("x") == pytest.approx(1 / limited, abs=0.01)


class Breaking(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", 0.9)
        self.add_output("f", 0.0)

    def compute(self, inputs, outputs):
        if inputs["x"][0] < 0.2:
            raise om.AnalysisError("no mesh")
        outputs["f"] = np.where(inputs["x"] < 0.5, np.nan, inputs["x"])


def test_the_recorder_marks_failed_runs(tmp_path):
    problem = problem_of(Breaking(), max_evals=7)
    problem.model.add_design_var("x", lower=0, upper=1)
    problem.model.add_objective("f")
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    problem.setup().run_driver()
    problem.cleanup()
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert [bool(case.success) for case in cases] == [case["x"][0] >= 0.5 for case in cases]
    messages = {case.msg.rpartition(", ")[2] for case in cases}
    assert messages == {"", "no mesh", "A response is not finite."}
