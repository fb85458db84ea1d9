"""Each step on a turn of its own, after runs for which the right point is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc

from skal import Acquisition, AugLagOptimizer, CandidateSampler, Real
from skal._search import schedule
from skal._search.batch import Batch
from skal._search.gate import Gate
from skal._search.state import SearchState, restore, store
from skal._search.step import Feedback, Proposal, Turn
from skal._search.steps.coordinate import Coordinate
from skal._search.steps.fill_gap import FillGap
from skal._search.steps.front_global import FrontGlobal, PaperFrontGlobal
from skal._search.steps.front_local import FrontLocal
from skal._search.steps.front_screen import FrontScreen
from skal._search.steps.global_ import Global, PaperGlobal
from skal._search.steps.local import Local
from skal._search.steps.multistart import Multistart
from skal._search.steps.restart import Restart
from skal._search.steps.screen import ScreenSearch
from skal._search.steps.spline import SplineTrustRegion
from skal._search.steps.trend import QuadraticTrend
from skal.lagrangian import Lagrangian

SQUARE, GRID = [(0, 1)] * 2, [Real(0, 1, step=0.1)] * 2
CONVERGED = {"global_gain": 0.0, "local_gain": 0.0}


def spread(n, d=2):
    return qmc.Halton(d, scramble=False).random(n + 1)[1:]


def turn_after(X, blackbox, bounds=SQUARE, state=(), **params):
    """Tell the runs X, and give the next turn, in a search state with these fields."""
    opt = AugLagOptimizer(bounds, random_state=0, **params)
    for x in np.asarray(X, dtype=float):
        opt.tell(x, blackbox(x))
    search, data = opt._planner()._search(0), opt._campaign().view()[1].data
    gate = Gate.after(data, search.region, search.noisy)
    batch = Batch(search.strategies, search._modeller(data, {}, search.region), data, {}, gate)
    rng = np.random.default_rng(0)
    return Turn(len(X), batch.iterate, SearchState(**dict(state)), gate, search.strategies, rng)


def last_run(turn, origin, notes):
    return Feedback(turn.iterate, turn.state, len(turn.gate.told) - 1, origin, notes)


def bowl(x):
    return float(((x - [0.3, 0.6]) ** 2).sum())


def bowl_with_limit(x):
    """Least at (0.4, 0.6), where λ = 0.2."""
    return bowl(x), [0.4 - x[0]]


def two_wells(x):
    return -np.exp(-20 * ((x - 0.2) ** 2).sum()) - 0.6 * np.exp(-20 * ((x - 0.8) ** 2).sum())


class Nearest(Acquisition):
    def __init__(self, target=None):
        self.target = target

    def score(self, prediction, subproblem):
        return -np.linalg.norm(prediction.X - self.target, axis=1)


class Three(CandidateSampler):
    def sample(self, n, subproblem):
        return np.resize([[0.1, 0.1], [0.8, 0.85], [0.9, 0.1]], (n, 2))


def test_the_papers_step_takes_the_best_candidate_as_it_is():
    turn = turn_after(spread(8), bowl, sampler=Three(), acquisition=Nearest([0.85, 0.9]))
    assert PaperGlobal().propose(turn).u.tolist() == [0.8, 0.85]


def test_the_global_step_improves_on_the_best_candidate():
    turn = turn_after(spread(8), bowl, sampler=Three(), acquisition=Nearest([0.85, 0.9]))
    assert np.linalg.norm(Global().propose(turn).u - [0.85, 0.9]) < np.hypot(0.05, 0.05)


def test_the_global_step_leaves_a_basin_that_has_converged():
    X, to_best = [*spread(8), [0.3, 0.6]], Nearest([0.3, 0.6])
    early, late = (turn_after(X, bowl, acquisition=to_best, state=s) for s in ({}, CONVERGED))
    near, far = (np.abs(Global().propose(turn).u - X[-1]).max() for turn in (early, late))
    assert near < 0.05 < far


def test_the_local_step_finds_the_constrained_optimum_and_its_multiplier():
    turn = turn_after(spread(20), bowl_with_limit, state={"global_gain": 0.0})
    proposal = Local(radius=0.5).propose(turn)
    assert proposal.u == pytest.approx([0.4, 0.6], abs=1e-3)
    own = turn.iterate.surrogates.in_own_units(proposal.multipliers, turn.iterate.incumbent)
    assert own == pytest.approx([0.2], rel=0.02)


def test_the_local_step_keeps_to_its_trust_region_and_defers_to_a_larger_global_gain():
    turn = turn_after(spread(20), bowl, state={"global_gain": 0.0})
    u = Local(radius=0.01).propose(turn).u
    assert np.abs(u - turn.iterate.x_best).max() == pytest.approx(0.01)
    assert Local(radius=0.01).propose(replace(turn, state=SearchState(global_gain=1.0))) is None


@pytest.mark.parametrize(("x", "is_gain"), [([0.41, 0.6], True), ([0.0, 0.0], False)])
def test_the_local_step_adapts_its_radius_and_its_backoff_to_the_result(x, is_gain):
    turn, step = turn_after([[0.6, 0.6], *spread(6), x], bowl_with_limit), Local()
    step.review(last_run(turn, 0, {"cautious": True, "radius": 0.2, "length": 0.2, "gain": 0.1}))
    assert (step.radius > Local.radius, step.backoff < Local.backoff) == (is_gain, is_gain)
    assert turn.state.local_misses == (not is_gain)


def test_the_spline_step_resolves_a_tiny_neighbourhood():
    least = np.array([0.3, 0.6])
    cluster = least + 2e-5 * (spread(14) - 0.5)
    turn = turn_after([*spread(12), *cluster], lambda x: np.log1p(1e4 * bowl(x)))
    step = SplineTrustRegion(centre=turn.iterate.incumbent, radius=1e-5)
    before = np.linalg.norm(turn.iterate.x_best - least)
    assert np.linalg.norm(step.propose(turn).u - least) < before / 5


def test_a_spline_phase_starts_after_seven_misses_of_the_local_step():
    turn, step = turn_after([*spread(24), [1.0, 1.0]], two_wells), SplineTrustRegion()
    miss = last_run(turn, turn.iterate.incumbent, {"by": Local.name, "gain": 0.1})
    for _ in range(7):
        assert not step.is_due(turn)
        step.observe(miss)
    assert step.is_due(turn)


def test_the_trend_step_passes_over_shallow_minima():
    def rippled(x):
        return bowl(x) + 0.01 * np.sin(200 * x).sum()

    X = [x for x in spread(50) if bowl(x) > 0.15**2]
    turn, step = turn_after(X, rippled), QuadraticTrend()
    assert step.propose(turn).u == pytest.approx([0.3, 0.6], abs=0.03)
    assert step.next_turn > turn.number + 1


def test_the_multistart_step_finds_a_better_component_of_the_feasible_region():
    def islands(x):
        """Feasible within 0.02 of x0 = 0.3 and of x0 = 0.7."""
        return x[0] + (x[1] - 0.5) ** 2, [(abs(x[0] - 0.5) - 0.2) ** 2 - 0.02**2]

    X = [
        [a, b] for a in (0.15, 0.2, 0.25, 0.35, 0.4, 0.6, 0.65, 0.75, 0.8) for b in (0.3, 0.5, 0.8)
    ]
    turn = turn_after([*X, [0.681, 0.5]], islands, state=CONVERGED)
    turn = replace(turn, iterate=replace(turn.iterate, lagrangian=Lagrangian(np.zeros(1), 1e-8)))
    assert turn.iterate.x_best.tolist() == [0.681, 0.5]
    step = Multistart()
    assert step.is_due(turn)
    assert step.propose(turn).u == pytest.approx([0.28, 0.5], abs=0.02)


def test_the_restart_searches_the_second_basin_and_only_once_the_first_has_converged():
    X = [*spread(30), [0.2, 0.2]]
    turn = turn_after(X, two_wells, state=CONVERGED)
    assert Restart().is_due(turn)
    assert not Restart().is_due(replace(turn, state=SearchState()))
    assert Restart().propose(turn).u == pytest.approx([0.8, 0.8], abs=0.1)


def test_the_coordinate_step_sweeps_the_variables_one_at_a_time():
    turn, step = turn_after(spread(5, 17), np.sum, [(0, 1)] * 17), Coordinate()
    moved = [step.propose(turn).u != turn.iterate.x_best for _ in range(17)]
    np.testing.assert_array_equal(moved, np.eye(17))
    assert not any(step.is_due(turn_after(spread(5), bowl)) for _ in range(3))


def test_the_gap_step_goes_to_the_hole_among_failed_runs():
    X = [x for x in spread(150) if np.linalg.norm(x - 0.7) > 0.25]
    turn = turn_after(X, lambda x: (0.0, [1.0]) if x[0] < 0.1 else None)
    assert FillGap().is_due(turn)
    assert FillGap().propose(turn).u == pytest.approx([0.7, 0.7], abs=0.1)
    assert not FillGap().is_due(turn_after(spread(8), bowl_with_limit, state=CONVERGED))


def test_the_screen_step_takes_the_best_valid_setting():
    X = [x for x in spread(25).round(1) if x.tolist() != [0.4, 0.6]]
    turn = turn_after(X, lambda x: (bowl(x), [0.35 - x[0]]), GRID)
    assert ScreenSearch().propose(replace(turn, mode=0.0)).u == pytest.approx([0.4, 0.6])


def front_turn(bounds=SQUARE, **params):
    """The front is the line x1 = 0. Its runs leave a gap from 0.2 to 0.8."""
    X = [*([a, 0] for a in (0, 0.1, 0.2, 0.8, 0.9, 1)), *(spread(10) / 2 + 0.5).round(1)]
    objective = ["f", "g"]
    return turn_after(X, lambda x: (x[0], 1 - x[0] + x[1]), bounds, objective=objective, **params)


def test_the_fronts_local_step_takes_the_middle_of_the_widest_gap():
    turn = replace(front_turn(), mode="exploit")
    assert FrontLocal().propose(turn).u == pytest.approx([0.5, 0], abs=0.01)
    assert turn.state.local_gain == pytest.approx(0.3 * 0.3, rel=0.02)


def test_the_fronts_screen_step_does_the_same_on_a_grid_and_passes_elsewhere():
    assert FrontScreen().propose(front_turn(GRID)).u == pytest.approx([0.5, 0])
    assert FrontScreen().propose(front_turn()) is None


def test_the_papers_step_on_a_front_goes_beyond_it():
    u = PaperFrontGlobal().propose(front_turn(refine=False)).u
    assert u == pytest.approx([0.5, 0], abs=0.1)


def test_the_fronts_global_step_gives_way_to_a_larger_gain_unless_the_user_chose_the_strategy():
    assert FrontGlobal().propose(front_turn(state={"local_gain": 0.01})) is not None
    assert FrontGlobal().propose(front_turn(state={"local_gain": 0.5})) is None
    own = front_turn(state={"local_gain": 0.5}, acquisition=Nearest([0.3, 0.3]))
    assert FrontGlobal().propose(own).u == pytest.approx([0.3, 0.3], abs=0.05)


def test_a_slot_offers_only_the_turns_of_its_cycle_with_their_modes():
    class Echo(Global):
        def propose(self, turn):
            return turn.mode

    turn, slot = turn_after(spread(4), bowl), schedule.Slot(Echo, [0.0, schedule.PASS, "b"])
    offered = [slot.offer(Echo(), replace(turn, number=number)) for number in range(2, 7)]
    assert offered == ["b", 0.0, None, "b", 0.0]


@pytest.mark.parametrize(
    "u", [[0.9, 0.5], [0.2, 0.4], [0.1, 0.5]], ids=["known constraint", "fixed", "duplicate"]
)
def test_a_point_that_the_gate_refuses_loses_its_turn(u, monkeypatch):
    class Careless(Global):
        name, why = "careless", "careless"

        def propose(self, turn):
            return Proposal(np.array(u))

    monkeypatch.setattr(schedule, "EXACT", [schedule.Slot(Careless), *schedule.EXACT])
    opt = AugLagOptimizer(SQUARE, known_constraints=["x0 + x1 <= 1"], n_initial=2, random_state=0)
    for x in np.array([[0.1, 0.5], [0.3, 0.2], [0.6, 0.1]]):
        opt.tell(x, bowl(x))
    x = opt.ask(fixed={"x1": 0.5})
    opt.tell(x, bowl(x))
    assert x[1] == 0.5
    assert x[0] <= 0.5
    assert opt.history_[-1].reason != "careless"


@pytest.mark.parametrize(
    ("step", "released"),
    [
        (Local(backoff=2.0, cooldown=3, deferrals=4), {"caution": 2, "rest": 3, "passed_over": 4}),
        (
            SplineTrustRegion(1, 2, needs_geometry_step=True, penalty_weights=[3.0]),
            {"setbacks": 1, "spells": 2, "needs_probe": True, "prices": [3.0]},
        ),
    ],
)
def test_a_steps_memory_keeps_the_keys_of_released_files(step, released):
    assert restore(type(step), {step.name: released}, step.name) == step
    assert store(step, step.name)[step.name].items() >= released.items()
