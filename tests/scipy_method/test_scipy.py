from collections import Counter

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse import csr_array

import skal

BOX = [(0, 2), (0, 2)]


def solve(fun, x0=(1, 1), budget=6, options=None, **arguments):
    options = {"max_evals": budget, "random_state": 0, **(options or {})}
    return minimize(fun, x0, method=skal.auglag, options=options, **{"bounds": BOX, **arguments})


def distance(x):
    return (x[0] - 1.5) ** 2 + (x[1] - 1.2) ** 2


def radius(x):
    return x @ x


class Counted:
    def __init__(self, fun):
        self.fun, self.calls = fun, Counter()

    def __call__(self, x, *args):
        self.calls[tuple(x)] += 1
        return self.fun(x, *args)


@pytest.mark.parametrize(
    "constraints",
    [
        (),
        {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (1,)},
        {"type": "eq", "fun": lambda x: x @ x - 1},
        NonlinearConstraint(lambda x: [x @ x, x[0], x[1]], [0.5, -np.inf, 0.7], [1, np.inf, 2]),
        [LinearConstraint(csr_array([[1, 2], [1, -1]]), [-np.inf, -0.5], [2, 0.5])],
        [LinearConstraint([1, 1], 1, 1), NonlinearConstraint(radius, 0, 0.52)],
    ],
    ids=["none", "ineq", "eq", "vector", "sparse linear", "mixed"],
)
@pytest.mark.filterwarnings("ignore:At least one constraint is unbounded")
def test_agrees_with_slsqp(constraints):
    exact = minimize(distance, [0.6, 0.7], method="SLSQP", bounds=BOX, constraints=constraints)
    result = solve(distance, budget=30, constraints=constraints)
    assert (result.success, result.status) == (True, 0)
    assert result.fun == distance(result.x)
    assert result.fun == pytest.approx(exact.fun, abs=2e-3)


def test_each_function_is_called_once_a_point_and_x0_first():
    fun, shared = Counted(lambda x, shift: x.sum() + shift), Counted(lambda x: [x[0], x[1]])
    constraints = [NonlinearConstraint(shared, 0.1, np.inf), NonlinearConstraint(shared, 0, 1.9)]
    result = solve(fun, [0.5, 7], budget=9, args=(10,), constraints=constraints)
    assert fun.calls == shared.calls
    assert list(fun.calls.values()) == [1] * 9
    assert next(iter(fun.calls)) == (0.5, 2)
    assert result.nfev == result.nit == len(result.optimizer.history_) == 9
    assert result.fun == result.x.sum() + 10


def test_linear_constraints_hold_at_every_call_even_if_x0_breaks_them():
    fun = Counted(distance)
    solve(fun, [2, 2], budget=9, constraints=LinearConstraint([[1, 1]], ub=1))
    assert len(fun.calls) == 9
    assert max(map(sum, fun.calls)) <= 1


def test_equal_bounds_hold_a_variable():
    fun = Counted(lambda x: -x.sum())
    bounds, linear = Bounds([0, -3, 0], [2, -3, 2]), LinearConstraint([1, 1, 1], ub=-2)
    result = solve(fun, [0, 0, 0], bounds=bounds, constraints=linear)
    assert {x[1] for x in fun.calls} == {result.x[1]} == {-3}
    assert max(x[0] + x[2] for x in fun.calls) <= 1


@pytest.mark.parametrize("failure", [None, np.nan, np.inf])
def test_a_constraint_may_fail_at_x0_before_its_size_is_known(failure):
    limit = Counted(lambda x: failure if x[0] > 1.5 else x - 0.1)
    result = solve(distance, [2, 2], budget=8, constraints={"type": "ineq", "fun": limit})
    assert result.optimizer.history_[0].status == "failed"
    assert list(limit.calls.values()) == [1] * 8
    assert result.success
    assert list(result.constr) == list(result.x - 0.1)


def test_functions_that_change_x_or_reuse_their_array_do_no_harm():
    buffer = np.zeros(1)

    def meddle(x, index):
        buffer[0], x[:] = x[index], -1
        return buffer

    result = solve(meddle, args=(0,), constraints={"type": "ineq", "fun": meddle, "args": (1,)})
    assert [result.fun, *result.constr] == list(result.x)


def test_no_valid_point_is_no_success():
    result = solve(distance, constraints={"type": "ineq", "fun": lambda x: -1 - x[0]})
    assert (result.success, result.status) == (False, 1)
    assert result.maxcv == pytest.approx(1 + result.x[0])


@pytest.mark.parametrize(("tol", "success"), [(None, False), (0.01, True)])
def test_tol_is_the_tolerance_of_equalities(tol, success):
    result = solve(distance, budget=2, tol=tol, constraints={"type": "eq", "fun": lambda x: 0.005})
    assert result.success == success


def test_both_styles_of_callback_see_the_best_so_far():
    points, values = [], []
    result = solve(distance, callback=points.append)
    solve(distance, callback=lambda intermediate_result: values.append(intermediate_result.fun))
    assert [distance(x) for x in points] == values == list(result.best_so_far)


def test_a_callback_stops_as_it_does_with_scipy_s_own_methods():
    def stop(xk):
        raise StopIteration

    theirs = minimize(distance, [1, 1], method="Nelder-Mead", callback=stop)
    ours = solve(distance, callback=stop)
    assert (ours.success, ours.status) == (theirs.success, theirs.status)
    assert ours.nfev == 1


def test_scipy_s_names_for_options():
    options = {"maxfev": 3, "seed": 0, "disp": False}
    assert minimize(distance, [1, 1], method=skal.auglag, bounds=BOX, options=options).nfev == 3


def test_a_gradient_is_not_ignored_in_silence():
    with pytest.warns(RuntimeWarning, match="does not use jac"):
        result = solve(lambda x: (distance(x), x), jac=True, budget=2)
    assert result.fun == distance(result.x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": None}, "bounds must give a finite"),
        ({"bounds": [(0, None), (0, 1)]}, "bounds must give a finite"),
        ({"bounds": [(1, 0), (0, 1)]}, "low <= high"),
        ({"bounds": [(0, 1)] * 3}, "each of the 2 values"),
        ({"x0": [np.nan, 1]}, "x0 must be"),
        ({"tol": 0}, "tol must be"),
        ({"constraints": {"type": "less", "fun": radius}}, r"constraints\[0\] must be"),
        ({"constraints": [radius]}, r"constraints\[0\] must be"),
        ({"constraints": NonlinearConstraint(radius, 1, 0)}, "lb <= ub"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "must have 2 columns"),
        ({"constraints": LinearConstraint([0, 0], 1, 2)}, "No point"),
        ({"options": {"max_eval": 3}}, "max_eval"),
        ({"options": {"maxiter": 3}}, "both 'max_evals' and 'maxiter'"),
        ({"options": {"maximize": True}}, "cannot set 'maximize'"),
        ({"budget": -1, "constraints": NonlinearConstraint(radius, 0, 1)}, "max_evals"),
    ],
)
def test_bad_input_is_refused_before_any_call(arguments, message):
    fun = Counted(distance)
    with pytest.raises(ValueError, match=message):
        solve(fun, **arguments)
    assert not fun.calls


def test_a_wrong_number_of_values_names_the_function():
    with pytest.raises(ValueError, match=r"constraints\[0\] must return 2 value.*got 3"):
        solve(distance, constraints=NonlinearConstraint(lambda x: [1, 2, 3], [0, 0], 9))
