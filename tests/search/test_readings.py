"""How the models take bounds, standard errors and formulas of outputs."""

import numpy as np
import pytest

from skal import AugLagOptimizer

LINE = np.linspace(0, 1, 11)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_is_not_taken_for_a_value(sign):
    opt = AugLagOptimizer([(0, 1)], objective="x0", constraints=[f"y {'<>'[sign < 0]}= {2 * sign}"])
    for x in LINE:
        y = 10 * x - 3
        opt.tell([x], {"y": sign * y if y > 0.5 else f"{'<>'[sign < 0]}{0.5 * sign}"})
    low, high = sign * opt.predict([[0.1], [0.85]])[:, 1]
    assert low == pytest.approx(-2, abs=1)
    assert high == pytest.approx(5.5, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*slip")
@pytest.mark.parametrize("noisy", [False, True])
def test_a_reading_counts_by_its_standard_error(noisy):
    opt = AugLagOptimizer([(0, 1)], objective="y", noisy=noisy)
    for x in LINE:
        opt.tell([x], {"y": "9 +- 5" if x == 0.5 else f"{4 * x} +- 0.02"})
    assert opt.predict([[0.5]])[0, 0] == pytest.approx(2, abs=0.1)


def measure(x):
    return {"peak": 500 + 40 * x[0] + 30 * x[1] ** 2, "made": 1 + x[0], "waste": 0.3 * x[1]}


def formulas(**params):
    statement = {"objective": "abs(peak - 532)", "constraints": ["waste / made <= 0.05"]}
    return AugLagOptimizer([(0, 1)] * 2, outputs=list(measure([0, 0])), **statement, **params)


def test_a_formula_is_predicted_through_its_kink():
    opt, X = formulas(), np.random.default_rng(0).random((12, 2))
    opt.tell_many(X, [measure(x) for x in X])
    new = np.array([[0.8, 0.0], [0.5, 0.5], [1.0, 1.0]])
    expected = [[0, 0], [4.5, 0.1], [38, 0.15]]
    np.testing.assert_allclose(opt.predict(new), expected, atol=0.2, rtol=0.02)


def test_a_target_is_hit_in_few_runs():
    result = formulas(max_evals=14, random_state=0).fit(measure).result_
    assert result.success
    assert result.fun < 0.01


def test_a_formula_that_is_undefined_in_part_of_the_space():
    opt = AugLagOptimizer(
        [(0, 1)], outputs=["y"], objective="abs(log(y) + 2)", max_evals=15, random_state=0
    )
    assert opt.fit(lambda x: [x[0] - 0.4]).result_.x == pytest.approx([0.4 + np.exp(-2)], abs=1e-3)


def test_a_cost_for_each_gram_is_not_sought_where_nothing_is_made():
    def made(x):
        return 100 * x[0] ** 2 * x[1] ** 2

    def wasted(seed):
        opt = AugLagOptimizer(
            [(0.05, 1), (0.05, 1)],
            outputs=["made"],
            objective="(1 + 9 * x0**4 + 9 * x1**4) / made",
            max_evals=16,
            random_state=seed,
        ).fit(lambda x: [made(x)])
        return sum(made(trial.x) < 1 for trial in opt.history_ if trial.step != "initial")

    assert sum(map(wasted, range(3))) <= 6
